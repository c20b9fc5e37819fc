import { Refused } from "./api.js";
import { button, el, setText } from "./dom.js";
import { t } from "./texts.js";

/**
 * @param {import("./api.js").Api} api
 * @param {string} reason Why the user is asked again, or "".
 * @param {boolean} optional The console can be read without the token.
 * @param {() => void} done
 */
export function signInForm(api, reason, optional, done) {
  const token = el("input", { id: "token", type: "password", autocomplete: "current-password", required: "" });
  const remember = el("input", { type: "checkbox" });
  const note = el("p", { class: "note", role: "alert", "data-tone": "bad" }, reason);
  const form = el("form", "card sign-in",
    el("h1", {}, t("header.signIn")),
    el("p", "muted", t("signIn.where")),
    el("label", { for: "token" }, t("signIn.token")), token,
    el("label", "check", remember, t("signIn.remember")),
    note,
    el("button", "primary", t("header.signIn")),
    optional ? button(t("signIn.onlyLook"), done) : "");
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    setText(note, "");
    const given = token.value.trim();
    try {
      await api.read("api/gateway", given);
      api.setToken(given, remember.checked);
      done();
    } catch (error) {
      if (!(error instanceof Refused)) setText(note, t("signIn.noAnswer"));
      else setText(note, error.status === 401 ? t("signIn.wrong") : error.message);
      token.select();
    }
  });
  return { element: form, focus: () => token.focus() };
}
