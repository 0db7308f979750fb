// Package keys is the cryptography of an acquirer's session: working keys that
// come wrapped under a master key, their check values, and MACs.
//
// A client depends only on [Store], which an HSM can fill. [Memory] does the work
// in this process's memory, which suits development and tests; the PCI rules do not
// allow that for live PINs.
package keys
