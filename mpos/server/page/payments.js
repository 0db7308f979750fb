// The news of payments, from events and from answers alike, so that each part of
// the page that shows a payment shows it as it stands.

import { on } from "./events.js";

/** @typedef {import("./api.js").Receipt} Receipt */

/** @type {((receipt: Receipt) => void)[]} */
const listeners = [];

/** @type {Map<string, string>} What is being done to an order, such as "Voiding". */
const underWay = new Map();

/** @param {(receipt: Receipt) => void} listener */
export function onReceipt(listener) {
  listeners.push(listener);
}

/** @param {Receipt} receipt */
export function publish(receipt) {
  for (const listener of listeners) listener(receipt);
}

/** @param {Receipt} receipt */
export function workOn(receipt) {
  return underWay.get(receipt.order_id);
}

/**
 * Shows a payment as being worked on, at once and until the request has ended.
 * @param {Receipt} receipt
 * @param {string} doing
 * @param {() => Promise<Receipt>} request Returns the payment as it then stands.
 */
export async function work(receipt, doing, request) {
  underWay.set(receipt.order_id, doing);
  publish(receipt);
  try {
    receipt = await request();
  } finally {
    underWay.delete(receipt.order_id);
    publish(receipt);
  }
  return receipt;
}

export function startPayments() {
  for (const name of /** @type {const} */ (["payment", "settled", "needs_person"])) on(name, ({ receipt }) => publish(receipt));
}
