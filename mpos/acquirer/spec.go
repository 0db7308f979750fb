//go:build !(386 || arm || mips || mipsle)

package acquirer

import (
	"maps"

	"github.com/moov-io/iso8583"
	"github.com/moov-io/iso8583/encoding"
	"github.com/moov-io/iso8583/field"
	"github.com/moov-io/iso8583/padding"
	"github.com/moov-io/iso8583/prefix"
)

// The fields of ISO 8583:1987 that the client uses.
const (
	fieldPAN                = 2
	fieldProcessingCode     = 3
	fieldAmount             = 4
	fieldSent               = 7
	fieldSTAN               = 11
	fieldLocalTime          = 12
	fieldLocalDate          = 13
	fieldExpiry             = 14
	fieldEntryMode          = 22
	fieldSequence           = 23
	fieldNII                = 24
	fieldCondition          = 25
	fieldTrack2             = 35
	fieldRRN                = 37
	fieldAuthorization      = 38
	fieldResponseCode       = 39
	fieldTerminalID         = 41
	fieldMerchantID         = 42
	fieldPrivate            = 48
	fieldCurrency           = 49
	fieldSettlementCurrency = 50
	fieldPIN                = 52
	fieldKSN                = 53
	fieldAmounts            = 54
	fieldICCData            = 55
	fieldBatch              = 60
	fieldTotals             = 63
	fieldSettlementCode     = 66
	fieldNetworkCode        = 70
	fieldCreditCount        = 74
	fieldDebitCount         = 76
	fieldCreditAmount       = 86
	fieldDebitAmount        = 88
	fieldOriginal           = 90
	fieldReplacement        = 95
	fieldNet                = 97
)

// content is what a field holds, which decides how a dialect codes it.
type content uint8

const (
	digits   content = iota
	signed           // C or D, and then digits
	text             // ASCII
	padded           // ASCII, filled with spaces on the right
	freeText         // text in no known character set, or a host's own bytes
	opaque
)

// A layout describes a run of fields that are alike.
type layout struct {
	first, last int
	name        string
	content     content
	size        int // the size, or with a prefix the greatest size
	prefix      int // the number of digits that give the length
}

// edition1987 is every data field of ISO 8583:1987. Fields 44 and 54 may be as
// long as their prefixes allow, since hosts exceed the standard's limits.
var edition1987 = []layout{
	{2, 2, "Primary account number", digits, 19, 2},
	{3, 3, "Processing code", digits, 6, 0},
	{4, 4, "Amount", digits, 12, 0},
	{5, 6, "Converted amount", digits, 12, 0},
	{7, 7, "Transmission date and time", digits, 10, 0},
	{8, 10, "Billing fee or conversion rate", digits, 8, 0},
	{11, 11, "System trace audit number", digits, 6, 0},
	{12, 12, "Local time", digits, 6, 0},
	{13, 13, "Local date", digits, 4, 0},
	{14, 14, "Expiry date", digits, 4, 0},
	{15, 17, "Settlement, conversion or capture date", digits, 4, 0},
	{18, 18, "Merchant type", digits, 4, 0},
	{19, 21, "Country", digits, 3, 0},
	{22, 22, "Entry mode", digits, 3, 0},
	{23, 23, "Card sequence number", digits, 3, 0},
	{24, 24, "Network identifier", digits, 3, 0},
	{25, 25, "Condition code", digits, 2, 0},
	{26, 26, "PIN capture code", digits, 2, 0},
	{27, 27, "Length of the authorisation code", digits, 1, 0},
	{28, 31, "Fee", signed, 9, 0},
	{32, 33, "Institution", digits, 11, 2},
	{34, 34, "Extended account number", text, 28, 2},
	{35, 35, "Track 2", digits, 37, 2},
	{36, 36, "Track 3", text, 104, 3},
	{37, 37, "Retrieval reference number", padded, 12, 0},
	{38, 38, "Authorisation code", padded, 6, 0},
	{39, 39, "Response code", text, 2, 0},
	{40, 40, "Service code", text, 3, 0},
	{41, 41, "Terminal ID", padded, 8, 0},
	{42, 42, "Merchant ID", padded, 15, 0},
	{43, 43, "Merchant name and place", freeText, 40, 0},
	{44, 44, "Additional response data", freeText, 99, 2},
	{45, 45, "Track 1", text, 76, 2},
	{46, 48, "Additional data", freeText, 999, 3},
	{49, 49, "Currency", text, 3, 0},
	{50, 51, "Settlement or billing currency", text, 3, 0},
	{52, 52, "PIN block", opaque, 8, 0},
	{53, 53, "Security control information", digits, 16, 0},
	{54, 54, "Additional amounts", text, 999, 3},
	{55, 55, "ICC data", opaque, 999, 3},
	{56, 63, "Reserved", freeText, 999, 3},
	{64, 64, "MAC", opaque, 8, 0},
	{66, 66, "Settlement code", digits, 1, 0},
	{67, 67, "Extended payment code", digits, 2, 0},
	{68, 69, "Country", digits, 3, 0},
	{70, 70, "Network management code", digits, 3, 0},
	{71, 72, "Message number", digits, 4, 0},
	{73, 73, "Action date", digits, 6, 0},
	{74, 81, "Reconciliation count", digits, 10, 0},
	{82, 85, "Reconciliation fee", digits, 12, 0},
	{86, 89, "Reconciliation amount", digits, 16, 0},
	{90, 90, "Original data elements", digits, 42, 0},
	{91, 91, "File update code", text, 1, 0},
	{92, 92, "File security code", text, 2, 0},
	{93, 93, "Response indicator", text, 5, 0},
	{94, 94, "Service indicator", text, 7, 0},
	{95, 95, "Replacement amounts", text, 42, 0},
	{96, 96, "Message security code", opaque, 8, 0},
	{97, 97, "Net settlement amount", signed, 17, 0},
	{98, 98, "Payee", freeText, 25, 0},
	{99, 100, "Institution", digits, 11, 2},
	{101, 101, "File name", freeText, 17, 2},
	{102, 103, "Account", freeText, 28, 2},
	{104, 104, "Description", freeText, 100, 3},
	{105, 127, "Reserved", freeText, 999, 3},
	{128, 128, "MAC", opaque, 8, 0},
}

// Spec returns a new copy of the default layout, for the caller to change: all of
// ISO 8583:1987 in ASCII, with a binary bitmap. Fields 52 and 53 have a length, so
// that they can carry an AES PIN block and a key serial number.
func Spec() *iso8583.MessageSpec {
	spec := newSpec("tapkern ISO 8583:1987", layout.ascii)
	spec.Fields[fieldPIN] = layout{name: "PIN block", content: opaque, size: 16, prefix: 2}.ascii()
	spec.Fields[fieldKSN] = layout{name: "Key serial number", content: opaque, size: 12, prefix: 2}.ascii()
	return spec
}

func newSpec(name string, code func(layout) field.Field) *iso8583.MessageSpec {
	spec := &iso8583.MessageSpec{Name: name, Fields: map[int]field.Field{
		0: code(layout{name: "Message type", size: 4}),
		1: field.NewBitmap(field.NewSpec(8, "Bitmap", encoding.Binary, prefix.Binary.Fixed)),
	}}
	for _, l := range edition1987 {
		for id := l.first; id <= l.last; id++ {
			spec.Fields[id] = code(l)
		}
	}
	return spec
}

func (l layout) ascii() field.Field { return l.field(prefix.ASCII) }

// field returns the field with a byte for each character.
func (l layout) field(p prefix.Prefixers) field.Field {
	spec := field.NewSpec(l.size, l.name, encoding.ASCII, []prefix.Prefixer{p.Fixed, p.L, p.LL, p.LLL}[l.prefix])
	switch l.content {
	case opaque:
		spec.Enc = encoding.Binary
		return field.NewBinary(spec)
	case freeText:
		spec.Enc = encoding.Binary
	case padded:
		spec.Pad = padding.Right(' ')
	}
	return field.NewString(spec)
}

// completed returns a copy of spec with the standard fields that it lacks, if its
// trace number shows it to be in a coding that this package knows.
func completed(spec *iso8583.MessageSpec) *iso8583.MessageSpec {
	stan := spec.Fields[fieldSTAN]
	if stan == nil {
		return spec
	}
	var whole *iso8583.MessageSpec
	switch stan.Spec().Enc {
	case encoding.ASCII:
		whole = Spec()
	case encoding.BCD, nibbles{fill: '0'}:
		whole = bcdSpec()
	default:
		return spec
	}
	maps.Copy(whole.Fields, spec.Fields)
	return whole
}
