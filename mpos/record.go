package mpos

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/tapkern/tapkern/mpos/acquirer"
	"github.com/tapkern/tapkern/mpos/internal/index"
	"github.com/tapkern/tapkern/mpos/journal"
)

const (
	// recordVersion need not rise for a new field whose zero value is right for old records,
	// since the journal's own version keeps older releases from reading the record.
	recordVersion = 1

	maxSTAN = 999_999
)

// A record is the clear part of a journal entry, in JSON.
type record struct {
	Version  int     `json:"version"`
	Receipt  Receipt `json:"receipt"`
	Currency int     `json:"currency"` // the ISO 4217 number, which outlives a withdrawn code

	// Asked is the order as it was given, where the receipt no longer shows that.
	Asked *Order `json:"asked,omitempty"`

	Steps   []step       `json:"steps,omitempty"`
	Refunds []refundLink `json:"refunds,omitempty"`

	// Batch is the one in which the acquirer may have booked the order; 0 stands for the
	// first. Until a message has left that could book it, the order is Unbatched.
	Batch     int  `json:"batch,omitempty"`
	Unbatched bool `json:"unbatched,omitempty"`

	// What each message about the payment quotes.
	PINEntry  acquirer.PINEntry `json:"pin_entry,omitempty"`
	Reference string            `json:"reference,omitempty"`
	Zone      string            `json:"zone,omitempty"`

	// Sent, in a pending payment, says that a request may have left.
	Sent bool `json:"sent,omitempty"`

	// What the acquirer has yet to acknowledge, in this order. The Steps that are owed
	// come after the advice. Scripts moves no money, and so leaves an order settled.
	Advice   bool            `json:"advice,omitempty"`
	Reversal acquirer.Reason `json:"reversal,omitempty"`
	Scripts  *scriptReport   `json:"scripts,omitempty"`

	// Attempts is how often the first of those has been tried, and Refusals how many of
	// the tries failed although they may have reached the host. While Parked, it is
	// not tried again.
	Attempts int  `json:"attempts,omitempty"`
	Refusals int  `json:"refusals,omitempty"`
	Parked   bool `json:"parked,omitempty"`

	// Unadvised says that the advice was given up, so the host may not know the payment.
	Unadvised bool `json:"unadvised,omitempty"`

	// Restored says that the hold comes from a backup, and may have been captured since.
	Restored bool `json:"restored,omitempty"`

	// Event is the last one that went into the feed.
	Event Event `json:"event,omitempty"`
}

// A scriptReport is what a card made of the issuer's scripts.
type scriptReport struct {
	message
	Results []byte `json:"results"`
}

// cardData is the encrypted part of an entry: what a later message needs.
type cardData struct {
	PAN      string `json:"pan"`
	Sequence string `json:"sequence,omitempty"`
	Expiry   string `json:"expiry,omitempty"`
	ICCData  []byte `json:"icc_data,omitempty"`
}

func checkOrderID(id string) error {
	if !index.IsID(id) {
		return fmt.Errorf("%w: an order ID is 1 to %d bytes of printable text, with no space at either end", ErrInvalid, index.MaxID)
	}
	return nil
}

func decodeRecord(e journal.Entry) (record, error) {
	var r record
	if err := json.Unmarshal(e.Record, &r); err != nil {
		return r, fmt.Errorf("%w: the record of order %q cannot be read: %w", journal.ErrDamaged, e.OrderID, err)
	}
	if r.Version != recordVersion {
		return r, fmt.Errorf("the journal's record of order %q has version %d, but this release reads version %d: upgrade it",
			e.OrderID, r.Version, recordVersion)
	}
	if r.Receipt.STAN == 0 { // The first write of an order comes before its number is known.
		r.Receipt.STAN, r.Receipt.RRN = traceNumbers(e.Number)
	}
	return r, nil
}

func traceNumbers(n uint64) (stan int, rrn string) {
	return int((n-1)%maxSTAN) + 1, fmt.Sprintf("%012d", n)
}

func lookup(ctx context.Context, j *journal.Journal, orderID string) (record, error) {
	if err := checkOrderID(orderID); err != nil {
		return record{}, err
	}
	e, err := j.Lookup(ctx, orderID)
	if err != nil {
		return record{}, notFound(err, orderID)
	}
	return decodeRecord(e)
}

func notFound(err error, orderID string) error {
	switch {
	case errors.Is(err, journal.ErrNotFound):
		return fmt.Errorf("%w: %q", ErrNotFound, orderID)
	case errors.Is(err, journal.ErrPruned):
		return fmt.Errorf("%w: %q has been pruned from the journal", ErrNotFound, orderID)
	}
	return err
}

// asked returns the order as it was given, less its ID.
func (r *record) asked() (o Order) {
	p := &r.Receipt
	if r.Asked != nil {
		o = *r.Asked
	} else {
		o = Order{Kind: p.Kind, Amount: Amount{p.Amount.Minor - p.Tip - p.Cashback, p.Amount.Currency}, Tip: p.Tip, Cashback: p.Cashback}
	}
	o.ID, o.Metadata = "", p.Metadata
	return o
}

// matches refuses an order ID that is repeated for another payment.
func (r *record) matches(wanted *record) error {
	switch id, first, again := r.Receipt.OrderID, r.asked(), wanted.asked(); {
	case r.Receipt.MerchantID != wanted.Receipt.MerchantID:
		return fmt.Errorf("%w: %q is a payment to another merchant ID than %q", ErrConflict, id, wanted.Receipt.MerchantID)
	case first.Kind != again.Kind || first.Amount != again.Amount:
		return fmt.Errorf("%w: %q is a %s of %v, not a %s of %v", ErrConflict, id, first.Kind, first.Amount, again.Kind, again.Amount)
	case r.Receipt.Original != wanted.Receipt.Original:
		return fmt.Errorf("%w: %q is a refund of something else", ErrConflict, id)
	case first != again:
		return fmt.Errorf("%w: %q was given with another tip, cashback, metadata or leave for a partial approval", ErrConflict, id)
	}
	return nil
}

func (r *record) owesAcquirer() bool { return r.Advice || r.Reversal != "" || r.owedStep() >= 0 }

// batch returns 0 for an order that is in none.
func (r *record) batch() int {
	if r.Unbatched {
		return 0
	}
	return max(r.Batch, 1)
}

// receipt returns a copy, which keeps no card data alive.
func (r *record) receipt() *Receipt { return new(r.Receipt) }

func (r *record) indexed() index.Order {
	p := &r.Receipt
	o := index.Order{
		Kind: string(p.Kind), Status: string(p.Status), Settled: p.Settled, NeedsPerson: p.NeedsPerson,
		Batch: r.batch(), Tip: p.Tip, Cashback: p.Cashback,
		MerchantID: p.MerchantID, TerminalID: p.TerminalID, AuthorizationCode: p.AuthorizationCode, RRN: p.RRN, PAN: p.PAN,
	}
	o.Amount.Minor, o.Amount.Currency = p.Amount.Minor, p.Amount.Currency
	return o
}
