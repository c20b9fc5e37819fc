// The form that adds a module, or changes one.
import { apiPath } from "./api.js";
import { covers } from "./cover-form.js";
import { derivedPoints } from "./derived-form.js";
import { button, el, setText } from "./dom.js";
import { EntryForm, formPage, handWrittenNotice, onlyKeys, readEntry } from "./entry-form.js";
import { fieldRow, folded, lineFields, numberField, option, selectField, textField } from "./fields.js";
import { addLink, joined, link } from "./format.js";
import { pointOptions } from "./point-options.js";
import { RuleSources } from "./rule-sources.js";
import { t } from "./texts.js";

const LINK_KEYS = ["name", "host", "port", "bus", "dial_in", "unit_id", "model", "framing", "baud", "parity",
  "stop_bits"];

/** @param {Model} model */
function modelSummary({ points: { di = 0, do: relays = 0, counter = 0, total = 0, value = 0 } }) {
  return joined(di > 0 && t("count.inputs", { n: di }), relays > 0 && t("count.relays", { n: relays }),
    value > 0 && t("count.values", { n: value }), counter + total > 0 && t("count.totals", { n: counter + total }));
}

/**
 * @param {Entry} entry
 * @param {Model[]} models
 */
function modelField(entry, models) {
  const sorted = [...models].sort((a, b) => a.model.localeCompare(b.model, "en", { numeric: true }));
  const makers = [...new Set(models.map((model) => model.manufacturer))].sort((a, b) => a.localeCompare(b));
  const groups = makers.map((maker) => el("optgroup", { label: maker || t("form.otherModels") },
    ...sorted.filter((model) => model.manufacturer === maker).map((model) => option(model.model))));
  const field = selectField(entry, "model", t("form.model"), [option("", t("form.identifies")), ...groups]);
  const describe = () => {
    const chosen = models.find((model) => model.model === field.control.value);
    setText(field.hint, chosen ? joined(chosen.manufacturer, modelSummary(chosen)) : t("form.identifiesHint"));
  };
  field.control.addEventListener("change", describe);
  describe();
  return field;
}

/** @param {Entry} entry */
function hostFields(entry) {
  const host = textField(entry, "host", t("form.host"), { hint: t("form.hostHint"), needed: true });
  const port = numberField(entry, "port", t("form.port"), { placeholder: "502" });
  host.control.addEventListener("change", () => {
    const both = host.control.value.match(/^\s*([^:]+|\[.*\]):(\d+)\s*$/);
    if (both) [, host.control.value, port.control.value] = both;
  });
  return [host, port];
}

/**
 * @param {Entry} entry
 * @param {Bus[]} buses
 */
function busField(entry, buses) {
  const choices = buses.map((bus) => option(bus.name, joined(bus.name, bus.line)));
  const field = selectField(entry, "bus", t("form.bus"), choices, { needed: true });
  if (buses.length === 0) {
    field.hint.append(`${t("form.noBus")} `, el("a", { href: addLink("buses") }, t("fleet.addBus")));
  }
  return field;
}

/**
 * @param {EntryForm} form
 * @param {Model[]} models
 * @param {Bus[]} buses
 */
function connectionCard(form, models, buses) {
  const { entry } = form;
  /** @param {...Field} fields */
  const row = (...fields) => fieldRow(...fields.map((field) => form.add(field)));
  const name = form.nameRow("pump-house");
  const [network, bus] = [row(...hostFields(entry)), row(busField(entry, buses))];
  const caller = row(numberField(entry, "dial_in.serial_number", t("form.serialNumber")),
    textField(entry, "dial_in.host", t("form.callerHost")), textField(entry, "dial_in.greeting", t("form.greeting")));
  const device = row(modelField(entry, models),
    numberField(entry, "unit_id", t("form.unitId"), { placeholder: "1", hint: t("form.unitIdHint") }));
  const usual = { placeholder: t("form.default") };
  const framing = selectField(entry, "framing", t("form.framing"), [option("", t("form.default")),
    ...["tcp", "rtu", "ascii"].map((word) => option(word, word.toUpperCase()))], { size: "narrow" });
  const timing = row(numberField(entry, "poll_ms", t("form.poll"), usual),
    numberField(entry, "timeout_ms", t("form.timeout"), usual), framing);
  const line = row(...lineFields(entry, true));
  const identity = row(numberField(entry, "serial_number", t("form.onlySerialNumber"),
    { hint: t("form.onlySerialNumberHint") }));

  const ways = [button(t("form.network"), () => choose(0)), button(t("form.bus"), () => choose(1)),
    button(t("form.dialIn"), () => choose(2))];

  /** @param {number} chosen */
  function choose(chosen) {
    [network, bus, caller].forEach((fields, at) => {
      fields.hidden = at !== chosen;
      ways[at].setAttribute("aria-pressed", String(at === chosen));
    });
    line.hidden = bus.hidden;
    framing.element.hidden = !caller.hidden;
  }

  choose(entry.dial_in ? 2 : entry.bus === undefined ? 0 : 1);
  return el("div", "card form-card", name,
    el("div", "form-field", el("span", { class: "caption", "aria-hidden": "true" }, t("form.connection")),
      el("div", { class: "choice", role: "group", "aria-label": t("form.connection") }, ...ways)),
    network, bus, caller, device, folded(t("form.more"), timing, line, identity));
}

/**
 * @param {import("./api.js").Api} api
 * @param {Entry} start What is filled in already, from a scan or a caller that was turned away.
 * @returns {View}
 */
export function addModuleView(api, start) {
  const element = formPage(t("fleet.addModule"), "#/", t("word.back"));
  const entry = onlyKeys(start, LINK_KEYS);
  return {
    title: t("fleet.addModule"),
    element,
    path: "api/gateway",
    period: 1000,
    async prepare() {
      // The adapters are read to learn whether this user may configure, before anything is typed.
      const [models, gateway] = await Promise.all(["models", "gateway", "adapters"].map((at) => api.read(`api/${at}`)));
      const form = new EntryForm(api, "modules", null, entry);
      element.append(form.build(connectionCard(form, models, gateway.buses)));
    },
    show() {},
  };
}

/**
 * @param {import("./api.js").Api} api
 * @param {string} name
 * @returns {View}
 */
export function editModuleView(api, name) {
  const element = formPage(t("form.editTitle", { name }), link("modules", name), name);
  const path = apiPath("modules", name);
  /** @type {Part<Reading> | null} */
  let options = null;
  let isReading = false;
  return {
    title: name,
    element,
    path: "api/gateway",
    period: 1000,
    async prepare() {
      const [stored, module, points, models, gateway, fleet] = await Promise.all([readEntry(api, "modules", name),
        api.read(path), api.read(`${path}/points`),
        ...["models", "gateway", "modules"].map((at) => api.read(`api/${at}`))]);
      if (!stored.editable) return element.append(handWrittenNotice(stored));
      const admitted = { name, dial_in: { serial_number: module.serial_number }, unit_id: module.unit_id };
      const form = new EntryForm(api, "modules", name, stored.entry || admitted, stored.revision);
      const connection = connectionCard(form, models, gateway.buses);
      /** @type {PointDetail[]} */
      const underived = points.filter((/** @type {PointDetail} */ point) => !point.derived);
      const read = underived.filter((point) => !point.of_rule);
      const sources = new RuleSources(api, name, underived, fleet);
      options = pointOptions(form, read.filter((point) => !point.of_cover), sources);
      return element.append(form.build(connection, options.element, derivedPoints(form, read, sources),
        covers(form, sources, read)));
    },
    async show() {
      if (!options || isReading) return;
      isReading = true;
      // A failure leaves the form as it is, with all that was typed.
      options.show(await api.read(`${path}/raw`).catch(() => ({})));
      isReading = false;
    },
  };
}
