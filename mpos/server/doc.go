// Package server offers taps and payments over HTTP, on attached readers and on
// those that a phone or a browser relays. A [Server] is an [net/http.Handler] with
// a JSON API under /v1, a stream of events, metrics and a page. Mount it, under a
// prefix with [net/http.StripPrefix], or let it listen by itself. It serves its own
// description at /v1/openapi.json.
//
// Each card that comes to a reader is read and becomes an event, unless a request
// waits for it. A card that was there before the request must leave first.
//
// A payment's idempotency key is its order ID. The payment goes on if the client
// disconnects; repeating the request waits for that same payment.
//
// With [Options].Tenants it serves many merchants, and each token sees only its own.
//
// Everything but /healthz and the page's files needs the token. Requests must come
// over loopback or TLS, with a known Host and Origin.
package server
