// What sends commands. None of it ever shows a value that it asked for: only what `show` is given, which was read.
import { button, el, setText } from "./dom.js";
import { joined, parseNumber, valueText } from "./format.js";
import { t, wordText } from "./texts.js";

const BRIEF_NOTE_MS = 4000;
const PULSE = { max: 65535, usual: 500 };

/**
 * A point that cannot be read is only sent, and never confirmed.
 * @param {Result} result
 */
export function outcomeText({ ok, error = "", sent }) {
  if (!ok) return t("command.failed", { error: wordText("outcome", error) });
  return t(sent ? "command.sent" : "command.confirmed");
}

/** Sends one point's commands, one at a time, and tells how the last one went. */
export class Sender {
  /**
   * @param {Point} point
   * @param {Commander} commander
   */
  constructor(point, commander) {
    this.point = point;
    this.commander = commander;
    this.note = el("p", { class: "note", role: "status" });
    this.busy = false;
    this.count = 0;
    this.timer = 0;
  }

  /**
   * @param {string} text
   * @param {Tone} tone
   */
  tell(text, tone) {
    clearTimeout(this.timer);
    setText(this.note, text, tone);
    if (tone === "good" || tone === "warn") this.timer = setTimeout(() => setText(this.note, ""), BRIEF_NOTE_MS);
  }

  /**
   * @param {unknown} value
   * @param {boolean} [overtakes] It is sent even while another waits for its result, as a cover's STOP must be.
   * @returns {Promise<boolean>} The module took it.
   */
  async send(value, overtakes = false) {
    if (this.busy && !overtakes) return false;
    const obstacle = this.commander.obstacle();
    if (obstacle) {
      this.tell(obstacle, "warn");
      return false;
    }
    this.busy = true;
    this.tell(t("command.waiting"), "idle");
    const own = ++this.count;
    const result = await this.commander.send(this.point.name, value);
    if (own !== this.count) return result.ok;
    this.busy = false;
    this.tell(joined(outcomeText(result), result.message), result.ok ? "good" : "bad");
    return result.ok;
  }

  /**
   * @param {string} text
   * @param {{ min?: number, max?: number }} range
   * @returns {number | null} Null, once the user is told why, unless the text is a number in the range.
   */
  number(text, { min = -Infinity, max = Infinity }) {
    const value = parseNumber(text);
    if (value >= min && value <= max && Number.isFinite(value)) return value;
    this.tell(max < 1e15 ? t("command.range", { min, max }) : t(min === 0 ? "command.notNegative" : "command.number"),
      "bad");
    return null;
  }
}

/**
 * @param {string} label
 * @param {number} [min]
 */
export function numberInput(label, min = -1) {
  // A phone's decimal keypad has no minus sign.
  const input = el("input", { type: "text", inputmode: min < 0 ? "text" : "decimal", autocomplete: "off",
    "aria-label": label });
  input.addEventListener("focus", () => input.value === "0" && input.select());
  return input;
}

/**
 * @param {() => void} submit
 * @param {...(Node | string)} children
 */
function inlineForm(submit, ...children) {
  const form = el("form", "inline", ...children);
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    submit();
  });
  return form;
}

/**
 * Two buttons and no toggle, so that a tap means the same even if the relay changed an instant before.
 * @param {Sender} sender
 * @returns {Part<Value>}
 */
export function onOffSwitch(sender) {
  const sides = [false, true].map((on) =>
    button(valueText(on), () => sender.send(on), { class: `command ${on ? "on" : "off"}` }));
  return {
    element: el("div", { class: "choice live", role: "group", "aria-label": sender.point.label }, ...sides),
    show: (value) => sides.forEach((side, at) => side.setAttribute("aria-pressed", String(value === (at === 1)))),
  };
}

/** @param {Sender} sender */
export function pulseForm(sender) {
  const { label, pulse_step_ms: step = 1, pulse_max_ms: max = PULSE.max } = sender.point;
  const input = numberInput(t("command.pulseLength", { point: label }), step);
  input.value = String(Math.min(Math.ceil(PULSE.usual / step) * step, max));
  const pulse = () => {
    const length = sender.number(input.value, { min: step, max });
    if (length !== null) sender.send({ pulse_ms: length });
  };
  // Not a form: the key that puts a phone's keyboard away must not fire a relay.
  return el("div", "inline", el("span", "field", input, el("span", "unit", "ms")),
    button(t("command.pulse"), pulse, { class: "command", "aria-label": t("command.pulseOf", { point: label }) }));
}

/**
 * Follows the module's value, except while the user is in it or has changed it.
 * @param {Sender} sender
 * @returns {Part<Value>}
 */
export function numberField(sender) {
  const { label, unit, min } = sender.point;
  let read = "";
  let edited = false;
  const input = numberInput(label, min);
  const save = el("button", { class: "command primary", "aria-label": t("command.saveOf", { point: label }) },
    t("word.save"));
  const undo = button(t("command.undo"), reset, { "aria-label": t("command.undoOf", { point: label }) });

  /** @param {boolean} changed */
  function setEdited(changed) {
    edited = changed;
    save.hidden = undo.hidden = !changed;
  }

  function reset() {
    if (form.contains(document.activeElement)) input.focus();
    input.value = read;
    setEdited(false);
  }

  const form = inlineForm(async () => {
    const typed = input.value;
    const value = edited ? sender.number(typed, sender.point) : null;
    if (value !== null && await sender.send(value) && input.value === typed) reset();
  }, el("span", "field live", input, el("span", "unit", unit)), save, undo);
  input.addEventListener("input", () => setEdited(input.value !== read));
  form.addEventListener("keydown", (event) => event.key === "Escape" && reset());
  setEdited(false);
  return {
    element: form,
    show(value) {
      read = value === null ? "" : String(value);
      if (!edited && document.activeElement !== input) input.value = read;
    },
  };
}

/**
 * Shows the option that was read, except while the user has picked another. Picking alone sends nothing.
 * @param {Sender} sender
 * @returns {Part<Value>}
 */
export function optionField(sender) {
  const { label, options = [] } = sender.point;
  let read = "";
  // It stands for no reading, or for a code that has no name.
  const unlisted = el("option", { value: "", disabled: "", hidden: "" });
  const select = el("select", { class: "live", "aria-label": label }, unlisted,
    ...options.map((name) => el("option", { value: name }, name)));
  const save = el("button", { class: "command primary", "aria-label": t("command.saveOf", { point: label }) },
    t("word.save"));
  const undo = button(t("command.undo"), reset, { "aria-label": t("command.undoOf", { point: label }) });

  function reset() {
    if (form.contains(document.activeElement)) select.focus();
    select.value = read;
    save.hidden = undo.hidden = true;
  }

  const form = inlineForm(async () => {
    const picked = select.value;
    if (!save.hidden && await sender.send(picked) && select.value === picked) reset();
  }, select, save, undo);
  select.addEventListener("change", () => {
    save.hidden = undo.hidden = select.value === read;
  });
  reset();
  return {
    element: form,
    show(value) {
      read = typeof value === "string" && options.includes(value) ? value : "";
      if (!read) setText(unlisted, valueText(value));
      if (save.hidden && select.value !== read) select.value = read;
    },
  };
}

/**
 * An action may clear a meter for good, so it takes two taps, in different places.
 * @param {Sender} sender
 */
export function actionForm(sender) {
  const { label } = sender.point;
  const opener = button(t("command.run"), () => open(true),
    { class: "command quiet", "aria-label": t("command.runOf", { point: label }) });
  const cancel = button(t("word.cancel"), () => open(false));
  const form = inlineForm(async () => {
    if (await sender.send(true)) open(false);
  }, cancel, el("button", { class: "command primary", "aria-label": t("command.runNowOf", { point: label }) },
    t("command.runNow")));

  /** @param {boolean} opened */
  function open(opened) {
    form.hidden = !opened;
    opener.hidden = opened;
    (opened ? cancel : opener).focus();
  }

  form.hidden = true;
  form.addEventListener("keydown", (event) => event.key === "Escape" && open(false));
  return [opener, form];
}

/**
 * For text, a total or a live value: out of the way until it is asked for, and empty then.
 * @param {Sender} sender
 */
export function setForm(sender) {
  const { label, unit, min } = sender.point;
  const input = numberInput(t("command.newValue", { point: label }), min);
  const opener = button(t("command.openSet"), () => open(true),
    { class: "command quiet", "aria-label": t("command.setOf", { point: label }) });
  const form = inlineForm(async () => {
    const value = sender.point.type === "string" ? input.value : sender.number(input.value, sender.point);
    if (value !== null && await sender.send(value)) open(false);
  }, el("span", "field", input, el("span", "unit", unit)), el("button", "command primary", t("command.set")),
  button(t("word.cancel"), () => open(false)));

  /** @param {boolean} opened */
  function open(opened) {
    form.hidden = !opened;
    opener.hidden = opened;
    input.value = "";
    (opened ? input : opener).focus();
  }

  form.hidden = true;
  form.addEventListener("keydown", (event) => event.key === "Escape" && open(false));
  return [opener, form];
}
