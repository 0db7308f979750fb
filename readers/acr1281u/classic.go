package acr1281u

import (
	"context"
	"fmt"

	"github.com/tapkern/tapkern/readers"
)

// A KeySlot is a place in the reader for a MIFARE Classic key: 0 to 31 in
// EEPROM, or SessionKey.
type KeySlot uint8

// SessionKey is the one volatile slot. A Card's own Authenticate uses no other,
// and overwrites it as it needs.
const SessionKey KeySlot = 0x20

// inEEPROM is the key structure of Load Keys for non-volatile memory.
const inEEPROM = 0x20

// LoadKey puts a key into SessionKey, where it stays until the reader loses power.
func (r *Reader) LoadKey(ctx context.Context, key readers.Key) error {
	return r.core.StoreKey(ctx, 0, byte(SessionKey), key)
}

// StoreKeyInEEPROM replaces the key in one of the slots 0 to 31. The old key
// cannot be read first, the new one serves anybody who has the reader, and each
// write wears the memory.
func (r *Reader) StoreKeyInEEPROM(ctx context.Context, slot KeySlot, key readers.Key) error {
	if slot >= SessionKey {
		return fmt.Errorf("%s has EEPROM key slots 0 to 31, not %d", model, slot)
	}
	return r.core.StoreKey(ctx, inEEPROM, byte(slot), key)
}
