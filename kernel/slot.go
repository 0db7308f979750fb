package kernel

import (
	"cmp"
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/tapkern/tapkern/readers"
)

// A SlotState is what is known of the card in a slot. Its one rule is that a card
// serves one tap or one payment, and must leave before it serves another.
//
//	State    Event                            Next state
//	Empty    a card comes                     Present
//	         the wait fails                   Failing
//	Failing  a card comes                     Present
//	         a wait lasts for RecoveryTime    Empty
//	Lost     a card is found                  Lying
//	         a wait lasts for RecoveryTime    Empty
//	Present  its tap or payment ends          Served
//	Lying    its tap ends, or a Turn sees it  Served
//	Served   the card leaves                  Empty
//	any      the reader is disconnected       Lost
type SlotState uint32

// The states of a slot.
const (
	Empty   SlotState = iota // the next card is a new one
	Failing                  // like Empty, but the reader's last wait has failed
	Lost                     // the reader was away, so a card may have come unseen
	Present                  // a card has come, and a tap or a payment has it
	Lying                    // the card may have been there all along: read it, but do not write or charge it
	Served                   // the card has been used, and must leave
)

// RecoveryTime is long enough for any reader to find a card that lies on it.
const RecoveryTime = time.Second

// A slot runs the state machine. Only the loop or the Turn that holds it calls its methods.
type slot struct {
	readers.Slot
	kind    readers.SlotKind
	state   atomic.Uint32
	station *Station // nil if one loop has the slot to itself

	held      chan struct{}      // full while a loop or a Turn holds the slot
	interrupt context.CancelFunc // asks that loop to let go
}

func (s *slot) is(state SlotState) bool { return SlotState(s.state.Load()) == state }

func (s *slot) enter(state SlotState) {
	s.state.Store(uint32(state))
	if s.station != nil && s.station.observe != nil {
		s.station.observe(s.kind, state)
	}
}

// finish marks the slot's card, if it has one, as used.
func (s *slot) finish() {
	if s.is(Present) || s.is(Lying) {
		s.enter(Served)
	}
}

// clear waits until a card that has been used has left.
func (s *slot) clear(ctx context.Context) error {
	if !s.is(Served) {
		return ctx.Err()
	}
	err := s.WaitRemoval(ctx)
	if err == nil {
		s.enter(Empty)
	} else if errors.Is(err, readers.ErrDisconnected) {
		s.enter(Lost)
	}
	return cmp.Or(err, ctx.Err())
}

// next waits for a card that has not been used, or activates the present one afresh.
func (s *slot) next(ctx context.Context) (readers.Card, error) {
	if err := s.clear(ctx); err != nil {
		return nil, err
	}
	stop := func() bool { return false }
	if s.is(Failing) || s.is(Lost) {
		stop = after(RecoveryTime, func() { s.enter(Empty) })
	}
	card, err := s.WaitCard(ctx)
	stop()
	switch {
	case err == nil && s.is(Lost):
		s.enter(Lying)
	case err == nil:
		s.enter(Present)
	case errors.Is(err, readers.ErrDisconnected):
		s.enter(Lost)
	case ctx.Err() == nil && s.is(Empty):
		s.enter(Failing)
	}
	return card, err
}

// after calls f after d. Its stop waits for a call that has begun, and reports whether there was one.
func after(d time.Duration, f func()) (stop func() (called bool)) {
	done := make(chan struct{})
	timer := time.AfterFunc(d, func() {
		defer close(done)
		f()
	})
	return func() bool {
		if timer.Stop() {
			return false
		}
		<-done
		return true
	}
}
