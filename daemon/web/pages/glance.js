// A module's standing alarms, inputs and relays, small enough for its row in the fleet.
import { pathSegment } from "./api.js";
import { el, liveList, setText } from "./dom.js";
import { measurementText, valueText, withUnit } from "./format.js";
import { labelText, t } from "./texts.js";

/** What proxies take as an address, with room to spare. */
const LONGEST_PATH = 4000;

/** @type {(first: GlancePoint) => Part<GlancePoint>} */
function bitChip({ name, kind }) {
  const element = el("span", { class: `bit ${kind}`, role: "img", "data-point": name },
    (name.match(/\d+$/) || [""])[0]);
  return {
    element,
    show({ label, value }) {
      element.dataset.on = String(value);
      element.title = `${labelText(label)}: ${valueText(value)}`;
      element.setAttribute("aria-label", element.title);
    },
  };
}

/** @returns {Part<GlancePoint>} */
function valueChip() {
  const element = el("span", "reading");
  return {
    element,
    show({ label, value, unit }) {
      setText(element, withUnit(measurementText(value), unit));
      element.title = labelText(label);
    },
  };
}

/** @returns {Part<GlancePoint>} */
function alarmChip() {
  const element = el("span", { class: "badge", "data-tone": "bad" });
  return { element, show: ({ label }) => setText(element, label) };
}

/** @returns {Part<GlancePoint[] | null>} Null: what it shows is no longer live. */
export function glance() {
  /** @param {GlancePoint} point */
  const nameOf = (point) => point.name;
  const inputs = liveList(el("span", { class: "bit-row", "data-title": t("fleet.in") }), nameOf, bitChip);
  const relays = liveList(el("span", { class: "bit-row", "data-title": t("fleet.out") }), nameOf, bitChip);
  const values = liveList(el("span", "readings-line"), nameOf, valueChip);
  const alarms = liveList(el("span", "alarm-line"), nameOf, alarmChip);
  const element = el("span", "glance live", alarms.element, inputs.element, relays.element, values.element);
  return {
    element,
    show(points) {
      element.classList.toggle("old", points === null);
      if (points === null) return;
      inputs.show(points.filter((point) => point.kind === "di"));
      relays.show(points.filter((point) => point.kind === "do"));
      alarms.show(points.filter((point) => point.alarm));
      values.show(points.filter((point) => !point.alarm && point.kind !== "di" && point.kind !== "do"));
    },
  };
}

/**
 * Reads only the rows on and near the screen, so that the cost does not grow with the fleet.
 * @param {import("./api.js").Api} api
 * @param {Map<string, ReturnType<typeof glance>>} glances By the module's name.
 */
export async function refreshGlances(api, glances) {
  /** @type {string[]} */
  const paths = [];
  for (const [name, { element }] of glances) {
    const { top } = element.getBoundingClientRect();
    if (top < -innerHeight || top > 2 * innerHeight) continue;
    if (paths.length === 0 || paths[paths.length - 1].length > LONGEST_PATH) paths.push("api/glance");
    paths[paths.length - 1] += `/${pathSegment(name)}`;
  }
  /** @type {Glance[][]} */
  const answers = await Promise.all(paths.map((path) => api.read(path).catch(() => [])));
  const online = new Map(answers.flat().filter((module) => module.availability === "online")
    .map((module) => [module.name, module.points]));
  for (const [name, part] of glances) part.show(online.get(name) || null);
}
