// How each kind of point looks.
import { Sender, actionForm, numberField, onOffSwitch, optionField, pulseForm, setForm } from "./controls.js";
import { coverButtons, coverPosition, coverState } from "./covers.js";
import { formulaText } from "./derived.js";
import { button, el, setText } from "./dom.js";
import { joined, measurementText, valueText } from "./format.js";
import { guardList } from "./guards.js";
import { plot } from "./plot.js";
import { ruleTexts } from "./rules.js";
import { t } from "./texts.js";

/** @typedef {{ latch: boolean, alarm: boolean }} Traits */
/** @typedef {Traits & { sender: Sender | null }} Abilities A point that cannot be written has no sender. */
/** @typedef {(point: Point, abilities: Abilities) => (Part<Value> | HTMLElement)[]} Look */

/** @returns {Part<Value>} */
function lamp() {
  const element = el("span", "lamp live");
  return { element, show: (value) => setText(element, valueText(value), value === true ? "good" : "idle") };
}

/** @returns {Part<Value>} */
function alarmLamp() {
  const element = el("span", "lamp live");
  return {
    element,
    show(value) {
      if (value === null) setText(element, t("alarm.unknown"), "warn");
      else setText(element, t(value ? "alarm.on" : "alarm.off"), value ? "bad" : "idle");
    },
  };
}

/**
 * @param {Point} point
 * @param {(value: Value) => string} format
 * @returns {Part<Value>}
 */
function figure(point, format) {
  const digits = el("span", "digits");
  return {
    element: el("p", "figure live", digits, " ", el("span", "unit", point.unit)),
    show: (value) => setText(digits, format(value)),
  };
}

/** @type {Look} */
function bitLook(point, { latch, alarm, sender }) {
  if (alarm) return [alarmLamp()];
  if (!sender) return [lamp()];
  if (!latch) return [onOffSwitch(sender), ...point.pulse ? [pulseForm(sender)] : []];
  const clear = button(t("command.clear"), () => sender.send(false),
    { class: "command", "aria-label": t("command.clearOf", { point: point.label }) });
  return [lamp(), clear];
}

/** @type {Look} */
function figureLook(point, { sender }) {
  if (point.options && sender) return [optionField(sender)];
  if (point.type === "string") return [figure(point, valueText), ...sender ? setForm(sender) : []];
  if (point.kind === "setting") return [sender ? numberField(sender) : figure(point, valueText)];
  const { precision } = point;
  /** @param {Value} value */
  const withPrecision = (value) => typeof value === "number" ? value.toFixed(precision) : valueText(value);
  const usual = point.kind === "value" || (point.derived && point.derived.hours) ? measurementText : valueText;
  const plots = point.kind === "value" && !point.write_only ? [plot()] : [];
  return [figure(point, precision === undefined ? usual : withPrecision), ...plots, ...sender ? setForm(sender) : []];
}

/** @type {Look} */
function actionLook(_point, { sender }) {
  return sender ? actionForm(sender) : [];
}

/** @type {Look} */
function coverLook(_point, { sender }) {
  return [coverState(), ...sender ? [coverButtons(sender)] : []];
}

/**
 * Whether a relay's control is in charge.
 * @param {Point} point
 * @param {Commander | null} commander
 * @returns {Part<Value>}
 */
function automaticSwitch(point, commander) {
  const sender = commander && new Sender(point, commander);
  const { element, show } = sender ? onOffSwitch(sender) : lamp();
  return {
    element: el("div", { class: "companion", "data-point": point.name },
      el("div", {}, t("rule.automatic"), sender ? sender.note : ""), element),
    show,
  };
}

/**
 * @param {Point} point
 * @returns {[string, string] | null} The name and the label of the point that is shown in the same tile.
 */
export function companionOf({ name, label, control, cover }) {
  if (control) return [`${name}_auto`, t("rule.automaticOf", { point: label })];
  return cover && !cover.pulse ? [`${name}_position`, t("cover.positionOf", { point: label })] : null;
}

/**
 * @param {Point} point
 * @param {Traits & { companion?: Point }} traits
 * @param {Commander | null} commander Null for a user who may only look.
 * @param {(name: string) => Named} pointNamed For the sources of a derived point or a rule.
 */
export function pointTile(point, traits, commander, pointNamed) {
  const sender = commander && point.writable ? new Sender(point, commander) : null;
  const look = point.cover ? coverLook : point.kind === "action" ? actionLook
    : point.type === "bool" ? bitLook : figureLook;
  const pieces = look(point, { ...traits, sender });
  const locked = commander && point.kind === "do" && !point.writable;
  const unread = point.write_only && point.kind !== "action";
  const about = joined(point.name, Boolean(locked) && t("module.locked"), Boolean(unread) && t("module.writeOnly"));
  const name = el("div", "name", el("span", {}, point.label), el("code", {}, about),
    point.derived ? el("small", "formula", formulaText(point.derived, pointNamed)) : "");
  const companion = traits.companion &&
    (point.cover ? coverPosition(traits.companion, sender) : automaticSwitch(traits.companion, commander));
  const rules = ruleTexts(point, pointNamed).map((text) => el("li", {}, text));
  const guards = point.guards && guardList(point.guards);
  return {
    element: el("li", { class: "point", "data-point": point.name }, name,
      ...pieces.map((piece) => piece instanceof HTMLElement ? piece : piece.element), sender ? sender.note : "",
      companion ? companion.element : "", rules.length > 0 ? el("ul", "rule-lines", ...rules) : "",
      guards ? guards.element : ""),
    companion,
    /**
     * @param {Value} value
     * @param {boolean} fresh An old value stays on show, but is not plotted.
     * @param {number} [offInMs] Until the gateway switches the relay off.
     */
    show(value, fresh, offInMs) {
      if (guards) guards.show(offInMs);
      for (const piece of pieces) {
        if (piece instanceof HTMLElement) continue;
        piece.show(fresh || !piece.recall ? value : null);
      }
    },
    /** @param {Step[]} earlier */
    recall(earlier) {
      for (const piece of pieces) {
        if (!(piece instanceof HTMLElement) && piece.recall) piece.recall(earlier);
      }
    },
  };
}
