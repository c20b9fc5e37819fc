// The kinds of derived point: what each is called, what it gives, and which points it can be worked out from.
import { durationText, withUnit } from "./format.js";
import { t } from "./texts.js";

/** @typedef {Pick<Point, "kind" | "type">} Sort */

/** @type {(source: Sort) => boolean} */
const isNumber = (source) => source.type === "number";
/** @type {(source: Sort) => boolean} */
const isOnOrOff = (source) => source.type === "bool";

/** @type {Record<FormulaType, Sort & { title: string, hint: string, takes(source: Sort): boolean }>} */
export const FORMULAS = {
  rate: { title: t("derived.rate"), hint: t("derived.rateHint"), kind: "value", type: "number",
    takes: (source) => source.kind === "counter" || source.kind === "total" },
  threshold: { title: t("derived.threshold"), hint: t("derived.thresholdHint"), kind: "value", type: "bool",
    takes: isNumber },
  missing: { title: t("derived.missing"), hint: t("derived.missingHint"), kind: "value", type: "bool",
    takes: () => true },
  hours: { title: t("derived.hours"), hint: t("derived.hoursHint"), kind: "counter", type: "number",
    takes: isOnOrOff },
  starts: { title: t("derived.starts"), hint: t("derived.startsHint"), kind: "counter", type: "number",
    takes: isOnOrOff },
  sum: { title: t("derived.sum"), hint: t("derived.sumHint"), kind: "value", type: "number", takes: isNumber },
};

export const FORMULA_TYPES = /** @type {FormulaType[]} */ (Object.keys(FORMULAS));

/** @param {Formula} formula */
export const formulaType = (formula) => FORMULA_TYPES.find((type) => type in formula) || "rate";

/**
 * @param {Formula} formula
 * @param {(name: string) => Named} pointNamed
 */
export function formulaText(formula, pointNamed) {
  const type = formulaType(formula);
  if (type === "sum") {
    return (formula.sum || []).map((term) => term.startsWith("-") ? `− ${pointNamed(term.slice(1)).label}`
      : `+ ${pointNamed(term).label}`).join(" ").replace(/^\+ /, "");
  }
  const { above, below, for_s: delay } = formula;
  const { label, unit } = pointNamed(formula[type] || "");
  /** @type {Record<typeof type, import("./texts.js").TextKey>} */
  const keys = { rate: "derived.rateOf", missing: "derived.missingOf", hours: "derived.hoursOf",
    starts: "derived.startsOf", threshold: above === undefined ? "derived.belowOf" : "derived.aboveOf" };
  const text = t(keys[type], { point: label, limit: withUnit(String(above === undefined ? below : above), unit) });
  return delay ? t("derived.lasting", { cause: text, time: durationText(delay) }) : text;
}
