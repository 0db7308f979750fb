package mpos

import (
	"context"
	"errors"
	"fmt"
	"time"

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
	m.recountSale(ctx, &o.Receipt)
	if !o.Receipt.Settled {
		return fmt.Errorf("order %q: %s", orderID, o.Receipt.DeliveryError)
	}
	return nil
}

// settle delivers what the acquirer is owed, and ends the claim. Only the
// journal's errors are returned; the acquirer's go into the receipt.
func (m *Merchant) settle(ctx context.Context, o *order) error {
	delay, err := m.deliverAll(ctx, o)
	if err != nil {
		return err
	}
	return o.finish(ctx, delay)
}

// deliverAll stops at the first message that fails, and returns when to try it again.
// It leaves the last outcome unstored.
func (m *Merchant) deliverAll(ctx context.Context, o *order) (delay time.Duration, err error) {
	for (o.owesAcquirer() || o.Scripts != nil) && !o.Parked {
		if o.Advice && o.Reversal != "" && o.owedStep() < 0 && o.Attempts >= voidedAdviceAttempts {
			// The host may have booked the advice and yet refuse its repeats.
			o.Advice, o.Unadvised = false, true
			o.nextMessage()
		}
		next := m.nextDelivery(o)
		// Counted first, so that after a crash the host is told that it is a repeat.
		o.Attempts++
		if o.Receipt.DeliveryError == errBatchClosing.Error() { // freeze would take this old text for a failed delivery.
			o.Receipt.DeliveryError = ""
		}
		if !next.books || !o.Unbatched {
			err = o.save(ctx)
		} else if err = m.saveInBatch(ctx, o); errors.Is(err, journal.ErrBatchClosed) {
			o.Attempts--
			o.Receipt.DeliveryError = errBatchClosing.Error()
			return m.options.RetryInterval, nil
		}
		if err != nil {
			return 0, err
		}
		next.request.Repeat = o.Attempts > 1
		call, cancel := context.WithTimeout(ctx, m.options.HostTimeout)
		failure := next.send(call, next.request)
		cancel()
		if failure != nil && !o.noteFailure(ctx, failure) {
			return min(m.options.RetryInterval<<min(o.Attempts-1, 20), longestRetry), nil
		}
		next.done()
		o.nextMessage()
	}
	return 0, nil
}

// A delivery is a message that is repeated until it is acknowledged.
type delivery struct {
	send    func(context.Context, *acquirer.Request) error
	request *acquirer.Request
	books   bool   // the host books the payment in its open batch
	done    func() // marks it as no longer owed
}

// nextDelivery returns the first message that is owed. An advice goes even for a voided
// sale, since an earlier attempt may have been booked.
func (m *Merchant) nextDelivery(o *order) delivery {
	a := m.acquirer
	switch i := o.owedStep(); {
	case o.Advice:
		return delivery{a.Advise, o.requestBefore(0), true, func() { o.Advice = false }}
	case i >= 0:
		d := delivery{a.Advise, o.stepRequest(i), true, func() { o.Steps[i].Owed = false }}
		if o.Steps[i].Kind == IncrementStep {
			d.send, d.request.Reason, d.books = a.Reverse, acquirer.NoAnswer, false
		}
		return d
	case o.Reversal != "":
		request := o.request()
		request.Reason, request.Booked = o.Reversal, o.Reversal != acquirer.NoAnswer && !o.Unadvised
		return delivery{a.Reverse, request, false, func() { o.Reversal = "" }}
	}
	request := following(o.requestBefore(0), acquirer.ScriptReport, o.Scripts.message)
	request.ICCData, request.ScriptResults = nil, o.Scripts.Results
	return delivery{a.Advise, request, false, func() { o.Scripts = nil }}
}

// nextMessage forgets how the last message fared.
func (o *order) nextMessage() {
	o.Attempts, o.Refusals, o.Parked, o.Receipt.DeliveryError, o.Receipt.NeedsPerson = 0, 0, false, "", false
}

func linkDown(err error) bool {
	return errors.Is(err, acquirer.ErrNotSent) && !errors.Is(err, acquirer.ErrUnfit) && !errors.Is(err, acquirer.ErrRefused)
}

// noteFailure reports whether the message that has failed can be given up.
func (o *order) noteFailure(ctx context.Context, err error) (giveUp bool) {
	if !linkDown(err) && ctx.Err() == nil {
		o.Refusals++
	}
	switch notUndone := errors.Is(err, acquirer.ErrNotUndone); {
	case !o.owesAcquirer(): // It was only the script results.
		return o.Refusals >= patientRefusals
	case notUndone && o.Receipt.Status == Expired && o.owedStep() < 0: // The issuer has let the hold lapse first.
		return true
	case notUndone:
		o.park(err.Error())
	default:
		o.Receipt.DeliveryError, o.Receipt.NeedsPerson = err.Error(), o.Refusals >= patientRefusals
	}
	return false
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
	r, answered := &o.Receipt, &lost.Receipt
	r.RRN, r.ResponseCode, r.AuthorizationCode, o.Reference = answered.RRN, answered.ResponseCode, answered.AuthorizationCode, lost.Reference
	return o.finish(ctx, 0)
}
