package type5

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/internal/area"
)

const (
	flagsAddressed = 0x22 // and at the high data rate
	flagOption     = 0x40
	flagError      = 0x01 // in an answer

	cmdRead         = 0x20
	cmdWrite        = 0x21
	cmdLock         = 0x22
	cmdReadMany     = 0x23
	cmdInfo         = 0x2B
	cmdExtendedInfo = 0x3B
	cmdSignature    = 0xBD
	extended        = 0x10 // turns the first four into those whose numbers have 2 bytes

	makerNXP = 0x04
	makerTI  = 0x07
)

// An Error is the code with which a tag refuses a command. One that says that the
// tag lacks the command matches [errors.ErrUnsupported], one for a locked block
// [tags.ErrReadOnly], and any other [tags.ErrAccess].
type Error byte

var errorMeanings = map[Error]string{
	0x01: "the chip lacks this command",
	0x02: "the command is malformed",
	0x03: "the chip lacks this option",
	0x0F: "no reason given",
	0x10: "no such block",
	0x11: "the block is locked already",
	0x12: "the block is locked",
	0x13: "the block could not be written",
	0x14: "the block could not be locked",
}

// Error gives the code and its meaning.
func (e Error) Error() string {
	return fmt.Sprintf("ISO 15693 error %02X (%s)", byte(e), cmp.Or(errorMeanings[e], "specific to the chip"))
}

// Is implements [errors.Is].
func (e Error) Is(target error) bool {
	switch e {
	case 0x01, 0x02, 0x03:
		return target == errors.ErrUnsupported
	case 0x11, 0x12:
		return target == tags.ErrReadOnly
	}
	return target == tags.ErrAccess
}

// refused reports whether the tag is still there, but answered with an error or
// not at all.
func refused(err error) bool {
	_, ok := errors.AsType[Error](err)
	return ok || errors.Is(err, area.ErrDenied)
}

// frame starts a command to this tag. A few commands put a byte before the UID.
func (t *Tag) frame(flags, code byte, before ...byte) []byte {
	return append(append(append(t.command[:0], flagsAddressed|flags, code), before...), t.address[:]...)
}

// blockFrame starts a command on a block, and for cmdReadMany on count of them.
func (t *Tag) blockFrame(flags, code byte, block, count int) []byte {
	if block+count > 256 {
		frame := binary.LittleEndian.AppendUint16(t.frame(flags, code|extended), uint16(block))
		if code == cmdReadMany {
			return binary.LittleEndian.AppendUint16(frame, uint16(count-1))
		}
		return frame
	}
	frame := append(t.frame(flags, code), byte(block))
	if code == cmdReadMany {
		return append(frame, byte(count-1))
	}
	return frame
}

// send returns the answer after its flags, which lasts until the next command.
func (t *Tag) send(ctx context.Context, frame []byte) ([]byte, error) {
	answer, err := t.card.Transceive(ctx, t.answer[:0], frame)
	if err != nil {
		return nil, area.Recover(ctx, t.card, err)
	}
	return payload(answer)
}

func payload(answer []byte) ([]byte, error) {
	switch {
	case len(answer) > 0 && answer[0]&flagError == 0:
		return answer[1:], nil
	case len(answer) == 2:
		return nil, Error(answer[1])
	}
	return nil, fmt.Errorf("%w: an answer of %d bytes has neither data nor an error code", tags.ErrCorrupt, len(answer))
}

// change sends a write or a lock. A tag that wants the option flag answers only to
// a signal that readers do not send, so the caller must read the block back.
func (t *Tag) change(ctx context.Context, code byte, block int, data []byte) error {
	if !t.wantsOption {
		_, err := t.send(ctx, append(t.blockFrame(0, code, block, 1), data...))
		return err
	}
	answer, err := t.card.Transceive(ctx, t.answer[:0], append(t.blockFrame(flagOption, code, block, 1), data...))
	switch {
	case errors.Is(err, readers.ErrRefused):
		return nil
	case err == nil:
		_, err = payload(answer)
	}
	return err
}

// SystemInfo is what a tag says of itself. What it leaves out is zero.
type SystemInfo struct {
	DSFID, AFI, ICReference byte
	Blocks, BlockSize       int
}

// parseInfo reads a mask, the UID, and the fields that the mask names. The number
// of blocks takes width bytes.
func parseInfo(b []byte, width int) (info SystemInfo, err error) {
	const head = 1 + 8
	if len(b) < head {
		return info, fmt.Errorf("%w: the system information has %d bytes", tags.ErrCorrupt, len(b))
	}
	mask, rest := b[0], b[head:]
	for bit, size := range [...]int{1, 1, width + 1, 1} {
		if mask>>bit&1 == 0 {
			continue
		}
		if len(rest) < size {
			return SystemInfo{}, fmt.Errorf("%w: the system information is cut short", tags.ErrCorrupt)
		}
		switch bit {
		case 0:
			info.DSFID = rest[0]
		case 1:
			info.AFI = rest[0]
		case 2:
			info.Blocks, info.BlockSize = 1+int(rest[0]), 1+int(rest[width]&0x1F)
			if width == 2 {
				info.Blocks += int(rest[1]) << 8
			}
		case 3:
			info.ICReference = rest[0]
		}
		rest = rest[size:]
	}
	return info, nil
}

// askInfo sends Get System Information. Chips of more than 256 blocks leave their
// size out of that, and give it in the extended form.
func (t *Tag) askInfo(ctx context.Context) (SystemInfo, error) {
	answer, err := t.send(ctx, t.frame(0, cmdInfo))
	if err != nil {
		return SystemInfo{}, err
	}
	info, err := parseInfo(answer, 1)
	if err != nil || info.Blocks != 0 {
		return info, err
	}
	const allFields = 0x1F
	answer, err = t.send(ctx, t.frame(0, cmdExtendedInfo, allFields))
	switch {
	case refused(err):
		return info, nil
	case err != nil:
		return info, err
	}
	return parseInfo(answer, 2)
}

// SystemInfo asks the tag. It needs a reader with native frames, and Tag-it
// Standard and Pro lack the command.
func (t *Tag) SystemInfo(ctx context.Context) (SystemInfo, error) {
	if err := t.learn(ctx); err != nil {
		return SystemInfo{}, err
	}
	return t.askInfo(ctx)
}

// Signature returns the originality signature of an ICODE SLIX2, which
// originality.Verify checks. On other chips the command may mean something else,
// so they are [errors.ErrUnsupported].
func (t *Tag) Signature(ctx context.Context) ([]byte, error) {
	if err := t.learn(ctx); err != nil {
		return nil, err
	}
	if t.id.Product != tags.ICODESLIX2 {
		return nil, &readers.UnsupportedError{Model: string(t.id.Product), Operation: "an originality signature"}
	}
	signature, err := t.send(ctx, t.frame(0, cmdSignature, makerNXP))
	if err == nil && len(signature) != 32 {
		return nil, fmt.Errorf("%w: the signature has %d bytes instead of 32", tags.ErrCorrupt, len(signature))
	}
	return slices.Clone(signature), err
}
