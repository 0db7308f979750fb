package dump

import (
	"bytes"
	"fmt"
	"slices"
	"strings"

	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/internal/area"
)

// maxPadded is the most that a raw file may have, with whatever follows the memory.
const maxPadded = 2 * maxType5Memory

// parseBinary tells the family by what the memory holds, and failing that by its size.
func parseBinary(data []byte) (*Image, Format, error) {
	unknown := fmt.Errorf("%w: no known tag has %d bytes of memory", ErrFormat, len(data))
	if len(data) > maxPadded {
		return nil, 0, unknown
	}
	if m := parseProxmarkType5(data); m != nil {
		return m, ProxmarkBinary, nil
	}
	mem := MemoryOf(data)
	c, bare := findChip(func(c chip) bool { return c.size == len(data) })
	_, isClassic := classicByBlock0(mem, 0)
	// A header can add up to a bare size: 56 bytes and an Ultralight are a Topaz.
	if m := parseProxmarkPages(mem); m != nil && (!bare && !isClassic || hasBCCs(m.Memory) && !hasBCCs(mem)) {
		return m, ProxmarkBinary, nil
	}
	var m *Image
	switch type5, topaz := parseRawType5(data), rawTopaz(mem); {
	case bare && c.family == tags.FamilyClassic && isClassic:
		m = rawClassic(mem)
	case hasBCCs(mem) && data[0] != 0 && len(data) >= 16:
		m = rawType2(mem)
	case isClassic, hasTrailers(mem):
		m = rawClassic(mem)
	case type5 != nil:
		m = type5
	case topaz != nil:
		m = topaz
	case bare && c.family == tags.FamilyClassic:
		m = rawClassic(mem)
	case bare:
		m = &Image{Family: c.family, Memory: mem, HeaderROM: topazHeaders[c.product]}
	}
	if m == nil || m.Memory.Len() > layouts[m.Family].MaxSize {
		return nil, 0, unknown
	}
	return m, Raw, nil
}

// hasBCCs reports whether pages start with a 7-byte UID and its check bytes.
func hasBCCs(pages Memory) bool {
	const cascadeTag = 0x88
	b := pages.Bytes()
	return pages.Known(0, 9) && cascadeTag^b[0]^b[1]^b[2] == b[3] && b[4]^b[5]^b[6]^b[7] == b[8]
}

// paddedFrom reports whether m has nothing but zeros, or nothing but FFh, from offset on.
func (m Memory) paddedFrom(offset int) bool {
	rest := m.data[min(offset, m.Len()):]
	return bytes.Count(rest, []byte{0}) == len(rest) || bytes.Count(rest, []byte{0xFF}) == len(rest)
}

// rawTopaz returns the Topaz that mem shows itself to be, or nil. A capability container
// may claim only a part of a Topaz 512, and a blank chip has only its factory's lock bytes.
func rawTopaz(mem Memory) *Image {
	const locksAt, large = 112, 512
	b := mem.resized(topazStatic).Bytes()
	size, locks := 0, string(b[locksAt:][:2])
	if area.CheckCC(b[topazCC:]) == nil {
		size = topazBlockSize * (int(b[topazCC+2]) + 1)
	} else if b[7] != 0 { // The byte after the UID is reserved.
		return nil
	}
	switch {
	case size == mem.Len(), size == large:
	case locks == "\x01\xE0", size != 0 && mem.Len() == large && !mem.paddedFrom(topazStatic):
		size = large
	case locks == "\x01\x60":
		size = topazStatic
	}
	c, ok := findChip(func(c chip) bool { return c.family == tags.FamilyTopaz && c.size == size })
	if !ok {
		return nil
	}
	return &Image{Family: tags.FamilyTopaz, Memory: mem.resized(size), HeaderROM: topazHeaders[c.product]}
}

// rawType2 returns the tag whose pages mem holds, though bytes may be missing at
// its end, or padding or other bytes may follow.
func rawType2(mem Memory) *Image {
	c, ok := fitType2(mem)
	if !ok {
		return &Image{Family: tags.FamilyType2, Memory: mem.resized((mem.Len() + pageSize - 1) / pageSize * pageSize)}
	}
	m := &Image{Family: tags.FamilyType2, Product: c.product, Memory: mem.resized(c.size)}
	if mem.Len() == c.size+32 && !mem.paddedFrom(c.size) { // Tools for amiibo append the originality signature.
		m.Signature = slices.Clone(mem.Bytes()[c.size:])
	}
	return m
}

// lockTLVs holds the lock control TLV with which a chip's data area starts, as it
// leaves the factory or is first formatted.
var lockTLVs = map[tags.Product]string{
	tags.UltralightC: "\x01\x03\xA0\x10\x44", tags.NTAG203: "\x01\x03\xA0\x10\x44", tags.NTAG213: "\x01\x03\xA0\x0C\x34",
	tags.UltralightUL21: "\x01\x03\x90\x0A\x34", tags.NTAG212: "\x01\x03\x90\x0A\x34",
}

// fitType2 chooses the chip by the capability container, the lock control TLV, the byte
// BDh that ends the dynamic lock bytes of an NTAG21x, and the size.
func fitType2(mem Memory) (chip, bool) {
	const maxAppended, maxMissing = 64, 32
	b, size := mem.Bytes(), mem.Len()
	markable := func(c chip) bool { return c.version != "" && c.size > 80 && mem.Known(c.size-17, 1) }
	marked := func(c chip) bool { return markable(c) && b[c.size-17] == 0xBD }
	claimed := func(c chip) bool { return b[12] == 0xE1 && strings.IndexByte(c.ccSizes, b[14]) >= 0 }
	shown := func(c chip) bool {
		if tlv, ok := lockTLVs[c.product]; ok {
			return marked(c) || bytes.HasPrefix(b[16:], []byte(tlv))
		}
		return marked(c) || claimed(c)
	}
	keyless := func(c chip) bool { return c.product == tags.UltralightC && size == 176 && b[163] != 0xBD } // Its key cannot be read.
	// Content outweighs the size only if all of it agrees, and none of it shows the chip of that size.
	_, sizeShown := findChip(func(c chip) bool { return c.family == tags.FamilyType2 && (c.size == size || keyless(c)) && shown(c) })
	proven := func(c chip) bool { return !sizeShown && claimed(c) && shown(c) && marked(c) == markable(c) }
	padded := func(c chip) bool { return c.size < size && mem.paddedFrom(c.size) }
	cut := func(c chip) bool { return c.size > size && proven(c) }
	if size == 184 || size == 240 || size == 304 { // NTAG213 TT, 223 and 224 are not padded NTAG213s.
		return findChip(cut)
	}
	for _, fits := range []func(chip) bool{
		func(c chip) bool { return padded(c) && claimed(c) && marked(c) },
		func(c chip) bool { return padded(c) && proven(c) && c.product == tags.NTAG203 }, // Only its earlier end tells it from an Ultralight C.
		func(c chip) bool { return padded(c) && proven(c) },
		cut,
		func(c chip) bool { return c.size == size },
		keyless,
		func(c chip) bool { return marked(c) && claimed(c) },
		func(c chip) bool {
			return c.product != tags.UltralightC && c.product != tags.NTAG203 && claimed(c) && c.size >= size
		},
		marked,
		claimed,
		func(c chip) bool { return c.size >= size && c.size-size <= maxMissing },
		padded,
	} {
		c, ok := findChip(func(c chip) bool {
			return c.family == tags.FamilyType2 && (size <= c.size+maxAppended || padded(c)) && fits(c)
		})
		if ok {
			return c, true
		}
	}
	return chip{}, false
}
