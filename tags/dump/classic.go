package dump

import (
	"github.com/tapkern/tapkern/internal/sectors"
	"github.com/tapkern/tapkern/tags"
)

// Addresses in a MIFARE Classic.
const (
	directoryByte   = 57   // the general purpose byte of sector 0, which announces a directory
	secondDirectory = 1024 // sector 16, which lists the sectors after it
)

// classicByBlock0 returns the Classic of at least size bytes whose SAK stands in
// block 0, after a UID of 4 bytes and its check byte, or after one of 7.
func classicByBlock0(mem Memory, size int) (chip, bool) {
	b := mem.Bytes()
	return findChip(func(c chip) bool {
		return c.family == tags.FamilyClassic && c.size >= size && mem.Known(0, blockSize) &&
			(b[5]&0x7F == c.sak && b[7] == 0 && b[0]^b[1]^b[2]^b[3] == b[4] || b[7]&0x7F == c.sak && b[8]&^0x06 == 0x40 && b[9] == 0)
	})
}

// hasTrailers reports whether a Classic's first two sectors would have valid access
// bits, of which each is stored a second time, inverted.
func hasTrailers(mem Memory) bool {
	valid := func(b []byte) bool { return ^b[0] == b[2]<<4|b[1]>>4 && ^b[1]&0x0F == b[2]>>4 }
	return mem.Len() >= 128 && valid(mem.data[54:]) && valid(mem.data[118:])
}

// directoryVersion returns that of a Classic's application directory, or 0 if it has none.
func (m Memory) directoryVersion() int {
	if !m.Known(directoryByte, 1) || m.data[directoryByte]&0x80 == 0 {
		return 0
	}
	return int(m.data[directoryByte] & 0x03)
}

// mayHoldNDEF reports whether a Classic's directory gives a sector to NDEF, or has an
// entry for it that is unknown.
func (m Memory) mayHoldNDEF(sector int) bool {
	entry, version := blockSize+2*sector, 1
	if sector >= 16 {
		entry, version = secondDirectory+2*(sector-16), 2
	}
	return sector != 0 && sector != 16 && m.directoryVersion() >= version && (!m.Known(entry, 2) || string(m.data[entry:][:2]) == "\x03\xE1")
}

// rawClassic returns the card that mem holds. Emulators pad a small card to the size
// of a 4K, and some tools append sectors or leave the last ones out.
func rawClassic(mem Memory) *Image {
	size := mem.Len()
	_, exact := findChip(func(c chip) bool { return c.family == tags.FamilyClassic && c.size == size })
	c, told := classicByBlock0(mem, 0)
	switch {
	case told && (!exact || c.size < size && mem.paddedFrom(c.size) || c.size > size && mem.mayHoldNDEF(sectors.Of(size/blockSize))):
		size = c.size
	case !told && size > 1024 && mem.paddedFrom(1024) && !mem.paddedFrom(0): // No real sector's trailer looks like padding.
		size = 1024
	}
	// A larger card could not be read without its second directory, but a 1K needs none.
	if mem.directoryVersion() == 2 && mem.Len() < secondDirectory+4*blockSize {
		size = min(size, secondDirectory)
	}
	return classicOf(mem.resized(size))
}
