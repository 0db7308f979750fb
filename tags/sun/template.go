package sun

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/tapkern/tapkern/ndef"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/desfire"
)

// A Template is a URL with placeholders for what a tag fills in at each tap:
//
//	{picc}  the UID and the counter, enciphered
//	{uid}   or the UID in clear,
//	{ctr}   and the counter in clear
//	{enc}   data of the issuer's, enciphered
//	{mac}   the signature
//
// The MAC always vouches for the UID and the counter. It also covers the text
// before it from a ^ on, or else from {enc} on.
type Template struct {
	text    string // with its ^
	pattern *regexp.Regexp
}

var (
	placeholder = regexp.MustCompile(`\{[^{}]*\}|\^`)

	// The sizes in characters. PICC data has 48 in LRP mode, and {enc} may be longer.
	widths = map[string]int{"{picc}": 32, "{uid}": 14, "{ctr}": 6, "{enc}": 32, "{mac}": 16, "^": 0}
)

const (
	fileSize = 256
	urlAt    = 7 // after the message's length, the record's header and the URI's code
)

// ParseTemplate checks a template against what an NTAG 424 DNA can mirror.
func ParseTemplate(text string) (*Template, error) {
	has := func(name string) bool { return strings.Contains(text, name) }
	for _, name := range placeholder.FindAllString(text, -1) {
		if _, ok := widths[name]; !ok || strings.Count(text, name) > 1 {
			return nil, fmt.Errorf("sun: a template has each of {picc}, {uid}, {ctr}, {enc}, {mac} and ^ at most once, so %s is wrong there", name)
		}
	}
	if !has("^") {
		first := map[bool]string{true: "{enc}", false: "{mac}"}[has("{enc}")]
		text = strings.Replace(text, first, "^"+first, 1)
	}
	from, data, mac := strings.Index(text, "^"), strings.Index(text, "{enc}"), strings.Index(text, "{mac}")
	var fault string
	switch {
	case mac < 0:
		fault = "needs {mac}"
	case strings.ContainsAny(placeholder.ReplaceAllString(text, ""), "{} "):
		fault = "has a space or a stray brace"
	case has("{picc}") == (has("{uid}") || has("{ctr}")):
		fault = "needs either {picc}, or {uid} and {ctr} in clear"
	case data >= 0 && has("{uid}") != has("{ctr}"):
		fault = "needs both {uid} and {ctr} beside {enc}"
	case from > mac, data > mac, data >= 0 && from > data:
		fault = "must have ^, {enc} and {mac} in that order"
	}
	if fault != "" {
		return nil, errors.New("sun: the template " + fault)
	}
	t := &Template{text: text}
	if _, _, err := t.layout(nil); err != nil {
		return nil, err
	}
	t.pattern = regexp.MustCompile("^" + strings.NewReplacer(
		`\{picc\}`, `(?P<picc>[[:xdigit:]]{32}|[[:xdigit:]]{48})`, `\{uid\}`, `(?P<uid>[[:xdigit:]]{14})`, `\{ctr\}`, `(?P<ctr>[[:xdigit:]]{6})`,
		`\{enc\}`, `(?P<enc>(?:[[:xdigit:]]{32})+)`, `\{mac\}`, `(?P<mac>[[:xdigit:]]{16})`, `\^`, `(?P<from>)`,
	).Replace(regexp.QuoteMeta(text)) + `(?:[?&#].*)?$`)
	return t, nil
}

// layout returns the NDEF file, and the mirror's settings as the chip takes them.
// The data goes into the first half of {enc}, which grows to hold it.
func (t *Template) layout(data []byte) (file, mirror []byte, err error) {
	url, at, rest := "", map[string]int{}, t.text
	dataWidth := max(1, (len(data)+15)/16) * widths["{enc}"]
	for _, name := range placeholder.FindAllString(t.text, -1) {
		before, after, _ := strings.Cut(rest, name)
		url, rest, at[name] = url+before, after, len(url)+len(before)
		if name == "{enc}" {
			url += strings.Repeat("0", dataWidth)
		} else {
			url += strings.Repeat("0", widths[name])
		}
	}
	url += rest
	record, err := ndef.URI(url).Encode()
	if err != nil {
		return nil, nil, fmt.Errorf("sun: the template: %w", err)
	}
	coded := len(url) + 1 - len(record.Payload) // the prefix for which one byte stands
	size := urlAt + len(url) - coded
	_, hasData := at["{enc}"]
	switch {
	case size > fileSize:
		return nil, nil, fmt.Errorf("sun: the URL: %w", &tags.CapacityError{Size: size - 2, Capacity: fileSize - 2})
	case at["^"] < coded:
		return nil, nil, fmt.Errorf("sun: the MAC cannot cover %q, which a tag stores as one byte: put ^ after it", url[:coded])
	case len(data) > 0 && !hasData:
		return nil, nil, errors.New("sun: the template has no {enc} for the data")
	}
	file = append([]byte{0, byte(size - 2), 0xD1, 1, byte(len(record.Payload)), 'U'}, record.Payload...)

	const ascii, withData, noCounterKey = 0x01, 0x10, 0xFF
	mirror = []byte{ascii, noCounterKey, desfire.Free<<4 | fileSlot}
	options := map[string]byte{"{uid}": hasUID, "{ctr}": hasCounter, "{picc}": hasUID | hasCounter, "{enc}": withData}
	for _, name := range [...]string{"{uid}", "{ctr}", "{picc}", "^", "{enc}", "{mac}"} {
		position, ok := at[name]
		if !ok {
			continue
		}
		position += urlAt - coded
		mirror[0] |= options[name]
		switch mirror = append(mirror, byte(position), 0, 0); name {
		case "{picc}":
			mirror[2] = metaSlot<<4 | fileSlot
		case "{enc}":
			mirror = append(mirror, byte(dataWidth), 0, 0)
			copy(file[position:], data)
		}
	}
	return file, mirror, nil
}

// fields takes apart a URL that a tag has made of the template.
func (t *Template) fields(url string) (Fields, error) {
	match := t.pattern.FindStringSubmatchIndex(url)
	if match == nil {
		return Fields{}, fmt.Errorf("%w: the URL does not follow the template", ErrMalformed)
	}
	group := func(name string) span {
		if i := t.pattern.SubexpIndex(name); i >= 0 {
			return span{match[2*i], match[2*i+1]}
		}
		return span{}
	}
	return layout{group("picc"), group("uid"), group("ctr"), group("enc"), group("mac"), group("from").start}.fields(url), nil
}
