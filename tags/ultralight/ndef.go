package ultralight

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/internal/area"
)

const (
	dataStart = pageUser * PageSize

	// firstSectorEnd is where a tag of several sectors is sure to have data.
	firstSectorEnd = 226 * PageSize
)

var (
	errCCKeyed = fmt.Errorf("%w: its capability container allows writing only after authentication", tags.ErrAccess)
	errSectors = fmt.Errorf("the message goes on in the tag's second sector: %w", errors.ErrUnsupported)
)

// ErrSizeFixed means that a capability container cannot be changed to a size.
var ErrSizeFixed = errors.New("the tag's one-time bits fix its capacity")

// guards is what stands in the way of a write.
type guards struct {
	cc        [PageSize]byte
	locks     uint32 // numbered as by chip.lockBit
	protected int    // the first page that needs authentication
	mirror    mirror
}

// begin starts an operation from what the tag holds now. One READ brings the
// lock bytes, the capability container and the first TLV.
func (t *Tag) begin(ctx context.Context) error {
	t.area.Reset((*memory)(t), PageSize)
	head, err := t.area.Bytes(ctx, pageLocks*PageSize, 2*PageSize)
	if err != nil {
		return err
	}
	t.guards = guards{cc: [PageSize]byte(head[4:]), locks: uint32(binary.LittleEndian.Uint16(head[2:])), protected: maxPages}
	return nil
}

// prepare is begin for a write, which must know the chip and its configuration.
func (t *Tag) prepare(ctx context.Context) error {
	if err := t.learn(ctx); err != nil {
		return err
	}
	if err := t.begin(ctx); err != nil {
		return err
	}
	// These pages are read-protected only if every protected page is, and the
	// read before each write finds those.
	c := &t.chip
	if c.lockSpan != 0 {
		locks, err := t.area.Bytes(ctx, c.userEnd*PageSize, 2)
		if err != nil {
			return t.unlessHidden(err)
		}
		t.guards.locks |= uint32(binary.LittleEndian.Uint16(locks)) << 16
	}
	if c.settings() == 0 {
		return nil
	}
	raw, err := t.area.Bytes(ctx, c.settings()*PageSize, 2*PageSize)
	if err != nil {
		return t.unlessHidden(err)
	}
	if config := c.parseConfig(raw); config.Protected && !t.authenticated {
		t.guards.protected = config.Protection.FirstPage
	}
	t.guards.mirror = c.mirror(raw)
	t.area.Mask(t.guards.mirror.at, t.guards.mirror.size())
	return nil
}

func (t *Tag) unlessHidden(err error) error {
	if denied(err) {
		t.guards.protected = t.chip.userEnd
		return nil
	}
	return err
}

func (t *Tag) locked(page int) bool { return t.guards.locks&t.chip.lockBit(page) != 0 }

func (t *Tag) checkPage(page int) error {
	switch {
	case t.locked(page):
		return fmt.Errorf("%w: page %d is locked", tags.ErrReadOnly, page)
	case page >= t.guards.protected:
		return fmt.Errorf("%w: page %d is protected: authenticate first", tags.ErrAccess, page)
	}
	return nil
}

func (t *Tag) checkCC() error {
	const proprietary = 0x08
	switch access := t.guards.cc[3] & area.NoWrites; {
	case access == 0:
		return nil
	case access < proprietary || access == area.NoWrites:
		return area.ErrCCReadOnly
	case !t.authenticated:
		return errCCKeyed
	}
	return nil
}

// claimedEnd is the address at which the capability container ends the data area.
func (t *Tag) claimedEnd() int { return dataStart + 8*int(t.guards.cc[2]) }

func (t *Tag) dataEnd() int {
	end := t.claimedEnd()
	if end > maxPages*PageSize {
		end = firstSectorEnd
	}
	if t.exact {
		end = min(end, t.chip.userEnd*PageSize)
	}
	return end
}

// open finds the NDEF TLV, after begin.
func (t *Tag) open(ctx context.Context) error {
	if err := area.CheckCC(t.guards.cc[:]); err != nil {
		return err
	}
	err := t.area.Open(ctx, dataStart, t.dataEnd(), true)
	if t.learnt {
		t.area.Limit(t.chip.userEnd * PageSize)
	}
	if errors.Is(err, area.ErrOverrun) && t.claimedEnd() > maxPages*PageSize && t.dataEnd() == firstSectorEnd {
		return errSectors
	}
	return err
}

// NDEFInfo implements [tags.NDEF]. A ReadNDEF does not identify the chip, so straight
// after one a size with which some chip is sold is taken on trust. Any other size is
// measured, since it is likely to be wrong. After [Tag.Identify], nothing is taken on
// trust: if the chip has not named itself, one READ shows whether it is that large.
func (t *Tag) NDEFInfo(ctx context.Context) (tags.NDEFInfo, error) {
	trusted := t.area.Opened && (t.learnt || isUsualSize(t.guards.cc[2]))
	if end := t.dataEnd() / PageSize; trusted && t.checksSize && !t.learnt && end > pageDynamic {
		// A chip of that size has two more pages. Reading the data's last page would not do,
		// since a smaller chip may keep its configuration there.
		_, err := t.readBlocks(ctx, end+1, 1)
		if trusted = err == nil; !trusted && !denied(err) {
			return tags.NDEFInfo{}, err
		}
	}
	if trusted {
		return t.area.Info(t.checkCC() != nil, func(at int) error { return t.checkPage(at / PageSize) })
	}
	if err := t.openForWrite(ctx); err != nil {
		return tags.NDEFInfo{}, err
	}
	// Where read protection hides the configuration, or has cut short the chip that was
	// measured, only reading finds its start.
	c := &t.chip
	hidden := t.guards.protected == c.userEnd || 0 < c.pages && c.pages < c.userEnd
	return t.area.Survey(ctx, t.checkCC() != nil, hidden)
}

// isUsualSize reports whether some chip is sold, or formatted whole, with that size in
// its capability container.
func isUsualSize(size byte) bool {
	const wholeNTAG215, wholeNTAG216 = 0x3F, 0x6F
	return size == wholeNTAG215 || size == wholeNTAG216 || slices.ContainsFunc(chips[:], func(c chip) bool { return c.ccSize == size })
}

// ReadNDEF implements [tags.NDEF]. It sends only READ commands, stops at the
// message's end, and allocates nothing if dst has room.
func (t *Tag) ReadNDEF(ctx context.Context, dst []byte) ([]byte, error) {
	if err := t.begin(ctx); err != nil {
		return dst, err
	}
	if err := t.open(ctx); err != nil {
		return dst, err
	}
	return t.area.Read(ctx, dst)
}

func (t *Tag) openForWrite(ctx context.Context) error {
	if err := t.prepare(ctx); err != nil {
		return err
	}
	return t.open(ctx)
}

// WriteNDEF implements [tags.NDEF].
func (t *Tag) WriteNDEF(ctx context.Context, message []byte) error {
	if err := t.openForWrite(ctx); err != nil {
		return err
	}
	if err := t.checkCC(); err != nil {
		return err
	}
	return t.area.Write(ctx, message)
}

// FormatNDEF implements [tags.NDEF]. On a tag that has no capability container
// it writes one, last of all, and for good: page 3 is one-time memory.
func (t *Tag) FormatNDEF(ctx context.Context) error {
	err := t.openForWrite(ctx)
	switch {
	case err != nil && !errors.Is(err, tags.ErrNoNDEF):
		return err
	case area.CheckCC(t.guards.cc[:]) != nil:
		if t.chip.ccSize == 0 {
			return t.lacks(ctx, "formatting without a capacity, which is fixed for good")
		}
		return t.formatBlank(ctx, t.chip.ccSize, t.chip.controls)
	}
	if err := t.checkCC(); err != nil {
		return err
	}
	if t.guards.cc[2] != t.chip.ccSize {
		return t.area.Format(ctx, "")
	}
	return t.area.Format(ctx, t.chip.controls)
}

// FormatNDEFWithCapacity is FormatNDEF with an area just large enough for a message
// of so many bytes. It also serves a chip that is not known, on the caller's word
// that such an area lies within user memory. A capability container that exists
// can only gain bits: so it cannot shrink, which is [ErrSizeFixed], but
// it may grow to all of the memory.
func (t *Tag) FormatNDEFWithCapacity(ctx context.Context, capacity int) error {
	if err := t.prepare(ctx); err != nil {
		return err
	}
	controls, most := t.chip.controls, min(0xFF, (t.chip.userEnd-pageUser)*PageSize/8)
	holds := func(size int) int { // The TLV's length takes one byte, or three.
		room := 8*size - len(controls) - 2
		return max(min(room, 0xFE), room-2)
	}
	if capacity < 1 || capacity > holds(most) {
		return &tags.CapacityError{Size: capacity, Capacity: holds(most)}
	}
	size, fixed := 1, int(t.guards.cc[2])
	for holds(size) < capacity {
		size++
	}
	if area.CheckCC(t.guards.cc[:]) != nil {
		return t.formatBlank(ctx, byte(size), controls)
	}
	if size < fixed || size|fixed > most {
		return fmt.Errorf("%w at %d bytes", ErrSizeFixed, holds(fixed))
	}
	if err := t.FormatNDEF(ctx); err != nil {
		return err
	}
	t.area.Opened = false
	return t.setBits(ctx, pageCC, [PageSize]byte{2: byte(size)})
}

func (t *Tag) formatBlank(ctx context.Context, size byte, controls string) error {
	cc := [PageSize]byte{area.Magic, area.Version, size, 0}
	for i, b := range t.guards.cc {
		if b&^cc[i] != 0 {
			return fmt.Errorf("%w: page 3 holds the one-time bits % X, which cannot become a capability container",
				tags.ErrReadOnly, t.guards.cc)
		}
	}
	if err := t.checkPage(pageCC); err != nil {
		return err
	}
	if err := t.area.Put(ctx, dataStart, t.chip.userEnd*PageSize, []byte(controls+area.Empty)); err != nil {
		return err
	}
	return t.setBits(ctx, pageCC, cc)
}
