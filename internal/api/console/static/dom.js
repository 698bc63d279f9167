// Every element is made here, and every string becomes a text node.

/** @typedef {Node | string | false | undefined} Child */

/**
 * Spells out the characters that could hide or reorder text.
 * @param {string} text
 */
function visible(text) {
  return text.replace(/(?![\n\t])[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (c) => `\\u{${(c.codePointAt(0) ?? 0).toString(16)}}`);
}

/**
 * @param {Element} parent
 * @param {Child[]} children
 */
export function fill(parent, ...children) {
  parent.replaceChildren(...children.flatMap((child) => (!child ? [] : typeof child === "string" ? visible(child) : child)));
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, string>} attributes
 * @param {Child[]} children
 */
export function element(tag, attributes = {}, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  fill(made, ...children);
  return made;
}

/**
 * @param {Child} label
 * @param {() => unknown} action
 */
export function button(label, action) {
  const made = element("button", { type: "button" }, label);
  made.addEventListener("click", action);
  return made;
}

/**
 * @param {string} text
 * @param {"good" | "warn" | "bad" | "info" | "plain"} tone
 */
export function badge(text, tone) {
  return element("span", { class: `badge ${tone}` }, text);
}

/** @param {Child[]} children */
export function muted(...children) {
  return element("span", { class: "muted" }, ...children);
}

/**
 * The title of a page, which takes the focus when the page is opened.
 * @param {string} text
 */
export function title(text) {
  document.title = `${text} · Signet`;
  return element("h1", { tabindex: "-1" }, text);
}

/**
 * @param {string} heading
 * @param {Child[]} children
 */
export function card(heading, ...children) {
  return element("section", { class: "card", "aria-label": heading }, element("h2", {}, heading), ...children);
}

/**
 * @param {Child[]} headings
 * @param {HTMLTableSectionElement} body
 */
export function table(headings, body) {
  const head = element("thead", {}, element("tr", {}, ...headings.map((heading) => element("th", { scope: "col" }, heading))));
  return element("div", { class: "scrolls", tabindex: "0" }, element("table", {}, head, body));
}

/** @param {Child[]} cells */
export function row(...cells) {
  return element("tr", {}, ...cells.map((cell) => element("td", {}, cell)));
}

/**
 * Lists those of the facts that have a value.
 * @param {[string, Child][]} pairs
 */
export function facts(pairs) {
  return element("dl", {}, ...pairs.flatMap(([name, value]) => (value ? [element("dt", {}, name), element("dd", {}, value)] : [])));
}

/** @param {unknown} error */
export function problem(error) {
  return element("p", { class: "notice bad", role: "alert" }, error instanceof Error ? error.message : String(error));
}
