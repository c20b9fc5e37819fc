import { apiPath } from "./api.js";
import { button, el, facts, heading, notices, plainList, section, setText } from "./dom.js";
import { countText, exactTimeText, joined } from "./format.js";

/** @param {Bridge} bridge */
function bridgeRow(bridge) {
  return el("li", {}, el("strong", {}, joined(bridge.protocol, bridge.mode)), el("p", "muted", bridge.address),
    el("p", { class: "note", "data-tone": "bad" }, bridge.error || ""),
    el("p", {}, countText(bridge.clients.length, "client")),
    ...bridge.clients.map((client) => el("p", {}, el("code", {}, client))));
}

/** @param {Frame} frame */
function frameRow(frame) {
  return el("li", `frame ${frame.direction}`, el("time", "muted", exactTimeText(frame.ts)),
    el("span", "direction", frame.direction === "tx" ? "Sent" : "Received"), el("code", {}, frame.hex));
}

/**
 * @param {string} name
 * @returns {View}
 */
export function busView(name) {
  let paused = false;
  const top = heading(name);
  const troubles = notices();
  const counts = facts();
  const bridges = plainList(el("ul", { class: "card log", "data-empty": "This bus has no bridge." }), bridgeRow);
  const frames = plainList(el("ul", { class: "card log live", "data-empty": "The line is silent." }), frameRow);
  const pause = button("Pause", () => {
    paused = !paused;
    setText(pause, paused ? "Resume" : "Pause");
  }, { class: "corner quiet" });
  return {
    title: name,
    path: apiPath("buses", name),
    period: 500,
    element: el("div", "stack", top.element, troubles.element, el("div", "columns bus",
      el("div", "stack side", section("Traffic", counts.element), section("Bridges", bridges.element)),
      section("Latest frames", pause, frames.element))),
    /** @param {Bus & { frames: Frame[] }} bus */
    show(bus) {
      top.show({ state: bus.open ? "Open" : "Closed", tone: bus.open ? "good" : "bad",
        about: joined(bus.line, bus.device) });
      troubles.show(bus.error ? [["bad", bus.error]] : []);
      counts.show([
        ["Sent", joined(countText(bus.tx_frames, "frame"), countText(bus.tx_bytes, "byte"))],
        ["Received", joined(countText(bus.rx_frames, "frame"), countText(bus.rx_bytes, "byte"))],
        ["Timeouts", bus.timeouts.toLocaleString()],
        ["Damaged frames", bus.bad_frames.toLocaleString()],
        ["Clients cut off", bus.dropped_clients.toLocaleString()],
      ]);
      bridges.show(bus.bridges);
      if (!paused) frames.show([...bus.frames].reverse());
    },
  };
}
