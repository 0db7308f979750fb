package ndef

import (
	"bytes"
	"slices"
	"strings"
)

// Some writers fill a fixed field with NULs after its text, or leave a line end
// after a URI. Decoding leaves that padding out.
const (
	textPadding = "\x00"
	uriPadding  = "\x00\r\n"
)

// unpadded returns s without the NULs at its end, unless it has nothing else.
func unpadded(s string) string {
	if trimmed := strings.TrimRight(s, textPadding); trimmed != "" {
		return trimmed
	}
	return s
}

// Padded reports whether [Record.Decode] leaves out padding: NULs after a URI, a
// text, a package name or a Wi-Fi name or key, or a line end after a URI. Phones
// may take it as part of the text, so such a tag is worth writing again.
func (r Record) Padded() bool {
	switch content, _ := r.Decode(); c := content.(type) {
	case URI:
		return r.TNF == TNFWellKnown && len(bytes.TrimRight(r.Payload[1:], uriPadding)) < len(r.Payload[1:])
	case Text:
		text, _, _ := DecodeText(nil, r.Payload)
		return len(c.Text) < len(text)
	case AndroidApp:
		return len(c) < len(r.Payload)
	case WiFi: // No attribute's ID starts with a zero, so one after a value is part of it.
		return slices.ContainsFunc(append([]WiFi{c}, c.Others...), func(w WiFi) bool {
			return bytes.Contains(r.Payload, []byte(w.SSID+textPadding)) || w.Key != "" && bytes.Contains(r.Payload, []byte(w.Key+textPadding))
		})
	case SmartPoster:
		m, _ := unlimited.Parse(r.Payload) // Decode has checked it.
		return slices.ContainsFunc(m, func(r Record) bool { return r.TNF == TNFWellKnown && len(r.Type) == 1 && r.Padded() })
	}
	return false
}
