// Package tlv reads and writes BER-TLV as EMV and ISO/IEC 7816-4 use it, and
// fills data object lists.
//
// [Iterator], [Walker], [Index], [Validate], [Find], [FindPath], [Builder] and
// [DOL] work in place and allocate nothing. [Parse] gives a tree, a [Parser]
// gives one in reused memory, and [Unmarshal] fills a struct.
//
// A tag has up to four bytes. A length need not be minimal, and the bytes of an
// element are kept as received, for signatures. 00 between elements is padding;
// so is FF with [Options.FFPadding]. Malformed input gives a [*SyntaxError],
// which carries the offset.
package tlv
