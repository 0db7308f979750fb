//go:build !(386 || arm || mips || mipsle)

package acquirer

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
)

// private is field 48, which has what the 1987 edition has no field for. Each
// element is a tag of two letters, a length of three digits, and a value.
type private map[string]string

// The elements. A flag has the value 1.
const (
	tagReference    = "RF" // the host's own reference, which later messages quote
	tagOriginalRRN  = "OR" // of a refund's sale, or of the request before a step-up
	tagIncrement    = "IN" // a flag
	tagAllowPartial = "PA" // a flag
	tagSteppedUp    = "SU" // a flag

	// The host's working keys, and their check values in hex.
	tagMACKey, tagMACCheck = "MK", "MC"
	tagPINKey, tagPINCheck = "PK", "PC"

	// In hex, what the standard's fields 52 and 53 are too short for.
	tagAESBlock = "PB"
	tagKSN      = "KS"

	// These are sent only in a dialect with Details.
	tagMayStepUp = "SA" // a flag: the terminal could add a PIN to this tap
	tagOrderID   = "OI"
	tagCVM       = "CV"
	tagZone      = "TZ" // the offset from UTC, as in +0100
)

func (p private) flag(tag string, set bool) {
	if set {
		p[tag] = "1"
	}
}

// String leaves out the elements that are empty.
func (p private) String() string {
	var s strings.Builder
	for _, tag := range slices.Sorted(maps.Keys(p)) {
		if p[tag] != "" {
			fmt.Fprintf(&s, "%s%03d%s", tag, len(p[tag]), p[tag])
		}
	}
	return s.String()
}

// parsePrivate returns nothing for a field 48 in another layout.
func parsePrivate(s string) private {
	p := private{}
	for s != "" {
		if len(s) < 5 {
			return nil
		}
		size, err := strconv.ParseUint(s[2:5], 10, 16)
		end := 5 + int(size)
		if err != nil || end > len(s) {
			return nil
		}
		p[s[:2]], s = s[5:end], s[end:]
	}
	return p
}
