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

// hexRuns returns the runs of digits that have the size of a field, and the last few
// of them, in which the UID, the counter and the MAC are sought. The very last may hold
// PICC data, any file data and the MAC, as in sdm-backend's "bulk" layout, so both
// lists have its parts too.
func hexRuns(url string) (all, last []span) {
	for _, m := range hexRun.FindAllStringIndex(url, -1) {
		all = append(all, span{m[0], m[1]})
	}
	all = slices.DeleteFunc(all, func(s span) bool { return s.len() != 6 && s.len() != 14 && s.len()%16 != 0 })
	first := max(0, len(all)-maxRuns)
	if n := len(all) - 1; n >= 0 && all[n].len() >= 48 {
		bulk := all[n]
		data := span{bulk.start + 48 - bulk.len()%32, bulk.end - 16}
		all = append(all, span{bulk.start, data.start}, data, span{data.end, bulk.end})
	}
	return all, all[first:]
}

// findData returns the last run before the MAC that a tag could have written as file
// data. The PICC data is no such run, even if somebody has copied it to another place.
func (l layout) findData(url string, runs []span) span {
	for _, run := range slices.Backward(runs) {
		text := url[run.start:run.end]
		if run.len() > 0 && run.len()%32 == 0 && run.end <= l.mac.start &&
			text == strings.ToUpper(text) && !strings.EqualFold(text, url[l.picc.start:l.picc.end]) {
			return run
		}
	}
	return span{}
}

// guessLayouts lists the ways in which a URL without the usual parameters may be
// laid out. A wrong guess is safe, since only the right one has a valid MAC.
//
// A tag always signs its file data. So a run that looks like data is fixed text if
// it ends before the signed text begins, and is never left out otherwise.
func guessLayouts(url, signedFrom string) (layouts []layout) {
	all, last := hexRuns(url)
	sized := func(sizes ...int) []span {
		return slices.DeleteFunc(slices.Clone(last), func(s span) bool { return !slices.Contains(sizes, s.len()) })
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
			l.mac = mac
			data := l.findData(url, all)
			starts := []int{mac.start, cmp.Or(l.picc, l.uid, l.counter).start, len(codedPrefix.FindString(url))}
			if signedFrom != "" {
				starts = []int{strings.Index(url, signedFrom)}
			} else if data.len() > 0 {
				starts = append(starts, data.start)
			}
			for _, l.from = range starts {
				l.data = data
				if data.end <= l.from {
					l.data = span{}
				}
				if l.from >= 0 && l.from <= mac.start {
					layouts = append(layouts, l)
				}
			}
		}
	}
	return layouts
}
