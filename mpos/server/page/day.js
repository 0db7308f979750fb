// The day's payments, and the search among all payments.

import { call, isProblem } from "./api.js";
import { badge, button, byId, el, fill, onSubmit } from "./dom.js";
import { on } from "./events.js";
import { onReceipt } from "./payments.js";
import { findReceipt, showReceipt } from "./receipt.js";
import { onTab } from "./tabs.js";
import { foreign, say, sentence } from "./text.js";
import { midnight, refreshTotals } from "./totals.js";
import { lookOf, signedAmountOf, statusOf } from "./verdict.js";

/**
 * @typedef {import("./api.js").Receipt} Receipt
 * @typedef {{payments: Receipt[], next?: string}} Page
 */

const pageSize = "20";
const noMatch = "No payment has this as its order ID, reference, authorization code or last four digits.";
const list = byId("day-list");
const field = byId("find-order", HTMLInputElement);
const status = byId("day-status");
const clock = new Intl.DateTimeFormat(undefined, { timeStyle: "short" });
const calendar = new Intl.DateTimeFormat(undefined, { dateStyle: "short", timeStyle: "short" });

/** @type {Map<string, HTMLElement>} */
const rows = new Map();
let sought = ""; // empty while the list is today's
let cursor = "";
let latest = 0; // the only request whose answer is still wanted

/** @param {Receipt} r */
function draw(r) {
  const row = rows.get(r.order_id) ?? el("li");
  const { symbol, tone } = lookOf(r);
  const time = new Date(r.time);
  const focused = row.contains(document.activeElement);
  const opener = button({}, badge(symbol, tone), () => findReceipt(r.order_id));
  opener.append(
    el("span", { class: "grow" },
      `${sentence(r.kind)} · ${statusOf(r)}`,
      foreign([(time < midnight() ? calendar : clock).format(time), r.label, r.pan?.slice(-4)].filter(Boolean).join(" · "), "hint")),
    el("strong", {}, signedAmountOf(r)));
  fill(row, opener);
  if (focused) opener.focus();
  rows.set(r.order_id, row);
  return row;
}

/**
 * Looks for the text as everything that it could be. Card digits go only as the last four.
 * @param {string} text
 * @returns {Promise<Page>}
 */
async function search(text) {
  const filters = [
    /^\d{4}$/.test(text) && "last_four", /^\w{1,6}$/.test(text) && "authorization_code", /^\w{1,12}$/.test(text) && "rrn",
  ].flatMap((name) => (name ? [{ [name]: text.toUpperCase(), limit: "100" }] : []));
  /** @type {Page[]} */
  const pages = await Promise.all([
    call("GET", ["payments", text]).then((receipt) => ({ payments: [receipt] }), (fault) => {
      if (!isProblem(fault, "not_found") && !isProblem(fault, "invalid_request")) throw fault;
      return { payments: [] };
    }),
    ...filters.map((query) => call("GET", ["payments"], { query })),
  ]);
  return { payments: pages.flatMap((page) => page.payments).sort((a, b) => Date.parse(b.time) - Date.parse(a.time)) };
}

/** @param {boolean} [more] Adds the next page to the list. */
async function load(more = false) {
  const turn = ++latest;
  try {
    const query = { from: midnight().toISOString(), limit: pageSize, ...(more && { cursor }) };
    /** @type {Page} */
    const page = await (sought ? search(sought) : call("GET", ["payments"], { query }));
    if (turn !== latest) return;
    if (!more) {
      rows.clear();
      fill(list);
    }
    list.append(...page.payments.map(draw));
    cursor = page.next ?? "";
    byId("day-more").hidden = !cursor;
    byId("totals").hidden = Boolean(sought);
    fill(byId("day-title"), sought ? "Found" : "Today");
    say(status, rows.size ? "" : sought ? noMatch : "No payment yet.", "plain");
    return page.payments;
  } catch (fault) {
    if (turn === latest) say(status, fault);
  }
}

export function startDay() {
  let offered = false;
  let panel = "";
  const show = () => {
    byId("day").hidden = !offered || panel !== "pay";
    if (!byId("day").hidden) refreshTotals();
  };
  onTab((shown) => {
    panel = shown;
    show();
  });
  on("readers", ({ payments }) => {
    offered = payments;
    show();
    if (payments) load();
  });
  onReceipt((receipt) => {
    show();
    if (rows.has(receipt.order_id)) {
      draw(receipt);
    } else if (!sought && new Date(receipt.time) >= midnight()) {
      list.prepend(draw(receipt));
      say(status);
    }
  });
  const seek = async () => {
    sought = field.value.trim();
    const found = await load();
    if (sought && found && rows.size === 1) showReceipt(found[0]);
  };
  onSubmit(byId("find", HTMLFormElement), seek);
  field.addEventListener("input", () => !field.value && seek());
  byId("day-more").addEventListener("click", () => load(true));
}
