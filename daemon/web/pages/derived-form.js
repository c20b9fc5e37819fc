// The part of a module's form that adds, changes and removes derived points.
import { FORMULAS, FORMULA_TYPES, formulaType } from "./derived.js";
import { button, el, section } from "./dom.js";
import { checkField, fieldRow, folded, givenOnly, listField, moveField, numberField, option, selectField, textField,
  typedValue } from "./fields.js";
import { freeName, pointNameField, removableRow } from "./named-rows.js";
import { isEveryday } from "./point-options.js";
import { oneSource, sumSources } from "./source-fields.js";
import { labelText, t } from "./texts.js";

/**
 * The fields for the keys of one derived point, but for its name and sources. Each has its key as its path.
 * @param {FormulaType} type
 * @param {Entry} saved
 */
function keyFields(type, saved) {
  /** @type {(key: string, label: string, placeholder?: string) => Field} */
  const number = (key, label, placeholder) => numberField(saved, key, label, { placeholder, signed: true });
  const isAlarm = FORMULAS[type].type === "bool";
  /** @type {Field[]} */
  const common = [];
  /** @type {Field[]} */
  const rare = isAlarm ? [] : [textField(saved, "unit", t("points.unit"), { size: "narrow" }),
    number("scale", t("points.scale"), "1"), numberField(saved, "precision", t("points.precision")),
    number("deadband", t("derived.deadband"), "0")];
  rare.push(textField(saved, "device_class", t("points.deviceClass")));
  if (type === "rate") {
    common.push(selectField({ per: "min", ...saved }, "per", t("derived.per"), [option("s", t("derived.second")),
      option("min", t("derived.minute")), option("h", t("derived.hour"))], { size: "narrow" }));
    rare.push(numberField(saved, "zero_after_s", t("derived.zeroAfter"), { placeholder: "300" }));
  }
  if (type === "threshold") common.push(number("hysteresis", t("derived.hysteresis"), "0"));
  if (isAlarm) common.push(number("for_s", t("derived.delay"), "0"));
  return { label: textField(saved, "label", t("points.label")), common, rare,
    publish: checkField(saved, "enabled", t("points.publish"), true) };
}

/**
 * A threshold's limit, whose key is the word that is picked beside it.
 * @param {Entry} saved
 */
function limitFields(saved) {
  const key = "below" in saved ? "below" : "above";
  return {
    side: selectField({ side: key }, "side", t("derived.side"),
      [option("above", t("derived.above")), option("below", t("derived.below"))], { size: "narrow" }),
    limit: numberField(saved, key, t("derived.limit"), { signed: true, needed: true }),
  };
}

/** One derived point. It keeps the keys that it has no field for. */
class DerivedRow {
  /**
   * @param {import("./entry-form.js").EntryForm} form
   * @param {FormulaType} type
   * @param {string} name
   * @param {Entry | null} saved Null for a new one. Only that can be given another name, as totals go by it.
   * @param {{ changed(): void, isTaken(name: string, by: DerivedRow): boolean }} list
   */
  constructor(form, type, name, saved, list) {
    this.type = type;
    /** The last that was a proper name. */
    this.name = name;
    this.saved = saved || {};
    this.nameField = saved ? null : form.add(pointNameField(name, (typed) => list.isTaken(typed, this)));
    this.sources = type === "sum" ? sumSources(form, this.saved.sum || ["", ""], list.changed)
      : oneSource(form, this.saved[type]);
    this.threshold = type === "threshold" ? limitFields(this.saved) : null;
    const { label, common, rare, publish } = keyFields(type, this.saved);
    this.label = label;
    /** @type {[string, Field][]} */
    this.keyed = [label, ...common, ...rare, publish].map((field) => [field.path, field]);
    const limit = this.threshold ? [this.threshold.side, this.threshold.limit] : [];
    for (const field of [...limit, ...this.keyed.map(([, each]) => each)]) {
      form.add(Object.assign(field, { isPart: true }));
    }

    const formula = type === "sum" ? this.sources.element : fieldRow(this.sources, ...limit, ...common);
    this.body = el("div", "options", fieldRow(...this.nameField ? [this.nameField] : [], label), formula,
      el("p", "hint", FORMULAS[type].hint), folded(t("form.more"), fieldRow(...rare), publish.element));
    const goneText = t(saved && FORMULAS[type].kind === "counter" ? "derived.totalGoes" : "derived.goes");
    this.element = removableRow({ title: FORMULAS[type].title, savedName: saved ? name : "", goneText }, this.body,
      list.changed);
  }

  /** Takes up the name that was typed, and gives the fields the paths under which the gateway tells their mistakes. */
  followName() {
    this.name = (this.nameField && typedValue(this.nameField)) || this.name;
    this.element.setAttribute("aria-label", this.name);
    /** @type {(field: Field, rest: string) => void} */
    const place = (field, rest) => moveField(field, `derived.${this.name}${rest}`);
    if (this.nameField) place(this.nameField, "");
    for (const [rest, field] of this.sources.fields()) place(field, `.${this.type}${rest}`);
    for (const [key, field] of this.keyed) place(field, `.${key}`);
    if (!this.threshold) return;
    place(this.threshold.side, ".side");
    place(this.threshold.limit, `.${this.threshold.side.control.value}`);
  }

  read() {
    const entry = { ...this.saved, [this.type]: this.sources.read() };
    if (this.threshold) {
      entry.above = entry.below = undefined;
      entry[this.threshold.side.control.value] = typedValue(this.threshold.limit);
    }
    for (const [key, field] of this.keyed) entry[key] = typedValue(field);
    return givenOnly(entry);
  }

  /** @returns {RuleSource} */
  asSource() {
    const { kind, type } = FORMULAS[this.type];
    const label = typedValue(this.label) || this.name;
    return { name: this.name, label, kind, type, unit: "", alarm: type === "bool" };
  }
}

/**
 * @param {import("./entry-form.js").EntryForm} form
 * @param {PointDetail[]} points Those that are read from the module.
 * @param {import("./rule-sources.js").RuleSources} ruleSources It is told of the derived points as they change.
 */
export function derivedPoints(form, points, ruleSources) {
  const saved = form.entry.derived;
  if (points.length === 0 && !saved) return "";
  const readable = points.filter((point) => !point.write_only)
    .map((point) => ({ ...point, label: labelText(point.label), everyday: isEveryday(point) }));
  /** @type {DerivedRow[]} */
  const rows = [];
  const kept = () => rows.filter((row) => !row.body.hidden);
  /** @type {(name: string, by?: DerivedRow) => boolean} */
  const isTaken = (name, by) => [...points, ...kept()].some((other) => other !== by && other.name === name);
  const element = el("ul", "card rows");

  function changed() {
    /** @type {Map<string, string>} */
    const renamed = new Map();
    for (const row of kept()) {
      const before = row.name;
      row.followName();
      if (row.name !== before) renamed.set(before, row.name);
    }
    for (const row of kept()) {
      const derived = kept().filter((other) => other !== row).map((other) => ({ ...other.asSource(), everyday: true }));
      row.sources.offer([...readable, ...derived].filter(FORMULAS[row.type].takes)
        .map(({ name, label, everyday }) => ({ name, label, everyday })), renamed);
    }
    ruleSources.setDerived(kept().map((row) => row.asSource()), renamed);
    element.hidden = rows.length === 0;
  }

  /** @type {(type: FormulaType, name: string, entry: Entry | null) => DerivedRow} */
  function addRow(type, name, entry) {
    const row = new DerivedRow(form, type, name, entry, { changed, isTaken });
    rows.push(row);
    element.append(row.element);
    return row;
  }

  /** @param {FormulaType} type */
  function addNew(type) {
    const { nameField } = addRow(type, freeName(type, isTaken), null);
    changed();
    if (!nameField) return;
    nameField.control.focus();
    nameField.control.select();
  }

  for (const [name, entry] of Object.entries(saved || {})) addRow(formulaType(entry), name, entry);
  changed();
  const adders = FORMULA_TYPES.map((type) => button(`+ ${FORMULAS[type].title}`, () => addNew(type),
    { "data-add": type }));
  const whole = form.add(listField("derived", adders[0], () => {
    if (rows.length === 0) return saved;
    return kept().length > 0 ? Object.fromEntries(kept().map((row) => [row.name, row.read()])) : undefined;
  }));
  return section(t("derived.title"), el("p", "hint", t("derived.hint")), element,
    el("div", { class: "adders", role: "group", "aria-label": t("derived.add") }, ...adders), whole.element);
}
