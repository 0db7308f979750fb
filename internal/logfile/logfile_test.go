package logfile_test

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/logfile"
)

var words = logfile.Format[string]{Name: "words", Version: 2}

func written(t testing.TB, records ...string) (path string, data []byte) {
	path = filepath.Join(t.TempDir(), "log")
	log, _, err := words.Open(path, 0)
	require.NoError(t, err)
	for _, r := range records {
		require.NoError(t, log.Append(r))
	}
	require.NoError(t, log.Close())
	data, err = os.ReadFile(path)
	require.NoError(t, err)
	return path, data
}

func read(t testing.TB, path string, data []byte) ([]string, error) {
	require.NoError(t, os.WriteFile(path, data, 0o600))
	log, records, err := words.Open(path, 0)
	if err == nil {
		require.NoError(t, log.Close())
	}
	return records, err
}

func TestEveryCutAndFlipShows(t *testing.T) {
	path, data := written(t, "one", "two\nlines")
	for n := range data {
		_, err := read(t, path, data[:n])
		require.ErrorIs(t, err, logfile.ErrDamaged, n)
		for bit := range 8 {
			flipped := slices.Clone(data)
			flipped[n] ^= 1 << bit
			_, err = read(t, path, flipped)
			require.Error(t, err, "byte %d, bit %d", n, bit)
		}
	}
	_, err := read(t, path, bytes.Replace(data, []byte("words 2"), []byte("words 3"), 1))
	require.ErrorContains(t, err, "version 3")
}

func TestInterruptedAppend(t *testing.T) {
	path, data := written(t, "one")
	require.NoError(t, os.WriteFile(path, append(data, `"a record that was cut sh`...), 0o600))
	for _, want := range [][]string{{"one"}, {"one", "two"}} {
		log, records, err := words.Open(path, 0)
		require.NoError(t, err)
		require.Equal(t, want, records)
		require.NoError(t, log.Append("two"))
		require.NoError(t, log.Close())
	}
}

func TestOneHolderThroughAMigration(t *testing.T) {
	path, format := filepath.Join(t.TempDir(), "log"), words
	format.Older = func(data []byte) ([]string, error) { return strings.Fields(string(data)), nil }
	require.NoError(t, os.WriteFile(path, []byte("a b"), 0o600))
	log, records, err := format.Open(path, 0)
	require.NoError(t, err)
	require.Equal(t, []string{"a", "b"}, records)
	_, _, err = words.Open(path, 0)
	require.ErrorIs(t, err, logfile.ErrBusy)

	require.NoError(t, log.Append("c"))
	time.AfterFunc(20*time.Millisecond, func() { _ = log.Close() })
	next, records, err := words.Open(path, time.Minute)
	require.NoError(t, err)
	require.Equal(t, []string{"a", "b", "c"}, records)
	require.NoError(t, next.Close())
}

func FuzzOpen(f *testing.F) {
	path, data := written(f, "one")
	f.Add(data)
	f.Fuzz(func(t *testing.T, data []byte) {
		if records, err := read(t, path, data); err == nil {
			require.LessOrEqual(t, len(records), bytes.Count(data, []byte("\n")))
		}
	})
}
