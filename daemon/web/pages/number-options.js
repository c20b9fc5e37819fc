// The options of a point that is a number, and its live reading beside what they would make of it.
import { el, setText } from "./dom.js";
import { fieldRow, folded, groupField, numberField, textField, valueAt } from "./fields.js";
import { measurementText, withUnit } from "./format.js";
import { sensorChoice } from "./sensor-choice.js";
import { sensorsFor, tidy } from "./sensors.js";
import { t } from "./texts.js";

/**
 * One key that holds several numbers, of which all or none must be given.
 * @template T
 * @param {import("./entry-form.js").EntryForm} form
 * @param {string} path
 * @param {{ label: string, hint: string, usual?: T }} about
 * @param {[string, string, (whole: T) => number][]} numbers For each, the rest of its path, its label, and its place.
 * @param {(numbers: number[]) => T} compose
 */
function numbersField(form, path, { label, hint, usual }, numbers, compose) {
  const parts = numbers.map(([rest, caption, of]) => form.add(numberField({}, path + rest, caption,
    { part: true, signed: true, placeholder: usual ? String(of(usual)) : "" })));
  const field = groupField(path, label, hint, parts, (typed) => {
    if (typed.every((number) => number === undefined)) return undefined;
    if (typed.includes(undefined)) throw new Error(t("points.allOrNone"));
    return compose(/** @type {number[]} */ (typed));
  }, (whole) => numbers.map(([, , of]) => whole && of(whole)));
  field.fill(valueAt(form.entry, path));
  return field;
}

/**
 * @param {import("./entry-form.js").EntryForm} form
 * @param {PointDetail} point
 * @returns {Record<OptionKey, Field>}
 */
function optionFields(form, { name, profile }) {
  const { entry } = form;
  /** @param {OptionKey} key */
  const path = (key) => `points.${name}.${key}`;
  /** @param {"scale" | "offset" | "factor"} key */
  const usual = (key) => ({ placeholder: String(profile[key]), signed: true });
  const fields = {
    unit: textField(entry, path("unit"), t("points.unit"), { size: "narrow" }),
    device_class: textField(entry, path("device_class"), t("points.deviceClass")),
    precision: numberField(entry, path("precision"), t("points.precision")),
    factor: numberField(entry, path("factor"), t("points.factor"), usual("factor")),
    scale: numberField(entry, path("scale"), t("points.scale"), usual("scale")),
    offset: numberField(entry, path("offset"), t("points.offset"), usual("offset")),
    range: numbersField(form, path("range"),
      { label: t("points.range"), hint: t("points.rangeHint"), usual: profile.range },
      [[".from[0]", t("points.firstReading"), (range) => range.from[0]],
        [".to[0]", t("points.firstValue"), (range) => range.to[0]],
        [".from[1]", t("points.secondReading"), (range) => range.from[1]],
        [".to[1]", t("points.secondValue"), (range) => range.to[1]]],
      ([from0, to0, from1, to1]) => /** @type {Line} */ ({ from: [from0, from1], to: [to0, to1] })),
    valid: numbersField(form, path("valid"), { label: t("points.valid"), hint: t("points.validHint") },
      [["[0]", t("points.lowest"), (ends) => ends[0]], ["[1]", t("points.highest"), (ends) => ends[1]]],
      (ends) => ends),
  };
  Object.values(fields).forEach((field) => form.add(field));
  return fields;
}

/**
 * @param {number} raw
 * @param {ProfileOptions} options
 */
function scaled(raw, { scale, offset, range, factor }) {
  const number = raw * scale + offset;
  if (!range) return tidy(number * factor);
  const { from, to } = range;
  return tidy((to[0] + (number - from[0]) * (to[1] - to[0]) / (from[1] - from[0])) * factor);
}

/**
 * As the gateway lays a module's options over the profile's: the unit and the class go with the profile's scale.
 * @param {ProfileOptions} profile
 * @param {NumberOptions} own Without the keys that are not given.
 * @returns {ProfileOptions}
 */
function laidOver(profile, own) {
  const { scale, range, unit } = { ...profile, ...own };
  const isSame = scale === profile.scale && JSON.stringify(range) === JSON.stringify(profile.range);
  return { ...profile, unit: isSame ? profile.unit : "", precision: undefined,
    device_class: isSame && unit === profile.unit ? profile.device_class : "", ...own };
}

/**
 * @param {PointDetail} point
 * @param {number} number
 * @param {{ unit: string, precision?: number }} options
 */
function numberText({ kind }, number, { unit, precision }) {
  if (precision !== undefined && precision >= 0 && precision <= 15) return withUnit(number.toFixed(precision), unit);
  return withUnit(kind === "value" ? measurementText(number) : String(number), unit);
}

/**
 * @param {PointDetail} point
 * @param {number} raw
 * @param {NumberOptions} own
 * @returns {[string, Tone]} What would be published.
 */
function outcome(point, raw, own) {
  const { profile } = point;
  const options = laidOver(profile, own);
  const number = scaled(raw, options);
  if (!Number.isFinite(number)) return ["–", "idle"];
  const text = numberText(point, number, options);
  // The profile's limits are in the profile's units.
  const [tested, [least, most]] = own.valid ? [number, own.valid]
    : [scaled(raw, profile), profile.valid || [-Infinity, Infinity]];
  return tested >= least && tested <= most ? [text, "good"] : [t("points.notValid", { value: text }), "warn"];
}

/**
 * @param {import("./entry-form.js").EntryForm} form
 * @param {PointDetail} point
 * @param {HTMLElement} label Its field.
 * @returns {Part<Value | undefined>} It is shown the raw reading.
 */
export function numberOptions(form, point, label) {
  const fields = optionFields(form, point);
  const sensors = sensorsFor(point);
  const choice = sensors.length > 0 ? sensorChoice(form, point, sensors, fields) : null;
  const [reads, becomes] = [el("span", "reads"), el("strong", "becomes")];
  const preview = el("p", "preview live", reads, " ", becomes);
  const more = folded(t("points.scaling"), fieldRow(fields.unit, fields.precision, fields.device_class),
    fieldRow(fields.factor, fields.scale, fields.offset), el("p", "hint", t("points.scalingHint")),
    fields.range.element, point.write_only ? "" : fields.valid.element);
  const element = el("div", "options", el("div", "form-row", label, choice ? choice.select : ""),
    ...choice ? choice.panels : [], point.enabled && !point.write_only ? preview : "", more);
  /** @type {number | null} */
  let raw = null;

  /** @returns {NumberOptions | null} Null while a field holds something that cannot be read. */
  function typedOptions() {
    try {
      return Object.fromEntries(Object.entries(fields).map(([key, field]) => [key, field.read()])
        .filter(([, value]) => value !== undefined));
    } catch (unfinished) {
      return null;
    }
  }

  function update() {
    const { profile } = point;
    const own = typedOptions();
    const options = laidOver(profile, own || {});
    fields.unit.control.setAttribute("placeholder", options.unit);
    fields.device_class.control.setAttribute("placeholder", options.device_class);
    if (raw === null) {
      setText(reads, t("points.noReading"));
      return setText(becomes, "");
    }
    const reading = scaled(raw, profile);
    const { sensor, answers } = choice && choice.current() || {};
    const current = sensor && answers && sensor.milliamps ? sensor.milliamps(reading, answers, point) : null;
    const value = numberText(point, reading, profile) + (current === null ? "" : ` (${current.toFixed(2)} mA)`);
    setText(reads, t("points.reads", { value }));
    if (!own || answers === null) return setText(becomes, "→ –", "idle");
    const [text, tone] = outcome(point, raw, own);
    return setText(becomes, Object.keys(own).length > 0 || tone !== "good" ? `→ ${text}` : "", tone);
  }

  more.open = !(choice && choice.current()) && Object.keys(typedOptions() || {}).length > 0;
  for (const type of ["input", "change"]) element.addEventListener(type, update);
  return {
    element,
    show(value) {
      raw = value === undefined || value === null ? null : Number(value);
      update();
    },
  };
}
