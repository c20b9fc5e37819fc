// The fields of a form. Each stands for one key of a configuration entry, and shows the gateway's mistake beside it.
import { el, setText } from "./dom.js";
import { parseNumber } from "./format.js";
import { t } from "./texts.js";

/**
 * @typedef {{ hint?: string, placeholder?: string, needed?: boolean, size?: "narrow", part?: boolean }} FieldOptions
 * `part` gives the field's `isPart`.
 */

let fieldCount = 0;

/**
 * @param {Entry} entry
 * @param {string} path Such as "points.di1.scale".
 * @returns {any}
 */
export function valueAt(entry, path) {
  return path.split(".").reduce((inner, key) => Object.keys(inner || {}).includes(key) ? inner[key] : undefined, entry);
}

/**
 * @param {Entry} entry
 * @param {string} path
 * @param {unknown} value Undefined takes the key out, and with it any object that it leaves empty.
 */
export function setAt(entry, path, value) {
  const [key, ...rest] = path.split(".");
  let inner = value;
  if (rest.length > 0) {
    const object = { ...valueAt(entry, key) };
    setAt(object, rest.join("."), value);
    inner = Object.keys(object).length > 0 ? object : undefined;
  }
  if (inner === undefined) delete entry[key];
  else entry[key] = inner;
}

/**
 * @template {HTMLInputElement | HTMLSelectElement} Control
 * @param {string} path
 * @param {string} label
 * @param {Control} control
 * @param {() => unknown} read Undefined for the default. It may throw an Error that says what is wrong.
 * @param {FieldOptions} options
 * @returns {Field & { control: Control, hint: HTMLElement }}
 */
function field(path, label, control, read, options) {
  const id = `field-${++fieldCount}`;
  const hint = el("p", { class: "hint", id: `${id}-hint` }, options.hint || "");
  const note = el("p", { class: "note reason", id: `${id}-note`, "data-tone": "bad" });
  control.name = path;
  control.setAttribute("aria-describedby", `${note.id} ${hint.id}`);
  const caption = control.type === "checkbox" ? el("label", "check", control, label)
    : el("label", {}, el("span", {}, label), control);

  /** @param {string} text */
  function showMistake(text) {
    setText(note, text);
    control.setAttribute("aria-invalid", String(text !== ""));
  }

  control.addEventListener("input", () => showMistake(""));
  return {
    path,
    control,
    hint,
    showMistake,
    isPart: options.part,
    fill(value) {
      const text = value === undefined ? "" : String(value);
      if (control.value === text) return;
      control.value = text;
      showMistake("");
    },
    element: el("div", `form-field ${options.size || ""}`, caption, note, hint),
    read() {
      const value = read();
      if (value === undefined && options.needed) throw new Error(t("form.needed"));
      return value;
    },
  };
}

/**
 * One key that is made of the values of several fields.
 * @param {string} path
 * @param {string} label
 * @param {string} hint
 * @param {Field[]} parts
 * @param {(values: any[]) => unknown} compose It may throw an Error that says what is wrong.
 * @param {(value: any) => unknown[]} split
 * @returns {Field}
 */
export function groupField(path, label, hint, parts, compose, split) {
  const note = el("p", { class: "note reason", id: `field-${++fieldCount}-note`, "data-tone": "bad" });
  const element = el("div", { class: "form-field group", role: "group", "aria-label": label },
    el("span", { class: "caption", "aria-hidden": "true" }, label), fieldRow(...parts), note, el("p", "hint", hint));
  element.addEventListener("input", () => setText(note, ""));
  for (const { control } of parts) {
    control.setAttribute("aria-describedby", `${note.id} ${control.getAttribute("aria-describedby")}`);
  }
  return {
    path,
    element,
    control: parts[0].control,
    read: () => compose(parts.map(typedValue)),
    fill: (value) => split(value).forEach((each, at) => parts[at].fill(each)),
    showMistake: (text) => setText(note, text),
  };
}

/**
 * @param {Field} source
 * @returns {any} Undefined while what was typed cannot be read.
 */
export function typedValue(source) {
  try {
    return source.read();
  } catch (unfinished) {
    return undefined;
  }
}

/**
 * @param {unknown} value
 * @param {FieldOptions} options
 */
function textInput(value, options) {
  const input = el("input", { type: "text", autocomplete: "off", autocapitalize: "off", spellcheck: "false",
    placeholder: options.placeholder || "" });
  input.value = value === undefined ? "" : String(value);
  return input;
}

/**
 * Spaces around what is typed are dropped.
 * @param {Entry} entry
 * @param {string} path
 * @param {string} label
 * @param {FieldOptions} [options]
 */
export function textField(entry, path, label, options = {}) {
  const before = valueAt(entry, path);
  const input = textInput(before, options);
  return field(path, label, input, () => input.value === before ? before : input.value.trim() || undefined, options);
}

/**
 * @param {Entry} entry
 * @param {string} path
 * @param {string} label
 * @param {FieldOptions & { signed?: boolean, positive?: boolean }} [options] Only a `signed` one may have a sign or
 *   decimals.
 */
export function numberField(entry, path, label, options = {}) {
  const input = textInput(valueAt(entry, path), options);
  if (!options.signed) input.inputMode = "numeric";
  return field(path, label, input, () => {
    if (input.value.trim() === "") return undefined;
    const number = parseNumber(input.value);
    if (!Number.isFinite(number)) throw new Error(t("command.number"));
    if (options.positive && number <= 0) throw new Error(t("form.positive"));
    return number;
  }, { size: "narrow", ...options });
}

/**
 * @param {string} value
 * @param {string} [text]
 */
export function option(value, text = value) {
  return el("option", { value }, text);
}

/**
 * @param {Entry} entry
 * @param {string} path
 * @param {string} label
 * @param {HTMLElement[]} choices The value "" stands for the default.
 * @param {FieldOptions} [options]
 */
export function selectField(entry, path, label, choices, options = {}) {
  const select = el("select", {}, ...choices);
  const before = valueAt(entry, path);
  if (before !== undefined) {
    // An entry that was put through the API may spell it otherwise, which must survive the form.
    if (![...select.options].some((each) => each.value === before)) select.append(option(before));
    select.value = before;
  }
  return field(path, label, select, () => select.value || undefined, options);
}

/**
 * A few fixed values of any type. The entry's own stays as it is spelt until another is picked.
 * @param {Entry} entry
 * @param {string} path
 * @param {string} label
 * @param {[unknown, string][]} choices Values and their texts.
 * @param {FieldOptions & { usual?: unknown }} [options] The `usual` value is left out of the entry.
 */
export function choiceField(entry, path, label, choices, options = {}) {
  /** @param {unknown} value */
  const word = (value) => String(value).toLowerCase();
  const select = el("select", {}, ...choices.map(([value, text]) => option(word(value), text)));
  const before = valueAt(entry, path);
  const shown = before === undefined ? options.usual : before;
  if (shown !== undefined) select.value = word(shown);
  const atFirst = select.selectedIndex;
  const made = field(path, label, select, () => {
    if (before !== undefined && select.selectedIndex === atFirst) return before;
    const [value] = choices[select.selectedIndex];
    return value === options.usual ? undefined : value;
  }, options);
  made.element.classList.add("few");
  return made;
}

/**
 * Stands for a whole list, whose items have fields of their own. Its element shows only the list's own mistakes.
 * @param {string} path
 * @param {HTMLElement} adder The button that adds an item.
 * @param {() => unknown} read
 * @returns {Field}
 */
export function listField(path, adder, read) {
  const note = el("p", { class: "note reason", "data-tone": "bad" });
  return { path, element: note, control: adder, read, fill() {}, showMistake: (text) => setText(note, text) };
}

/**
 * For a field of an item whose name or place in a list can change.
 * @param {Field} moved
 * @param {string} path Under which the gateway tells its mistakes.
 */
export function moveField(moved, path) {
  moved.path = path;
  moved.control.setAttribute("name", path);
}

/** @param {Entry} entry */
export function givenOnly(entry) {
  return Object.fromEntries(Object.entries(entry).filter(([, value]) => value !== undefined));
}

/**
 * @param {Entry} entry
 * @param {string} path
 * @param {string} label
 * @param {boolean} usual What holds while the entry does not have the key.
 * @param {boolean} [opposite] The box is ticked for false.
 */
export function checkField(entry, path, label, usual, opposite = false) {
  const before = valueAt(entry, path);
  const box = el("input", { type: "checkbox" });
  box.checked = (before === undefined ? usual : before) !== opposite;
  return field(path, label, box, () => {
    const value = box.checked !== opposite;
    return before === undefined && value === usual ? undefined : value;
  }, {});
}

/**
 * The settings of a serial line.
 * @param {Entry} entry
 * @param {boolean} inherited They are the bus's unless they are given.
 */
export function lineFields(entry, inherited) {
  const usual = inherited ? [option("", t("form.default")), option("none", t("word.none"))]
    : [option("", t("word.none"))];
  if (!inherited && entry.parity === "none") delete entry.parity;
  return [
    numberField(entry, "baud", t("form.baud"), { placeholder: inherited ? t("form.default") : "9600" }),
    selectField(entry, "parity", t("form.parity"),
      [...usual, option("even", t("form.even")), option("odd", t("form.odd"))], { size: "narrow" }),
    numberField(entry, "stop_bits", t("form.stopBits"), { placeholder: inherited ? t("form.default") : "1" }),
  ];
}

/** @param {...{ element: HTMLElement }} fields */
export function fieldRow(...fields) {
  return el("div", "form-row", ...fields.map((each) => each.element));
}

/**
 * @param {string} title
 * @param {...(HTMLElement | string)} children
 */
export function folded(title, ...children) {
  return el("details", "folded", el("summary", {}, title), el("div", "stack", ...children));
}
