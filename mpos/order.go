package mpos

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"time"

	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/mpos/acquirer"
	"github.com/tapkern/tapkern/mpos/journal"
)

// An order is a claimed entry of the journal.
type order struct {
	record
	card     *cardData // nil if there is none, or it is erased
	claim    *journal.Claim
	merchant *Merchant

	stored Receipt // as the journal last had it
	event  Event   // for the next write, where the receipt alone does not show it
}

// claim waits for an existing order.
func (m *Merchant) claim(ctx context.Context, orderID string) (*order, error) {
	claim, err := m.journal.Claim(ctx, orderID)
	if err != nil {
		return nil, notFound(err, orderID)
	}
	return m.open(ctx, claim)
}

// open decodes a claim, and releases it if that fails.
func (m *Merchant) open(ctx context.Context, claim *journal.Claim) (*order, error) {
	o := &order{claim: claim, merchant: m}
	var err error
	if o.record, err = decodeRecord(claim.Entry); err == nil && len(claim.Entry.Secret) > 0 {
		err = json.Unmarshal(claim.Entry.Secret, &o.card)
	}
	if err == nil { // Another server may have mixed simulated and real orders since the Merchant began.
		err = m.options.World.admits(&o.Receipt)
	}
	if err != nil {
		claim.Release(ctx)
		return nil, err
	}
	o.stored = o.Receipt
	o.Restored = o.Restored || claim.Restored && o.Receipt.Status == Held // The journal clears its own mark at the next write.
	return o, nil
}

// release ends the claim, if no write has, and has what is still owed delivered.
func (o *order) release(ctx context.Context) {
	o.claim.Release(ctx)
	if !o.Receipt.Settled || o.Scripts != nil {
		o.merchant.wakeWorker(o.claim.Entry.Queue)
	}
}

func (o *order) keepCard(k *emv.Result) {
	o.card = &cardData{PAN: k.PAN.Reveal(), Sequence: k.PANSequence.String(), Expiry: k.Expiry.YYMM()}
	o.card.ICCData = append(o.card.ICCData, k.Field55...)
}

func (o *order) end(status Status, reason string) {
	o.Receipt.Status, o.Receipt.Reason, o.Sent = status, reason, false
}

func (o *order) reverse(why acquirer.Reason, reason string) {
	o.end(Reversed, reason)
	o.Reversal = why
}

// park stops the deliveries, and asks for a person.
func (o *order) park(why string) {
	o.Parked, o.Receipt.NeedsPerson, o.Receipt.DeliveryError = true, true, why
}

// recover ends a payment or an increment that was left pending, and a hold whose time is
// up. Since the caller holds the claim, whoever left it has died or given up.
func (o *order) recover() {
	if s := o.pendingStep(); s != nil {
		s.reverse("the server stopped before it had recorded the acquirer's answer")
	}
	switch {
	case o.Receipt.Status == Held && !time.Now().Before(o.Receipt.ExpiresAt):
		o.end(Expired, "the hold was not captured in time")
		o.Reversal = acquirer.Voided
		if o.Restored {
			o.park("the hold may have been captured since the journal's backup was made")
		}
	case o.claim.Restored && o.Receipt.Status == Pending:
		o.reverse(acquirer.NoAnswer, "the payment was under way when the journal's backup was made")
		o.park("the payment may have been approved since, so no reversal was sent")
	case o.claim.Restored && o.owesAcquirer():
		o.Attempts = max(o.Attempts, 1) // It may have been delivered since.
	case o.Receipt.Status != Pending:
	case o.Sent:
		o.reverse(acquirer.NoAnswer, "the terminal stopped before it had recorded the acquirer's answer")
	default:
		o.end(Failed, "the terminal stopped before any request had left")
	}
}

// save stores the order and keeps the claim.
func (o *order) save(ctx context.Context) error { return o.store(ctx, 0, o.claim.Save) }

// finish stores the order and ends the claim. What the acquirer is owed falls due
// after the delay.
func (o *order) finish(ctx context.Context, delay time.Duration) error {
	return o.store(ctx, delay, o.claim.Finish)
}

func (o *order) store(ctx context.Context, delay time.Duration, write func(context.Context) error) (err error) {
	r, e := &o.Receipt, &o.claim.Entry
	r.Settled = r.Status != Pending && o.pendingStep() == nil && !o.owesAcquirer()
	o.schedule(delay)
	if o.card != nil {
		if e.Secret, err = json.Marshal(o.card); err != nil {
			return err
		}
		defer clear(e.Secret)
	}
	event := o.nextEvent()
	o.Event, o.claim.Publish = cmp.Or(event, o.Event), event != ""
	indexed := o.indexed()
	e.Terms, e.Sums = indexed.Terms(), indexed.Sums()
	if e.Record, err = json.Marshal(o.record); err != nil {
		return err
	}
	if err := write(context.WithoutCancel(ctx)); err != nil { // The journal bounds it.
		return fmt.Errorf("recording order %q: %w", r.OrderID, err)
	}
	o.stored, o.event = *r, ""
	if event != "" {
		o.log(ctx)
		o.merchant.listeners.tell(&o.record)
	}
	return nil
}

// schedule says when the order next needs work, and how long its card data is kept.
func (o *order) schedule(delay time.Duration) {
	r, e, options, now := &o.Receipt, &o.claim.Entry, &o.merchant.options, time.Now()
	e.Due, e.Queue, e.EraseAt = time.Time{}, journal.Ordinary, time.Time{}
	switch voidable := r.charged().Add(options.VoidWindow); {
	case o.Parked:
		e.Due, e.Queue = endOfTime, journal.Scheduled
	case r.Status == Pending: // It is due from its beginning, so the journal need not move it in the queue.
		e.Due, e.Queue = r.Time, journal.Urgent
	case o.Reversal != "" || r.Status == Held && !r.Settled:
		e.Due, e.Queue = now.Add(delay), journal.Urgent
	case !r.Settled || o.Scripts != nil:
		e.Due = now.Add(delay)
	case r.Status == Held:
		e.Due, e.Queue = r.ExpiresAt, journal.Scheduled
	case r.Status == Approved && options.KeepCardData && o.card != nil && now.Before(voidable):
		e.EraseAt = voidable
	default:
		e.Secret, o.card = nil, nil
	}
}

// nextEvent returns what the feed should say of the next write, if anything.
func (o *order) nextEvent() Event {
	switch r, was := &o.Receipt, &o.stored; {
	case o.event != "":
		return o.event
	case r.NeedsPerson && !was.NeedsPerson:
		return EventNeedsPerson
	case r.Status != was.Status:
		return Event(r.Status)
	case r.Settled && !was.Settled:
		return EventSettled
	}
	return ""
}

func (o *order) log(ctx context.Context) {
	r, level, message := &o.Receipt, slog.LevelInfo, "payment ended"
	reason := r.Reason
	switch {
	case o.Event == EventNeedsPerson:
		level, message, reason = slog.LevelError, "an order needs a person", r.DeliveryError
	case o.Event != Event(r.Status):
		message = "payment " + string(o.Event)
	}
	o.merchant.options.Logger.LogAttrs(ctx, level, message,
		slog.String("order_id", r.OrderID), slog.String("terminal_id", r.TerminalID), slog.String("kind", string(r.Kind)),
		slog.String("amount", r.Amount.String()), slog.String("status", string(r.Status)), slog.String("reason", reason))
}
