// The fields that pick points of one module, such as those that a derived point is worked out from.
import { button, el } from "./dom.js";
import { option, selectField, typedValue } from "./fields.js";
import { joined } from "./format.js";
import { t } from "./texts.js";

/** @typedef {{ name: string, label: string, everyday: boolean }} Source */

/**
 * @typedef {object} Sources
 * @property {HTMLElement} element
 * @property {() => [string, Field][]} fields Each with the rest of its path.
 * @property {() => string | string[]} read
 * @property {(sources: Source[], renamed: Map<string, string>) => void} offer `renamed` leads from old names to new.
 */

/**
 * A source that is no longer offered stays picked, so that the gateway can say what is wrong with it.
 * @param {string} label
 * @param {string} [saved]
 * @param {boolean} [optional]
 */
export function sourceField(label, saved, optional = false) {
  const field = selectField({ saved }, "saved", label, [option("")], { part: true, needed: !optional });
  let shown = "";
  return Object.assign(field, {
    /** @type {(sources: Source[], renamed: Map<string, string>, whileEmpty?: string) => void} */
    offer(sources, renamed, whileEmpty = t("derived.noneFits")) {
      const picked = renamed.get(field.control.value) || field.control.value;
      if (shown === (shown = JSON.stringify([sources, whileEmpty]))) return;
      const [usual, others] = [true, false].map((everyday) => sources.filter((each) => each.everyday === everyday)
        .map(({ name, label: text }) => option(name, joined(text !== name && text, name))));
      const isOffered = picked === "" || sources.some((source) => source.name === picked);
      const nothing = sources.length > 0 ? t(optional ? "word.none" : "derived.pick") : whileEmpty;
      field.control.replaceChildren(option("", nothing), ...isOffered ? [] : [option(picked)], ...usual,
        ...others.length > 0 ? [el("optgroup", { label: t("points.others") }, ...others)] : []);
      field.control.value = picked;
    },
  });
}

/**
 * @param {import("./entry-form.js").EntryForm} form
 * @param {string} [saved]
 * @returns {Sources}
 */
export function oneSource(form, saved) {
  const field = form.add(sourceField(t("derived.source"), saved));
  return { element: field.element, fields: () => [["", field]], read: () => field.control.value, offer: field.offer };
}

/**
 * The terms of a sum.
 * @param {import("./entry-form.js").EntryForm} form
 * @param {string[]} saved
 * @param {() => void} changed A term has come or gone.
 * @returns {Sources}
 */
export function sumSources(form, saved, changed) {
  /** @type {{ sign: Field, source: ReturnType<typeof sourceField>, remove: HTMLButtonElement }[]} */
  let terms = [];
  const add = button(t("derived.addTerm"), () => {
    const { source } = addTerm("");
    changed();
    source.control.focus();
  });
  const element = el("div", "terms", add);

  /** @param {string} text */
  function addTerm(text) {
    const sign = selectField({ sign: text.startsWith("-") ? "-" : undefined }, "sign", t("derived.sign"),
      [option("", "+"), option("-", "−")], { part: true, size: "narrow" });
    const source = form.add(sourceField(t("derived.source"), text.replace(/^-/, "") || undefined));
    const remove = button("×", () => {
      terms = terms.filter((term) => term.source !== source);
      form.forget([source]);
      line.remove();
      changed();
      add.focus();
    }, { "aria-label": t("derived.removeTerm"), title: t("derived.removeTerm") });
    const line = el("div", "term", sign.element, source.element, remove);
    add.before(line);
    terms.push({ sign, source, remove });
    return { source };
  }

  saved.forEach(addTerm);
  return {
    element,
    fields: () => terms.map(({ source }, at) => [`[${at}]`, source]),
    read: () => terms.map(({ sign, source }) => (typedValue(sign) || "") + source.control.value),
    offer(sources, renamed) {
      for (const { source, remove } of terms) {
        source.offer(sources, renamed);
        remove.disabled = terms.length === 1;
      }
    },
  };
}
