// A relay's guards, the time that it has left, and their events.
import { el, setText } from "./dom.js";
import { durationText } from "./format.js";
import { t } from "./texts.js";

/** @param {Guards} guards */
function guardTexts(guards) {
  const { max_on_s: limit, failsafe, interlock: group, interlock_ms: ms } = guards;
  const texts = [];
  if (limit) texts.push(t("guard.maxOn", { time: durationText(limit) }));
  if (failsafe) {
    texts.push(t(failsafe.value ? "guard.failsafeOn" : "guard.failsafeOff", { time: durationText(failsafe.after_s) }));
  }
  if (group) texts.push(ms ? t("guard.interlockPause", { group, ms }) : t("guard.interlock", { group }));
  if (guards.gateway_pulse) texts.push(t("guard.gatewayPulse"));
  if (guards.off_at_stop) texts.push(t("guard.offAtStop"));
  return texts;
}

/**
 * @param {Guards} guards
 * @returns {Part<number | undefined>} It is shown the milliseconds until the relay is switched off, if it will be.
 */
export function guardList(guards) {
  const left = el("li", "time-left");
  return {
    element: el("ul", "guards", ...guardTexts(guards).map((text) => el("li", {}, text)), left),
    show(ms) {
      if (ms === undefined) setText(left, "");
      else if (ms === 0) setText(left, t("guard.offDue"), "warn");
      else setText(left, t("guard.offIn", { time: durationText(Math.ceil(ms / 1000)) }), "good");
    },
  };
}

/**
 * @param {ModuleEvent} event
 * @returns {import("./texts.js").TextKey}
 */
export function guardEventKey({ guard, value }) {
  if (guard === "failsafe") return value ? "guard.failsafeOnActed" : "guard.failsafeOffActed";
  if (guard === "interlock") return "guard.interlockActed";
  if (guard === "off_at_stop") return "guard.offAtStopActed";
  return guard === "max_on" ? "guard.maxOnActed" : "guard.pulseActed";
}
