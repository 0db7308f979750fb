// Package area is the TLV area that Type 1, 2 and 5 and MIFARE Classic tags have
// in common: it finds the NDEF TLV, steps over reserved bytes, and writes in an
// order that survives a pulled tag. Addresses count bytes from the start of the
// tag's memory.
package area

import (
	"context"
	"fmt"

	"github.com/tapkern/tapkern/tags"
)

// Size is the most memory that any tag has.
const Size = 8192

// A Device is a tag's memory.
type Device interface {
	// Load reads whole units, the one that holds at among them, and passes them
	// to [Area.Fill]. The bytes up to end will be wanted too.
	Load(ctx context.Context, at, end int) error

	// Check says, without writing, why the unit at this address is closed to writes.
	Check(ctx context.Context, at int) error

	// Store writes one unit.
	Store(ctx context.Context, at int, unit []byte) error
}

// What is known of a byte.
const (
	loaded   = 1 << iota // mem has it
	reserved             // it is no part of the area, and never changes
	masked               // the tag shows something else in its place
	dirty                // it starts a unit that the present write changes
)

// An Area is a view of a Device for the length of one operation. It allocates
// nothing.
type Area struct {
	device Device
	unit   int
	mem    [Size]byte
	want   [Size]byte
	flags  [Size]uint8
	marked int // No flag from here on is set.
	layout
}

// Reset forgets everything. A unit is what one command writes, in bytes.
func (a *Area) Reset(device Device, unit int) {
	a.device, a.unit, a.layout = device, unit, layout{}
	clear(a.flags[:a.marked])
	a.marked = 0
}

// SetUnit changes the unit, for a device that has just learnt it.
func (a *Area) SetUnit(unit int) { a.unit = unit }

// Fill records what was read.
func (a *Area) Fill(at int, data []byte) {
	a.mark(at, copy(a.mem[at:], data), loaded)
}

// Reserve takes n bytes out of the area.
func (a *Area) Reserve(at, n int) { a.mark(at, n, reserved) }

// Reserved reports whether a byte is out of the area.
func (a *Area) Reserved(at int) bool { return a.flags[at]&reserved != 0 }

// Mask says that n bytes read as something other than what they hold, so that
// they are always written and never compared.
func (a *Area) Mask(at, n int) { a.mark(at, n, masked) }

func (a *Area) mark(at, n int, flag uint8) {
	end := min(at+n, Size)
	for i := at; i < end; i++ {
		a.flags[i] |= flag
	}
	a.marked = max(a.marked, end)
}

// Bytes returns n bytes, reserved or not, reading those that it has not seen.
// They last until the next write.
func (a *Area) Bytes(ctx context.Context, at, n int) ([]byte, error) {
	if err := a.load(ctx, at, at+n, loaded); err != nil {
		return nil, err
	}
	return a.mem[at : at+n], nil
}

// load reads those bytes from at to end that have none of the skip flags.
func (a *Area) load(ctx context.Context, at, end int, skip uint8) error {
	for ; at < end; at++ {
		if a.flags[at]&skip != 0 {
			continue
		}
		run := at + 1
		for run < end && a.flags[run]&skip == 0 {
			run++
		}
		if err := a.device.Load(ctx, at, run); err != nil {
			return err
		}
		if a.flags[at]&loaded == 0 {
			return fmt.Errorf("%w: its answer stops short of byte %d", tags.ErrCorrupt, at)
		}
	}
	return nil
}

// next returns the first address from at on that is not reserved, or Size.
func (a *Area) next(at int) int {
	for at < Size && a.Reserved(at) {
		at++
	}
	return at
}

// advance returns the address after n unreserved bytes from at, and whether
// they all lie before end.
func (a *Area) advance(at, n, end int) (int, bool) {
	for ; n > 0 && at < end; at++ {
		if !a.Reserved(at) {
			n--
		}
	}
	return at, n == 0
}

// Free counts the unreserved bytes from at to end.
func (a *Area) Free(at, end int) (n int) {
	for ; at < end; at++ {
		if !a.Reserved(at) {
			n++
		}
	}
	return n
}
