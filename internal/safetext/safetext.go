// Package safetext makes text from a tag or card safe to print.
package safetext

import (
	"encoding/json"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Escape returns s as one line that cannot drive a terminal or reorder the text
// around it. C0 and C1 controls, DEL, line and paragraph separators,
// bidirectional controls and bytes that are not UTF-8 become Go escapes, such as
// \n, \x1b and \u202e. All else, backslashes included, is kept, so escaping twice
// changes nothing. The result is for display and cannot be decoded.
func Escape(s string) string {
	var out strings.Builder
	copied := 0
	for i := 0; i < len(s); {
		r, size := utf8.DecodeRuneInString(s[i:])
		if invalid := r == utf8.RuneError && size == 1; invalid || Unsafe(r) {
			out.WriteString(s[copied:i])
			copied = i + size
			switch {
			case r == '\n':
				out.WriteString(`\n`)
			case r == '\r':
				out.WriteString(`\r`)
			case r == '\t':
				out.WriteString(`\t`)
			case size == 1:
				fmt.Fprintf(&out, `\x%02x`, s[i])
			default:
				fmt.Fprintf(&out, `\u%04x`, r)
			}
		}
		i += size
	}
	if copied == 0 {
		return s
	}
	out.WriteString(s[copied:])
	return out.String()
}

// Unsafe reports whether [Escape] replaces r.
func Unsafe(r rune) bool {
	return unicode.IsControl(r) || r == '\u2028' || r == '\u2029' || unicode.Is(unicode.Bidi_Control, r)
}

// IsASCII reports whether s has only printable ASCII characters.
func IsASCII(s string) bool {
	return !strings.ContainsFunc(s, func(r rune) bool { return r < ' ' || r > '~' })
}

// Fits reports whether s is printable UTF-8 of at most size bytes.
func Fits(s string, size int) bool {
	return len(s) <= size && utf8.ValidString(s) && !strings.ContainsFunc(s, func(r rune) bool { return !unicode.IsPrint(r) })
}

// JSON returns an encoded JSON document with the unsafe characters that
// encoding/json leaves raw (DEL, C1 and bidirectional controls) written as \u
// escapes. It decodes to the same values.
func JSON(document []byte) []byte {
	out := make([]byte, 0, len(document))
	for _, r := range string(document) {
		if r >= ' ' && Unsafe(r) {
			out = fmt.Appendf(out, `\u%04x`, r)
		} else {
			out = utf8.AppendRune(out, r)
		}
	}
	return out
}

// OrNull is text that is null in JSON when it is empty.
type OrNull string

// MarshalJSON implements [json.Marshaler].
func (s OrNull) MarshalJSON() ([]byte, error) {
	if s == "" {
		return []byte("null"), nil
	}
	return json.Marshal(string(s))
}
