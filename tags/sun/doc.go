// Package sun sets up and verifies the Secure Unique NFC messages of an NTAG 424
// DNA: the URLs into which the tag writes its UID, a read counter and a MAC at
// every tap.
//
// An [Issuer] derives each tag's keys from one master. A [Setup] gives them to a
// tag, with the URL of a [Template]. A [Verifier] checks a URL, in AES or LRP
// mode and with no reader, and its [Guard] refuses one that has been used before.
package sun
