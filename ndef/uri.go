package ndef

import (
	"bytes"
	"strings"
	"unicode/utf8"
)

// uriPrefixes is indexed by the first byte of a URI record's payload.
var uriPrefixes = [...]string{
	"", "http://www.", "https://www.", "http://", "https://", "tel:", "mailto:", "ftp://anonymous:anonymous@",
	"ftp://ftp.", "ftps://", "sftp://", "smb://", "nfs://", "ftp://", "dav://", "news:",
	"telnet://", "imap:", "rtsp://", "urn:", "pop:", "sip:", "sips:", "tftp:",
	"btspp://", "btl2cap://", "btgoep://", "tcpobex://", "irdaobex://", "file://", "urn:epc:id:", "urn:epc:tag:",
	"urn:epc:pat:", "urn:epc:raw:", "urn:epc:", "urn:nfc:",
}

// A URI is the content of a URI record, or the type of an absolute-URI record.
type URI string

// Encode returns a URI record, with the longest prefix that has a code.
func (u URI) Encode() (Record, error) {
	code, rest := splitURI(string(u))
	if err := checkURI(rest); err != nil {
		return Record{}, err
	}
	return wellKnown(typeURI, append([]byte{code}, rest...)), nil
}

// String returns the URI, escaped. Convert to string for the exact text.
func (u URI) String() string { return describe("%s", string(u)) }

// DecodeURI appends the URI in a URI record's payload to dst, without any NULs
// or line ends after it.
func DecodeURI(dst, payload []byte) ([]byte, error) {
	if len(payload) == 0 {
		return dst, invalid("a URI record has no payload")
	}
	if int(payload[0]) >= len(uriPrefixes) {
		return dst, invalid("URI prefix code %02X is reserved", payload[0])
	}
	rest := payload[1:]
	if err := checkURI(rest); err != nil {
		if rest = bytes.TrimRight(rest, uriPadding); len(rest) == 0 || checkURI(rest) != nil {
			return dst, err
		}
	}
	return append(append(dst, uriPrefixes[payload[0]]...), rest...), nil
}

func splitURI(uri string) (code byte, rest string) {
	if len(uri) >= 12 && uri[:8] == "https://" { // nearly every URI, so spare it the search
		if uri[8:12] == "www." {
			return 2, uri[12:]
		}
		return 4, uri[8:]
	}
	for i, prefix := range &uriPrefixes {
		if len(prefix) > len(uriPrefixes[code]) && strings.HasPrefix(uri, prefix) {
			code = byte(i)
		}
	}
	return code, uri[len(uriPrefixes[code]):]
}

// checkURI applies the URI record's rule: UTF-8, with nothing below a space.
func checkURI[T string | []byte](uri T) error {
	if printable(uri) {
		return nil
	}
	for i := 0; i < len(uri); {
		var window [utf8.UTFMax]byte
		r, size := utf8.DecodeRune(window[:copy(window[:], uri[i:])])
		switch {
		case r < ' ':
			return invalid("a URI holds the control character %02X", r)
		case r == utf8.RuneError && size == 1:
			return invalid("a URI is not UTF-8")
		}
		i += size
	}
	return nil
}

// printable reports whether every byte lies between 20 and 7F.
func printable[T string | []byte](s T) bool {
	// Taking 20 from a byte sets its top bit if it was smaller.
	var bad uint64
	for ; len(s) >= 8; s = s[8:] {
		word := uint64(s[0]) | uint64(s[1])<<8 | uint64(s[2])<<16 | uint64(s[3])<<24 |
			uint64(s[4])<<32 | uint64(s[5])<<40 | uint64(s[6])<<48 | uint64(s[7])<<56
		bad |= word | (word - 0x2020202020202020)
	}
	for i := range len(s) {
		bad |= uint64(s[i] | (s[i] - 0x20))
	}
	return bad&0x8080808080808080 == 0
}
