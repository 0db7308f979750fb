// What can be done from a receipt. An answer may come when the next customer is being
// served, so it moves neither the focus nor the receipt on show.

import { call } from "./api.js";
import { currencyOf } from "./currency.js";
import { announce, button, byId, el, fill, onSubmit } from "./dom.js";
import { newEntry } from "./keypad.js";
import { amountOf, decimalOf, formatAmount, isZero, parseAmount } from "./money.js";
import { publish, work, workOn } from "./payments.js";
import { isRefusal, send, steps } from "./steps.js";
import { say, sentence } from "./text.js";
import { statusOf, verdictOf } from "./verdict.js";

/**
 * @typedef {import("./api.js").Receipt} Receipt
 * @typedef {import("./steps.js").Step} Step
 * @typedef {(refund: Receipt) => void} OnRefund
 */

const error = byId("receipt-error");

/**
 * @param {Receipt} receipt
 * @param {string} doing
 * @param {() => Promise<Receipt>} request
 */
async function act(receipt, doing, request) {
  const name = `${sentence(receipt.kind)} of ${amountOf(receipt)}`;
  try {
    const { step, ...after } = await work(receipt, doing, request);
    if (step && step.status !== "approved") say(error, `${name}: ${doing.toLowerCase()} failed, so it stands as it did. ${sentence(step.reason ?? "")}`);
    else announce(`${name}: ${statusOf(after)}. ${verdictOf(after)}`);
  } catch (fault) {
    say(error, isRefusal(fault)
      ? `${name}: nothing was changed. ${sentence(/** @type {Error} */ (fault).message)}`
      : `${name}: ${doing.toLowerCase()} got no answer, and may have worked. It is safe to do just the same again.`);
  }
}

/**
 * @param {Receipt} receipt
 * @param {Step} step
 * @param {string} amount
 * @param {OnRefund} onRefund
 */
function take(receipt, step, amount, onRefund) {
  act(receipt, step.doing, async () => {
    const answer = await send(receipt, step, amount);
    if (answer.order_id === receipt.order_id) return answer;
    publish(answer);
    onRefund(answer);
    const sale = await call("GET", ["payments", receipt.order_id]).catch(() => receipt);
    return { ...sale, step: answer }; // A refund that fails is told as any other step is.
  });
}

/**
 * @param {Receipt} receipt
 * @param {Step} step
 * @param {HTMLElement} back
 * @param {OnRefund} onRefund
 */
function formOf(receipt, step, back, onRefund) {
  const currency = currencyOf(receipt.amount.currency);
  const suggested = step.suggests(receipt);
  const field = el("input", { id: "step-amount", inputmode: "decimal", autocomplete: "off", value: suggested ? decimalOf(suggested, currency) : "" });
  const confirm = el("button", { id: "step-confirm", class: "primary" });
  const read = () => {
    fill(confirm, step.verb);
    try {
      const amount = parseAmount(field.value, currency);
      if (isZero(amount) && !(step.route === "tip" && receipt.tip && field.value.trim())) return undefined; // Zero takes a tip back.
      confirm.append(` ${formatAmount(amount, currency.code)}`);
      say(error);
      return amount;
    } catch (fault) {
      say(error, fault);
    }
  };
  const form = el("form", { class: "step-form" },
    el("label", { for: field.id }, `${step.label}, in ${currency.code}`), field, el("div", { class: "row actions" }, back, confirm));
  field.addEventListener("input", read);
  onSubmit(form, () => {
    const amount = read();
    if (amount) take(receipt, step, amount, onRefund);
    else if (!error.hasChildNodes()) say(error, "Enter an amount above zero.");
  });
  read();
  return { form, field };
}

/**
 * @param {Receipt} receipt
 * @param {OnRefund} onRefund Is given the receipt of a refund that is made from this one.
 */
export function actionsOf(receipt, onRefund) {
  const row = el("div", { class: "row actions" });
  const [undo, undoing] = receipt.status === "held" ? ["Release", "Releasing"] : ["Void", "Voiding"];
  const free = !workOn(receipt);
  const offer = () => fill(row,
    ...steps.map((step) => free && step.suits(receipt) && button({ id: `step-${step.route}` }, `${step.verb}…`, () => ask(step))),
    free && ["approved", "held"].includes(receipt.status) && !receipt.refunded && button({ id: "void" }, `${undo}…`, confirm),
    button({ id: "next" }, "New payment", newEntry));
  /** @type {(label: string, opener: string) => HTMLElement} */
  const back = (label, opener) => button({}, label, () => {
    offer();
    say(error);
    byId(opener).focus();
  });
  const ask = (/** @type {Step} */ step) => {
    const { form, field } = formOf(receipt, step, back("Back", `step-${step.route}`), onRefund);
    fill(row, form);
    field.focus();
    field.select();
  };
  const confirm = () => {
    const keep = back("Keep it", "void");
    const request = () => call("POST", ["payments", receipt.order_id, "void"]);
    // The button that voids is at the other end from the one that asked.
    fill(row, keep, button({ id: "void-confirm", class: "danger first" }, `${undo} ${amountOf(receipt)}`, () => act(receipt, undoing, request)));
    keep.focus();
  };
  offer();
  return row;
}
