package oda

import (
	"encoding/json"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"time"
)

// expiryNames matches what people write for "expires", such as "expiry", "expDate" and "valid_until".
var expiryNames = regexp.MustCompile(`(?i)expi|^\s*exp([\W_]*da?t|r|y|\s*$)|valid[\W_]*(until|till|to|thr)|not[\W_]*after|end[\W_]*date`)

// findExpiry looks among an entry's other members for its expiry, since to ignore
// a misspelt one would trust the key for ever. It refuses no entry for them.
func (e *keyEntry) findExpiry(entry []byte) error {
	var members map[string]json.RawMessage
	if err := json.Unmarshal(entry, &members); err != nil {
		return err
	}
	stated := !e.key.Expires.IsZero()
	for _, name := range slices.Sorted(maps.Keys(members)) {
		text := string(members[name])
		_ = json.Unmarshal(members[name], &text) // A number stays as it was written.
		day, isDate := parseDay(strings.TrimSpace(text))
		named := expiryNames.MatchString(name)
		warn := func(format string, args ...any) {
			e.warnings = append(e.warnings, fmt.Sprintf("%.40q %s", name, fmt.Sprintf(format, args...)))
		}
		switch {
		case text == "", text == "null", text == "false", strings.EqualFold(name, "exponent"), isDate && day.Equal(e.key.Expires):
		case named && stated:
			warn(`is ignored, since there is an "expires"`)
		case named && !isDate:
			warn(`is ignored, since it holds no date: write "expires" and YYYY-MM-DD, or the key never expires`)
		case named && (e.key.Expires.IsZero() || day.Before(e.key.Expires)):
			e.key.Expires = day
			warn(`is taken as the expiry, %s: call it "expires"`, day.Format(time.DateOnly))
		case !named && isDate && !stated:
			warn(`is ignored: if that date is the key's expiry, call it "expires"`)
		}
	}
	return nil
}

// parseDay reads a date in a usual form. A month alone stands for its last day, and
// of two readings, as with 01/02/2030, the earlier counts.
func parseDay(text string) (day time.Time, ok bool) {
	if len(text) > len(time.DateOnly) && strings.ContainsRune("T ", rune(text[len(time.DateOnly)])) {
		text = text[:len(time.DateOnly)] // without the time of day
	}
	text = strings.NewReplacer("/", "-", ".", "-").Replace(text)
	for _, layout := range []string{"2006-1-2", "20060102", "060102", "2-1-2006", "1-2-2006", "2-Jan-2006"} {
		if t, err := time.Parse(layout, text); err == nil && !t.IsZero() && (!ok || t.Before(day)) {
			day, ok = t, true
		}
	}
	for _, layout := range []string{"2006-01", "200601", "01-2006"} {
		if t, err := time.Parse(layout, text); err == nil && !ok {
			day, ok = t.AddDate(0, 1, -1), true
		}
	}
	return day, ok
}
