package mpos_test

import (
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/pgtest"
	"github.com/tapkern/tapkern/mpos"
	"github.com/tapkern/tapkern/mpos/journal"
	"github.com/tapkern/tapkern/sim/emvsim"
)

// copies gives a merchant a history of one sale, over and over, and returns its last change.
func copies(t *testing.T, j *journal.Journal, sale journal.Entry, n int) (last int64) {
	t.Helper()
	var all sync.WaitGroup
	for worker := range 100 {
		all.Go(func() {
			for i := worker; i < n; i += 100 {
				if c, _, err := j.Begin(t.Context(), journal.Entry{OrderID: fmt.Sprint(i)}, "copies"); assert.NoError(t, err) {
					c.Entry, c.Publish = sale, true
					assert.NoError(t, c.Finish(t.Context()))
				}
			}
		})
	}
	all.Wait()
	for c, err := range j.Changes(t.Context(), 0) {
		require.NoError(t, err)
		last = c.Sequence
	}
	return last
}

// A scan of the history would take ten times as long at every try. A busy machine slows
// only some tries, so the two histories take turns and their fastest are compared.
func TestListsTotalsAndTheFeedDoNotSlowWithTenTimesTheHistory(t *testing.T) {
	t.Parallel()
	if testing.Short() {
		t.Skip("it fills two journals")
	}
	pgtest.EachJournal(t, func(t *testing.T, location string) {
		s, ctx := new(shop).open(t), t.Context()
		s.sell(card(emvsim.Config{}), "order", medium)
		sale := must(s.journal.Lookup(ctx, "order"))
		j := must(journal.Open(ctx, location, testKey))
		defer func() { require.NoError(t, j.Close()) }()
		calls := func(orders int) map[string]func() {
			j := j.Named(fmt.Sprint(orders))
			last := copies(t, j, sale, orders)
			middle := must(mpos.List(ctx, j, mpos.Filter{}, "", orders/2)).Next
			return map[string]func(){
				"list":   func() { require.Len(t, must(mpos.List(ctx, j, mpos.Filter{}, middle, 10)).Receipts, 10) },
				"search": func() { require.Empty(t, history(t, j, mpos.Filter{LastFour: "0000", Status: mpos.Approved})) },
				"totals": func() { require.EqualValues(t, orders, must(mpos.Totals(ctx, j, mpos.Filter{}))[0].Sales.Count) },
				"feed": func() {
					for c, err := range mpos.Changes(ctx, j, last-1) {
						require.NoError(t, err)
						require.Equal(t, last, c.Sequence)
					}
				},
			}
		}
		histories := []map[string]func(){calls(400), calls(4000)}
		for name := range histories[0] {
			fastest := []time.Duration{time.Hour, time.Hour}
			for try := 0; try < 20 || try < 1000 && fastest[1] >= 3*fastest[0]; try++ {
				for i, history := range histories {
					start := time.Now()
					history[name]()
					fastest[i] = min(fastest[i], time.Since(start))
				}
			}
			require.Less(t, fastest[1], 3*fastest[0], name)
		}
	})
}
