// The news of payments, from events and from answers alike, so that each part of
// the page that shows a payment shows it as it stands.

import { on } from "./events.js";

/** @typedef {import("./api.js").Receipt} Receipt */

/** @type {((receipt: Receipt) => void)[]} */
const listeners = [];

/** @type {Map<string, {doing: string, receipt: Receipt}>} What is being done to an order, and its latest news. */
const underWay = new Map();

/** @param {(receipt: Receipt) => void} listener */
export function onReceipt(listener) {
  listeners.push(listener);
}

/** @param {Receipt} receipt */
export function publish(receipt) {
  const current = underWay.get(receipt.order_id);
  if (current) current.receipt = receipt;
  for (const listener of listeners) listener(receipt);
}

/** @param {Receipt} receipt Returns what is being done to it, such as "Voiding". */
export function workOn(receipt) {
  return underWay.get(receipt.order_id)?.doing;
}

/**
 * Shows a payment as being worked on, at once and until the request has ended.
 * @param {Receipt} receipt
 * @param {string} doing
 * @param {() => Promise<Receipt>} request Returns the payment as it then stands.
 */
export async function work(receipt, doing, request) {
  const current = { doing, receipt };
  underWay.set(receipt.order_id, current);
  publish(receipt);
  try {
    return (current.receipt = await request());
  } finally {
    underWay.delete(receipt.order_id);
    publish(current.receipt);
  }
}

export function startPayments() {
  for (const name of /** @type {const} */ (["payment", "settled", "needs_person"])) on(name, ({ receipt }) => publish(receipt));
}
