package acs

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/readers"
)

// This file has the commands for ISO 15693 ("vicinity") tags.

const (
	standardISO15693 = 0x02 // in object 8F
	uidMark          = 0xE0 // the highest byte of every UID
)

// highByteFirst turns round a UID that the reader gave as the tag sends it. Where
// both ends are E0h, the high end is the one with the smaller neighbour: the maker's code.
func highByteFirst(uid []byte) {
	if len(uid) == 8 && uid[7] == uidMark && (uid[0] != uidMark || uid[6] <= uid[1]) {
		slices.Reverse(uid)
	}
}

// vicinityFrame exchanges a whole frame in a transparent session, which is the
// only route known. The lack of it is remembered.
func (k *card) vicinityFrame(ctx context.Context, frame []byte) ([]byte, error) {
	c := k.core
	if c.noVicinityFrames != nil {
		return nil, c.noVicinityFrames
	}
	if len(frame) > maxSessionFrame {
		return nil, c.Unsupported(fmt.Sprintf("native frames of more than %d bytes", maxSessionFrame))
	}
	err := k.openSession(ctx)
	if err == nil {
		var answer []byte
		if answer, err = k.throughSession(ctx, frame); !errors.Is(err, errors.ErrUnsupported) {
			return answer, err
		}
	}
	if !isStatus(err) {
		return nil, err
	}
	// A reader that has just lost the tag fails too, so the tag must still be there.
	if err := k.reselect(ctx); err != nil {
		return nil, err
	}
	c.noVicinityFrames = c.Unsupported("native ISO 15693 frames")
	return nil, c.noVicinityFrames
}

// lockVicinity is lock for a block command. After a session, readers refuse those
// until the tag has been activated again.
func (k *card) lockVicinity(ctx context.Context, first, count int) error {
	if first < 0 || count < 0 || first > 0xFFFF || count > 0x10000-first {
		return fmt.Errorf("%d blocks from %d do not lie within blocks 0 to 65,535", count, first)
	}
	if err := k.lock(ctx); err != nil || !k.core.inSession.Load() {
		return err
	}
	err := k.reselect(ctx)
	if err != nil {
		k.core.unlock()
	}
	return err
}

// readVicinity reads blocks of 4 bytes, one a command. ACS's readers are given
// that length, and HID's take a length of 0.
func (k *card) readVicinity(ctx context.Context, dst []byte, first, count int) ([]byte, error) {
	if err := k.lockVicinity(ctx, first, count); err != nil {
		return dst, err
	}
	defer k.core.unlock()
	out, le := dst, byte(pageSize)
	for block := first; block < first+count; {
		k.core.compose(claReader, insRead, byte(block>>8), byte(block), le)
		data, err := k.memory(ctx, "reading blocks", pageSize)
		if status, _ := errors.AsType[apdu.Status](err); le != 0 && (status == apdu.StatusWrongLength || status.SW1() == 0x6C) {
			le = 0
			continue
		}
		if err != nil {
			return dst, vicinityRefusal(err)
		}
		out = append(out, data...)
		block++
	}
	return out, nil
}

func (k *card) writeVicinity(ctx context.Context, block int, data []byte) error {
	if len(data) != pageSize {
		return fmt.Errorf("the reader writes ISO 15693 blocks of %d bytes, not %d", pageSize, len(data))
	}
	if err := k.lockVicinity(ctx, block, 1); err != nil {
		return err
	}
	defer k.core.unlock()
	k.core.composeData(insUpdate, byte(block>>8), byte(block), data...)
	_, err := k.memory(ctx, "writing blocks", 0)
	return vicinityRefusal(err)
}

// vicinityRefusal makes a refusal of any status by which a reader passes on the
// tag's error, as the ACR1552U does with 6982 for a block past the last.
func vicinityRefusal(err error) error {
	if isStatus(err) && !errors.Is(err, readers.ErrRefused) && !errors.Is(err, errors.ErrUnsupported) {
		return fmt.Errorf("%w: %w", readers.ErrRefused, err)
	}
	return err
}
