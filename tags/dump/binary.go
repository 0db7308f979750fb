package dump

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tapkern/tapkern/tags"
)

// maxPadded is the most that a raw file may have, with whatever follows the memory.
const maxPadded = 2 * maxType5Memory

// parseBinary tells the family by how the memory starts, and failing that by its size.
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
	switch type5 := parseRawType5(data); {
	case bare && c.family == tags.FamilyClassic && (isClassic || !hasBCCs(mem) && type5 == nil):
		m = rawClassic(mem)
	case hasBCCs(mem) && data[0] != 0 && len(data) >= 16:
		m = rawType2(mem)
	case isClassic && !bare:
		m = rawClassic(mem)
	case type5 != nil:
		m = type5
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

// zeroFrom reports whether m has nothing but zeros from offset on.
func (m Memory) zeroFrom(offset int) bool {
	return !slices.ContainsFunc(m.data[min(offset, m.Len()):], func(b byte) bool { return b != 0 })
}

// classicByBlock0 returns the Classic of at least size bytes whose SAK stands in
// block 0, after a UID of 4 bytes and its check byte, or after one of 7.
func classicByBlock0(mem Memory, size int) (chip, bool) {
	b := mem.Bytes()
	return findChip(func(c chip) bool {
		return c.family == tags.FamilyClassic && c.size >= size && mem.Known(0, blockSize) &&
			(b[5]&0x7F == c.sak && b[7] == 0 && b[0]^b[1]^b[2]^b[3] == b[4] || b[7]&0x7F == c.sak && b[8]&^0x06 == 0x40 && b[9] == 0)
	})
}

// rawClassic returns the card that mem holds. Emulators pad a small card with zeros
// to the size of a 4K, and some tools append sectors or leave the last ones out.
func rawClassic(mem Memory) *Image {
	_, exact := findChip(func(c chip) bool { return c.family == tags.FamilyClassic && c.size == mem.Len() })
	c, told := classicByBlock0(mem, 0)
	switch {
	case told && (!exact || c.size < mem.Len() && mem.zeroFrom(c.size)):
		return classicOf(mem.resized(c.size))
	case !told && mem.Len() > 1024 && mem.zeroFrom(1024) && !mem.zeroFrom(0): // No real sector's trailer is all zeros.
		return classicOf(mem.resized(1024))
	}
	return classicOf(mem)
}

// rawType2 returns the tag whose pages mem holds, though pages may be missing at
// its end, or zeros or other bytes may follow.
func rawType2(mem Memory) *Image {
	m := &Image{Family: tags.FamilyType2, Memory: mem.resized(mem.Len() / pageSize * pageSize)}
	c, ok := fitType2(mem)
	if !ok {
		return m
	}
	if mem.Len() == c.size+32 { // Tools for amiibo append the originality signature.
		m.Signature = unlessZero(mem.Bytes()[c.size:])
	}
	m.Product, m.Memory = c.product, m.Memory.resized(c.size)
	return m
}

// fitType2 chooses the chip by the size, the capability container, and the byte BDh
// that ends the dynamic lock bytes of an NTAG21x.
func fitType2(mem Memory) (chip, bool) {
	const maxAppended, maxMissing = 64, 32
	b, size := mem.Bytes(), mem.Len()
	marked := func(c chip) bool { return c.version != "" && c.size > 80 && size > c.size-17 && b[c.size-17] == 0xBD }
	claimed := func(c chip) bool { return b[12] == 0xE1 && strings.IndexByte(c.ccSizes, b[14]) >= 0 }
	if size == 184 || size == 240 || size == 304 { // NTAG213 TT, 223 and 224 are not padded NTAG213s.
		return chip{}, false
	}
	for _, fits := range []func(chip) bool{
		func(c chip) bool { return c.size < size && mem.zeroFrom(c.size) && claimed(c) && marked(c) },
		func(c chip) bool { return c.size == size },
		func(c chip) bool { return c.product == tags.UltralightC && size == 176 && b[163] != 0xBD }, // Its key cannot be read.
		func(c chip) bool { return marked(c) && claimed(c) },
		func(c chip) bool {
			return c.product != tags.UltralightC && c.product != tags.NTAG203 && claimed(c) && c.size >= size
		},
		marked,
		claimed,
		func(c chip) bool { return c.size >= size && c.size-size <= maxMissing },
		func(c chip) bool { return c.size < size && mem.zeroFrom(c.size) },
	} {
		c, ok := findChip(func(c chip) bool {
			return c.family == tags.FamilyType2 && (size <= c.size+maxAppended || mem.zeroFrom(c.size)) && fits(c)
		})
		if ok {
			return c, true
		}
	}
	return chip{}, false
}
