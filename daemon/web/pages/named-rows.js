// What the rows for a derived point and for a cover share: the name of a new one, and a removal that can be undone.
import { button, el, setText } from "./dom.js";
import { textField } from "./fields.js";
import { t } from "./texts.js";

/**
 * @param {string} stem
 * @param {(name: string) => boolean} isTaken
 */
export function freeName(stem, isTaken) {
  let number = 1;
  while (isTaken(stem + number)) number += 1;
  return stem + number;
}

/**
 * @param {string} suggested
 * @param {(name: string) => boolean} isTaken
 */
export function pointNameField(suggested, isTaken) {
  const field = textField({ name: suggested }, "name", t("form.name"), { part: true, needed: true });
  const typed = field.read;
  field.read = () => {
    const name = String(typed());
    if (!/^\w+$/.test(name)) throw new Error(t("derived.badName"));
    if (isTaken(name)) throw new Error(t("form.nameTaken"));
    return name;
  };
  return field;
}

/**
 * @param {{ title: string, savedName: string, goneText: string }} texts A new one has no saved name.
 * @param {HTMLElement} body It is hidden while the row is removed.
 * @param {() => void} changed
 */
export function removableRow({ title, savedName, goneText }, body, changed) {
  const gone = el("p", { class: "muted gone", hidden: "" }, goneText);
  const remove = button(t("form.removeNow"), () => {
    gone.hidden = body.hidden;
    body.hidden = !body.hidden;
    setText(remove, t(body.hidden ? "command.undo" : "form.removeNow"));
    changed();
  }, { class: "quiet" });
  const element = el("li", { class: "point-options named", role: "group" },
    el("div", "name", el("span", {}, title), savedName && el("code", {}, savedName)), body, gone, remove);
  element.addEventListener("input", changed);
  return element;
}
