// Picks the point that a rule rests on: first the module, and then one of its points, which are fetched only then.
import { apiPath } from "./api.js";
import { el } from "./dom.js";
import { option, selectField } from "./fields.js";
import { sourceField } from "./source-fields.js";
import { labelText, t } from "./texts.js";

/** @typedef {(point: RuleSource) => boolean} Fits */

/** @type {Fits} */
export const isOnOrOff = (point) => point.type === "bool";
/** @type {Fits} */
export const hasEdges = (point) => point.kind === "di" || point.alarm;

/** @param {PointDetail[]} points */
function usable(points) {
  return points.filter((point) => point.enabled && !point.write_only && !["setting", "action"].includes(point.kind))
    .map(({ name, label, kind, type, unit, derived = {} }) =>
      ({ name, label: labelText(label), kind, type, unit, alarm: "threshold" in derived || "missing" in derived }));
}

/** The points of all modules, for the form of one. The module "" is that one. */
export class RuleSources {
  /**
   * @param {import("./api.js").Api} api
   * @param {string} own
   * @param {PointDetail[]} points Its own, without the derived ones, which follow the form.
   * @param {ModuleSummary[]} fleet
   */
  constructor(api, own, points, fleet) {
    this.api = api;
    this.own = own;
    this.read = usable(points);
    /** @type {RuleSource[]} */
    this.derived = [];
    this.others = fleet.map((module) => module.name).filter((name) => name !== own)
      .sort(new Intl.Collator([], { numeric: true }).compare);
    /** @type {Map<string, Promise<RuleSource[]>>} */
    this.fetched = new Map();
    /** @type {((renamed: Map<string, string>) => void)[]} */
    this.listeners = [];
  }

  /**
   * @param {RuleSource[]} derived
   * @param {Map<string, string>} renamed From old names to new.
   */
  setDerived(derived, renamed) {
    this.derived = derived;
    for (const listener of this.listeners) listener(renamed);
  }

  /**
   * @param {string} module Another one.
   * @returns {Promise<RuleSource[]>} None if they are not known. They are then fetched again the next time.
   */
  async pointsOf(module) {
    const answer = this.fetched.get(module) || this.api.read(`${apiPath("modules", module)}/points`).then(usable);
    this.fetched.set(module, answer);
    const points = await answer.catch(() => []);
    if (points.length === 0) this.fetched.delete(module);
    return points;
  }
}

/**
 * A form may have dozens of these, and a fleet thousands of modules, so the list is filled when it is first used.
 * @param {RuleSources} sources
 * @param {string} saved
 */
function moduleField(sources, saved) {
  const own = option("", t("rule.thisModule"));
  const field = selectField({ module: saved || undefined }, "module", t("rule.module"), [own]);
  let isFilled = false;

  function fill() {
    if (isFilled) return;
    isFilled = true;
    const names = saved && !sources.others.includes(saved) ? [saved, ...sources.others] : sources.others;
    field.control.replaceChildren(own, ...names.map((name) => option(name)));
    field.control.value = saved;
  }

  for (const event of ["focus", "pointerdown"]) field.control.addEventListener(event, fill);
  return field;
}

/**
 * The field's value is "POINT" or "MODULE/POINT". Its `shown` has both lists.
 * @param {RuleSources} sources
 * @param {string | undefined} saved
 * @param {string} label
 * @param {Fits} fits
 * @param {{ optional?: boolean, picked?(point: RuleSource): void }} [options]
 * @returns {Field & { shown: HTMLElement }}
 */
export function ruleSourceField(sources, saved, label, fits, options = {}) {
  const { optional = false, picked = () => {} } = options;
  const [, named = "", savedPoint = ""] = (saved || "").match(/^(?:(.*)\/)?(.*)$/) || [];
  const savedModule = named === sources.own ? "" : named;
  const module = moduleField(sources, savedModule);
  const point = sourceField(label, savedPoint || undefined, optional);
  /** @type {RuleSource[]} */
  let offered = [];

  function tell() {
    const chosen = offered.find(({ name }) => name === point.control.value);
    if (chosen) picked(chosen);
  }

  /** @type {(points: RuleSource[], renamed: Map<string, string>, whileEmpty: string) => void} */
  function offer(points, renamed, whileEmpty) {
    offered = points.filter(fits);
    point.offer(offered.map(({ name, label: text }) => ({ name, label: text, everyday: true })), renamed, whileEmpty);
    tell();
  }

  /** @param {Map<string, string>} renamed */
  function offerOwn(renamed) {
    if (module.control.value === "") offer([...sources.read, ...sources.derived], renamed, t("derived.noneFits"));
  }

  async function load() {
    const name = module.control.value;
    if (name === "") return offerOwn(new Map());
    offer([], new Map(), t("rule.loading"));
    const points = await sources.pointsOf(name);
    if (module.control.value !== name) return undefined;
    return offer(points, new Map(), t(points.length > 0 ? "derived.noneFits" : "rule.pointsUnknown"));
  }

  module.control.addEventListener("change", () => {
    point.fill(undefined);
    point.showMistake("");
    load();
  });
  point.control.addEventListener("change", tell);
  sources.listeners.push(offerOwn);
  load();
  return {
    ...point,
    shown: el("div", { class: "form-row rule-source", role: "group", "aria-label": label }, module.element,
      point.element),
    read() {
      const [place, name] = [module.control.value, point.read()];
      if (name === undefined) return undefined;
      if (place === savedModule && name === savedPoint) return saved;
      return place ? `${place}/${name}` : name;
    },
  };
}
