// Common sensors: what to ask about each, and which options of a point follow from the answers.
import { t } from "./texts.js";

/** A current loop spans 4 to 20 mA, and has failed below 3.6 and above 21 mA. */
const LOOP = { low: 4, high: 20, failsBelow: 3.6, failsAbove: 21 };

/** For the units that name one quantity. The form suggests them. */
export const CLASS_OF_UNIT = new Map(Object.entries({
  "m": "distance", "cm": "distance", "mm": "distance", "bar": "pressure", "mbar": "pressure", "kPa": "pressure",
  "psi": "pressure", "°C": "temperature", "°F": "temperature", "L": "volume_storage", "m³": "volume_storage",
  "L/min": "volume_flow_rate", "m³/h": "volume_flow_rate", "A": "current", "%": undefined,
}));

/**
 * Without the noise in its last digits.
 * @param {number} number
 */
export const tidy = (number) => Number(number.toPrecision(12));

/** @param {number} step The smallest that should show. */
const decimalsFor = (step) => Math.min(15, Math.max(0, Math.ceil(tidy(-Math.log10(step)))));

/**
 * An analog input gives volts or milliamps where its profile has no unit, as its jumpers say.
 * @param {PointDetail} point
 * @param {string[]} units
 */
function isInputIn({ name, kind, writable, profile }, units) {
  return kind === "value" && !writable && (profile.unit ? units.includes(profile.unit) : /^ai\d+$/.test(name));
}

/** @param {PointDetail} point */
const perVolt = (point) => point.profile.unit === "mV" ? 1000 : 1;

/**
 * @param {string} low What the sensor puts out at one end.
 * @param {string} high
 * @returns {Question[]}
 */
function spanQuestions(low, high) {
  return [{ name: "low", label: t("sensor.valueAt", { signal: low }), type: "number", usual: 0 },
    { name: "high", label: t("sensor.valueAt", { signal: high }), type: "number" },
    { name: "unit", label: t("points.unit"), type: "unit" }];
}

/**
 * @param {Pair} from What the point reads at the two ends.
 * @param {Answers} answers
 * @returns {NumberOptions}
 */
function spanOptions(from, { low, high, unit }) {
  return { range: { from: [tidy(from[0]), tidy(from[1])], to: [low, high] }, unit,
    device_class: CLASS_OF_UNIT.get(unit), precision: decimalsFor(Math.abs(high - low) / 1000) };
}

/**
 * @param {NumberOptions} options
 * @param {(from: Pair) => Answers | false} explain
 */
function spanAnswers({ range, unit, scale, offset, factor }, explain) {
  if (!range || [scale, offset, factor].some((number) => number !== undefined)) return false;
  const own = explain(range.from);
  return own && { ...own, low: range.to[0], high: range.to[1], unit };
}

/** @type {OptionKey[]} */
const SPAN_KEYS = ["range", "valid", "unit", "device_class", "precision", "scale", "offset", "factor"];

/**
 * @param {number} perMilliamp What the point reads for 1 mA.
 * @param {Answers} answers
 * @returns {NumberOptions}
 */
function loopOptions(perMilliamp, answers) {
  const [first, second] = [LOOP.failsBelow, LOOP.failsAbove].map((milliamps) =>
    tidy(answers.low + (answers.high - answers.low) * (milliamps - LOOP.low) / (LOOP.high - LOOP.low)));
  return { ...spanOptions([LOOP.low * perMilliamp, LOOP.high * perMilliamp], answers),
    valid: [Math.min(first, second), Math.max(first, second)] };
}

/** @type {Sensor} */
const loopOverResistor = {
  name: "loop",
  label: t("sensor.loop"),
  hint: t("sensor.loopHint"),
  keys: SPAN_KEYS,
  fits: (point) => isInputIn(point, ["V", "mV"]),
  questions: [{ name: "ohms", label: t("sensor.ohms"), type: "positive" }, ...spanQuestions("4 mA", "20 mA")],
  options: (answers, point) => loopOptions(answers.ohms * perVolt(point) / 1000, answers),
  answers: (options, point) => spanAnswers(options, ([low, high]) =>
    Boolean(options.valid) && low > 0 && tidy(high / low) === LOOP.high / LOOP.low &&
    { ohms: tidy(1000 * low / perVolt(point) / LOOP.low) }),
  milliamps: (reading, { ohms }, point) => 1000 * reading / perVolt(point) / ohms,
};

/** @type {Sensor} */
const loopInMilliamps = {
  name: "milliamps",
  label: t("sensor.milliamps"),
  hint: t("sensor.milliampsHint"),
  keys: SPAN_KEYS,
  fits: (point) => isInputIn(point, ["mA"]),
  questions: spanQuestions("4 mA", "20 mA"),
  options: (answers) => loopOptions(1, answers),
  answers: (options) => spanAnswers(options, ([low, high]) =>
    Boolean(options.valid) && low === LOOP.low && high === LOOP.high && {}),
};

/** @type {Sensor} */
const fiveVolts = {
  name: "volts5",
  label: "0–5 V",
  keys: SPAN_KEYS,
  fits: (point) => isInputIn(point, ["V", "mV"]),
  questions: spanQuestions("0 V", "5 V"),
  options: (answers, point) => spanOptions([0, 5 * perVolt(point)], answers),
  answers: (options, point) => spanAnswers(options, ([low, high]) => low === 0 && high === 5 * perVolt(point) && {}),
};

/** @type {Sensor} */
const tenVolts = {
  name: "volts10",
  label: "0–10 V",
  hint: t("sensor.dividerHint"),
  keys: SPAN_KEYS,
  fits: fiveVolts.fits,
  questions: [{ name: "divider", label: t("sensor.divider"), type: "positive", usual: 1 },
    ...spanQuestions("0 V", "10 V")],
  options: (answers, point) => spanOptions([0, 10 * perVolt(point) / answers.divider], answers),
  answers: (options, point) => spanAnswers(options, ([low, high]) =>
    low === 0 && high === 10 * perVolt(point) && { divider: 1 }),
};

/**
 * @param {string} name
 * @param {string} label Also that of its one question.
 * @param {{ unit: string, device_class: string }} quantity
 * @param {boolean} countsPulses The answer is pulses for each unit. Otherwise it is units for each pulse.
 * @returns {Sensor}
 */
function pulseMeter(name, label, quantity, countsPulses) {
  return {
    name,
    label,
    keys: ["scale", "unit", "device_class", "precision", "range", "factor"],
    fits: (point) => point.kind === "counter",
    questions: [{ name: "number", label, type: "positive" }],
    options({ number }) {
      const scale = countsPulses ? 1 / number : number;
      const least = decimalsFor(scale);
      // A quarter of a litre needs two decimals, though one would show each pulse.
      const exact = [least, least + 1, least + 2].find((decimals) => Number.isInteger(tidy(scale * 10 ** decimals)));
      return { ...quantity, scale, precision: Math.min(15, exact === undefined ? least : exact) };
    },
    answers: ({ scale, unit, range, factor }) => scale !== undefined && scale > 0 && unit === quantity.unit && !range &&
      factor === undefined && (countsPulses ? scale <= 1 || unit !== "L" : true) &&
      { number: tidy(countsPulses ? 1 / scale : scale) },
  };
}

/** @type {Sensor} */
const transformer = {
  name: "transformer",
  label: t("sensor.transformer"),
  hint: t("sensor.ratioHint"),
  keys: ["factor"],
  fits: ({ kind, writable, profile }) => (kind === "value" || kind === "total") && !writable &&
    /^[kM]?(A|V|W|VA|var)h?$/.test(profile.unit),
  questions: [{ name: "ratio", label: t("sensor.ratio"), type: "positive" }],
  options: ({ ratio }) => ({ factor: ratio }),
  answers: ({ factor, range }) => factor !== undefined && factor > 0 && !range && { ratio: factor },
};

const WATER = { unit: "L", device_class: "water" };
/** Where several could have given a point's options, the first is taken. */
const SENSORS = [loopInMilliamps, loopOverResistor, fiveVolts, tenVolts,
  pulseMeter("perLitre", t("sensor.perLitre"), WATER, true), pulseMeter("litres", t("sensor.litres"), WATER, false),
  pulseMeter("perKwh", t("sensor.perKwh"), { unit: "kWh", device_class: "energy" }, true), transformer];

/**
 * None for a point whose profile has described its sensor already.
 * @param {PointDetail} point
 */
export function sensorsFor(point) {
  const { range, factor } = point.profile;
  return range || factor !== 1 || point.write_only ? [] : SENSORS.filter((sensor) => sensor.fits(point));
}
