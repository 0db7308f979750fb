// Package amex is EMV contactless Kernel 4, for American Express cards and phones:
// EMV mode with CDA, the phone's own verification, and the issuer's call for a PIN or
// the chip. Pass a [Kernel] to [emv.NewEntryPoint]. It is not certified.
package amex
