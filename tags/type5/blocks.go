package type5

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/dump"
)

// Size returns the number of blocks and the bytes in each. Where neither the tag
// nor its UID tells, the end of its first 256 blocks is found by reading.
func (t *Tag) Size(ctx context.Context) (blocks, blockSize int, err error) {
	if err := t.learn(ctx); err != nil {
		return 0, 0, err
	}
	return t.blocks, t.blockSize, nil
}

// beginBlocks starts a call on count blocks from first.
func (t *Tag) beginBlocks(ctx context.Context, first, count int) error {
	if err := t.begin(ctx); err != nil {
		return err
	}
	if first < 0 || count < 0 || first > t.blocks || count > t.blocks-first {
		return fmt.Errorf("%d blocks from %d do not lie within blocks 0 to %d", count, first, t.blocks-1)
	}
	return nil
}

// ReadBlocks appends count blocks from first on.
func (t *Tag) ReadBlocks(ctx context.Context, dst []byte, first, count int) ([]byte, error) {
	if err := t.beginBlocks(ctx, first, count); err != nil {
		return dst, err
	}
	data, err := t.area.Bytes(ctx, first*t.blockSize, count*t.blockSize)
	return append(dst, data...), err
}

// WriteBlocks writes data from block first on, and reads it back. The rest of the
// last block stays as it is. A write that would reach a counter, or change a
// locked block, is refused whole.
func (t *Tag) WriteBlocks(ctx context.Context, first int, data []byte) error {
	if err := t.beginBlocks(ctx, first, 0); err != nil {
		return err
	}
	at := first * t.blockSize
	if len(data) > t.writable()-at {
		return fmt.Errorf("%d bytes from block %d would reach beyond the %d bytes that can be written", len(data), first, t.writable())
	}
	return t.area.Put(ctx, at, t.writable(), data)
}

// Locked reports, for each of count blocks from first on, whether it is locked.
// It needs a reader with native frames.
func (t *Tag) Locked(ctx context.Context, first, count int) ([]bool, error) {
	if _, err := t.ReadBlocks(ctx, nil, first, count); err != nil {
		return nil, err
	}
	if err := t.requireLocks(); err != nil {
		return nil, err
	}
	return slices.Clone(t.locked[first : first+count]), nil
}

// seesLocks reports whether the reads so far have brought the lock states.
func (t *Tag) seesLocks() bool { return t.way <= oneWithLock }

func (t *Tag) requireLocks() error {
	if !t.seesLocks() {
		return fmt.Errorf("a Type 5 tag's locks take native frames that this reader or chip lacks: %w", errors.ErrUnsupported)
	}
	return nil
}

// LockBlock makes a block read-only for good. It needs a reader with native
// frames, and an ST25DV can lock only blocks 0 and 1.
func (t *Tag) LockBlock(ctx context.Context, block int) error {
	if _, err := t.Locked(ctx, block, 1); err != nil {
		return err
	}
	return t.lock(ctx, block)
}

// lock locks a block that has been read, unless it is locked.
func (t *Tag) lock(ctx context.Context, block int) error {
	if t.locked[block] {
		return nil
	}
	err := t.change(ctx, cmdLock, block, nil)
	if err == nil {
		err = t.load(ctx, block, 1)
	}
	if err == nil && !t.locked[block] {
		err = tags.ErrVerify
	}
	if err != nil {
		return fmt.Errorf("locking block %d: %w", block, err)
	}
	return nil
}

// Dump reads the whole memory. Blocks that the tag or the reader refuses stay
// unknown. Progress counts blocks, and may be nil.
func (t *Tag) Dump(ctx context.Context, progress dump.Progress) (*dump.Image, error) {
	if err := t.begin(ctx); err != nil {
		return nil, err
	}
	img := &dump.Image{
		Family: tags.FamilyType5, Product: t.id.Product, UID: slices.Clone(t.address[:]), Memory: dump.NewMemory(t.blocks * t.blockSize),
		Type5: &dump.Type5{BlockSize: t.blockSize, DSFID: t.system.DSFID, AFI: t.system.AFI, ICReference: t.system.ICReference},
	}
	slices.Reverse(img.UID)
	for block := range t.blocks {
		progress.Report(block, t.blocks)
		if run := max(1, maxRead/t.blockSize); block%run == 0 { // What a run of blocks misses is tried one by one.
			if _, err := t.area.Bytes(ctx, block*t.blockSize, min(run, t.blocks-block)*t.blockSize); unlessWithheld(err) != nil {
				return nil, err
			}
		}
		data, err := t.area.Bytes(ctx, block*t.blockSize, t.blockSize)
		if unlessWithheld(err) != nil {
			return nil, err
		}
		img.Memory.Set(block*t.blockSize, data)
		if err == nil && t.locked[block] {
			img.Type5.Locked = append(img.Type5.Locked, block)
		}
	}
	progress.Report(t.blocks, t.blocks)
	var err error
	if img.Signature, err = t.Signature(ctx); unlessWithheld(err) != nil {
		return nil, err
	}
	return img, nil
}

// unlessWithheld lets a dump go on without what the tag or the reader refuses.
func unlessWithheld(err error) error {
	if refused(err) || errors.Is(err, errors.ErrUnsupported) {
		return nil
	}
	return err
}
