// Runs the edge, which is WebAssembly, on a Bluetooth reader. The card is then read
// here, and none of its commands waits for the network.

import { dial } from "./bridge.js";

/** @type {Promise<void> | undefined} */
let loading;

/** Loads the edge, once. After a failure, the next call tries again. */
export function loadEdge() {
  loading ??= (async () => {
    await import("./wasm_exec.js");
    const go = new globalThis.Go();
    const { instance } = await WebAssembly.instantiateStreaming(fetch(new URL("edge.wasm", import.meta.url)), go.importObject);
    go.run(instance).finally(() => (loading = undefined));
  })().catch((error) => {
    loading = undefined;
    throw error;
  });
  return loading;
}

/** @type {import("./bridge.js").Carrier} */
export function carryEdge({ model, name, secret, write, signal, onReady, end }) {
  const edge = globalThis.tapkernEdge({
    model, name, secret, write,
    dial: () => dial("edge"),
    onEvent: (/** @type {string} */ event, /** @type {string} */ detail) => event === "ready" && onReady(detail),
  });
  signal.addEventListener("abort", () => edge.stop());
  edge.ended.then((/** @type {import("./bridge.js").Ending} */ { message, retry }) => end(message, retry));
  return (bytes) => edge.notify(bytes);
}
