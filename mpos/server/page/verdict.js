// How a payment stands, in a cashier's words.

import { amountOf, moneyOf } from "./money.js";
import { workOn } from "./payments.js";
import { sentence } from "./text.js";

/**
 * @typedef {import("./api.js").Receipt} Receipt
 * @typedef {{symbol: string, tone: import("./dom.js").Tone}} Look
 */

/** @type {Record<string, Look>} */
const looks = {
  approved: { symbol: "check", tone: "good" },
  pending: { symbol: "waves", tone: "warn" },
  held: { symbol: "card", tone: "warn" },
  expired: { symbol: "undo", tone: "plain" },
  canceled: { symbol: "cross", tone: "plain" },
  reversed: { symbol: "undo", tone: "bad" },
  voided: { symbol: "undo", tone: "warn" },
};

/**
 * @param {Receipt} r
 * @returns {Look}
 */
export function lookOf(r) {
  if (workOn(r)) return looks.pending;
  if (r.needs_person) return { symbol: "cross", tone: "bad" };
  if (r.kind === "refund" && r.status === "approved") return { symbol: "back", tone: "credit" };
  return looks[r.status] ?? { symbol: "cross", tone: "bad" };
}

/** @param {Receipt} r */
export function statusOf(r) {
  const doing = workOn(r);
  if (doing) return `${doing}…`;
  const status = r.status === "approved" && r.due ? "approved in part" : r.status === "voided" && r.kind === "hold" && !r.captured_at ? "released" : r.status;
  return sentence(status) + (r.needs_person ? ", not confirmed" : "");
}

/** @param {Receipt} r Its amount, with a minus if the money goes to the customer. */
export function signedAmountOf(r) {
  return (r.kind === "refund" ? "−" : "") + amountOf(r);
}

/**
 * Says whether the money has moved.
 * @param {Receipt} r
 */
export function verdictOf(r) {
  const [moved, unmoved] = r.kind === "refund"
    ? ["The money goes back to the customer’s card.", "The customer has not been refunded."]
    : ["The customer has paid.", "The customer has not paid."];
  if (workOn(r)) return "Waiting for the bank. You can serve the next customer meanwhile.";
  if (r.status === "pending") return "It is still under way. Do not start it again.";
  if (r.needs_person) return "The bank has not confirmed this, so the card may show something else. Call the bank, and quote the reference in the details.";
  if (r.status === "held") return "The amount is reserved. The customer pays when you capture it.";
  if (r.status === "approved" && r.due) return `The customer has paid a part. ${moneyOf(r.due, r.amount.currency)} is still due.`;
  if (r.status === "approved" && r.refunded) return `The customer has paid, and got ${moneyOf(r.refunded, r.amount.currency)} back.`;
  if (r.status === "approved") return moved;
  if (!["voided", "reversed", "expired"].includes(r.status)) return unmoved;
  return `${unmoved} ${r.settled ? "Whatever reached the card has been undone." : "Whatever reached the card is undone as soon as the bank answers."}`;
}
