// The form that writes records to the next tag.

import { call, Problem, toHex } from "./api.js";
import { button, byId, el, fill, icon, onSubmit } from "./dom.js";
import { needReader, reserve } from "./readers.js";
import { count, say } from "./text.js";

/** @typedef {{fields: HTMLElement[], main: HTMLInputElement | HTMLTextAreaElement, record: () => Partial<import("./api.js").NDEFRecord>}} Editor */

/** @type {Record<string, () => Editor>} */
const editors = {
  Link() {
    const uri = el("input", {
      name: "uri", "aria-label": "Address", placeholder: "https://example.com", required: "", inputmode: "url", autocapitalize: "off",
      spellcheck: "false", pattern: "\\s*[A-Za-z][A-Za-z0-9+.\\-]*:.*", title: "An address with its scheme, such as https: or tel:",
    });
    return { fields: [uri], main: uri, record: () => ({ uri: uri.value.trim() }) };
  },
  Text() {
    const text = el("textarea", { name: "text", "aria-label": "Text", placeholder: "Text", required: "", rows: "2", dir: "auto" });
    const lang = el("input", { name: "lang", class: "language", value: "en", required: "", autocapitalize: "off" });
    const fields = [text, el("label", { class: "row" }, "Language", lang)];
    return { fields, main: text, record: () => ({ text: text.value, lang: lang.value.trim() }) };
  },
  Data() {
    const type = el("input", { name: "type", "aria-label": "Media type", placeholder: "application/json", required: "", autocapitalize: "off" });
    const data = el("textarea", { name: "data", "aria-label": "Content", placeholder: "Content", rows: "2", spellcheck: "false" });
    const record = () => ({ tnf: 2, type: type.value.trim(), payload: toHex(new TextEncoder().encode(data.value)) });
    return { fields: [type, data], main: data, record };
  },
};

/** @type {Map<HTMLElement, Editor>} In the order of the message. */
const drafts = new Map();
const status = byId("write-status");
const cancel = byId("write-cancel");

function renumber() {
  [...drafts.keys()].forEach((draft, i) => {
    draft.setAttribute("aria-label", `Record ${i + 1}`);
    draft.querySelector("button")?.toggleAttribute("hidden", drafts.size === 1);
  });
}

/** @param {string} first The kind that it starts as. */
function addDraft(first) {
  const kind = el("select", { "aria-label": "Kind of record" }, ...Object.keys(editors).map((name) => el("option", {}, name)));
  const remove = button({ class: "quiet", "aria-label": "Remove this record" }, icon("cross"), () => {
    drafts.delete(draft);
    draft.remove();
    renumber();
    byId("write-add").focus();
  });
  const fields = el("div", { class: "fields" });
  const draft = el("div", { class: "draft", role: "group" }, el("div", { class: "row" }, kind, remove), fields);
  /** @type {Record<string, Editor>} Each kind keeps its own fields, and the main text goes along. */
  const used = {};
  let typed = "";
  fields.addEventListener("input", () => (typed = drafts.get(draft)?.main.value ?? ""));
  const edit = () => {
    const editor = (used[kind.value] ??= editors[kind.value]());
    editor.main.value = typed;
    drafts.set(draft, editor);
    fill(fields, ...editor.fields);
  };
  kind.value = first;
  kind.addEventListener("change", edit);
  edit();
  byId("write-records").append(draft);
  renumber();
  return kind;
}

/** @param {boolean} waiting */
function setWaiting(waiting) {
  const focused = byId("write").contains(document.activeElement);
  byId("write-fields", HTMLFieldSetElement).disabled = waiting;
  cancel.hidden = !waiting;
  if (focused) (waiting ? cancel : byId("write-start")).focus();
}

async function write() {
  const wait = new AbortController();
  const { signal } = wait;
  try {
    const body = { reader: needReader().id, records: [...drafts.values()].map((editor) => editor.record()) };
    /** @type {Promise<import("./api.js").Tap>} */
    const request = call("POST", ["ndef", "write"], { body, signal });
    reserve(request);
    cancel.onclick = () => wait.abort();
    setWaiting(true);
    say(status, "Tap the tag, and hold it still.", "warn");
    const tap = await request.catch((error) => {
      throw error instanceof Problem ? error : new Error(`${error.message} Read the tag to see what it holds.`);
    });
    say(status, `Wrote and verified ${count(tap.records.length, "record")} on the ${tap.product}.`, "good");
  } catch (error) {
    if (signal.aborted) say(status, "Canceled.", "plain");
    else say(status, error);
  }
  if (!cancel.hidden) setWaiting(false);
}

export function startWrite() {
  addDraft("Link");
  byId("write-add").addEventListener("click", () => addDraft("Text").focus());
  onSubmit(byId("write", HTMLFormElement), write);
}
