// What scanning and the register explorer share: the choice of where to look, and reading a form into a query.
import { button, el } from "./dom.js";
import { fieldRow, option, selectField, textField } from "./fields.js";
import { joined } from "./format.js";
import { t } from "./texts.js";

/** @param {Entry} query What the explorer's fields start from. */
export function explorerLink(query) {
  return `#/explore/${encodeURIComponent(JSON.stringify(query))}`;
}

/** @param {Entry} [query] */
export function scanLink(query) {
  return `#/scan/${query ? encodeURIComponent(JSON.stringify(query)) : ""}`;
}

/**
 * Buttons of which each shows its own rows, and hides the others'.
 * @param {[string, HTMLElement[]][]} ways
 * @param {number} first
 */
export function wayChooser(ways, first) {
  const buttons = ways.map(([label], at) => button(label, () => choose(at)));

  /** @param {number} chosen */
  function choose(chosen) {
    for (const row of ways.flatMap(([, rows]) => rows)) row.hidden = !ways[chosen][1].includes(row);
    buttons.forEach((each, at) => each.setAttribute("aria-pressed", String(at === chosen)));
  }

  choose(first);
  return el("div", { class: "choice", role: "group", "aria-label": t("form.connection") }, ...buttons);
}

export class QueryForm {
  constructor() {
    /** @type {Field[]} */
    this.fields = [];
  }

  /** @param {...Field} fields */
  row(...fields) {
    this.fields.push(...fields);
    return fieldRow(...fields);
  }

  /**
   * The buses, the adapters that have none, and a field for any other port.
   * @param {Entry} start
   * @param {Bus[]} buses
   * @param {Adapter[] | null} adapters Null for a user who may only use buses.
   */
  serialRow(start, buses, adapters) {
    // No bus's name has a slash.
    const choices = [...buses.map((bus) => option(bus.name, joined(bus.name, bus.device, bus.line))),
      ...(adapters || []).filter((adapter) => !adapter.bus).map((adapter) => option(adapter.path, adapter.device))];
    if (adapters) choices.push(option("", t("form.otherPort")));
    const owner = buses.find((bus) => bus.device === start.device);
    const first = start.bus || (owner ? owner.name : start.device);
    const list = selectField({ bus: first }, "bus", t("explore.port"), choices);
    const path = textField({}, "device", t("form.device"), { placeholder: "/dev/ttyUSB0", needed: true });
    const follow = () => {
      path.element.hidden = list.control.value !== "";
    };
    list.control.addEventListener("change", follow);
    follow();
    return this.row(list, path);
  }

  /** @returns {Entry | null} Null if a field now shows a mistake. */
  query() {
    /** @type {Entry} */
    const query = {};
    let sound = true;
    for (const field of this.fields.filter((each) => !each.element.closest("[hidden]"))) {
      field.showMistake("");
      try {
        const value = field.read();
        const key = field.path === "bus" && String(value).includes("/") ? "device" : field.path;
        if (value !== undefined) query[key] = value;
      } catch (error) {
        field.showMistake(/** @type {Error} */ (error).message);
        if (sound) field.control.focus();
        sound = false;
      }
    }
    return sound ? query : null;
  }
}

/** @param {Entry} start */
export function framingField(start) {
  return selectField(start, "framing", t("form.framing"), [option("", t("form.default")),
    ...["rtu", "ascii"].map((word) => option(word, word.toUpperCase()))], { size: "narrow" });
}
