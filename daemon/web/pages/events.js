// How a module's events read.
import { el } from "./dom.js";
import { exactTimeText, joined, withUnit } from "./format.js";
import { guardEventKey } from "./guards.js";
import { ruleEventText } from "./rules.js";
import { t } from "./texts.js";

/** @type {Record<string, import("./texts.js").TextKey>} */
const GESTURES = { short: "event.shortPress", long: "event.longPress", double: "event.doublePress" };

/**
 * @param {ModuleEvent} event
 * @param {Named} point
 * @returns {import("./texts.js").TextKey}
 */
function eventKey(event, { alarm }) {
  switch (event.type) {
    case "counter_reset": return "event.reset";
    case "counter_wrap": return "event.wrap";
    case "total_jump": return "event.jump";
    case "guard": return guardEventKey(event);
    case "button": return GESTURES[event.gesture || "short"];
    default:
      if (alarm) return event.value ? "event.alarm" : "event.alarmEnded";
      return event.value ? "event.on" : "event.off";
  }
}

/**
 * @param {ModuleEvent} event
 * @param {(name: string) => Named} pointNamed
 */
export function eventRow(event, pointNamed) {
  const point = pointNamed(event.point);
  const { rises = 0, falls = 0 } = event;
  const [from, to] = [event.from, event.to].map((total) => withUnit(String(total), point.unit));
  const what = event.type === "rule" ? ruleEventText(event, pointNamed)
    : t(eventKey(event, point), { point: point.label, from, to });
  const more = joined(rises + falls > 1 && t("event.edges", { rises, falls }),
    event.late && t(point.alarm ? "event.lateAlarm" : "event.late"), event.uncertain && t("event.uncertain"));
  return el("li", {}, el("div", "spread", el("span", {}, what), el("time", "muted", exactTimeText(event.ts))),
    more && el("p", "muted", more));
}
