// Amounts, as decimal text. They never pass through a floating-point number.

import { currencyOf } from "./currency.js";

const maxDigits = 12; // of an EMV amount

/**
 * Reads what was typed as a number with all the currency's decimals, or throws
 * an error that says why it is none. What could yet become an amount, such as ""
 * or "0.", is zero.
 * @param {string} typed
 * @param {import("./api.js").Currency} currency
 */
export function parseAmount(typed, { code, exponent }) {
  const match = /^(\d*)(?:([.,])(\d*))?$/.exec(typed.trim());
  if (!match) throw new Error("Type digits, with no sign and no thousands separator.");
  const [, digits, separator, fraction = ""] = match;
  const whole = digits.replace(/^0+/, "");
  if (fraction.length > exponent) throw new Error(`${code} has ${exponent || "no"} decimals.`);
  if (separator === "," && fraction.length === 3 && whole) throw new Error("That comma could separate thousands: use a point.");
  if (whole.length + exponent > maxDigits) throw new Error("That amount is too large.");
  return (whole || "0") + (exponent ? `.${fraction.padEnd(exponent, "0")}` : "");
}

/** @param {string} amount */
export function isZero(amount) {
  return !/[1-9]/.test(amount);
}

/**
 * @param {number} minor A whole number.
 * @param {import("./api.js").Currency} currency
 */
export function decimalOf(minor, { exponent }) {
  const digits = String(Math.abs(minor)).padStart(exponent + 1, "0");
  return (minor < 0 ? "-" : "") + (exponent ? `${digits.slice(0, -exponent)}.${digits.slice(-exponent)}` : digits);
}

/**
 * Writes an amount in the user's manner, with exactly the decimals that it has.
 * @param {string} number Such as "12.34".
 * @param {string} currency
 */
export function formatAmount(number, currency) {
  const decimals = number.split(".")[1]?.length ?? 0;
  const format = new Intl.NumberFormat(undefined, {
    style: "currency", currency, minimumFractionDigits: decimals, maximumFractionDigits: decimals,
  });
  return format.format(/** @type {`${number}`} */ (number));
}

/**
 * @param {number} minor
 * @param {string} currency
 */
export function moneyOf(minor, currency) {
  return formatAmount(decimalOf(minor, currencyOf(currency)), currency);
}

/** @param {import("./api.js").Receipt} receipt */
export function amountOf(receipt) {
  return formatAmount(receipt.amount_text.split(" ")[0], receipt.amount.currency);
}
