// The part of a module's form that labels, scales, inverts and locks its points.
import { el, section } from "./dom.js";
import { checkField, folded, numberField, textField, valueAt } from "./fields.js";
import { labelText, t } from "./texts.js";

const KIND_ORDER = ["do", "di", "counter", "total", "value", "action", "setting"];

/**
 * @param {import("./entry-form.js").EntryForm} form
 * @param {PointDetail} point As it is in force, with the entry's options applied.
 */
function pointRow(form, point) {
  const { entry } = form;
  /** @param {string} key */
  const path = (key) => `points.${point.name}.${key}`;
  /** @param {string} key */
  const given = (key) => valueAt(entry, path(key)) !== undefined;
  /**
   * The profile's own value is known only while the entry does not replace it.
   * @param {string} key
   * @param {string | number} inForce
   */
  const usual = (key, inForce) => ({ placeholder: given(key) ? "" : String(inForce) });

  /** @type {Field[]} */
  const texts = [textField(entry, path("label"), t("points.label"), usual("label", labelText(point.label)))];
  if (point.type === "number") {
    texts.push(numberField(entry, path("scale"), t("points.scale"), { ...usual("scale", point.scale), signed: true }),
      numberField(entry, path("offset"), t("points.offset"), { ...usual("offset", point.offset), signed: true }),
      textField(entry, path("unit"), t("points.unit"), { ...usual("unit", point.unit), size: "narrow" }));
  }
  if (point.kind === "di" || (point.type === "number" && point.kind !== "setting")) {
    texts.push(textField(entry, path("device_class"), t("points.deviceClass"),
      { ...usual("device_class", point.device_class), size: "narrow" }));
  }
  const boxes = [
    point.type === "bool" && checkField(entry, path("invert"), t("points.invert"), point.invert),
    (point.writable || given("writable")) &&
      checkField(entry, path("writable"), t("points.lock"), point.writable, true),
    checkField(entry, path("enabled"), t("points.publish"), point.enabled),
  ];
  if (point.kind === "do" && (point.writable || given("writable"))) {
    boxes.push(checkField(entry, path("off_at_stop"), t("guard.offAtStop"), false));
  }
  /** @param {Field | false} field */
  const cell = (field) => field ? form.add(field).element : el("span");
  return el("li", { class: "point-options", role: "group", "aria-label": point.name }, el("code", {}, point.name),
    el("div", "form-row", ...texts.map(cell)), el("div", "boxes", ...boxes.map(cell)));
}

/**
 * @param {import("./entry-form.js").EntryForm} form
 * @param {PointDetail[]} points
 */
export function pointOptions(form, points) {
  if (points.length === 0) return section(t("points.title"), el("p", "muted", t("points.unknown")));
  const sorted = [...points].sort((a, b) => KIND_ORDER.indexOf(a.kind) - KIND_ORDER.indexOf(b.kind));
  /** @param {boolean} everyday */
  const list = (everyday) => el("ul", "card rows", ...sorted
    .filter((point) => (point.enabled && point.kind !== "setting") === everyday).map((point) => pointRow(form, point)));
  const [first, others] = [list(true), list(false)];
  return section(t("points.title"), el("p", "hint", t("points.hint")), el("div", "stack",
    first.firstChild ? first : "", others.firstChild ? folded(t("points.others"), others) : ""));
}
