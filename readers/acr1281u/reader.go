package acr1281u

import (
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/internal/acs"
)

const model = "ACR1281U-C1"

// A Reader is an ACR1281U-C1. It is safe for use by many goroutines.
//
// Besides the methods listed here, it has those of [readers.Reader],
// [readers.Panel], [readers.KeyHolder] and [readers.Antenna]. It polls for Type A
// and Type B only.
type Reader struct {
	shared
	core *acs.Core
}

type shared interface {
	acs.Driver
	readers.Antenna
}

// A KeySlot is a place in the reader for a MIFARE Classic key.
type KeySlot = readers.KeySlot

// Speed is a bit rate on the air.
type Speed = readers.Speed

// AntennaState is how far the reader has got with a card.
type AntennaState = readers.AntennaState

// The speeds that the model takes, and the states of its antenna.
const (
	Speed106 = readers.Speed106
	Speed212 = readers.Speed212
	Speed424 = readers.Speed424
	Speed848 = readers.Speed848

	AntennaOff   = readers.AntennaOff
	AntennaIdle  = readers.AntennaIdle
	CardReady    = readers.CardReady
	CardSelected = readers.CardSelected
	CardActive   = readers.CardActive
)

// New returns a driver that owns the ports, of which any but one may be nil. It
// does not talk to the reader.
func New(ports readers.Ports) (*Reader, error) {
	core, err := acs.New(acs.Profile{
		Model:         model,
		Slots:         []readers.SlotKind{readers.PICC, readers.ICC, readers.SAM},
		LEDs:          []readers.Color{readers.Red, readers.Green},
		Polling:       readers.PollTypeA | readers.PollTypeB,
		KeySlots:      []byte{byte(SessionKey)},
		KeySlotNames:  "0 to 31 and SessionKey",
		NativeDESFire: true,

		// The manual gives neither FF C2 nor FF 00 a meaning. A real unit's log shows
		// the direct route working, and the PN532's failing.
		Type2:      []acs.Route{acs.ViaDirect, acs.ViaSession, acs.ViaPN532},
		GuessType2: true,
	}, ports)
	if err != nil {
		return nil, err
	}
	return &Reader{shared: core, core: core}, nil
}
