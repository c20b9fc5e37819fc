// Scans a range of addresses or a serial line, and offers to add what answers.
import { button, el, notices, plainList, section, setText } from "./dom.js";
import { formPage } from "./entry-form.js";
import { checkField, folded, numberField, option, selectField, textField } from "./fields.js";
import { addLink, joined, link, serialText } from "./format.js";
import { QueryForm, explorerLink, framingField, wayChooser } from "./place.js";
import { t } from "./texts.js";

const SCAN_PATH = "api/explore/scan";
const BAUDS = ["1200", "2400", "4800", "9600", "19200", "38400", "57600", "115200"];

/** @param {Finding} found */
function lineText({ baud, data_bits: dataBits, parity = "", stop_bits: stopBits }) {
  return baud !== undefined && `${baud} ${dataBits}${parity.charAt(0).toUpperCase()}${stopBits}`;
}

/**
 * @param {Scan} scan
 * @param {number} count Of the devices that it has found.
 */
function progressText({ state, left_s: left, trying }, count) {
  const found = t("scan.found", { n: count });
  if (state !== "running") return joined(state === "done" ? t("scan.done") : t("scan.stopped"), found);
  return joined(trying, found,
    left < 100 ? t("scan.secondsLeft", { n: left }) : t("scan.minutesLeft", { n: Math.round(left / 60) }));
}

/**
 * @param {QueryForm} form
 * @param {Entry} start
 * @param {Bus[]} buses
 * @param {Adapter[]} adapters
 */
function scanFields(form, start, buses, adapters) {
  const network = form.row(
    textField(start, "range", t("scan.range"), { placeholder: "192.0.2.0/24", hint: t("scan.rangeHint"),
      needed: true }),
    numberField(start, "port", t("form.port"), { placeholder: "502" }),
    numberField({}, "unit_id", t("form.unitId"), { placeholder: "1" }));
  const port = form.serialRow(start, buses, adapters);
  const bauds = selectField({}, "baud", t("form.baud"),
    [option("", t("scan.usual")), ...BAUDS.map((baud) => option(baud))], { size: "narrow" });
  const line = form.row({ ...bauds, read: () => Number(bauds.control.value) || undefined },
    selectField({}, "parity", t("form.parity"), [option("", t("scan.usual")), option("none", t("word.none")),
      option("even", t("form.even")), option("odd", t("form.odd"))], { size: "narrow" }),
    textField({}, "units", t("scan.units"), { placeholder: "1-247", size: "narrow" }));
  const rare = form.row(numberField({}, "stop_bits", t("form.stopBits"), { placeholder: "1" }),
    numberField({}, "data_bits", t("explore.dataBits"), { placeholder: "8" }),
    checkField({}, "echo", t("form.echo"), false));
  const more = folded(t("form.more"),
    form.row(framingField({}), numberField({}, "timeout_ms", t("form.timeout"), { placeholder: t("form.default") })),
    rare);
  const ways = wayChooser([[t("form.network"), [network]], [t("explore.serial"), [port, line, rare]]],
    start.bus || start.device ? 1 : 0);
  return [ways, network, port, line, more];
}

/**
 * @param {import("./api.js").Api} api
 * @param {Entry} start
 * @returns {View}
 */
export function scanView(api, start) {
  const element = formPage(t("scan.title"), "#/", t("word.back"));
  const begin = el("button", "primary", t("scan.start"));
  const stop = button(t("scan.stop"), () => send("DELETE", null), { id: "stop-scan" });
  const refusal = notices();
  const remarks = notices();
  const bar = el("progress", { "aria-label": t("scan.title") });
  const place = el("strong");
  const progress = el("span", "muted");
  const list = plainList(el("ul", "card log findings"), findingRow);
  const results = section(t("scan.results"), el("div", "stack live",
    el("div", "scan-progress", el("div", "spread", place, progress), bar), remarks.element, list.element));
  /** @type {Bus[]} */
  let buses = [];
  /** @type {Scan} */
  let scan;

  /**
   * @param {string} method
   * @param {Entry | null} query
   */
  async function send(method, query) {
    const answer = await api.change(method, SCAN_PATH, query, {});
    refusal.show(answer.ok === false ? [["bad", answer.message]] : []);
    if (answer.ok !== false) show(answer);
  }

  function busName() {
    const owner = buses.find((bus) => bus.device === scan.device);
    return owner ? owner.name : scan.bus;
  }

  /**
   * A port that has no bus yet gets one first.
   * @param {Entry} entry
   */
  async function add(entry) {
    const bus = busName();
    if (scan.bus_entry && !bus) {
      const result = await api.changeEntry("buses", scan.bus_entry.name, scan.bus_entry);
      if (!result.ok) return refusal.show([["bad", result.message || ""]]);
    }
    location.hash = addLink("modules", bus ? { ...entry, bus } : entry);
    return undefined;
  }

  /** @param {Finding & { started: string }} found */
  function findingRow(found) {
    const { host, unit_id: unitId, baud, parity, stop_bits: stopBits, framing, module, entry } = found;
    const where = host ? { host, port: scan.port } : { bus: scan.bus, device: scan.device, baud, parity,
      stop_bits: stopBits };
    const query = module ? { module } : { ...where, unit_id: unitId, framing: framing === "tcp" ? undefined : framing };
    const model = found.model || found.identity;
    const registers = el("a", { class: "button", href: explorerLink(query) }, t("explore.registers"));
    // A port without a bus has only one user at a time.
    registers.addEventListener("click", () => scan.device && scan.state === "running" && send("DELETE", null));
    return el("li", {},
      el("div", {}, el("strong", {}, model || t("scan.unknown")),
        el("p", "muted", joined(host, t("scan.unit", { id: unitId }), lineText(found),
          Boolean(found.serial_number) && serialText(found)))),
      registers,
      module || !entry ? el("a", { class: "button", href: link("modules", module || "") }, t("scan.added"))
        : button(t("form.add"), () => add(entry), { class: "primary" }));
  }

  /** @param {Scan} latest */
  function show(latest) {
    scan = latest;
    const running = scan.state === "running";
    begin.disabled = running;
    stop.hidden = !running;
    results.hidden = scan.state === "none";
    if (results.hidden) return;
    setText(place, scan.range || scan.bus || scan.device || "");
    setText(progress, progressText(scan, scan.found.length));
    bar.max = Math.max(scan.total, 1);
    bar.value = scan.state === "done" ? bar.max : scan.done;
    /** @type {[Tone, string][]} */
    const texts = scan.notes.map((note) => ["warn", note]);
    if (scan.error) texts.push(["bad", scan.error]);
    if (scan.state === "done" && scan.found.length === 0) {
      texts.push(["idle", scan.range ? t("scan.noneInRange") : t("scan.noneOnLine")]);
    }
    remarks.show(texts);
    list.element.hidden = scan.found.length === 0;
    list.show(scan.found.map((found) => ({ ...found, started: scan.started })));
  }

  return {
    title: t("scan.title"),
    element,
    path: SCAN_PATH,
    period: 500,
    async prepare() {
      const [gateway, adapters, last] =
        await Promise.all(["api/gateway", "api/adapters", SCAN_PATH].map((at) => api.read(at)));
      const form = new QueryForm();
      const card = el("form", "card form-card",
        ...scanFields(form, start.bus ? start : last, gateway.buses, adapters),
        el("div", "form-actions", begin, stop, el("span", "muted", t("explore.neverWrites"))), refusal.element);
      card.addEventListener("submit", (event) => {
        event.preventDefault();
        const query = form.query();
        if (query) send("POST", query);
      });
      element.append(card, results);
    },
    show(latest, gateway) {
      ({ buses } = gateway);
      show(latest);
    },
  };
}
