package mpos

import (
	"sync"
	"time"

	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/mpos/acquirer"
)

// operation returns what the order's first request asks for.
func (r *record) operation() acquirer.Operation {
	switch p := &r.Receipt; {
	case p.Kind == Hold:
		return acquirer.Hold
	case p.Original != "":
		return acquirer.ReferencedRefund
	case p.Cashback > 0:
		return acquirer.Cashback
	}
	return acquirer.Payment
}

var zones sync.Map // of *time.Location, by name

// zone returns the terminal's time zone. Where this machine does not know it by its
// name, the offset that the payment had must do.
func (r *record) zone() *time.Location {
	known, _ := zones.Load(r.Zone)
	if zone, ok := known.(*time.Location); ok {
		return zone
	}
	zone, err := time.LoadLocation(r.Zone)
	if r.Zone == "" || err != nil {
		return r.Receipt.Time.Location()
	}
	zones.Store(r.Zone, zone)
	return zone
}

// request describes the payment to the acquirer as it now stands.
func (o *order) request() *acquirer.Request { return o.requestBefore(len(o.Steps)) }

// requestBefore describes the payment as it stood before one of its steps. Once a
// hold is captured, the capture is the payment.
func (o *order) requestBefore(step int) *acquirer.Request {
	r := &o.Receipt
	q := &acquirer.Request{
		Operation: o.operation(), Refund: r.Kind == Refund, Amount: r.Amount.Minor, Tip: r.Tip, Cashback: r.Cashback, Currency: o.Currency,
		OrderID: r.OrderID, MerchantID: r.MerchantID, TerminalID: r.TerminalID, STAN: r.STAN, RRN: r.RRN, Time: r.Time, Zone: o.zone(),
		Entry: r.Entry, PINEntry: o.PINEntry, AID: r.AID, CVM: r.CVM,
		AuthorizationCode: r.AuthorizationCode, ResponseCode: r.ResponseCode, Reference: o.Reference,
	}
	if c := o.card; c != nil {
		q.PAN, _ = emv.ParsePAN(c.PAN) // The digits were stored from a valid PAN.
		q.Sequence, q.Expiry, q.ICCData = c.Sequence, c.Expiry, c.ICCData
	}
	for i, s := range o.Steps[:step] {
		if s.Kind == CaptureStep && s.Status == Approved {
			q = o.stepRequest(i)
		}
	}
	if step < len(o.Steps) {
		q.Amount, q.Tip = o.Steps[step].AmountBefore, o.Steps[step].TipBefore
	} else {
		q.Amount, q.Tip = r.Amount.Minor, r.Tip
	}
	return q
}

// following returns a request that follows another, with numbers of its own.
func following(original *acquirer.Request, op acquirer.Operation, m message) *acquirer.Request {
	q := *original
	q.Operation, q.Original, q.STAN, q.Time = op, original, m.STAN, m.Time
	return &q
}

func (o *order) stepRequest(i int) *acquirer.Request {
	s := &o.Steps[i]
	q := following(o.requestBefore(i), acquirer.Operation(s.Kind), s.message)
	switch q.Amount = s.Amount; s.Kind {
	case IncrementStep: // It has an answer of its own, and no card.
		q.ResponseCode, q.AuthorizationCode, q.ICCData = s.ResponseCode, s.AuthorizationCode, nil
	case TipStep:
		q.Amount, q.Tip = s.AmountBefore-s.TipBefore+s.Amount, s.Amount
	}
	return q
}
