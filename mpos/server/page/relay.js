// The button that relays a reader through Web Bluetooth.

import { backOff, call, randomHex } from "./api.js";
import { bridge, carryBytes } from "./bridge.js";
import { byId, fill } from "./dom.js";
import { carryEdge, loadEdge } from "./edge.js";
import { selectReader } from "./readers.js";
import { lasting } from "./storage.js";
import { say, sentence } from "./text.js";

/** @typedef {import("./api.js").Model} Model */

const maxRetries = 5;

// A payment through the byte relay takes some eight round trips, and a card is held
// for about half a second.
const slowestRoundTrip = 50; // ms

const status = byId("relay-status");
const label = byId("relay-label");

/** @type {AbortController | undefined} */
let running;

/**
 * Asks the user for a device. A service with a short UUID, such as FFF0, is no
 * filter: gadgets of every kind have it.
 * @param {Model[]} models
 */
function choose(models) {
  const uuids = models.flatMap((model) => model.services.map((s) => s.service));
  const byService = uuids.filter((uuid) => !uuid.endsWith("-0000-1000-8000-00805f9b34fb")).map((uuid) => ({ services: [uuid] }));
  const byName = models.flatMap((model) => (model.name_prefix ? [{ namePrefix: model.name_prefix }] : []));
  return navigator.bluetooth.requestDevice({ filters: [...byService, ...byName], optionalServices: uuids });
}

/**
 * The service knows a reader by its secret, and so can keep one that refused the
 * key from being tried until it locks.
 * @param {BluetoothDevice} device
 */
function secretOf(device) {
  const key = `relay/${device.id}`;
  const secret = lasting.get(key) ?? randomHex(32);
  if (!lasting.set(key, secret)) throw new Error("Relaying needs this site to be allowed to store data.");
  return secret;
}

/** Returns the shortest of three round trips to the service, in ms. */
async function timeRoundTrip() {
  let shortest = Infinity;
  for (let i = 0; i < 3; i++) {
    const start = performance.now();
    await call("GET", ["relay", "models"]);
    shortest = Math.min(shortest, performance.now() - start);
  }
  return Math.round(shortest);
}

/**
 * Chooses the edge if the service offers it and it loads, and otherwise the byte relay.
 * @param {boolean} offered
 */
async function chooseCarrier(offered) {
  if (offered && (await loadEdge().then(() => true, () => false))) return { carry: carryEdge, warning: "" };
  const ms = await timeRoundTrip();
  const remedy = offered ? "The edge, which would mend that, has failed to load." : "Start the service with --edge-wasm to mend that.";
  const warning = `The network is too slow for a quick tap (${ms} ms a round trip): hold each card until the tone. ${remedy}`;
  return { carry: carryBytes, warning: ms > slowestRoundTrip ? warning : "" };
}

/**
 * Relays until stopped, and otherwise throws. It reconnects only to a reader that
 * has accepted the service's key, since a few wrong ones lock an ACR1255U-J1 for good.
 * @param {BluetoothDevice} device
 * @param {{models: Model[], edge: boolean}} offer
 * @param {AbortSignal} stop
 */
async function relay(device, { models, edge }, stop) {
  const name = device.name ?? "the reader";
  const secret = secretOf(device);
  say(status, `Connecting to ${name}…`, "plain");
  const { carry, warning } = await chooseCarrier(edge);
  let retries = maxRetries;
  let first = true;
  const onReady = (/** @type {string} */ reader) => {
    if (first) selectReader(reader);
    [retries, first] = [0, false];
    say(status, `Relaying ${name}. Keep this page open. ${warning}`.trim(), warning ? "warn" : "good");
  };
  while (!stop.aborted) {
    const { message, retry } = await bridge(device, { models, carry, secret, stop, onReady });
    if (stop.aborted) return;
    if (!retry || retries >= maxRetries) throw new Error(message);
    say(status, `${sentence(message)} Reconnecting…`, "warn");
    await backOff(retries++);
  }
}

async function toggle() {
  if (running) return running.abort();
  if (!navigator.bluetooth) {
    const why = isSecureContext
      ? "This browser has no Web Bluetooth. Use Chrome or Edge, on Android or a computer."
      : "Web Bluetooth works only over HTTPS, or on localhost.";
    return say(status, why, "warn");
  }
  running = new AbortController();
  say(status);
  try {
    /** @type {{models: Model[], edge: boolean}} */
    const offer = await call("GET", ["relay", "models"]);
    const device = await choose(offer.models);
    fill(label, "Stop relaying");
    await relay(device, offer, running.signal);
    say(status, "Stopped.", "plain");
  } catch (error) {
    // Closing the chooser is NotFoundError, and so is having no adapter.
    say(status, error, error instanceof DOMException && error.name === "NotFoundError" ? "plain" : "bad");
  }
  running = undefined;
  fill(label, "Relay a Bluetooth reader");
}

export function startRelay() {
  byId("relay").addEventListener("click", toggle);
}
