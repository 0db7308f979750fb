// The steps that follow a payment with no card: what each is called, and how it is sent.

import { call, Problem } from "./api.js";
import { newOrderID } from "./order.js";
import { session } from "./storage.js";

/**
 * @typedef {import("./api.js").Receipt} Receipt
 * @typedef {object} Step
 * @property {string} route
 * @property {string} verb
 * @property {string} doing
 * @property {string} label Of its amount.
 * @property {(r: Receipt) => boolean} suits
 * @property {(r: Receipt) => number} suggests An amount in minor units, or zero for none.
 */

const isPaid = (/** @type {Receipt} */ r) => r.status === "approved" && r.kind !== "refund";
const isHeld = (/** @type {Receipt} */ r) => r.status === "held";
const refundable = (/** @type {Receipt} */ r) => r.amount.minor - (r.refunded ?? 0);

/** @type {Step[]} */
export const steps = [
  { route: "capture", verb: "Capture", doing: "Capturing", label: "Final amount", suits: isHeld, suggests: (r) => r.amount.minor },
  { route: "increment", verb: "Add", doing: "Adding to the hold", label: "Amount to add to the hold", suits: isHeld, suggests: () => 0 },
  { route: "tip", verb: "Tip", doing: "Adding the tip", label: "The whole tip", suits: (r) => isPaid(r) && !r.due, suggests: (r) => r.tip ?? 0 },
  { route: "refunds", verb: "Refund", doing: "Refunding", label: "Amount to give back", suits: (r) => isPaid(r) && refundable(r) > 0, suggests: refundable },
];

/** @type {Map<string, string>} In case the browser refuses storage. */
const keys = new Map();

/**
 * Sends a step. Its key is kept until the outcome is known, so that entering the same
 * step again after a lost answer or a reload cannot move the money twice.
 * @param {Receipt} receipt
 * @param {Step} step
 * @param {string} amount
 * @returns {Promise<Receipt>} The payment's, or a refund's own.
 */
export async function send({ order_id: id }, { route }, amount) {
  const name = `step/${JSON.stringify([id, route, amount])}`;
  const earlier = keys.get(name) ?? session.get(name);
  const key = earlier ?? newOrderID();
  keys.set(name, key);
  session.set(name, key);
  const forget = () => {
    keys.delete(name);
    session.remove(name);
  };
  try {
    /** @type {Receipt} */
    const answer = await call("POST", ["payments", id, route], { body: { amount }, headers: { "Idempotency-Key": key } });
    forget();
    return answer;
  } catch (fault) {
    if (!earlier && isRefusal(fault)) forget();
    throw fault;
  }
}

/** @param {unknown} fault Reports whether the service has said that it did nothing. */
export function isRefusal(fault) {
  return fault instanceof Problem && fault.status < 500;
}
