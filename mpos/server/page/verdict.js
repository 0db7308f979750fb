// How a payment stands, in a cashier's words.

import { amountOf } from "./money.js";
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
  return sentence(r.status) + (r.needs_person ? ", not confirmed" : "");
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
  if (r.status === "approved") return moved;
  if (r.status !== "voided" && r.status !== "reversed") return unmoved;
  return `${unmoved} ${r.settled ? "Whatever reached the card has been undone." : "Whatever reached the card is undone as soon as the bank answers."}`;
}
