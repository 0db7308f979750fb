package acr1251u

import (
	"context"

	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/internal/acs"
)

// The LEDs.
const (
	RedLED readers.LEDs = 1 << iota
	GreenLED
)

// BuzzerStatus returns the buzzer's status byte. The manual shows no value but 0.
func (r *Reader) BuzzerStatus(ctx context.Context) (byte, error) {
	return r.core.Get(ctx, acs.EscBuzzer)
}

// Indicators are what the reader signals by itself. All are on from the factory.
type Indicators struct {
	SAMActive     bool // an LED shows that the SAM is activated
	Polling       bool // an LED shows polling
	CardActive    bool // an LED shows that a card is activated
	BeepOnCard    bool // the buzzer sounds when a card comes or goes
	BlinkOnAccess bool // an LED blinks while the card is accessed
}

// SetIndicators stores the indicators in the reader's non-volatile memory.
func (r *Reader) SetIndicators(ctx context.Context, i Indicators) error {
	return r.core.Set(ctx, acs.EscIndicators,
		acs.Bits(i.SAMActive, i.Polling, i.CardActive, i.BeepOnCard)|acs.Bits(i.BlinkOnAccess)<<7)
}

// Indicators returns what the reader signals by itself.
func (r *Reader) Indicators(ctx context.Context) (Indicators, error) {
	b, err := r.core.Get(ctx, acs.EscIndicators)
	return Indicators{
		SAMActive: acs.Bit(b, 0), Polling: acs.Bit(b, 1), CardActive: acs.Bit(b, 2),
		BeepOnCard: acs.Bit(b, 3), BlinkOnAccess: acs.Bit(b, 7),
	}, err
}

// GuardTime returns the extra guard time towards the SAM. The manual gives no
// unit, and no command to set it.
func (r *Reader) GuardTime(ctx context.Context) (byte, error) {
	return r.core.Get(ctx, acs.EscGuardTime)
}

// SetAuto616C chooses whether the reader itself follows up the statuses 61xx and
// 6Cxx of a T=0 SAM. The reader stores the setting.
func (r *Reader) SetAuto616C(ctx context.Context, on bool) error {
	return r.core.Set(ctx, acs.Esc616C, acs.Option(on))
}

// Auto616C reports whether the reader follows up 61xx and 6Cxx.
func (r *Reader) Auto616C(ctx context.Context) (bool, error) {
	b, err := r.core.Get(ctx, acs.Esc616C)
	return b != 0, err
}
