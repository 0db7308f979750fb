package acr1251u

import (
	"errors"
	"sync"

	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/internal/acs"
)

const model = "ACR1251U-A1"

// A Reader is an ACR1251U-A1. It is safe for use by many goroutines.
//
// Besides the methods listed here, it has those of [readers.Reader],
// [readers.Panel], [readers.KeyHolder], [readers.KeyLoader], [readers.Antenna]
// and [readers.Tuner]. It beeps for up to 2.55 s, in steps of 10 ms.
type Reader struct {
	shared
	core *acs.Core
	link link

	closeOnce sync.Once
}

type shared interface {
	acs.Driver
	readers.KeyLoader
	readers.Antenna
	readers.Tuner
}

// A KeySlot is a place in the reader for a MIFARE Classic key.
type KeySlot = readers.KeySlot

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
	Speed848 = readers.Speed848
	NoPPS    = readers.NoPPS

	AntennaOff   = readers.AntennaOff
	AntennaIdle  = readers.AntennaIdle
	CardReady    = readers.CardReady
	CardSelected = readers.CardSelected
	CardActive   = readers.CardActive
)

// New returns a driver that owns the PICC and SAM ports, either of which may be
// nil. It does not talk to the reader.
func New(ports readers.Ports) (*Reader, error) {
	core, err := acs.New(acs.Profile{
		Model:   model,
		Slots:   []readers.SlotKind{readers.PICC, readers.SAM},
		LEDs:    []readers.Color{readers.Red, readers.Green},
		Polling: readers.PollAll,
		ValueLe: 4,
		FeliCa:  []acs.Route{acs.ViaDirect},

		// No PN532 command is tried: on this model its header starts a FeliCa frame.
		Type2:      []acs.Route{acs.ViaSession, acs.ViaDirect},
		GuessType2: true,
	}, ports)
	if err != nil {
		return nil, err
	}
	return &Reader{shared: core, core: core, link: link{turn: make(chan struct{}, 1), closing: make(chan struct{})}}, nil
}

// Close ends waiting calls with [readers.ErrClosed], leaves any peer-to-peer
// mode, and closes the ports.
func (r *Reader) Close() error {
	var err error
	r.closeOnce.Do(func() { err = errors.Join(r.closeLink(), r.core.Close()) })
	return err
}
