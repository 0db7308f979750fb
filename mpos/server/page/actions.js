// What can be done from a receipt.

import { call, Problem } from "./api.js";
import { announce, button, byId, el, fill } from "./dom.js";
import { newEntry } from "./keypad.js";
import { amountOf } from "./money.js";
import { work, workOn } from "./payments.js";
import { say, sentence } from "./text.js";
import { statusOf, verdictOf } from "./verdict.js";

/** @typedef {import("./api.js").Receipt} Receipt */

/**
 * The answer may come when the next customer is being served, so it moves neither
 * the focus nor the receipt on show.
 * @param {Receipt} receipt
 */
async function undo(receipt) {
  const name = `${receipt.kind} of ${amountOf(receipt)}`;
  try {
    const after = await work(receipt, "Voiding", () => call("POST", ["payments", receipt.order_id, "void"]));
    announce(`${sentence(name)}: ${statusOf(after)}. ${verdictOf(after)}`);
  } catch (fault) {
    say(byId("receipt-error"), fault instanceof Problem
      ? `The ${name} was not voided. ${sentence(fault.message)}`
      : `No answer came to the void of the ${name}. It is safe to void again.`);
  }
}

/** @param {Receipt} receipt */
export function actionsOf(receipt) {
  const row = el("div", { class: "row actions" });
  const offer = () => fill(row,
    button({ id: "next" }, "New payment", newEntry),
    receipt.status === "approved" && !workOn(receipt) && button({ id: "void" }, "Void…", confirm));
  const confirm = () => {
    const keep = button({}, "Keep it", () => {
      offer();
      byId("void").focus();
    });
    // The button that voids is at the other end from the one that asked.
    fill(row, keep, button({ id: "void-confirm", class: "danger first" }, `Void ${amountOf(receipt)}`, () => undo(receipt)));
    keep.focus();
  };
  offer();
  return row;
}
