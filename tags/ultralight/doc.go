// Package ultralight is the processor for NFC Forum Type 2 tags: MIFARE
// Ultralight, Ultralight C and EV1, NTAG203 and NTAG21x, and other makers' tags
// as far as their capability container describes them.
//
// [Tag.WriteNDEF] and [Tag.WritePages] stay within the chip's user memory,
// whatever its capability container claims. Lock bits, one-time bits, passwords
// and keys each have a call of their own. [Tag.ProtectWith] and
// [Tag.WriteMirrored] take all the steps of their jobs in a safe order.
//
// NDEF, pages, locks and dumps need only a reader's block commands. The version,
// the 24-bit counters, the signature and authentication need native frames, and
// are [errors.ErrUnsupported] on a reader that has no route for them.
package ultralight
