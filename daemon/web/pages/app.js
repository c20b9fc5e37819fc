// Picks the view that the address names, feeds it, and says when what it shows is no longer live.
import { Api, Refused } from "./api.js";
import { busView } from "./bus.js";
import { el, heading, setText } from "./dom.js";
import { fleetView } from "./fleet.js";
import { timeText } from "./format.js";
import { moduleView } from "./module.js";
import { signInForm } from "./sign-in.js";

const GATEWAY_PERIOD_MS = 1000;
const RETRY_MS = 1000;

/** @param {string} id */
const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

const api = new Api();
const main = byId("main");
const fleet = fleetView();

/** @type {View | null} Null while the sign-in form is up. */
let view = null;
/** @type {Gateway | null} */
let gateway = null;
let gatewayDue = 0;
let lastContact = 0;
/** Counts refreshes, so that a slow answer never replaces a newer one. */
let round = 0;
let timer = 0;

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
  byId("sign-out").hidden = !known || !known.can_write;
}

/** @param {string} reason */
function askForToken(reason) {
  view = null;
  round += 1;
  setStale(false);
  showHeader();
  document.title = "Sign in · io2mqtt";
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
    const reason = api.token ? "The gateway no longer takes the token that you signed in with." : "";
    api.setToken("");
    gateway = null;
    askForToken(reason);
  } else if (error instanceof Refused && error.status === 404) {
    setStale(false);
    if (main.querySelector(".missing")) return;
    const missing = heading(shown.title);
    missing.show({ state: "Not found", tone: "idle", about: "The gateway has nothing of this name." });
    present(el("div", "missing", missing.element));
  } else {
    setStale(true);
    const since = lastContact ? ` since ${timeText(lastContact)}. What you see is old` : "";
    const text = error instanceof Refused ? error.message : `No contact with the gateway${since}. Trying again…`;
    setText(byId("lost"), text);
    byId("lost").hidden = false;
  }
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

function viewInAddress() {
  const [, kind, escaped] = location.hash.split("/");
  try {
    const name = decodeURIComponent(escaped || "");
    if (name && kind === "modules") return moduleView(name, api, refresh);
    return name && kind === "buses" ? busView(name) : fleet;
  } catch (badEscape) {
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
