package dump

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/tapkern/tapkern/internal/sectors"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/internal/area"
)

// checkMessage refuses an image whose virtual tag would put a zero into the NDEF message
// in place of a byte that the file lacks. Any other missing byte is refused only when it
// is read, since the tag itself may have withheld it from the dump.
func (m *Image) checkMessage() error {
	if at, missing := m.firstMissing(); missing && at < m.Memory.Len() && m.readsAsZero(at) {
		return fmt.Errorf("the file may be cut short: it lacks byte %d of the memory, without which the NDEF message cannot be read", at)
	}
	return nil
}

// readsAsZero reports whether a virtual tag would give zero for an unknown byte.
// It does so when the byte is read in one piece with known ones.
func (m *Image) readsAsZero(at int) bool {
	const topazSegment = 128
	unit := layouts[m.Family].Unit
	switch {
	case m.Type5 != nil:
		unit = m.Type5.BlockSize
	case m.Family == tags.FamilyTopaz:
		unit = topazSegment
	case m.Family == tags.FamilyClassic && slices.Contains(m.Memory.known[at:], true):
		return false // A Classic does so only in the block where its known bytes end.
	}
	at -= at % unit
	return slices.Contains(m.Memory.known[at:min(at+unit, m.Memory.Len())], true)
}

// firstMissing reads the message as a processor does, and returns the address of the
// first byte that it needs and the image lacks.
func (m *Image) firstMissing() (at int, missing bool) {
	if m.Memory.Len() == 0 {
		return 0, false
	}
	ctx, d := context.Background(), &imageDevice{memory: m.Memory}
	d.area.Reset(d, 1)
	err := m.openArea(ctx, &d.area)
	if err == nil {
		_, err = d.area.Read(ctx, nil)
	}
	return d.missing, errors.Is(err, errMissing)
}

// openArea finds the NDEF TLV in the area that the memory claims to have.
func (m *Image) openArea(ctx context.Context, a *area.Area) error {
	const type2CC, topazReserved = 12, 104
	switch m.Family {
	case tags.FamilyClassic:
		if _, err := a.Bytes(ctx, directoryByte, 1); err != nil {
			return err
		}
		for block := range maxMemory / blockSize {
			if block == sectors.Trailer(block) || !m.Memory.mayHoldNDEF(sectors.Of(block)) {
				a.Reserve(block*blockSize, blockSize)
			}
		}
		return a.Open(ctx, 0, maxMemory, false)
	case tags.FamilyType2:
		if cc := m.Memory.Bytes()[type2CC:]; area.CheckCC(cc) == nil {
			return a.Open(ctx, type2CC+4, type2CC+4+8*int(cc[2]), true)
		}
	case tags.FamilyTopaz:
		if cc := m.Memory.Bytes()[topazCC:]; area.CheckCC(cc) == nil {
			a.Reserve(topazReserved, 3*topazBlockSize)
			return a.Open(ctx, topazCC+4, topazBlockSize*(int(cc[2])+1), true)
		}
	case tags.FamilyType5:
		if start, size := type5Area(m.Memory.Bytes()); size > 0 {
			return a.Open(ctx, start, min(start+size, area.Size), false)
		}
	}
	return tags.ErrNoNDEF
}

var errMissing = errors.New("the image lacks the byte")

// An imageDevice lets an area read an image's known bytes.
type imageDevice struct {
	area.Device // It is nil, since only writes call its other methods.
	area        area.Area
	memory      Memory
	missing     int // the address at which Load failed
}

func (d *imageDevice) Load(_ context.Context, at, end int) error {
	for ; at < end; at++ {
		if !d.memory.Known(at, 1) {
			d.missing = at
			return errMissing
		}
		d.area.Fill(at, d.memory.Bytes()[at:at+1])
	}
	return nil
}
