// Shows text that came from a tag, a card or a reader, so that it can neither
// act, hide, nor reorder what is around it.

import { el, fill } from "./dom.js";

// Controls, separators, lone surrogates and what has no glyph, which includes
// the bidirectional controls.
const unseen = /[\p{Cc}\p{Cs}\p{Zl}\p{Zp}\p{Default_Ignorable_Code_Point}\uFFF9-\uFFFB]/u;

// What is spelt with unseen characters: a keycap, the flag of a country's subdivision,
// and the joiners and variation selectors of Persian, the Indic scripts and emoji.
const spelt = /[\d#*]\uFE0F\u20E3|\u{1F3F4}[\u{E0061}-\u{E007A}]{2}[\u{E0030}-\u{E0039}\u{E0061}-\u{E007A}]{1,4}\u{E007F}|(?<=[^\0-\x7F])[\u200C\u200D\uFE0E\uFE0F]/u;

const special = new RegExp(`${spelt.source}|(${unseen.source})`, "gu");

// Latin letters whose accents can be seen, unlike a dotless i or a Cyrillic a.
const accented = /^[\w.\-ß-öø-İĴ-ķĹ-ňŊ-ž]+$/iu;

const linkable = /^(https?:\/\/|mailto:|tel:)/i;

/** @param {string} character */
function nameOf(character) {
  const short = { "\n": "\\n", "\r": "\\r", "\t": "\\t" }[character];
  return short ?? `U+${character.codePointAt(0)?.toString(16).toUpperCase().padStart(4, "0")}`;
}

/**
 * Splits text so that each odd part is one unseen character.
 * @param {string} text
 */
function parts(text) {
  const all = [];
  let start = 0;
  for (const { 1: character, index } of text.matchAll(special)) {
    if (character === undefined) continue;
    all.push(text.slice(start, index), character);
    start = index + character.length;
  }
  return [...all, text.slice(start)];
}

/**
 * Returns text in its own direction, with each unseen character named.
 * @param {string} text
 * @param {string} [classes]
 */
export function foreign(text, classes = "") {
  const element = el("bdi", { class: `foreign ${classes}` });
  parts(text).forEach((part, i) => {
    element.append(i % 2 ? el("span", { class: "control", dir: "ltr" }, nameOf(part)) : part);
    if (part === "\n") element.append(el("br"));
  });
  return element;
}

/**
 * Is {@link foreign} for text whose lines and tabs are part of its layout.
 * @param {string} text
 */
export function prose(text) {
  return el("div", { class: "content" }, ...text.split(/\r?\n/).map((line) => foreign(line.replaceAll("\t", "    ") || " ")));
}

/**
 * Is {@link foreign} for places that take only a string.
 * @param {string} text
 */
export function plain(text) {
  return parts(text).map((part, i) => (i % 2 ? `[${nameOf(part)}]` : part)).join("");
}

/**
 * Returns the address as the browser will use it, but with the letters that were
 * written in place of their escapes. A host that could pass for another stays in Punycode.
 * @param {string} uri
 * @param {URL} url
 */
function readable(uri, url) {
  const host = /^https?:\/\/([^/\\?#:]+)/i.exec(uri)?.[1] ?? "";
  let text = accented.test(host) && url.hostname.includes("xn--") ? url.href.replace(url.hostname, host.toLowerCase()) : url.href;
  for (const letter of new Set(uri.match(/[^\0-\x7F\s]/gu))) text = text.replaceAll(encodeURIComponent(letter), letter);
  return text;
}

/**
 * Returns a link if the URI is plainly http, https, mailto or tel, and else null.
 * @param {string} uri
 */
export function link(uri) {
  if (!linkable.test(uri) || unseen.test(uri)) return null;
  let url;
  try {
    url = new URL(uri);
  } catch {
    return null;
  }
  if (url.username || url.password) return null; // as in https://bank.example@thief.example
  return el("a", { href: url.href, target: "_blank", rel: "noopener noreferrer", dir: "ltr" }, readable(uri, url));
}

/**
 * Lists the names that have a value.
 * @param {[string, string | number | false | null | undefined][]} rows
 */
export function facts(rows) {
  const pairs = rows.flatMap(([name, value]) => (value ? [el("dt", {}, name), el("dd", {}, foreign(String(value)))] : []));
  return el("dl", { class: "facts" }, ...pairs);
}

/**
 * Puts words or an error into a notice, or with neither clears it.
 * @param {HTMLElement} notice
 * @param {unknown} [words]
 * @param {import("./dom.js").Tone} [tone]
 */
export function say(notice, words = "", tone = "bad") {
  notice.dataset.tone = tone;
  fill(notice, sentence(words instanceof Error ? words.message : String(words)));
}

/**
 * Starts the service's lower-case phrases and names with a capital.
 * @param {string} words
 */
export function sentence(words) {
  return plain(words.charAt(0).toUpperCase() + words.slice(1));
}

/**
 * @param {number} n
 * @param {string} noun
 */
export function count(n, noun) {
  return `${n} ${noun}${n === 1 ? "" : "s"}`;
}
