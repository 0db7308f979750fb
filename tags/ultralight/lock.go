package ultralight

import (
	"context"
	"fmt"

	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/internal/area"
)

// oneTime is bits to set in a page.
type oneTime struct {
	page int
	bits [PageSize]byte
}

// setBits sets bits of a page unless they are set, and reads them back.
func (t *Tag) setBits(ctx context.Context, page int, bits [PageSize]byte) error {
	for written := false; ; written = true {
		data, err := t.readPage(ctx, page)
		if err != nil {
			return err
		}
		want := data
		for i, b := range bits {
			want[i] |= b
		}
		switch {
		case want == data:
			return nil
		case written:
			return fmt.Errorf("%w: bits of page %d stay clear, as they do once frozen", tags.ErrVerify, page)
		case t.chip.config != 0 && page == t.chip.userEnd:
			want[3] = 0 // It reads as BD, and is to be written as zero.
		}
		if err := t.writePage(ctx, page, want); err != nil {
			return err
		}
	}
}

// setAll takes the steps in order, unless protection would stop one.
func (t *Tag) setAll(ctx context.Context, steps []oneTime) error {
	for _, s := range steps {
		if s.page >= t.guards.protected {
			return fmt.Errorf("%w: page %d is protected: authenticate first", tags.ErrAccess, s.page)
		}
	}
	for _, s := range steps {
		if err := t.setBits(ctx, s.page, s.bits); err != nil {
			return err
		}
	}
	return nil
}

// lockSteps sets lock bits that are numbered as by chip.lockBit.
func (t *Tag) lockSteps(bits uint32) (steps []oneTime) {
	if bits>>16 != 0 {
		steps = append(steps, oneTime{t.chip.userEnd, [PageSize]byte{byte(bits >> 16), byte(bits >> 24)}})
	}
	if bits&0xFFFF != 0 {
		steps = append(steps, oneTime{pageLocks, [PageSize]byte{2: byte(bits), 3: byte(bits >> 8)}})
	}
	return steps
}

// MakeReadOnly implements [tags.NDEF]. It marks the capability container, then
// locks all user memory; passwords, keys and counters stay as they are. If the
// tag is pulled half-way, calling it again finishes the job.
func (t *Tag) MakeReadOnly(ctx context.Context) error {
	if err := t.openForWrite(ctx); err != nil {
		return err
	}
	dynamic, err := t.dynamicLocks(ctx)
	if err != nil {
		return err
	}
	var steps []oneTime
	if t.guards.locks&t.chip.lockBit(pageCC) == 0 {
		steps = append(steps, oneTime{pageCC, [PageSize]byte{3: area.NoWrites}})
	}
	static := uint32(0xFFFF)
	if t.chip.userEnd < pageDynamic {
		static = 1<<t.chip.userEnd - 1
	}
	return t.setAll(ctx, append(append(steps, dynamic...), t.lockSteps(static)...))
}

// looksSmall reports whether read protection may have made a larger chip pass for
// this one, whose lock bytes would then be the other's data.
func (t *Tag) looksSmall() bool { return !t.exact && t.claimedEnd() > t.chip.userEnd*PageSize }

// dynamicLocks goes by the data sheet of a known chip, since a TLV could point
// at its configuration, and by the TLVs of any other.
func (t *Tag) dynamicLocks(ctx context.Context) ([]oneTime, error) {
	c, declared := &t.chip, t.area.Locks()
	const what = "locking the pages from 16 on"
	if t.looksSmall() {
		return nil, t.lacks(ctx, what)
	}
	if c.product != "" {
		if c.userEnd > pageDynamic && c.lockSpan == 0 ||
			!t.exact && len(declared) > 0 && declared[0].At != c.userEnd*PageSize {
			return nil, t.lacks(ctx, what)
		}
		var bits uint32
		for page := pageDynamic; page < c.userEnd; page++ {
			bits |= c.lockBit(page)
		}
		return t.lockSteps(bits), nil
	}
	if rest := t.claimedEnd() - pageDynamic*PageSize; len(declared) == 0 && rest > 0 {
		// By default they follow the data area, and each locks 8 bytes.
		declared = []area.Lock{{At: t.claimedEnd(), Bits: (rest + 7) / 8}}
	}
	var steps []oneTime
	for _, lock := range declared {
		for bit := range lock.Bits {
			at := lock.At + bit/8
			page := at / PageSize
			if page < pageDynamic || page >= c.pages || page > c.userEnd {
				return nil, fmt.Errorf("%w: it puts dynamic lock bits in page %d, where there can be none", tags.ErrCorrupt, page)
			}
			if len(steps) == 0 || steps[len(steps)-1].page != page {
				steps = append(steps, oneTime{page: page})
			}
			steps[len(steps)-1].bits[at%PageSize] |= 1 << (bit % 8)
		}
	}
	return steps, nil
}

// LockPages makes count pages read-only for good. Pages 3 to 15 have a lock bit
// each. Later ones share one, by 2, 4 or 16 as the chip has it, and a range that
// splits such a group is refused.
func (t *Tag) LockPages(ctx context.Context, first, count int) error {
	if err := t.prepare(ctx); err != nil {
		return err
	}
	c := &t.chip
	if first < pageCC || count < 1 || count > c.userEnd-first {
		return fmt.Errorf("%d pages from %d do not lie within pages %d to %d", count, first, pageCC, c.userEnd-1)
	}
	var bits uint32
	for page := first; page < first+count; page++ {
		if c.lockBit(page) == 0 || page >= pageDynamic && t.looksSmall() {
			return t.lacks(ctx, "locking the pages from 16 on")
		}
		bits |= c.lockBit(page)
	}
	if bits&(c.lockBit(first-1)|c.lockBit(first+count)) != 0 {
		return fmt.Errorf("%d pages from %d share a lock bit with others: from page 16 on, pages lock by %d", count, first, c.lockSpan)
	}
	return t.setAll(ctx, t.lockSteps(bits))
}

// SetOTP sets bits of page 3 for good. On an NDEF tag that page is the
// capability container.
func (t *Tag) SetOTP(ctx context.Context, bits [PageSize]byte) error {
	if err := t.prepare(ctx); err != nil {
		return err
	}
	if err := t.checkPage(pageCC); err != nil {
		return err
	}
	return t.setBits(ctx, pageCC, bits)
}
