// What the forms for a module and for a bus share: reading the entry, saving it, its mistakes, and removing it.
import { Refused, apiPath } from "./api.js";
import { button, el, setText } from "./dom.js";
import { setAt, textField } from "./fields.js";
import { editLink, link } from "./format.js";
import { t } from "./texts.js";

const ENTRY_PERIOD_MS = 5000;

/**
 * @param {import("./api.js").Api} api
 * @param {EntryKind} kind
 * @param {string} name
 * @returns {Promise<StoredEntry>} Without a file for a module that a listener admitted by itself.
 */
export async function readEntry(api, kind, name) {
  try {
    return await api.read(`${apiPath(kind, name)}/entry`);
  } catch (error) {
    if (error instanceof Refused && error.status === 404) return { file: "", editable: true };
    throw error;
  }
}

/**
 * For the top of a page: the link to its form, or the file that it is written in.
 * @param {import("./api.js").Api} api
 * @param {EntryKind} kind
 * @param {string} name
 * @returns {Part<Gateway>}
 */
export function entrySource(api, kind, name) {
  const edit = el("a", { class: "button", id: "edit", href: editLink(kind, name), hidden: "" }, t("word.edit"));
  const file = el("p", "muted");
  const element = el("div", "source", edit, file);
  let due = 0;
  return {
    element,
    async show(gateway) {
      element.hidden = !gateway.can_configure;
      if (element.hidden || performance.now() < due) return;
      due = performance.now() + ENTRY_PERIOD_MS;
      const stored = await readEntry(api, kind, name).catch(() => null);
      if (!stored) return;
      edit.hidden = !stored.editable;
      setText(file, stored.editable ? "" : t("word.definedIn", { file: stored.file }));
    },
  };
}

/**
 * @param {string} title
 * @param {string} back The address to go back to.
 * @param {string} backText
 */
export function formPage(title, back, backText) {
  return el("div", "stack",
    el("div", "heading", el("a", { class: "back", href: back }, backText), el("h1", {}, title)));
}

/** @param {StoredEntry} stored */
export function handWrittenNotice({ file }) {
  return el("p", { class: "notice", "data-tone": "idle" }, t("form.handWritten", { file }));
}

/**
 * A field inside something hidden does not apply, and its key is taken out.
 * @param {Field} field
 */
const applies = (field) => !field.element.closest("form [hidden]");

/**
 * @param {Field[]} fields
 * @returns {Field | undefined}
 */
function firstOnPage(fields) {
  return [...fields].sort((a, b) =>
    a.control.compareDocumentPosition(b.control) & Node.DOCUMENT_POSITION_FOLLOWING ? -1 : 1)[0];
}

/**
 * Opens every fold that it lies in.
 * @param {HTMLElement} element
 */
function unfold(element) {
  for (let outer = element.parentElement; outer; outer = outer.parentElement) {
    if (outer instanceof HTMLDetailsElement) outer.open = true;
  }
}

export class EntryForm {
  /**
   * @param {import("./api.js").Api} api
   * @param {EntryKind} kind
   * @param {string | null} name Null for a new one.
   * @param {Entry} entry What the fields start from. Keys that have no field are saved as they are.
   * @param {string} [revision] Of the entry, if it has been saved before.
   */
  constructor(api, kind, name, entry, revision) {
    this.api = api;
    this.kind = kind;
    this.name = name;
    this.entry = entry;
    this.revision = revision;
    /** @type {Field[]} */
    this.fields = [];
    /** @type {Set<string>} Points whose options are to go. */
    this.dropped = new Set();
    this.busy = false;
    this.notices = el("div", { class: "notices", role: "alert" });
    this.status = el("span", { class: "muted", role: "status" });
  }

  /**
   * @template {Field} F
   * @param {F} field
   */
  add(field) {
    this.fields.push(field);
    return field;
  }

  /** @param {Field[]} fields */
  forget(fields) {
    this.fields = this.fields.filter((field) => !fields.includes(field));
  }

  /** @param {string} example */
  nameRow(example) {
    if (this.name !== null) return "";
    const options = { hint: t("form.nameHint"), placeholder: example, needed: true };
    return el("div", "form-row", this.add(textField(this.entry, "name", t("form.name"), options)).element);
  }

  /** @param {...(HTMLElement | string)} children */
  build(...children) {
    const back = this.name === null ? "#/" : link(this.kind, this.name);
    const form = el("form", "stack entry-form", ...children, el("div", "form-end", this.notices,
      el("div", "form-actions", el("button", "primary", t(this.name === null ? "form.add" : "word.save")),
        el("a", { class: "button", href: back }, t("word.cancel")), this.status,
        this.revision ? button(t("form.remove"), () => this.askToRemove(), { class: "danger" }) : "")));
    form.addEventListener("submit", (event) => {
      event.preventDefault();
      this.save();
    });
    return form;
  }

  /**
   * @param {string} text
   * @param {...HTMLElement} actions
   */
  tell(text, ...actions) {
    this.notices.append(el("div", { class: "notice offer", "data-tone": "bad" }, el("p", "reason", text), ...actions));
  }

  /** @param {Mistake[]} mistakes */
  showMistakes(mistakes) {
    const fields = this.fields.filter(applies);
    /** @type {Set<Field>} */
    const marked = new Set();
    for (const { field: path, message } of mistakes) {
      const [key, point, option] = path.split(".");
      /** @param {Field} each */
      const isWithin = (each) => each.path.startsWith(`${path}.`) || each.path.startsWith(`${path}[`);
      const field = fields.filter((each) => each.path === path).pop() ||
        (key === "points" && !option ? undefined : firstOnPage(fields.filter(isWithin)));
      if (field) {
        field.showMistake(message);
        marked.add(field);
      } else if (key === "points" && point) {
        const drop = button(t("points.drop", { point }), () => {
          this.dropped.add(point);
          drop.disabled = true;
        });
        this.tell(`${point}: ${message}`, drop);
      } else {
        this.tell(path ? `${path}: ${message}` : message);
      }
    }
    const first = firstOnPage([...marked]);
    for (const field of marked) unfold(field.element);
    if (!first) return;
    setText(this.status, t("form.notSaved"));
    first.control.focus();
    first.element.scrollIntoView({ block: "center" });
  }

  /** @param {ChangeResult} result */
  showRefusal({ error, message = "", mistakes }) {
    if (this.name === null && (error === "conflict" || error === "hand_written")) {
      this.showMistakes([{ field: "name", message: t("form.nameTaken") }]);
    } else if (error === "conflict") {
      this.tell(t("form.changedMeanwhile"),
        button(t("form.loadAgain"), () => window.dispatchEvent(new HashChangeEvent("hashchange"))));
    } else if (error === "in_use") {
      this.tell(`${t("form.inUse")} ${message}`);
    } else if (mistakes) {
      this.showMistakes(mistakes);
    } else {
      this.tell(error === "files_changed" ? t("form.filesChanged") : message);
    }
  }

  /**
   * @param {string} name
   * @param {Entry | null} entry Null removes it.
   */
  async send(name, entry) {
    this.busy = true;
    setText(this.status, t("form.saving"));
    const result = await this.api.changeEntry(this.kind, name, entry, this.revision);
    this.busy = false;
    setText(this.status, "");
    if (!result.ok) this.showRefusal(result);
    else if (this.status.isConnected) location.hash = entry ? link(this.kind, name) : "#/";
  }

  save() {
    if (this.busy) return;
    this.notices.replaceChildren();
    const entry = { ...this.entry };
    /** @type {Mistake[]} */
    const mistakes = [];
    for (const field of this.fields) {
      field.showMistake("");
      if (!applies(field) && !field.isPart) setAt(entry, field.path, undefined);
    }
    for (const field of this.fields.filter(applies)) {
      try {
        const value = field.read();
        if (!field.isPart) setAt(entry, field.path, value);
      } catch (error) {
        mistakes.push({ field: field.path, message: /** @type {Error} */ (error).message });
      }
    }
    for (const point of this.dropped) setAt(entry, `points.${point}`, undefined);
    if (mistakes.length > 0) this.showMistakes(mistakes);
    else this.send(this.name === null ? entry.name : this.name, entry);
  }

  askToRemove() {
    const name = this.name || "";
    const keep = button(t("word.cancel"), () => this.notices.replaceChildren());
    this.notices.replaceChildren();
    this.tell(t(this.kind === "modules" ? "form.removeModule" : "form.removeBus", { name }), keep,
      button(t("form.removeNow"), () => {
        this.notices.replaceChildren();
        if (!this.busy) this.send(name, null);
      }, { class: "danger primary" }));
    keep.focus();
  }
}

/**
 * Only the keys that the form shows, since a link can come from anywhere.
 * @param {Entry} entry
 * @param {string[]} keys
 */
export function onlyKeys(entry, keys) {
  return Object.fromEntries(Object.entries(entry).filter(([key]) => keys.includes(key)));
}
