package mpos

import (
	"context"
	"errors"
	"fmt"

	"github.com/tapkern/tapkern/kernel"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/contact"
	"github.com/tapkern/tapkern/mpos/acquirer"
	"github.com/tapkern/tapkern/mpos/journal"
)

// take runs a new order to its ending, and records that. It returns only the
// journal's errors: whoever claims the order next then ends it.
func (t *Terminal) take(ctx context.Context, o *order) error {
	t.prompt = func(request emv.UIRequest) {
		t.front.Show(request)
		if t.config.Prompt != nil {
			t.config.Prompt(ctx, request)
		}
	}
	defer t.wipe()
	err := t.decide(ctx, o)
	if err == nil {
		if t.config.Inspect != nil {
			t.config.Inspect(ctx, &t.result)
		}
		mayBeBooked := o.Reversal != "" || o.Receipt.Status == Approved && !o.Receipt.Offline
		ending := *o
		if err = o.finish(ctx, 0); errors.Is(err, journal.ErrClaimLost) && mayBeBooked {
			err = errors.Join(err, t.merchant.reverseAgain(ctx, &ending))
		}
	}
	if err != nil {
		t.prompt(emv.UIRequest{Message: emv.MessageProcessingError, Status: emv.StatusError})
		return err
	}
	t.announce(&o.Receipt)
	return nil
}

// decide leaves the order with its ending, unrecorded.
func (t *Terminal) decide(ctx context.Context, o *order) error {
	_, exponent, _ := o.Receipt.Amount.iso4217()
	transaction := emv.Transaction{
		Amount: o.Receipt.Amount.Minor, Currency: emv.Currency{Code: o.Currency, Exponent: exponent}, Sequence: o.Receipt.STAN,
	}
	if o.Receipt.Kind == Refund {
		transaction.Type = emv.Refund
	}
	byContact, err := t.read(ctx, transaction)
	r := &t.result
	o.Receipt.describeCard(r)
	switch {
	case err != nil:
		o.abandon(ctx, err)
	case (r.Outcome == emv.Approved || r.Outcome == emv.OnlineRequest) && o.Receipt.Entry == "":
		o.end(Failed, "the kernel has given no PAN or no entry mode, which the acquirer needs")
	case r.Outcome == emv.OnlineRequest, r.Outcome == emv.RequestOnlinePIN,
		o.Receipt.Kind == Refund && r.Outcome == emv.Approved,
		o.Receipt.Kind == Refund && r.Outcome == emv.EndApplication && r.Reason == nil && !r.PAN.IsZero():
		return t.goOnline(ctx, o, byContact)
	case r.Outcome == emv.Approved:
		o.approveOffline(r, "Y1")
	case r.Outcome == emv.EndApplication:
		o.abandon(ctx, reasonOf(r))
	default:
		o.end(Declined, reasonOf(r).Error())
	}
	return nil
}

func reasonOf(r *emv.Result) error {
	if r.Reason == nil {
		return fmt.Errorf("the kernel's outcome is %v", r.Outcome)
	}
	return r.Reason
}

// abandon ends a payment of which the acquirer has heard nothing.
func (o *order) abandon(ctx context.Context, err error) {
	switch {
	case ctx.Err() != nil:
		o.end(Canceled, context.Cause(ctx).Error())
	case errors.Is(err, kernel.ErrNoCardInTime), errors.Is(err, emv.ErrCanceled), errors.Is(err, contact.ErrBypass):
		o.end(Canceled, err.Error())
	default:
		o.end(Failed, err.Error())
	}
}

func (o *order) approveOffline(r *emv.Result, code string) {
	o.end(Approved, "")
	o.Receipt.Offline, o.Receipt.ResponseCode, o.Advice = true, code, true
	o.keepCard(r)
}

func (t *Terminal) goOnline(ctx context.Context, o *order, byContact bool) error {
	r := &t.result
	block, err := t.pinBlock(ctx, byContact)
	if err != nil || ctx.Err() != nil {
		o.abandon(ctx, err)
		return nil //nolint:nilerr // It is the order's ending.
	}
	o.keepCard(r)
	o.Sent = true
	if err := o.save(ctx); err != nil {
		return err
	}
	request := o.request()
	request.Track2, request.PIN = r.Track2, block
	call, cancel := context.WithTimeout(ctx, t.merchant.options.HostTimeout)
	response, err := t.merchant.acquirer.Authorize(call, request)
	cancel()
	o.keepAnswer(response)

	switch {
	case errors.Is(err, acquirer.ErrNotSent):
		mayApprove := ctx.Err() == nil && o.Receipt.Kind == Sale && !errors.Is(err, acquirer.ErrUnfit)
		if mayApprove && t.complete(ctx, emv.OnlineResponse{Unreachable: true}, byContact) == nil {
			o.approveOffline(r, "Y3")
		} else {
			o.abandon(ctx, err)
		}
	case err != nil: // The card must not approve offline what the host may have booked.
		_ = t.complete(ctx, emv.OnlineResponse{Code: "68"}, byContact)
		o.reverse(acquirer.NoAnswer, err.Error())
	default:
		t.conclude(ctx, o, response, byContact)
	}
	o.Receipt.describeCard(r)
	return nil
}

// conclude gives the card the host's decision. An approval needs both.
func (t *Terminal) conclude(ctx context.Context, o *order, response acquirer.Response, byContact bool) {
	answer := emv.OnlineResponse{Approved: response.Approved, IssuerData: response.ICCData}
	if len(response.Code) == 2 { // Other dialects' codes mean nothing to a card.
		answer.Code = response.Code
	}
	switch err := t.complete(ctx, answer, byContact); {
	case !response.Approved:
		o.end(Declined, fmt.Sprintf("the issuer declined, with response code %q", response.Code))
	case err != nil:
		o.keepCard(&t.result)
		o.reverse(acquirer.CardDeclined, "the issuer approved, but "+err.Error())
	default:
		o.end(Approved, "")
	}
}

func (t *Terminal) announce(r *Receipt) {
	request := emv.UIRequest{Message: emv.MessageProcessingError, Status: emv.StatusError, Language: t.result.UI.Language}
	switch {
	case r.Status == Approved && r.NeedsSignature:
		request.Message, request.Status = emv.MessageApprovedSign, emv.NoStatus
	case r.Status == Approved:
		request.Message, request.Status = emv.MessageApproved, emv.NoStatus
	case r.Status == Canceled:
		request.Message, request.Status = emv.MessageClearDisplay, emv.StatusIdle
	case t.result.Outcome == emv.TryAnotherInterface,
		r.Status == Failed && t.result.Outcome == emv.EndApplication && t.result.UI.Message != emv.NoMessage:
		return // The kernel has said what to try.
	case r.Status == Declined:
		request.Message = emv.MessageDeclined
	}
	t.prompt(request)
}
