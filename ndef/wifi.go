package ndef

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"io"
	"log/slog"
	"strings"
)

// A WiFiKey is a network's passphrase or key. It prints masked through fmt, slog
// and JSON; convert it to string to read it.
type WiFiKey string

// String returns a mask, or "" if there is no key.
func (k WiFiKey) String() string {
	if k == "" {
		return ""
	}
	return "********"
}

// Format writes the mask for every verb.
func (k WiFiKey) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, k.String()) }

// MarshalText returns the mask.
func (k WiFiKey) MarshalText() ([]byte, error) { return []byte(k.String()), nil }

// LogValue returns the mask.
func (k WiFiKey) LogValue() slog.Value { return slog.StringValue(k.String()) }

// WiFiAuth is a set of authentication methods.
type WiFiAuth uint16

// The methods. A mixed network has WiFiWPAPersonal|WiFiWPA2Personal.
const (
	WiFiOpen WiFiAuth = 1 << iota
	WiFiWPAPersonal
	WiFiShared
	WiFiWPAEnterprise
	WiFiWPA2Enterprise
	WiFiWPA2Personal
)

// String names the methods.
func (a WiFiAuth) String() string {
	return flagNames(uint16(a), "open", "WPA-Personal", "shared", "WPA-Enterprise", "WPA2-Enterprise", "WPA2-Personal")
}

// WiFiEncryption is a set of ciphers.
type WiFiEncryption uint16

// The ciphers.
const (
	WiFiUnencrypted WiFiEncryption = 1 << iota
	WiFiWEP
	WiFiTKIP
	WiFiAES
)

// String names the ciphers.
func (e WiFiEncryption) String() string { return flagNames(uint16(e), "none", "WEP", "TKIP", "AES") }

func flagNames(flags uint16, names ...string) string {
	if flags == 0 {
		return "unspecified"
	}
	var set []string
	for i, name := range names {
		if flags&(1<<i) != 0 {
			set = append(set, name)
		}
	}
	if rest := flags >> len(names) << len(names); rest != 0 {
		set = append(set, fmt.Sprintf("%04X", rest))
	}
	return strings.Join(set, "+")
}

// Wi-Fi Simple Configuration's attributes.
const (
	wscAuth       = 0x1003
	wscCredential = 0x100E
	wscEncryption = 0x100F
	wscMAC        = 0x1020
	wscIndex      = 0x1026
	wscKey        = 0x1027
	wscSSID       = 0x1045
	wscVendor     = 0x1049

	wscVersion2 = "\x00\x37\x2A\x00\x01\x20" // the Wi-Fi Alliance's vendor extension
)

var broadcast = MAC{0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF}

// WiFi is a network's credentials, as a Wi-Fi Simple Configuration token.
type WiFi struct {
	SSID       string
	Key        WiFiKey
	Auth       WiFiAuth       // 0 is written as WPA2-Personal with a key, and open without
	Encryption WiFiEncryption // 0 is written as what suits Auth
	MAC        MAC            // zeros stand for any device
	Others     []WiFi         // further credentials in the same record
}

// Encode returns an application/vnd.wfa.wsc record.
func (w WiFi) Encode() (Record, error) {
	var payload []byte
	for i, network := range append([]WiFi{w}, w.Others...) {
		if i > 0 && len(network.Others) > 0 {
			return Record{}, invalid("only the first Wi-Fi network can list others")
		}
		credential, err := network.credential()
		if err != nil {
			return Record{}, err
		}
		payload = appendAttribute(payload, wscCredential, credential)
	}
	return media(typeWiFi, appendAttribute(payload, wscVendor, []byte(wscVersion2))), nil
}

func (w WiFi) withDefaults() WiFi {
	switch {
	case w.Auth != 0:
	case w.Encryption == WiFiWEP || w.Key == "":
		w.Auth = WiFiOpen
	default:
		w.Auth = WiFiWPA2Personal
	}
	if w.Encryption == 0 {
		if w.Auth&(WiFiWPA2Personal|WiFiWPA2Enterprise) != 0 {
			w.Encryption |= WiFiAES
		}
		if w.Auth&(WiFiWPAPersonal|WiFiWPAEnterprise) != 0 {
			w.Encryption |= WiFiTKIP
		}
		if w.Auth&WiFiShared != 0 {
			w.Encryption |= WiFiWEP
		}
		if w.Auth == WiFiOpen {
			w.Encryption = WiFiUnencrypted
		}
	}
	if w.MAC == (MAC{}) {
		w.MAC = broadcast
	}
	return w
}

func (w WiFi) credential() ([]byte, error) {
	w = w.withDefaults()
	_, notHex := hex.DecodeString(string(w.Key))
	switch n := len(w.Key); {
	case len(w.SSID) == 0 || len(w.SSID) > 32:
		return nil, invalid("a Wi-Fi network's name must have 1 to 32 bytes, not %d", len(w.SSID))
	case w.Auth&(WiFiWPAPersonal|WiFiWPA2Personal) != 0 && (n < 8 || n > 64 || n == 64 && notHex != nil):
		return nil, invalid("a WPA key must have 8 to 63 characters, or 64 hex digits")
	case n > 64:
		return nil, invalid("a Wi-Fi key is past the limit of 64 bytes")
	case n > 0 && w.Encryption == WiFiUnencrypted:
		return nil, invalid("an unencrypted Wi-Fi network cannot have a key")
	}
	b := appendAttribute(nil, wscIndex, []byte{1})
	b = appendAttribute(b, wscSSID, []byte(w.SSID))
	b = appendAttribute(b, wscAuth, binary.BigEndian.AppendUint16(nil, uint16(w.Auth)))
	b = appendAttribute(b, wscEncryption, binary.BigEndian.AppendUint16(nil, uint16(w.Encryption)))
	b = appendAttribute(b, wscKey, []byte(w.Key))
	return appendAttribute(b, wscMAC, w.MAC[:]), nil
}

func appendAttribute(dst []byte, id uint16, value []byte) []byte {
	dst = binary.BigEndian.AppendUint16(dst, id)
	return append(binary.BigEndian.AppendUint16(dst, uint16(len(value))), value...)
}

// String gives the network's name and authentication, never its key.
func (w WiFi) String() string { return describe("Wi-Fi %s (%v)", w.SSID, w.withDefaults().Auth) }

// decodeWiFi returns a MIME for a record with no credential, as in a handover request.
func decodeWiFi(r Record) (Content, error) {
	var networks []WiFi
	for s := (scanner{rest: r.Payload}); s.more(); {
		id, value := s.number(2), s.prefixed(2)
		if s.short {
			return nil, invalid("a Wi-Fi attribute is cut short")
		}
		if id == wscCredential {
			network, err := decodeCredential(value)
			if err != nil {
				return nil, err
			}
			networks = append(networks, network)
		}
	}
	if len(networks) == 0 {
		return MIME{Type: string(r.Type), Data: r.Payload}, nil
	}
	first := networks[0]
	first.Others = append(first.Others, networks[1:]...)
	return first, nil
}

func decodeCredential(data []byte) (WiFi, error) {
	var w WiFi
	for s := (scanner{rest: data}); s.more(); {
		switch id, value := s.number(2), s.prefixed(2); {
		case s.short:
			return w, invalid("a Wi-Fi credential is cut short")
		case (id == wscAuth || id == wscEncryption) && len(value) != 2:
			return w, invalid("Wi-Fi attribute %04X has %d bytes, not 2", id, len(value))
		case id == wscSSID:
			w.SSID = unpadded(string(value))
		case id == wscKey:
			w.Key = WiFiKey(value)
		case id == wscAuth:
			w.Auth = WiFiAuth(binary.BigEndian.Uint16(value))
		case id == wscEncryption:
			w.Encryption = WiFiEncryption(binary.BigEndian.Uint16(value))
		case id == wscMAC && len(value) == len(w.MAC) && MAC(value) != broadcast:
			w.MAC = MAC(value)
		}
	}
	if w.SSID == "" {
		return w, invalid("a Wi-Fi credential names no network")
	}
	if w.Encryption&WiFiWEP == 0 { // A WEP key may be binary.
		w.Key = WiFiKey(strings.TrimRight(string(w.Key), textPadding))
	}
	return w, nil
}
