package acr1251u

import (
	"context"
	"fmt"
	"time"

	"github.com/tapkern/tapkern/readers/internal/acs"
)

// AutoPolling is how the reader looks for cards. From the factory, every flag is
// set and the interval is 250 ms.
type AutoPolling struct {
	Enabled           bool
	FieldOffWhenEmpty bool          // save power while there is no card
	FieldOffWhenIdle  bool          // and while the card is inactive
	Activate          bool          // activate a card as soon as it is found
	Interval          time.Duration // 250 ms, 500 ms, 1 s or 2.5 s; 0 means 250 ms
	ForceISODEP       bool          // use ISO 14443-4 on a card that also offers MIFARE Classic
}

// SetAutoPolling stores p in the reader's non-volatile memory.
func (r *Reader) SetAutoPolling(ctx context.Context, p AutoPolling) error {
	return r.core.SetAutoPolling(ctx, acs.AutoPolling(p))
}

// AutoPolling returns how the reader looks for cards.
func (r *Reader) AutoPolling(ctx context.Context) (AutoPolling, error) {
	p, err := r.core.AutoPolling(ctx)
	return AutoPolling(p), err
}

// AntennaState is how far the reader has got with a card.
type AntennaState uint8

// The states of the antenna.
const (
	AntennaOff   AntennaState = iota
	AntennaIdle               // on, with no card
	CardReady                 // a card has answered the request
	CardSelected              // anticollision is done
	CardActive                // the card takes commands
)

// String names the state.
func (s AntennaState) String() string { return acs.AntennaStateName(byte(s)) }

// Speed is a bit rate on the air.
type Speed uint8

// The speeds, in kbit/s.
const (
	Speed106 Speed = iota
	Speed212
	Speed424
	Speed848
	NoPPS Speed = 0xFF // do not negotiate
)

// String gives the rate with its unit.
func (s Speed) String() string { return acs.SpeedName(byte(s)) }

// PPS is the most that the reader proposes to a card, and what is in use.
type PPS struct {
	MaxTransmit, Transmit Speed
	MaxReceive, Receive   Speed
}

// SetAutoPPS stores the highest speeds to propose, from the next card on.
func (r *Reader) SetAutoPPS(ctx context.Context, transmit, receive Speed) (PPS, error) {
	for _, s := range [...]Speed{transmit, receive} {
		if s > Speed848 && s != NoPPS {
			return PPS{}, fmt.Errorf("%v is not one of the Speed constants", s)
		}
	}
	return asPPS(r.core.Speeds(ctx, 2, byte(transmit), byte(receive)))
}

// AutoPPS returns the highest and the current speeds.
func (r *Reader) AutoPPS(ctx context.Context) (PPS, error) { return asPPS(r.core.Speeds(ctx, 2)) }

func asPPS(b [4]byte, err error) (PPS, error) {
	return PPS{Speed(b[0]), Speed(b[1]), Speed(b[2]), Speed(b[3])}, err
}
