package ndef

import (
	"fmt"
	"strings"

	"github.com/tapkern/tapkern/internal/choice"
	"github.com/tapkern/tapkern/internal/safetext"
)

// A TNF (type name format) says how to read a record's type.
type TNF uint8

// The type name formats that a record can have.
const (
	TNFEmpty       TNF = iota // no type, ID or payload
	TNFWellKnown              // an NFC Forum type, such as "U"
	TNFMIME                   // a media type, such as "image/png"
	TNFAbsoluteURI            // the type is a URI
	TNFExternal               // an organisation's own type, such as "android.com:pkg"
	TNFUnknown                // no type

	tnfUnchanged // a later chunk
	tnfReserved  // read as TNFUnknown
)

// String names the format.
func (t TNF) String() string {
	return choice.Name(t, "TNF %d", "empty", "well-known", "MIME", "absolute URI", "external", "unknown")
}

const (
	typeURI             = "U"
	typeText            = "T"
	typeSmartPoster     = "Sp"
	typeHandoverCarrier = "Hc"
	typeDeviceInfo      = "Di"
	typeSignature       = "Sig"
	typeAndroidApp      = "android.com:pkg"
	typeWiFi            = "application/vnd.wfa.wsc"
	typeBluetooth       = "application/vnd.bluetooth.ep.oob"
	typeBluetoothLE     = "application/vnd.bluetooth.le.oob"
	typeVCard           = "text/vcard"
)

// A Record is one record, with its chunks joined and its payload not interpreted.
type Record struct {
	TNF     TNF
	Type    []byte
	ID      []byte
	Payload []byte
}

// Content is the typed form of a record. Implement it to write types of your own.
type Content interface {
	// Encode returns the record, or says why there can be none.
	Encode() (Record, error)

	// String describes the content on one line that is safe to print.
	String() string
}

func wellKnown(typ string, payload []byte) Record {
	return Record{TNF: TNFWellKnown, Type: []byte(typ), Payload: payload}
}

func media(typ string, payload []byte) Record {
	return Record{TNF: TNFMIME, Type: []byte(typ), Payload: payload}
}

func (r *Record) nestsDeeper(room int) bool {
	offset, ok := nestedOffset(r.TNF, r.Type)
	return ok && nestsDeeper(r.Payload, offset, room)
}

// Encode returns r, so that a plain record is a [Content].
func (r Record) Encode() (Record, error) { return r, nil }

// Decode interprets the payload. It returns a [URI], [Text], [SmartPoster],
// [AndroidApp], [WiFi], [VCard], [Bluetooth], [BluetoothLE], [Handover],
// [HandoverCarrier], [DeviceInfo] or [Signature]; for other types a [MIME], an
// [External] or r itself. Byte slices in the result alias the record's. A payload
// that breaks its type's rules gives nil and [ErrInvalidRecord]. Padding is left
// out; see [Record.Padded].
func (r Record) Decode() (Content, error) {
	if r.nestsDeeper(MaxDepth) {
		return nil, ErrTooDeep
	}
	switch r.TNF {
	case TNFWellKnown:
		return r.decodeWellKnown()
	case TNFMIME:
		return r.decodeMIME()
	case TNFAbsoluteURI:
		return content(URI(r.Type), checkURI(r.Type))
	case TNFExternal:
		if equalFold(string(r.Type), typeAndroidApp) {
			return AndroidApp(unpadded(string(r.Payload))), nil
		}
		return External{Type: string(r.Type), Data: r.Payload}, nil
	}
	return r, nil
}

func (r Record) decodeWellKnown() (Content, error) {
	switch typ := string(r.Type); typ {
	case typeURI:
		uri, err := DecodeURI(nil, r.Payload)
		return content(URI(uri), err)
	case typeText:
		return content(decodeText(r.Payload))
	case typeSmartPoster:
		return content(decodeSmartPoster(r.Payload))
	case "Hr", "Hs", "Hm", "Hi":
		return content(decodeHandover(typ, r.Payload))
	case typeHandoverCarrier:
		return content(decodeHandoverCarrier(r.Payload))
	case typeDeviceInfo:
		return content(decodeDeviceInfo(r.Payload))
	case typeSignature:
		return content(decodeSignature(r.Payload))
	}
	return r, nil
}

func (r Record) decodeMIME() (Content, error) {
	base, _, _ := strings.Cut(string(r.Type), ";")
	switch base = strings.TrimSpace(base); {
	case equalFold(base, typeWiFi):
		return decodeWiFi(r)
	case equalFold(base, typeBluetooth):
		return content(decodeBluetooth(r.Payload))
	case equalFold(base, typeBluetoothLE):
		return content(decodeBluetoothLE(r.Payload))
	case equalFold(base, typeVCard), equalFold(base, "text/x-vcard"):
		return content(decodeVCard(r.Payload))
	}
	return MIME{Type: string(r.Type), Data: r.Payload}, nil
}

// equalFold compares with an ASCII name in either case. Equal lengths rule out
// the Unicode letters that fold to ASCII, such as the Kelvin sign.
func equalFold(s, name string) bool { return len(s) == len(name) && strings.EqualFold(s, name) }

func content[T Content](c T, err error) (Content, error) {
	if err != nil {
		return nil, err
	}
	return c, nil
}

// String describes the record's content on one line that is safe to print.
func (r Record) String() string {
	c, err := r.Decode()
	if _, plain := c.(Record); !plain && err == nil {
		return c.String()
	}
	s := r.TNF.String() + " record"
	if len(r.Type) > 0 {
		s += " " + string(r.Type)
	}
	if err != nil {
		return describe("%s, %d bytes (%v)", s, len(r.Payload), err)
	}
	if r.TNF == TNFEmpty {
		return describe("%s", s)
	}
	return describe("%s, %d bytes", s, len(r.Payload))
}

// describe is the one way out for text from a tag.
func describe(format string, args ...any) string {
	return safetext.Escape(fmt.Sprintf(format, args...))
}

// qualified describes text, with its qualifier in brackets if it has one.
func qualified(text, qualifier string) string {
	if qualifier == "" {
		return describe("%s", text)
	}
	return describe("%s (%s)", text, qualifier)
}
