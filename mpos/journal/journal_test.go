package journal_test

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	bolt "go.etcd.io/bbolt"
	"go.uber.org/goleak"

	"github.com/tapkern/tapkern/internal/rig/pgtest"
	"github.com/tapkern/tapkern/mpos/journal"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var (
	key  = journal.Key{1, 2, 3, 31: 0xAB}
	noon = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)
)

func open(t *testing.T, location string) *journal.Journal {
	t.Helper()
	j, err := journal.Open(t.Context(), location, key)
	require.NoError(t, err)
	t.Cleanup(sync.OnceFunc(func() { _ = j.Close() }))
	return j
}

func begin(t *testing.T, j *journal.Journal, id string, due time.Time) *journal.Claim {
	t.Helper()
	c, created, err := j.Begin(t.Context(), journal.Entry{OrderID: id, Record: []byte("new"), Due: due}, "trace")
	require.NoError(t, err)
	require.True(t, created)
	return c
}

func due(t *testing.T, j *journal.Journal, by time.Time) []string {
	t.Helper()
	ids, err := j.Due(t.Context(), by)
	require.NoError(t, err)
	return ids
}

func TestAnEntryOutlivesItsProcess(t *testing.T) {
	t.Parallel()
	pgtest.EachJournal(t, func(t *testing.T, location string) {
		ctx := t.Context()
		j := open(t, location)
		c := begin(t, j, "order é", noon)
		c.Entry.Record, c.Entry.Secret = []byte("sent"), []byte("4111111111111111")
		require.NoError(t, c.Save(ctx))
		require.NoError(t, j.Close()) // With the claim still held.

		j = open(t, location)
		require.Equal(t, []string{"order é"}, due(t, j, noon))
		e, err := j.Lookup(ctx, "order é")
		require.NoError(t, err)
		require.Equal(t, "sent", string(e.Record))
		require.Nil(t, e.Secret)
		require.True(t, noon.Equal(e.Due))

		c, created, err := j.Begin(ctx, journal.Entry{OrderID: "order é", Record: []byte("again")}, "trace")
		require.NoError(t, err)
		require.False(t, created)
		require.Equal(t, "sent", string(c.Entry.Record))
		require.Equal(t, "4111111111111111", string(c.Entry.Secret))
		require.EqualValues(t, 1, c.Entry.Number)
		c.Entry.Secret, c.Entry.Due = nil, time.Time{}
		require.NoError(t, c.Finish(ctx))
		require.ErrorContains(t, c.Save(ctx), "has ended")

		require.Empty(t, due(t, j, noon.Add(time.Hour)))
		c, err = j.Claim(ctx, "order é")
		require.NoError(t, err)
		require.Nil(t, c.Entry.Secret)
		require.True(t, c.Entry.Due.IsZero())
		c.Release(ctx)
		require.EqualValues(t, 2, begin(t, j, "next", noon).Entry.Number, "a repeat draws no number")

		_, err = j.Lookup(ctx, "absent")
		require.ErrorIs(t, err, journal.ErrNotFound)
		_, err = j.Claim(ctx, "absent")
		require.ErrorIs(t, err, journal.ErrNotFound)
	})
}

func TestOneClaimAtATime(t *testing.T) {
	t.Parallel()
	pgtest.EachJournal(t, func(t *testing.T, location string) {
		j := open(t, location)
		var created, inside atomic.Int32
		var wg sync.WaitGroup
		for range 16 {
			wg.Go(func() {
				c, fresh, err := j.Begin(t.Context(), journal.Entry{OrderID: "a"}, "trace")
				if !assert.NoError(t, err) {
					return
				}
				if fresh {
					created.Add(1)
				}
				assert.EqualValues(t, 1, inside.Add(1))
				c.Entry.Record = append(c.Entry.Record, 'x')
				assert.NoError(t, c.Save(t.Context()))
				inside.Add(-1)
				c.Release(t.Context())
			})
		}
		wg.Wait()
		require.EqualValues(t, 1, created.Load())

		c, err := j.TryClaim(t.Context(), "a")
		require.NoError(t, err)
		require.Len(t, c.Entry.Record, 16)
		_, err = j.TryClaim(t.Context(), "a")
		require.ErrorIs(t, err, journal.ErrClaimed)
		ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
		defer cancel()
		_, err = j.Claim(ctx, "a")
		require.ErrorIs(t, err, context.DeadlineExceeded)
	})
}

func TestDueListsUnclaimedEntriesInOrder(t *testing.T) {
	t.Parallel()
	pgtest.EachJournal(t, func(t *testing.T, location string) {
		j := open(t, location)
		begin(t, j, "held", noon.Add(-time.Hour))
		for id, at := range map[string]time.Time{
			"second": noon, "first": noon.Add(-time.Minute), "later": noon.Add(time.Microsecond), "settled": {},
		} {
			begin(t, j, id, at).Release(t.Context())
		}
		require.Equal(t, []string{"first", "second"}, due(t, j, noon))
	})
}

func TestCountersAndHistoryUnderConcurrency(t *testing.T) {
	t.Parallel()
	pgtest.EachJournal(t, func(t *testing.T, location string) {
		const n = 300
		j := open(t, location)
		var seen sync.Map
		var wg sync.WaitGroup
		for i := range n {
			wg.Go(func() {
				c, _, err := j.Begin(t.Context(), journal.Entry{OrderID: fmt.Sprint(i), Secret: []byte("s")}, "shared")
				if !assert.NoError(t, err) {
					return
				}
				c.Release(t.Context())
				drawn, err := j.Next(t.Context(), "shared")
				assert.NoError(t, err)
				for _, number := range []uint64{c.Entry.Number, drawn} {
					_, repeated := seen.LoadOrStore(number, true)
					assert.False(t, repeated, number)
				}
			})
		}
		wg.Wait()
		begin(t, j, "newest", noon)
		require.NoError(t, j.Close())

		j = open(t, location)
		next, err := j.Next(t.Context(), "shared")
		require.NoError(t, err)
		require.EqualValues(t, 2*n+1, next)
		ids := map[string]bool{}
		for e, err := range j.Entries(t.Context()) {
			require.NoError(t, err)
			require.Equal(t, len(ids) == 0, e.OrderID == "newest")
			require.False(t, ids[e.OrderID])
			require.Nil(t, e.Secret)
			ids[e.OrderID] = true
		}
		require.Len(t, ids, n+1)
	})
}

func TestABadWriteFailsAlone(t *testing.T) {
	t.Parallel()
	j := open(t, filepath.Join(t.TempDir(), "journal.db"))
	var wg sync.WaitGroup
	for i := range 64 {
		wg.Go(func() {
			id, bad := fmt.Sprint(i), i%8 == 0
			if bad {
				id += strings.Repeat("x", bolt.MaxKeySize)
			}
			_, _, err := j.Begin(t.Context(), journal.Entry{OrderID: id}, "trace")
			assert.Equal(t, bad, err != nil)
		})
	}
	wg.Wait()
	count := 0
	for _, err := range j.Entries(t.Context()) {
		require.NoError(t, err)
		count++
	}
	require.Equal(t, 56, count)
}

func TestOpenRefusesAnotherKeyOrANewerFormat(t *testing.T) {
	t.Parallel()
	pgtest.EachJournal(t, func(t *testing.T, location string) {
		require.NoError(t, open(t, location).Close())
		_, err := journal.Open(t.Context(), location, journal.NewKey())
		require.ErrorIs(t, err, journal.ErrWrongKey)

		if strings.Contains(location, "://") {
			pgtest.Exec(t, location, "UPDATE tapkern_meta SET version = 3")
		} else {
			editBolt(t, location, func(tx *bolt.Tx) error { return tx.Bucket([]byte("meta")).Put([]byte("version"), []byte("3")) })
		}
		_, err = journal.Open(t.Context(), location, key)
		require.ErrorContains(t, err, "format version 3")
	})
}

func editBolt(t *testing.T, path string, edit func(*bolt.Tx) error) {
	t.Helper()
	db, err := bolt.Open(path, 0o600, nil)
	require.NoError(t, err)
	require.NoError(t, db.Update(edit))
	require.NoError(t, db.Close())
}

func TestOpenNamesTheFault(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	text, foreign, busy := filepath.Join(dir, "notes.txt"), filepath.Join(dir, "other.db"), filepath.Join(dir, "busy.db")
	notes := []byte(strings.Repeat("not a database\n", 2000))
	require.NoError(t, os.WriteFile(text, notes, 0o600))
	editBolt(t, foreign, func(tx *bolt.Tx) error { _, err := tx.CreateBucket([]byte("things")); return err })
	open(t, busy)
	for location, want := range map[string]string{
		"":                              "location is empty",
		"mysql://x":                     `unknown scheme "mysql"`,
		"postgres://u:" + "pw-1@[::1/x": "URL is malformed",
		text:                            "cannot open",
		foreign:                         "another kind",
		busy:                            "another process",
	} {
		_, err := journal.Open(t.Context(), location, key)
		require.ErrorContains(t, err, want)
		require.NotContains(t, err.Error(), "pw-1")
	}
	after, err := os.ReadFile(text)
	require.NoError(t, err)
	require.Equal(t, notes, after)
	_, err = journal.Open(t.Context(), filepath.Join(dir, "new.db"), journal.Key{})
	require.ErrorContains(t, err, "all zeros")
}

func TestKeys(t *testing.T) {
	t.Parallel()
	parsed, err := journal.ParseKey("010203" + strings.Repeat("00", 28) + "ab\r\n")
	require.NoError(t, err)
	require.Equal(t, key, parsed)
	_, err = journal.ParseKey("0102")
	require.ErrorContains(t, err, "64 hex digits")

	var out strings.Builder
	fmt.Fprintf(&out, "%v %x %d %#v", key, key, key, key)
	slog.New(slog.NewJSONHandler(&out, &slog.HandlerOptions{ReplaceAttr: func(_ []string, a slog.Attr) slog.Attr {
		if a.Key == slog.TimeKey {
			return slog.Attr{}
		}
		return a
	}})).Info("", "key", key)
	require.NoError(t, json.NewEncoder(&out).Encode(key))
	require.NotRegexp(t, `[0-9]`, out.String())
}

func TestEraseDropsTheSecretsWhoseTimeHasCome(t *testing.T) {
	t.Parallel()
	pgtest.EachJournal(t, func(t *testing.T, location string) {
		j, ctx := open(t, location), t.Context()
		times := map[string]time.Time{"never": {}, "later": noon.Add(time.Microsecond), "withdrawn": noon}
		for i := range 260 { // More than one transaction's worth.
			times[fmt.Sprint(i)] = noon
		}
		var wg sync.WaitGroup
		for id, at := range times {
			wg.Go(func() {
				c, _, err := j.Begin(ctx, journal.Entry{OrderID: id, Record: []byte("r"), Secret: []byte("s"), EraseAt: at}, id)
				if assert.NoError(t, err) {
					if id == "withdrawn" {
						c.Entry.EraseAt = time.Time{}
					}
					assert.NoError(t, c.Finish(ctx))
				}
			})
		}
		wg.Wait()
		require.Empty(t, due(t, j, noon))
		require.NoError(t, j.Erase(ctx, noon))
		for id := range times {
			c, err := j.Claim(ctx, id)
			require.NoError(t, err)
			require.Equal(t, id[0] > '9', len(c.Entry.Secret) > 0, id)
			require.Equal(t, id != "later", c.Entry.EraseAt.IsZero(), id)
			require.Equal(t, "r", string(c.Entry.Record))
		}
	})
}

func TestAFileThatIsCutShortIsRefused(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "journal.db")
	j := open(t, path)
	c := begin(t, j, "order", noon)
	c.Entry.Record = make([]byte, 1<<20)
	require.NoError(t, c.Finish(t.Context()))
	require.NoError(t, j.Close())
	require.NoError(t, os.Truncate(path, 1<<18))
	_, err := journal.Open(t.Context(), path, key)
	require.ErrorContains(t, err, "cut short")
}
