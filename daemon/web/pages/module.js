import { apiPath } from "./api.js";
import { successText } from "./controls.js";
import { el, facts, heading, notices, plainList, section } from "./dom.js";
import { AVAILABILITY, addressText, exactTimeText, joined, serialText, timeText, valueText } from "./format.js";
import { stepsOf } from "./plot.js";
import { pointTile } from "./points.js";

/** When a notice comes or goes the page moves, and a finger already on its way would hit another relay. */
const SETTLE_MS = 700;

/** @type {[Point["kind"][], string][]} */
const GROUPS = [[["do"], "Relays"], [["di"], "Inputs"], [["counter", "total"], "Totals"], [["value"], "Values"],
  [["action"], "Actions"], [["setting"], "Settings and calibration"]];

/**
 * @param {ModuleDetail} module
 * @returns {[string, string][]}
 */
function moduleFacts({ info, identity, stats, poll_ms: period }) {
  const errors = Object.entries(stats.errors).filter(([, count]) => count > 0);
  /** @type {[string, string][]} */
  const polling = [
    ["Polled every", `${period} ms`],
    ["Polls answered", stats.polls.toLocaleString()],
    ["Mean poll time", stats.polls ? `${(1000 * stats.poll_seconds / stats.polls).toFixed(1)} ms` : "–"],
    ["Errors", errors.map(([kind, count]) => `${count.toLocaleString()} ${kind}`).join(", ") || "None"],
  ];
  return !identity ? polling : [
    ["Firmware", valueText(info.firmware)],
    ["Boot loader", identity.boot_loader],
    ["Baud rate (registers 8–9)", identity.baud ? String(identity.baud) : "Not used"],
    ["Unit id (register 10)", String(identity.unit_id)],
    ...polling,
  ];
}

/**
 * @param {ModuleDetail} module
 * @returns {[Tone, string][]}
 */
function moduleNotices(module) {
  /** @type {[Tone, string][]} */
  const list = (module.warnings || []).map((warning) => ["warn", warning]);
  if (module.availability !== "online" && module.state) list.unshift(["idle", "The values below are the last read."]);
  if (module.error) list.unshift([module.availability === "online" ? "warn" : "bad", module.error]);
  return list;
}

/**
 * @param {ModuleEvent} event
 * @param {(point: string) => string} labelOf
 */
function eventRow(event, labelOf) {
  const { rises = 0, falls = 0 } = event;
  const what = event.type === "input" ? valueText(Boolean(event.value)).toLowerCase() : "restarted";
  return el("li", {}, el("div", "spread", el("span", {}, `${labelOf(event.point)} ${what}`),
    el("time", "muted", exactTimeText(event.ts))),
  rises + falls > 1 ? el("p", "muted", `${rises} × on, ${falls} × off between two polls`) : "");
}

/**
 * @param {Result} result
 * @param {(point: string) => string} labelOf
 */
function resultRow(result, labelOf) {
  const done = Object.entries({ ...result.confirmed, ...result.sent })
    .map(([point, value]) => `${labelOf(point)}: ${valueText(value)}`);
  const outcome = result.ok ? successText(result) : `Failed: ${String(result.error).replace(/_/g, " ")}`;
  const mark = el("span", { class: "dot", "data-tone": result.ok ? "good" : "bad" }, outcome);
  return el("li", {}, el("div", "spread", mark, el("time", "muted", result.ts ? timeText(result.ts) : "")),
    el("p", "muted", joined(result.message, ...done, result.warning)));
}

/**
 * @param {string} title
 * @param {HTMLElement} content
 */
function foldedOnPhones(title, content) {
  const details = el("details", {}, el("summary", {}, el("h2", {}, title)), content);
  details.open = matchMedia("(min-width: 861px)").matches;
  return details;
}

/**
 * @param {string} name
 * @param {import("./api.js").Api} api
 * @param {() => Promise<void>} refresh Fetches and shows the module anew.
 * @returns {View}
 */
export function moduleView(name, api, refresh) {
  let online = false;
  let settledAt = 0;
  /** What the tiles were made for. They are made anew only when it changes. */
  let shape = "";
  /** @type {Map<string, { point: Point, tile: ReturnType<typeof pointTile> }>} */
  const tiles = new Map();
  /** @param {string} point */
  const labelOf = (point) => (tiles.get(point) || { point: { label: point } }).point.label;

  const top = heading(name);
  const troubles = notices();
  const about = facts();
  const events = plainList(el("ul", { class: "card log short", tabindex: "0", "data-empty": "No input has changed." }),
    (/** @type {ModuleEvent} */ event) => eventRow(event, labelOf));
  const results = plainList(el("ul", { class: "card log short", tabindex: "0", "data-empty": "No commands yet." }),
    (/** @type {Result} */ result) => resultRow(result, labelOf));
  const [readings, settings] = [el("div", "stack readings"), el("div", "stack readings")];

  /** @type {Commander} */
  const commander = {
    obstacle() {
      if (document.body.classList.contains("stale")) return "Not sent: no contact";
      if (!online) return "Not sent: it is offline";
      return performance.now() < settledAt ? "Not sent: the page moved" : "";
    },
    async send(point, value) {
      const result = await api.command(name, point, value);
      await refresh();
      return result;
    },
  };

  /**
   * @param {ModuleDetail} module
   * @param {boolean} canWrite
   */
  function makeTiles(module, canWrite) {
    tiles.clear();
    readings.replaceChildren();
    settings.replaceChildren();
    for (const [kinds, title] of GROUPS) {
      const [kind] = kinds;
      const list = el("ul", `points ${kind}`);
      for (const point of module.info.points.filter((candidate) => kinds.includes(candidate.kind))) {
        const tile = pointTile(point, module.latches.includes(point.name), canWrite ? commander : null);
        tiles.set(point.name, { point, tile });
        list.append(tile.element);
      }
      if (!list.firstChild) continue;
      if (kind === "setting") settings.append(foldedOnPhones(title, list));
      else readings.append(section(title, list));
    }
  }

  async function fillPlots() {
    // Without it the plots merely begin now.
    const trend = await api.read(`${apiPath("modules", name)}/trend`).catch(() => null);
    if (!trend) return;
    for (const [point, { tile }] of tiles) tile.recall(stepsOf(trend, point));
  }

  return {
    title: name,
    path: apiPath("modules", name),
    period: 250,
    element: el("div", "stack", top.element, troubles.element, el("div", "columns", readings,
      el("div", "stack side", section("Events", events.element), section("Commands", results.element),
        section("Module", about.element)), settings)),
    /** @param {ModuleDetail} module */
    show(module, gateway) {
      online = module.availability === "online";
      const [state, tone] = AVAILABILITY[module.availability];
      top.show({ state, tone, about: joined(module.model, serialText(module), addressText(module)) });
      const list = moduleNotices(module);
      if (!gateway.has_token) list.push(["idle", "To switch and edit here, set http.token_file on the gateway."]);
      const height = troubles.element.offsetHeight;
      troubles.show(list);
      if (troubles.element.offsetHeight !== height) settledAt = performance.now() + SETTLE_MS;

      // A module that a reload has made anew has no points for a moment, which must not wipe what was typed.
      const latest = JSON.stringify([module.info.points, gateway.can_write]);
      if (latest !== shape && module.info.points.length > 0) {
        shape = latest;
        makeTiles(module, gateway.can_write);
        fillPlots();
      }
      const values = new Map(Object.entries({ ...module.state, ...module.settings }));
      for (const [point, { tile }] of tiles) {
        const value = values.get(point);
        tile.show(value === undefined ? null : value, online);
      }
      for (const element of [readings, settings]) element.classList.toggle("stale", !online);
      events.show([...module.events].reverse());
      results.show([...module.results].reverse());
      about.show(moduleFacts(module));
    },
  };
}
