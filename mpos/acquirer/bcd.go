//go:build !(386 || arm || mips || mipsle)

package acquirer

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strings"

	"github.com/moov-io/iso8583"
	"github.com/moov-io/iso8583/field"
	"github.com/moov-io/iso8583/prefix"
)

// BCD returns the dialect of many hosts that grew out of dial-up terminals: digits
// two to a byte, and a TPDU that addresses the network ID (NII), from 0 to 999. It
// sends Details, and totals in field 63. The caller may change it further.
func BCD(nii int) (Dialect, error) {
	if nii < 0 || nii > 999 {
		return Dialect{}, fmt.Errorf("acquirer: a network ID is 0 to 999, not %d", nii)
	}
	tpdu, err := hex.DecodeString(fmt.Sprintf("60%04d0000", nii))
	return Dialect{
		Spec: bcdSpec(), Header: tpdu, NII: fmt.Sprintf("%03d", nii), Constants: map[int]string{fieldCondition: "00"},
		Details: true, PackedTotals: true, privatePIN: true,
	}, err
}

func bcdSpec() *iso8583.MessageSpec { return newSpec("tapkern ISO 8583:1987 in BCD", layout.bcd) }

func (l layout) bcd() field.Field {
	f := l.field(prefix.BCD)
	switch {
	case l.content == signed:
		f.Spec().Enc = nibbles{signed: true}
	case l.content == digits && l.prefix > 0:
		f.Spec().Enc = nibbles{fill: 'F', right: true}
	case l.content == digits:
		f.Spec().Enc = nibbles{fill: '0'}
	}
	return f
}

// nibbles is BCD with what the codec's own lacks: track 2's separator, a choice of
// how to fill an odd number of digits, and a sign.
type nibbles struct {
	fill   byte
	right  bool // the side of the fill
	signed bool // a character comes first, and then an even number of digits
}

var errNotBCD = errors.New("not the digits of a BCD field")

// Encode implements the codec's encoding.Encoder.
func (n nibbles) Encode(data []byte) ([]byte, error) {
	var sign []byte
	if n.signed && len(data) > 0 {
		sign, data = []byte{data[0]}, data[1:]
	}
	text := strings.ReplaceAll(string(data), "=", "D")
	switch {
	case len(text)%2 == 0:
	case n.right:
		text += string(n.fill)
	default:
		text = string(n.fill) + text
	}
	packed, err := hex.AppendDecode(sign, []byte(text))
	if err != nil {
		return nil, errNotBCD
	}
	return packed, nil
}

// Decode implements the codec's encoding.Encoder. It takes any fill.
func (n nibbles) Decode(data []byte, length int) (value []byte, read int, err error) {
	if n.signed && length > 0 && len(data) > 0 {
		value, read, length = []byte{data[0]}, 1, length-1
	}
	end := read + (length+1)/2
	if length < 0 || end > len(data) {
		return nil, 0, errNotBCD
	}
	text := fmt.Sprintf("%X", data[read:end])
	if n.right {
		return append(value, text[:length]...), end, nil
	}
	return append(value, text[len(text)-length:]...), end, nil
}
