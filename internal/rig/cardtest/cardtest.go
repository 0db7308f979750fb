// Package cardtest joins a virtual card to the tag processors with no driver in
// between, for tests and to prepare the simulator's cards.
package cardtest

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim/air"
)

// A Card is a [readers.Card] over a Field. It allocates nothing in steady
// state, and serves one goroutine.
type Card struct {
	Field air.Field

	// NoNative makes Transceive unsupported, as on a reader with no route for
	// native frames.
	NoNative bool

	// Blind reports a card that has left as readers.ErrRefused, as a reader
	// does that cannot tell it from a NAK. Reselect still can.
	Blind bool

	// OnCommand, if set, sees each command before the card does.
	OnCommand func(command []byte)

	activation readers.Activation
	uid, ats   []byte
	exchanges  int
	command    [18]byte
	answer     [16]byte
}

var _ readers.Card = (*Card)(nil)

// New places card on a new Field and activates it.
func New(card air.Card) *Card {
	c := new(Card)
	c.Present(card)
	return c
}

// Present starts a new tap with card, which may be the one just pulled.
func (c *Card) Present(card air.Card) {
	c.Field.Place(card)
	id, err := c.Field.Activate()
	if err != nil {
		panic("cardtest: no card to present")
	}
	c.uid, c.ats = append(c.uid[:0], id.UID...), append(c.ats[:0], id.ATS...)
	c.exchanges = 0
	c.activation = readers.Activation{
		Technology: id.Technology,
		ISODEP:     len(id.ATS) > 0 || id.Technology == readers.TypeB,
		ATR:        id.ATR,
		HasSAK:     id.Technology == readers.TypeA,
		SAK:        id.SAK,
		ATQA:       id.ATQA,
	}
}

// Activation implements [readers.Card].
func (c *Card) Activation() readers.Activation { return c.activation }

// UID implements [readers.Card].
func (c *Card) UID(context.Context) ([]byte, error) { return c.uid, nil }

// ATS implements [readers.Card].
func (c *Card) ATS(context.Context) ([]byte, error) { return c.ats, nil }

// Exchanges implements [readers.Card].
func (c *Card) Exchanges() int { return c.exchanges }

// Reselect implements [readers.Card].
func (c *Card) Reselect(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	id, err := c.Field.Activate()
	if err != nil || !c.takesAPDUs() && !bytes.Equal(id.UID, c.uid) {
		return readers.ErrCardRemoved
	}
	return nil
}

func (c *Card) takesAPDUs() bool {
	return c.activation.ISODEP || c.activation.Technology == readers.Contact
}

func (c *Card) exchange(ctx context.Context, dst, command []byte) ([]byte, error) {
	if err := ctx.Err(); err != nil {
		return dst, err
	}
	if c.OnCommand != nil {
		c.OnCommand(command)
	}
	c.exchanges++
	out, err := c.Field.Exchange(dst, command)
	switch {
	case err == nil:
		return out, nil
	case errors.Is(err, air.ErrNoCard) && !c.Blind:
		return dst, readers.ErrCardRemoved
	}
	return dst, readers.ErrRefused
}

func (c *Card) send(ctx context.Context, command []byte) error {
	_, err := c.exchange(ctx, c.answer[:0], command)
	return err
}

func (c *Card) start(op byte, block int) []byte { return append(c.command[:0], op, byte(block)) }

var (
	errNoAPDUs  = &readers.UnsupportedError{Model: "test reader", Operation: "APDUs to a storage card"}
	errNoNative = &readers.UnsupportedError{Model: "test reader", Operation: "native frames"}
)

// Transmit implements [readers.Card].
func (c *Card) Transmit(ctx context.Context, dst, command []byte) ([]byte, error) {
	if !c.takesAPDUs() {
		return dst, errNoAPDUs
	}
	return c.exchange(ctx, dst, command)
}

// Transceive implements [readers.Card].
func (c *Card) Transceive(ctx context.Context, dst, frame []byte) ([]byte, error) {
	if c.NoNative {
		return dst, errNoNative
	}
	return c.exchange(ctx, dst, frame)
}

func (c *Card) classic() bool { return c.activation.SAK&0x08 != 0 }

// ReadBlocks implements [readers.Card].
func (c *Card) ReadBlocks(ctx context.Context, dst []byte, first, count int) ([]byte, error) {
	if first < 0 || count < 1 || first+count > 256 {
		return dst, fmt.Errorf("cardtest: %d blocks from %d are out of range", count, first)
	}
	if c.activation.Technology == readers.ISO15693 {
		out, err := dst, error(nil)
		for block := first; block < first+count && err == nil; block++ {
			out, err = c.vicinity(ctx, out, 0x20, block, nil)
		}
		return out, err
	}
	size := 4
	if c.classic() {
		size = 16
	}
	out := dst
	for done := 0; done < count; done += 16 / size {
		data, err := c.exchange(ctx, c.answer[:0], c.start(0x30, first+done))
		if err != nil {
			return dst, err
		}
		out = append(out, data[:min(len(data), (count-done)*size)]...)
	}
	return out, nil
}

// WriteBlock implements [readers.Card].
func (c *Card) WriteBlock(ctx context.Context, block int, data []byte) error {
	op, size := byte(0xA2), 4
	if c.classic() {
		op, size = 0xA0, 16
	}
	if block < 0 || block > 255 || len(data) != size {
		return fmt.Errorf("cardtest: cannot write %d bytes to block %d", len(data), block)
	}
	if c.activation.Technology == readers.ISO15693 {
		_, err := c.vicinity(ctx, nil, 0x21, block, data)
		return err
	}
	return c.send(ctx, append(c.start(op, block), data...))
}

// vicinity reads or writes one block of an ISO 15693 tag.
func (c *Card) vicinity(ctx context.Context, dst []byte, code byte, block int, data []byte) ([]byte, error) {
	answer, err := c.exchange(ctx, c.answer[:0], append(append(c.command[:0], 0x02, code, byte(block)), data...))
	if err != nil {
		return dst, err
	}
	if answer[0] != 0 {
		return dst, readers.ErrRefused
	}
	return append(dst, answer[1:]...), nil
}

// Authenticate implements [readers.Card].
func (c *Card) Authenticate(ctx context.Context, block int, which readers.KeyType, key readers.Key) error {
	return c.send(ctx, append(c.start(byte(which), block), key[:]...))
}

// ChangeValue implements [readers.Card].
func (c *Card) ChangeValue(ctx context.Context, op readers.ValueOp, block int, operand int32) error {
	le, v := binary.LittleEndian, uint32(operand)
	code := byte(0xC1)
	switch op {
	case readers.Store:
		command := le.AppendUint32(le.AppendUint32(le.AppendUint32(c.start(0xA0, block), v), ^v), v)
		return c.send(ctx, append(command, byte(block), ^byte(block), byte(block), ^byte(block)))
	case readers.Decrement:
		code = 0xC0
	}
	if err := c.send(ctx, le.AppendUint32(c.start(code, block), v)); err != nil {
		return err
	}
	return c.send(ctx, c.start(0xB0, block))
}

// CopyValue implements [readers.Card].
func (c *Card) CopyValue(ctx context.Context, from, to int) error {
	if err := c.send(ctx, c.start(0xC2, from)); err != nil {
		return err
	}
	return c.send(ctx, c.start(0xB0, to))
}
