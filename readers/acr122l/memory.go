package acr122l

import (
	"context"
	"encoding/binary"
	"fmt"

	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/internal/acs"
)

// The MIFARE commands of section 6.18.
const (
	opRead      = 0x30
	opWrite     = 0xA0
	opWritePage = 0xA2
	opTransfer  = 0xB0
	opDecrement = 0xC0
	opIncrement = 0xC1
	opRestore   = 0xC2
)

const (
	pageSize  = 4
	blockSize = 16
)

// classic reports whether the SAK is that of a card with 16-byte blocks.
func (k *card) classic() bool { return k.target.SAK&0x18 != 0 }

// lockMemory is lock for a command on count blocks of a MIFARE card.
func (k *card) lockMemory(ctx context.Context, first, count int, classicOnly bool) error {
	if err := acs.CheckBlocks(first, count); err != nil {
		return err
	}
	err := k.lock(ctx)
	if err != nil {
		return err
	}
	switch t := k.activation.Technology; {
	case t != readers.TypeA:
		err = unsupported("block commands on a " + t.String() + " card")
	case k.activation.ISODEP:
		err = unsupported("block commands on an ISO 14443-4 card")
	case classicOnly && !k.classic():
		err = unsupported("MIFARE Classic commands on a Type 2 tag")
	default:
		return nil
	}
	k.reader.unlock()
	return err
}

// order sends a command that the card only acknowledges.
func (k *card) order(ctx context.Context, command ...byte) error {
	answer, err := k.exchange(ctx, command...)
	if err == nil && len(answer) != 0 {
		return garbled("command %02X gave %d bytes instead of an ACK", command[0], len(answer))
	}
	return err
}

// ReadBlocks implements [readers.Card].
func (k *card) ReadBlocks(ctx context.Context, dst []byte, first, count int) ([]byte, error) {
	if err := k.lockMemory(ctx, first, count, false); err != nil {
		return dst, err
	}
	defer k.reader.unlock()
	size, end := pageSize, first+count
	if k.classic() && count > 0 {
		if err := acs.CheckSector(first, end-1); err != nil {
			return dst, err
		}
		size = blockSize
	}
	out := dst
	for ; first < end; first += blockSize / size {
		data, err := k.exchange(ctx, opRead, byte(first))
		if err != nil {
			return dst, err
		}
		if len(data) != blockSize {
			return dst, garbled("READ gave %d bytes instead of %d", len(data), blockSize)
		}
		out = append(out, data[:min(blockSize, (end-first)*size)]...)
	}
	return out, nil
}

// WriteBlock implements [readers.Card].
func (k *card) WriteBlock(ctx context.Context, block int, data []byte) error {
	if err := k.lockMemory(ctx, block, 1, false); err != nil {
		return err
	}
	defer k.reader.unlock()
	op, size := byte(opWritePage), pageSize
	if k.classic() {
		op, size = opWrite, blockSize
	}
	if len(data) != size {
		return fmt.Errorf("a block of this card has %d bytes, not %d", size, len(data))
	}
	var buf [2 + blockSize]byte
	return k.order(ctx, append(append(buf[:0], op, byte(block)), data...)...)
}

// Authenticate implements [readers.Card]. The reader stores no keys.
func (k *card) Authenticate(ctx context.Context, block int, which readers.KeyType, key readers.Key) error {
	if err := acs.CheckKeyType(which); err != nil {
		return err
	}
	if err := k.lockMemory(ctx, block, 1, true); err != nil {
		return err
	}
	defer k.reader.unlock()
	command := [12]byte{byte(which), byte(block)}
	copy(command[2:], key[:])
	copy(command[8:], k.target.UID[len(k.target.UID)-4:]) // The cipher takes the last cascade level.
	return k.order(ctx, command[:]...)
}

// ChangeValue implements [readers.Card].
func (k *card) ChangeValue(ctx context.Context, op readers.ValueOp, block int, operand int32) error {
	if op > readers.Decrement {
		return fmt.Errorf("value operation %d is not Store, Increment or Decrement", op)
	}
	if err := k.lockMemory(ctx, block, 1, true); err != nil {
		return err
	}
	defer k.reader.unlock()
	var buf [2 + blockSize]byte
	address, v, le := byte(block), uint32(operand), binary.LittleEndian
	code := [...]byte{readers.Store: opWrite, readers.Increment: opIncrement, readers.Decrement: opDecrement}[op]
	command := le.AppendUint32(append(buf[:0], code, address), v)
	if op == readers.Store {
		command = le.AppendUint32(le.AppendUint32(command, ^v), v)
		return k.order(ctx, append(command, address, ^address, address, ^address)...)
	}
	if err := k.order(ctx, command...); err != nil {
		return err
	}
	return k.order(ctx, opTransfer, address)
}

// CopyValue implements [readers.Card].
func (k *card) CopyValue(ctx context.Context, from, to int) error {
	if err := acs.CheckSector(from, to); err != nil {
		return err
	}
	if err := k.lockMemory(ctx, from, 1, true); err != nil {
		return err
	}
	defer k.reader.unlock()
	if err := k.order(ctx, opRestore, byte(from)); err != nil {
		return err
	}
	return k.order(ctx, opTransfer, byte(to))
}
