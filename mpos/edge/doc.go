// Package edge reads cards beside a reader that is far from the server, so that no
// command to a tapped card waits for the network. The edge reads the card, and the
// server decides.
//
// [Run] is the edge. For a payment the server arms it with the transaction, the
// configuration and the unpredictable numbers. It runs the kernels at the reader's
// own speed, and sends the transcript of each tap in one message. A tag is read or
// written in one request and one answer.
//
// [Remote] is the server's side. It does not trust the edge: [Payments] runs the
// server's own kernel against the transcript, command for command. Package mpos
// makes a terminal of a Remote, and mpos/server accepts edges by itself.
//
// The package links no database and no ISO 8583 code. An [Antenna] lets a phone's own
// NFC be the reader, and package mobile has an API that gomobile can bind.
package edge
