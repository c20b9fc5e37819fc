// How a relay's or a cover's rules, and their events, read.
import { durationText, withUnit } from "./format.js";
import { t } from "./texts.js";

/** @type {Record<string, string>} */
export const WHEN_TEXTS = { rise: t("rule.rise"), fall: t("rule.fall"), change: t("rule.change"),
  short: t("rule.short"), long: t("rule.long"), double: t("rule.double") };

/** @type {Record<string, string>} */
const ACTION_TEXTS = { on: t("rule.on"), off: t("rule.off"), toggle: t("rule.toggle"), pulse: t("command.pulse"),
  open: t("cover.open"), close: t("cover.close"), stop: t("cover.stop") };

/** @param {string} word */
export const actionText = (word) => ACTION_TEXTS[word.toLowerCase()] || word;

/**
 * @param {Control} control
 * @param {(name: string) => Named} pointNamed
 */
function controlTexts(control, pointNamed) {
  const { label: source, unit } = pointNamed(control.by);
  /** @param {number | undefined} limit */
  const shown = (limit) => withUnit(String(limit), unit);
  const { on_below: onBelow, off_above: offAbove, on_above: onAbove, off_below: offBelow } = control;
  const texts = [onBelow !== undefined ? t("rule.fills", { source, on: shown(onBelow), off: shown(offAbove) })
    : onAbove !== undefined ? t("rule.drains", { source, on: shown(onAbove), off: shown(offBelow) })
      : t("rule.follows", { source })];
  if (control.unless) texts.push(t("rule.heldOff", { source: pointNamed(control.unless).label }));
  if (control.min_on_s) texts.push(t("rule.staysOn", { time: durationText(control.min_on_s) }));
  if (control.min_off_s) texts.push(t("rule.staysOff", { time: durationText(control.min_off_s) }));
  return texts;
}

/**
 * A line for each thing that switches the point by itself.
 * @param {Point} point
 * @param {(name: string) => Named} pointNamed
 */
export function ruleTexts({ control, cover, triggers = (cover && cover.triggers) || [] }, pointNamed) {
  if (control) return controlTexts(control, pointNamed);
  return triggers.map(({ input, when, do: word, for_s: lasts }) => t("rule.triggerLine", {
    source: pointNamed(input).label,
    when: (WHEN_TEXTS[when] || when).toLowerCase(),
    action: lasts ? t("rule.onFor", { time: durationText(lasts) }) : actionText(word),
  }));
}

/**
 * @param {ModuleEvent} event
 * @param {(name: string) => Named} pointNamed
 */
export function ruleEventText({ point: name, value, by = "" }, pointNamed) {
  const [point, source] = [name, by].map((each) => pointNamed(each).label);
  if (typeof value === "boolean") return t(value ? "rule.switchedOn" : "rule.switchedOff", { point, source });
  // A toggle that was not read back has no value.
  return t("rule.ordered", { point, source, action: actionText(value || "toggle") });
}
