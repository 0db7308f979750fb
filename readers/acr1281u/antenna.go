package acr1281u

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
	Interval          time.Duration // 250 ms, 500 ms, 1 s or 2.5 s; 0 means 250 ms
	ForceISODEP       bool          // use ISO 14443-4 on a card that also offers MIFARE Classic
}

// SetAutoPolling chooses how the reader looks for cards.
func (r *Reader) SetAutoPolling(ctx context.Context, p AutoPolling) error {
	return r.core.SetBasicPolling(ctx, acs.BasicPolling(p))
}

// AutoPolling returns how the reader looks for cards.
func (r *Reader) AutoPolling(ctx context.Context) (AutoPolling, error) {
	p, err := r.core.BasicPolling(ctx)
	return AutoPolling(p), err
}

// Poll looks for a card once, for use while automatic polling is off. WaitCard
// then returns the card that it found.
func (r *Reader) Poll(ctx context.Context) (found bool, err error) {
	b, err := r.core.Get(ctx, escManualPoll, 0x0A)
	switch {
	case err != nil:
		return false, err
	case b != 0x00 && b != 0xFF:
		return false, garbled("polling status", b)
	}
	return b == 0x00, nil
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
	Speed106 Speed = iota // no negotiation
	Speed212
	Speed424
	Speed848
)

// String gives the rate with its unit.
func (s Speed) String() string { return acs.SpeedName(byte(s)) }

// PPS is the most that the reader proposes to a card, and what is in use.
type PPS struct{ Max, Current Speed }

// SetAutoPPS sets the highest speed to propose, from the next card on.
func (r *Reader) SetAutoPPS(ctx context.Context, most Speed) (PPS, error) {
	if most > Speed848 {
		return PPS{}, fmt.Errorf("speed %d is not one of the Speed constants", uint8(most))
	}
	return asPPS(r.core.Speeds(ctx, 1, byte(most)))
}

// AutoPPS returns the highest and the current speeds.
func (r *Reader) AutoPPS(ctx context.Context) (PPS, error) { return asPPS(r.core.Speeds(ctx, 1)) }

func asPPS(b [4]byte, err error) (PPS, error) {
	return PPS{Speed(b[0]), Speed(b[1])}, err
}
