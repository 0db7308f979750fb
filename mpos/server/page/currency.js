// The currency picker. The decimals are the service's, since a browser's can differ.

import { currencies } from "./currencies.js"; // The service makes this module.
import { byId, el, fill } from "./dom.js";
import { on } from "./events.js";
import { session } from "./storage.js";

const picker = byId("currency", HTMLSelectElement);

/** @type {Map<string, import("./api.js").Currency>} */
const known = new Map(currencies.map((currency) => [currency.code, currency]));

/** @param {string} code */
export function currencyOf(code = picker.value) {
  return known.get(code) ?? { code, exponent: 0 };
}

/** @param {() => void} changed */
export function startCurrency(changed) {
  picker.addEventListener("change", () => {
    session.set("currency", picker.value);
    changed();
  });
  on("readers", ({ currency }) => {
    if (picker.value) return;
    known.set(currency.code, currency);
    fill(picker, ...[...new Set([currency.code, ...known.keys()])].map((code) => el("option", {}, code)));
    const chosen = session.get("currency") ?? "";
    if (known.has(chosen)) picker.value = chosen;
    changed();
  });
}
