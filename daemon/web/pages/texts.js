// Picks the texts for the browser's language. In them "{name}" is filled in, and "|" parts singular from plural.
import enForms from "./texts-en-forms.js";
import enRules from "./texts-en-rules.js";
import enViews from "./texts-en-views.js";
import zhForms from "./texts-zh-forms.js";
import zhRules from "./texts-zh-rules.js";
import zhViews from "./texts-zh-views.js";

const en = { ...enViews, ...enForms, ...enRules };
const zh = { ...zhViews, ...zhForms, ...zhRules };

/** @typedef {keyof typeof en} TextKey */

const chinese = /^zh/i.test(navigator.languages.find((tag) => /^(en|zh)\b/i.test(tag)) || "");
const table = chinese ? zh : en;
export const LANGUAGE = chinese ? "zh-Hans" : "en";

/** From a built-in label in English, such as that of a relay, to the one in the table. */
const LABELS = new Map(Object.entries(en).filter(([key]) => key.startsWith("label."))
  .map(([key, english]) => [english, table[/** @type {TextKey} */ (key)]]));

/**
 * @param {TextKey} key
 * @param {Record<string, string | number>} [values] `n` is a count, which picks the singular or the plural.
 */
export function t(key, values = {}) {
  const forms = table[key].split("|");
  return forms[values.n === 1 ? 0 : forms.length - 1].replace(/\{(\w+)\}/g,
    (whole, name) => name === "n" ? values.n.toLocaleString() : String(values[name]));
}

/**
 * For a word from the gateway, which may be newer than the tables.
 * @param {"outcome" | "poll"} group
 * @param {string} word
 * @param {Record<string, string | number>} [values]
 */
export function wordText(group, word, values = {}) {
  const key = `${group}.${word}`;
  return key in table ? t(/** @type {TextKey} */ (key), values) : [...Object.values(values), word].join(" ");
}

/** @param {string} label One that the user gave stays as it is. */
export function labelText(label) {
  const [number] = label.match(/\d+/) || [""];
  const known = LABELS.get(label.replace(/\d+/, "{n}"));
  return known ? known.replace("{n}", number) : label;
}
