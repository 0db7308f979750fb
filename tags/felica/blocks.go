package felica

import (
	"context"
	"encoding/binary"
	"fmt"

	"github.com/tapkern/tapkern/tags"
)

// What one frame can hold. A card may take fewer: a Lite reads 4 and writes 1.
const (
	maxReadBlocks  = 15
	maxWriteBlocks = 12
)

// The memory of a Lite.
const (
	liteUserBlocks = 14
	liteMaxRead    = 4
	blockMC        = 0x88
)

// Read is Read Without Encryption: it appends count blocks from first to dst,
// with one command. A refusal is a [*StatusError].
func (t *Tag) Read(ctx context.Context, dst []byte, service uint16, first, count int) ([]byte, error) {
	data, err := t.read(ctx, service, first, count)
	return append(dst, data...), err
}

// read returns blocks that are valid until the next command.
func (t *Tag) read(ctx context.Context, service uint16, first, count int) ([]byte, error) {
	frame, err := t.blockList(ctx, cmdRead, service, first, count, maxReadBlocks)
	if err != nil {
		return nil, err
	}
	answer, err := t.access(ctx, frame)
	if err != nil {
		return nil, fmt.Errorf("reading block %d: %w", first, err)
	}
	if len(answer) != 1+count*BlockSize || int(answer[0]) != count {
		return nil, malformed(cmdRead)
	}
	return answer[1:], nil
}

// Write is Write Without Encryption: it writes whole blocks from first, with
// one command. Of a Lite it reaches only the user blocks, 0 to 13.
func (t *Tag) Write(ctx context.Context, service uint16, first int, data []byte) error {
	if end := first + len(data)/BlockSize; end > liteUserBlocks {
		lite, err := t.isLite(ctx)
		if err != nil {
			return err
		}
		if lite {
			return fmt.Errorf("block %d of a FeliCa Lite is no user block: use WriteSystemBlock", max(first, liteUserBlocks))
		}
	}
	t.known = false
	return t.write(ctx, service, first, data)
}

// WriteSystemBlock writes a block of a Lite past its user blocks: the
// subtraction register (0Eh), the ID (82h), the card key (87h), the memory
// configuration (88h) and so on. That may not be undone.
func (t *Tag) WriteSystemBlock(ctx context.Context, block int, data [BlockSize]byte) error {
	lite, err := t.isLite(ctx)
	if err != nil {
		return err
	}
	if !lite || block < liteUserBlocks {
		return fmt.Errorf("block %d is no system block of a FeliCa Lite: use Write", block)
	}
	t.inNDEF, t.known = false, false
	return t.write(ctx, ReadWriteService, block, data[:])
}

func (t *Tag) write(ctx context.Context, service uint16, first int, data []byte) error {
	if len(data)%BlockSize != 0 {
		return fmt.Errorf("a FeliCa card is written in blocks of 16 bytes, which %d bytes are not", len(data))
	}
	frame, err := t.blockList(ctx, cmdWrite, service, first, len(data)/BlockSize, maxWriteBlocks)
	if err != nil {
		return err
	}
	if _, err = t.access(ctx, append(frame, data...)); err != nil {
		return fmt.Errorf("writing block %d: %w", first, err)
	}
	return nil
}

func (t *Tag) blockList(ctx context.Context, code byte, service uint16, first, count, limit int) ([]byte, error) {
	if count < 1 || count > limit || first < 0 || first > 0x10000-count {
		return nil, fmt.Errorf("one command takes 1 to %d of the blocks 0 to 65,535, not %d from %d", limit, count, first)
	}
	frame, err := t.begin(ctx, code)
	if err != nil {
		return nil, err
	}
	frame = append(binary.LittleEndian.AppendUint16(append(frame, 1), service), byte(count))
	for n := first; n < first+count; n++ {
		if n <= 0xFF {
			frame = append(frame, 0x80, byte(n))
		} else {
			frame = append(frame, 0x00, byte(n), byte(n>>8))
		}
	}
	return frame, nil
}

// access returns the answer after the status flags. The second flag alone is a
// warning, such as that the block has passed its rated number of writes.
func (t *Tag) access(ctx context.Context, frame []byte) ([]byte, error) {
	answer, err := t.call(ctx, frame, 2)
	if err != nil {
		return nil, err
	}
	if answer[0] != 0 {
		return nil, &StatusError{answer[0], answer[1]}
	}
	return answer[2:], nil
}

// isLite reports whether the card has a Lite's memory. The IC code decides that
// for the chips that are known, and otherwise the first system's code does.
func (t *Tag) isLite(ctx context.Context) (bool, error) {
	if err := t.ensurePolled(ctx); err != nil {
		return false, err
	}
	if t.system.Code == LiteSystem {
		return true, nil
	}
	switch tags.ClassifyFeliCa(t.system.PMm[1]).Product {
	case tags.FeliCaLite, tags.FeliCaLiteS:
		return true, nil
	case tags.FeliCaStandard, tags.FeliCaMobile:
		return false, nil
	}
	// The next command's IDm takes the card back to the present system.
	present, inNDEF := t.system, t.inNDEF
	first, err := t.Poll(ctx, AnySystem)
	t.system, t.inNDEF = present, inNDEF
	return first.Code == LiteSystem, err
}
