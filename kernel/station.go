package kernel

import (
	"context"
	"errors"
	"time"

	"github.com/tapkern/tapkern/internal/chans"
	"github.com/tapkern/tapkern/readers"
)

// A Station lets tags and payments share one reader, by keeping the [SlotState] of
// its antenna and its contact slot. Give it to [Taps] and to a payment terminal in
// place of the reader, and call no WaitCard or WaitRemoval yourself. The loop then
// pauses during each payment, and neither takes the other's card for a new one.
// It is safe for use by many goroutines.
type Station struct {
	readers.Reader
	slots   []*slot // the antenna is first
	observe func(readers.SlotKind, SlotState)
	turn    chan struct{} // full during a Turn, and while a loop takes its slot
}

// NewStation returns a Station whose slots are Empty. Unless observe is nil, it is
// called as a slot enters a state, and must not wait.
func NewStation(reader readers.Reader, observe func(readers.SlotKind, SlotState)) (*Station, error) {
	st := &Station{Reader: reader, observe: observe, turn: make(chan struct{}, 1)}
	for _, kind := range []readers.SlotKind{readers.PICC, readers.ICC} {
		if inner, err := reader.Slot(kind); err == nil {
			st.slots = append(st.slots, &slot{Slot: inner, kind: kind, station: st, held: make(chan struct{}, 1), interrupt: func() {}})
		}
	}
	if len(st.slots) == 0 {
		return nil, &readers.UnsupportedError{Model: reader.Info().Model, Operation: "cards without an antenna or a contact slot"}
	}
	return st, nil
}

func (st *Station) find(kind readers.SlotKind) *slot {
	for _, s := range st.slots {
		if s.kind == kind {
			return s
		}
	}
	return nil
}

// Kinds returns the slots that the Station keeps, the antenna first.
func (st *Station) Kinds() (kinds []readers.SlotKind) {
	for _, s := range st.slots {
		kinds = append(kinds, s.kind)
	}
	return kinds
}

// Slot returns one slot, for a [Taps] loop of its own.
func (st *Station) Slot(kind readers.SlotKind) (readers.Slot, error) {
	if s := st.find(kind); s != nil {
		return s, nil
	}
	return st.Reader.Slot(kind)
}

// State returns a slot's state. One that the reader lacks is Empty.
func (st *Station) State(kind readers.SlotKind) SlotState {
	if s := st.find(kind); s != nil {
		return SlotState(s.state.Load())
	}
	return Empty
}

// IsFor reports whether a tap that is under way in a slot may serve a request that has
// waited since that time. The card must have been seen to arrive after it, in the first slot.
func (st *Station) IsFor(tap Tap, kind readers.SlotKind, since time.Time) bool {
	return kind == st.slots[0].kind && st.slots[0].is(Present) && !since.After(tap.Time)
}

// hold gives a loop the slot, after any Turn. The context ends when the next Turn wants it.
func (s *slot) hold(ctx context.Context) (context.Context, error) {
	if err := chans.Take(ctx, s.station.turn); err != nil {
		return nil, err
	}
	defer func() { <-s.station.turn }()
	if len(s.held) > 0 {
		return nil, errors.New("kernel: another Taps loop is serving this slot")
	}
	s.held <- struct{}{}
	ctx, s.interrupt = context.WithCancel(ctx)
	return ctx, nil
}

func (s *slot) letGo() {
	s.interrupt()
	s.finish()
	<-s.held
}
