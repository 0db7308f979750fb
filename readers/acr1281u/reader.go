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
	acs.Driver[KeySlot]
	readers.Antenna[AntennaState]
}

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
	return &Reader{shared: acs.Typed[KeySlot, AntennaState]{Core: core}, core: core}, nil
}
