package acr122l

import (
	"context"
	"encoding/binary"
	"fmt"
	"time"

	"github.com/tapkern/tapkern/internal/framecrc"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/internal/pn532"
)

// Topaz's commands. The PN532 frames those on single bytes; 58h is its own.
const (
	topazReadAll      = 0x00
	topazRead         = 0x01
	topazWriteNoErase = 0x1A
	topazWriteErase   = 0x53
	topazWriteRun     = 0x58
	topazReadID       = 0x78

	topazRead8         = 0x02
	topazWriteNoErase8 = 0x1B
	topazWriteErase8   = 0x54

	topazBlock     = 8
	topazWriteTime = 6 * time.Millisecond
)

var errTopazSilent = fmt.Errorf("%s: %w: it did not answer", model, readers.ErrRefused)

func (k *card) topaz(ctx context.Context, frame []byte) ([]byte, error) {
	if err := k.reader.restoreRadio(ctx); err != nil {
		return nil, err
	}
	switch op := frame[0]; op {
	case topazReadID: // The PN532 is known to take it only in full.
		return k.exchange(ctx, op, 0, 0, 0, 0, 0, 0)
	case topazReadAll, topazRead, topazWriteNoErase, topazWriteErase, topazWriteRun:
		return k.exchange(ctx, frame...)
	case topazRead8, topazWriteNoErase8, topazWriteErase8:
		size := 2 + topazBlock
		if op == topazRead8 {
			size = 2
		}
		if len(frame) != size {
			return nil, fmt.Errorf("a Topaz command %02X has %d bytes, not %d", op, size, len(frame))
		}
		return k.topazBlock(ctx, frame)
	}
	// RSEG's answer would overflow the radio's buffer.
	return nil, unsupported(fmt.Sprintf("Topaz command %02X (read a segment with READ8)", frame[0]))
}

// topazBlock exchanges an 8-byte command, which the PN532's firmware lacks, through
// the registers of its radio.
func (k *card) topazBlock(ctx context.Context, frame []byte) ([]byte, error) {
	r := k.reader
	var command [2 + topazBlock + 4 + 2]byte // with the UID and the CRC
	copy(command[:], frame)
	copy(command[2+topazBlock:], k.target.UID)
	binary.LittleEndian.PutUint16(command[14:], framecrc.B(command[:14]))

	k.exchanges.Add(1)
	r.field.manual = true
	r.compose(pn532.WriteRegister)
	r.command = pn532.AppendTopazSend(r.command, command[:])
	if _, err := r.chip(ctx, true); err != nil {
		return nil, err
	}
	if frame[0] != topazRead8 {
		if err := r.sleep(ctx, r.timer, topazWriteTime); err != nil {
			return nil, err
		}
	}
	received, err := r.readRadio(ctx)
	if err != nil {
		return nil, err
	}
	r.field.manual = false
	if len(received) == 0 {
		return nil, errTopazSilent
	}
	const size = 1 + topazBlock // the address and the data
	answer := pn532.DropParity(received)
	if len(answer) != size+2 || binary.LittleEndian.Uint16(answer[size:]) != framecrc.B(answer[:size]) || answer[0] != frame[1] {
		return nil, garbled("the card's answer was damaged on the air: hold one card still")
	}
	return answer[1:size], nil
}

// readRadio turns parity on again, and takes all that the radio has received.
func (r *Reader) readRadio(ctx context.Context) ([]byte, error) {
	r.compose(pn532.WriteRegister)
	r.command = pn532.AppendParityOn(r.command)
	if _, err := r.chip(ctx, true); err != nil {
		return nil, err
	}
	level, err := r.readRegister(ctx, pn532.FIFOLevel, 1)
	switch {
	case err != nil || level[0] == 0:
		return nil, err
	case level[0] > pn532.FIFOSize:
		return nil, garbled("the radio's buffer holds %d bytes", level[0])
	}
	return r.readRegister(ctx, pn532.FIFOData, int(level[0]))
}

func (r *Reader) readRegister(ctx context.Context, register pn532.Register, times int) ([]byte, error) {
	r.compose(pn532.ReadRegister)
	for range times {
		r.command = binary.BigEndian.AppendUint16(r.command, uint16(register))
	}
	values, err := r.chip(ctx, true)
	if err == nil && len(values) != times {
		return nil, garbled("reading %d registers gave %d values", times, len(values))
	}
	return values, err
}

// restoreRadio undoes what an interrupted topazBlock has left.
func (r *Reader) restoreRadio(ctx context.Context) error {
	if !r.field.manual {
		return nil
	}
	r.compose(pn532.WriteRegister)
	r.command = pn532.AppendFlush(pn532.AppendParityOn(r.command))
	_, err := r.chip(ctx, false)
	r.field.manual = err != nil
	return err
}
