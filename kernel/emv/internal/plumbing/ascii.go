package plumbing

import (
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

// plainLetters spells the Latin letters and marks that have no accent to drop.
var plainLetters = strings.NewReplacer(
	"ß", "ss", "Æ", "AE", "æ", "ae", "Œ", "OE", "œ", "oe", "Ø", "O", "ø", "o", "Ł", "L", "ł", "l", "Đ", "D", "đ", "d",
	"Ð", "D", "ð", "d", "Þ", "Th", "þ", "th", "ı", "i", "’", "'", "‘", "'", "–", "-",
)

// ASCII returns text as a card can take it, in up to 255 characters: letters lose
// their accents, and those of other scripts become question marks.
func ASCII(text string) string {
	text = strings.Map(func(r rune) rune {
		switch {
		case unicode.Is(unicode.Mn, r):
			return -1
		case r > '~':
			return '?'
		}
		return r
	}, plainLetters.Replace(norm.NFKD.String(text)))
	return text[:min(len(text), 255)]
}
