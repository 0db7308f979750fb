package acs

import (
	"context"
	"fmt"

	"github.com/tapkern/tapkern/internal/choice"
	"github.com/tapkern/tapkern/readers"
)

// Driver has the methods of a [Typed] that every driver of an ACS model publishes.
type Driver[KeySlot ~uint8] interface {
	readers.Reader
	readers.Panel
	readers.KeyHolder[KeySlot]
}

// Typed adds to a Core the commands whose types each driver declares for itself. The
// drivers' types cannot be merged, because a program may tell them apart.
type Typed[KeySlot, AntennaState ~uint8] struct{ *Core }

// LoadKey implements [readers.KeyLoader].
func (t Typed[KeySlot, _]) LoadKey(ctx context.Context, slot KeySlot, key readers.Key) error {
	if err := t.checkKeySlot(byte(slot)); err != nil {
		return err
	}
	return t.StoreKey(ctx, 0, byte(slot), key)
}

// Authenticate implements [readers.KeyHolder].
func (t Typed[KeySlot, _]) Authenticate(ctx context.Context, block int, which readers.KeyType, slot KeySlot) error {
	return t.authenticate(ctx, block, which, byte(slot), insAuthenticate, 0, 0, 5, 1, 0, byte(block), byte(which), byte(slot))
}

// AuthenticateLegacy implements [readers.KeyHolder].
func (t Typed[KeySlot, _]) AuthenticateLegacy(ctx context.Context, block int, which readers.KeyType, slot KeySlot) error {
	return t.authenticate(ctx, block, which, byte(slot), insAuthLegacy, 0, byte(block), byte(which), byte(slot))
}

// AntennaState implements [readers.Antenna].
func (t Typed[_, AntennaState]) AntennaState(ctx context.Context) (AntennaState, error) {
	b, err := t.Get(ctx, EscAntenna)
	if err == nil && int(b) >= len(antennaStates) {
		return 0, fmt.Errorf("%s: %w: antenna state %02X", t.profile.Model, readers.ErrProtocol, b)
	}
	return AntennaState(b), err
}

var antennaStates = [...]string{"off", "idle", "card ready", "card selected", "card active"}

// AntennaStateName names an antenna state.
func AntennaStateName(state byte) string {
	return choice.Name(state, "AntennaState(%d)", antennaStates[:]...)
}

// SpeedName names a speed of escape 24.
func SpeedName(speed byte) string {
	switch {
	case speed <= 3:
		return fmt.Sprintf("%d kbit/s", 106<<speed)
	case speed == 0xFF:
		return "no PPS"
	}
	return fmt.Sprintf("Speed(%d)", speed)
}
