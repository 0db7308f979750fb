package kernel

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/internal/chans"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/readers"
)

const (
	headStart       = 250 * time.Millisecond // the antenna is watched alone for this long, so that it wins when both slots hold a card
	removalPatience = 250 * time.Millisecond // before the cardholder is asked to remove a used card
)

var (
	// ErrNoCardInTime means that the timeout of [Station.Claim] has ended a wait.
	ErrNoCardInTime = errors.New("no card was presented in time")

	// ErrInserted means that [Turn.TapOrInsert] has found a card in the contact slot.
	// [Turn.Insert] returns it.
	ErrInserted = errors.New("a card was inserted")
)

// A Turn is one payment's hold on a [Station]. It is for one goroutine at a time.
type Turn struct {
	station  *Station
	timeout  time.Duration
	prompt   func(emv.UIRequest)
	held     []*slot
	ended    bool
	inserted readers.Card // found by TapOrInsert, for Insert to return
	tapped   readers.Card // the last card that was tapped, which may be held there for the issuer's answer
}

// Claim pauses the Station's loops until [Turn.End]. It waits for a tap under way,
// so never call it from the body of such a loop. The timeout bounds that and each
// wait for a card. During those, prompt may be told to ask for a used card's removal.
// It may be nil.
func (st *Station) Claim(ctx context.Context, timeout time.Duration, prompt func(emv.UIRequest)) (*Turn, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, timeout, ErrNoCardInTime)
	defer cancel()
	if err := chans.Take(ctx, st.turn); err != nil {
		return nil, fmt.Errorf("%w: another payment has the reader", err)
	}
	t := &Turn{station: st, timeout: timeout, prompt: prompt}
	for _, s := range st.slots {
		s.interrupt()
	}
	for i, s := range st.slots {
		if err := chans.Take(ctx, s.held); err != nil {
			t.End()
			return nil, fmt.Errorf("%w: a tap still has the reader", err)
		}
		t.held = st.slots[:i+1]
	}
	return t, nil
}

// End lets the Station's loops go on. The Turn's cards must now leave, and it
// must not wait for another. Calling End again does nothing.
func (t *Turn) End() {
	if t.ended {
		return
	}
	t.ended = true
	for _, s := range t.held {
		s.letGo()
	}
	<-t.station.turn
}

// Tap is an [emv.CardFunc] like that of [Cards], which passes over used cards.
func (t *Turn) Tap(ctx context.Context, request emv.CardRequest) (apdu.Transmitter, error) {
	if request.Held && t.tapped != nil {
		return t.tapped, nil
	}
	n := t.wait(ctx, request.FieldOff, t.held[:1])
	t.tapped = n.card
	return paymentCard(n.card, n.err)
}

// TapOrInsert is like Tap, but returns [ErrInserted] if the contact slot gets a card first.
func (t *Turn) TapOrInsert(ctx context.Context, request emv.CardRequest) (apdu.Transmitter, error) {
	n := t.wait(ctx, request.FieldOff, t.held)
	if n.err == nil && n.from.kind == readers.ICC {
		t.inserted = n.card
		return nil, ErrInserted
	}
	t.tapped = n.card
	return paymentCard(n.card, n.err)
}

// Insert returns the card in the contact slot, waiting for one if need be.
func (t *Turn) Insert(ctx context.Context) (apdu.Transmitter, error) {
	n, last := news{card: t.inserted}, t.held[len(t.held)-1:]
	if last[0].kind != readers.ICC {
		return nil, &readers.UnsupportedError{Model: t.station.Info().Model, Operation: "contact cards"}
	}
	if t.inserted = nil; n.card == nil {
		n = t.wait(ctx, 0, last)
	}
	return n.card, n.err
}

// News is a prompt from one slot's wait, or else the end of that wait.
type news struct {
	prompt emv.UIRequest
	from   *slot
	card   readers.Card
	err    error
}

// wait returns the first new card in any of the slots. Only the first slot's failure
// ends it, so that a broken contact slot leaves the antenna working.
func (t *Turn) wait(ctx context.Context, delay time.Duration, slots []*slot) news {
	ctx, cancel := context.WithTimeoutCause(ctx, t.timeout, ErrNoCardInTime)
	defer cancel()
	inbox := make(chan news)
	for i, s := range slots {
		go s.await(ctx, delay+time.Duration(i)*headStart, inbox)
	}
	var first news
	var lingers bool
	for waiting := len(slots); waiting > 0; {
		n := <-inbox
		if n.from == nil {
			lingers = n.prompt.Message == emv.MessageRemoveCard
			if t.prompt != nil {
				t.prompt(n.prompt)
			}
			continue
		}
		waiting--
		if first.from == nil && (n.err == nil || n.from == slots[0]) {
			first = n
			if n.err != nil {
				first.err = cmp.Or(context.Cause(ctx), n.err)
			}
			cancel()
		}
	}
	if lingers && errors.Is(first.err, ErrNoCardInTime) {
		first.err = fmt.Errorf("%w: the last card has not been removed", first.err)
	}
	return first
}

func (s *slot) await(ctx context.Context, delay time.Duration, inbox chan<- news) {
	n := news{from: s, err: chans.Pause(ctx, delay)}
	for n.err == nil {
		if s.is(Served) {
			stop := after(removalPatience, func() {
				inbox <- news{prompt: emv.UIRequest{Message: emv.MessageRemoveCard, Status: emv.StatusNotReady}}
			})
			n.err = s.clear(ctx)
			if stop() && n.err == nil {
				inbox <- news{prompt: emv.UIRequest{Message: emv.MessagePresentCard, Status: emv.StatusReadyToRead}}
			}
		} else if n.card, n.err = s.next(ctx); s.is(Lying) {
			s.finish()
		} else {
			break
		}
	}
	inbox <- n
}
