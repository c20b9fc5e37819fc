import { el, setText } from "./dom.js";
import { joined } from "./format.js";
import { t } from "./texts.js";

/** @param {ModbusServer} server */
function countsText({ requests, writes, dropped_clients: dropped }) {
  return joined(t("server.answered", { n: requests.answered }),
    writes > 0 && t("server.writes", { n: writes }),
    requests.refused > 0 && t("server.refused", { n: requests.refused }),
    requests.offline > 0 && t("server.offline", { n: requests.offline }),
    requests.silent > 0 && t("server.silent", { n: requests.silent }),
    requests.busy > 0 && t("server.busy", { n: requests.busy }),
    dropped > 0 && t("server.cutOff", { n: dropped }));
}

/** @type {(first: ModbusServer) => Part<ModbusServer>} */
export function modbusServerRow({ address }) {
  const badge = el("span", "badge live");
  const [units, clients, counts] = [el("p", "muted"), el("p"), el("p", "muted")];
  return {
    element: el("li", "server", el("div", "spread", el("strong", {}, address), badge), units, clients, counts),
    show(server) {
      const mode = server.writable ? t("server.writable") : t("server.readOnly");
      setText(badge, server.error ? t("word.closed") : mode, server.error ? "bad" : "good");
      setText(units, joined(...Object.entries(server.units).map(([unit, name]) => t("server.unit", { unit, name }))));
      setText(clients, joined(t("count.clients", { n: server.clients.length }), ...server.clients));
      setText(counts, countsText(server));
    },
  };
}
