// The terminal: the keypad, and in its place the prompts of a payment under way.

import { byId, fill } from "./dom.js";
import { on } from "./events.js";
import { resetKeypad, startKeypad } from "./keypad.js";
import { formatAmount } from "./money.js";
import { newOrderID, Order, unfinishedOrder } from "./order.js";
import { onReceipt } from "./payments.js";
import { needReader, onReaders, placeOf, reserve, selectedReader } from "./readers.js";
import { clearReceipt, showReceipt } from "./receipt.js";
import { showTab } from "./tabs.js";
import { plain, say, sentence } from "./text.js";

/** @typedef {import("./order.js").Phase} Phase */

/** @type {Record<Phase, string>} */
const phases = {
  sending: "Starting…",
  pending: "Under way. Follow the reader’s prompts.",
  searching: "The answer was lost. Do not charge again: looking for this order…",
  unknown: "The service has no record of this order.",
};

const progress = byId("progress");

/** @type {Order | undefined} */
let order;

/** @type {Phase | undefined} */
let phase;

/** @param {string} words */
function prompt(words) {
  fill(byId("prompt"), sentence(words));
}

/** @param {Phase} next */
function enter(next) {
  // A prompt from the reader says more than that the order is pending.
  if (next !== phase && !(next === "pending" && phase === "sending")) prompt(phases[next]);
  phase = next;
  progress.toggleAttribute("data-unsure", next === "searching" || next === "unknown");
  byId("pay-retry").hidden = next !== "unknown";
  fill(byId("pay-cancel"), next === "unknown" ? "Discard" : "Cancel");
}

/**
 * @param {string | undefined} id
 * @param {string | undefined} message From the reader.
 */
function promptFor(id, message) {
  if (!order || id !== order.terms.id || !message) return;
  enter("pending");
  prompt(message);
}

function close() {
  order = phase = undefined;
  progress.hidden = true;
  byId("keypad").hidden = false;
}

/** @param {import("./order.js").Terms} terms */
function open(terms) {
  fill(byId("progress-kind"), `${sentence(terms.kind)} · ${terms.id}`);
  fill(byId("progress-amount"), formatAmount(terms.amount, terms.currency));
  prompt("");
  clearReceipt();
  showTab("pay");
  byId("keypad").hidden = true;
  progress.hidden = false;
  progress.focus();
  return (order = new Order(terms, {
    phase: enter,
    ended(receipt) {
      close();
      resetKeypad(receipt);
      showTab("pay");
      showReceipt(receipt);
    },
    dropped(why) {
      close();
      say(byId("pay-error"), why);
      byId("amount").focus();
    },
  }));
}

export function startPay() {
  startKeypad((entry) => {
    if (!order) reserve(open({ ...entry, id: newOrderID(), reader: needReader().id }).send());
  });
  onReaders(() => {
    const reader = selectedReader();
    fill(byId("pay-reader"), reader ? plain(`${reader.model} · ${placeOf(reader)}`) : "No reader");
  });
  byId("pay-retry").addEventListener("click", () => {
    progress.focus();
    if (order) reserve(order.send());
  });
  byId("pay-cancel").addEventListener("click", () => {
    prompt("Canceling…");
    order?.cancel().catch((error) => prompt(`Not canceled. ${sentence(error.message)}`));
  });
  on("prompt", (event) => promptFor(event.order_id, event.message));
  onReceipt((receipt) => order?.conclude(receipt));
  // Whatever happened while the page was away or cut off, it was not told.
  on("readers", ({ readers, payments }) => {
    byId("pay-off").hidden = payments;
    byId("charge", HTMLButtonElement).disabled = !payments;
    const terms = !order && payments && unfinishedOrder();
    (terms ? open(terms) : order)?.find();
    for (const reader of readers) promptFor(reader.order_id, reader.prompt);
  });
}
