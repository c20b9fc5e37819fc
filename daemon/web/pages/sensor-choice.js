// A point's choice of sensor, which fills in the fields of its options, and follows them when they are typed in.
import { el } from "./dom.js";
import { fieldRow, numberField, option, selectField, textField, typedValue } from "./fields.js";
import { CLASS_OF_UNIT } from "./sensors.js";
import { t } from "./texts.js";

const UNIT_LIST = "sensor-units";

/** It must be in the form once. */
export function unitSuggestions() {
  return el("datalist", { id: UNIT_LIST }, ...[...CLASS_OF_UNIT.keys()].map((unit) => option(unit)));
}

/**
 * @param {string} path
 * @param {Question} question
 */
function questionField(path, { label, type, usual }) {
  if (type !== "unit") {
    return numberField({}, path, label, { part: true, signed: true, positive: type === "positive",
      needed: usual === undefined, placeholder: usual === undefined ? "" : String(usual) });
  }
  const field = textField({}, path, label, { part: true, size: "narrow" });
  field.control.setAttribute("list", UNIT_LIST);
  return field;
}

/**
 * The questions about one sensor.
 * @param {import("./entry-form.js").EntryForm} form
 * @param {PointDetail} point
 * @param {Sensor} sensor
 */
function sensorPanel(form, point, sensor) {
  const { questions } = sensor;
  const fields = questions.map((question) =>
    form.add(questionField(`points.${point.name}.${sensor.name}.${question.name}`, question)));
  return {
    sensor,
    element: el("div", "sensor", fieldRow(...fields), sensor.hint ? el("p", "hint", sensor.hint) : ""),
    /** @returns {Answers | null} Null until all are answered well. */
    answers() {
      try {
        return Object.fromEntries(questions.map(({ name, usual }, at) => {
          const answer = fields[at].read();
          return [name, answer === undefined ? usual : answer];
        }));
      } catch (unfinished) {
        return null;
      }
    },
    /** @param {Answers} answers */
    show(answers) {
      questions.forEach(({ name }, at) => fields[at].fill(answers[name]));
    },
  };
}

/**
 * @param {import("./entry-form.js").EntryForm} form
 * @param {PointDetail} point
 * @param {Sensor[]} sensors
 * @param {Record<OptionKey, Field>} fields Those of the point's options.
 */
export function sensorChoice(form, point, sensors, fields) {
  const select = selectField({}, `points.${point.name}.sensor`, t("sensor.title"),
    [option("", t("sensor.none")), ...sensors.map((sensor) => option(sensor.name, sensor.label))], { part: true });
  const panels = sensors.map((sensor) => sensorPanel(form, point, sensor));
  const chosen = () => panels.find((panel) => panel.sensor.name === select.control.value);
  const keys = /** @type {OptionKey[]} */ (Object.keys(fields));
  /**
   * As it was saved or last typed in. Going back to that sensor brings it back, so looking through the list loses
   * nothing.
   * @type {{ options: NumberOptions, sensor?: Sensor, answers?: Answers | null }}
   */
  let byHand = { options: {} };

  function showPanel() {
    for (const panel of panels) panel.element.hidden = panel !== chosen();
  }

  function followOptions() {
    const options = Object.fromEntries(keys.map((key) => [key, typedValue(fields[key])]));
    const fitting = [chosen(), ...panels].find((panel) => panel && panel.sensor.answers(options, point));
    if (fitting) fitting.show(fitting.sensor.answers(options, point) || {});
    select.control.value = fitting ? fitting.sensor.name : "";
    byHand = fitting ? { options, sensor: fitting.sensor, answers: fitting.answers() } : { options };
    showPanel();
  }

  function fillOptions() {
    const panel = chosen();
    const [sensor, answers] = panel ? [panel.sensor, panel.answers()] : [];
    const options = { ...byHand.options };
    if (sensor !== byHand.sensor || JSON.stringify(answers) !== JSON.stringify(byHand.answers)) {
      for (const each of [byHand.sensor, sensor]) (each ? each.keys : []).forEach((key) => delete options[key]);
      if (sensor && answers) Object.assign(options, sensor.options(answers, point));
    }
    for (const key of keys) fields[key].fill(options[key]);
    showPanel();
  }

  followOptions();
  select.control.addEventListener("change", fillOptions);
  for (const panel of panels) panel.element.addEventListener("input", fillOptions);
  for (const key of keys) fields[key].element.addEventListener("input", followOptions);
  return {
    select: form.add(select).element,
    panels: panels.map((panel) => panel.element),
    /** The chosen sensor with its answers, which are null until they are complete. */
    current() {
      const panel = chosen();
      return panel && { sensor: panel.sensor, answers: panel.answers() };
    },
  };
}
