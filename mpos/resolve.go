package mpos

import (
	"context"
	"fmt"
	"time"

	"github.com/tapkern/tapkern/internal/carddata"
	"github.com/tapkern/tapkern/internal/safetext"
)

// A Resolution is what a person has learnt from the acquirer about an order.
type Resolution string

// The resolutions. For a refund, "charged" means that the cardholder has the money,
// and for a hold that it is still reserved.
const (
	Retry      Resolution = "retry"       // the fault is mended, so deliver again now
	Charged    Resolution = "charged"     // the acquirer has booked the payment, and it stays so
	NotCharged Resolution = "not_charged" // the acquirer has not booked it, or has undone it
)

// maxNote is the most bytes that a person's note may have.
const maxNote = 500

// Resolve records what a person has learnt about an order that is not settled, with
// their note. Charged and NotCharged send nothing: they end the deliveries, and give
// the order the status that the acquirer's books have. Where only a step is in doubt,
// they speak of that step. Repeating a call changes nothing.
func (m *Merchant) Resolve(ctx context.Context, orderID string, how Resolution, note string) (*Receipt, error) {
	switch {
	case how != Retry && how != Charged && how != NotCharged:
		return nil, fmt.Errorf("%w: the resolution %q is not %q, %q or %q", ErrInvalid, how, Retry, Charged, NotCharged)
	case !safetext.Fits(note, maxNote):
		return nil, fmt.Errorf("%w: a note is up to %d bytes of printable text", ErrInvalid, maxNote)
	}
	resolution := string(how)
	if note != "" {
		resolution += ": " + string(carddata.MaskNumbers([]byte(note)))
	}
	return m.change(ctx, orderID, func(ctx context.Context, o *order) error {
		switch r := &o.Receipt; {
		case !o.owesAcquirer() && (how == Retry || r.Resolution == resolution):
			return nil
		case o.Event == EventResolved && r.Resolution == resolution && !r.NeedsPerson:
			return nil // A repeat must not speak of the next message that is owed.
		case !o.owesAcquirer():
			return fmt.Errorf("%w: order %q is %s and settled, so there is nothing to resolve", ErrNotAllowed, orderID, r.Status)
		case how == Retry:
			o.Parked = false
			return m.settle(ctx, o)
		case !o.Advice && o.Reversal == "":
			o.resolveStep(o.owedStep(), how)
		default:
			o.resolveWhole(how)
		}
		o.Receipt.Resolution, o.event = resolution, EventResolved
		o.nextMessage()
		if o.Unbatched && o.Receipt.Status == Approved && !o.owesAcquirer() { // No delivery is left to put it into a batch.
			return m.awaitBatch(ctx, o)
		}
		return o.finish(ctx, 0)
	})
}

func (o *order) resolveStep(i int, how Resolution) {
	s := &o.Steps[i]
	switch s.Owed = false; {
	case s.Kind != IncrementStep && how == NotCharged:
		o.undoSteps(i)
	case s.Kind == IncrementStep && how == Charged:
		if s.Status, s.Reason = Approved, ""; o.Receipt.Status == Held {
			o.Receipt.Amount.Minor += s.Amount
		}
	}
}

func (o *order) resolveWhole(how Resolution) {
	switch r := &o.Receipt; {
	case how == Charged && r.Kind == Hold && r.CapturedAt.IsZero():
		o.end(Held, "")
		r.ExpiresAt = time.Now().Truncate(time.Millisecond).Add(o.merchant.options.HoldLifetime)
	case how == Charged:
		o.end(Approved, "")
	case r.Status == Approved:
		o.end(Reversed, "the acquirer has not booked it")
	}
	o.Advice, o.Reversal, o.Unadvised, o.Restored = false, "", false, false
	for i := range o.Steps {
		o.Steps[i].Owed = false
	}
}
