// Follows one payment to its end. An order is stored before it is sent, and is
// only ever sent under its own ID, so that neither a lost answer nor a reload
// can charge twice.

import { backOff, call, isProblem, pause, Problem, randomHex } from "./api.js";
import { lasting } from "./storage.js";

/**
 * @typedef {import("./api.js").Receipt} Receipt
 * @typedef {import("./keypad.js").Entry & {id: string, reader: string}} Terms
 * @typedef {"sending" | "pending" | "searching" | "unknown"} Phase
 *   While searching the service cannot be reached; unknown means that it has no such order.
 * @typedef {object} Observer
 * @property {(phase: Phase) => void} phase
 * @property {(receipt: Receipt) => void} ended
 * @property {(why: unknown) => void} dropped Nothing was charged.
 */

const prefix = "order/";
const lookUpInterval = 1000; // ms
const lookUpTimeout = 10_000; // ms

export function newOrderID() {
  return `web-${randomHex(10)}`;
}

/** @returns {Terms | undefined} An order whose end this browser has not seen. */
export function unfinishedOrder() {
  for (const key of lasting.keys().filter((k) => k.startsWith(prefix))) {
    try {
      const terms = JSON.parse(lasting.get(key) ?? "");
      if (prefix + terms.id === key) return terms;
    } catch {
      lasting.remove(key);
    }
  }
}

export class Order {
  #observer;
  #over = false;
  #inFlight = false;
  #searching = false;

  /**
   * @param {Terms} terms
   * @param {Observer} observer
   */
  constructor(terms, observer) {
    this.terms = terms;
    this.#observer = observer;
    lasting.set(prefix + terms.id, JSON.stringify(terms));
  }

  /** Sends the order, which is safe to repeat. */
  async send() {
    const { id, kind, amount, currency, reader } = this.terms;
    this.#inFlight = true;
    this.#observer.phase("sending");
    try {
      const path = [`${kind}s`];
      this.conclude(await call("POST", path, { body: { amount, currency, reader }, headers: { "Idempotency-Key": id } }));
    } catch (error) {
      // Even a refusal may answer a repeat that the browser or a proxy made, so
      // only the journal can say that nothing was charged.
      this.#inFlight = false;
      await this.find(error instanceof Problem ? error : undefined);
    }
  }

  /**
   * Asks after the order until it has ended, or is known not to exist.
   * @param {Problem} [refusal] What the service answered to it.
   */
  async find(refusal) {
    if (this.#searching) return;
    this.#searching = true;
    for (let failures = 0; !this.#over; ) {
      try {
        this.conclude(await call("GET", ["payments", this.terms.id], { signal: AbortSignal.timeout(lookUpTimeout) }));
        failures = 0;
        this.#enter("pending");
        await pause(lookUpInterval);
      } catch (error) {
        if (isProblem(error, "not_found") || isProblem(error, "no_payments")) {
          if (refusal) this.#drop(refusal);
          else this.#enter(this.#inFlight ? "sending" : "unknown");
          break;
        }
        this.#enter("searching");
        if (isProblem(error, "unauthorized")) break; // Signing in starts another search.
        await backOff(failures++);
      }
    }
    this.#searching = false;
  }

  /** Ends the payment if it is not too late, and throws if the service cannot be told. */
  async cancel() {
    for (let tries = 0; !this.#over; tries++) {
      try {
        return this.conclude(await call("POST", ["payments", this.terms.id, "cancel"]));
      } catch (error) {
        if (!isProblem(error, "not_found") && !isProblem(error, "no_payments")) throw error;
        if (!this.#inFlight) return this.#drop("");
        await backOff(tries); // The cancellation has overtaken the order.
      }
    }
  }

  /** @param {Receipt} receipt From any source; only this order's last one counts. */
  conclude(receipt) {
    if (receipt.order_id === this.terms.id && receipt.status !== "pending" && this.#close()) this.#observer.ended(receipt);
  }

  /** @param {Phase} phase */
  #enter(phase) {
    if (!this.#over) this.#observer.phase(phase);
  }

  /** @param {unknown} why */
  #drop(why) {
    if (this.#close()) this.#observer.dropped(why);
  }

  /** Reports whether the order was still open. */
  #close() {
    if (this.#over) return false;
    lasting.remove(prefix + this.terms.id);
    return (this.#over = true);
  }
}
