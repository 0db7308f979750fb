// Package remote drives an AMR220-C1 or an ACR1255U-J1 that is far from the
// server. A phone or a browser, the relay, holds the Bluetooth link and passes its
// bytes over a WebSocket. The driver, the master key and the kernel stay on the
// server, and the relay knows no protocol.
//
// A [Hub] turns each relay's request into a [Reader]. It does not authenticate
// the request: put it behind your own check, as package mpos/server does.
//
// The relay opens with a text message:
//
//	{"type": "hello", "version": 1, "model": "amr220", "secret": "...", "name": "..."}
//
// From then on, the relay writes each binary message from the server to the reader,
// in pieces of 20 bytes, and sends each notification back as a binary message. The
// server sends two text messages:
//
//	{"type": "ready", "reader": "relay-..."}
//	{"type": "bye", "code": "authentication", "message": "...", "retry": false}
//
// The secret is random, and the relay keeps it. The reader's ID is a hash of it,
// and so is the same on every connection and server, and of no use to another relay.
//
// An edge runs the driver itself, so that no command to a card crosses the network.
// [Hub.AcceptEdge] admits one, and package mpos/edge does the rest.
package remote
