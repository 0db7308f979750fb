// The stream of events. EventSource cannot send a token, so fetch reads it.

import { backOff, Problem, request } from "./api.js";

/**
 * @typedef {object} Events
 * @property {{readers: import("./api.js").Reader[], payments: boolean, currency: import("./api.js").Currency}} readers
 *   The first of each connection.
 * @property {import("./api.js").Reader} reader
 * @property {import("./api.js").Tap} tap
 * @property {import("./api.js").Prompt} prompt
 * @property {import("./api.js").Payment} payment
 * @property {{receipt: import("./api.js").Receipt}} settled
 * @property {{receipt: import("./api.js").Receipt}} needs_person
 */

const bus = new EventTarget();

/**
 * @template {keyof Events} K
 * @param {K} name
 * @param {(event: Events[K]) => void} listener
 */
export function on(name, listener) {
  bus.addEventListener(name, (event) => listener(/** @type {CustomEvent} */ (event).detail));
}

/**
 * Delivers events, and connects again whenever the stream breaks.
 * @param {() => void} onBreak
 * @returns {Promise<Problem>} Why the service refuses the stream for good.
 */
export async function listen(onBreak) {
  for (let failures = 0; ; failures++) {
    try {
      const response = await request("GET", ["events"]);
      failures = 0;
      await deliver(response);
    } catch (error) {
      if (error instanceof Problem && (error.status === 401 || error.status === 403)) return error;
    }
    onBreak();
    await backOff(failures);
  }
}

/** @param {Response} response */
async function deliver({ body }) {
  if (!body) return;
  const stream = body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  let name = "";
  try {
    for (let chunk; !(chunk = await stream.read()).done; ) {
      const lines = (rest + chunk.value).split("\n");
      rest = lines.pop() ?? "";
      for (const line of lines) {
        if (line.startsWith("event:")) name = line.slice("event:".length).trim();
        if (line.startsWith("data:")) bus.dispatchEvent(new CustomEvent(name, { detail: JSON.parse(line.slice("data:".length)) }));
      }
    }
  } finally {
    await stream.cancel();
  }
}
