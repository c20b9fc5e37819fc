import { button, el, liveList, notices, section, setText } from "./dom.js";
import { AVAILABILITY, addLink, addressText, joined, link, serialText, timeText } from "./format.js";
import { glance, refreshGlances } from "./glance.js";
import { modbusServerRow } from "./modbus-server.js";
import { explorerLink, scanLink } from "./place.js";
import { t } from "./texts.js";

/** Rows are drawn a page at a time, which keeps a large fleet quick on a phone. Search covers them all. */
const PAGE_ROWS = 100;

/**
 * @param {string} title
 * @returns {Part<[Tone, string, string]>} Shows a figure, and a line below it.
 */
function summary(title) {
  const figure = el("p", "figure dot live");
  const detail = el("p", "muted");
  return {
    element: el("div", { class: "card summary", role: "group", "aria-label": title }, el("h2", {}, title), figure,
      detail),
    show([tone, text, more]) {
      setText(figure, text, tone);
      setText(detail, more);
    },
  };
}

/**
 * @param {EntryKind} kind
 * @param {string} name
 * @param {HTMLElement} values
 * @returns {Part<{ cells: string[], state: [string, Tone], problem: string }>}
 */
function row(kind, name, values) {
  const cells = [el("span"), el("span"), el("span")];
  const badge = el("span", "badge live");
  const problem = el("span", "note reason");
  return {
    element: el("li", {}, el("a", { class: "row", href: link(kind, name) }, el("strong", {}, name),
      el("span", "cells", ...cells), values, badge, problem)),
    show(data) {
      cells.forEach((cell, at) => setText(cell, data.cells[at]));
      setText(badge, ...data.state);
      setText(problem, data.problem, data.state[1] === "bad" ? "bad" : "warn");
    },
  };
}

/**
 * @param {string} name
 * @param {HTMLElement} values
 * @returns {Part<ModuleSummary>}
 */
function moduleRow(name, values) {
  const { element, show } = row("modules", name, values);
  return {
    element,
    show: (module) => show({
      cells: [module.model || "", serialText(module), addressText(module)],
      state: AVAILABILITY[module.availability],
      problem: module.error || joined(...module.warnings || []),
    }),
  };
}

/** @type {(first: Bus) => Part<Bus>} */
function busRow({ name }) {
  const { element, show } = row("buses", name, el("span"));
  return {
    element,
    show: (bus) => show({
      cells: [bus.line, t("count.clients", { n: bus.clients.length }), bus.device],
      state: bus.open ? [t("word.open"), "good"] : [t("word.closed"), "bad"],
      problem: joined(bus.error, ...bus.bridges.map((bridge) => bridge.error)),
    }),
  };
}

/** @returns {Part<Refusal & { admissible: boolean }>} */
function refusalRow() {
  const [who, when, why, entry] = [el("strong"), el("time", "muted"), el("p", "muted reason"), el("code")];
  const copy = button(t("fleet.copy"), () => {
    // The newer clipboard API is missing on plain HTTP, which is how a console is often reached.
    /** @type {Selection} */ (getSelection()).selectAllChildren(entry);
    if (document.execCommand("copy")) setText(copy, t("fleet.copied"));
  });
  copy.addEventListener("blur", () => setText(copy, t("fleet.copy")));
  const fix = el("div", {}, el("p", {}, t("fleet.admitByHand")),
    el("div", "entry", entry, copy));
  const admit = el("a", "button primary", t("fleet.admit"));
  return {
    element: el("li", "refusal", el("div", "spread", who, when), why, fix, admit),
    show(refusal) {
      setText(who, joined(refusal.host, refusal.model, serialText(refusal)));
      setText(when, timeText(refusal.ts));
      setText(why, refusal.reason);
      setText(entry, refusal.entry || "");
      fix.hidden = !refusal.entry || refusal.admissible;
      admit.hidden = !refusal.entry || !refusal.admissible;
      admit.href = addLink("modules", JSON.parse(refusal.entry || "{}"));
    },
  };
}

/**
 * @param {ModuleSummary} module
 * @param {string[]} words In lower case.
 */
function matches(module, words) {
  const text = joined(module.name, module.model, module.serial_number, module.address, module.availability,
    module.error).toLowerCase();
  return words.every((word) => text.includes(word));
}

/**
 * @param {import("./api.js").Api} api
 * @returns {Part<ModuleSummary[]>}
 */
function moduleFinder(api) {
  /** @type {ModuleSummary[]} */
  let modules = [];
  let limit = PAGE_ROWS;
  let attentionOnly = false;
  const search = el("input", { type: "search", placeholder: t("fleet.searchHint"),
    "aria-label": t("fleet.search"), autocapitalize: "off", spellcheck: "false" });
  const all = button(t("fleet.all"), () => filter(false));
  const attention = button("", () => filter(true));
  /** @type {Map<string, ReturnType<typeof glance>>} */
  const glances = new Map();
  let glancing = false;
  const list = liveList(el("ul", "card rows"), (module) => module.name, (/** @type {ModuleSummary} */ { name }) => {
    const values = glance();
    glances.set(name, values);
    return moduleRow(name, values.element);
  });
  const tally = el("span", { class: "muted", role: "status" });
  const more = button(t("fleet.more"), () => {
    limit += PAGE_ROWS;
    draw();
  });

  /** @param {boolean} only */
  function filter(only) {
    attentionOnly = only;
    limit = PAGE_ROWS;
    draw();
  }

  function draw() {
    const words = search.value.toLowerCase().split(/\s+/);
    const needAttention = modules.filter((module) => module.availability !== "online" || module.warnings);
    const found = (attentionOnly ? needAttention : modules).filter((module) => matches(module, words));
    list.show(found.slice(0, limit));
    for (const [name, { element }] of glances) if (!list.element.contains(element)) glances.delete(name);
    list.element.hidden = found.length === 0;
    more.hidden = found.length <= limit;
    setText(attention, t("fleet.attention", { n: needAttention.length }));
    all.setAttribute("aria-pressed", String(!attentionOnly));
    attention.setAttribute("aria-pressed", String(attentionOnly));
    const count = t("count.modules", { n: found.length });
    setText(tally, found.length > limit ? t("fleet.firstOf", { limit, count }) : count);
  }

  search.addEventListener("input", () => filter(attentionOnly));
  search.addEventListener("keydown", (event) => {
    const only = list.element.childElementCount === 1 && list.element.querySelector("a");
    if (event.key === "Enter" && !event.isComposing && only) only.click();
  });
  return {
    element: el("div", {}, el("div", "tools", search, el("div", "choice", all, attention)), list.element,
      el("div", "spread foot", tally, more)),
    async show(latest) {
      modules = latest;
      draw();
      if (glancing) return;
      glancing = true;
      // After the view has been put on the page, when it is known which rows are on the screen.
      await Promise.resolve();
      await refreshGlances(api, glances);
      glancing = false;
    },
  };
}

/**
 * @param {ModuleSummary[]} modules
 * @param {Gateway} gateway
 * @returns {[Tone, string, string][]} For the modules, the broker and the outbox.
 */
function summaries(modules, gateway) {
  const up = modules.filter((module) => module.availability === "online").length;
  const down = modules.length - up;
  const turnedAway = gateway.refusals.length;
  const { broker: { connected, url }, outbox_depth: waiting } = gateway;
  const dropped = gateway.dropped_events + gateway.dropped_history;
  return [
    [down ? "bad" : up ? "good" : "idle", t("fleet.upOfAll", { up, all: modules.length }),
      joined(down > 0 && t("fleet.notAnswering", { n: down }),
        turnedAway > 0 && t("fleet.turnedAwayCount", { n: turnedAway })) ||
        t(up ? "fleet.allAnswering" : "fleet.noneConfigured")],
    [connected ? "good" : "bad", t(connected ? "fleet.connected" : "fleet.notConnected"), url],
    [waiting && !connected ? "warn" : "good", waiting ? t("fleet.waiting", { n: waiting }) : t("fleet.empty"),
      dropped ? t("fleet.dropped", { n: dropped }) : t("fleet.nothingDropped")],
  ];
}

/**
 * @param {import("./api.js").Api} api
 * @returns {View}
 */
export function fleetView(api) {
  const cards = [t("fleet.modulesOnline"), t("fleet.broker"), t("fleet.outbox")].map(summary);
  const problems = notices();
  const finder = moduleFinder(api);
  const buses = liveList(el("ul", "card rows"), (bus) => bus.name, busRow);
  const refusals = liveList(el("ul", "card rows refusals"), (refusal) => joined(refusal.host, refusal.serial_number),
    refusalRow);
  const busSection = section(t("fleet.buses"), buses.element);
  const servers = liveList(el("ul", "card rows"), (server) => server.address, modbusServerRow);
  const serverSection = section(t("server.title"), servers.element);
  const refusalSection = section(t("fleet.turnedAway"), refusals.element);
  const firstSteps = el("p", "muted");
  const empty = el("div", "card empty", el("strong", {}, t("fleet.noModules")), firstSteps);
  const actions = el("div", "actions",
    el("a", { class: "button primary", id: "add-module", href: addLink("modules") }, t("fleet.addModule")),
    el("a", { class: "button", id: "add-bus", href: addLink("buses") }, t("fleet.addBus")),
    el("a", { class: "button", id: "scan", href: scanLink() }, t("scan.start")),
    el("a", { class: "button", id: "explore", href: explorerLink({}) }, t("explore.registers")));
  const about = el("p", "muted about");
  return {
    title: t("fleet.modules"),
    path: "api/modules",
    period: 1000,
    element: el("div", "stack", el("h1", "unseen", t("fleet.title")),
      el("div", "summaries", ...cards.map((card) => card.element)), problems.element, refusalSection, busSection,
      serverSection, section(t("fleet.modules"), actions, empty, finder.element), about),
    /** @param {ModuleSummary[]} modules */
    show(modules, gateway) {
      summaries(modules, gateway).forEach((shown, at) => cards[at].show(shown));
      const { connected, error } = gateway.broker;
      const texts = new Set([...gateway.problems, ...!connected && error ? [error] : []]);
      problems.show([...texts].map((text) => ["warn", text]));
      actions.hidden = !gateway.can_configure;
      setText(firstSteps, t(gateway.can_configure ? "fleet.noModulesAdd" : "fleet.noModulesSetup"));
      empty.hidden = modules.length > 0;
      finder.element.hidden = modules.length === 0;
      finder.show(modules);
      buses.show(gateway.buses);
      busSection.hidden = gateway.buses.length === 0;
      servers.show(gateway.modbus_servers);
      serverSection.hidden = gateway.modbus_servers.length === 0;
      refusals.show(gateway.refusals.map((refusal) => ({ ...refusal, admissible: gateway.can_configure })));
      refusalSection.hidden = gateway.refusals.length === 0;
      setText(about, t("fleet.about", { version: gateway.version, time: timeText(gateway.started) }));
    },
  };
}
