package mpos

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/tapkern/tapkern/internal/chans"
	"github.com/tapkern/tapkern/mpos/internal/index"
	"github.com/tapkern/tapkern/mpos/journal"
)

// ErrBatchNotClosed means that [Merchant.CloseBatch] could not bring the acquirer's books up
// to date, or got no verdict from it. The error says whether the batch is open again.
var ErrBatchNotClosed = errors.New("the batch is not closed")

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
// that batch. Whether the work is under way shows in the journal's Batch alone.
type closing struct {
	Version    int        `json:"version"`
	Settlement Settlement `json:"settlement"`         // its Terminals are nil until the totals are fixed
	Done       int        `json:"done,omitempty"`     // how many of its terminals have their verdict
	Attempts   int        `json:"attempts,omitempty"` // how often the next terminal's totals may have reached the host
	Closed     bool       `json:"closed,omitempty"`

	claim *journal.Claim
}

func (c *closing) save(ctx context.Context) (err error) {
	if c.claim.Entry.Record, err = json.Marshal(c); err != nil {
		return err
	}
	return c.claim.Save(context.WithoutCancel(ctx))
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
		return nil, fmt.Errorf("%w: a key is up to %d bytes of printable text, with no space at either end", ErrInvalid, index.MaxID)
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
	number := open.Number
	if key != "" {
		if number, err = m.batchOfKey(ctx, key, number); err != nil {
			return nil, err
		}
	}
	c, now, err := m.claimClosing(ctx, number)
	if err != nil {
		return nil, err
	}
	defer c.claim.Release(ctx)
	switch {
	case now.Number == number:
		err = m.closeBatch(ctx, c)
	case !c.Closed:
		err = fmt.Errorf("%w: batch %d is closed, but its settlement is lost", journal.ErrDamaged, number)
	}
	if err != nil {
		return nil, err
	}
	return &c.Settlement, nil
}

// batchOfKey returns the batch that was open when a key was first given.
func (m *Merchant) batchOfKey(ctx context.Context, key string, open int) (int, error) {
	claim, _, err := m.closings().Begin(ctx, journal.Entry{OrderID: "key " + key, Record: []byte(strconv.Itoa(open))}, "batch keys")
	if err != nil {
		return 0, err
	}
	defer claim.Release(ctx)
	return strconv.Atoi(string(claim.Entry.Record))
}

// claimClosing waits for the right to close a batch, and returns the journal's Batch as
// it then stands. A damaged entry is replaced by another, or the batch could never close.
func (m *Merchant) claimClosing(ctx context.Context, number int) (c *closing, now journal.Batch, err error) {
	c = &closing{Version: recordVersion, Settlement: Settlement{Batch: number}}
	for _, spare := range []string{"", "+", "++"} {
		c.claim, _, err = m.closings().Begin(ctx, journal.Entry{OrderID: strconv.Itoa(number) + spare, Record: []byte("{}")}, "batches")
		if !errors.Is(err, journal.ErrDamaged) && !errors.Is(err, journal.ErrPruned) {
			break
		}
	}
	if err != nil {
		return nil, now, err
	}
	if json.Unmarshal(c.claim.Entry.Record, c) != nil || c.Version != recordVersion {
		err = fmt.Errorf("%w: the record of batch %d cannot be read", journal.ErrDamaged, number)
	} else {
		now, err = m.journal.Batch(ctx)
	}
	if err != nil {
		c.claim.Release(ctx)
	}
	return c, now, err
}

// resumeClosing goes on with a batch that a crash or a lost answer has left closing.
func (m *Merchant) resumeClosing(ctx context.Context) error {
	seen, err := m.journal.Batch(ctx)
	if err != nil || !seen.Closing {
		return err
	}
	c, now, err := m.claimClosing(ctx, seen.Number)
	if err != nil {
		return err
	}
	defer c.claim.Release(ctx)
	if now != seen { // Somebody has finished it meanwhile.
		return nil
	}
	return m.closeBatch(ctx, c)
}

// closeBatch takes the current batch through the stages that it has yet to pass: its
// totals are fixed, each terminal gets its verdict, and the next batch is opened.
func (m *Merchant) closeBatch(ctx context.Context, c *closing) error {
	s := &c.Settlement
	if s.Terminals == nil {
		_ = m.pass(ctx, endOfTime) // This delivers while payments still go on. freeze reports what has failed.
		if err := m.freeze(ctx, s); err != nil {
			return m.reopen(ctx, c, err)
		}
	}
	for ; c.Done < len(s.Terminals); c.Done, c.Attempts = c.Done+1, 0 {
		if err := m.closeTerminal(ctx, c); err != nil {
			return err
		}
	}
	if !c.Closed {
		c.Closed, s.Time = true, time.Now().Truncate(time.Millisecond)
		s.Balanced = !slices.ContainsFunc(s.Terminals, func(r Reconciliation) bool { return !r.Balanced })
		if err := c.save(ctx); err != nil {
			return err
		}
		m.options.Logger.InfoContext(ctx, "batch closed", "batch", s.Batch, "balanced", s.Balanced)
	}
	return m.journal.SetBatch(context.WithoutCancel(ctx), journal.Batch{Number: s.Batch + 1})
}

// closeTerminal makes one try for the next terminal's verdict.
func (m *Merchant) closeTerminal(ctx context.Context, c *closing) error {
	c.Attempts++
	if err := c.save(ctx); err != nil {
		return err
	}
	r := &c.Settlement.Terminals[c.Done]
	untouched, err := m.reconcile(ctx, c.Settlement.Batch, r)
	switch {
	case err == nil:
		return nil
	case untouched && c.Done == 0 && c.Attempts == 1:
		return m.reopen(ctx, c, err)
	case linkDown(err) || ctx.Err() != nil: // It is not the host's fault.
		c.Attempts = max(1, c.Attempts-1)
	case c.Attempts >= patientRefusals: // The shop must not stand still for ever.
		r.Error = err.Error()
		return nil
	}
	return errors.Join(fmt.Errorf("%w yet, and payments wait while it is tried again: %w", ErrBatchNotClosed, err), c.save(ctx))
}

// reopen gives up a closing of which the host has closed nothing. The totals are
// forgotten first, since the next payment makes them wrong.
func (m *Merchant) reopen(ctx context.Context, c *closing, cause error) error {
	number := c.Settlement.Batch
	c.Settlement, c.Attempts = Settlement{Batch: number}, 0
	err := c.save(ctx)
	if err == nil {
		err = m.journal.SetBatch(context.WithoutCancel(ctx), journal.Batch{Number: number})
	}
	if err != nil {
		return fmt.Errorf("%w yet: %w", ErrBatchNotClosed, errors.Join(cause, err))
	}
	return fmt.Errorf("%w, and stays open: %w", ErrBatchNotClosed, cause)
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
