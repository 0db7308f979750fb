package classic

import (
	"fmt"
	"slices"

	"github.com/tapkern/tapkern/internal/sectors"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/tags"
)

// A Condition is the three access bits of a block, C1 C2 C3 from the highest down.
type Condition uint8

// The conditions of a data block.
const (
	DataOpen          Condition = 0b000 // either key does everything
	DataReadOnly      Condition = 0b010 // either key reads
	DataWriteB        Condition = 0b100 // either key reads; B writes
	DataValue         Condition = 0b110 // either key reads and decrements; B writes and increments
	DataDecrementOnly Condition = 0b001 // either key reads and decrements
	DataOnlyB         Condition = 0b011 // B reads and writes
	DataReadOnlyB     Condition = 0b101 // B reads
	DataClosed        Condition = 0b111
)

// The conditions of a trailer. Where key B can be read, it opens nothing.
const (
	TrailerByA         Condition = 0b001 // A writes keys and access bits, and reads key B
	TrailerByB         Condition = 0b011 // B writes keys and access bits
	TrailerAccessByB   Condition = 0b101 // B writes the access bits only
	TrailerKeysByA     Condition = 0b000 // A writes the keys only, and reads key B
	TrailerKeysByB     Condition = 0b100 // B writes the keys only
	TrailerFrozenShowB Condition = 0b010 // nothing changes; A reads key B
	TrailerFrozen      Condition = 0b110 // nothing changes, as with 0b111
)

// Access is the conditions of a sector: three for data, then the trailer's. In
// a sector of 16 blocks, each of the three covers five.
type Access [4]Condition

const trailerGroup = 3

// FactoryAccess returns the conditions of a new card, FF 07 80.
func FactoryAccess() Access { return Access{DataOpen, DataOpen, DataOpen, TrailerByA} }

// ParseAccess decodes bytes 6 to 8 of a trailer. They hold each bit twice, once
// inverted; a card whose copies disagree blocks the sector for good.
func ParseAccess(b [3]byte) (Access, error) {
	var a Access
	for i := range a {
		a[i] = Condition(b[1]>>(4+i)&1<<2 | b[2]>>i&1<<1 | b[2]>>(4+i)&1)
	}
	if a.Bytes() != b {
		return Access{}, fmt.Errorf("%w: the access bytes % X disagree with their inverted copies", tags.ErrCorrupt, b)
	}
	return a, nil
}

// Bytes encodes a as bytes 6 to 8 of a trailer.
func (a Access) Bytes() [3]byte {
	var c1, c2, c3 byte
	for i, c := range a {
		c1 |= byte(c) >> 2 & 1 << i
		c2 |= byte(c) >> 1 & 1 << i
		c3 |= byte(c) & 1 << i
	}
	return [3]byte{^(c2<<4 | c1), c1<<4 | ^c3&15, c3<<4 | c2}
}

// Permanent reports whether no key could ever change these conditions.
func (a Access) Permanent() bool { return a.trailerKeys(writeAccess) == 0 }

// sealed reports whether no data block can ever change.
func (a Access) sealed() bool {
	return a.Permanent() && !slices.ContainsFunc(a[:trailerGroup], func(c Condition) bool {
		return dataRights[c][write]|dataRights[c][decrement] != 0
	})
}

func (a Access) check() error {
	if worst := slices.Max(a[:]); worst > 7 {
		return fmt.Errorf("an access condition has three bits: %d is not one", worst)
	}
	return nil
}

// keySet is a set of a sector's two keys.
type keySet uint8

const (
	withA keySet = 1 << iota
	withB
	either = withA | withB
)

func setOf(which readers.KeyType) keySet {
	if which == readers.KeyB {
		return withB
	}
	return withA
}

func (s keySet) String() string {
	return [...]string{"no key", "key A", "key B", "key A or B"}[s&either]
}

type operation uint8

const (
	read operation = iota
	write
	increment
	decrement // also restore and transfer
)

func (op operation) String() string {
	return [...]string{"read", "written", "incremented", "decremented or copied"}[op]
}

var dataRights = [8][4]keySet{
	DataOpen:          {either, either, either, either},
	DataReadOnly:      {read: either},
	DataWriteB:        {read: either, write: withB},
	DataValue:         {either, withB, withB, either},
	DataDecrementOnly: {read: either, decrement: either},
	DataOnlyB:         {read: withB, write: withB},
	DataReadOnlyB:     {read: withB},
}

const (
	writeKeys = iota
	writeAccess
)

var trailerRights = [8][2]keySet{
	TrailerByA:       {withA, withA},
	TrailerByB:       {withB, withB},
	TrailerAccessByB: {writeAccess: withB},
	TrailerKeysByA:   {writeKeys: withA},
	TrailerKeysByB:   {writeKeys: withB},
}

func (a Access) trailerKeys(part int) keySet { return trailerRights[a[trailerGroup]&7][part] }

func (a Access) showsB() bool { return a[trailerGroup] <= TrailerFrozenShowB }

// dataKeys returns the keys that may do op to a data block.
func (a Access) dataKeys(block int, op operation) keySet {
	s := SectorOf(block)
	group := block - FirstBlock(s)
	if s >= sectors.Small {
		group /= 5
	}
	if a.showsB() {
		return dataRights[a[group]][op] &^ withB
	}
	return dataRights[a[group]][op]
}

// BlockSize is the size of a block, in bytes.
const BlockSize = 16

const maxSectors = 40

// SectorOf returns the sector that holds a block.
func SectorOf(block int) int { return sectors.Of(block) }

// FirstBlock returns the first block of a sector.
func FirstBlock(sector int) int { return sectors.First(sector) }

// TrailerBlock returns the last block of a sector, which holds its keys and
// access bits.
func TrailerBlock(sector int) int { return FirstBlock(sector+1) - 1 }

func isTrailer(block int) bool { return block == sectors.Trailer(block) }
