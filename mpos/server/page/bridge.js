// Joins a Bluetooth reader to the service, through the byte relay or the edge. It
// knows nothing of what the bytes mean.

import { credentials, urlOf } from "./api.js";

const maxWrite = 20; // bytes, which fit the smallest MTU

/**
 * @typedef {import("./api.js").Model} Model
 * @typedef {{message: string, retry: boolean}} Ending
 *
 * @callback Carrier Connects to the service, and returns what takes the reader's notifications.
 * @param {{model: string, name: string, secret: string, signal: AbortSignal, write: (bytes: Uint8Array) => Promise<void>,
 *   onReady: (reader: string) => void, end: (message: string, retry?: boolean) => void}} link
 * @returns {(bytes: Uint8Array) => void}
 */

/**
 * @param {BluetoothDevice} device
 * @param {Model[]} models
 */
async function connect(device, models) {
  const gatt = await device.gatt?.connect();
  const present = (await gatt?.getPrimaryServices()) ?? [];
  for (const { model, services } of models) {
    for (const { service, write, notify } of services) {
      const found = present.find((s) => s.uuid === service);
      if (found) return { model, output: await found.getCharacteristic(write), input: await found.getCharacteristic(notify) };
    }
  }
  throw new Error("This device is no reader that the service knows.");
}

/** @param {"relay" | "edge"} route */
export function dial(route) {
  const url = urlOf([route]);
  url.protocol = url.protocol.replace("http", "ws");
  const token = btoa(credentials.token).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
  const socket = new WebSocket(url, [`tapkern.${route}`, `tapkern.token.${token}`]);
  socket.binaryType = "arraybuffer";
  return socket;
}

/** @type {Carrier} */
export function carryBytes({ model, name, secret, write, signal, onReady, end }) {
  const ws = dial("relay");
  signal.addEventListener("abort", () => ws.close());
  ws.addEventListener("open", () => ws.send(JSON.stringify({ type: "hello", version: 1, model, secret, name })), { signal });
  ws.addEventListener("close", () => end("The connection to the service broke."), { signal });
  ws.addEventListener("message", ({ data }) => {
    if (typeof data !== "string") return void write(new Uint8Array(data));
    const message = JSON.parse(data);
    if (message.type === "ready") onReady(message.reader);
    if (message.type === "bye") end(message.message, message.retry === true);
  }, { signal });
  return (bytes) => ws.readyState === WebSocket.OPEN && ws.send(bytes);
}

/**
 * Relays one connection, and leaves both its ends closed.
 * @param {BluetoothDevice} device
 * @param {{models: Model[], carry: Carrier, secret: string, stop: AbortSignal, onReady: (reader: string) => void}} options
 * @returns {Promise<Ending>}
 */
export function bridge(device, { models, carry, secret, stop, onReady }) {
  const life = new AbortController();
  const { signal } = life;
  return new Promise((resolve) => {
    /** @type {(message: string, retry?: boolean) => void} */
    const end = (message, retry = true) => {
      if (signal.aborted) return;
      life.abort();
      device.gatt?.disconnect();
      resolve({ message, retry });
    };

    async function run() {
      const { model, input, output } = await connect(device, models);
      await input.startNotifications();
      if (signal.aborted) return;
      device.addEventListener("gattserverdisconnected", () => end("The reader is off, or out of range."), { signal });

      // Web Bluetooth refuses a write while another is under way. After one has
      // failed, none may follow: the reader would get a frame with a hole in it.
      let writes = Promise.resolve();
      const writePieces = async (/** @type {Uint8Array} */ bytes) => {
        for (let i = 0; i < bytes.length && !signal.aborted; i += maxWrite) {
          const piece = bytes.slice(i, i + maxWrite);
          await (output.properties.write ? output.writeValueWithResponse(piece) : output.writeValueWithoutResponse(piece));
        }
      };
      const write = (/** @type {Uint8Array} */ bytes) => (writes = writes.then(() => writePieces(bytes)).catch((error) => end(error.message)));

      const notify = carry({ model, name: device.name ?? "", secret, write, signal, onReady, end });
      input.addEventListener("characteristicvaluechanged", () => {
        if (input.value) notify(new Uint8Array(input.value.buffer, input.value.byteOffset, input.value.byteLength));
      }, { signal });
    }

    stop.addEventListener("abort", () => end("Stopped.", false), { signal });
    run().catch((error) => end(error.message));
  });
}
