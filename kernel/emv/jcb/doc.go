// Package jcb is EMV contactless Kernel 5, for JCB cards and phones: EMV mode with
// CDA, legacy mode, issuer update and the recovery of a torn tap. Pass a [Kernel] to
// [emv.NewEntryPoint]. It follows Book C-5, version 2.10, has met no real card, and
// is not certified.
package jcb
