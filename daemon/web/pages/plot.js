import { el, setText } from "./dom.js";
import { measurementText } from "./format.js";
import { t } from "./texts.js";

const LONGEST_MS = 5 * 60 * 1000;
const SHORTEST_MS = 30 * 1000;
/** Longer without a reading is a gap in the line. */
const GAP_MS = 2500;
const WIDTH = 300;
const HEIGHT = 48;
const MARGIN = 3;

/** @param {string} tag */
const svgElement = (tag) => document.createElementNS("http://www.w3.org/2000/svg", tag);

/**
 * @param {Trend} trend Just fetched.
 * @param {string} point
 * @returns {Step[]}
 */
export function stepsOf({ points, samples }, point) {
  const now = Date.now();
  return samples.flatMap((sample, at) => {
    const value = sample.values[points.indexOf(point)];
    const to = now - (at + 1 < samples.length ? samples[at + 1].age_ms : 0);
    return typeof value === "number" ? [{ from: now - sample.age_ms, to, value }] : [];
  });
}

/**
 * The values of the last minutes.
 * @returns {Part<Value>}
 */
export function plot() {
  /** @type {Step[]} */
  let steps = [];
  const line = svgElement("path");
  const picture = svgElement("svg");
  picture.setAttribute("viewBox", `0 0 ${WIDTH} ${HEIGHT}`);
  picture.setAttribute("preserveAspectRatio", "none");
  picture.setAttribute("aria-hidden", "true");
  picture.append(line);
  const [period, range] = [el("span"), el("span")];

  /** @param {number} now */
  function draw(now) {
    const values = steps.map((step) => step.value);
    const [least, most] = [Math.min(...values), Math.max(...values)];
    const span = Math.min(LONGEST_MS, Math.max(SHORTEST_MS, steps.length ? now - steps[0].from : 0));
    /** @param {number} time */
    const x = (time) => Math.max(0, WIDTH * (1 - (now - time) / span)).toFixed(1);
    /** @param {number} value */
    const y = (value) => (MARGIN + (HEIGHT - 2 * MARGIN) * (most > least ? (most - value) / (most - least) : 0.5));
    line.setAttribute("d", steps.map((step, at) => {
      const joins = at > 0 && step.from - steps[at - 1].to < GAP_MS;
      return `${joins ? "L" : "M"}${x(step.from)} ${y(step.value).toFixed(1)}H${x(step.to)}`;
    }).join(""));
    setText(period, span < 90000 ? t("plot.seconds", { n: Math.round(span / 10000) * 10 })
      : t("plot.minutes", { n: Math.round(span / 60000) }));
    setText(range, most > least ? t("plot.range", { least: measurementText(least), most: measurementText(most) }) : "");
  }

  return {
    element: el("div", "plot live", picture, el("div", "spread", period, range)),
    show(value) {
      const now = Date.now();
      steps = steps.filter((step) => step.to > now - LONGEST_MS && step.to <= now);
      const last = steps[steps.length - 1];
      if (last && last.value === value && now - last.to < GAP_MS) last.to = now;
      else if (typeof value === "number") steps.push({ from: now, to: now, value });
      draw(now);
    },
    recall(earlier) {
      const end = steps.length ? steps[0].from : Date.now();
      const before = earlier.filter((step) => step.from < end);
      steps.unshift(...before.map((step) => ({ ...step, to: Math.min(step.to, end) })));
    },
  };
}
