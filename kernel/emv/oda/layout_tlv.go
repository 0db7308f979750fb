package oda

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"

	"github.com/tapkern/tapkern/internal/hextext"
	"github.com/tapkern/tapkern/tlv"
)

// The tags of a key in TLV.
const (
	tagRID           tlv.Tag = 0x9F06
	tagIndex         tlv.Tag = 0x9F22
	tagModulus       tlv.Tag = 0xDF02
	tagChecksum      tlv.Tag = 0xDF03
	tagExponent      tlv.Tag = 0xDF04
	tagExpiry        tlv.Tag = 0xDF05
	tagHashAlgorithm tlv.Tag = 0xDF06
	tagKeyAlgorithm  tlv.Tag = 0xDF07
)

func isKeyTag(tag tlv.Tag) bool {
	return tag == tagRID || tag == tagIndex || tag >= tagModulus && tag <= tagKeyAlgorithm
}

func isTLVKey(data []byte) bool {
	return bytes.Contains(data, []byte{0x9F, 0x06, 0x05}) && bytes.Contains(data, []byte{0xDF, 0x02})
}

// readTLVText reads a key from each line, or else the whole as keys that are wrapped over lines.
func (f *KeyFile) readTLVText(text string, whole []byte) error {
	bytesOf := func(line string) []byte {
		data, _ := hextext.Parse(strings.Trim(line, "\"', \t\n"))
		return data
	}
	if first, _, _ := strings.Cut(strings.TrimSpace(text), "\n"); len(bytesOf(first)) < minModulus+32 || !isTLVKey(bytesOf(first)) {
		return f.readTLV(whole)
	}
	return eachLine(text, func(line string) error { return f.readTLV(bytesOf(line)) })
}

// readTLV reads keys whose elements are in any order. A tag that comes again starts the next key.
func (f *KeyFile) readTLV(data []byte) error {
	parts := map[tlv.Tag][]byte{}
	for data = bytes.TrimLeft(data, "\x00"); len(data) > 0; data = bytes.TrimLeft(data, "\x00") {
		tag, value, rest := nextKeyElement(data)
		if _, again := parts[tag]; again {
			if err := f.addTLV(parts); err != nil {
				return err
			}
			clear(parts)
		}
		if isKeyTag(tag) {
			parts[tag] = value
		}
		data = rest
	}
	return f.addTLV(parts)
}

// nextKeyElement mends the wrong lengths that key lists have. It may guess, since
// the checksum judges the result: a value whose length leads to no other element
// ends where the next of a key's tags starts.
func nextKeyElement(data []byte) (tag tlv.Tag, value, rest []byte) {
	tagAt := func(at int) tlv.Tag {
		if at+3 > len(data) {
			return 0
		}
		return tlv.Tag(binary.BigEndian.Uint16(data[at:]))
	}
	if tag = tagAt(0); !isKeyTag(tag) {
		if it := tlv.NewIterator(data); it.Next() {
			return it.Tag(), nil, data[len(it.Raw()):]
		}
		return 0, nil, data[1:]
	}
	start, size := 3, int(data[2]) // A modulus's length often lacks its 81.
	if more := size - 0x80; (more == 1 || more == 2) && start+more <= len(data) {
		start, size = start+more, int(data[2+more])
	}
	end := start + size
	next := tlv.NewIterator(data[min(end, len(data)):])
	if end > len(data) || !isKeyTag(tagAt(end)) && (!next.Next() && next.Err() != nil || !slices.Contains(usualSizes[tag], size) && tag != tagModulus) {
		for end = start; end < len(data) && !isKeyTag(tagAt(end)); {
			end++
		}
	}
	return tag, data[start:end], data[end:]
}

var usualSizes = map[tlv.Tag][]int{
	tagRID: {5}, tagIndex: {1}, tagChecksum: {20}, tagExponent: {1, 3}, tagExpiry: {3, 4, 8}, tagHashAlgorithm: {1}, tagKeyAlgorithm: {1},
}

func (f *KeyFile) addTLV(parts map[tlv.Tag][]byte) error {
	text := func(tag tlv.Tag) string { return hex.EncodeToString(parts[tag]) }
	err := f.add(keyJSON{RID: text(tagRID), Index: text(tagIndex), Modulus: text(tagModulus), Exponent: text(tagExponent), Checksum: text(tagChecksum)})
	for _, tag := range []tlv.Tag{tagHashAlgorithm, tagKeyAlgorithm} {
		if code := text(tag); code != "" && code != "01" {
			err = fail(ObjectCAKey, ErrAlgorithm, fmt.Sprintf("%v is %.8s, and only RSA with SHA-1 (01) is supported", tag, code))
		}
	}
	if err != nil {
		return fmt.Errorf("the TLV of RID %.10X index %.1X: %w", parts[tagRID], parts[tagIndex], err)
	}
	if expiry := parts[tagExpiry]; len(expiry) > 4 && expiry[0] == '2' {
		f.setExpiry(string(expiry))
	} else {
		f.setExpiry(fmt.Sprintf("%.4x", expiry))
	}
	return nil
}
