// A relay's rules and guards, in a module's form.
import { button, el, setText } from "./dom.js";
import { checkField, choiceField, fieldRow, folded, moveField, numberField, textField, valueAt } from "./fields.js";
import { isOnOrOff, ruleSourceField } from "./rule-sources.js";
import { actionText } from "./rules.js";
import { t } from "./texts.js";
import { triggerList } from "./trigger-form.js";

/** @typedef {import("./rule-sources.js").Fits} Fits */

const KEYS = ["as", "triggers", "control", "max_on_s", "failsafe", "interlock", "gateway_pulse"];

/**
 * A fold that is open if the entry has any of its fields' keys.
 * @param {Entry} entry
 * @param {string} title
 * @param {Field[]} fields
 * @param {...HTMLElement} children
 */
function foldedUnlessGiven(entry, title, fields, ...children) {
  const fold = folded(title, ...children);
  fold.open = fields.some((field) => valueAt(entry, field.path) !== undefined);
  return fold;
}

/**
 * The two limits of a control that follows a number.
 * @param {import("./entry-form.js").EntryForm} form
 * @param {string} path Of the control.
 */
function limitFields(form, path) {
  const saved = valueAt(form.entry, path) || {};
  /** @type {(key: string, label: string) => Field} */
  const limit = (key, label) =>
    form.add(numberField(form.entry, `${path}.${key}`, label, { signed: true, needed: true }));
  const fills = [limit("on_below", t("rule.onBelow")), limit("off_above", t("rule.offAbove"))];
  const drains = [limit("on_above", t("rule.onAbove")), limit("off_below", t("rule.offBelow"))];
  const job = choiceField({ job: "on_above" in saved ? "drain" : "fill" }, "job", t("rule.job"),
    [["fill", t("rule.fill")], ["drain", t("rule.drain")]]);
  moveField(job, `${path}.job`);

  function follow() {
    for (const field of fills) field.element.hidden = job.control.value !== "fill";
    for (const field of drains) field.element.hidden = job.control.value !== "drain";
  }

  job.control.addEventListener("change", follow);
  follow();
  const unit = el("p", "hint");
  const element = el("div", {}, fieldRow(job, ...fills, ...drains), unit);
  element.hidden = !("on_above" in saved || "on_below" in saved);
  return {
    element,
    /** @param {RuleSource} source */
    show(source) {
      element.hidden = source.type !== "number";
      setText(unit, source.unit ? t("rule.limitsIn", { unit: source.unit }) : t("rule.limitsHint"));
    },
  };
}

/**
 * @param {import("./entry-form.js").EntryForm} form
 * @param {import("./rule-sources.js").RuleSources} sources
 * @param {string} path Of the control.
 */
function controlFields(form, sources, path) {
  const { entry } = form;
  /** @type {(key: string, label: string, fits: Fits, options: object) => ReturnType<typeof ruleSourceField>} */
  const source = (key, label, fits, options) => {
    const field = ruleSourceField(sources, valueAt(entry, `${path}.${key}`), label, fits, options);
    field.isPart = false;
    moveField(field, `${path}.${key}`);
    return field;
  };
  /** @type {(key: string, label: string) => Field} */
  const seconds = (key, label) =>
    form.add(numberField(entry, `${path}.${key}`, label, { signed: true, placeholder: "0" }));

  const limits = limitFields(form, path);
  const by = form.add(source("by", t("rule.by"), (point) => point.type !== "string", { picked: limits.show }));
  const unless = form.add(source("unless", t("rule.unless"), isOnOrOff, { optional: true }));
  const times = [seconds("min_on_s", t("rule.minOn")), seconds("min_off_s", t("rule.minOff"))];
  const unknown = form.add(choiceField(entry, `${path}.unknown`, t("rule.unknown"),
    [[false, actionText("off")], ["keep", t("rule.keep")], [true, actionText("on")]], { usual: false }));
  return el("div", "options", by.shown, limits.element,
    foldedUnlessGiven(entry, t("rule.controlMore"), [unless, ...times, unknown],
      el("div", {}, unless.shown, el("p", "hint", t("rule.unlessHint"))), fieldRow(...times, unknown)));
}

/**
 * @param {import("./entry-form.js").EntryForm} form
 * @param {string} path Of the relay.
 */
function rareGuardFields(form, path) {
  const { entry } = form;
  const failsafe = choiceField(entry, `${path}.failsafe.value`, t("guard.failsafe"),
    [["none", t("rule.keep")], [false, actionText("off")], [true, actionText("on")]], { usual: "none" });
  const after = numberField(entry, `${path}.failsafe.after_s`, t("guard.after"), { placeholder: "60" });
  const group = textField(entry, `${path}.interlock`, t("guard.group"));
  const pause = numberField(entry, `${path}.interlock_ms`, t("guard.pause"), { placeholder: "0" });
  const pulse = checkField(entry, `${path}.gateway_pulse`, t("guard.gatewayPulse"), false);
  const fields = [failsafe, after, group, pause, pulse].map((field) => form.add(field));
  const element = foldedUnlessGiven(entry, t("guard.more"), fields, fieldRow(failsafe, after),
    el("div", {}, fieldRow(group, pause), el("p", "hint", t("guard.groupHint"))), pulse.element);

  function follow() {
    after.element.hidden = failsafe.control.value === "none";
    pause.element.hidden = group.control.value.trim() === "";
  }

  for (const event of ["input", "change"]) element.addEventListener(event, follow);
  follow();
  return element;
}

/**
 * It is true by default while the relay has a control, so the box follows that until the entry or the user decides.
 * @param {Entry} entry
 * @param {string} path
 * @param {() => boolean} hasControl
 */
function offAtStopField(entry, path, hasControl) {
  const field = checkField(entry, path, t("guard.offAtStop"), hasControl());
  const isGiven = valueAt(entry, path) !== undefined;
  let isDecided = isGiven;
  field.control.addEventListener("change", () => {
    isDecided = true;
  });
  return {
    ...field,
    read: () => !isGiven && field.control.checked === hasControl() ? undefined : field.control.checked,
    follow() {
      if (!isDecided) field.control.checked = hasControl();
    },
  };
}

/**
 * @param {import("./entry-form.js").EntryForm} form
 * @param {import("./rule-sources.js").RuleSources} sources
 * @param {string} relay
 * @returns {{ element: HTMLElement, offAtStop: Field }} The second is yet to be added to the form.
 */
export function relayRules(form, sources, relay) {
  const { entry } = form;
  const path = `points.${relay}`;
  const saved = valueAt(entry, path) || {};
  const triggers = triggerList(form, sources, saved.triggers, ["toggle", "on", "off", "pulse"], follow);
  triggers.moveTo(`${path}.triggers`);
  const control = el("div", { class: "rule", role: "group", "aria-label": t("rule.control") },
    controlFields(form, sources, `${path}.control`), button("×", () => setControl(false),
      { "aria-label": t("rule.removeControl"), title: t("rule.removeControl") }));
  control.hidden = !saved.control;
  const addControl = button(`+ ${t("rule.control")}`, () => setControl(true), { "data-add": "control" });
  const hint = el("p", "hint");
  const offAtStop = offAtStopField(entry, `${path}.off_at_stop`, () => !control.hidden);

  /** A relay has triggers or a control, never both. */
  function follow() {
    triggers.adder.hidden = !control.hidden;
    addControl.hidden = !control.hidden || !triggers.isEmpty();
    setText(hint, t(!control.hidden ? "rule.controlHint" : triggers.isEmpty() ? "rule.hint" : "rule.triggerHint"));
    offAtStop.follow();
  }

  /** @param {boolean} hasIt */
  function setControl(hasIt) {
    control.hidden = !hasIt;
    follow();
    (hasIt ? /** @type {HTMLElement} */ (control.querySelector("select")) : addControl).focus();
  }

  follow();
  const shownAs = choiceField(entry, `${path}.as`, t("rule.as"), [["switch", t("rule.asSwitch")],
    ["light", t("rule.asLight")], ["fan", t("rule.asFan")], ["valve", t("rule.asValve")],
    ["button", t("rule.asButton")]], { usual: "switch" });
  const maxOn = numberField(entry, `${path}.max_on_s`, t("guard.longestOn"), { signed: true });
  const element = folded(t("rule.title"), triggers.element, control,
    el("div", "rule-adders", el("div", "adders", triggers.adder, addControl), hint),
    fieldRow(form.add(maxOn), form.add(shownAs)), rareGuardFields(form, path));
  element.open = KEYS.some((key) => key in saved);
  return { element, offAtStop };
}
