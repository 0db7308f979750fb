package mpos

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tapkern/tapkern/kernel"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/contact"
	"github.com/tapkern/tapkern/mpos/acquirer"
)

// take runs a new order to its ending, and records that. It returns only the
// journal's errors: whoever claims the order next then ends it.
func (t *Terminal) take(ctx context.Context, o *order) error {
	t.prompt = func(request emv.UIRequest) {
		if request.Message == emv.MessageAuthorising && t.awaitsPad() {
			return
		}
		t.askedForPIN = t.askedForPIN || request.Message == emv.MessageEnterPIN
		t.front.Show(request)
		if t.config.Prompt != nil {
			t.config.Prompt(ctx, request)
		}
	}
	defer t.wipe()
	byContact, err := t.read(ctx, o.transaction())
	if err = t.decide(ctx, attempt{order: o, byContact: byContact}, err); err == nil {
		if t.config.Inspect != nil {
			t.config.Inspect(ctx, &t.result)
		}
		err = t.merchant.record(ctx, o)
	}
	if err != nil {
		t.prompt(emv.UIRequest{Message: emv.MessageProcessingError, Status: emv.StatusError})
		return err
	}
	t.announce(&o.Receipt)
	return nil
}

// mayBeOffline reports whether the card alone may approve the order.
func (o *order) mayBeOffline() bool {
	r := &o.Receipt
	return r.Kind == Sale && r.Cashback == 0 && !r.SteppedUp
}

func (o *order) transaction() emv.Transaction {
	r := &o.Receipt
	_, exponent, _ := r.Amount.iso4217()
	transaction := emv.Transaction{
		Amount: r.Amount.Minor, Cashback: r.Cashback, Currency: emv.Currency{Code: o.Currency, Exponent: exponent}, Sequence: r.STAN,
		ForceOnline: r.Kind != Refund && !o.mayBeOffline(),
	}
	if r.Kind == Refund {
		transaction.Type = emv.Refund
	} else if r.Cashback > 0 {
		transaction.Type = emv.Cashback
	}
	return transaction
}

// An attempt is one go at an order with a card. A step-up is the second and last.
type attempt struct {
	*order
	byContact bool
	first     *acquirer.Request // the request that the issuer has met with a step-up, or nil
}

// decide leaves the order with its ending, unrecorded. readErr is from reading the card.
func (t *Terminal) decide(ctx context.Context, a attempt, readErr error) error {
	r := &t.result
	a.Receipt.describeCard(r)
	switch {
	case readErr != nil:
		a.abandon(ctx, readErr)
	case (r.Outcome == emv.Approved || r.Outcome == emv.OnlineRequest) && a.Receipt.Entry == "":
		a.end(Failed, "the kernel has given no PAN or no entry mode, which the acquirer needs")
	case r.Outcome == emv.OnlineRequest, r.Outcome == emv.RequestOnlinePIN, r.Outcome == emv.Approved && !a.mayBeOffline(),
		a.Receipt.Kind == Refund && r.Outcome == emv.EndApplication && r.Reason == nil && !r.PAN.IsZero():
		return t.goOnline(ctx, a)
	case r.Outcome == emv.Approved:
		a.approveOffline(r, "Y1")
	case r.Outcome == emv.EndApplication:
		a.abandon(ctx, reasonOf(r))
	default:
		a.end(Declined, reasonOf(r).Error())
	}
	return nil
}

func reasonOf(r *emv.Result) error {
	if r.Reason == nil {
		return fmt.Errorf("the kernel's outcome is %v", r.Outcome)
	}
	return r.Reason
}

// abandon ends a payment for which the acquirer has booked nothing.
func (o *order) abandon(ctx context.Context, err error) {
	switch {
	case ctx.Err() != nil:
		o.end(Canceled, cancelReason(ctx))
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

func (t *Terminal) goOnline(ctx context.Context, a attempt) error {
	r := &t.result
	block, err := t.pinBlock(ctx, a.byContact)
	if err != nil || ctx.Err() != nil {
		a.abandon(ctx, err)
		return nil //nolint:nilerr // It is the order's ending.
	}
	if p := &a.Receipt; a.first != nil {
		p.ResponseCode, p.AuthorizationCode, a.Reference = "", "", ""
		if p.STAN, p.RRN, err = t.merchant.nextTrace(context.WithoutCancel(ctx), p.TerminalID); err != nil {
			return err
		}
	}
	a.keepCard(r)
	request := a.request()
	request.Track2, request.PIN, request.AllowPartial = r.Track2, block, a.asked().AllowPartial
	request.SteppedUp, request.Original = a.first != nil, a.first
	answer, err := t.merchant.send(ctx, a.order, request)

	switch {
	case err != nil:
		return err
	case errors.Is(answer.err, acquirer.ErrNotSent):
		mayApprove := ctx.Err() == nil && a.mayBeOffline() && !errors.Is(answer.err, acquirer.ErrUnfit)
		if mayApprove && t.complete(ctx, emv.OnlineResponse{Unreachable: true}, a.byContact) == nil {
			a.approveOffline(r, "Y3")
		} else {
			a.abandon(ctx, answer.err)
		}
	case answer.err != nil: // The card must not approve offline what the host may have booked.
		_ = t.complete(ctx, emv.OnlineResponse{Code: "68"}, a.byContact)
		a.reverse(acquirer.NoAnswer, doubtReason(ctx, answer.err))
	case !answer.Approved && a.first == nil && !a.byContact && t.canStepUp(answer.StepUp):
		return t.stepUp(ctx, a.order, answer.StepUp)
	default:
		t.conclude(ctx, a, answer.Response)
	}
	a.Receipt.describeCard(r)
	return t.merchant.oweScriptResults(ctx, a.order, r.Completion.ScriptResults)
}

func (t *Terminal) takesOnlinePIN() bool {
	return t.config.PINPad != nil || t.config.PINEncryptor != nil
}

func (t *Terminal) canStepUp(how acquirer.StepUp) bool {
	return how != "" && t.contact != nil || how == acquirer.StepUpPIN && t.takesOnlinePIN()
}

// stepUp meets an issuer that wants a PIN or the chip. It has booked nothing, so the
// first request needs no reversal.
func (t *Terminal) stepUp(ctx context.Context, o *order, how acquirer.StepUp) error {
	a := attempt{order: o, first: o.request()}
	o.Receipt.SteppedUp, t.askedForPIN, t.hasPIN = true, false, false
	if how == acquirer.StepUpPIN && t.takesOnlinePIN() {
		t.result.CVM = emv.CVMOnlinePIN
		o.Receipt.describeCard(&t.result)
		return t.goOnline(ctx, a)
	}
	t.prompt(emv.UIRequest{Message: emv.MessageInsertCard, Status: emv.StatusReadyToRead})
	a.byContact = true
	return t.decide(ctx, a, t.readInserted(ctx, o.transaction()))
}

// conclude gives the card the host's decision. An approval needs both.
func (t *Terminal) conclude(ctx context.Context, a attempt, response acquirer.Response) {
	answer := emv.OnlineResponse{Approved: response.Approved, IssuerData: response.ICCData}
	if len(response.Code) == 2 { // Other dialects' codes mean nothing to a card.
		answer.Code = response.Code
	}
	switch err := t.complete(ctx, answer, a.byContact); {
	case !response.Approved && response.StepUp != "":
		a.end(Declined, "the issuer wants a PIN or the chip, which this terminal cannot take")
	case !response.Approved:
		a.end(Declined, declineReason(response))
	case err != nil:
		a.keepCard(&t.result)
		a.reverse(acquirer.CardDeclined, "the issuer approved, but "+err.Error())
	case a.Receipt.Kind == Hold:
		a.end(Held, "")
		a.Receipt.ExpiresAt = a.Receipt.Time.Add(t.merchant.options.HoldLifetime)
	default:
		a.end(Approved, "")
	}
}

// oweScriptResults queues a report of what the card made of the issuer's scripts. A
// reversal after the card's decline carries the results itself.
func (m *Merchant) oweScriptResults(ctx context.Context, o *order, results []byte) error {
	if len(results) == 0 || o.Reversal != "" || !acquirer.Supports(m.acquirer, acquirer.ScriptReport) {
		return nil
	}
	stan, _, err := m.nextTrace(context.WithoutCancel(ctx), o.Receipt.TerminalID)
	o.Scripts = &scriptReport{message{stan, time.Now()}, slices.Clone(results)}
	return err
}

func (t *Terminal) announce(r *Receipt) {
	request := emv.UIRequest{Message: emv.MessageProcessingError, Status: emv.StatusError, Language: t.result.UI.Language}
	switch accepted := r.Status == Approved || r.Status == Held; {
	case accepted && r.NeedsSignature:
		request.Message, request.Status = emv.MessageApprovedSign, emv.NoStatus
	case accepted:
		request.Message, request.Status = emv.MessageApproved, emv.NoStatus
	case r.Status == Canceled:
		request.Message, request.Status = emv.MessageClearDisplay, emv.StatusIdle
	case r.Status == Declined && r.ResponseCode == "" && t.result.Outcome == emv.TryAnotherInterface,
		r.Status == Failed && t.result.Outcome == emv.EndApplication && t.result.UI.Message != emv.NoMessage:
		return // The kernel has said what to try.
	case r.Status == Declined:
		request.Message = emv.MessageDeclined
	}
	t.prompt(request)
}
