package acr122l

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/internal/acs"
)

// The LEDs, from left to right: the manual's LED_0 to LED_3.
const (
	Green readers.LEDs = 1 << iota
	Blue
	Orange
	Red
)

// SetLEDControl gives the LEDs to the host, or back to the firmware, which has
// them at first. SetLEDs and Signal take them as needed.
func (r *Reader) SetLEDControl(ctx context.Context, host bool) error {
	if err := r.lock(ctx); err != nil {
		return err
	}
	defer r.unlock()
	return r.setLEDControl(ctx, host)
}

func (r *Reader) setLEDControl(ctx context.Context, host bool) error {
	_, err := r.control(ctx, 0, 0, p1UserLEDs, acs.Option(host))
	r.userLEDs = host && err == nil
	return err
}

func (r *Reader) takeLEDs(ctx context.Context) error {
	if r.userLEDs {
		return nil
	}
	return r.setLEDControl(ctx, true)
}

// SetLEDs implements [readers.Device].
func (r *Reader) SetLEDs(ctx context.Context, on readers.LEDs) error {
	if on > Green|Blue|Orange|Red {
		return fmt.Errorf("%s has 4 LEDs, and the set %08b names others", model, uint8(on))
	}
	if err := r.lock(ctx); err != nil {
		return err
	}
	defer r.unlock()
	if err := r.takeLEDs(ctx); err != nil {
		return err
	}
	_, err := r.control(ctx, 0, 0, p1LEDs, byte(on))
	return err
}

// Beep implements [readers.Device], in units of 100 ms up to 25.5 s.
func (r *Reader) Beep(ctx context.Context, d time.Duration) error { return r.Buzz(ctx, d, 0, 1) }

// Buzz sounds the buzzer for on and rests for off, repeat times. Each time is
// rounded up to 100 ms, and is at most 25.5 s.
func (r *Reader) Buzz(ctx context.Context, on, off time.Duration, repeat int) error {
	data, total, err := acs.Rhythm(on, off, repeat)
	if err != nil {
		return err
	}
	if err := r.lock(ctx); err != nil {
		return err
	}
	defer r.unlock()
	_, err = r.control(ctx, total, 0, p1Buzzer, 0, data[:]...)
	return err
}

// A Signal blinks the green and the blue LED, sounds the buzzer in step, and then
// sets those LEDs. The zero Signal only reads them.
type Signal struct {
	Blink readers.LEDs // the LEDs that blink
	Start readers.LEDs // those of them that are lit in the first phase

	First, Second         time.Duration // the phases: rounded up to 100 ms, at most 25.5 s
	Repeat                int           // how often both phases run, up to 255
	BeepFirst, BeepSecond bool

	Change readers.LEDs // the LEDs to set afterwards
	Final  readers.LEDs // those of them to light
}

// Signal plays s, and returns which of the green and the blue LED are then lit.
func (r *Reader) Signal(ctx context.Context, s Signal) (readers.LEDs, error) {
	if s.Blink|s.Start|s.Change|s.Final > Green|Blue {
		return 0, errors.New(model + ": a Signal can use the green and the blue LED only")
	}
	data, total, err := acs.Rhythm(s.First, s.Second, s.Repeat)
	if err != nil {
		return 0, err
	}
	if err := r.lock(ctx); err != nil {
		return 0, err
	}
	defer r.unlock()
	if s.Blink|s.Change != 0 {
		if err := r.takeLEDs(ctx); err != nil {
			return 0, err
		}
	}
	state := swapped(s.Final) | swapped(s.Change)<<2 | swapped(s.Start)<<4 | swapped(s.Blink)<<6
	lit, err := r.control(ctx, total, 0, p1Signal, byte(state), data[0], data[1], data[2], acs.Bits(s.BeepFirst, s.BeepSecond))
	return swapped(readers.LEDs(lit)), err
}

// swapped converts to and from section 6.15's order, where LED_1 is bit 0.
func swapped(l readers.LEDs) readers.LEDs { return l&1<<1 | l>>1&1 }
