// Addresses are relative, so that a proxy may serve the console under any path.
import { t } from "./texts.js";

const TOKEN_KEY = "io2mqtt-token";
const READ_TIMEOUT_MS = 4000;
/** A large fleet's list gets the time that it takes over a poor connection. */
const SLOW_BYTES_PER_MS = 20;
const RESULT_TIMEOUT_MS = 20000;
/** A command that a bad connection holds up for longer is refused by the gateway. */
const COMMAND_LIFE_MS = 5000;
const MOST_KNOWN_ANSWERS = 32;

/** The gateway answered, and said no. */
export class Refused extends Error {
  /**
   * @param {number} status
   * @param {string} message
   */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** @param {string} name */
export function pathSegment(name) {
  // A browser would fold "." and ".." away.
  return `${/^\.\.?$/.test(name) ? "$" : ""}${encodeURIComponent(name)}`;
}

/**
 * @param {EntryKind} kind
 * @param {string} name
 */
export function apiPath(kind, name) {
  return `api/${kind}/${pathSegment(name)}`;
}

/** @returns {Storage[]} The tab's and the device's, or none where the browser forbids them. */
function storages() {
  try {
    return [sessionStorage, localStorage];
  } catch (forbidden) {
    return [];
  }
}

/**
 * Keeps every digit of a 64-bit total, where the browser gives us the number's text.
 * @param {string} key
 * @param {unknown} value
 * @param {{ source?: string }} [context]
 */
function keepDigits(key, value, context) {
  const digits = context && context.source;
  const exact = typeof value !== "number" || Number.isSafeInteger(value) || key === "min" || key === "max";
  return !exact && digits && /^-?\d+$/.test(digits) ? digits : value;
}

export class Api {
  constructor() {
    this.token = storages().map((storage) => storage.getItem(TOKEN_KEY)).find(Boolean) || "";
    /** @type {Map<string, { tag: string, data: unknown }>} */
    this.known = new Map();
    /** The gateway's clock less ours. */
    this.clockOffset = 0;
  }

  /**
   * @param {string} token Empty to sign out.
   * @param {boolean} [remember] Beyond the life of this tab.
   */
  setToken(token, remember = false) {
    this.token = token;
    this.known.clear();
    for (const storage of storages()) storage.removeItem(TOKEN_KEY);
    const storage = storages()[remember ? 1 : 0];
    if (storage && token) storage.setItem(TOKEN_KEY, token);
  }

  /**
   * @param {string} path
   * @param {{ method?: string, body?: string, headers: Record<string, string> }} request
   * @param {string} token
   * @param {number} timeout
   */
  async exchange(path, request, token, timeout) {
    // A header is bytes, one for each character.
    if (token) request.headers.Authorization = `Bearer ${String.fromCharCode(...new TextEncoder().encode(token))}`;
    const abort = new AbortController();
    let timer = setTimeout(() => abort.abort(), timeout);
    try {
      const response = await fetch(path, { ...request, signal: abort.signal });
      clearTimeout(timer);
      const size = Number(response.headers.get("Content-Length"));
      timer = setTimeout(() => abort.abort(), READ_TIMEOUT_MS + size / SLOW_BYTES_PER_MS);
      return { response, data: response.status === 304 ? null : JSON.parse(await response.text(), keepDigits) };
    } finally {
      clearTimeout(timer);
    }
  }

  /**
   * Throws Refused, or another error when the gateway cannot be reached.
   * @param {string} path
   * @param {string} [token]
   * @returns {Promise<any>}
   */
  async read(path, token = this.token) {
    const known = this.known.get(path);
    /** @type {Record<string, string>} */
    const headers = known ? { "If-None-Match": known.tag } : {};
    const { response, data } = await this.exchange(path, { headers }, token, READ_TIMEOUT_MS);
    if (response.status >= 400) throw new Refused(response.status, data.message);
    this.clockOffset = Number(response.headers.get("X-Clock")) - performance.now();
    if (known && response.status === 304) return known.data;
    if (this.known.size >= MOST_KNOWN_ANSWERS) this.known.clear();
    this.known.set(path, { tag: response.headers.get("ETag") || "", data });
    return data;
  }

  /**
   * @param {string} module
   * @param {string} point
   * @param {unknown} value
   * @returns {Promise<Result>}
   */
  async command(module, point, value) {
    // Browsers send a request again when a kept connection breaks. With an id, the gateway writes only once.
    const id = `console-${crypto.getRandomValues(new Uint32Array(2)).join("-")}`;
    return this.change("POST", `${apiPath("modules", module)}/set`, { [point]: value, id }, {});
  }

  /**
   * @param {EntryKind} kind
   * @param {string} name
   * @param {Entry | null} entry Null removes it.
   * @param {string} [revision] Of the entry that was edited. Without it the entry must be new.
   * @returns {Promise<ChangeResult>}
   */
  changeEntry(kind, name, entry, revision) {
    return this.change(entry ? "PUT" : "DELETE", apiPath(kind, name), entry,
      revision ? { "If-Match": revision } : { "If-None-Match": "*" });
  }

  /**
   * @param {string} method
   * @param {string} path
   * @param {object | null} body
   * @param {Record<string, string>} conditions
   */
  async change(method, path, body, conditions) {
    const deadline = Math.round(performance.now() + this.clockOffset + COMMAND_LIFE_MS);
    const headers = { "Content-Type": "application/json", "X-Not-After": String(deadline), ...conditions };
    const request = { method, body: body ? JSON.stringify(body) : undefined, headers };
    try {
      return (await this.exchange(path, request, this.token, RESULT_TIMEOUT_MS)).data;
    } catch (unreachable) {
      return { ok: false, error: "outcome_unknown", message: t("command.noAnswer") };
    }
  }
}
