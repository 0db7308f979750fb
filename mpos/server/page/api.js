// Calls the service. The types are the parts of openapi.json that the page uses.

/**
 * @typedef {{id: string, model: string, name: string, relayed: boolean, virtual: boolean,
 *   state: "idle" | "reading" | "writing" | "paying" | "detached", order_id?: string, prompt?: string, error?: string}} Reader
 * @typedef {{name: string, kind: string, description: string}} VirtualCard
 * @typedef {{code: string, exponent: number}} Currency
 * @typedef {{model: string, name_prefix?: string, services: {service: string, write: string, notify: string}[]}} Model
 * @typedef {{name: string, ms: number}} Stage
 * @typedef {{tnf: number, type: string, id: string, payload: string,
 *   uri?: string, text?: string, lang?: string, description: string, error?: string}} NDEFRecord
 * @typedef {{reader: string, time: string, action: string, product: string, uid: string,
 *   capacity: number, read_only: boolean, ndef: string | null, records: NDEFRecord[], exchanges: number,
 *   stages: Stage[], error?: {code: string, detail: string}}} Tap
 * @typedef {{order_id: string, kind: "sale" | "refund" | "hold", amount: {minor: number, currency: string}, amount_text: string,
 *   tip?: number, cashback?: number, due?: number, refunded?: number, original?: string, expires_at?: string, captured_at?: string,
 *   step?: {status: string, reason?: string},
 *   time: string, status: string, reason?: string, settled: boolean, delivery_error?: string, needs_person?: boolean,
 *   merchant_id: string, terminal_id: string, stan: number, rrn: string, offline?: boolean,
 *   response_code?: string, authorization_code?: string, entry?: string, pan?: string, aid?: string,
 *   label?: string, cvm?: string, needs_signature?: boolean, cryptogram_type?: string,
 *   cryptogram?: string, atc?: string, tvr?: string, tsi?: string}} Receipt
 * @typedef {{reader?: string, time: string, receipt: Receipt, stages: Stage[]}} Payment
 * @typedef {{order_id: string, message: string}} Prompt
 */

/** The service's own refusal, as opposed to an answer that was lost. */
export class Problem extends Error {
  /** @param {{status: number, code: string, detail: string}} body */
  constructor({ status, code, detail }) {
    super(detail);
    this.status = status;
    this.code = code;
  }
}

/**
 * @param {unknown} error
 * @param {string} code
 */
export function isProblem(error, code) {
  return error instanceof Problem && error.code === code;
}

export const credentials = { token: "" };

/** @param {string[]} path The segments after /v1, which it escapes. */
export function urlOf(path) {
  return new URL(`../v1/${path.map(encodeURIComponent).join("/")}`, import.meta.url);
}

/** @typedef {{query?: Record<string, string>, body?: object, headers?: Record<string, string>, signal?: AbortSignal}} Options */

/**
 * Returns a successful response. It throws a Problem only if the service sent one.
 * @param {"GET" | "POST"} method
 * @param {string[]} path
 * @param {Options} options
 */
export async function request(method, path, { query, body, headers, signal } = {}) {
  const url = urlOf(path);
  url.search = String(new URLSearchParams(query));
  const response = await fetch(url, {
    method, signal, cache: "no-store", redirect: "error", body: body && JSON.stringify(body),
    headers: { Authorization: `Bearer ${credentials.token}`, ...(body && { "Content-Type": "application/json" }), ...headers },
  }).catch((cause) => {
    throw new Error("No answer came from the service.", { cause });
  });
  if (response.ok) return response;
  if (response.headers.get("Content-Type")?.startsWith("application/problem+json")) throw new Problem(await response.json());
  throw new Error(`The answer was HTTP ${response.status}, and not the service’s own.`);
}

/**
 * Is {@link request} for an answer in JSON.
 * @template T
 * @param {"GET" | "POST"} method
 * @param {string[]} path
 * @param {Options} [options]
 * @returns {Promise<T>}
 */
export async function call(method, path, options) {
  return (await request(method, path, options)).json();
}

/** @param {number} ms */
export function pause(ms) {
  return new Promise((resolve) => setTimeout(resolve, ms));
}

/**
 * Waits longer after each failure, up to 4 seconds.
 * @param {number} failures
 */
export function backOff(failures) {
  return pause(Math.min(250 * 2 ** failures, 4000));
}

/** @param {Uint8Array} bytes */
export function toHex(bytes) {
  return Array.from(bytes, (b) => b.toString(16).padStart(2, "0")).join("");
}

/** @param {number} length In bytes. */
export function randomHex(length) {
  return toHex(crypto.getRandomValues(new Uint8Array(length)));
}
