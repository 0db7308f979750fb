package provision

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	bolt "go.etcd.io/bbolt"
)

// progressV1 writes a file as the first release did, with so many tags.
func progressV1(t testing.TB, version string, tags int) (path string, data []byte) {
	path = filepath.Join(t.TempDir(), "b.progress")
	db, err := bolt.Open(path, 0o600, &bolt.Options{NoSync: true})
	require.NoError(t, err)
	require.NoError(t, db.Update(func(tx *bolt.Tx) error {
		meta, err := tx.CreateBucket([]byte("meta"))
		_, other := tx.CreateBucket([]byte("tags"))
		return errors.Join(err, other, meta.Put([]byte("version"), []byte(version)))
	}))
	for i := range tags {
		require.NoError(t, db.Update(func(tx *bolt.Tx) error {
			value := fmt.Appendf(nil, `{"row":"R-%d","line":%d,"result":"written","time":"2026-01-02T03:04:05Z"}`, i, i+2)
			return tx.Bucket([]byte("tags")).Put(fmt.Appendf(nil, "%014X", i), value)
		}))
	}
	require.NoError(t, db.Close())
	data, err = os.ReadFile(path)
	require.NoError(t, err)
	return path, data
}

func TestProgressOfVersion1OpensWhole(t *testing.T) {
	t.Parallel()
	for _, n := range []int{0, 1, 2, 300} {
		path, _ := progressV1(t, "1", n)
		for range 2 { // The second time, it has been migrated.
			p, err := Open(new(Sheet), strings.TrimSuffix(path, ".progress"))
			require.NoError(t, err)
			require.Len(t, p.tags, n)
			for i := range n {
				require.Equal(t, i+2, p.tags[fmt.Sprintf("%014X", i)].Line)
				require.True(t, p.written[fmt.Sprint("R-", i)])
			}
			require.NoError(t, p.log.Close())
		}
	}
	path, _ := progressV1(t, "7", 1)
	_, err := Open(new(Sheet), strings.TrimSuffix(path, ".progress"))
	require.ErrorContains(t, err, "version")
}

// Version 1 knew a row by its message and its rank, whatever its other cells.
func TestProgressOfVersion1FindsRowsWithOneMessage(t *testing.T) {
	t.Parallel()
	sheet, err := ParseSheet([]byte("url,note\ntel:1,first\ntel:1,\ntel:2,\n"), Options{})
	require.NoError(t, err)
	for done := range 4 {
		r := &Run{rows: sheet.Rows, own: sheet.own, tags: map[string]attempt{}, written: map[string]bool{}}
		for i, row := range sheet.Rows[:done] {
			r.remember(attempt{UID: fmt.Sprint(i), Row: row.content, Result: resultWritten})
		}
		require.NoError(t, r.followCorrections())
		for i, row := range sheet.Rows {
			require.Equal(t, i < done, r.written[row.id], "line %d with %d done", row.Line, done)
		}
	}
}

func TestProgressOfVersion1ThatWasKilledAsItBegan(t *testing.T) {
	t.Parallel()
	stem := filepath.Join(t.TempDir(), "b")
	db, err := bolt.Open(stem+".progress", 0o600, nil)
	require.NoError(t, err)
	require.NoError(t, db.Close())
	p, err := Open(new(Sheet), stem)
	require.NoError(t, err)
	require.Empty(t, p.tags)
	require.NoError(t, p.log.Close())
}

func TestDamagedProgressOfVersion1(t *testing.T) {
	t.Parallel()
	const tags = 80
	_, data := progressV1(t, "1", tags)
	for n := 0; n < len(data); n += 512 {
		if attempts, err := readProgressV1(data[:n]); err == nil {
			require.Len(t, attempts, tags, "only unused pages were cut")
		}
	}
	random := rand.New(rand.NewPCG(1, 1))
	for range 500 {
		flipped := slices.Clone(data)
		flipped[random.IntN(len(data)/os.Getpagesize())*os.Getpagesize()+random.IntN(96)] ^= 1 << random.IntN(8)
		require.NotPanics(t, func() { _, _ = readProgressV1(flipped) })
	}
}

func FuzzProgressV1(f *testing.F) {
	_, data := progressV1(f, "1", 2)
	f.Add(data)
	f.Fuzz(func(t *testing.T, data []byte) {
		attempts, _ := readProgressV1(data)
		for _, a := range attempts {
			require.NotEmpty(t, a.Row)
		}
	})
}
