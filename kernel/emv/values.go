package emv

import (
	"fmt"
	"strings"

	"github.com/tapkern/tapkern/internal/hextext"
	"github.com/tapkern/tapkern/internal/safetext"
)

// Bytes are bytes that are no secret. As text and in JSON they are upper-case hex.
type Bytes []byte

// String returns the bytes in hex.
func (b Bytes) String() string { return fmt.Sprintf("%X", []byte(b)) }

// Format implements [fmt.Formatter], so that %X does not encode the hex again.
func (b Bytes) Format(f fmt.State, verb rune) {
	if verb == 'x' || verb == 'X' {
		fmt.Fprintf(f, fmt.FormatString(f, verb), []byte(b))
		return
	}
	fmt.Fprintf(f, fmt.FormatString(f, verb), b.String())
}

// MarshalText returns the bytes in hex.
func (b Bytes) MarshalText() ([]byte, error) { return []byte(b.String()), nil }

// UnmarshalText reads hex as people paste it.
func (b *Bytes) UnmarshalText(text []byte) error {
	parsed, err := hextext.Parse(string(text))
	if err != nil {
		return err
	}
	if len(parsed) == 0 {
		parsed = nil
	}
	*b = parsed
	return nil
}

func unmarshalFixed(dst, text []byte) error {
	b, err := hextext.Parse(string(text))
	if err != nil {
		return err
	}
	if len(b) != len(dst) {
		return fmt.Errorf("want %d hex digits, got %d", 2*len(dst), 2*len(b))
	}
	copy(dst, b)
	return nil
}

// Text is text as a card sent it. It prints without trailing spaces, and with
// whatever could drive a terminal escaped.
type Text []byte

// String returns the text, safe to print.
func (t Text) String() string { return safetext.Escape(strings.TrimRight(string(t), " \x00")) }

// MarshalText returns what String does.
func (t Text) MarshalText() ([]byte, error) { return []byte(t.String()), nil }

// Expiry is the last month in which a card is valid. It is zero if unknown.
type Expiry struct{ Year, Month int }

// YYMM returns the four digits that an acquirer takes, or "" if e is unknown.
func (e Expiry) YYMM() string {
	if e == (Expiry{}) {
		return ""
	}
	return fmt.Sprintf("%02d%02d", e.Year%100, e.Month)
}

// String returns the month as in "2031-12", or "" if e is unknown.
func (e Expiry) String() string {
	if e == (Expiry{}) {
		return ""
	}
	return fmt.Sprintf("%04d-%02d", e.Year, e.Month)
}

// MarshalText returns what String does.
func (e Expiry) MarshalText() ([]byte, error) { return []byte(e.String()), nil }
