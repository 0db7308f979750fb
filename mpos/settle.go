package mpos

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tapkern/tapkern/internal/carddata"
	"github.com/tapkern/tapkern/mpos/acquirer"
	"github.com/tapkern/tapkern/mpos/journal"
)

const (
	// voidedAdviceAttempts is how often a voided payment's advice is tried before
	// the reversal goes without it.
	voidedAdviceAttempts = 3

	// patientRefusals is how often the host may refuse or ignore a message before its
	// order asks for a person. The tries go on, since the host may yet recover.
	patientRefusals = 6
)

// settleDue settles an order that is due by a time, unless somebody else has it.
func (m *Merchant) settleDue(ctx context.Context, orderID string, by time.Time) error {
	claim, err := m.journal.TryClaim(ctx, orderID)
	if errors.Is(err, journal.ErrClaimed) || errors.Is(err, journal.ErrPruned) {
		return nil
	}
	if err != nil {
		return err
	}
	defer claim.Release(ctx)
	if due := claim.Entry.Due; due.IsZero() || due.After(by) { // Somebody was quicker.
		return nil
	}
	o, err := m.open(ctx, claim)
	if err != nil {
		return err
	}
	o.recover()
	if err := m.settle(ctx, o); err != nil {
		return err
	}
	if !o.Receipt.Settled {
		return fmt.Errorf("order %q: %s", orderID, o.Receipt.DeliveryError)
	}
	return nil
}

// settle delivers what the acquirer is owed, and ends the claim. Only the
// journal's errors are returned; the acquirer's go into the receipt.
func (m *Merchant) settle(ctx context.Context, o *order) error {
	for o.owesAcquirer() && !o.Parked {
		if o.Advice && o.Reversal != "" && o.Attempts >= voidedAdviceAttempts {
			// The host may have booked the advice and yet refuse its repeats.
			o.Advice, o.Unadvised = false, true
			o.nextMessage()
		}
		// Counted first, so that after a crash the host is told that it is a repeat.
		o.Attempts++
		if err := o.save(ctx); err != nil {
			return err
		}
		if err := m.deliver(ctx, o); err != nil {
			o.noteFailure(ctx, err)
			return o.finish(ctx, min(m.options.RetryInterval<<min(o.Attempts-1, 20), longestRetry))
		}
		if !o.Advice {
			o.Reversal = ""
		}
		o.Advice = false
		o.nextMessage()
	}
	return o.finish(ctx, 0)
}

// nextMessage forgets how the last message fared.
func (o *order) nextMessage() {
	o.Attempts, o.Refusals, o.Parked, o.Receipt.DeliveryError, o.Receipt.NeedsPerson = 0, 0, false, "", false
}

func (o *order) noteFailure(ctx context.Context, err error) {
	o.Receipt.DeliveryError = err.Error()
	switch linkDown := errors.Is(err, acquirer.ErrNotSent) && !errors.Is(err, acquirer.ErrUnfit); {
	case errors.Is(err, acquirer.ErrNotUndone):
		o.park(err.Error())
	case !linkDown && ctx.Err() == nil:
		o.Refusals++
		o.Receipt.NeedsPerson = o.Refusals >= patientRefusals
	}
}

func (m *Merchant) deliver(ctx context.Context, o *order) error {
	ctx, cancel := context.WithTimeout(ctx, m.options.HostTimeout)
	defer cancel()
	request := o.request()
	request.Repeat = o.Attempts > 1
	if o.Advice { // Even for a voided sale: an earlier attempt may have been booked.
		return m.acquirer.Advise(ctx, request)
	}
	request.Reason, request.Booked = o.Reversal, o.Reversal != acquirer.NoAnswer && !o.Unadvised
	return m.acquirer.Reverse(ctx, request)
}

// reverseAgain is for a server that was taken for dead while its request was on the
// way. The new owner's reversal may have come first and found nothing, or lacked the
// host's references, so it queues another. lost is the order as this server had it.
func (m *Merchant) reverseAgain(ctx context.Context, lost *order) error {
	// The new owner keeps its claim for one delivery, or until it is found dead.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), m.options.HostTimeout+time.Minute)
	defer cancel()
	o, err := m.claim(ctx, lost.Receipt.OrderID)
	if err != nil {
		return err
	}
	defer o.release(ctx)
	o.recover()
	if o.Receipt.Status != Reversed {
		return nil
	}
	if o.Reversal == "" {
		o.Reversal, o.Attempts, o.card = acquirer.NoAnswer, 1, lost.card
	}
	o.Receipt.RRN, o.Reference = lost.Receipt.RRN, lost.Reference
	return o.finish(ctx, 0)
}

// A Resolution is what a person has learnt from the acquirer about an order.
type Resolution string

// The resolutions. For a refund, "charged" means that the cardholder has the money.
const (
	Retry      Resolution = "retry"       // the fault is mended, so deliver again now
	Charged    Resolution = "charged"     // the acquirer has booked the payment, and it stays so
	NotCharged Resolution = "not_charged" // the acquirer has not booked it, or has undone it
)

// maxNote is the most bytes that a person's note may have.
const maxNote = 500

// Resolve records what a person has learnt about an order that is not settled, with
// their note. Charged and NotCharged send nothing: they end the deliveries, and give
// the order the status that the acquirer's books have. Repeating a call changes nothing.
func (m *Merchant) Resolve(ctx context.Context, orderID string, how Resolution, note string) (*Receipt, error) {
	switch {
	case how != Retry && how != Charged && how != NotCharged:
		return nil, fmt.Errorf("%w: the resolution %q is not %q, %q or %q", ErrInvalid, how, Retry, Charged, NotCharged)
	case !isText(note, maxNote):
		return nil, fmt.Errorf("%w: a note is up to %d bytes of printable text", ErrInvalid, maxNote)
	}
	resolution := string(how)
	if note != "" {
		masked := []byte(note)
		carddata.MaskNumbers(masked)
		resolution += ": " + string(masked)
	}
	return m.change(ctx, orderID, func(ctx context.Context, o *order) error {
		switch r := &o.Receipt; {
		case !o.owesAcquirer() && (how == Retry || r.Resolution == resolution):
			return nil
		case !o.owesAcquirer():
			return fmt.Errorf("%w: order %q is %s and settled, so there is nothing to resolve", ErrNotAllowed, orderID, r.Status)
		case how == Retry:
			o.Parked = false
			return m.settle(ctx, o)
		case how == Charged:
			o.end(Approved, "")
		case r.Status == Approved:
			o.end(Reversed, "the acquirer has not booked it")
		}
		o.Advice, o.Reversal, o.Receipt.Resolution, o.event = false, "", resolution, EventResolved
		o.nextMessage()
		return o.finish(ctx, 0)
	})
}
