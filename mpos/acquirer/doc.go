// Package acquirer carries payments to the merchant's bank. [Acquirer] is all
// that a terminal needs of one; [Client] is an Acquirer that speaks ISO 8583
// over TCP or TLS, in a [Dialect] that can be replaced. It signs on, takes the
// host's working keys, and makes MACs with them, if the host wants that.
//
// Holds, tips and the other steps beyond a sale are each an [Operation], and a
// [Reconciler] closes the day.
//
// The ISO 8583 library does not compile for 32-bit processors. There [NewClient]
// returns an error, and a terminal needs an Acquirer of your own, or an edge.
package acquirer
