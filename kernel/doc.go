// Package kernel runs a tap from the antenna to a result. [Taps] waits for a
// card, classifies it, hands it to any processors and then to the body of the
// caller's loop, and waits for it to leave. A [Tap] reads and writes NDEF alike
// on every kind of tag.
//
// [Tap.Open] identifies a tag and gives it the keys of a [Keyring]. The [Visit]
// then carries out a [Task], such as a write, a lock or an inspection, and keeps
// a [Report] of plain data.
//
// For payments, [Cards] and [Indicator] connect a reader to the kernels of
// package emv. A [Station] lets tags and payments share one reader, and
// [SlotState] describes how a card is kept from serving twice.
package kernel
