// Shows a tag and NDEF records.

import { badge, byId, el, fill } from "./dom.js";
import { count, facts, foreign, link, prose, sentence } from "./text.js";

/** @typedef {import("./api.js").NDEFRecord} NDEFRecord */

const formats = ["Empty", "Well-known", "Media type", "Absolute URI", "External", "Unknown"];

/** @param {string} hex */
export function spaced(hex) {
  return hex.replace(/..(?!$)/g, "$& ");
}

/**
 * Returns the content of a media or external record, if it is text such as JSON.
 * @param {NDEFRecord} record
 */
function dataOf({ tnf, payload }) {
  if (tnf !== 2 && tnf !== 4) return undefined;
  const text = new TextDecoder().decode(Uint8Array.from(payload.match(/../g) ?? [], (pair) => parseInt(pair, 16)));
  return !text || /[^\P{Cc}\t\r\n]|\uFFFD/u.test(text) ? undefined : text;
}

/** @param {NDEFRecord} record */
function recordView(record) {
  const { uri, text, lang, description } = record;
  const data = (uri ?? text) === undefined ? dataOf(record) : undefined;
  const anchor = uri === undefined ? null : link(uri);
  let [symbol, kind] = ["code", `${formats[record.tnf] ?? "Other"} record`];
  if (uri !== undefined) [symbol, kind] = ["link", anchor ? "Link" : "URI, shown as text"];
  else if (text !== undefined) [symbol, kind] = ["text", lang ? `Text · ${lang}` : "Text"];
  else if (data) kind = `Data · ${record.type}`;
  const simple = record.tnf === 1 && (record.type === "U" || record.type === "T") && (uri ?? text) !== undefined;
  return el("li", { class: "record" },
    badge(symbol, anchor ? "good" : "plain"),
    el("div", {},
      foreign(kind, "hint"),
      uri !== undefined && el("p", { class: "content" }, anchor ?? foreign(uri)),
      text !== undefined && prose(text),
      data ? prose(data) : !simple && foreign(description),
      record.error && el("p", { class: "error" }, sentence(record.error)),
      el("details", {},
        el("summary", {}, count(record.payload.length / 2, "byte")),
        facts([["Format", formats[record.tnf]], ["Type", record.type], ["ID", spaced(record.id)], ["Payload", spaced(record.payload)]]))));
}

/** @param {NDEFRecord[]} records */
export function recordsView(records) {
  if (!records.length) return el("p", { class: "hint" }, "The message is empty.");
  return el("ol", { class: "records", "aria-label": "Records" }, ...records.map(recordView));
}

/** @param {import("./api.js").Tap} tap */
export function showTag(tap) {
  const used = tap.ndef === null ? "" : `${tap.ndef.length / 2} of `;
  fill(byId("tag"),
    el("div", { class: "row" },
      el("h3", { class: "product" }, foreign(tap.product)),
      tap.read_only && el("span", { class: "pill", "data-tone": "warn" }, "Read-only")),
    facts([
      ["UID", spaced(tap.uid)],
      ["Memory", tap.capacity > 0 && used + count(tap.capacity, "byte")],
      ["Commands", tap.exchanges],
    ]),
    tap.error && el("p", { class: "error" }, sentence(tap.error.detail)),
    tap.ndef !== null && (!tap.error || tap.records.length > 0) && recordsView(tap.records),
    tap.ndef === null && !tap.error && el("p", { class: "hint" }, "It has no NDEF area."));
}
