// Package readers says what a reader and a card in its field are. It holds
// interfaces and errors only.
//
// A driver, one per model in the packages below this one, is a [Reader]. It
// runs over a transport, which moves bytes and knows no model: a [Port] for
// PC/SC, or an [io.ReadWriteCloser] for a serial line or Bluetooth. A Reader
// yields each [Card] that is presented, and turns the Card's block reads,
// authentication and native frames into what its model understands, so that
// code above it knows no model. Package auto opens a Reader by address.
package readers
