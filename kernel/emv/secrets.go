package emv

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"strings"

	"github.com/tapkern/tapkern/internal/carddata"
	"github.com/tapkern/tapkern/tlv"
)

// The secret types keep their characters inverted. Package fmt reaches past the
// methods of a value in an unexported field, and would otherwise show them.
func invert(dst, src []byte) {
	for i, c := range src {
		dst[i] = ^c
	}
}

func appendInverted(dst, src []byte) []byte {
	dst = append(dst, src...)
	invert(dst[len(dst)-len(src):], src)
	return dst
}

const (
	minPAN, maxPAN = 8, 19
	minPIN, maxPIN = 4, 12
)

var (
	errPAN    = errors.New("emv: a PAN has 8 to 19 digits")
	errPIN    = errors.New("emv: a PIN has 4 to 12 digits")
	errTrack1 = errors.New("emv: track 1 has at most 76 printable characters")
	errTrack2 = errors.New("emv: track 2 has a PAN, a separator and at least 7 more digits, in at most 19 bytes")
)

// A PAN is a card number. Through fmt, slog and JSON it shows at most its first
// six and last four digits. The zero value is no PAN. PANs compare with ==.
type PAN struct {
	hidden [maxPAN]byte
	size   uint8
}

// ParsePAN reads 8 to 19 digits.
func ParsePAN(digits string) (PAN, error) {
	if len(digits) < minPAN || len(digits) > maxPAN || !carddata.IsDigits(digits) {
		return PAN{}, errPAN
	}
	p := PAN{size: uint8(len(digits))}
	invert(p.hidden[:], []byte(digits))
	return p, nil
}

// DecodePAN reads the value of tag 5A: two digits a byte, padded with F.
func DecodePAN(value []byte) (PAN, error) {
	var p PAN
	n := unpackDigits(p.hidden[:], value, 0)
	if n < minPAN || !paddedFrom(value, n) {
		return PAN{}, errPAN
	}
	p.size = uint8(n)
	return p, nil
}

func nibble(b []byte, i int) byte { return b[i>>1] >> (^uint(i) & 1 * 4) & 0x0F }

// unpackDigits hides the digits of packed, from the nibble at start to the first
// that is no digit, in dst. It returns how many it took.
func unpackDigits(dst, packed []byte, start int) int {
	dst = dst[:min(len(dst), 2*len(packed)-start)]
	for i := range dst {
		digit := nibble(packed, start+i)
		if digit > 9 {
			return i
		}
		dst[i] = ^('0' + digit)
	}
	return len(dst)
}

func paddedFrom(packed []byte, start int) bool {
	for i := start; i < 2*len(packed); i++ {
		if nibble(packed, i) != 0x0F {
			return false
		}
	}
	return true
}

// IsZero reports whether there is no PAN.
func (p PAN) IsZero() bool { return p.size == 0 }

// Reveal returns all the digits.
func (p PAN) Reveal() string { return string(p.AppendRevealed(nil)) }

// AppendRevealed appends all the digits to dst, which the caller can wipe.
func (p PAN) AppendRevealed(dst []byte) []byte { return appendInverted(dst, p.hidden[:p.size]) }

// String returns the masked number, as in "476173******0010". A number of under
// 15 digits shows only its last four.
func (p PAN) String() string { return carddata.MaskPAN(p.Reveal()) }

// Format implements [fmt.Formatter], masking under every verb.
func (p PAN) Format(f fmt.State, _ rune) { fmt.Fprintf(f, fmt.FormatString(f, 's'), p.String()) }

// LogValue implements [slog.LogValuer], masking the number.
func (p PAN) LogValue() slog.Value { return slog.StringValue(p.String()) }

// MarshalText masks the number, in JSON too.
func (p PAN) MarshalText() ([]byte, error) { return []byte(p.String()), nil }

// A Track is the content of magnetic stripe track 1 or 2, without sentinels. It
// shows nothing of it through fmt, slog and JSON. The zero value is no track.
type Track struct {
	hidden    [76]byte
	size      uint8
	separator uint8 // where track 2 has it; 0 in track 1
}

// DecodeTrack1 reads the value of tag 56.
func DecodeTrack1(value []byte) (Track, error) {
	var t Track
	if len(value) > len(t.hidden) || bytes.ContainsFunc(value, func(r rune) bool { return r < ' ' || r > '~' }) {
		return Track{}, errTrack1
	}
	invert(t.hidden[:], value)
	t.size = uint8(len(value))
	return t, nil
}

// DecodeTrack2 reads the value of tag 57 or 9F6B.
func DecodeTrack2(value []byte) (Track, error) {
	const maxSize, separator, expiryAndServiceCode = 19, 0x0D, 7
	var t Track
	n := unpackDigits(t.hidden[:maxPAN], value, 0)
	if len(value) > maxSize || n < minPAN || n == 2*len(value) || nibble(value, n) != separator {
		return Track{}, errTrack2
	}
	t.hidden[n] = ^byte('=')
	rest := unpackDigits(t.hidden[n+1:], value, n+1)
	if rest < expiryAndServiceCode || !paddedFrom(value, n+1+rest) {
		return Track{}, errTrack2
	}
	t.separator, t.size = uint8(n), uint8(n+1+rest)
	return t, nil
}

// IsZero reports whether there is no track.
func (t Track) IsZero() bool { return t.size == 0 }

// PAN returns the card number in a track 2.
func (t Track) PAN() PAN {
	p := PAN{size: t.separator}
	copy(p.hidden[:], t.hidden[:t.separator])
	return p
}

// Expiry returns the expiry in a track 2.
func (t Track) Expiry() Expiry {
	if t.separator == 0 {
		return Expiry{}
	}
	d := t.hidden[t.separator+1:]
	year, month := int(^d[0]-'0')*10+int(^d[1]-'0'), int(^d[2]-'0')*10+int(^d[3]-'0')
	if year < 50 {
		year += 100
	}
	return Expiry{1900 + year, month}
}

// Reveal returns the characters. Track 2 has "=" as its separator.
func (t Track) Reveal() string { return string(t.AppendRevealed(nil)) }

// AppendRevealed appends the characters to dst, which the caller can wipe.
func (t Track) AppendRevealed(dst []byte) []byte { return appendInverted(dst, t.hidden[:t.size]) }

// String returns an asterisk for each character.
func (t Track) String() string { return strings.Repeat("*", int(t.size)) }

// Format implements [fmt.Formatter], masking under every verb.
func (t Track) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, t.String()) }

// LogValue implements [slog.LogValuer], masking the track.
func (t Track) LogValue() slog.Value { return slog.StringValue(t.String()) }

// MarshalText masks the track, in JSON too.
func (t Track) MarshalText() ([]byte, error) { return []byte(t.String()), nil }

// A PIN shows neither its digits nor its length through fmt, slog and JSON. The
// zero value is no PIN.
type PIN struct {
	hidden [maxPIN]byte
	size   uint8
}

// ParsePIN reads 4 to 12 digits.
func ParsePIN[T string | []byte](digits T) (PIN, error) {
	if len(digits) < minPIN || len(digits) > maxPIN || !carddata.IsDigits(digits) {
		return PIN{}, errPIN
	}
	p := PIN{size: uint8(len(digits))}
	for i := range len(digits) {
		p.hidden[i] = ^digits[i]
	}
	return p, nil
}

// IsZero reports whether there is no PIN.
func (p PIN) IsZero() bool { return p.size == 0 }

// Reveal returns the digits.
func (p PIN) Reveal() string { return string(p.AppendRevealed(nil)) }

// AppendRevealed appends the digits to dst, which the caller can wipe.
func (p PIN) AppendRevealed(dst []byte) []byte { return appendInverted(dst, p.hidden[:p.size]) }

// String returns four asterisks, or "" for no PIN.
func (p PIN) String() string { return "****"[:min(p.size, minPIN)] }

// Format implements [fmt.Formatter], masking under every verb.
func (p PIN) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, p.String()) }

// LogValue implements [slog.LogValuer], masking the PIN.
func (p PIN) LogValue() slog.Value { return slog.StringValue(p.String()) }

// MarshalText masks the PIN, in JSON too.
func (p PIN) MarshalText() ([]byte, error) { return []byte(p.String()), nil }

// A Record is a list of data elements that may hold card data. Through fmt, slog
// and JSON it shows only their tags. The zero value is empty.
type Record struct {
	data **[]byte // Given a wrong verb, fmt follows one pointer, but never two.
}

// Add appends an element.
func (r *Record) Add(tag tlv.Tag, value []byte) {
	const maxHeader = 9
	r.grow(maxHeader + len(value))
	**r.data = tlv.Append(**r.data, tag, value)
}

// AddRaw appends elements that are already in BER-TLV.
func (r *Record) AddRaw(elements []byte) {
	r.grow(len(elements))
	**r.data = append(**r.data, elements...)
}

// grow makes room without leaving a copy of the card's data behind.
func (r *Record) grow(n int) {
	if r.data == nil {
		r.data = new(new([]byte))
	}
	if old := **r.data; n > cap(old)-len(old) {
		**r.data = append(make([]byte, 0, 2*(len(old)+n)), old...)
		clear(old)
	}
}

// Reveal returns the elements as BER-TLV. The bytes alias r.
func (r Record) Reveal() []byte {
	if r.data == nil {
		return nil
	}
	return **r.data
}

// Find returns the unmasked value of an element, or nil. It aliases r.
func (r Record) Find(tag tlv.Tag) []byte {
	value, _ := tlv.FindPath(r.Reveal(), tag)
	return value
}

// IsZero reports whether the record is empty.
func (r Record) IsZero() bool { return len(r.Reveal()) == 0 }

// Reset wipes the record, and keeps its memory.
func (r *Record) Reset() {
	if r.data != nil {
		**r.data = wipe(**r.data)
	}
}

// String lists the tags.
func (r Record) String() string {
	var tags []string
	for it := tlv.NewIterator(r.Reveal()); it.Next(); {
		tags = append(tags, it.Tag().String())
	}
	return strings.Join(tags, " ")
}

// Format implements [fmt.Formatter], listing the tags under every verb.
func (r Record) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, r.String()) }

// LogValue implements [slog.LogValuer], listing the tags.
func (r Record) LogValue() slog.Value { return slog.StringValue(r.String()) }

// MarshalText lists the tags, in JSON too.
func (r Record) MarshalText() ([]byte, error) { return []byte(r.String()), nil }

func wipe[S ~[]byte](b S) S {
	clear(b)
	return b[:0]
}
