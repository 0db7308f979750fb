package felica

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/tags"
)

// System codes.
const (
	AnySystem  = 0xFFFF
	NDEFSystem = 0x12FC
	LiteSystem = 0x88B4
)

// The services of the NDEF system and of a Lite, which reach the same blocks.
const (
	ReadWriteService = 0x0009
	ReadOnlyService  = 0x000B
)

// BlockSize is the size of a block, in bytes.
const BlockSize = 16

const (
	cmdPolling        = 0x00
	cmdRequestService = 0x02
	cmdRead           = 0x06
	cmdWrite          = 0x08
	cmdSearchService  = 0x0A
	cmdRequestSystems = 0x0C

	maxFrame = 255
)

// A Tag is a FeliCa card. Its commands go to the system that was last polled,
// or else to the card's first; the NDEF calls and Dump poll for what they need.
// A Tag serves one goroutine.
type Tag struct {
	card      readers.Card
	system    System
	polled    bool
	inNDEF    bool // system is the NDEF system
	attribute attribute
	known     bool // attribute has been read

	command [maxFrame]byte
	answer  [maxFrame + 3]byte
	old     []byte // the blocks that a write is about to replace
}

// New returns the processor for card. It sends nothing.
func New(card readers.Card) *Tag { return &Tag{card: card} }

// Reset makes t the processor for another card, keeping only its buffers.
func (t *Tag) Reset(card readers.Card) {
	t.card, t.polled, t.inNDEF, t.known = card, false, false, false
}

// A System is a card's answer to polling.
type System struct {
	Code uint16
	IDm  [8]byte
	PMm  [8]byte
}

// A StatusError holds the status flags with which a card refused a read or a
// write. It matches [tags.ErrAccess] where a key or permission is the cause.
type StatusError struct{ Flag1, Flag2 byte }

// Error gives the flags and their meaning.
func (e *StatusError) Error() string {
	return fmt.Sprintf("FeliCa status %02X %02X (%s)", e.Flag1, e.Flag2, cmp.Or(flagMeanings[e.Flag2], "specific to the card"))
}

// Is implements [errors.Is].
func (e *StatusError) Is(target error) bool {
	return target == tags.ErrAccess && (e.Flag2 == 0xA5 || e.Flag2 == 0xB1 || e.Flag2 == 0xB2)
}

var flagMeanings = map[byte]string{
	0x70: "memory failure",
	0xA1: "too many services",
	0xA2: "too many blocks for one command",
	0xA3: "wrong block list",
	0xA4: "wrong service type",
	0xA5: "the service does not allow this",
	0xA6: "no such service",
	0xA7: "wrong access mode",
	0xA8: "no such block, or it is protected",
	0xA9: "the data cannot be written",
	0xB1: "authentication is needed",
	0xB2: "a write with a MAC is needed",
}

func isStatus(err error) bool {
	_, ok := errors.AsType[*StatusError](err)
	return ok
}

func malformed(code byte) error {
	return fmt.Errorf("%w: the answer to FeliCa command %02X is malformed", tags.ErrCorrupt, code)
}

// exchange sends a frame whose length byte is still to be set, and returns the
// answer after its code. Silence from a card that is still there is ErrRefused.
func (t *Tag) exchange(ctx context.Context, frame []byte) ([]byte, error) {
	frame[0] = byte(len(frame))
	answer, err := t.card.Transceive(ctx, t.answer[:0], frame)
	if errors.Is(err, readers.ErrRefused) {
		if gone := t.card.Reselect(ctx); gone != nil {
			err = gone
		}
	}
	switch {
	case err != nil:
		return nil, err
	case len(answer) < 2 || int(answer[0]) != len(answer) || answer[1] != frame[1]+1:
		return nil, malformed(frame[1])
	}
	return answer[2:], nil
}

// begin starts a command to the present system.
func (t *Tag) begin(ctx context.Context, code byte) ([]byte, error) {
	if err := t.ensurePolled(ctx); err != nil {
		return nil, err
	}
	return append(append(t.command[:0], 0, code), t.system.IDm[:]...), nil
}

func (t *Tag) ensurePolled(ctx context.Context) (err error) {
	if !t.polled {
		_, err = t.Poll(ctx, AnySystem)
	}
	return err
}

// call finishes what begin started, and returns at least size bytes after the IDm.
func (t *Tag) call(ctx context.Context, frame []byte, size int) ([]byte, error) {
	answer, err := t.exchange(ctx, frame)
	if err != nil {
		return nil, err
	}
	answer, ours := bytes.CutPrefix(answer, t.system.IDm[:])
	if !ours || len(answer) < size {
		return nil, malformed(frame[1])
	}
	return answer, nil
}

// Poll selects the first system that matches code, in which a byte FFh matches
// any. If none does, the error is [readers.ErrRefused].
func (t *Tag) Poll(ctx context.Context, code uint16) (System, error) {
	const requestSystemCode = 0x01
	answer, err := t.exchange(ctx, append(t.command[:0], 0, cmdPolling, byte(code>>8), byte(code), requestSystemCode, 0))
	if err != nil {
		return System{}, fmt.Errorf("polling for system %04X: %w", code, err)
	}
	if len(answer) != 16 && len(answer) != 18 {
		return System{}, malformed(cmdPolling)
	}
	t.system = System{Code: code, IDm: [8]byte(answer), PMm: [8]byte(answer[8:])}
	if len(answer) == 18 { // A card need not grant the request.
		t.system.Code = binary.BigEndian.Uint16(answer[16:])
	}
	t.polled, t.inNDEF = true, code == NDEFSystem
	return t.system, nil
}

// Systems returns the card's system codes. A Lite ignores this command, as it
// does KeyVersions and Services: the error is then [readers.ErrRefused].
func (t *Tag) Systems(ctx context.Context) ([]uint16, error) {
	frame, err := t.begin(ctx, cmdRequestSystems)
	if err != nil {
		return nil, err
	}
	return t.list(ctx, frame, binary.BigEndian)
}

// NoService is the key version of a service or area that does not exist.
const NoService = 0xFFFF

// KeyVersions is Request Service: for each of 1 to 32 services or areas it
// returns the key version, or NoService.
func (t *Tag) KeyVersions(ctx context.Context, codes ...uint16) ([]uint16, error) {
	if len(codes) < 1 || len(codes) > 32 {
		return nil, fmt.Errorf("a service request takes 1 to 32 codes, not %d", len(codes))
	}
	frame, err := t.begin(ctx, cmdRequestService)
	if err != nil {
		return nil, err
	}
	frame = append(frame, byte(len(codes)))
	for _, code := range codes {
		frame = binary.LittleEndian.AppendUint16(frame, code)
	}
	versions, err := t.list(ctx, frame, binary.LittleEndian)
	if err == nil && len(versions) != len(codes) {
		return nil, malformed(cmdRequestService)
	}
	return versions, err
}

// list sends a command that is answered by a count and that many numbers.
func (t *Tag) list(ctx context.Context, frame []byte, order binary.ByteOrder) ([]uint16, error) {
	answer, err := t.call(ctx, frame, 1)
	if err != nil {
		return nil, err
	}
	if len(answer) != 1+2*int(answer[0]) {
		return nil, malformed(frame[1])
	}
	numbers := make([]uint16, answer[0])
	for i := range numbers {
		numbers[i] = order.Uint16(answer[1+2*i:])
	}
	return numbers, nil
}

// Services returns the codes of the system's services. Those that need no key
// are odd.
func (t *Tag) Services(ctx context.Context) ([]uint16, error) {
	const maxNodes = 4096
	var codes []uint16
	for index := range uint16(maxNodes + 1) {
		frame, err := t.begin(ctx, cmdSearchService)
		if err != nil {
			return nil, err
		}
		answer, err := t.call(ctx, binary.LittleEndian.AppendUint16(frame, index), 2)
		if err != nil {
			return nil, err
		}
		switch code := binary.LittleEndian.Uint16(answer); {
		case code == NoService:
			return codes, nil
		case len(answer) == 2: // An area comes with the code at which it ends.
			codes = append(codes, code)
		}
	}
	return nil, fmt.Errorf("%w: the system is past the limit of %d areas and services", tags.ErrCorrupt, maxNodes)
}
