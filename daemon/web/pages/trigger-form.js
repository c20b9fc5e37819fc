// The triggers of a relay or a cover, in a module's form.
import { button, el } from "./dom.js";
import { choiceField, givenOnly, listField, moveField, numberField, typedValue } from "./fields.js";
import { hasEdges, ruleSourceField } from "./rule-sources.js";
import { WHEN_TEXTS, actionText } from "./rules.js";
import { t } from "./texts.js";

/**
 * @param {import("./rule-sources.js").RuleSources} sources
 * @param {Entry} saved
 * @param {string[]} actions
 */
function triggerFields(sources, saved, actions) {
  const input = ruleSourceField(sources, saved.input, t("rule.input"), hasEdges);
  const when = choiceField(saved, "when", t("rule.when"), Object.entries(WHEN_TEXTS), { part: true });
  const action = choiceField(saved, "do", t("rule.do"), actions.map((word) => [word, actionText(word)]),
    { part: true });
  const lasts = numberField(saved, "for_s", t("rule.offAfter"), { part: true, signed: true });
  const follow = () => lasts.element.toggleAttribute("hidden", action.control.value !== "on");
  action.control.addEventListener("change", follow);
  follow();
  return {
    /** @type {[string, Field][]} */
    keyed: [["input", input], ["when", when], ["do", action], ["for_s", lasts]],
    element: el("div", "form-row", input.shown, when.element, action.element, lasts.element),
    read: () => givenOnly({ ...saved, input: typedValue(input), when: typedValue(when), do: typedValue(action),
      for_s: lasts.element.hidden ? undefined : typedValue(lasts) }),
  };
}

/**
 * @param {import("./entry-form.js").EntryForm} form
 * @param {import("./rule-sources.js").RuleSources} sources
 * @param {Entry[] | undefined} saved
 * @param {string[]} actions The words for `do`, the commonest first.
 * @param {() => void} [changed] A trigger has come or gone.
 */
export function triggerList(form, sources, saved, actions, changed = () => {}) {
  /** @type {(ReturnType<typeof triggerFields> & { line: HTMLElement })[]} */
  let triggers = [];
  const adder = button(`+ ${t("rule.trigger")}`, () => {
    const line = add({});
    renumber();
    changed();
    /** @type {HTMLElement} */ (line.querySelector("select")).focus();
  }, { "data-add": "trigger" });
  const field = form.add(listField("triggers", adder, () => {
    if (triggers.length > 0) return triggers.map((trigger) => trigger.read());
    return saved && saved.length === 0 ? saved : undefined;
  }));
  const element = el("div", "triggers", field.element);

  function renumber() {
    triggers.forEach(({ keyed, line }, at) => {
      line.setAttribute("aria-label", t("rule.triggerNumber", { number: at + 1 }));
      for (const [key, part] of keyed) moveField(part, `${field.path}[${at}].${key}`);
    });
  }

  /** @param {Entry} entry */
  function add(entry) {
    const trigger = triggerFields(sources, entry, actions);
    const parts = trigger.keyed.map(([, part]) => form.add(part));
    const remove = button("×", () => {
      triggers = triggers.filter((other) => other.line !== line);
      form.forget(parts);
      line.remove();
      field.showMistake("");
      renumber();
      changed();
      adder.focus();
    }, { "aria-label": t("rule.removeTrigger"), title: t("rule.removeTrigger") });
    const line = el("div", { class: "rule", role: "group" }, trigger.element, remove);
    field.element.before(line);
    triggers.push({ ...trigger, line });
    return line;
  }

  (saved || []).forEach(add);
  return {
    element,
    adder,
    field,
    isEmpty: () => triggers.length === 0,
    /** @param {string} path Of the list. */
    moveTo(path) {
      field.path = path;
      renumber();
    },
  };
}
