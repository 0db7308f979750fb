package mpos

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"time"

	"github.com/bojanz/currency"

	"github.com/tapkern/tapkern/mpos/acquirer"
)

// reconcile fills in the acquirer's verdict on one terminal. Beside an error, untouched
// says that the host has certainly closed no part of the batch.
func (m *Merchant) reconcile(ctx context.Context, batch int, r *Reconciliation) (untouched bool, _ error) {
	reconciler, ok := m.acquirer.(acquirer.Reconciler)
	if !ok || !acquirer.Supports(m.acquirer, acquirer.Reconciliation) {
		r.Error = "the acquirer does not reconcile"
		return false, nil
	}
	filter := Filter{Batch: batch, TerminalID: r.TerminalID}
	b := &acquirer.Batch{MerchantID: r.MerchantID, TerminalID: r.TerminalID, Number: batch}
	for newest, err := range filter.search(ctx, m.journal, "") {
		if err == nil {
			b.Zone = newest.zone()
		}
		break
	}
	for _, t := range r.Totals {
		if code, _, _ := (Amount{Currency: t.Currency}).iso4217(); t.Sales.Count+t.Refunds.Count > 0 {
			b.Totals = append(b.Totals, acquirer.Total{
				Currency: code,
				Sales:    acquirer.Sum{Count: int(t.Sales.Count), Amount: t.Sales.Minor},
				Refunds:  acquirer.Sum{Count: int(t.Refunds.Count), Amount: t.Refunds.Minor},
			})
		}
	}
	// An upload may be long, so HostTimeout bounds the wait for each message.
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	silence := time.AfterFunc(m.options.HostTimeout, func() { cancel(context.DeadlineExceeded) })
	defer silence.Stop()
	var messages int
	b.NextSTAN = func(ctx context.Context) (int, error) {
		messages++
		silence.Reset(m.options.HostTimeout)
		stan, _, err := m.nextTrace(ctx, r.TerminalID)
		return stan, err
	}
	filter.Status = Approved
	b.Payments = m.uploads(ctx, filter, r.MerchantID)
	verdict, err := reconciler.Reconcile(ctx, b)
	r.Balanced, r.Uploaded, r.Host = verdict.Balanced && err == nil, verdict.Uploaded, nil
	for _, t := range verdict.Host {
		r.Host = append(r.Host, hostTotal(t))
	}
	inFirstCurrency := messages <= 1 || len(b.Totals) <= 1 // The host closes them one by one.
	return inFirstCurrency && (errors.Is(err, acquirer.ErrNotSent) || errors.Is(err, acquirer.ErrRefused)), err
}

func hostTotal(t acquirer.Total) Total {
	total := Total{
		Currency: fmt.Sprintf("%03d", t.Currency), Net: t.Sales.Amount - t.Refunds.Amount,
		Sales: Sum{int64(t.Sales.Count), t.Sales.Amount}, Refunds: Sum{int64(t.Refunds.Count), t.Refunds.Amount},
	}
	for _, code := range currency.GetCurrencyCodes() {
		if numeric, _ := currency.GetNumericCode(code); numeric == total.Currency {
			total.Currency = code
		}
	}
	return total
}

// uploads yields the payments that a filter selects, with their card data if it is kept.
func (m *Merchant) uploads(ctx context.Context, f Filter, merchantID string) iter.Seq2[*acquirer.Request, error] {
	return func(yield func(*acquirer.Request, error) bool) {
		for r, err := range f.search(ctx, m.journal, "") {
			o := &order{record: r.record}
			if err == nil && o.Receipt.MerchantID != merchantID {
				continue
			}
			if err == nil && m.options.KeepCardData {
				if o, err = m.claim(ctx, r.Receipt.OrderID); err == nil {
					o.claim.Release(ctx)
				}
			}
			if err != nil {
				yield(nil, err)
				return
			}
			if !yield(o.request(), nil) {
				return
			}
		}
	}
}
