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
// [readers.Panel], [readers.KeyHolder], [readers.KeyLoader], [readers.Portable],
// [readers.Antenna] and [readers.Tuner]. It beeps for up to 2.55 s, in steps of 10 ms.
// Transparent(ctx, f) runs f in a session, as package transparent describes.
type Reader struct {
	shared
	core *bluetooth.Reader
	conn *conn // nil over PC/SC
}

type shared interface {
	bluetooth.Driver
	readers.Antenna
	readers.Tuner
}

// A KeySlot is a place in the reader for a MIFARE Classic key.
type KeySlot = readers.KeySlot

// DeviceInfo is the GATT Device Information service.
type DeviceInfo = readers.DeviceInfo

// AutoPolling is how the reader looks for cards.
type AutoPolling = readers.AutoPolling

// PPS has the highest and the current speeds.
type PPS = readers.PPS

// Speed is a bit rate on the air.
type Speed = readers.Speed

// AntennaState is how far the reader has got with a card.
type AntennaState = readers.AntennaState

// The speeds that the model takes, and the states of its antenna.
const (
	Speed106 = readers.Speed106
	Speed212 = readers.Speed212
	Speed424 = readers.Speed424

	AntennaOff   = readers.AntennaOff
	AntennaIdle  = readers.AntennaIdle
	CardReady    = readers.CardReady
	CardSelected = readers.CardSelected
	CardActive   = readers.CardActive
)

// New returns a Reader that owns the PC/SC port ports.PICC. It does not talk to
// the reader.
func New(ports readers.Ports) (*Reader, error) {
	if ports.PICC != nil {
		ports.PICC = &pacedPort{Port: ports.PICC}
	}
	core, err := bluetooth.OverPCSC(profile, ports)
	if err != nil {
		return nil, err
	}
	return &Reader{shared: core, core: core}, nil
}
