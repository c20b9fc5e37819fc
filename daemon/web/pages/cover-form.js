// The part of a module's form that adds, changes and removes covers.
import { button, el, section } from "./dom.js";
import { choiceField, fieldRow, folded, givenOnly, listField, moveField, numberField, textField, typedValue }
  from "./fields.js";
import { freeName, pointNameField, removableRow } from "./named-rows.js";
import { isOnOrOff, ruleSourceField } from "./rule-sources.js";
import { sourceField } from "./source-fields.js";
import { labelText, t } from "./texts.js";
import { triggerList } from "./trigger-form.js";

const TYPES = {
  shutter: { title: t("cover.twoRelays"), hint: t("cover.twoRelaysHint"), usualClass: "none",
    actions: ["TOGGLE", "OPEN", "CLOSE", "STOP"] },
  gate: { title: t("cover.oneButton"), hint: t("cover.oneButtonHint"), usualClass: "gate",
    actions: ["TOGGLE", "OPEN", "CLOSE"] },
};

/** @type {[string, string][]} */
const CLASSES = [["shutter", t("cover.shutter")], ["blind", t("cover.blind")], ["curtain", t("cover.curtain")],
  ["awning", t("cover.awning")], ["shade", t("cover.shade")], ["window", t("cover.window")],
  ["gate", t("cover.gate")], ["garage", t("cover.garage")], ["door", t("cover.door")], ["damper", t("cover.damper")]];

/**
 * @typedef {object} CoverList
 * @property {import("./entry-form.js").EntryForm} form
 * @property {import("./rule-sources.js").RuleSources} sources
 * @property {import("./source-fields.js").Source[]} relays
 * @property {() => void} changed
 * @property {(name: string, by?: CoverRow) => boolean} isTaken
 */

/**
 * The fields for the keys of one cover, but for its name and triggers.
 * @param {CoverList} list
 * @param {keyof TYPES} type
 * @param {Entry} saved
 */
function coverFields({ sources, relays }, type, saved) {
  /** @type {(key: string, label: string) => Field} */
  const relay = (key, label) => {
    const field = sourceField(label, saved[key]);
    field.offer(relays, new Map());
    return field;
  };
  const { usualClass } = TYPES[type];
  /** @type {[string, string][]} */
  const classes = type === "gate" ? CLASSES : [["none", t("form.default")], ...CLASSES];
  const shared = {
    label: textField(saved, "label", t("points.label")),
    travel_s: numberField(saved, "travel_s", t("cover.travel"), { signed: true, needed: true }),
    device_class: choiceField(saved, "device_class", t("rule.as"), classes, { usual: usualClass }),
  };
  if (type === "gate") {
    const pulse = relay("pulse", t("cover.pulseRelay"));
    const closed = ruleSourceField(sources, saved.closed, t("cover.contact"), isOnOrOff);
    return { keyed: { pulse, closed, ...shared }, common: [fieldRow(pulse, shared.travel_s), closed.shown],
      rare: fieldRow(shared.device_class) };
  }
  const [open, close] = [relay("open", t("cover.openRelay")), relay("close", t("cover.closeRelay"))];
  const closing = numberField(saved, "close_s", t("cover.closeTime"), { signed: true });
  return { keyed: { open, close, close_s: closing, ...shared }, common: [fieldRow(open, close, shared.travel_s)],
    rare: fieldRow(closing, shared.device_class) };
}

class CoverRow {
  /**
   * @param {CoverList} list
   * @param {keyof TYPES} type
   * @param {string} name
   * @param {Entry | null} saved Null for a new one. Only that can be given another name, as its position goes by it.
   */
  constructor(list, type, name, saved) {
    const { form, sources, changed } = list;
    /** The last that was a proper name. */
    this.name = name;
    this.saved = saved || {};
    this.nameField = saved ? null : form.add(pointNameField(name, (typed) => list.isTaken(typed, this)));
    const { keyed, common, rare } = coverFields(list, type, this.saved);
    /** @type {[string, Field][]} */
    this.keyed = Object.entries(keyed);
    for (const [, field] of this.keyed) form.add(Object.assign(field, { isPart: true }));
    this.triggers = triggerList(form, sources, this.saved.triggers, TYPES[type].actions);
    this.triggers.field.isPart = true;
    this.body = el("div", "options", fieldRow(...this.nameField ? [this.nameField] : [], keyed.label), ...common,
      el("p", "hint", TYPES[type].hint), this.triggers.element, el("div", "adders", this.triggers.adder),
      folded(t("form.more"), rare));
    this.element = removableRow({ title: TYPES[type].title, savedName: saved ? name : "", goneText: t("cover.goes") },
      this.body, changed);
  }

  /** Takes up the name that was typed, and gives the fields the paths under which the gateway tells their mistakes. */
  followName() {
    this.name = (this.nameField && typedValue(this.nameField)) || this.name;
    this.element.setAttribute("aria-label", this.name);
    const path = `covers.${this.name}`;
    if (this.nameField) moveField(this.nameField, path);
    for (const [key, field] of this.keyed) moveField(field, `${path}.${key}`);
    this.triggers.moveTo(`${path}.triggers`);
  }

  read() {
    const typed = Object.fromEntries(this.keyed.map(([key, field]) => [key, typedValue(field)]));
    return givenOnly({ ...this.saved, ...typed, triggers: this.triggers.field.read() });
  }
}

/**
 * @param {import("./entry-form.js").EntryForm} form
 * @param {import("./rule-sources.js").RuleSources} sources
 * @param {PointDetail[]} points Those that are read from the module.
 */
export function covers(form, sources, points) {
  const saved = form.entry.covers;
  const relays = points.filter((point) => point.kind === "do" && point.writable && !point.write_only)
    .map(({ name, label }) => ({ name, label: labelText(label), everyday: true }));
  if (relays.length === 0 && !saved) return "";
  /** @type {CoverRow[]} */
  const rows = [];
  const kept = () => rows.filter((row) => !row.body.hidden);
  const element = el("ul", "card rows");
  /** @type {CoverList} */
  const list = {
    form,
    sources,
    relays,
    isTaken: (name, by) => [...points, ...kept()].some((other) => other !== by && other.name === name),
    changed() {
      for (const row of kept()) row.followName();
      element.hidden = rows.length === 0;
    },
  };

  /** @type {(type: keyof TYPES, name: string, entry: Entry | null) => CoverRow} */
  function addRow(type, name, entry) {
    const row = new CoverRow(list, type, name, entry);
    rows.push(row);
    element.append(row.element);
    return row;
  }

  /** @param {keyof TYPES} type */
  function addNew(type) {
    const { nameField } = addRow(type, freeName(type, list.isTaken), null);
    list.changed();
    if (!nameField) return;
    nameField.control.focus();
    nameField.control.select();
  }

  for (const [name, entry] of Object.entries(saved || {})) addRow("pulse" in entry ? "gate" : "shutter", name, entry);
  list.changed();
  const adders = /** @type {(keyof TYPES)[]} */ (Object.keys(TYPES))
    .map((type) => button(`+ ${TYPES[type].title}`, () => addNew(type), { "data-add": type }));
  const whole = form.add(listField("covers", adders[0], () => {
    if (rows.length === 0) return saved;
    return kept().length > 0 ? Object.fromEntries(kept().map((row) => [row.name, row.read()])) : undefined;
  }));
  return section(t("cover.title"), el("p", "hint", t("cover.hint")), element,
    el("div", { class: "adders", role: "group", "aria-label": t("cover.add") }, ...adders), whole.element);
}
