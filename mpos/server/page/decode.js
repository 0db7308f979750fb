// Explains pasted TLV, NDEF and traces.

import { call } from "./api.js";
import { byId, chosen, el, fill, onSubmit } from "./dom.js";
import { recordsView, spaced } from "./records.js";
import { facts, foreign, plain, say } from "./text.js";

/**
 * @typedef {{tag: string, name: string, value?: string, text?: string, details?: string[], children?: TLV[]}} TLV
 * @typedef {{name: string, header: string, summary: string, status: string, meaning: string,
 *   sent?: TLV[], received?: TLV[], notes?: string[]}} Step
 * @typedef {{name: string, passed: boolean, detail?: string}} Check
 * @typedef {Record<"label" | "aid" | "pan" | "expiry" | "amount_text" | "cryptogram_type" | "cryptogram" | "tvr", string | null>
 *   & {oda: {summary: string, checks?: Check[]}, steps: Step[], conclusion: string[], notes?: string[]}} Report
 * @typedef {{label: string, example: string, decode: (input: string) => Promise<Node[]>}} Format
 */

const directory = "6F23840E325041592E5359532E4444463031A511BF0C0E610C4F07A0000000031010870101";

/** @type {Record<string, Format>} */
const formats = {
  tlv: {
    label: "BER-TLV, in hex",
    example: spaced(`${directory}95058000008000`),
    async decode(input) {
      /** @type {{elements: TLV[]}} */
      const { elements } = await call("POST", ["decode", "tlv"], { body: { input } });
      return [el("h2", {}, "Elements"), elements.length ? tree(elements) : el("p", { class: "hint" }, "There are none.")];
    },
  },
  ndef: {
    label: "An NDEF message, in hex",
    example: spaced("91010C55046578616D706C652E636F6D5101085402656E48656C6C6F"),
    async decode(input) {
      /** @type {{records: import("./api.js").NDEFRecord[]}} */
      const { records } = await call("POST", ["decode", "ndef"], { body: { input } });
      return [el("h2", {}, "Records"), recordsView(records)];
    },
  },
  trace: {
    label: "A trace: > before each command, < before each response",
    example: `> 00A404000E325041592E5359532E444446303100\n< ${directory}9000\n> 00A4040007A000000003101000\n< 6A82\n`,
    decode: async (input) => report(await call("POST", ["decode", "trace"], { body: { input } })),
  },
};

const form = byId("decode-form", HTMLFormElement);
const field = byId("decode-input", HTMLTextAreaElement);
const result = byId("decoded");
let latest = 0; // the only request whose answer is still wanted

/** @param {string[]} texts */
function lines(texts = []) {
  return el("ul", texts.length ? { class: "lines" } : { hidden: "" }, ...texts.map((text) => el("li", {}, plain(text))));
}

/**
 * @param {TLV[]} elements
 * @returns {HTMLElement}
 */
function tree(elements) {
  return el("ul", { class: "tree" }, ...elements.map((e) => el("li", {},
    el("code", { class: "name" }, e.tag), plain(e.name),
    e.value && el("p", { class: "mono value" }, spaced(e.value)),
    e.text && e.text !== e.value && foreign(e.text),
    lines(e.details),
    e.children && tree(e.children))));
}

/** @param {Step} s */
function step(s) {
  return el("details", { class: "step" },
    el("summary", {},
      el("strong", {}, plain(s.name)),
      el("span", { class: "pill", "data-tone": s.status === "9000" ? "good" : "warn" }, s.status || "No answer"),
      plain(s.summary)),
    el("div", { class: "stack" },
      facts([["Header", spaced(s.header)], ["Status", s.meaning]]),
      lines(s.notes),
      ...(s.sent ? [el("h3", {}, "Sent"), tree(s.sent)] : []),
      ...(s.received ? [el("h3", {}, "Received"), tree(s.received)] : [])));
}

/** @param {Report} r */
function report(r) {
  return [
    el("h2", {}, "Conclusion"),
    lines(r.conclusion),
    lines(r.notes),
    facts([
      ["Card", r.label], ["AID", r.aid], ["Number", r.pan], ["Expiry (YYMM)", r.expiry], ["Amount", r.amount_text],
      [r.cryptogram_type ?? "Cryptogram", r.cryptogram], ["TVR", r.tvr], ["Authentication", r.oda.summary],
    ]),
    lines(r.oda.checks?.map((c) => `${c.name} ${c.passed ? "passed" : "failed"}${c.detail ? `: ${c.detail}` : ""}`)),
    el("h2", {}, "Steps"),
    el("div", {}, ...r.steps.map(step)),
  ];
}

function reset() {
  result.hidden = true;
  say(byId("decode-error"));
  fill(byId("decode-label"), formats[chosen(form, "format")].label);
  return ++latest;
}

async function decode() {
  const turn = reset();
  try {
    const nodes = await formats[chosen(form, "format")].decode(field.value);
    if (turn !== latest) return;
    fill(result, ...nodes);
    result.hidden = false;
    result.focus();
  } catch (error) {
    if (turn === latest) say(byId("decode-error"), error);
  }
}

export function startDecode() {
  reset();
  form.addEventListener("change", (event) => event.target !== field && reset());
  onSubmit(form, decode);
  byId("decode-example").addEventListener("click", () => {
    field.value = formats[chosen(form, "format")].example;
    decode();
  });
}
