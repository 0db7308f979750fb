package amr220

import (
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/internal/acs"
	"github.com/tapkern/tapkern/readers/internal/bluetooth"
)

const model = "AMR220-C1"

var profile = acs.Profile{
	Model:       model,
	Slots:       []readers.SlotKind{readers.PICC, readers.ICC},
	LEDs:        []readers.Color{readers.Green, readers.Green, readers.Green, readers.Green},
	Polling:     readers.PollAll &^ readers.PollTopaz,
	AntennaCode: escAntenna,
	ValueLe:     4,
	Type2:       []acs.Route{acs.ViaSession},
	FeliCa:      []acs.Route{acs.ViaDirect},
}

// A Reader is an AMR220-C1. It is safe for use by many goroutines.
//
// Besides the methods listed here, it has those of [readers.Reader],
// [readers.Panel], [readers.KeyHolder], [readers.KeyLoader] and
// [readers.Portable]. It beeps for up to 2.55 s, in steps of 10 ms.
// Transparent(ctx, f) runs f in a session, as package transparent describes.
type Reader struct {
	shared
	core *bluetooth.Reader[KeySlot, uint8]
	conn *conn // nil over PC/SC
}

type shared = bluetooth.Driver[KeySlot]

// A KeySlot is one of the reader's two volatile places for a MIFARE Classic key:
// 0 or 1.
type KeySlot uint8

// New returns a Reader that owns PC/SC ports: PICC, ICC or both. It does not
// talk to the reader.
func New(ports readers.Ports) (*Reader, error) {
	core, err := bluetooth.OverPCSC[KeySlot, uint8](profile, ports)
	if err != nil {
		return nil, err
	}
	return &Reader{shared: core, core: core}, nil
}
