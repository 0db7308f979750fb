package provision

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/tapkern/tapkern/internal/choice"
	"github.com/tapkern/tapkern/internal/hextext"
	"github.com/tapkern/tapkern/internal/textfile"
	"github.com/tapkern/tapkern/ndef"
)

// A Kind is a kind of record that can be given as text: in a flag of tapdemo, or
// in a column of a sheet.
type Kind struct {
	Name, Help string

	fields []string // that may follow the main value, as in "Cafe;password=x"
	build  func(main string, f fields) (ndef.Content, error)
}

// Kinds lists the kinds of record, each with its fields in its Help.
func Kinds() []Kind {
	list := slices.Clone(kinds)
	for i, k := range list {
		if k.fields != nil {
			list[i].Help += " [;" + strings.Join(k.fields, "= ;") + "=]"
		}
	}
	return list
}

// Fields are a record's named values. "lang" has the default language, if any.
type fields map[string][]string

func (f fields) get(name string) string {
	if values := f[name]; len(values) > 0 {
		return values[len(values)-1]
	}
	return ""
}

var dataFields = []string{"text", "hex", "file"}

var kinds = []Kind{
	{"uri", "a `URI`, such as https://example.com or tel:112", nil, func(uri string, _ fields) (ndef.Content, error) {
		return ndef.URI(uri), nil
	}},
	{"text", "`text`, in the language of --lang", nil, func(text string, f fields) (ndef.Content, error) {
		return ndef.Text{Text: text, Language: f.get("lang")}, nil
	}},
	{"poster", "a Smart Poster: `URI`", []string{"title", "lang", "action"}, buildPoster},
	{"wifi", "Wi-Fi credentials: `SSID`", []string{"password", "auth"}, buildWiFi},
	{"vcard", "a contact: `NAME`, or @FILE.vcf", []string{"phone", "email", "url", "org", "title", "address", "note"}, buildVCard},
	{"bluetooth", "Bluetooth pairing data: `ADDRESS`", []string{"name"}, func(address string, f fields) (ndef.Content, error) {
		mac, err := ndef.ParseMAC(address)
		return ndef.Bluetooth{Address: mac, Name: f.get("name")}, err
	}},
	{"bluetooth-le", "the same for Low Energy: `ADDRESS`", []string{"name", "type"}, func(address string, f fields) (ndef.Content, error) {
		mac, macErr := ndef.ParseMAC(address)
		random, err := choice.Of("type", cmp.Or(f.get("type"), "public"), map[string]bool{"public": false, "random": true})
		return ndef.BluetoothLE{Address: mac, Name: f.get("name"), Random: random}, errors.Join(macErr, err)
	}},
	{"device-info", "device information: `MAKER`", []string{"model", "name", "firmware"}, func(maker string, f fields) (ndef.Content, error) {
		return ndef.DeviceInfo{Manufacturer: maker, Model: f.get("model"), Name: f.get("name"), Firmware: f.get("firmware")}, nil
	}},
	{"mime", "data of a media `TYPE`", dataFields, func(mediaType string, f fields) (ndef.Content, error) {
		data, err := f.data()
		return ndef.MIME{Type: mediaType, Data: data}, err
	}},
	{"external", "data of an external type: `DOMAIN:NAME`", dataFields, func(name string, f fields) (ndef.Content, error) {
		data, err := f.data()
		return ndef.External{Type: name, Data: data}, err
	}},
	{"app", "an Android application to open: `PACKAGE`", nil, func(name string, _ fields) (ndef.Content, error) {
		return ndef.AndroidApp(name), nil
	}},
}

func findKind(name string) int {
	return slices.IndexFunc(kinds, func(k Kind) bool { return k.Name == name })
}

// A Record is a record as a person writes it: the name of a [Kind], and a value
// that its fields may follow, as in "Cafe;password=espresso1". In the value, {uid}
// stands for the tag's UID, {ctr} for an NTAG21x's count of taps, and in a sheet
// any other column's name in braces for its cell. The kinds "hex" and "sun" are
// a whole message: its bytes, or a [sun.Template].
type Record struct{ Kind, Value string }

// content splits the value at each semicolon that is followed by "word=". Any other
// semicolon, and one written as "\;", is part of a value.
func (r Record) content(f fields, fill func(text string, isURI bool) (string, error)) (ndef.Content, error) {
	if findKind(r.Kind) < 0 {
		return nil, errors.New("no kind of record has that name")
	}
	kind := kinds[findKind(r.Kind)]
	parts := []string{""}
	for i, piece := range strings.Split(r.Value, ";") {
		last := &parts[len(parts)-1]
		name, _, named := strings.Cut(strings.TrimSpace(piece), "=")
		switch {
		case i == 0:
			*last = piece
		case kind.fields != nil && strings.HasSuffix(*last, `\`):
			*last = strings.TrimSuffix(*last, `\`) + ";" + piece
		case kind.fields != nil && named && name != "" && strings.TrimFunc(name, unicode.IsLetter) == "":
			parts = append(parts, piece)
		default:
			*last += ";" + piece
		}
	}
	for _, part := range parts[1:] {
		name, value, _ := strings.Cut(part, "=")
		if name = strings.ToLower(strings.TrimSpace(name)); !slices.Contains(kind.fields, name) {
			return nil, fmt.Errorf(`no field is called %q: there are %s, and \; is a plain semicolon`, name, strings.Join(kind.fields, ", "))
		}
		value, err := fill(value, false)
		if err != nil {
			return nil, err
		}
		f[name] = append(slices.Clip(f[name]), value)
	}
	if parts[0] == "" && r.Kind != "text" {
		return nil, errors.New("the value is empty")
	}
	value, err := fill(parts[0], r.Kind == "uri" || r.Kind == "poster")
	if err != nil {
		return nil, err
	}
	return kind.build(value, f)
}

func marshal(contents []ndef.Content, handover bool) ([]byte, error) {
	if !handover {
		return ndef.Marshal(contents...)
	}
	message, err := ndef.NewHandoverSelect(contents...)
	if err != nil {
		return nil, err
	}
	return message.MarshalBinary()
}

// ParseMessage reads a whole message in hex, bare or as [ndef.Unwrap] finds it. No
// bytes are the empty message.
func ParseMessage(text string) ([]byte, error) {
	message, err := hextext.Parse(text)
	message, _ = ndef.Unwrap(message)
	if err == nil && len(message) > 0 {
		err = ndef.Validate(message)
	}
	return message, err
}

func (f fields) data() ([]byte, error) {
	switch {
	case len(f["text"])+len(f["hex"])+len(f["file"]) > 1:
		return nil, errors.New("give only one of text=, hex= and file=")
	case f["file"] != nil:
		return textfile.ReadFile(f.get("file"))
	case f["hex"] != nil:
		return hextext.Parse(f.get("hex"))
	}
	return []byte(f.get("text")), nil
}

func buildPoster(uri string, f fields) (ndef.Content, error) {
	action, err := choice.Of("action", cmp.Or(f.get("action"), "none"),
		map[string]ndef.Action{"none": ndef.ActionNone, "open": ndef.ActionOpen, "save": ndef.ActionSave, "edit": ndef.ActionEdit})
	poster := ndef.SmartPoster{URI: uri, Action: action}
	for i, title := range f["title"] { // Each takes the lang= of its own rank.
		languages := f["lang"]
		poster.Titles = append(poster.Titles, ndef.Text{Text: title, Language: languages[min(i+1, len(languages)-1)]})
	}
	return poster, err
}

func buildWiFi(ssid string, f fields) (ndef.Content, error) {
	auth, err := choice.Of("auth", cmp.Or(f.get("auth"), "auto"), map[string]ndef.WiFiAuth{
		"auto": 0, "open": ndef.WiFiOpen, "wpa": ndef.WiFiWPAPersonal, "wpa2": ndef.WiFiWPA2Personal,
		"mixed": ndef.WiFiWPAPersonal | ndef.WiFiWPA2Personal,
	})
	return ndef.WiFi{SSID: ssid, Key: ndef.WiFiKey(f.get("password")), Auth: auth}, err
}

func buildVCard(name string, f fields) (ndef.Content, error) {
	if path, ok := strings.CutPrefix(name, "@"); ok {
		text, err := textfile.ReadText(path)
		if err != nil {
			return nil, err
		}
		record := ndef.Record{TNF: ndef.TNFMIME, Type: []byte("text/vcard"), Payload: bytes.ReplaceAll(text, []byte("\n"), []byte("\r\n"))}
		_, err = record.Decode()
		return record, err
	}
	values := func(field string) (list []ndef.VCardValue) {
		for _, v := range f[field] {
			list = append(list, ndef.VCardValue{Value: v})
		}
		return list
	}
	card := ndef.VCard{
		Name: name, Organization: f.get("org"), Title: f.get("title"), Note: f.get("note"),
		Phones: values("phone"), Emails: values("email"), URLs: values("url"),
	}
	for _, street := range f["address"] {
		card.Addresses = append(card.Addresses, ndef.VCardAddress{Street: street})
	}
	return card, nil
}
