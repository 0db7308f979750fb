package acr1281u

import (
	"context"
	"encoding/binary"
	"fmt"
	"time"

	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/internal/acs"
)

const (
	escCounters       = 0x09
	escUpdateCounters = 0x0A
	escManualPoll     = 0x22
	escExclusive      = 0x2B
	escRefresh        = 0x2D
)

// The LEDs.
const (
	RedLED readers.LEDs = 1 << iota
	GreenLED
)

// Beep sounds the buzzer for up to 2.55 s, in steps of 10 ms. This model cannot
// cut a beep short, so 0 sends nothing.
func (r *Reader) Beep(ctx context.Context, d time.Duration) error {
	if d == 0 {
		return nil
	}
	return r.core.Beep(ctx, d)
}

// Indicators are what the reader signals by itself.
type Indicators struct {
	ContactActive   bool // an LED shows that a contact card is activated
	Polling         bool // an LED shows polling
	BeepOnCard      bool // the buzzer sounds when a card comes or goes
	BeepOnReset     bool // and when the contactless chip is reset
	BeepOnExclusive bool // and when exclusive mode takes effect
	BlinkOnAccess   bool // an LED blinks while a card is accessed
}

// SetIndicators chooses what the reader signals by itself.
func (r *Reader) SetIndicators(ctx context.Context, i Indicators) error {
	const reserved = true // Bits 2 and 3, as the factory sets them.
	return r.core.Set(ctx, acs.EscIndicators, acs.Bits(
		i.ContactActive, i.Polling, reserved, reserved, i.BeepOnCard, i.BeepOnReset, i.BeepOnExclusive, i.BlinkOnAccess))
}

// Indicators returns what the reader signals by itself.
func (r *Reader) Indicators(ctx context.Context) (Indicators, error) {
	b, err := r.core.Get(ctx, acs.EscIndicators)
	return Indicators{
		ContactActive: acs.Bit(b, 0), Polling: acs.Bit(b, 1), BeepOnCard: acs.Bit(b, 4),
		BeepOnReset: acs.Bit(b, 5), BeepOnExclusive: acs.Bit(b, 6), BlinkOnAccess: acs.Bit(b, 7),
	}, err
}

// Counters are the numbers of cards that have been inserted and presented.
type Counters struct{ ICC, PICC uint16 }

// SetCounters initialises the insertion counters.
func (r *Reader) SetCounters(ctx context.Context, c Counters) error {
	return r.core.Query(ctx, nil, escCounters, byte(c.ICC), byte(c.ICC>>8), byte(c.PICC), byte(c.PICC>>8))
}

// Counters returns the insertion counters.
func (r *Reader) Counters(ctx context.Context) (Counters, error) { return r.counters(ctx, escCounters) }

// UpdateCounters has the reader update its insertion counters, and returns them.
func (r *Reader) UpdateCounters(ctx context.Context) (Counters, error) {
	return r.counters(ctx, escUpdateCounters)
}

func (r *Reader) counters(ctx context.Context, code byte) (Counters, error) {
	var b [4]byte
	err := r.core.Query(ctx, b[:], code)
	return Counters{ICC: binary.LittleEndian.Uint16(b[:]), PICC: binary.LittleEndian.Uint16(b[2:])}, err
}

// Refresh has the reader refresh the status of a slot. Call that slot's WaitCard
// afterwards, since its card may have been reset.
func (r *Reader) Refresh(ctx context.Context, kind readers.SlotKind) error {
	numbers := [...]byte{readers.ICC: 0x01, readers.PICC: 0x02, readers.SAM: 0x04}
	if int(kind) >= len(numbers) {
		return r.core.Unsupported("a slot of kind " + kind.String())
	}
	return r.core.Set(ctx, escRefresh, numbers[kind])
}

func garbled(what string, b ...byte) error {
	return fmt.Errorf("%s: %w: %s % X", model, readers.ErrProtocol, what, b)
}
