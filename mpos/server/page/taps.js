// The list of live taps, with their stages.

import { announce, badge, button, byId, el, fill } from "./dom.js";
import { on } from "./events.js";
import { amountOf } from "./money.js";
import { onReceipt } from "./payments.js";
import { selectedReader } from "./readers.js";
import { findReceipt } from "./receipt.js";
import { showTag } from "./records.js";
import { showTab } from "./tabs.js";
import { count, foreign, plain, sentence } from "./text.js";
import { lookOf, statusOf } from "./verdict.js";

/**
 * @typedef {import("./api.js").Stage} Stage
 * @typedef {{mark: HTMLElement, title: string, summary: string, open: () => void}} Entry
 */

const kept = 50;
const maxSummary = 120; // characters
const clock = new Intl.DateTimeFormat(undefined, { timeStyle: "medium" });

/** @type {WeakMap<Element, {id: string, show: (entry: Entry) => void}>} The rows that are payments. */
const paymentRows = new WeakMap();

/** @param {number} ms */
function duration(ms) {
  if (ms < 0.9995) return `${Math.round(ms * 1000)} µs`;
  if (ms < 999.5) return `${ms.toFixed(ms < 9.95 ? 1 : 0)} ms`;
  return `${(ms / 1000).toFixed(1)} s`;
}

/** @param {Stage} stage */
function segment({ name, ms }) {
  const element = el("span", { "data-stage": name });
  element.style.flexGrow = String(ms * 1000);
  return element;
}

/**
 * Adds a row, which is filled by the function that it returns.
 * @param {{time: string, reader?: string, stages: Stage[]}} event
 */
function addRow({ time, reader, stages }) {
  // The wait for a person to bring a card would dwarf the work.
  const working = stages.filter((stage) => stage.name !== "detect");
  const work = working.reduce((sum, stage) => sum + stage.ms, 0);
  const where = reader && reader !== selectedReader()?.id ? `${reader} · ` : "";
  const list = byId("taps");
  const [head, words] = [el("span"), el("div", { class: "grow" })];
  const row = el("li", {},
    el("div", { class: "row" },
      head,
      words,
      el("div", { class: "when" },
        work > 0 && el("strong", {}, duration(work)),
        el("time", { class: "hint", datetime: time }, clock.format(new Date(time))))),
    work > 0 && el("div", { class: "bar", "aria-hidden": "true" }, ...working.map(segment)),
    stages.length > 0 && el("ul", { class: "stages", "aria-label": "Stages" },
      ...stages.map((stage) => el("li", { "data-stage": stage.name }, `${stage.name} ${duration(stage.ms)}`))));
  list.prepend(row);
  list.children[kept]?.remove();
  byId("taps-none").hidden = true;
  /** @param {Entry} entry */
  const show = ({ mark, title, summary, open }) => {
    const focused = words.contains(document.activeElement);
    const opener = button({}, plain(title), open);
    fill(head, mark);
    fill(words, opener, foreign(where + (summary.length > maxSummary ? `${summary.slice(0, maxSummary)}…` : summary), "hint"));
    if (focused) opener.focus();
  };
  return { row, show };
}

/** @param {string} id */
function rowOf(id) {
  return [...byId("taps").children].map((row) => paymentRows.get(row)).find((payment) => payment?.id === id);
}

/**
 * @param {import("./api.js").Receipt} receipt
 * @returns {Entry}
 */
function entryOf(receipt) {
  return {
    mark: badge("card", lookOf(receipt).tone),
    title: `${sentence(receipt.kind)} ${amountOf(receipt)}`,
    summary: [statusOf(receipt), receipt.label].filter(Boolean).join(" · "),
    open: () => findReceipt(receipt.order_id),
  };
}

/** @param {import("./api.js").Tap} tap */
function summarize(tap) {
  if (tap.error) return sentence(tap.error.detail);
  if (tap.ndef === null) return "No NDEF area";
  return `${tap.action === "write" ? "Wrote" : "Read"} ${count(tap.records.length, "record")}`;
}

export function startTaps() {
  on("tap", (tap) => {
    const summary = summarize(tap);
    addRow(tap).show({
      mark: badge("tag", tap.error ? "bad" : "plain"), title: tap.product, summary,
      open() {
        showTag(tap);
        showTab("tags");
        byId("tag").focus();
      },
    });
    if (tap.reader !== selectedReader()?.id) return;
    showTag(tap);
    announce(plain(`${tap.product}: ${summary}`));
  });
  on("payment", (payment) => {
    const id = payment.receipt.order_id;
    if (rowOf(id)) return; // A payment has one row, which changes with it.
    const { row, show } = addRow(payment);
    paymentRows.set(row, { id, show });
    show(entryOf(payment.receipt));
  });
  onReceipt((receipt) => rowOf(receipt.order_id)?.show(entryOf(receipt)));
}
