import { button, el, liveList, notices, section, setText } from "./dom.js";
import { AVAILABILITY, addressText, countText, joined, link, serialText, timeText } from "./format.js";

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
 * @param {"modules" | "buses"} kind
 * @param {string} name
 * @returns {Part<{ cells: string[], state: [string, Tone], trouble: string }>}
 */
function row(kind, name) {
  const cells = [el("span"), el("span"), el("span")];
  const badge = el("span", "badge live");
  const trouble = el("span", "note reason");
  return {
    element: el("li", {}, el("a", { class: "row", href: link(kind, name) }, el("strong", {}, name),
      el("span", "cells", ...cells), badge, trouble)),
    show(data) {
      cells.forEach((cell, at) => setText(cell, data.cells[at]));
      setText(badge, ...data.state);
      setText(trouble, data.trouble, data.state[1] === "bad" ? "bad" : "warn");
    },
  };
}

/** @type {(first: ModuleSummary) => Part<ModuleSummary>} */
function moduleRow({ name }) {
  const { element, show } = row("modules", name);
  return {
    element,
    show: (module) => show({
      cells: [module.model || "", serialText(module), addressText(module)],
      state: AVAILABILITY[module.availability],
      trouble: module.error || joined(...module.warnings || []),
    }),
  };
}

/** @type {(first: Bus) => Part<Bus>} */
function busRow({ name }) {
  const { element, show } = row("buses", name);
  return {
    element,
    show: (bus) => show({
      cells: [bus.line, countText(bus.clients.length, "client"), bus.device],
      state: bus.open ? ["Open", "good"] : ["Closed", "bad"],
      trouble: joined(bus.error, ...bus.bridges.map((bridge) => bridge.error)),
    }),
  };
}

/** @returns {Part<Refusal>} */
function refusalRow() {
  const [who, when, why, entry] = [el("strong"), el("time", "muted"), el("p", "muted reason"), el("code")];
  const copy = button("Copy", () => {
    // The newer clipboard API is missing on plain HTTP, which is how a console is often reached.
    /** @type {Selection} */ (getSelection()).selectAllChildren(entry);
    if (document.execCommand("copy")) setText(copy, "Copied");
  });
  copy.addEventListener("blur", () => setText(copy, "Copy"));
  const fix = el("div", {}, el("p", {}, "To admit it, add this to the configuration and reload:"),
    el("div", "entry", entry, copy));
  return {
    element: el("li", "refusal", el("div", "spread", who, when), why, fix),
    show(refusal) {
      setText(who, joined(refusal.host, refusal.model, serialText(refusal)));
      setText(when, timeText(refusal.ts));
      setText(why, refusal.reason);
      setText(entry, refusal.entry || "");
      fix.hidden = !refusal.entry;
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

/** @returns {Part<ModuleSummary[]>} */
function moduleFinder() {
  /** @type {ModuleSummary[]} */
  let modules = [];
  let limit = PAGE_ROWS;
  let troubledOnly = false;
  const search = el("input", { type: "search", placeholder: "Name, model, serial or address",
    "aria-label": "Search the modules", autocapitalize: "off", spellcheck: "false" });
  const all = button("All", () => filter(false));
  const troubled = button("", () => filter(true));
  const list = liveList(el("ul", "card rows"), (module) => module.name, moduleRow);
  const tally = el("span", { class: "muted", role: "status" });
  const more = button("Show more", () => {
    limit += PAGE_ROWS;
    draw();
  });

  /** @param {boolean} only */
  function filter(only) {
    troubledOnly = only;
    limit = PAGE_ROWS;
    draw();
  }

  function draw() {
    const words = search.value.toLowerCase().split(/\s+/);
    const unwell = modules.filter((module) => module.availability !== "online" || module.warnings);
    const found = (troubledOnly ? unwell : modules).filter((module) => matches(module, words));
    list.show(found.slice(0, limit));
    list.element.hidden = found.length === 0;
    more.hidden = found.length <= limit;
    setText(troubled, `Need attention (${unwell.length})`);
    all.setAttribute("aria-pressed", String(!troubledOnly));
    troubled.setAttribute("aria-pressed", String(troubledOnly));
    const count = countText(found.length, "module");
    if (modules.length === 0) setText(tally, "No modules yet. “io2mqtt scan” finds them and prints their entries.");
    else setText(tally, found.length > limit ? `The first ${limit} of ${count}` : count);
  }

  search.addEventListener("input", () => filter(troubledOnly));
  search.addEventListener("keydown", (event) => {
    const only = list.element.childElementCount === 1 && list.element.querySelector("a");
    if (event.key === "Enter" && !event.isComposing && only) only.click();
  });
  return {
    element: section("Modules", el("div", "tools", search, el("div", "choice", all, troubled)), list.element,
      el("div", "spread foot", tally, more)),
    show(latest) {
      modules = latest;
      draw();
    },
  };
}

/** @returns {View} */
export function fleetView() {
  const [online, broker, outbox] = ["Modules online", "Broker", "Outbox"].map(summary);
  const problems = notices();
  const finder = moduleFinder();
  const buses = liveList(el("ul", "card rows"), (bus) => bus.name, busRow);
  const refusals = liveList(el("ul", "card rows refusals"), (/** @type {Refusal} */ refusal) =>
    joined(refusal.host, refusal.serial_number), refusalRow);
  const busSection = section("Buses", buses.element);
  const refusalSection = section("Turned away", refusals.element);
  const about = el("p", "muted about");
  return {
    title: "Modules",
    path: "api/modules",
    period: 1000,
    element: el("div", "stack", el("h1", "unseen", "The gateway"),
      el("div", "summaries", online.element, broker.element, outbox.element), problems.element, refusalSection,
      busSection, finder.element, about),
    /** @param {ModuleSummary[]} modules */
    show(modules, gateway) {
      const up = modules.filter((module) => module.availability === "online").length;
      const down = modules.length - up;
      const turnedAway = gateway.refusals.length;
      online.show([down ? "bad" : up ? "good" : "idle", `${up} of ${modules.length}`,
        joined(down > 0 && `${down} not answering`, turnedAway > 0 && `${turnedAway} turned away`) ||
          (up ? "All answering" : "None configured")]);
      const { connected, url, error } = gateway.broker;
      broker.show([connected ? "good" : "bad", connected ? "Connected" : "Not connected", url]);
      const dropped = gateway.dropped_events + gateway.dropped_history;
      outbox.show([gateway.outbox_depth && !connected ? "warn" : "good",
        gateway.outbox_depth ? `${gateway.outbox_depth.toLocaleString()} waiting` : "Empty",
        dropped ? `${dropped.toLocaleString()} dropped when full` : "Nothing dropped"]);
      const troubles = new Set([...gateway.problems, ...!connected && error ? [error] : []]);
      problems.show([...troubles].map((text) => ["warn", text]));
      finder.show(modules);
      buses.show(gateway.buses);
      busSection.hidden = gateway.buses.length === 0;
      refusals.show(gateway.refusals);
      refusalSection.hidden = turnedAway === 0;
      setText(about, `io2mqtt ${gateway.version}, running since ${timeText(gateway.started)}`);
    },
  };
}
