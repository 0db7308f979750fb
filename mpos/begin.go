package mpos

import (
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/tapkern/tapkern/mpos/journal"
)

func (t *Terminal) pay(ctx context.Context, kind Kind, orderID string, amount Amount) (*Receipt, error) {
	if err := errors.Join(checkOrderID(orderID), amount.check()); err != nil {
		return nil, err
	}
	for _, g := range []gate{t.calls, t.merchant.calls} {
		inner, leave, err := g.enter(ctx)
		if err != nil {
			return nil, err
		}
		defer leave()
		ctx = inner
	}
	// A repeat need wait neither for the terminal nor for a reversal's delivery.
	switch r, err := t.merchant.lookup(ctx, orderID); {
	case errors.Is(err, ErrNotFound):
	case err != nil:
		return nil, err
	case r.matches(kind, amount) != nil:
		return nil, r.matches(kind, amount)
	case r.Receipt.Status != Pending:
		return &r.Receipt, nil
	}
	if err := t.occupy(ctx, orderID); err != nil {
		return nil, err
	}
	defer t.vacate()
	o, created, err := t.begin(ctx, kind, orderID, amount)
	if err != nil {
		return nil, err
	}
	defer func() {
		if o.claim.Release(ctx); !o.Receipt.Settled {
			t.merchant.wakeWorker()
		}
	}()
	switch err = o.matches(kind, amount); {
	case err != nil:
	case created:
		err = t.take(ctx, o)
	case o.Receipt.Status == Pending:
		o.recover()
		if err = o.finish(ctx, 0); err == nil {
			t.merchant.logEnding(ctx, &o.Receipt)
		}
	}
	if err != nil {
		return nil, err
	}
	return o.receipt(), nil
}

// begin claims an order, entering it as pending if it is new.
func (t *Terminal) begin(ctx context.Context, kind Kind, orderID string, amount Amount) (o *order, created bool, err error) {
	r := record{Version: recordVersion, Receipt: Receipt{
		OrderID: orderID, Kind: kind, Amount: amount, Time: time.Now().Truncate(time.Millisecond), Status: Pending,
		MerchantID: t.config.MerchantID, TerminalID: t.config.TerminalID,
	}}
	r.Currency, _, _ = amount.iso4217() // It has been checked.
	e := journal.Entry{OrderID: orderID, Due: r.Receipt.Time}
	if e.Record, err = json.Marshal(r); err != nil {
		return nil, false, err
	}
	claim, created, err := t.merchant.journal.Begin(ctx, e, "stan/"+t.config.TerminalID)
	if err != nil {
		return nil, false, err
	}
	o, err = t.merchant.open(ctx, claim)
	return o, created, err
}
