package sun

import (
	"cmp"
	"encoding/hex"
	"regexp"
	"slices"
	"strings"
)

// A span is a run of hex digits in a URL. The zero span is a field that is absent.
type span struct{ start, end int }

func (s span) len() int { return s.end - s.start }

// A layout says where a URL has its fields, and where the MAC's input begins.
type layout struct {
	picc, uid, counter, data, mac span
	from                          int
}

func (l layout) fields(url string) Fields {
	decode := func(s span) []byte {
		b, _ := hex.DecodeString(url[s.start:s.end]) // They are pairs of digits.
		return b
	}
	return Fields{decode(l.picc), decode(l.uid), decode(l.counter), decode(l.data), []byte(url[l.from:l.mac.start]), decode(l.mac)}
}

// maxRuns bounds the work that one URL can cause.
const maxRuns = 6

var (
	hexRun      = regexp.MustCompile(`[[:xdigit:]]{6,}`)
	codedPrefix = regexp.MustCompile(`^https?://(www\.)?`)
)

// hexRuns returns the last runs of digits that have the size of a field. One
// that holds PICC data, any file data and the MAC, as in sdm-backend's "bulk"
// layout, comes apart by its size.
func hexRuns(url string) (runs []span) {
	for _, m := range hexRun.FindAllStringIndex(url, -1) {
		runs = append(runs, span{m[0], m[1]})
	}
	runs = slices.DeleteFunc(runs, func(s span) bool { return s.len() != 6 && s.len() != 14 && s.len()%16 != 0 })
	if n := len(runs) - 1; n >= 0 && runs[n].len() >= 48 && !slices.ContainsFunc(runs, func(s span) bool { return s.len() == 16 }) {
		bulk := runs[n]
		data := span{bulk.start + 48 - bulk.len()%32, bulk.end - 16}
		runs = append(runs[:n], span{bulk.start, data.start}, data, span{data.end, bulk.end})
	}
	return runs[max(0, len(runs)-maxRuns):]
}

// guessLayouts lists the ways in which a URL without the usual parameters may be
// laid out. A wrong guess is safe, since only the right one has a valid MAC.
func guessLayouts(url, signedFrom string) (layouts []layout) {
	runs := hexRuns(url)
	sized := func(sizes ...int) []span {
		return slices.DeleteFunc(slices.Clone(runs), func(s span) bool { return !slices.Contains(sizes, s.len()) })
	}
	var identities []layout
	for _, picc := range sized(32, 48) {
		identities = append(identities, layout{picc: picc})
	}
	for _, uid := range append(sized(14), span{}) {
		for _, counter := range append(sized(6), span{}) {
			if uid.len()+counter.len() > 0 {
				identities = append(identities, layout{uid: uid, counter: counter})
			}
		}
	}
	for _, mac := range sized(16) {
		for _, l := range identities {
			l.mac, l.from = mac, mac.start
			for _, run := range runs {
				if run.len() > 0 && run.len()%32 == 0 && run != l.picc && run.end <= mac.start {
					l.data, l.from = run, run.start
				}
			}
			starts := []int{l.from, cmp.Or(l.picc, l.uid, l.counter).start, len(codedPrefix.FindString(url))}
			if signedFrom != "" {
				starts = []int{strings.Index(url, signedFrom)}
			}
			for _, l.from = range starts {
				if l.from >= 0 && l.from <= mac.start {
					layouts = append(layouts, l)
				}
			}
		}
	}
	return layouts
}
