import { Refused } from "./api.js";
import { button, el, setText } from "./dom.js";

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
    el("h1", {}, "Sign in"),
    el("p", "muted", "The token is in the file that ", el("code", {}, "http.token_file"), " names on the gateway."),
    el("label", { for: "token" }, "Token"), token,
    el("label", "check", remember, "Stay signed in on this device"),
    note,
    el("button", "primary", "Sign in"),
    optional ? button("Only look", done) : "");
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    setText(note, "");
    const given = token.value.trim();
    try {
      if (!(await api.read("api/gateway", given)).can_write) throw new Refused(401, "");
      api.setToken(given, remember.checked);
      done();
    } catch (error) {
      if (!(error instanceof Refused)) setText(note, "The gateway does not answer.");
      else setText(note, error.status === 401 ? "That is not the token." : error.message);
      token.select();
    }
  });
  return { element: form, focus: () => token.focus() };
}
