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
// [readers.Panel], [readers.KeyHolder], [readers.KeyLoader] and
// [readers.Antenna]. It beeps for up to 2.55 s, in steps of 10 ms.
type Reader struct {
	shared
	core *acs.Core
	link link

	closeOnce sync.Once
}

type shared interface {
	acs.Driver[KeySlot]
	readers.KeyLoader[KeySlot]
	readers.Antenna[AntennaState]
}

// A KeySlot is one of the reader's two volatile places for a MIFARE Classic key:
// 0 or 1.
type KeySlot uint8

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
	return &Reader{
		shared: acs.Typed[KeySlot, AntennaState]{Core: core}, core: core,
		link: link{turn: make(chan struct{}, 1), closing: make(chan struct{})},
	}, nil
}

// Close ends waiting calls with [readers.ErrClosed], leaves any peer-to-peer
// mode, and closes the ports.
func (r *Reader) Close() error {
	var err error
	r.closeOnce.Do(func() { err = errors.Join(r.closeLink(), r.core.Close()) })
	return err
}
