package carddata

import (
	"fmt"
	"math/bits"
	"regexp"
	"slices"
	"strings"
)

const (
	digits = "0123456789"

	// maxFound bounds the work of each later search.
	maxFound = 16

	// piece is how many digits of a known number count as the number.
	piece = 10
)

// Find adds the card numbers in data to a list. It looks for their tags at every
// offset, so as to find one that a wrong length has put inside another element.
func Find(list []string, data []byte) []string {
	const tagPAN, tagTrack2, endOfTagStripeTrack2 = 0x5A, 0x57, 0x6B
	for i := 0; i+2 < len(data) && len(list) < maxFound; i++ {
		if b := data[i]; b != tagPAN && b != tagTrack2 && b != endOfTagStripeTrack2 {
			continue
		}
		value := data[i+1:]
		if value[0] == 0x81 {
			value = value[1:]
		}
		if pan := leading(value[1:min(len(value), 1+int(value[0]))]); pan != "" && !slices.Contains(list, pan) {
			list = append(list, pan)
		}
	}
	return list
}

// leading returns the number with which a value starts, if it is laid out as a PAN
// or a track 2.
func leading(value []byte) string {
	hex := fmt.Sprintf("%X", value[:min(len(value), (MaxPAN+1)/2)])
	rest := strings.TrimLeft(hex, digits)
	if pan := hex[:len(hex)-len(rest)]; plausible(pan) && (rest == "" || rest[0] == 'D' || rest[0] == 'F') {
		return pan
	}
	return ""
}

func plausible(pan string) bool { return len(pan) >= MinPAN && len(pan) <= MaxPAN && pan[0] != '0' }

// Resembles reports whether a value could be a card number or a track under another
// tag, packed or as text. With checked, its check digit must be right too.
func Resembles(value []byte, checked bool) bool {
	text := false
	for run := range strings.FieldsFuncSeq(string(value), func(r rune) bool { return r < '0' || r > '9' }) {
		if plausible(run) && (!checked || luhn(run)) {
			return true
		}
		text = len(run) == len(value)
	}
	pan := leading(value)
	return pan != "" && (luhn(pan) || !checked && !text)
}

var (
	// In hex: tag 5A, track 2 in nibbles, and either track in characters.
	layouts = regexp.MustCompile(`5A0[6-9A]\d{12}|\d{12}D\d{7}|(3\d){12}(5E|3D)`)
	numbers = regexp.MustCompile(`[2-6]\d{12,18}`)
	quoted  = regexp.MustCompile(`\d(?:(?:[ :,-]|0x)*\d){11,}`)
)

// Redact takes what may be a card number, even in groups, out of an error that quotes its input.
func Redact(text string) string { return quoted.ReplaceAllLiteralString(text, "(number hidden)") }

// Within reports whether bytes of unknown structure have a card number or a track anywhere.
func Within(b []byte) bool {
	return Resembles(b, true) || layouts.MatchString(fmt.Sprintf("%X", b)) || slices.ContainsFunc(numbers.FindAllString(string(b), -1), luhn)
}

func luhn(number string) bool {
	sum := 0
	for i := range len(number) {
		d := int(number[len(number)-1-i]-'0') << (i % 2)
		sum += d/10 + d%10
	}
	return sum%10 == 0
}

// pieces returns a number and those of its parts that would not turn up by chance,
// as a run of zeros does.
func pieces(pan string) []string {
	list := []string{pan}
	for i := 0; i+piece <= len(pan); i++ {
		var used uint
		for _, c := range []byte(pan[i : i+piece]) {
			used |= 1 << (c & 0x0F)
		}
		if bits.OnesCount(used) >= 4 {
			list = append(list, pan[i:i+piece])
		}
	}
	return list
}

// A Set is card numbers, ready to be searched for.
type Set []string

// NewSet returns the set of the numbers in a list.
func NewSet(list []string) (s Set) {
	for _, pan := range list {
		if pan != "" {
			s = append(s, pieces(pan)...)
		}
	}
	return s
}

// In reports whether text has one of the numbers, or much of one.
func (s Set) In(text string) bool {
	return slices.ContainsFunc(s, func(p string) bool { return strings.Contains(text, p) })
}

// Hide replaces with asterisks all that In would find, also where its characters
// are in hex.
func (s Set) Hide(text string) string {
	hidden := []byte(text)
	for _, p := range s {
		for _, form := range []string{p, fmt.Sprintf("%X", p)} {
			for at := 0; strings.Contains(text[at:], form); at++ {
				at += strings.Index(text[at:], form)
				copy(hidden[at:], Stars(form))
			}
		}
	}
	return string(hidden)
}
