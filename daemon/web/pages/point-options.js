// The part of a module's form that labels, scales, debounces, inverts and locks its points. It holds the rules too.
import { el, section } from "./dom.js";
import { checkField, fieldRow, folded, numberField, textField, typedValue, valueAt } from "./fields.js";
import { numberOptions } from "./number-options.js";
import { relayRules } from "./relay-form.js";
import { unitSuggestions } from "./sensor-choice.js";
import { labelText, t } from "./texts.js";

const KIND_ORDER = ["do", "di", "counter", "total", "value", "action", "setting"];
const USUAL_GESTURES = { long_ms: 1000, double_ms: 300 };

/** @param {PointDetail} point */
export const isEveryday = (point) => point.enabled && point.kind !== "setting";

/**
 * A box, and the two times that it shows while it is ticked.
 * @param {import("./entry-form.js").EntryForm} form
 * @param {PointDetail} point
 */
function gestureFields(form, { name, profile }) {
  const path = `points.${name}.gestures`;
  const saved = valueAt(form.entry, path);
  const usual = profile.gestures || USUAL_GESTURES;
  const box = checkField({}, path, t("points.gestures"), Boolean(saved === undefined ? profile.gestures : saved));
  /** @type {["long_ms" | "double_ms", string][]} */
  const labels = [["long_ms", t("points.longPress")], ["double_ms", t("points.doublePress")]];
  // A module's own `gestures` replaces the profile's whole, so a time that it leaves out is the gateway's.
  const start = saved === undefined ? usual : { ...USUAL_GESTURES, ...saved };
  const times = labels.map(([key, label]) => {
    const field = numberField({}, `${path}.${key}`, label, { part: true, placeholder: String(USUAL_GESTURES[key]) });
    field.fill(start[key] === USUAL_GESTURES[key] ? valueAt(form.entry, field.path) : start[key]);
    return form.add(field);
  });
  const element = el("div", {}, fieldRow(...times), el("p", "hint", t("points.gesturesHint")));

  function typed() {
    if (!box.control.checked) return profile.gestures ? false : undefined;
    const given = labels.map(([key], at) => [key, typedValue(times[at])]).filter(([, ms]) => ms !== undefined);
    return given.length > 0 ? Object.fromEntries(given) : true;
  }

  const atFirst = JSON.stringify(typed());
  form.add({ ...box, read: () => JSON.stringify(typed()) === atFirst ? saved : typed() });
  const follow = () => element.toggleAttribute("hidden", !box.control.checked);
  box.control.addEventListener("change", follow);
  follow();
  return { box: box.element, times: element };
}

/**
 * @param {import("./entry-form.js").EntryForm} form
 * @param {PointDetail} point
 * @param {HTMLElement} label Its field.
 */
function inputOptions(form, point, label) {
  const path = `points.${point.name}`;
  const gestures = gestureFields(form, point);
  const debounce = form.add(numberField(form.entry, `${path}.debounce_ms`, t("points.debounce"),
    { placeholder: String(point.profile.debounce_ms) }));
  const deviceClass = form.add(textField(form.entry, `${path}.device_class`, t("points.deviceClass"),
    { placeholder: point.profile.device_class }));
  const more = folded(t("points.timing"), gestures.times,
    el("div", {}, fieldRow(debounce), el("p", "hint", t("points.debounceHint"))), fieldRow(deviceClass));
  more.open = [debounce, deviceClass].some((field) => field.control.value !== "");
  return el("div", "options", el("div", "form-row", label, gestures.box), more);
}

/**
 * @param {import("./entry-form.js").EntryForm} form
 * @param {PointDetail} point As it is in force, with the entry's options applied.
 * @param {import("./rule-sources.js").RuleSources} sources
 * @returns {Part<Value | undefined>} It is shown the raw reading.
 */
function pointRow(form, point, sources) {
  const { entry } = form;
  /** @param {string} key */
  const path = (key) => `points.${point.name}.${key}`;
  /** @param {string} key */
  const given = (key) => valueAt(entry, path(key)) !== undefined;

  // The profile's own label is known only while the entry does not replace it.
  const label = form.add(textField(entry, path("label"), t("points.label"),
    { placeholder: given("label") ? "" : labelText(point.label) })).element;
  const options = point.type === "number" && point.kind !== "action" ? numberOptions(form, point, label)
    : { element: point.kind === "di" ? inputOptions(form, point, label) : el("div", "form-row", label), show() {} };
  /** @type {(Field | false)[]} */
  const boxes = [
    point.type === "bool" && checkField(entry, path("invert"), t("points.invert"), point.invert),
    (point.writable || given("writable")) &&
      checkField(entry, path("writable"), t("points.lock"), point.writable, true),
    checkField(entry, path("enabled"), t("points.publish"), point.enabled),
  ];
  const rules = point.kind === "do" && (point.writable || given("writable")) && relayRules(form, sources, point.name);
  if (rules) boxes.push(rules.offAtStop);
  return {
    element: el("li", { class: "point-options", role: "group", "aria-label": point.name }, el("code", {}, point.name),
      options.element, el("div", "boxes", ...boxes.map((field) => field ? form.add(field).element : el("span"))),
      rules ? el("div", "options rules", rules.element) : ""),
    show: options.show,
  };
}

/**
 * @param {import("./entry-form.js").EntryForm} form
 * @param {PointDetail[]} points Those that are read from the module.
 * @param {import("./rule-sources.js").RuleSources} sources
 * @returns {Part<Reading>} It is shown the raw readings.
 */
export function pointOptions(form, points, sources) {
  if (points.length === 0) {
    return { element: section(t("points.title"), el("p", "muted", t("points.unknown"))), show() {} };
  }
  const rows = [...points].sort((a, b) => KIND_ORDER.indexOf(a.kind) - KIND_ORDER.indexOf(b.kind))
    .map((point) => ({ point, row: pointRow(form, point, sources) }));
  const [first, others] = [true, false].map((everyday) => el("ul", "card rows",
    ...rows.filter(({ point }) => isEveryday(point) === everyday).map(({ row }) => row.element)));
  return {
    element: section(t("points.title"), el("p", "hint", t("points.hint")), unitSuggestions(), el("div", "stack",
      first.firstChild ? first : "", others.firstChild ? folded(t("points.others"), others) : "")),
    show(readings) {
      for (const { point, row } of rows) row.show(valueAt(readings, point.name));
    },
  };
}
