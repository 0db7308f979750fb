// The keypad: an amount, its currency and the kind of payment.

import { currencyOf, startCurrency } from "./currency.js";
import { button, byId, chosen, fill, icon, onSubmit } from "./dom.js";
import { formatAmount, isZero, parseAmount } from "./money.js";
import { say } from "./text.js";

/** @typedef {{kind: string, amount: string, currency: string}} Entry */

const form = byId("keypad", HTMLFormElement);
const field = byId("amount", HTMLInputElement);
const error = byId("pay-error");
let currency = currencyOf();
let leftOver = false; // The amount is the last payment's, so typing replaces it.

function refresh() {
  let label = { refund: "Refund", hold: "Hold" }[chosen(form, "kind")] ?? "Charge";
  try {
    const amount = parseAmount(field.value, currency);
    if (!isZero(amount)) label += ` ${formatAmount(amount, currency.code)}`;
    say(error);
  } catch (fault) {
    say(error, fault);
  }
  field.setAttribute("aria-invalid", String(error.hasChildNodes()));
  fill(byId("charge"), label);
}

/** @param {string} key */
function press(key) {
  const next = ((leftOver ? "" : field.value) + key).replace(/^0+(?=\d)/, "").replace(/^\./, "0.");
  try {
    parseAmount(next, currency);
  } catch {
    return; // As on any till, a key that makes no amount does nothing.
  }
  enter(next);
}

/** @param {string} text */
function enter(text) {
  field.value = text;
  leftOver = false;
  refresh();
}

function layOut() {
  currency = currencyOf();
  // A keyboard types into the field, so Tab passes over the keys.
  const key = (/** @type {string} */ text, name = text) => button({ tabindex: "-1", "aria-label": name }, text, () => press(text));
  fill(byId("keys"),
    ...[..."123456789"].map((digit) => key(digit)),
    currency.exponent ? key(".", "Decimal point") : key("00"),
    key("0"),
    button({ tabindex: "-1", "aria-label": "Delete" }, icon("erase"), () => enter(field.value.slice(0, -1))));
  field.placeholder = parseAmount("", currency);
  refresh();
}

/** @param {(entry: Entry) => void} pay What it throws is shown. */
export function startKeypad(pay) {
  startCurrency(layOut);
  form.addEventListener("input", refresh);
  field.addEventListener("beforeinput", (event) => leftOver && enter(event.inputType.startsWith("insert") && event.data ? "" : field.value));
  // A key leaves the focus in the field, so that Enter never repeats a digit.
  byId("keys").addEventListener("mousedown", (event) => {
    event.preventDefault();
    field.focus({ preventScroll: true });
  });
  onSubmit(form, () => {
    try {
      const amount = parseAmount(field.value, currency);
      if (isZero(amount)) throw new Error("Enter an amount above zero.");
      pay({ kind: chosen(form, "kind"), amount, currency: currency.code });
    } catch (fault) {
      say(error, fault);
      field.focus();
    }
  });
}

/**
 * Readies the keypad after a payment. The amount of a sale that has failed stays, for
 * a try with another card. Nobody is to get a refund by oversight.
 * @param {import("./api.js").Receipt} [last]
 */
export function resetKeypad(last) {
  /** @type {RadioNodeList} */ (form.elements.namedItem("kind")).value = "sale";
  const again = last?.kind === "sale" && last.status !== "approved";
  enter(again ? field.value : "");
  leftOver = again;
}

/** Clears the keypad for the next customer, and moves to it. */
export function newEntry() {
  resetKeypad();
  field.focus();
}
