/** @type {Record<ModuleSummary["availability"], [string, Tone]>} */
export const AVAILABILITY = {
  online: ["Online", "good"],
  offline: ["Offline", "bad"],
  connecting: ["Connecting", "idle"],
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
  if (typeof value === "boolean") return value ? "On" : "Off";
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
 * @param {number} count
 * @param {string} noun
 */
export function countText(count, noun) {
  return `${count.toLocaleString()} ${noun}${count === 1 ? "" : "s"}`;
}

/** @param {...(string | number | false | undefined)} parts */
export function joined(...parts) {
  return parts.filter((part) => part !== undefined && part !== false && part !== "").join(" · ");
}

/** @param {{ serial_number?: number }} module */
export function serialText({ serial_number: serial }) {
  return serial === undefined ? "" : `No. ${serial}`;
}

/** @param {ModuleSummary} module */
export function addressText(module) {
  return module.bus || module.unit_id !== 1 ? `${module.address}, unit ${module.unit_id}` : module.address;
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
 * @param {"modules" | "buses"} kind
 * @param {string} name
 */
export function link(kind, name) {
  return `#/${kind}/${encodeURIComponent(name)}`;
}
