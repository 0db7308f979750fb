package journal_test

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	bolt "go.etcd.io/bbolt"

	"github.com/tapkern/tapkern/internal/rig/pgtest"
	"github.com/tapkern/tapkern/mpos/journal"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func overwrite(t *testing.T, path string, data []byte) {
	t.Helper()
	require.NoError(t, os.WriteFile(path, data, 0o600)) //nolint:gosec // The path is the test's own.
}

func orderID(i int) string { return fmt.Sprintf("order-%03d", i) }

// fill adds orders of which each tenth is due, and has a secret.
func fill(t *testing.T, j *journal.Journal, orders int) {
	t.Helper()
	var all sync.WaitGroup
	for i := range orders {
		all.Go(func() {
			c, _, err := j.Begin(t.Context(), journal.Entry{OrderID: orderID(i), Time: noon.Add(time.Duration(i) * time.Second), Terms: []string{"new"}}, "trace")
			if !assert.NoError(t, err) {
				return
			}
			e := &c.Entry
			e.Record, e.Terms = []byte("record of "+orderID(i)+strings.Repeat(".", 100)), []string{fmt.Sprint("third=", i%3), fmt.Sprint("half=", i%2)}
			e.Sums, c.Publish = map[string]int64{"a/sales": int64(i)}, true
			if i%10 == 0 {
				e.Due, e.Secret = noon.Add(time.Duration(i)), []byte("secret")
			}
			assert.NoError(t, c.Finish(t.Context()))
		})
	}
	all.Wait()
}

// A reading is all that a journal tells, by the question asked. What it answered with
// ErrDamaged is left out.
type reading map[string]string

func read(t *testing.T, j *journal.Journal, orders int) reading {
	t.Helper()
	r, ctx := reading{}, t.Context()
	note := func(question, answer string, err error) {
		if !errors.Is(err, journal.ErrDamaged) {
			r[question] = fmt.Sprint(answer, err)
		}
	}
	for i := range orders {
		e, err := j.Lookup(ctx, orderID(i))
		note(orderID(i), fmt.Sprint(e), err)
	}
	for e, err := range j.Entries(ctx) {
		note("listed "+e.OrderID, fmt.Sprint(e), err)
	}
	for c, err := range j.Changes(ctx, 0) {
		note("change "+c.OrderID, fmt.Sprint(c), err)
	}
	due, err := j.Due(ctx, noon.Add(time.Hour))
	note("due", fmt.Sprint(due), err)
	sums, err := j.Sums(ctx, "")
	note("sums", fmt.Sprint(sums), err)
	return r
}

func TestNoFlippedBitChangesWhatAFileSays(t *testing.T) {
	t.Parallel()
	const orders = 60
	path, ctx := filepath.Join(t.TempDir(), "journal.db"), t.Context()
	j := open(t, path)
	fill(t, j, orders)
	want := read(t, j, orders)
	require.Len(t, want, 3*orders+2)
	require.NoError(t, j.Close())
	whole, page := must(os.ReadFile(path)), os.Getpagesize()
	used := len(bytes.TrimRight(whole, "\x00"))

	flips := 900
	if testing.Short() {
		flips = 150
	}
	random, outcomes := rand.New(rand.NewPCG(1, 2)), map[string]int{}
	for i := range flips {
		// A third fall anywhere, a third near a page's start, and a third on the two
		// headers and the elements that follow a page's own.
		at := random.IntN(used)
		switch {
		case i%3 == 1:
			at = at/page*page + random.IntN(48)
		case i%6 == 2:
			at = random.IntN(2)*page + random.IntN(80)
		case i%6 == 5:
			at = at/page*page + random.IntN(512)
		}
		flipped, bit := bytes.Clone(whole), byte(1)<<random.IntN(8)
		flipped[at] ^= bit
		overwrite(t, path, flipped)
		where := fmt.Sprintf("byte %d of page %d, bit %02X", at%page, at/page, bit)

		j, err := journal.Open(ctx, path, key)
		if err != nil {
			require.ErrorContains(t, err, "damaged", where)
			require.Equal(t, flipped, must(os.ReadFile(path)), "a file that was refused has changed")
			outcomes["refused"]++
			continue
		}
		got := read(t, j, orders)
		for question, answer := range got {
			require.Equal(t, want[question], answer, "%s: %s", where, question)
		}
		if len(j.Damage()) == 0 {
			require.Len(t, got, len(want), where)
			outcomes["harmless"]++
		} else {
			require.GreaterOrEqual(t, len(got), len(want)-2, "%s: more than one entry is lost", where)
			outcomes["named"]++
		}
		require.EqualValues(t, orders+1, begin(t, j, "next", noon).Entry.Number, where)
		require.NoError(t, j.Close())
	}
	t.Log(outcomes)
	require.Len(t, outcomes, 3)
}

// flip damages each place where a file has some text.
func flip(t *testing.T, path, text string) {
	t.Helper()
	damaged := []byte(text)
	damaged[len(damaged)-1] ^= 0x40
	whole := must(os.ReadFile(path))
	require.Contains(t, string(whole), text)
	overwrite(t, path, bytes.ReplaceAll(whole, []byte(text), damaged))
}

func TestOneDamagedEntryIsNamedAndStopsNothingElse(t *testing.T) {
	t.Parallel()
	pgtest.EachJournal(t, func(t *testing.T, location string) {
		j, ctx := open(t, location), t.Context()
		fill(t, j, 30)
		require.Equal(t, 30, must(j.Verify(ctx)))
		require.NoError(t, j.Close())
		if strings.Contains(location, "://") {
			pgtest.Exec(t, location, `UPDATE tapkern_entries SET record = set_bit(record, 3, 1 - get_bit(record, 3)) WHERE order_id = 'order-007'`)
		} else {
			flip(t, location, "record of order-007")
		}

		j = open(t, location)
		_, err := j.Verify(ctx)
		require.ErrorIs(t, err, journal.ErrDamaged)
		require.ErrorContains(t, err, "order-007")
		_, _, err = j.Begin(ctx, journal.Entry{OrderID: "order-007"}, "trace")
		require.ErrorIs(t, err, journal.ErrDamaged)
		begin(t, j, "next", noon).Release(ctx)
		listed := 0
		for _, err := range j.Entries(ctx) {
			if err == nil {
				listed++
			}
		}
		require.Equal(t, 30, listed)
		require.Equal(t, 26, must(j.Prune(ctx, noon.Add(time.Hour))))
	})
}

func TestAnOrderThatTheIndexLosesIsNotTakenForNew(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "journal.db")
	j := open(t, path)
	fill(t, j, 3)
	require.NoError(t, j.Close())
	editBolt(t, path, func(tx *bolt.Tx) error { return tx.Bucket([]byte("ids")).Delete([]byte("\x00order-001")) })
	j = open(t, path)
	_, created, _ := j.Begin(t.Context(), journal.Entry{OrderID: "order-001"}, "trace")
	require.False(t, created)
	_, err := j.Verify(t.Context())
	require.ErrorIs(t, err, journal.ErrDamaged)
}

func TestDamageToAnOpenFileIsNoPanic(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "journal.db")
	j := open(t, path)
	fill(t, j, 100)
	f := must(os.OpenFile(path, os.O_WRONLY, 0))
	defer f.Close()
	for at := int64(2 * os.Getpagesize()); at < must(f.Stat()).Size(); at += int64(os.Getpagesize()) {
		must(f.WriteAt(bytes.Repeat([]byte{0xFF}, 16), at))
	}
	_, err := j.Lookup(t.Context(), orderID(1))
	require.ErrorIs(t, err, journal.ErrDamaged)
	require.ErrorIs(t, j.CheckWritable(t.Context()), journal.ErrDamaged)
}

func TestAFileThatIsTakenAwayWhileOpenTakesNoNewOrderButCanBeBackedUp(t *testing.T) {
	t.Parallel()
	path, ctx := filepath.Join(t.TempDir(), "journal.db"), t.Context()
	j := open(t, path)
	underWay := begin(t, j, "under way", noon)
	require.NoError(t, os.Remove(path))
	for range 2 {
		_, _, err := j.Begin(ctx, journal.Entry{OrderID: "new"}, "trace")
		require.ErrorContains(t, err, "while in use")
		require.ErrorContains(t, j.CheckWritable(ctx), "while in use")
		overwrite(t, path, []byte("another file"))
	}
	require.NoError(t, underWay.Finish(ctx))
	require.NoError(t, j.Backup(ctx, path+".saved"))
	require.Equal(t, 1, must(open(t, path+".saved").Verify(ctx)))
}

func TestRecoverRebuildsADamagedFile(t *testing.T) {
	t.Parallel()
	path, ctx := filepath.Join(t.TempDir(), "journal.db"), t.Context()
	j := open(t, path)
	fill(t, j, 30)
	must(j.Next(ctx, "a write that may be lost"))
	require.NoError(t, j.Close())
	flip(t, path, "record of order-007")
	whole := must(os.ReadFile(path))
	whole[16+48] ^= 1 // the number of the first header's commit
	overwrite(t, path, whole)
	_, err := journal.Open(ctx, path, key)
	require.ErrorContains(t, err, "the last write may be missing")

	require.ErrorContains(t, errors.Join(must(journal.Recover(ctx, path, key, 500))...), `order "order-007" is lost`)
	require.Equal(t, whole, must(os.ReadFile(path+".damaged")))
	j = open(t, path)
	require.Equal(t, 29, must(j.Verify(ctx)))
	_, _, err = j.Begin(ctx, journal.Entry{OrderID: "order-007"}, "trace")
	require.ErrorIs(t, err, journal.ErrPruned)
	require.EqualValues(t, 531, begin(t, j, "next", noon).Entry.Number)
	require.Equal(t, "secret", string(must(j.Claim(ctx, "order-010")).Entry.Secret))
}

func TestAFileWhoseCreationRanOutOfRoomOpens(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	require.NoError(t, must(bolt.Open(filepath.Join(dir, "begun"), 0o600, nil)).Close())
	begun := must(os.ReadFile(filepath.Join(dir, "begun")))
	for _, size := range []int{0, 512, 4096, 5000, 8192, 12288, len(begun)} {
		path := filepath.Join(dir, fmt.Sprint(size))
		overwrite(t, path, begun[:size])
		j := open(t, path)
		begin(t, j, "order", noon)
		require.NoError(t, j.Close())

		if size > 0 { // Cut to the same size, a journal that has been used is no new one.
			require.NoError(t, os.Truncate(path, int64(size)))
			_, err := journal.Open(t.Context(), path, key)
			require.ErrorContains(t, err, "damaged", size)
		}
	}
}
