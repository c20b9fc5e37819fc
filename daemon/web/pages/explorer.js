// The register explorer: raw registers, and what they are as each type in each byte order.
import { el, liveList, notices, setText } from "./dom.js";
import { formPage } from "./entry-form.js";
import { checkField, fieldRow, folded, lineFields, numberField, option, selectField, textField } from "./fields.js";
import { joined, parseNumber, timeText } from "./format.js";
import { QueryForm, framingField, wayChooser } from "./place.js";
import { t } from "./texts.js";

const TYPES = ["u16", "i16", "f16", "bcd16", "u32", "i32", "f32", "bcd32", "u64", "i64", "f64"];
const ORDERS = ["ABCD", "CDAB", "BADC", "DCBA"];
/** Devices often hold a reading as a whole number of tenths, hundredths or thousandths. */
const SCALES = [1, 0.1, 0.01, 0.001];

/** @param {Value | undefined} value */
function numberText(value) {
  if (typeof value !== "number" || Number.isSafeInteger(value)) return value === null ? "–" : String(value ?? "");
  const plain = Math.abs(value) >= 1e-4 && Math.abs(value) < 1e9;
  return plain ? String(Number(value.toPrecision(9))) : value.toExponential(3);
}

/**
 * The scale that brings a value within 1% of the one that is sought, since a reading moves. 0 if there is none.
 * @param {string} type
 * @param {Value | undefined} value
 * @param {number} sought
 */
function fittingScale(type, value, sought) {
  if (value === null || value === undefined || !sought) return 0;
  const scales = type.startsWith("f") ? [1] : SCALES;
  return scales.find((scale) => Math.abs(Number(value) * scale / sought - 1) < 0.01) || 0;
}

/**
 * @typedef {{ address: number, register?: Register, types: string[], sought: number }} Group
 * @returns {Part<Group>}
 */
function registerRows() {
  const [address, raw] = [el("strong"), el("code", "muted")];
  const rows = TYPES.map((type) => {
    const cells = ORDERS.map(() => el("td"));
    return { type, cells, element: el("tr", { "data-type": type }, el("th", { scope: "row" }, type), ...cells) };
  });
  return {
    element: el("tbody", {}, el("tr", {}, el("th", { scope: "rowgroup", colspan: "5" }, address, raw)),
      ...rows.map((row) => row.element)),
    show({ address: number, register, types, sought }) {
      setText(address, String(number));
      setText(raw, register ? joined(register.hex, `“${register.string}”`) : t("explore.wouldClear"));
      for (const { type, cells, element } of rows) {
        const orders = register && register[type];
        element.hidden = !orders || !types.includes(type);
        cells.forEach((cell, at) => {
          const value = orders ? orders[ORDERS[at]] : undefined;
          const scale = fittingScale(type, value, sought);
          setText(cell, numberText(value) + (scale && scale !== 1 ? ` × ${scale}` : ""));
          cell.classList.toggle("fits", scale !== 0);
        });
      }
    },
  };
}

/** @returns {Part<[number, number | null]>} An address and its bit. */
function bitTile() {
  const [address, value] = [el("span", "muted"), el("strong")];
  return {
    element: el("li", {}, address, value),
    show([number, bit]) {
      setText(address, String(number));
      setText(value, numberText(bit), bit ? "good" : "idle");
    },
  };
}

/** @returns {Part<RawReading>} */
function readingPart() {
  const about = el("h2");
  const type = selectField({}, "type", t("explore.type"),
    [option("", t("explore.allTypes")), ...TYPES.map((each) => option(each))], { size: "narrow" });
  const sought = textField({}, "sought", t("explore.sought"), { placeholder: "230.2", hint: t("explore.soughtHint") });
  const rows = el("table", {}, el("thead", {}, el("tr", {},
    ...[t("explore.address"), ...ORDERS].map((text) => el("th", { scope: "col" }, text)))));
  const head = /** @type {HTMLElement} */ (rows.firstChild);
  /** @type {Part<Group[]>} */
  const groups = liveList(rows, (group) => String(group.address), registerRows);
  const bits = liveList(el("ul", "card bits"), ([address]) => String(address), bitTile);
  const registers = el("div", "stack", fieldRow(sought, type),
    el("div", { class: "card registers", tabindex: "0" }, rows));
  /** @type {RawReading} */
  let reading;

  function draw() {
    const holdsBits = reading.table === "coil" || reading.table === "discrete";
    setText(about, joined(t("scan.unit", { id: reading.unit_id }), reading.table, timeText(Date.parse(reading.ts))));
    registers.hidden = holdsBits;
    bits.element.hidden = !holdsBits;
    const addresses = reading.values.map((value, at) => reading.address + at);
    bits.show(holdsBits ? addresses.map((address, at) => [address, reading.values[at]]) : []);
    const types = type.control.value ? [type.control.value] : TYPES;
    groups.show(holdsBits ? [] : addresses.map((address) => ({ address, types,
      register: reading.registers.find((each) => each.address === address),
      sought: parseNumber(sought.control.value) })));
    rows.prepend(head);
  }

  registers.addEventListener("input", draw);
  return {
    element: el("section", { class: "live reading", hidden: "" }, about, registers, bits.element),
    show(latest) {
      reading = latest;
      draw();
    },
  };
}

/**
 * @param {QueryForm} form
 * @param {Entry} start
 * @param {ModuleSummary[]} modules
 * @param {Bus[]} buses
 * @param {Adapter[] | null} adapters
 */
function explorerFields(form, start, modules, buses, adapters) {
  const module = form.row(selectField(start, "module", t("explore.module"), modules.map((each) => option(each.name)),
    { needed: true }));
  const unit = () => numberField(start, "unit_id", t("form.unitId"), { placeholder: "1" });
  const network = form.row(textField(start, "host", t("form.host"), { needed: true }),
    numberField(start, "port", t("form.port"), { placeholder: "502" }), unit());
  const port = form.serialRow(start, buses, adapters);
  const line = form.row(unit(), ...lineFields(start, true));
  const rare = form.row(numberField({}, "data_bits", t("explore.dataBits"), { placeholder: "8" }),
    checkField({}, "echo", t("form.echo"), false));
  const more = folded(t("form.more"),
    form.row(framingField(start), numberField({}, "timeout_ms", t("form.timeout"), { placeholder: t("form.default") })),
    rare);
  const block = form.row(
    selectField({}, "table", t("explore.table"), [option("holding", t("explore.holding")),
      option("input", t("explore.input")), option("coil", t("explore.coil")),
      option("discrete", t("explore.discrete"))]),
    textField({ address: "0" }, "address", t("explore.address"), { size: "narrow", hint: t("explore.addressHint") }),
    numberField({ count: 2 }, "count", t("explore.count")));
  const first = start.bus || start.device ? 2 : start.host || modules.length === 0 ? 1 : 0;
  const ways = wayChooser([[t("explore.module"), [module]], [t("form.network"), [network, more]],
    [t("explore.serial"), [port, line, more, rare]]], first);
  return [ways, module, network, port, line, block, more];
}

/**
 * @param {import("./api.js").Api} api
 * @param {Entry} start Nothing is read until the user asks, since a link can come from anywhere.
 * @returns {View}
 */
export function explorerView(api, start) {
  const element = formPage(t("explore.title"), "#/", t("word.back"));
  const watch = checkField({}, "watch", t("explore.watch"), false);
  const refusal = notices();
  const shown = readingPart();
  /** @type {Entry | null} The last one that the user asked for. */
  let query = null;
  let asked = 0;
  let answered = 0;

  async function read() {
    const mine = ++asked;
    const answer = await api.change("POST", "api/explore/read", query, {});
    if (mine !== asked) return;
    answered = mine;
    const failed = answer.ok === false;
    const why = answer.exception <= 3 ? t("explore.refused", { code: answer.exception })
      : answer.error === "outcome_unknown" ? t("signIn.noAnswer") : answer.message;
    refusal.show(failed ? [["bad", why]] : []);
    shown.element.hidden = failed;
    if (!failed) shown.show(answer);
  }

  return {
    title: t("explore.title"),
    element,
    path: "api/gateway",
    period: 1000,
    async prepare() {
      const [gateway, modules] = await Promise.all([api.read("api/gateway"), api.read("api/modules")]);
      const adapters = gateway.can_configure ? await api.read("api/adapters") : null;
      const form = new QueryForm();
      const card = el("form", "card form-card", ...explorerFields(form, start, modules, gateway.buses, adapters),
        el("div", "form-actions", el("button", "primary", t("explore.read")), watch.element,
          el("span", "muted", t("explore.neverWrites"))), refusal.element);
      const submit = () => {
        query = form.query();
        if (query) read();
      };
      card.addEventListener("submit", (event) => {
        event.preventDefault();
        submit();
      });
      watch.control.addEventListener("change", () => watch.control.checked && submit());
      element.append(card, shown.element);
    },
    show() {
      if (watch.control.checked && query && answered === asked) read();
    },
  };
}
