// The day's totals, by currency.

import { call, pause } from "./api.js";
import { byId, el, fill } from "./dom.js";
import { moneyOf } from "./money.js";
import { count } from "./text.js";

/**
 * @typedef {{count: number, minor: number}} Sum
 * @typedef {{currency: string, sales: Sum, refunds: Sum, tips: Sum, net: number}} Total
 */

const rest = 1000; // ms between two requests, each of which reads the whole day
let stale = false;
let loading = false;

export function midnight() {
  return new Date(new Date().setHours(0, 0, 0, 0));
}

/** @param {Total} total */
function view({ currency, sales, refunds, tips, net }) {
  /** @type {[Sum, string][]} */
  const parts = [[sales, "sale"], [tips, "tip"], [refunds, "refund"]];
  return el("li", {},
    el("strong", {}, moneyOf(net, currency)),
    ...parts.map(([sum, noun]) => sum.count > 0 && el("span", { class: "hint" }, `${count(sum.count, noun)}: ${moneyOf(sum.minor, currency)}`)));
}

export async function refreshTotals() {
  stale = true;
  if (loading) return;
  for (loading = true; stale; await pause(rest)) {
    stale = false;
    /** @type {{totals: Total[]} | null} */
    const answer = await call("GET", ["totals"], { query: { from: midnight().toISOString() } }).catch(() => null);
    // No totals are better than old ones.
    fill(byId("totals"), ...(answer ? answer.totals.map(view) : [el("li", { class: "hint" }, "The totals cannot be read just now.")]));
  }
  loading = false;
}
