// Shows a receipt.

import { actionsOf } from "./actions.js";
import { call } from "./api.js";
import { announce, badge, byId, el, fill } from "./dom.js";
import { on } from "./events.js";
import { amountOf, moneyOf } from "./money.js";
import { onReceipt, publish, workOn } from "./payments.js";
import { session } from "./storage.js";
import { showTab } from "./tabs.js";
import { facts, plain, say, sentence } from "./text.js";
import { lookOf, signedAmountOf, statusOf, verdictOf } from "./verdict.js";

/** @typedef {import("./api.js").Receipt} Receipt */

const holder = byId("receipt");
const placeholder = holder.firstElementChild;
const error = byId("receipt-error");
const calendar = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "short" });

let shownID = "";

/** @type {string[]} What the paper and the actions were drawn from, so that other news leaves them alone. */
let drawn = [];

const words = (name = "") => sentence(name.replace(/[_-]/g, " "));
const notice = (/** @type {string} */ text) => el("p", { class: "notice", "data-tone": "warn" }, sentence(text));

/** @param {Receipt} r */
function paper(r) {
  const { symbol, tone } = lookOf(r);
  const money = (minor = 0) => minor > 0 && moneyOf(minor, r.amount.currency);
  const when = (time = "") => time && calendar.format(new Date(time));
  return el("article", { class: "paper", "data-kind": r.kind },
    el("p", { class: "kind" }, sentence(r.kind) + (r.offline ? ", offline" : "")),
    el("header", { "data-tone": tone }, badge(symbol, tone), el("h3", { class: "grow" }, statusOf(r)), el("p", { class: "sum" }, signedAmountOf(r))),
    el("p", { class: "verdict" }, verdictOf(r)),
    r.reason && el("p", { class: "hint" }, sentence(r.reason)),
    r.status === "approved" && r.needs_signature && notice("Take a signature. If it is refused, void the payment."),
    facts([
      ["Tip included", money(r.tip)], ["Cash included", money(r.cashback)], ["Held until", r.status === "held" && when(r.expires_at)],
      ["Card", r.label], ["Number", r.pan?.replace(/\d(?=.{4})/g, "*")], ["Entry", words(r.entry)], ["Verification", words(r.cvm)],
      ["Authorization", r.authorization_code], ["Time", when(r.time)], ["Order", r.order_id], ["Refund of", r.original],
    ]),
    el("details", {}, el("summary", {}, "Details"), facts([
      ["Merchant", r.merchant_id], ["Terminal", r.terminal_id], ["STAN", r.stan], ["Reference", r.rrn], ["Response", r.response_code],
      ["AID", r.aid], [r.cryptogram_type ?? "Cryptogram", r.cryptogram], ["ATC", r.atc], ["TVR", r.tvr], ["TSI", r.tsi],
      ["Last try", r.delivery_error],
    ])));
}

/** @param {Receipt} receipt */
function render(receipt) {
  const { order_id: id, status, amount, refunded } = receipt;
  const doing = workOn(receipt);
  const state = [{ ...receipt, step: null }, [id, status, amount, refunded]].map((part) => JSON.stringify([part, doing]));
  const focused = holder.contains(document.activeElement);
  if (id !== shownID || doing) say(error);
  session.set("receipt", (shownID = id));
  if (state[1] !== drawn[1]) fill(holder, paper(receipt), actionsOf(receipt, (refund) => shownID === id && render(refund)));
  else if (state[0] !== drawn[0]) holder.firstElementChild?.replaceWith(paper(receipt));
  drawn = state;
  if (focused && !holder.contains(document.activeElement)) holder.focus({ preventScroll: true });
}

/** @param {Receipt} receipt It is announced, and gets the focus. */
export function showReceipt(receipt) {
  render(receipt);
  holder.focus({ preventScroll: true });
  holder.scrollIntoView({ block: "nearest" });
  announce(plain(`${sentence(receipt.kind)} of ${amountOf(receipt)} ${receipt.status}. ${verdictOf(receipt)} ${sentence(receipt.reason ?? "")}`));
}

/** Keeps the last payment's "Approved" from being taken for the next one's. */
export function clearReceipt() {
  [shownID, drawn] = ["", []];
  session.remove("receipt");
  say(error);
  fill(holder, placeholder);
}

/** @param {string} id */
export async function findReceipt(id) {
  showTab("pay");
  try {
    showReceipt(await call("GET", ["payments", id]));
  } catch (fault) {
    clearReceipt();
    say(error, fault);
  }
}

/** Brings the last receipt up to date after a reload or a broken stream. */
async function restore() {
  const id = session.get("receipt");
  if (!id) return;
  /** @type {Receipt | null} */
  const receipt = await call("GET", ["payments", id]).catch(() => null);
  if (receipt && session.get("receipt") === id) render(receipt);
  if (receipt) publish(receipt);
}

export function startReceipt() {
  onReceipt((receipt) => receipt.order_id === shownID && render(receipt));
  on("readers", restore);
}
