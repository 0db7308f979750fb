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

// A scan of the history would take ten times as long. The fastest of many tries is
// compared, which a busy machine does not change.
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
		measure := func(orders int) map[string]time.Duration {
			j := j.Named(fmt.Sprint(orders))
			last, fastest := copies(t, j, sale, orders), make(map[string]time.Duration)
			middle := must(mpos.List(ctx, j, mpos.Filter{}, "", orders/2)).Next
			for name, call := range map[string]func(){
				"list":   func() { require.Len(t, must(mpos.List(ctx, j, mpos.Filter{}, middle, 10)).Receipts, 10) },
				"search": func() { require.Empty(t, history(t, j, mpos.Filter{LastFour: "0000", Status: mpos.Approved})) },
				"totals": func() { require.EqualValues(t, orders, must(mpos.Totals(ctx, j, mpos.Filter{}))[0].Sales.Count) },
				"feed": func() {
					for c, err := range mpos.Changes(ctx, j, last-1) {
						require.NoError(t, err)
						require.Equal(t, last, c.Sequence)
					}
				},
			} {
				fastest[name] = time.Hour
				for range 50 {
					start := time.Now()
					call()
					fastest[name] = min(fastest[name], time.Since(start))
				}
			}
			return fastest
		}
		short, long := measure(400), measure(4000)
		t.Log(short, long)
		for name := range short {
			require.Less(t, long[name], 4*short[name], name)
		}
	})
}
