package main

import (
	"encoding/csv"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/kernel/provision"
)

func links(n int) string {
	var b strings.Builder
	b.WriteString("uri\n")
	for i := range n {
		fmt.Fprintf(&b, "https://example.com/%d\n", i)
	}
	return b.String()
}

// writtenTags returns the UID of each line, and checks that none is there twice.
func (s *shell) writtenTags(path string) map[string]string {
	table, err := csv.NewReader(strings.NewReader(strings.TrimPrefix(s.read(path+".sim.results.csv"), "\uFEFF"))).ReadAll()
	require.NoError(s, err)
	uids, seen := map[string]string{}, map[string]bool{}
	for _, cells := range table {
		if cells[2] == "written" {
			require.False(s, seen[cells[1]] || uids[cells[0]] != "", cells)
			uids[cells[0]], seen[cells[1]] = cells[1], true
		}
	}
	return uids
}

func TestBatchOnEachFamily(t *testing.T) {
	t.Parallel()
	for _, flags := range []string{
		"--reader sim:amr220-ble", "--reader sim:acr1251u", "--card classic1k-blank --format", "--card topaz", "--card felica", "--card desfire",
	} {
		t.Run(flags, func(t *testing.T) {
			t.Parallel()
			s := newShell(t)
			path := s.write("b.csv", links(2)+"https://example.com/0\n")
			require.Equal(t, 3, s.json(exitDone, "write "+flags+" --batch", path).Written)
			require.Len(t, s.writtenTags(path), 3)
			require.NoFileExists(t, path+".progress", "a rehearsal is kept apart")
		})
	}
}

func TestBatchResumes(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	const line = "write --card ntag213 --batch"
	path := s.write("b.csv", "text\na\n"+strings.Repeat("x", 200)+"\nc\n")
	require.Contains(t, s.want(exitFailed, line, path).stderr, "goes on from line 3")
	first := s.writtenTags(path)
	require.Len(t, first, 1)

	s.write("b.csv", "text\nc\nb\na\n")
	require.Equal(t, 2, strings.Count(s.want(exitDone, line, path).stdout, " written "))
	require.Equal(t, first["2"], s.writtenTags(path)["4"])

	other, err := provision.Open(new(provision.Sheet), path+".sim")
	require.NoError(t, err)
	require.Contains(t, s.want(exitFailed, line, path).stderr, "another program")
	require.NoError(t, other.Close())
	whole := s.read(path + ".sim.progress")
	s.write("b.csv.sim.progress", whole[:len(whole)-1])
	require.Contains(t, s.want(exitFailed, line, path).stderr, "cut short")
}
