package ndef

import (
	"encoding/binary"
	"unicode/utf16"
	"unicode/utf8"
)

// The status byte of a text record.
const (
	textUTF16    = 0x80
	languageMask = 0x3F
)

const byteOrderMark = 0xFEFF

// Text is the content of a text record.
type Text struct {
	Text     string
	Language string // an IETF tag such as "de-CH"; empty is written as "en"
	UTF16    bool   // stored as UTF-16 rather than UTF-8
}

// Encode returns a text record. UTF-16 is written big-endian, with a byte order mark.
func (t Text) Encode() (Record, error) {
	language, err := checkText(t.Text, t.Language)
	if err != nil {
		return Record{}, err
	}
	payload := append([]byte{byte(len(language))}, language...)
	if !t.UTF16 {
		return wellKnown(typeText, append(payload, t.Text...)), nil
	}
	payload[0] |= textUTF16
	payload = binary.BigEndian.AppendUint16(payload, byteOrderMark)
	for _, unit := range utf16.Encode([]rune(t.Text)) {
		payload = binary.BigEndian.AppendUint16(payload, unit)
	}
	return wellKnown(typeText, payload), nil
}

// String returns the text, escaped, and its language.
func (t Text) String() string { return qualified(t.Text, t.Language) }

// checkText returns the language to write.
func checkText(text, language string) (string, error) {
	switch {
	case !utf8.ValidString(text):
		return "", invalid("the text is not UTF-8")
	case language == "":
		return "en", nil
	case len(language) > languageMask || !printable(language):
		return "", invalid("a language code must be printable ASCII, within the limit of 63 bytes")
	}
	return language, nil
}

// DecodeText appends the text in a text record's payload to dst, as UTF-8. The
// language aliases payload. UTF-16 with no byte order mark is big-endian.
func DecodeText(dst, payload []byte) (text, language []byte, err error) {
	if len(payload) < 2 {
		return dst, nil, invalid("a text record has neither language nor text")
	}
	end := 1 + int(payload[0]&languageMask)
	if end > len(payload) {
		return dst, nil, invalid("a text record's language code runs past its payload")
	}
	language, body := payload[1:end:end], payload[end:]
	switch {
	case !printable(language):
		return dst, nil, invalid("a text record's language code is not printable ASCII")
	case payload[0]&textUTF16 != 0:
		if text, err = appendUTF16(dst, body); err != nil {
			return dst, nil, err
		}
		return text, language, nil
	case !utf8.Valid(body):
		return dst, nil, invalid("a text record is not UTF-8")
	}
	return append(dst, body...), language, nil
}

func appendUTF16(dst, body []byte) ([]byte, error) {
	if len(body)%2 != 0 {
		return nil, invalid("UTF-16 text has an odd number of bytes")
	}
	high, i := 0, 0
	if len(body) > 0 && body[0] == 0xFF && body[1] == 0xFE {
		high = 1
	}
	unit := func(i int) rune { return rune(body[i+high])<<8 | rune(body[i+1-high]) }
	if len(body) > 0 && unit(0) == byteOrderMark {
		i = 2
	}
	for ; i < len(body); i += 2 {
		r := unit(i)
		if utf16.IsSurrogate(r) {
			var low rune
			if i += 2; i < len(body) {
				low = unit(i)
			}
			if r = utf16.DecodeRune(r, low); r == utf8.RuneError {
				return nil, invalid("UTF-16 text has an unpaired surrogate")
			}
		}
		dst = utf8.AppendRune(dst, r)
	}
	return dst, nil
}

func decodeText(payload []byte) (Text, error) {
	text, language, err := DecodeText(nil, payload)
	if err != nil {
		return Text{}, err
	}
	return Text{Text: unpadded(string(text)), Language: string(language), UTF16: payload[0]&textUTF16 != 0}, nil
}
