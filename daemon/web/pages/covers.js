// A cover on its module's page.
import { numberInput } from "./controls.js";
import { button, el, setText } from "./dom.js";
import { valueText } from "./format.js";
import { actionText } from "./rules.js";
import { t } from "./texts.js";

/** @type {Record<string, string>} */
const STATES = { open: t("cover.isOpen"), opening: t("cover.isOpening"), closed: t("cover.isClosed"),
  closing: t("cover.isClosing"), stopped: t("cover.isStopped") };

/** @param {Value} value A cover's state, or an order for it. */
export function coverText(value) {
  if (typeof value !== "string") return value === null ? t("alarm.unknown") : valueText(value);
  return STATES[value] || actionText(value);
}

/** @returns {Part<Value>} */
export function coverState() {
  const element = el("p", "cover-state live");
  return {
    element,
    show: (value) => setText(element, coverText(value),
      value === null ? "warn" : value === "opening" || value === "closing" ? "good" : "idle"),
  };
}

/** @param {import("./controls.js").Sender} sender */
export function coverButtons(sender) {
  const { label, cover } = sender.point;
  const isGate = Boolean(cover && cover.pulse);
  const buttons = (isGate ? ["OPEN", "CLOSE", "TOGGLE"] : ["OPEN", "STOP", "CLOSE"]).map((order) =>
    button(order === "TOGGLE" ? t("cover.press") : actionText(order), () => sender.send(order, order === "STOP"),
      { class: "command", "data-order": order }));
  return el("div", { class: "orders", role: "group", "aria-label": label }, ...buttons);
}

/**
 * @param {Point} position
 * @param {import("./controls.js").Sender | null} sender That of its cover, which takes a position too.
 * @returns {Part<Value>}
 */
export function coverPosition(position, sender) {
  const shown = el("span", "live");
  const element = el("div", { class: "companion", "data-point": position.name }, shown);
  if (sender) {
    const input = numberInput(t("command.newValue", { point: position.label }), 0);
    const go = () => {
      const percent = sender.number(input.value, { min: 0, max: 100 });
      if (percent !== null) sender.send(percent);
    };
    // Not a form: the key that puts a phone's keyboard away must not start a motor.
    element.append(el("div", "inline", el("span", "field", input, el("span", "unit", "%")),
      button(t("cover.go"), go, { class: "command", "aria-label": t("cover.goOf", { point: sender.point.label }) })));
  }
  return {
    element,
    show: (value) => setText(shown, value === null ? t("cover.positionUnknown")
      : t("cover.percentOpen", { percent: String(value) })),
  };
}
