package acs

import (
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/tapkern/tapkern/internal/sectors"
	"github.com/tapkern/tapkern/readers"
)

// This file has the storage-card commands that [readers.Card] does not cover.
// They act on the card that the antenna's WaitCard last returned.

func (c *Core) checkKeySlot(slot byte) error {
	if p := &c.profile; slot > slices.Max(p.KeySlots) {
		return fmt.Errorf("%s has key slots %s, not %d", p.Model, p.KeySlotNames, slot)
	}
	return nil
}

// StoreKey sends Load Keys, with or without a card. structure is its P1, which
// is 00 for volatile memory.
func (c *Core) StoreKey(ctx context.Context, structure, slot byte, key readers.Key) error {
	if err := c.lock(ctx); err != nil {
		return err
	}
	defer c.unlock()
	if err := c.endSession(ctx); err != nil {
		return err
	}
	c.keys.forget()
	c.composeData(insLoadKey, structure, slot, key[:]...)
	return c.keyLoaded(c.sendToReader(ctx))
}

// antennaCard takes the turn for a command on count blocks.
func (c *Core) antennaCard(ctx context.Context, first, count int) (*card, error) {
	s, err := c.slot(readers.PICC)
	if err != nil {
		return nil, err
	}
	return &s.card, s.card.lockClassic(ctx, first, count)
}

func (c *Core) authenticate(ctx context.Context, block int, which readers.KeyType, slot byte, command ...byte) error {
	if err := cmp.Or(c.checkKeySlot(slot), CheckKeyType(which)); err != nil {
		return err
	}
	k, err := c.antennaCard(ctx, block, 1)
	if err != nil {
		return err
	}
	defer c.unlock()
	c.compose(claReader)
	c.command = append(c.command, command...)
	return k.authenticate(ctx)
}

// ReadValue implements [readers.KeyHolder].
func (c *Core) ReadValue(ctx context.Context, block int) (int32, error) {
	k, err := c.antennaCard(ctx, block, 1)
	if err != nil {
		return 0, err
	}
	defer c.unlock()
	c.compose(claReader, insReadValue, 0, byte(block), c.profile.ValueLe)
	data, err := k.memory(ctx, "reading a value", 4)
	if err != nil {
		return 0, err
	}
	return int32(binary.BigEndian.Uint32(data)), nil
}

// WriteBlocks implements [readers.KeyHolder].
func (c *Core) WriteBlocks(ctx context.Context, first int, data []byte) error {
	if len(data) == 0 || len(data)%blockSize != 0 {
		return fmt.Errorf("%d bytes are not one or more blocks of %d", len(data), blockSize)
	}
	end := first + len(data)/blockSize
	k, err := c.antennaCard(ctx, first, end-first)
	if err != nil {
		return err
	}
	defer c.unlock()
	switch {
	case !k.classic:
		return c.Unsupported("writing several blocks to a card other than MIFARE Classic")
	case first == 0:
		return fmt.Errorf("block 0 is the manufacturer's: start at block 1")
	case end > sectors.Trailer(first):
		return fmt.Errorf("the write would reach block %d, a sector trailer: write data blocks only", sectors.Trailer(first))
	}
	for first < end {
		n := k.run(first, end)
		if err := k.write(ctx, byte(first), data[:n*blockSize]); err != nil {
			return err
		}
		first, data = first+n, data[n*blockSize:]
	}
	return nil
}
