package mpos

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strconv"
	"time"

	"github.com/bojanz/currency"

	"github.com/tapkern/tapkern/internal/chans"
	"github.com/tapkern/tapkern/mpos/acquirer"
	"github.com/tapkern/tapkern/mpos/internal/index"
	"github.com/tapkern/tapkern/mpos/journal"
)

// ErrNotClosed means that [Merchant.CloseBatch] could not bring the acquirer's books up
// to date, or got no verdict from it. The error says whether the batch is open again.
var ErrNotClosed = errors.New("the batch is not closed")

// A Settlement is how a batch was closed.
type Settlement struct {
	Batch  int       `json:"batch"`
	Time   time.Time `json:"time"`
	Totals []Total   `json:"totals"`

	// Balanced says that the acquirer's own totals were the same, for every terminal.
	Balanced  bool             `json:"balanced"`
	Terminals []Reconciliation `json:"terminals"`
}

// A Reconciliation is what the acquirer made of one terminal's part of a batch.
type Reconciliation struct {
	MerchantID string  `json:"merchant_id"`
	TerminalID string  `json:"terminal_id"`
	Totals     []Total `json:"totals"`
	Balanced   bool    `json:"balanced"`

	// Where it was not balanced, these are the number of payments that were sent again,
	// and the acquirer's own sales and refunds if it told them. Error is why there is
	// no verdict at all.
	Uploaded int     `json:"uploaded,omitempty"`
	Host     []Total `json:"host,omitempty"`
	Error    string  `json:"error,omitempty"`
}

// A closing is a batch's entry in the journal, in JSON. Its claim is the right to close
// that batch, and it is due from the moment at which the batch may be closing.
type closing struct {
	Version    int        `json:"version"`
	Settlement Settlement `json:"settlement"`
	Done       int        `json:"done,omitempty"`     // how many of its terminals have their verdict
	Attempts   int        `json:"attempts,omitempty"` // at the next one, which may have reached the host
	Closed     bool       `json:"closed,omitempty"`
}

// closings returns the part of the journal that holds them. No Merchant's name has a tab.
func (m *Merchant) closings() *journal.Journal {
	return m.journal.Named(m.journal.Name() + "\tbatches")
}

// CloseBatch ends the day's trade. It delivers what the acquirer is owed, compares
// each terminal's totals with the acquirer's, and uploads the payments where they
// differ. Open holds carry over. Meanwhile new payments wait, and afterwards those of
// the batch can be refunded, but not voided or tipped.
//
// Repeating a key returns that call's Settlement, and closes no further batch. An empty
// key closes whatever batch is open. If the acquirer is no [acquirer.Reconciler], the
// batch is closed in the journal alone, and is not Balanced.
func (m *Merchant) CloseBatch(ctx context.Context, key string) (*Settlement, error) {
	if key != "" && checkOrderID(key) != nil {
		return nil, fmt.Errorf("%w: a key is up to %d bytes of printable text, with no space at either end", ErrInvalid, maxOrderID)
	}
	ctx, leave, err := m.calls.enter(ctx)
	if err != nil {
		return nil, err
	}
	defer leave()
	open, err := m.journal.Batch(ctx)
	if err != nil {
		return nil, err
	}
	id := strconv.Itoa(open.Number)
	if key != "" {
		claim, _, err := m.closings().Begin(ctx, journal.Entry{OrderID: "key " + key, Record: []byte(id)}, "batch keys")
		if err != nil {
			return nil, err
		}
		id = string(claim.Entry.Record)
		claim.Release(ctx)
	}
	first, err := json.Marshal(closing{Version: recordVersion, Settlement: Settlement{Batch: open.Number}})
	if err != nil {
		return nil, err
	}
	claim, _, err := m.closings().Begin(ctx, journal.Entry{OrderID: id, Record: first}, "batches")
	if err != nil {
		return nil, err
	}
	return m.closeBatch(ctx, claim)
}

// resumeClosing goes on with a batch that a crash or a lost answer has left closing.
func (m *Merchant) resumeClosing(ctx context.Context) error {
	ids, err := m.closings().DueIn(ctx, journal.Ordinary, endOfTime)
	if err != nil || len(ids) == 0 {
		return err
	}
	claim, err := m.closings().TryClaim(ctx, ids[0])
	if errors.Is(err, journal.ErrClaimed) {
		return nil
	} else if err != nil {
		return err
	}
	if claim.Entry.Due.IsZero() { // Somebody was quicker.
		claim.Release(ctx)
		return nil
	}
	_, err = m.closeBatch(ctx, claim)
	return err
}

func (m *Merchant) closeBatch(ctx context.Context, claim *journal.Claim) (*Settlement, error) {
	defer claim.Release(ctx)
	var c closing
	if err := json.Unmarshal(claim.Entry.Record, &c); err != nil || c.Version != recordVersion {
		return nil, fmt.Errorf("%w: the record of batch %s cannot be read", journal.ErrDamaged, claim.Entry.OrderID)
	}
	s, lasting := &c.Settlement, context.WithoutCancel(ctx)
	save := func(due time.Time) (err error) {
		if claim.Entry.Record, err = json.Marshal(c); err != nil {
			return err
		}
		claim.Entry.Due = due
		return claim.Save(lasting)
	}
	// leave opens a batch, unless a later one is open already, and ends the work on this one.
	leave := func(next int) error {
		now, err := m.journal.Batch(lasting)
		if err == nil && now.Number == s.Batch {
			err = m.journal.SetBatch(lasting, journal.Batch{Number: next})
		}
		if err != nil {
			return err
		}
		return save(time.Time{})
	}
	reopen := func(cause error) error {
		c = closing{Version: recordVersion, Settlement: Settlement{Batch: s.Batch}}
		return errors.Join(fmt.Errorf("%w, and stays open: %w", ErrNotClosed, cause), leave(s.Batch))
	}

	if !c.Closed && s.Terminals == nil {
		_ = m.pass(ctx, endOfTime) // What is left shows below. Payments still go on.
		if err := save(time.Now()); err != nil {
			return nil, err
		}
		if err := m.freeze(ctx, s); err != nil {
			return nil, reopen(err)
		}
	}
	for !c.Closed && c.Done < len(s.Terminals) {
		c.Attempts++
		if err := save(time.Now()); err != nil {
			return nil, err
		}
		switch err := m.reconcile(ctx, s.Batch, &s.Terminals[c.Done]); {
		case err == nil:
		case c.Done == 0 && c.Attempts == 1 && (errors.Is(err, acquirer.ErrNotSent) || errors.Is(err, acquirer.ErrRefused)):
			return nil, reopen(err)
		case c.Attempts < patientRefusals || ctx.Err() != nil:
			if linkDown(err) || ctx.Err() != nil {
				c.Attempts = max(1, c.Attempts-1)
			}
			return nil, errors.Join(fmt.Errorf("%w yet, and payments wait while it is tried again: %w", ErrNotClosed, err), save(time.Now()))
		default: // The shop must not stand still for ever.
			s.Terminals[c.Done].Error = err.Error()
		}
		c.Done, c.Attempts = c.Done+1, 0
	}
	if !c.Closed {
		c.Closed, s.Time = true, time.Now().Truncate(time.Millisecond)
		s.Balanced = !slices.ContainsFunc(s.Terminals, func(r Reconciliation) bool { return !r.Balanced })
		if err := save(time.Now()); err != nil {
			return nil, err
		}
		m.options.Logger.InfoContext(ctx, "batch closed", "batch", s.Batch, "balanced", s.Balanced)
	}
	if claim.Entry.Due.IsZero() {
		return s, nil
	}
	return s, leave(s.Batch + 1)
}

// freeze stops the batch from growing, waits until its orders are settled or need a
// person, and notes its totals.
func (m *Merchant) freeze(ctx context.Context, s *Settlement) error {
	if err := m.journal.SetBatch(ctx, journal.Batch{Number: s.Batch, Closing: true}); err != nil {
		return err
	}
	patience, cancel := context.WithTimeout(ctx, m.options.HostTimeout)
	defer cancel()
	for {
		r, err := m.firstUnsettled(ctx, s.Batch)
		if err != nil {
			return err
		} else if r == nil {
			break
		}
		if r.DeliveryError != "" || chans.Pause(patience, batchPoll) != nil {
			return fmt.Errorf("order %q is not settled: %s", r.OrderID, cmp.Or(r.DeliveryError, "it is still under way"))
		}
	}
	sums, err := m.journal.Sums(ctx, index.SumsOf(s.Batch))
	if err != nil {
		return err
	}
	var all tally
	all.add(sums, func(index.Sum) bool { return true })
	s.Totals, s.Terminals = all.totals(), []Reconciliation{}
	for name := range sums {
		of, _ := index.ParseSum(name)
		s.Terminals = append(s.Terminals, Reconciliation{MerchantID: of.MerchantID, TerminalID: of.TerminalID})
	}
	order := func(a, b Reconciliation) int {
		return cmp.Or(cmp.Compare(a.MerchantID, b.MerchantID), cmp.Compare(a.TerminalID, b.TerminalID))
	}
	slices.SortFunc(s.Terminals, order)
	s.Terminals = slices.CompactFunc(s.Terminals, func(a, b Reconciliation) bool { return order(a, b) == 0 })
	for i, r := range s.Terminals {
		var own tally
		own.add(sums, func(of index.Sum) bool { return of.MerchantID == r.MerchantID && of.TerminalID == r.TerminalID })
		s.Terminals[i].Totals = own.totals()
	}
	return nil
}

// firstUnsettled returns an order of a batch that should yet settle by itself, or nil.
func (m *Merchant) firstUnsettled(ctx context.Context, batch int) (*Receipt, error) {
	for r, err := range Search(ctx, m.journal, Filter{Unsettled: true, Batch: batch}) {
		if !errors.Is(err, journal.ErrDamaged) && (err != nil || !r.NeedsPerson) {
			return r, err
		}
	}
	return nil, nil
}

// reconcile fills in the acquirer's verdict on one terminal.
func (m *Merchant) reconcile(ctx context.Context, batch int, r *Reconciliation) error {
	reconciler, ok := m.acquirer.(acquirer.Reconciler)
	if !ok || !acquirer.Supports(m.acquirer, acquirer.Reconciliation) {
		r.Error = "the acquirer does not reconcile"
		return nil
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
	b.NextSTAN = func(ctx context.Context) (int, error) {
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
	return err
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
