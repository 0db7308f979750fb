package mpos

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/tapkern/tapkern/mpos/internal/index"
	"github.com/tapkern/tapkern/mpos/journal"
)

// A Sum is a number of payments, and their amount in minor units.
type Sum struct {
	Count int64 `json:"count"`
	Minor int64 `json:"minor"`
}

// A Total sums up the payments of one currency. Sales include captured holds, with
// their Tips and Cashback. What was voided is no part of Sales or Refunds.
type Total struct {
	Currency      string `json:"currency"`
	Sales         Sum    `json:"sales"`
	Refunds       Sum    `json:"refunds"`
	Tips          Sum    `json:"tips"`
	Cashback      Sum    `json:"cashback"`
	VoidedSales   Sum    `json:"voided_sales"`
	VoidedRefunds Sum    `json:"voided_refunds"`
	Net           int64  `json:"net"` // sales less refunds
}

// Totals sums up the payments that a filter selects, by currency. Unless the filter
// names a batch or a time, they are those of the open batch. A whole batch's or one
// terminal's totals are kept as payments are made, include pruned payments, and
// take no time. Any other filter reads each payment.
func Totals(ctx context.Context, j *journal.Journal, f Filter) ([]Total, error) {
	if _, err := f.query(); err != nil {
		return nil, err
	}
	batches := []int{f.Batch}
	if f.Batch == 0 && f.From.IsZero() && f.Until.IsZero() {
		open, err := j.Batch(ctx)
		if err != nil {
			return nil, err
		}
		// What the acquirer has yet to hear of is in batch 0, and will go into the open one.
		batches = []int{open.Number, 0}
	}
	var t tally
	if f == (Filter{Batch: f.Batch, TerminalID: f.TerminalID}) {
		sums, err := runningSums(ctx, j, batches)
		for _, batch := range sums {
			t.add(batch, func(s index.Sum) bool { return f.TerminalID == "" || s.TerminalID == f.TerminalID })
		}
		return t.totals(), err
	}
	for _, f.Batch = range batches {
		unbatched := f.Batch == 0 && len(batches) > 1
		f.Unsettled = f.Unsettled || unbatched
		for r, err := range f.search(ctx, j, "") {
			if err != nil {
				return nil, err
			}
			for name, minor := range r.indexed().Sums() {
				t.add(map[string]journal.Sum{name: {Count: 1, Total: minor}}, func(index.Sum) bool { return !unbatched || r.Unbatched })
			}
		}
	}
	return t.totals(), nil
}

// runningSums reads the sums of some batches. A payment may move from the last to the
// first meanwhile, so it reads again if the first has changed.
func runningSums(ctx context.Context, j *journal.Journal, batches []int) (sums []map[string]journal.Sum, err error) {
	for range 4 {
		sums = sums[:0]
		for _, batch := range append(slices.Clone(batches), batches[0]) {
			read, err := j.Sums(ctx, index.SumsOf(batch))
			if err != nil {
				return nil, err
			}
			sums = append(sums, read)
		}
		if maps.Equal(sums[0], sums[len(batches)]) {
			break
		}
	}
	return sums[:len(batches)], nil
}

// A tally gathers running sums by currency.
type tally map[string]*Total

func (t *tally) add(sums map[string]journal.Sum, wanted func(index.Sum) bool) {
	for name, sum := range sums {
		s, ok := index.ParseSum(name)
		if !ok || !wanted(s) {
			continue
		}
		if *t == nil {
			*t = make(tally)
		}
		total := cmp.Or((*t)[s.Currency], &Total{Currency: s.Currency})
		(*t)[s.Currency] = total
		if figure := total.figure(s.Figure); figure != nil {
			figure.Count, figure.Minor = figure.Count+sum.Count, figure.Minor+sum.Total
		}
		total.Net = total.Sales.Minor - total.Refunds.Minor
	}
}

func (t *Total) figure(name string) *Sum {
	return map[string]*Sum{
		index.Sales: &t.Sales, index.Refunds: &t.Refunds, index.Tips: &t.Tips, index.Cashback: &t.Cashback,
		index.VoidedSales: &t.VoidedSales, index.VoidedRefunds: &t.VoidedRefunds,
	}[name]
}

func (t *tally) totals() []Total {
	totals := []Total{}
	for _, currency := range slices.Sorted(maps.Keys(*t)) {
		totals = append(totals, *(*t)[currency])
	}
	return totals
}
