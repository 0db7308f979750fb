// Command tapedge is the edge of package mpos/edge as WebAssembly, for the service's page:
//
//	GOOS=js GOARCH=wasm go build -trimpath -ldflags=-s -o edge.wasm ./cmd/tapedge
//	tapdemo serve --edge-wasm edge.wasm
//
// It defines one function for scripts, which serves one connection:
//
//	const edge = tapkernEdge({ model, name, secret, dial, write, onEvent });
//
// dial returns a new WebSocket to /v1/edge. write takes up to 20 bytes for the reader,
// and returns a promise. onEvent is told of each event and its detail. The result has
// notify(bytes) for each of the reader's notifications, stop(), and ended, a promise
// of { message, retry }. With retry false, never connect again unasked.
package main
