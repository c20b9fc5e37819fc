import { apiPath } from "./api.js";
import { outcomeText } from "./controls.js";
import { coverText } from "./covers.js";
import { el, facts, heading, notices, plainList, section } from "./dom.js";
import { entrySource } from "./entry-form.js";
import { eventRow } from "./events.js";
import { AVAILABILITY, addressText, joined, serialText, timeText, valueText } from "./format.js";
import { stepsOf } from "./plot.js";
import { companionOf, pointTile } from "./points.js";
import { explorerLink } from "./place.js";
import { labelText, t, wordText } from "./texts.js";

/** When a notice comes or goes the page moves, and a finger already on its way would hit another relay. */
const SETTLE_MS = 700;

/** @type {[(Point["kind"] | "alarm" | "cover")[], string][]} */
const GROUPS = [[["alarm"], t("module.alarms")], [["cover"], t("cover.title")], [["do"], t("module.relays")],
  [["di"], t("module.inputs")], [["counter", "total"], t("module.totals")], [["value"], t("module.values")],
  [["action"], t("module.actions")], [["setting"], t("module.settings")]];

/**
 * @param {ModuleDetail} module
 * @returns {[string, string][]}
 */
function moduleFacts({ info, identity, stats, poll_ms: period }) {
  const errors = Object.entries(stats.errors).filter(([, count]) => count > 0);
  /** @type {[string, string][]} */
  const polling = [
    [t("module.polledEvery"), `${period} ms`],
    [t("module.polls"), stats.polls.toLocaleString()],
    [t("module.pollTime"), stats.polls ? `${(1000 * stats.poll_seconds / stats.polls).toFixed(1)} ms` : "–"],
    [t("module.errors"), errors.map(([kind, count]) => wordText("poll", kind, { n: count })).join(", ") ||
      t("word.none")],
  ];
  return !identity ? polling : [
    [t("module.firmware"), valueText(info.firmware)],
    [t("module.bootLoader"), identity.boot_loader],
    [t("module.baud"), identity.baud ? String(identity.baud) : t("module.notUsed")],
    [t("module.unitId"), String(identity.unit_id)],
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
  if (module.availability !== "online" && module.state) list.unshift(["idle", t("module.lastRead")]);
  if (module.error) list.unshift([module.availability === "online" ? "warn" : "bad", module.error]);
  return list;
}

/**
 * @param {Result} result
 * @param {(point: string) => Named} pointNamed
 */
function resultRow(result, pointNamed) {
  const done = Object.entries({ ...result.confirmed, ...result.sent }).map(([point, value]) => {
    const { label, cover } = pointNamed(point);
    return `${label}: ${cover ? coverText(value) : valueText(value)}`;
  });
  const mark = el("span", { class: "dot", "data-tone": result.ok ? "good" : "bad" }, outcomeText(result));
  return el("li", {}, el("div", "spread", mark, el("time", "muted", result.ts ? timeText(result.ts) : "")),
    el("p", "muted", joined(result.message, ...done, result.warning)));
}

/** @param {string} whileEmpty */
const shortLog = (whileEmpty) => el("ul", { class: "card log short", tabindex: "0", "data-empty": whileEmpty });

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
  /** @type {Map<string, ReturnType<typeof pointTile>>} */
  const tiles = new Map();
  /** @type {Map<string, Part<Value>>} Of the points that are shown in another's tile. */
  const companionParts = new Map();
  /** @type {Map<string, Point & Named>} Those that are published. */
  let points = new Map();
  /** @type {(point: string) => Named} */
  const pointNamed = (point) => points.get(point) || { label: point, unit: "", alarm: false };

  const source = entrySource(api, "modules", name);
  source.element.prepend(el("a", { class: "button", href: explorerLink({ module: name }) }, t("explore.registers")));
  const top = heading(name, source.element);
  const problems = notices();
  const about = facts();
  const events = plainList(shortLog(t("module.noEvents")),
    (/** @type {ModuleEvent} */ event) => eventRow(event, pointNamed));
  const results = plainList(shortLog(t("module.noCommands")),
    (/** @type {Result} */ result) => resultRow(result, pointNamed));
  const [readings, settings] = [el("div", "stack readings"), el("div", "stack readings")];

  /** @type {Commander} */
  const commander = {
    obstacle() {
      if (document.body.classList.contains("stale")) return t("command.noContact");
      if (!online) return t("command.offline");
      return performance.now() < settledAt ? t("command.pageMoved") : "";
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
    points = new Map(module.info.points.map((point) =>
      [point.name, { ...point, label: labelText(point.label), alarm: module.alarms.includes(point.name) }]));
    /** @type {Map<string, Point>} By the point in whose tile each is shown. */
    const companions = new Map();
    for (const point of points.values()) {
      const [other = "", label = ""] = companionOf(point) || [];
      const companion = points.get(other);
      if (companion) companions.set(point.name, Object.assign(companion, { label }));
    }
    const inOtherTiles = new Set(companions.values());
    tiles.clear();
    companionParts.clear();
    readings.replaceChildren();
    settings.replaceChildren();
    for (const [kinds, title] of GROUPS) {
      const [kind] = kinds;
      const list = el("ul", `points ${kind}`);
      for (const point of points.values()) {
        if (inOtherTiles.has(point)) continue;
        if (!kinds.includes(point.alarm ? "alarm" : point.cover ? "cover" : point.kind)) continue;
        const companion = companions.get(point.name);
        const traits = { latch: module.latches.includes(point.name), alarm: point.alarm, companion };
        const tile = pointTile(point, traits, canWrite ? commander : null, pointNamed);
        tiles.set(point.name, tile);
        if (companion && tile.companion) companionParts.set(companion.name, tile.companion);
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
    for (const [point, tile] of tiles) tile.recall(stepsOf(trend, point));
  }

  return {
    title: name,
    path: apiPath("modules", name),
    period: 250,
    element: el("div", "stack", top.element, problems.element, el("div", "columns", readings,
      el("div", "stack side", section(t("module.events"), events.element),
        section(t("module.commands"), results.element), section(t("module.facts"), about.element)), settings)),
    /** @param {ModuleDetail} module */
    show(module, gateway) {
      online = module.availability === "online";
      const [state, tone] = AVAILABILITY[module.availability];
      top.show({ state, tone, about: joined(module.model, serialText(module), addressText(module)) });
      source.show(gateway);
      const list = moduleNotices(module);
      if (!gateway.has_token) list.push(["idle", t("module.needsToken")]);
      const height = problems.element.offsetHeight;
      problems.show(list);
      if (problems.element.offsetHeight !== height) settledAt = performance.now() + SETTLE_MS;

      // A module that a reload has made anew has no points for a moment, which must not wipe what was typed.
      const latest = JSON.stringify([module.info.points, gateway.can_write]);
      if (latest !== shape && module.info.points.length > 0) {
        shape = latest;
        makeTiles(module, gateway.can_write);
        fillPlots();
      }
      const values = new Map(Object.entries({ ...module.state, ...module.settings }));
      const timesLeft = new Map(Object.entries(module.off_in_ms));
      /** @type {(point: string) => Value} */
      const valueOf = (point) => values.has(point) ? /** @type {Value} */ (values.get(point)) : null;
      for (const [point, tile] of tiles) tile.show(valueOf(point), online, timesLeft.get(point));
      for (const [point, part] of companionParts) part.show(valueOf(point));
      for (const element of [readings, settings]) element.classList.toggle("stale", !online);
      events.show([...module.events].reverse());
      results.show([...module.results].reverse());
      about.show(moduleFacts(module));
    },
  };
}
