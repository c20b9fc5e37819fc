import { apiPath } from "./api.js";
import { button, el, facts, heading, notices, plainList, section, setText } from "./dom.js";
import { entrySource } from "./entry-form.js";
import { addLink, exactTimeText, joined } from "./format.js";
import { scanLink } from "./place.js";
import { t } from "./texts.js";

/** @param {Bridge} bridge */
function bridgeRow(bridge) {
  return el("li", {}, el("strong", {}, joined(bridge.protocol, bridge.mode)), el("p", "muted", bridge.address),
    el("p", { class: "note", "data-tone": "bad" }, bridge.error || ""),
    el("p", {}, t("count.clients", { n: bridge.clients.length })),
    ...bridge.clients.map((client) => el("p", {}, el("code", {}, client))));
}

/** @param {Frame} frame */
function frameRow(frame) {
  return el("li", `frame ${frame.direction}`, el("time", "muted", exactTimeText(frame.ts)),
    el("span", "direction", frame.direction === "tx" ? t("bus.sent") : t("bus.received")), el("code", {}, frame.hex));
}

/**
 * @param {string} name
 * @param {import("./api.js").Api} api
 * @returns {View}
 */
export function busView(name, api) {
  let paused = false;
  const source = entrySource(api, "buses", name);
  source.element.prepend(el("a", { class: "button primary", href: addLink("modules", { bus: name }) },
    t("fleet.addModule")), el("a", { class: "button", href: scanLink({ bus: name }) }, t("scan.start")));
  const top = heading(name, source.element);
  const problems = notices();
  const counts = facts();
  const bridges = plainList(el("ul", { class: "card log", "data-empty": t("bus.noBridge") }), bridgeRow);
  const frames = plainList(el("ul", { class: "card log live", "data-empty": t("bus.silent") }), frameRow);
  const pause = button(t("bus.pause"), () => {
    paused = !paused;
    setText(pause, paused ? t("bus.resume") : t("bus.pause"));
  }, { class: "corner quiet" });
  return {
    title: name,
    path: apiPath("buses", name),
    period: 500,
    element: el("div", "stack", top.element, problems.element, el("div", "columns bus",
      el("div", "stack side", section(t("bus.traffic"), counts.element), section(t("bus.bridges"), bridges.element)),
      section(t("bus.frames"), pause, frames.element))),
    /** @param {Bus & { frames: Frame[] }} bus */
    show(bus, gateway) {
      source.show(gateway);
      top.show({ state: bus.open ? t("word.open") : t("word.closed"), tone: bus.open ? "good" : "bad",
        about: joined(bus.line, bus.device) });
      problems.show(bus.error ? [["bad", bus.error]] : []);
      counts.show([
        [t("bus.sent"), joined(t("count.frames", { n: bus.tx_frames }), t("count.bytes", { n: bus.tx_bytes }))],
        [t("bus.received"), joined(t("count.frames", { n: bus.rx_frames }), t("count.bytes", { n: bus.rx_bytes }))],
        [t("bus.timeouts"), bus.timeouts.toLocaleString()],
        [t("bus.damaged"), bus.bad_frames.toLocaleString()],
        [t("bus.cutOff"), bus.dropped_clients.toLocaleString()],
        [t("bus.notSent"), t("count.bytes", { n: bus.dropped_tx_bytes })],
        [t("bus.notDelivered"), t("count.bytes", { n: bus.dropped_rx_bytes })],
      ]);
      bridges.show(bus.bridges);
      if (!paused) frames.show([...bus.frames].reverse());
    },
  };
}
