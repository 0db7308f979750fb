package readers

import (
	"context"
	"fmt"
	"time"
)

// This file has what several models offer beyond [Reader]. Assert one of the
// interfaces to use it without knowing the model.

// A Panel is a [Reader] that can report what [Device] has set.
type Panel interface {
	// LEDs returns the LEDs that are lit.
	LEDs(ctx context.Context) (LEDs, error)

	// Polling returns the kinds of card that the antenna looks for.
	Polling(ctx context.Context) (Polling, error)
}

// A KeySlot is a place in a reader for a MIFARE Classic key. A Card's own
// Authenticate overwrites the volatile ones as it needs.
type KeySlot uint8

// A KeyHolder is a [Reader] that keeps MIFARE Classic keys in slots. Its methods
// act on the card that the antenna's WaitCard last returned.
type KeyHolder interface {
	// Authenticate opens the sector that holds block, with the key in a slot. A
	// wrong key is [ErrRefused].
	Authenticate(ctx context.Context, block int, which KeyType, slot KeySlot) error

	// AuthenticateLegacy is Authenticate by the obsolete command of PC/SC 2.01.
	AuthenticateLegacy(ctx context.Context, block int, which KeyType, slot KeySlot) error

	// ReadValue reads a value block of the authenticated sector.
	ReadValue(ctx context.Context, block int) (int32, error)

	// WriteBlocks writes data blocks of the authenticated sector in one command.
	// It refuses block 0 and the sector trailer.
	WriteBlocks(ctx context.Context, first int, data []byte) error
}

// A KeyLoader is a [Reader] with the two volatile key slots 0 and 1.
type KeyLoader interface {
	// LoadKey puts a key into a slot, where it stays until the reader loses power.
	LoadKey(ctx context.Context, slot KeySlot, key Key) error
}

// An Antenna is a [Reader] whose field can be switched apart from its polling.
type Antenna interface {
	// SetField switches the field alone. The next automatic poll switches it on
	// again, so this is for a caller that has stopped polling.
	SetField(ctx context.Context, on bool) error

	// AntennaState returns how far the reader has got with a card.
	AntennaState(ctx context.Context) (AntennaState, error)
}

// AntennaState is how far a reader has got with a card.
type AntennaState uint8

// The states of an antenna.
const (
	AntennaOff   AntennaState = iota
	AntennaIdle               // on, with no card
	CardReady                 // a card has answered the request
	CardSelected              // anticollision is done
	CardActive                // the card takes commands
)

// String names the state.
func (s AntennaState) String() string {
	if s <= CardActive {
		return [...]string{"off", "idle", "card ready", "card selected", "card active"}[s]
	}
	return fmt.Sprintf("AntennaState(%d)", uint8(s))
}

// A Tuner is a [Reader] with the full settings for polling and bit rates.
type Tuner interface {
	// AutoPolling returns how the reader looks for cards.
	AutoPolling(ctx context.Context) (AutoPolling, error)

	// SetAutoPolling stores p in the reader's non-volatile memory.
	SetAutoPolling(ctx context.Context, p AutoPolling) error

	// AutoPPS returns the highest and the current speeds.
	AutoPPS(ctx context.Context) (PPS, error)

	// SetAutoPPS stores the highest speeds to propose, from the next card on.
	SetAutoPPS(ctx context.Context, transmit, receive Speed) (PPS, error)
}

// AutoPolling is how a reader looks for cards. From the factory, every flag is
// set and the interval is 250 ms.
type AutoPolling struct {
	Enabled           bool
	FieldOffWhenEmpty bool          // save power while there is no card
	FieldOffWhenIdle  bool          // and while the card is inactive
	Activate          bool          // activate a card as soon as it is found
	Interval          time.Duration // 250 ms, 500 ms, 1 s or 2.5 s; 0 means 250 ms
	ForceISODEP       bool          // use ISO 14443-4 on a card that also offers MIFARE Classic
}

// Speed is a bit rate between reader and card.
type Speed uint8

// The speeds, in kbit/s. A driver's package repeats those that its model takes.
const (
	Speed106 Speed = iota
	Speed212
	Speed424
	Speed848
	NoPPS Speed = 0xFF // do not negotiate
)

// String gives the rate with its unit.
func (s Speed) String() string {
	switch {
	case s <= Speed848:
		return fmt.Sprintf("%d kbit/s", 106<<s)
	case s == NoPPS:
		return "no PPS"
	}
	return fmt.Sprintf("Speed(%d)", uint8(s))
}

// PPS is the most that a reader proposes to a card, and what is in use.
type PPS struct {
	MaxTransmit, Transmit Speed
	MaxReceive, Receive   Speed
}

// A Portable is a [Reader] with Bluetooth's standard services. Over PC/SC, its
// methods return an [*UnsupportedError].
type Portable interface {
	// Battery returns the charge in percent.
	Battery(ctx context.Context) (int, error)

	// DeviceInfo reads the Device Information service.
	DeviceInfo(ctx context.Context) (DeviceInfo, error)
}

// DeviceInfo is the GATT Device Information service. What a reader lacks is empty.
type DeviceInfo struct {
	Manufacturer string
	Model        string
	Serial       string
	Firmware     string
	Hardware     string
	SystemID     []byte
}
