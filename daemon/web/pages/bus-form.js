// The form that adds an RS485 bus, or changes one.
import { apiPath } from "./api.js";
import { el, setText } from "./dom.js";
import { EntryForm, formPage, handWrittenNotice, onlyKeys, readEntry } from "./entry-form.js";
import { checkField, fieldRow, folded, lineFields, numberField, option, selectField, textField } from "./fields.js";
import { joined, link } from "./format.js";
import { t } from "./texts.js";

const LINK_KEYS = ["name", "device", "baud", "parity", "stop_bits"];

/**
 * The list of adapters, which follows what is plugged in, and a field for any other path.
 * @param {EntryForm} form
 * @returns {Part<Adapter[]>}
 */
function adapterPicker(form) {
  const list = selectField({}, "device", t("form.adapter"), []);
  const path = textField(form.entry, "device", t("form.device"), { placeholder: "/dev/ttyUSB0", needed: true });
  // The path is added last, so it wins while it is on show.
  const element = fieldRow(form.add(list), form.add(path));
  const select = list.control;
  const follow = () => {
    path.element.hidden = select.value !== "";
  };
  select.addEventListener("change", follow);
  let shown = "";
  return {
    element,
    show(adapters) {
      if (shown === JSON.stringify(adapters)) return;
      shown = JSON.stringify(adapters);
      const wanted = select.value || path.control.value;
      const free = adapters.filter((adapter) => !adapter.bus || adapter.bus === form.name);
      select.replaceChildren(...adapters.map((adapter) => {
        const taken = !free.includes(adapter) && t("form.usedBy", { bus: adapter.bus || "" });
        const name = adapter.path !== adapter.device && adapter.path.replace(/.*\//, "");
        return Object.assign(option(adapter.path, joined(adapter.device, name, taken)), { disabled: Boolean(taken) });
      }), option("", t("form.otherPort")));
      // An adapter that was chosen and is gone stays as a path. Another one never takes its place.
      const chosen = wanted ? free.find((adapter) => adapter.path === wanted) : free[0];
      select.value = chosen ? chosen.path : "";
      path.control.value = chosen ? "" : wanted;
      setText(list.hint, free.length > 0 ? "" : t("form.noAdapter"));
      follow();
    },
  };
}

/**
 * @param {import("./api.js").Api} api
 * @param {string | null} name Null for a new bus.
 * @param {Entry} [start] What is filled in already for a new one.
 * @returns {View}
 */
export function busFormView(api, name, start = {}) {
  const title = name === null ? t("fleet.addBus") : t("form.editTitle", { name });
  const element = name === null ? formPage(title, "#/", t("word.back")) : formPage(title, link("buses", name), name);
  /** @type {Part<Adapter[]> | null} */
  let picker = null;

  /**
   * @param {Entry} entry
   * @param {string} [revision]
   */
  function build(entry, revision) {
    const form = new EntryForm(api, "buses", name, entry, revision);
    /** @param {...Field} fields */
    const row = (...fields) => fieldRow(...fields.map((field) => form.add(field)));
    const nameRow = form.nameRow("rs485");
    picker = adapterPicker(form);
    return form.build(el("div", "card form-card", nameRow, picker.element, row(...lineFields(entry, false)),
      folded(t("form.more"),
        row(numberField(entry, "timeout_ms", t("form.timeout"), { placeholder: "500" }),
          numberField(entry, "gap_ms", t("form.gap"), { placeholder: "0" })),
        row(checkField(entry, "echo", t("form.echo"), false),
          checkField(entry, "kernel_rs485", t("form.kernel"), false)))));
  }

  return {
    title,
    element,
    path: "api/adapters",
    period: 1000,
    async prepare() {
      if (name === null) return element.append(build(onlyKeys(start, LINK_KEYS)));
      const [stored] = await Promise.all([readEntry(api, "buses", name), api.read(apiPath("buses", name))]);
      return element.append(stored.entry ? build({ ...stored.entry }, stored.revision) : handWrittenNotice(stored));
    },
    show: (adapters) => picker && picker.show(adapters),
  };
}
