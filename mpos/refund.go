package mpos

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tapkern/tapkern/mpos/acquirer"
	"github.com/tapkern/tapkern/mpos/journal"
)

// A refundLink is a sale's note of a refund against it.
type refundLink struct {
	OrderID string `json:"order_id"`
	Amount  int64  `json:"amount"`
}

// Refund gives an amount back to the card that paid an approved sale or a captured
// hold, with no card. The refund is an order of its own, under refundID, and repeating
// that returns its receipt. Together, a sale's refunds never exceed what it charged.
func (m *Merchant) Refund(ctx context.Context, saleID, refundID string, amount Amount) (*Receipt, error) {
	asked, err := Order{ID: refundID, Kind: Refund, Amount: amount}.prepare()
	if err != nil {
		return nil, err
	}
	paid, err := lookup(ctx, m.journal, saleID)
	if err != nil {
		return nil, err
	}
	wanted := asked.record()
	r, p := &wanted.Receipt, &paid.Receipt
	r.Original, r.MerchantID, r.TerminalID = saleID, p.MerchantID, p.TerminalID
	if r, err := m.ended(ctx, &wanted); r != nil || err != nil {
		return r, err
	}
	// The sale's claim makes its refunds take turns.
	var receipt *Receipt
	_, err = m.change(ctx, saleID, func(ctx context.Context, sale *order) (err error) {
		if receipt, err = m.ended(ctx, &wanted); receipt != nil || err != nil {
			return err
		}
		if err := m.checkRefund(ctx, sale, asked); err != nil {
			return err
		}
		p := &sale.Receipt
		r.Time, r.Entry, r.PAN, r.AID, r.Label = time.Now().In(sale.zone()), p.Entry, p.PAN, p.AID, p.Label
		wanted.PINEntry, wanted.Zone = sale.PINEntry, sale.Zone
		receipt, err = m.run(ctx, wanted, func(ctx context.Context, o *order) error { return m.refund(ctx, sale, o) })
		if err == nil && receipt.Status != Approved {
			m.warn(ctx, m.storeRefunds(ctx, sale))
		}
		return err
	})
	return receipt, err
}

func (m *Merchant) checkRefund(ctx context.Context, sale *order, refund Order) error {
	p := &sale.Receipt
	if p.Status == Approved && sale.owesAcquirer() { // The host cannot refund what it has yet to hear of.
		if _, err := m.deliverAll(ctx, sale); err != nil {
			return err
		}
		if err := sale.save(ctx); err != nil {
			return err
		}
	}
	if err := m.countRefunds(ctx, sale); err != nil {
		return err
	}
	repeat := slices.ContainsFunc(sale.Refunds, func(l refundLink) bool { return l.OrderID == refund.ID })
	switch left := (Amount{p.Amount.Minor - p.Refunded, p.Amount.Currency}); {
	case repeat: // It was cut short, and only its ending is wanted.
	case p.Status != Approved || p.Kind == Refund:
		return fmt.Errorf("%w: order %q is a %s that is %s, so there is nothing to refund", ErrNotAllowed, p.OrderID, p.Kind, p.Status)
	case refund.Amount.Currency != left.Currency:
		return fmt.Errorf("%w: order %q is in %s, not %s", ErrInvalid, p.OrderID, left.Currency, refund.Amount.Currency)
	case refund.Amount.Minor > left.Minor:
		return fmt.Errorf("%w: only %v of order %q is left to refund", ErrNotAllowed, left, p.OrderID)
	case sale.owesAcquirer():
		return fmt.Errorf("%w: the acquirer has yet to acknowledge order %q: %s", ErrNotAllowed, p.OrderID, p.DeliveryError)
	}
	return nil
}

// refund brings a new refund to its ending. The sale notes it before its request leaves.
func (m *Merchant) refund(ctx context.Context, sale, o *order) error {
	sale.Refunds = append(sale.Refunds, refundLink{o.Receipt.OrderID, o.Receipt.Amount.Minor})
	sale.Receipt.Refunded += o.Receipt.Amount.Minor
	if err := sale.save(ctx); err != nil {
		return err
	}
	if c := sale.card; c != nil {
		o.card = &cardData{PAN: c.PAN, Sequence: c.Sequence, Expiry: c.Expiry}
	}
	request := o.request()
	request.Original = sale.request()
	switch a, err := m.send(ctx, o, request); {
	case err != nil:
		return err
	case errors.Is(a.err, acquirer.ErrNotSent):
		o.abandon(ctx, a.err)
	case a.err != nil:
		o.reverse(acquirer.NoAnswer, doubtReason(ctx, a.err))
	case !a.Approved:
		o.end(Declined, declineReason(a.Response))
	default:
		o.end(Approved, "")
	}
	return m.record(ctx, o)
}

// countRefunds drops the refunds that are known to have given nothing back, and sums
// up the others. One that is in any doubt counts.
func (m *Merchant) countRefunds(ctx context.Context, sale *order) error {
	var standing []refundLink
	var sum int64
	for _, link := range sale.Refunds {
		r, err := lookup(ctx, m.journal, link.OrderID)
		if err != nil && !errors.Is(err, ErrNotFound) && !errors.Is(err, journal.ErrDamaged) {
			return err
		}
		if err != nil || r.Receipt.Status == Approved || !r.Receipt.Settled {
			standing, sum = append(standing, link), sum+link.Amount
		}
	}
	sale.Refunds, sale.Receipt.Refunded = standing, sum
	return nil
}

func (m *Merchant) storeRefunds(ctx context.Context, sale *order) error {
	if err := m.countRefunds(ctx, sale); err != nil {
		return err
	}
	return sale.finish(ctx, 0)
}

// recountSale corrects a sale's Refunded after one of its refunds has come to nothing.
// The figure is only shown: a new refund counts afresh. The refund must be unclaimed.
func (m *Merchant) recountSale(ctx context.Context, refund *Receipt) {
	if refund.Original == "" || refund.Status == Approved || !refund.Settled {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, m.options.HostTimeout)
	defer cancel()
	sale, err := m.claim(ctx, refund.Original)
	if err == nil {
		defer sale.release(ctx)
		err = m.storeRefunds(ctx, sale)
	}
	if !errors.Is(err, ErrNotFound) {
		m.warn(ctx, err)
	}
}
