// Package carddata decides what of a card's data may be shown, for traces, decoders
// and logs alike. It knows the secret elements, and finds card numbers elsewhere.
package carddata

import "strings"

// The lengths of a card number.
const (
	MinPAN = 12
	MaxPAN = 19
)

// Secret reports whether an EMV data element is masked whatever its value.
func Secret[Tag ~uint32](tag Tag) bool {
	switch tag {
	case 0x5A, 0x57, 0x9F6B, 0x56, 0x9F1F, 0x9F20, 0xDF812A, 0xDF812B, // number and tracks
		0x5F20, 0x9F0B, 0x5F53, 0x9F7C, // the cardholder's
		0x99, 0x86, // a PIN, and a command that may carry one
		0x9F5E, 0x9F46, 0x9F2D, 0x93: // The PAN can be read from these, or searched for with their hash.
		return true
	}
	return false
}

// Public reports whether an element is known to be harmless. A trace keeps no other.
func Public[Tag ~uint32](tag Tag, value []byte) bool { return len(value) <= public[uint32(tag)] }

// public gives the greatest length of each EMV data object that a
// trace may keep. A longer one may have swallowed its neighbour. The card's certificates
// (9F46, 9F2D) are absent because anyone can recover the PAN from them, and its
// signatures (93, 9F4B) because their hashes let one search for it.
var public = map[uint32]int{
	// Selection.
	0x42: 3, 0x4F: 16, 0x50: 16, 0x84: 16, 0x87: 1, 0x88: 1, 0x9D: 16, 0x5F2D: 8, 0x5F55: 2, 0x5F56: 3,
	0x9F06: 16, 0x9F0A: 16, 0x9F11: 1, 0x9F12: 16, 0x9F28: 2, 0x9F29: 16, 0x9F2A: 8, 0x9F4D: 2, 0x9F5A: 16,
	// Lists.
	0x8C: 252, 0x8D: 252, 0x8E: 252, 0x94: 252, 0x97: 252, 0x9F38: 252, 0x9F49: 252, 0x9F4A: 2, 0x9F4F: 252, 0x9F69: 32,
	// Settings.
	0x82: 2, 0x5F25: 3, 0x5F28: 2, 0x5F34: 1, 0x9F07: 2, 0x9F08: 2, 0x9F0D: 5, 0x9F0E: 5, 0x9F0F: 5, 0x9F14: 1,
	0x9F23: 1, 0x9F42: 2, 0x9F44: 1, 0x9F5D: 6, 0x9F62: 6, 0x9F63: 6, 0x9F64: 1, 0x9F65: 2, 0x9F66: 4, 0x9F67: 1,
	0x9F6C: 2,
	// The issuer's key, and the rest of the card's.
	0x8F: 1, 0x90: 248, 0x92: 64, 0x9F32: 3, 0x9F2E: 3, 0x9F2F: 42, 0x9F47: 3, 0x9F48: 42,
	// The transaction.
	0x9F10: 32, 0x9F13: 2, 0x9F17: 1, 0x9F26: 8, 0x9F27: 1, 0x9F36: 2,
}

// Stars returns an asterisk for each byte of text.
func Stars(text string) string { return strings.Repeat("*", len(text)) }

// IsDigits reports whether text is one decimal digit or more.
func IsDigits[T string | []byte](text T) bool {
	for i := range len(text) {
		if text[i]-'0' > 9 {
			return false
		}
	}
	return len(text) > 0
}

// MaskPAN hides all but the last four digits of a card number, and shows the first
// six too if it has 15 or more.
func MaskPAN(pan string) string {
	first, last := 0, max(len(pan)-4, 0)
	if len(pan) >= 15 {
		first = 6
	}
	return pan[:first] + Stars(pan[first:last]) + pan[last:]
}

// MaskNumbers hides in place all but the last four digits of each number in text
// that is as long as a card's, and returns text.
func MaskNumbers(text []byte) []byte {
	run := 0
	for i := range len(text) + 1 {
		if i < len(text) && text[i]-'0' <= 9 {
			run++
			continue
		}
		for j := i - run; run >= MinPAN && j < i-4; j++ {
			text[j] = '*'
		}
		run = 0
	}
	return text
}
