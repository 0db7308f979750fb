package server_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"runtime"
	"strconv"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/mpos/journal"
)

// copyOrder adds payments to the history, each a copy of one that was taken.
func (s *shop) copyOrder(id string, from, to int) {
	ctx := s.t.Context()
	model := must(s.journal.Lookup(ctx, id))
	var writers sync.WaitGroup // Writes that are made together share a sync.
	for i := from; i < to; i++ {
		writers.Go(func() {
			claim, _, err := s.journal.Begin(ctx, journal.Entry{OrderID: strconv.Itoa(i), Record: model.Record}, "copies")
			if assert.NoError(s.t, err) {
				claim.Entry.Terms, claim.Entry.Sums, claim.Publish = model.Terms, model.Sums, true
				assert.NoError(s.t, claim.Finish(ctx))
			}
		})
	}
	writers.Wait()
}

// Each record that is read allocates, so allocations measure the work whatever the
// machine's load. They are the whole process's, so the test is not parallel.
func TestListsTotalsAndTheFeedDoNotSlowWithTheHistory(t *testing.T) {
	s := new(shop).open(t)
	rare := s.sale("rare", "1", `,"virtual_card":"mastercard"`)
	s.checkBooks()
	s.sale("common", "1", withBankCard)
	s.sale("other", "1", withBankCard)
	work := func(line string) uint64 {
		least := ^uint64(0)
		for range 5 {
			var before, after runtime.MemStats
			r, w := s.request(t.Context(), line, ""), httptest.NewRecorder()
			runtime.ReadMemStats(&before)
			s.ServeHTTP(w, r)
			runtime.ReadMemStats(&after)
			require.Equal(t, http.StatusOK, w.Code, line)
			least = min(least, after.Mallocs-before.Mallocs)
		}
		return least
	}
	measure := func(size int) (all []uint64) {
		for _, route := range []string{
			"payments?limit=20", "payments?limit=20&status=approved", "payments?last_four=4444", "payments?rrn=" + rare.at("rrn"),
			"totals", "totals?terminal_id=00000001", "changes?limit=20", fmt.Sprint("changes?after=", size-20),
		} {
			all = append(all, work("GET /v1/"+route))
		}
		return all
	}
	s.copyOrder("common", 0, 300)
	short := measure(300)
	s.copyOrder("common", 300, 3000)
	s.do("GET /v1/totals", "").has(t, "totals.0.sales.count", "3003")
	long := measure(3000)
	t.Log(short, long)
	for i := range short {
		assert.Less(t, long[i], short[i]*3/2, "route %d", i)
	}
}
