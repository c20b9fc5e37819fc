// Picks the view that the address names, feeds it, and says when what it shows is no longer live.
import { Api, Refused } from "./api.js";
import { busFormView } from "./bus-form.js";
import { busView } from "./bus.js";
import { el, heading, setText } from "./dom.js";
import { explorerView } from "./explorer.js";
import { fleetView } from "./fleet.js";
import { timeText } from "./format.js";
import { addModuleView, editModuleView } from "./module-form.js";
import { moduleView } from "./module.js";
import { scanView } from "./scan.js";
import { signInForm } from "./sign-in.js";
import { LANGUAGE, t } from "./texts.js";

const GATEWAY_PERIOD_MS = 1000;
const RETRY_MS = 1000;

/** @param {string} id */
const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

const api = new Api();
const main = byId("main");
const fleet = fleetView(api);

/** @type {View | null} Null while the sign-in form is up. */
let view = null;
/** @type {Gateway | null} */
let gateway = null;
let gatewayDue = 0;
let lastContact = 0;
/** Counts refreshes, so that a slow answer never replaces a newer one. */
let round = 0;
let timer = 0;
/** @type {WeakMap<View, Promise<void>>} */
const prepared = new WeakMap();

/** @param {HTMLElement} element */
function present(element) {
  if (element.parentNode === main) return;
  const first = main.childElementCount === 0;
  main.replaceChildren(element);
  window.scrollTo(0, 0);
  if (!first) main.focus({ preventScroll: true });
}

/** @param {boolean} stale */
function setStale(stale) {
  document.body.classList.toggle("stale", stale);
  if (!stale) byId("lost").hidden = true;
}

function showHeader() {
  const known = view && gateway;
  byId("broker").hidden = !known || known.broker.connected;
  byId("read-only").hidden = !known || known.can_write;
  byId("sign-in").hidden = !known || known.can_write || !known.has_token;
  byId("sign-out").hidden = !known || !known.can_write && !api.token;
}

/** @param {string} reason */
function askForToken(reason) {
  view = null;
  round += 1;
  setStale(false);
  showHeader();
  document.title = `${t("header.signIn")} · io2mqtt`;
  const form = signInForm(api, reason, gateway !== null, navigate);
  present(form.element);
  form.focus();
}

/**
 * @param {View} shown
 * @param {unknown} error
 */
function showFailure(shown, error) {
  if (error instanceof Refused && error.status === 401) {
    const reason = api.token ? t("signIn.expired") : "";
    api.setToken("");
    gateway = null;
    askForToken(reason);
  } else if (error instanceof Refused && error.status === 404) {
    setStale(false);
    if (main.querySelector(".missing")) return;
    const missing = heading(shown.title);
    missing.show({ state: t("word.notFound"), tone: "idle", about: t("word.nothingNamed") });
    present(el("div", "missing", missing.element));
  } else {
    setStale(true);
    const lost = lastContact ? t("header.lostSince", { time: timeText(lastContact) }) : t("header.lost");
    setText(byId("lost"), error instanceof Refused ? error.message : lost);
    byId("lost").hidden = false;
  }
}

/**
 * Once for a view, and again only if it failed.
 * @param {View} shown
 */
function prepare(shown) {
  if (!shown.prepare) return null;
  const running = prepared.get(shown) || shown.prepare();
  prepared.set(shown, running);
  running.catch(() => prepared.delete(shown));
  return running;
}

async function refresh() {
  clearTimeout(timer);
  const shown = view;
  const mine = ++round;
  if (!shown || document.hidden) return;
  const due = performance.now() >= gatewayDue;
  let overview, data;
  try {
    [overview, data] = await Promise.all([gateway && !due ? gateway : api.read("api/gateway"), api.read(shown.path)]);
    await prepare(shown);
  } catch (error) {
    if (mine !== round) return;
    timer = setTimeout(refresh, RETRY_MS);
    showFailure(shown, error);
    return;
  }
  if (mine !== round) return;
  timer = setTimeout(refresh, shown.period);
  if (due) gatewayDue = performance.now() + GATEWAY_PERIOD_MS;
  gateway = overview;
  lastContact = Date.now();
  setStale(false);
  showHeader();
  shown.show(data, overview);
  present(shown.element);
}

/** By the first part of an address, as link(), editLink() and addLink() make it. The second part is the argument. */
const VIEWS = new Map(Object.entries(/** @type {Record<string, (argument: string) => View>} */ ({
  "modules": (name) => name ? moduleView(name, api, refresh) : fleet,
  "buses": (name) => name ? busView(name, api) : fleet,
  "edit-modules": (name) => editModuleView(api, name),
  "edit-buses": (name) => busFormView(api, name),
  "add-modules": (entry) => addModuleView(api, JSON.parse(entry || "{}")),
  "add-buses": (entry) => busFormView(api, null, JSON.parse(entry || "{}")),
  "scan": (query) => scanView(api, JSON.parse(query || "{}") || {}),
  "explore": (query) => explorerView(api, JSON.parse(query || "{}") || {}),
})));

function viewInAddress() {
  const [, kind, escaped] = location.hash.split("/");
  const make = VIEWS.get(kind);
  try {
    return make ? make(decodeURIComponent(escaped || "")) : fleet;
  } catch (badAddress) {
    return fleet;
  }
}

function navigate() {
  view = viewInAddress();
  document.title = `${view.title} · io2mqtt`;
  gatewayDue = 0;
  api.known.clear();
  // The last view stays up until the next has its data, and is not live meanwhile.
  setStale(true);
  main.querySelectorAll(".missing").forEach((element) => element.remove());
  refresh();
}

document.documentElement.lang = LANGUAGE;
setText(byId("broker"), t("header.noBroker"));
setText(byId("read-only"), t("header.readOnly"));
setText(byId("sign-in"), t("header.signIn"));
setText(byId("sign-out"), t("header.signOut"));
byId("sign-in").addEventListener("click", () => askForToken(""));
byId("sign-out").addEventListener("click", () => {
  api.setToken("");
  navigate();
});
window.addEventListener("hashchange", navigate);
// A hidden page asks for nothing, so a phone that wakes holds old values until the first answer.
document.addEventListener("visibilitychange", () => {
  if (view) setStale(true);
  refresh();
});
main.replaceChildren();
navigate();
