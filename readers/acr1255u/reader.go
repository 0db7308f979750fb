package acr1255u

import (
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/internal/acs"
	"github.com/tapkern/tapkern/readers/internal/bluetooth"
)

const model = "ACR1255U-J1"

var profile = acs.Profile{
	Model:   model,
	Slots:   []readers.SlotKind{readers.PICC},
	LEDs:    []readers.Color{readers.Green, readers.Red, readers.Blue, readers.Red},
	Polling: readers.PollAll,
	ValueLe: 4,
	Type2:   []acs.Route{acs.ViaSession, acs.ViaPN532},
	FeliCa:  []acs.Route{acs.ViaSession},
}

// A Reader is an ACR1255U-J1. It is safe for use by many goroutines.
//
// Besides the methods listed here, it has those of [readers.Reader],
// [readers.Panel], [readers.KeyHolder], [readers.KeyLoader], [readers.Portable]
// and [readers.Antenna]. It beeps for up to 2.55 s, in steps of 10 ms.
// Transparent(ctx, f) runs f in a session, as package transparent describes.
type Reader struct {
	shared
	core *bluetooth.Reader[KeySlot, AntennaState]
	conn *conn // nil over PC/SC
}

type shared interface {
	bluetooth.Driver[KeySlot]
	readers.Antenna[AntennaState]
}

// A KeySlot is one of the reader's two volatile places for a MIFARE Classic key:
// 0 or 1.
type KeySlot uint8

// New returns a Reader that owns the PC/SC port ports.PICC. It does not talk to
// the reader.
func New(ports readers.Ports) (*Reader, error) {
	if ports.PICC != nil {
		ports.PICC = &pacedPort{Port: ports.PICC}
	}
	core, err := bluetooth.OverPCSC[KeySlot, AntennaState](profile, ports)
	if err != nil {
		return nil, err
	}
	return &Reader{shared: core, core: core}, nil
}
