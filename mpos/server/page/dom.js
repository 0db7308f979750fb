// Builds and finds elements. Strings only ever become text nodes: no module
// parses HTML.

/** @typedef {Node | string | false | null | undefined} Child What is falsy is left out. */
/** @typedef {"plain" | "good" | "warn" | "bad" | "credit"} Tone */

/**
 * @template {keyof HTMLElementTagNameMap} K
 * @param {K} name
 * @param {Record<string, string>} attributes
 * @param {...Child} children
 * @returns {HTMLElementTagNameMap[K]}
 */
export function el(name, attributes = {}, ...children) {
  const element = document.createElement(name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  fill(element, ...children);
  return element;
}

/**
 * Replaces an element's content.
 * @param {Element} element
 * @param {...Child} children
 */
export function fill(element, ...children) {
  element.replaceChildren();
  for (const child of children) if (child) element.append(child);
}

/**
 * Returns an element of index.html.
 * @template {HTMLElement} [T=HTMLElement]
 * @param {string} id
 * @param {new () => T} [type]
 * @returns {T}
 */
export function byId(id, type) {
  const element = document.getElementById(id);
  if (!(element instanceof (type ?? HTMLElement))) throw new Error(`index.html lacks #${id}`);
  return /** @type {T} */ (element);
}

/** @param {string} name A symbol of index.html, without its "i-". */
export function icon(name) {
  const namespace = "http://www.w3.org/2000/svg";
  const svg = document.createElementNS(namespace, "svg");
  svg.setAttribute("class", "icon");
  svg.setAttribute("aria-hidden", "true");
  svg.appendChild(document.createElementNS(namespace, "use")).setAttribute("href", `#i-${name}`);
  return svg;
}

/**
 * @param {string} name
 * @param {Tone} tone
 */
export function badge(name, tone) {
  return el("span", { class: "badge", "data-tone": tone }, icon(name));
}

/**
 * @param {Record<string, string>} attributes
 * @param {Child} label
 * @param {() => void} action
 */
export function button(attributes, label, action) {
  const element = el("button", { type: "button", ...attributes }, label);
  element.addEventListener("click", action);
  return element;
}

/**
 * @param {HTMLFormElement} form
 * @param {() => void} action
 */
export function onSubmit(form, action) {
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    action();
  });
}

/**
 * Returns the value of a group of radio buttons.
 * @param {HTMLFormElement} form
 * @param {string} name
 */
export function chosen(form, name) {
  return String(new FormData(form).get(name));
}

/**
 * Has a screen reader say what appeared away from the focus.
 * @param {string} words
 */
export function announce(words) {
  fill(byId("announcer"), el("p", {}, words));
}
