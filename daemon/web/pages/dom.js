// Text only ever enters the page as text nodes and attribute values; the Content-Security-Policy forbids the rest.
import { t } from "./texts.js";

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {string | Record<string, string>} [attributes] A string is the class.
 * @param {...(Node | string)} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export function el(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(typeof attributes === "string" ? { class: attributes } : attributes)) {
    element.setAttribute(name, value);
  }
  element.append(...children);
  return element;
}

/**
 * Leaves equal text alone, which keeps a selection and keeps screen readers quiet.
 * @param {HTMLElement} element
 * @param {string} text
 * @param {Tone} [tone]
 */
export function setText(element, text, tone) {
  if (element.textContent !== text) element.textContent = text;
  if (tone) element.dataset.tone = tone;
}

/**
 * @param {string} label
 * @param {() => void} action
 * @param {Record<string, string>} [attributes]
 */
export function button(label, action, attributes = {}) {
  const element = el("button", { type: "button", ...attributes }, label);
  element.addEventListener("click", action);
  return element;
}

/**
 * @param {string} title
 * @param {...Node} children
 */
export function section(title, ...children) {
  return el("section", { "aria-label": title }, el("h2", {}, title), ...children);
}

/**
 * Keeps the container's children in step with a list. An item's element lives as long as its key is in the list.
 * @template T
 * @param {HTMLElement} container
 * @param {(item: T) => string} keyOf
 * @param {(item: T) => Part<T>} create
 * @returns {Part<T[]>}
 */
export function liveList(container, keyOf, create) {
  /** @type {Map<string, Part<T>>} */
  let parts = new Map();
  return {
    element: container,
    show(items) {
      const before = parts;
      parts = new Map();
      for (const item of items) {
        let key = keyOf(item);
        while (parts.has(key)) key += "+";
        const part = before.get(key) || create(item);
        part.show(item);
        parts.set(key, part);
      }
      for (const [key, part] of before) if (!parts.has(key)) part.element.remove();
      let next = container.firstChild;
      for (const { element } of parts.values()) {
        if (element === next) next = element.nextSibling;
        else container.insertBefore(element, next);
      }
    },
  };
}

/**
 * A list of items that never change, though they come and go.
 * @template T
 * @param {HTMLElement} container
 * @param {(item: T) => HTMLElement} render
 * @returns {Part<T[]>}
 */
export function plainList(container, render) {
  return liveList(container, (item) => JSON.stringify(item), (item) => ({ element: render(item), show() {} }));
}

/** @returns {Part<[Tone, string][]>} */
export function notices() {
  return plainList(el("div", { class: "notices", role: "status" }),
    ([tone, text]) => el("p", { class: "notice", "data-tone": tone }, text));
}

/** @returns {Part<[string, string][]>} Names and their values. */
export function facts() {
  return liveList(el("dl", "card facts"), ([name]) => name, ([name]) => {
    const value = el("dd");
    return { element: el("div", {}, el("dt", {}, name), value), show: (fact) => setText(value, fact[1]) };
  });
}

/**
 * The top of a module's or a bus's page.
 * @param {string} name
 * @param {...HTMLElement} extras
 * @returns {Part<{ state: string, tone: Tone, about: string }>}
 */
export function heading(name, ...extras) {
  const badge = el("span", "badge live");
  const about = el("p", "muted");
  return {
    element: el("div", "heading", el("a", { class: "back", href: "#/" }, t("word.back")),
      el("div", "title", el("h1", {}, name), badge), about, ...extras),
    show(data) {
      setText(badge, data.state, data.tone);
      setText(about, data.about);
    },
  };
}
