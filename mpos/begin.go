package mpos

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/tapkern/tapkern/mpos/acquirer"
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
	wanted := record{PINEntry: t.pinEntry(), Receipt: Receipt{
		OrderID: orderID, Kind: kind, Amount: amount, MerchantID: t.config.MerchantID, TerminalID: t.config.TerminalID,
	}}
	if err := t.merchant.options.World.admits(&wanted.Receipt); err != nil {
		return nil, err
	}
	// A repeat need wait neither for the terminal nor for a reversal's delivery.
	switch r, err := lookup(ctx, t.merchant.journal, orderID); {
	case errors.Is(err, ErrNotFound):
	case err != nil:
		return nil, err
	case r.matches(&wanted) != nil:
		return nil, r.matches(&wanted)
	case r.Receipt.Status != Pending:
		return &r.Receipt, nil
	}
	if err := t.occupy(ctx, orderID); err != nil {
		return nil, err
	}
	defer t.vacate()
	o, created, err := t.merchant.begin(ctx, wanted)
	if err != nil {
		return nil, err
	}
	defer o.release(ctx)
	switch err = o.matches(&wanted); {
	case err != nil:
	case created:
		err = t.take(ctx, o)
	case o.Receipt.Status == Pending:
		o.recover()
		err = o.finish(ctx, 0)
	}
	if err != nil {
		return nil, err
	}
	return o.receipt(), nil
}

func (t *Terminal) pinEntry() acquirer.PINEntry {
	if t.config.EnterPIN != nil || t.config.PINPad != nil {
		return acquirer.PINCapable
	}
	return acquirer.PINIncapable
}

// begin claims an order, entering it as pending if it is new.
func (m *Merchant) begin(ctx context.Context, r record) (o *order, created bool, err error) {
	r.Version, r.Receipt.Time, r.Receipt.Status = recordVersion, time.Now().Truncate(time.Millisecond), Pending
	r.Currency, _, _ = r.Receipt.Amount.iso4217() // It has been checked.
	e := journal.Entry{OrderID: r.Receipt.OrderID, Time: r.Receipt.Time, Due: r.Receipt.Time, Queue: journal.Urgent, Terms: r.indexed().Terms()}
	if e.Record, err = json.Marshal(r); err != nil {
		return nil, false, err
	}
	claim, created, err := m.journal.Begin(ctx, e, traceCounter(r.Receipt.TerminalID))
	if errors.Is(err, journal.ErrPruned) {
		return nil, false, fmt.Errorf("%w: %q was used before, and has been pruned from the journal", ErrConflict, e.OrderID)
	} else if err != nil {
		return nil, false, err
	}
	o, err = m.open(ctx, claim)
	return o, created, err
}

func traceCounter(terminalID string) string { return "stan/" + terminalID }
