package mpos

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tapkern/tapkern/mpos/acquirer"
	"github.com/tapkern/tapkern/mpos/journal"
)

// An Order is a payment to be taken from a card.
type Order struct {
	ID     string `json:"-"`
	Kind   Kind   `json:"kind"` // the default is Sale
	Amount Amount `json:"amount"`

	// Tip and Cashback, in minor units, are charged on top of a sale's Amount.
	Tip      int64 `json:"tip,omitempty"`
	Cashback int64 `json:"cashback,omitempty"`

	// AllowPartial lets the issuer approve less than is asked, as for a gift card. The
	// receipt's Due is then what remains to be paid. It cannot go with Cashback.
	AllowPartial bool `json:"allow_partial,omitempty"`

	Metadata Metadata `json:"metadata,omitzero"`
}

// An OrderForm is an [Order] as a person or a client gives it, with its sums as text for
// [ParseAmount]. Only Amount and Currency are needed.
type OrderForm struct {
	Amount       string            `json:"amount"`
	Currency     string            `json:"currency"`
	Tip          string            `json:"tip"`
	Cashback     string            `json:"cashback"`
	AllowPartial bool              `json:"allow_partial"`
	Metadata     map[string]string `json:"metadata"`
}

// Parse returns the order that the form asks for. Its errors match [ErrInvalid].
func (f OrderForm) Parse(kind Kind, id string) (Order, error) {
	amount, err := ParseAmount(f.Amount, f.Currency)
	tip, tipErr := ParseAmount(cmp.Or(f.Tip, "0"), f.Currency)
	cashback, cashbackErr := ParseAmount(cmp.Or(f.Cashback, "0"), f.Currency)
	metadata, metadataErr := NewMetadata(f.Metadata)
	if err = cmp.Or(err, tipErr, cashbackErr, metadataErr); err != nil {
		return Order{}, err
	}
	return Order{ID: id, Kind: kind, Amount: amount, Tip: tip.Minor, Cashback: cashback.Minor, AllowPartial: f.AllowPartial, Metadata: metadata}, nil
}

func (o Order) total() Amount { return Amount{o.Amount.Minor + o.Tip + o.Cashback, o.Amount.Currency} }

// prepare returns the order with its default kind, or says what is wrong with it.
func (o Order) prepare() (Order, error) {
	o.Kind = cmp.Or(o.Kind, Sale)
	switch err := errors.Join(checkOrderID(o.ID), o.Amount.check()); {
	case err != nil:
		return o, err
	case !slices.Contains(kinds, o.Kind):
		return o, fmt.Errorf("%w: the kind %q is not one of %q", ErrInvalid, o.Kind, kinds)
	case min(o.Tip, o.Cashback) < 0 || max(o.Tip, o.Cashback) > maxMinor:
		return o, fmt.Errorf("%w: a tip or cashback cannot be negative, or have more than 12 digits", ErrInvalid)
	case o.Kind != Sale && o.Tip+o.Cashback > 0:
		return o, fmt.Errorf("%w: only a sale can have a tip or cashback", ErrInvalid)
	case o.AllowPartial && (o.Kind == Refund || o.Cashback > 0):
		return o, fmt.Errorf("%w: a refund, or a sale with cashback, cannot be approved in part", ErrInvalid)
	}
	return o, o.total().check()
}

// record returns the order as it is first stored, less its terminal.
func (o Order) record() record {
	r := record{Unbatched: true, Receipt: Receipt{
		OrderID: o.ID, Kind: o.Kind, Amount: o.total(), Tip: o.Tip, Cashback: o.Cashback, Metadata: o.Metadata,
	}}
	if o.AllowPartial {
		r.Asked = &o
	}
	return r
}

// LookupRepeat is [Merchant.Lookup] for an order that may have been given before. It takes
// no payment, and does not wait for a pending one. It returns [ErrNotFound] for a new
// order, and [ErrConflict] if the ID stands for a different one.
func (m *Merchant) LookupRepeat(ctx context.Context, o Order) (*Receipt, error) {
	o, err := o.prepare()
	if err != nil {
		return nil, err
	}
	r, err := lookup(ctx, m.journal, o.ID)
	if err != nil {
		return nil, err
	}
	wanted := o.record()
	wanted.Receipt.MerchantID = r.Receipt.MerchantID // Only a terminal has one.
	if err := r.matches(&wanted); err != nil {
		return nil, err
	}
	return &r.Receipt, nil
}

// Pay is [Terminal.Sale] for any kind of order. If the acquirer has no holds or no
// cashback, the error is [errors.ErrUnsupported].
func (t *Terminal) Pay(ctx context.Context, order Order) (*Receipt, error) {
	order, err := order.prepare()
	if err != nil {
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
	wanted := order.record()
	wanted.Receipt.MerchantID, wanted.Receipt.TerminalID, wanted.PINEntry = t.config.MerchantID, t.config.TerminalID, t.pinEntry()
	if wanted.Receipt.Time = time.Now(); t.config.Zone != nil {
		wanted.Receipt.Time, wanted.Zone = time.Now().In(t.config.Zone), t.config.Zone.String()
	}
	if r, err := t.merchant.ended(ctx, &wanted); r != nil || err != nil {
		return r, err
	}
	if err := t.occupy(ctx, order.ID); err != nil {
		return nil, err
	}
	defer t.vacate()
	return t.merchant.run(ctx, wanted, t.take)
}

func (t *Terminal) pinEntry() acquirer.PINEntry {
	if t.config.EnterPIN != nil || t.config.PINPad != nil {
		return acquirer.PINCapable
	}
	return acquirer.PINIncapable
}

// ended returns the receipt of a repeated order that is no longer pending, which
// need wait neither for a terminal nor for a delivery. For an order that may go
// ahead it returns neither a receipt nor an error.
func (m *Merchant) ended(ctx context.Context, wanted *record) (*Receipt, error) {
	switch r, err := lookup(ctx, m.journal, wanted.Receipt.OrderID); {
	case errors.Is(err, ErrNotFound):
		return nil, errors.Join(m.options.World.admits(&wanted.Receipt), m.supports(wanted.operation()))
	case err != nil:
		return nil, err
	case r.matches(wanted) != nil:
		return nil, r.matches(wanted)
	case r.Receipt.Status != Pending:
		return &r.Receipt, nil
	}
	return nil, nil
}

func (m *Merchant) supports(op acquirer.Operation) error {
	if !acquirer.Supports(m.acquirer, op) {
		return fmt.Errorf("the acquirer does not offer the operation %q: %w", op, errors.ErrUnsupported)
	}
	return nil
}

// run enters an order and has take bring it to its recorded ending. If the order
// exists, it waits for that one's ending instead.
func (m *Merchant) run(ctx context.Context, wanted record, take func(context.Context, *order) error) (*Receipt, error) {
	o, created, err := m.begin(ctx, wanted)
	if err != nil {
		return nil, err
	}
	defer o.release(ctx)
	switch err = o.matches(&wanted); {
	case err != nil:
	case created:
		err = take(ctx, o)
	case o.Receipt.Status == Pending:
		o.recover()
		err = o.finish(ctx, 0)
	}
	if err != nil {
		return nil, err
	}
	return o.receipt(), nil
}

// begin claims an order, entering it as pending if it is new.
func (m *Merchant) begin(ctx context.Context, r record) (o *order, created bool, err error) {
	r.Version, r.Receipt.Time, r.Receipt.Status = recordVersion, r.Receipt.Time.Truncate(time.Millisecond), Pending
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

// nextTrace draws the numbers of one more message of a terminal's.
func (m *Merchant) nextTrace(ctx context.Context, terminalID string) (stan int, rrn string, err error) {
	n, err := m.journal.Next(ctx, traceCounter(terminalID))
	stan, rrn = traceNumbers(n)
	return stan, rrn, err
}
