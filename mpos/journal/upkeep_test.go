package journal_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/pgtest"
	"github.com/tapkern/tapkern/mpos/journal"
)

func search(t *testing.T, j *journal.Journal, q journal.Query) (ids []string, cursors []string) {
	t.Helper()
	for found, err := range j.Search(t.Context(), q) {
		require.NoError(t, err)
		ids, cursors = append(ids, strings.TrimPrefix(found.OrderID, "order-")), append(cursors, found.Cursor)
	}
	return ids, cursors
}

func TestSearchSumsAndPruning(t *testing.T) {
	t.Parallel()
	pgtest.EachJournal(t, func(t *testing.T, location string) {
		j, ctx := open(t, location).Named("shop"), t.Context()
		fill(t, j, 300)
		fill(t, j.Named("shop2"), 5)
		q := journal.Query{Terms: []string{"third=0", "half=0"}, From: noon.Add(6 * time.Second), Until: noon.Add(30 * time.Second)}
		ids, cursors := search(t, j, q)
		require.Equal(t, []string{"024", "018", "012", "006"}, ids)
		q.After = cursors[1]
		ids, _ = search(t, j, q)
		require.Equal(t, []string{"012", "006"}, ids)
		for _, err := range j.Search(ctx, journal.Query{After: "x"}) {
			require.ErrorIs(t, err, journal.ErrCursor)
		}
		require.Zero(t, must(j.Count(ctx, "new")))
		require.Equal(t, 150, must(j.Count(ctx, "half=1")))

		c := must(j.Claim(ctx, orderID(299)))
		c.Entry.Sums = map[string]int64{"a/voided": 299, "b/other": 1}
		require.NoError(t, c.Finish(ctx))
		sums := map[string]journal.Sum{"a/sales": {Count: 299, Total: 298 * 299 / 2}, "a/voided": {Count: 1, Total: 299}}
		require.Equal(t, sums, must(j.Sums(ctx, "a/")))

		require.Equal(t, 261, must(j.Prune(ctx, noon.Add(290*time.Second))), "all that is old and not due")
		require.Equal(t, 39, must(j.Count(ctx, "")))
		require.Equal(t, sums, must(j.Sums(ctx, "a/")))
		_, _, err := j.Begin(ctx, journal.Entry{OrderID: orderID(1)}, "trace")
		require.ErrorIs(t, err, journal.ErrPruned)
		require.Equal(t, 9, must(j.Prune(ctx, time.Now())))
		for c, err := range j.Changes(ctx, 0) {
			require.NoError(t, err)
			t.Fatal("a change is left:", c)
		}
		require.Equal(t, 35, must(j.Verify(ctx)))
	})
}

func TestAReaderOfTheFeedMissesNoChange(t *testing.T) {
	t.Parallel()
	pgtest.EachJournal(t, func(t *testing.T, location string) {
		const each = 200
		j := open(t, location)
		writers := []*journal.Journal{j, j}
		if strings.Contains(location, "://") {
			writers[1] = open(t, location)
		}
		var all sync.WaitGroup
		defer all.Wait()
		for i := range 2 * each {
			all.Go(func() {
				if c, _, err := writers[i%2].Begin(t.Context(), journal.Entry{OrderID: orderID(i)}, fmt.Sprint(i%7)); assert.NoError(t, err) {
					c.Publish, c.Entry.Sums = true, map[string]int64{fmt.Sprint(i % 5): 1}
					assert.NoError(t, c.Finish(t.Context()))
				}
			})
		}
		seen, after := map[string]bool{}, int64(0)
		require.Eventually(t, func() bool {
			for c, err := range j.Changes(t.Context(), after) {
				assert.NoError(t, err)
				assert.False(t, seen[c.OrderID])
				seen[c.OrderID], after = true, c.Sequence
			}
			return len(seen) == 2*each
		}, time.Minute, time.Millisecond)
	})
}

func TestAWriteForABatchThatIsNotOpenIsRefused(t *testing.T) {
	t.Parallel()
	pgtest.EachJournal(t, func(t *testing.T, location string) {
		j, ctx := open(t, location), t.Context()
		c := begin(t, j, "order", noon)
		try := func(batch int) error {
			c.InBatch, c.Entry.Record = batch, fmt.Append(nil, batch)
			return c.Save(ctx)
		}
		require.NoError(t, try(1))
		require.NoError(t, j.SetBatch(ctx, journal.Batch{Number: 1, Closing: true}))
		require.ErrorIs(t, try(1), journal.ErrBatchClosed)
		require.ErrorIs(t, try(2), journal.ErrBatchClosed)
		require.Equal(t, "1", string(must(j.Lookup(ctx, "order")).Record))
		require.NoError(t, j.SetBatch(ctx, journal.Batch{Number: 2}))
		require.NoError(t, j.SetBatch(ctx, journal.Batch{Number: 1, Closing: true}), "a server that has hung changes nothing")
		require.NoError(t, try(2))
		require.Equal(t, journal.Batch{Number: 2}, must(j.Batch(ctx)))
		require.Equal(t, journal.Batch{Number: 1}, must(j.Named("other").Batch(ctx)))
	})
}

func TestEveryBackupOfALiveFileIsWhole(t *testing.T) {
	t.Parallel()
	dir, ctx := t.TempDir(), t.Context()
	path := filepath.Join(dir, "live")
	j, stop := open(t, path), make(chan struct{})
	var writer sync.WaitGroup
	defer writer.Wait()
	defer close(stop)
	begin(t, j, "first", noon)
	writer.Go(func() {
		for i := 0; ; i++ {
			if c, _, err := j.Begin(ctx, journal.Entry{OrderID: orderID(i), Record: make([]byte, 500)}, "trace"); assert.NoError(t, err) {
				c.Release(ctx)
			}
			select {
			case <-stop:
				return
			case <-time.After(5 * time.Millisecond):
			}
		}
	})
	outsider := must(journal.OpenReadOnly(ctx, path, key)) // It finds the file locked, as another process would.
	defer func() { require.NoError(t, outsider.Close()) }()
	for i := range 20 {
		from, to := j, filepath.Join(dir, fmt.Sprint(i))
		if i == 0 {
			from = outsider
		}
		require.NoError(t, from.Backup(ctx, to))
		require.ErrorIs(t, from.Backup(ctx, to), os.ErrExist)
		require.NoError(t, os.Chmod(to, 0o400))
		before := must(os.ReadFile(to))
		backup := must(journal.OpenReadOnly(ctx, to, key))
		require.Positive(t, must(backup.Verify(ctx)))
		require.ErrorIs(t, backup.CheckWritable(ctx), journal.ErrReadOnly)
		require.NoError(t, backup.Close())
		require.Equal(t, before, must(os.ReadFile(to)))
	}
}

func TestRecoverMovesEveryCounterOn(t *testing.T) {
	t.Parallel()
	pgtest.EachJournal(t, func(t *testing.T, location string) {
		j, ctx := open(t, location), t.Context()
		fill(t, j.Named("shop"), 2)
		if strings.Contains(location, "://") {
			require.ErrorIs(t, j.Backup(ctx, filepath.Join(t.TempDir(), "backup")), errors.ErrUnsupported)
		}
		require.NoError(t, j.Close())
		require.Empty(t, must(journal.Recover(ctx, location, key, 1000)))

		j = open(t, location).Named("shop")
		require.EqualValues(t, 1003, begin(t, j, "next", noon).Entry.Number)
		require.EqualValues(t, 1001, must(j.Next(ctx, "first drawn after the backup")))
		require.False(t, must(j.Claim(ctx, orderID(1))).Restored)
		for _, want := range []bool{true, false} {
			c := must(j.Claim(ctx, orderID(0)))
			require.Equal(t, want, c.Restored)
			c.Publish = true
			require.NoError(t, c.Finish(ctx))
		}
		changes := 0
		for _, err := range j.Changes(ctx, 1_000_000) { // A client may have read this far before the loss.
			require.NoError(t, err)
			changes++
		}
		require.GreaterOrEqual(t, changes, 2)
	})
}

func TestCheckWritable(t *testing.T) {
	t.Parallel()
	pgtest.EachJournal(t, func(t *testing.T, location string) {
		j := open(t, location)
		require.NoError(t, j.CheckWritable(t.Context()))
		if strings.Contains(location, "://") {
			pgtest.Exec(t, location, "ALTER TABLE tapkern_entries RENAME TO gone")
		} else {
			require.NoError(t, os.Remove(location))
		}
		require.Eventually(t, func() bool { return j.CheckWritable(t.Context()) != nil }, time.Minute, 10*time.Millisecond)
	})
}
