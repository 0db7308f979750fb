package acr1251u

import (
	"context"
	"time"

	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/internal/acs"
)

// A Signal blinks the LEDs and sounds the buzzer in two alternating phases, and
// then sets the LEDs. The zero Signal does nothing.
type Signal struct {
	Blink, Start          readers.LEDs  // the LEDs that blink, and those of them that are lit in the first phase
	First, Second         time.Duration // the phases, up to 25.5 s in steps of 100 ms
	Repeat                int           // how often both phases play, up to 255
	BeepFirst, BeepSecond bool          // the phases in which the buzzer sounds
	Change, Final         readers.LEDs  // the LEDs to set afterwards, and those of them to light
}

// Signal plays s by the ACR122U's command, and returns the LEDs that are then lit.
func (r *Reader) Signal(ctx context.Context, s Signal) (readers.LEDs, error) {
	return r.core.Signal(ctx, acs.Signal(s))
}

// LegacyFirmware is Firmware by the ACR122U's command.
func (r *Reader) LegacyFirmware(ctx context.Context) (string, error) {
	return r.core.LegacyFirmware(ctx)
}

// LegacyPolling is the ACR122U's PICC operating parameter.
type LegacyPolling struct {
	Enabled bool
	AutoATS bool // activate ISO 14443-4 on a Type A card that has it
	Fast    bool // poll every 250 ms instead of 500
	Kinds   readers.Polling
}

// SetLegacyPolling sets the operating parameter by the ACR122U's command.
func (r *Reader) SetLegacyPolling(ctx context.Context, p LegacyPolling) error {
	return r.core.SetLegacyPolling(ctx, acs.LegacyPolling(p))
}

// LegacyPolling reads the operating parameter by the ACR122U's command.
func (r *Reader) LegacyPolling(ctx context.Context) (LegacyPolling, error) {
	p, err := r.core.LegacyPolling(ctx)
	return LegacyPolling(p), err
}
