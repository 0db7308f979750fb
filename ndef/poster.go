package ndef

import (
	"encoding/binary"
	"strings"
	"unicode/utf8"

	"github.com/tapkern/tapkern/internal/choice"
)

// An Action is what a Smart Poster asks the reader to do with its URI.
type Action uint8

// The actions. A record stores each as one less.
const (
	ActionNone Action = iota // the poster does not say
	ActionOpen
	ActionSave
	ActionEdit
)

// String names the action.
func (a Action) String() string { return choice.Name(a, "action %d", "none", "open", "save", "edit") }

// Types that have a meaning only inside a Smart Poster.
const (
	posterAction = "act"
	posterSize   = "s"
	posterType   = "t"
)

// A SmartPoster is a URI with what a reader needs to present it.
type SmartPoster struct {
	URI    string
	Titles []Text // one for each language
	Action Action
	Icons  []MIME  // images or videos
	Size   uint32  // of what the URI refers to, or 0
	Type   string  // its media type, or ""
	Extra  Message // other records
}

// Encode returns a Smart Poster record.
func (p SmartPoster) Encode() (Record, error) {
	contents := []Content{URI(p.URI)}
	for _, title := range p.Titles {
		contents = append(contents, title)
	}
	if p.Action != ActionNone {
		contents = append(contents, wellKnown(posterAction, []byte{byte(p.Action - 1)}))
	}
	for _, icon := range p.Icons {
		if !isIcon(icon.Type) {
			return Record{}, invalid("a Smart Poster's icon must be an image or a video, not %.40q", icon.Type)
		}
		contents = append(contents, icon)
	}
	if p.Size != 0 {
		contents = append(contents, wellKnown(posterSize, binary.BigEndian.AppendUint32(nil, p.Size)))
	}
	if p.Type != "" {
		contents = append(contents, wellKnown(posterType, []byte(p.Type)))
	}
	m, err := NewMessage(contents...)
	if err != nil {
		return Record{}, err
	}
	m = append(m, p.Extra...)
	if _, err := posterOf(m); err != nil { // Write nothing that would be refused.
		return Record{}, err
	}
	return nest(typeSmartPoster, nil, m)
}

// String gives the URI and the first title.
func (p SmartPoster) String() string {
	if len(p.Titles) == 0 {
		return describe("Smart Poster %s", p.URI)
	}
	return describe("Smart Poster %s: %s", p.URI, p.Titles[0].Text)
}

func isIcon(mediaType string) bool {
	kind, _, ok := strings.Cut(mediaType, "/")
	return ok && (equalFold(kind, "image") || equalFold(kind, "video"))
}

func decodeSmartPoster(payload []byte) (SmartPoster, error) {
	m, err := parseNested("Smart Poster", payload)
	if err != nil {
		return SmartPoster{}, err
	}
	return posterOf(m)
}

func posterOf(m Message) (SmartPoster, error) {
	var p SmartPoster
	uris := 0
	for _, r := range m {
		if r.TNF == TNFWellKnown && string(r.Type) == typeURI {
			uris++
		}
		if err := p.take(r); err != nil {
			return p, err
		}
	}
	if uris != 1 {
		return p, invalid("a Smart Poster needs one URI record, but has %d", uris)
	}
	return p, nil
}

func (p *SmartPoster) take(r Record) error {
	switch typ := string(r.Type); {
	case r.TNF == TNFMIME && isIcon(typ):
		p.Icons = append(p.Icons, MIME{Type: typ, Data: r.Payload})
	case r.TNF != TNFWellKnown:
		p.Extra = append(p.Extra, r)
	case typ == typeURI:
		uri, err := DecodeURI(nil, r.Payload)
		p.URI = string(uri)
		return err
	case typ == typeText:
		title, err := decodeText(r.Payload)
		p.Titles = append(p.Titles, title)
		return err
	case typ == posterAction:
		if len(r.Payload) != 1 || r.Payload[0] >= byte(ActionEdit) {
			return invalid("a Smart Poster's action must be open, save or edit")
		}
		p.Action = Action(r.Payload[0] + 1)
	case typ == posterSize:
		if len(r.Payload) != 4 {
			return invalid("a Smart Poster's size has %d bytes, not 4", len(r.Payload))
		}
		p.Size = binary.BigEndian.Uint32(r.Payload)
	case typ == posterType:
		if !utf8.Valid(r.Payload) {
			return invalid("a Smart Poster's media type is not UTF-8")
		}
		p.Type = string(r.Payload)
	default:
		p.Extra = append(p.Extra, r)
	}
	return nil
}
