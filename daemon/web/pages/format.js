import { t } from "./texts.js";

/** @type {Record<ModuleSummary["availability"], [string, Tone]>} */
export const AVAILABILITY = {
  online: [t("word.online"), "good"],
  offline: [t("word.offline"), "bad"],
  connecting: [t("word.connecting"), "idle"],
};

const TIME = new Intl.DateTimeFormat([], { hour: "2-digit", minute: "2-digit", second: "2-digit", hourCycle: "h23" });
const DAY = new Intl.DateTimeFormat([], { month: "short", day: "numeric" });

/**
 * In the browser's time zone, with the day unless it is today.
 * @param {string | number} when
 */
export function timeText(when) {
  const date = new Date(when);
  const day = date.toDateString() === new Date().toDateString() ? "" : `${DAY.format(date)} `;
  return day + TIME.format(date);
}

/** @param {string} when */
export function exactTimeText(when) {
  return `${timeText(when)}.${String(new Date(when).getMilliseconds()).padStart(3, "0")}`;
}

/** @param {Value} value */
export function valueText(value) {
  if (typeof value === "boolean") return value ? t("word.on") : t("word.off");
  return value === null ? "–" : String(value);
}

/**
 * Drops the last digits of a measurement, which are noise and would make it flicker.
 * @param {Value} value
 */
export function measurementText(value) {
  if (typeof value !== "number") return valueText(value);
  return String(Number(Math.abs(value) < 0.1 ? value.toPrecision(3) : value.toFixed(3)));
}

/**
 * @param {string} number
 * @param {string} unit
 */
export function withUnit(number, unit) {
  return `${number} ${unit}`.trim();
}

/** @param {number} seconds */
export function durationText(seconds) {
  const [hours, minutes, rest] = [Math.floor(seconds / 3600), Math.floor(seconds / 60) % 60, seconds % 60];
  return [hours && t("guard.hours", { n: hours }), minutes && t("plot.minutes", { n: minutes }),
    rest && t("plot.seconds", { n: rest })].filter(Boolean).join(" ");
}

/** @param {...(string | number | false | undefined)} parts */
export function joined(...parts) {
  return parts.filter((part) => part !== undefined && part !== false && part !== "").join(" · ");
}

/** @param {{ serial_number?: number }} module */
export function serialText({ serial_number: serial }) {
  return serial === undefined ? "" : t("word.serial", { number: serial });
}

/** @param {ModuleSummary} module */
export function addressText(module) {
  const caller = module.address.match(/^dials in(?: from (.*))?$/);
  let address = module.bus ? t("word.onBus", { bus: module.bus }) : module.address;
  if (caller) address = caller[1] ? t("word.dialsInFrom", { host: caller[1] }) : t("word.dialsIn");
  return module.bus || module.unit_id !== 1 ? t("word.unit", { address, unit: module.unit_id }) : address;
}

/**
 * A comma is a decimal sign only where the browser's language has it so: elsewhere 1,500 would become 1.5.
 * @param {string} text
 * @returns {number} NaN unless all of the text is a number.
 */
export function parseNumber(text) {
  const plain = (0.5).toLocaleString().includes(",") ? text.replace(",", ".") : text;
  return /^\s*[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?\s*$/i.test(plain) ? Number(plain) : NaN;
}

/**
 * @param {EntryKind} kind
 * @param {string} name
 */
export function link(kind, name) {
  return `#/${kind}/${encodeURIComponent(name)}`;
}

/**
 * @param {EntryKind} kind
 * @param {string} name
 */
export function editLink(kind, name) {
  return `#/edit-${kind}/${encodeURIComponent(name)}`;
}

/**
 * The address of the form for a new module or bus.
 * @param {EntryKind} kind
 * @param {Entry} [entry] What to fill in, with the keys of the configuration: name, address, model, line settings.
 */
export function addLink(kind, entry) {
  return `#/add-${kind}/${entry ? encodeURIComponent(JSON.stringify(entry)) : ""}`;
}
