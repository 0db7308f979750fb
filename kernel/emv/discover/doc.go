// Package discover is EMV contactless Kernel 6, for Discover and Diners Club cards and
// phones: the cryptogram comes with the processing options, and CDA authenticates it.
// Pass a [Kernel] to [emv.NewEntryPoint]. It follows Book C-6, version 2.6, without
// mag-stripe mode. It has met no real card, and is not certified.
package discover
