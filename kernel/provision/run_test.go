package provision_test

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/cardtest"
	"github.com/tapkern/tapkern/kernel"
	"github.com/tapkern/tapkern/kernel/provision"
	"github.com/tapkern/tapkern/sim"
	"github.com/tapkern/tapkern/sim/tagsim"
)

func links(t *testing.T, n int) *provision.Sheet {
	text := "uri\n"
	for i := range n {
		text += fmt.Sprintf("https://example.com/%d\n", i)
	}
	sheet, err := provision.ParseSheet([]byte(text), provision.Options{})
	require.NoError(t, err)
	return sheet
}

func newTag(t *testing.T, name string) tagsim.Tag {
	card, err := sim.NewCard(name)
	require.NoError(t, err)
	tag, err := tagsim.Twin(card.(tagsim.Tag))
	require.NoError(t, err)
	return tag
}

// present pulls the tag during its command number pullAt, unless that is negative.
func present(t *testing.T, run *provision.Run, tag tagsim.Tag, pullAt int) error {
	card := cardtest.New(tag)
	for tap, err := range kernel.Taps(t.Context(), card) {
		require.NoError(t, err)
		v, err := tap.Open(t.Context(), nil)
		require.NoError(t, err)
		if pullAt >= 0 {
			card.Field.RemoveDuring(pullAt)
		}
		return run.Encode(t.Context(), v)
	}
	return t.Context().Err()
}

// A tag is pulled at each command of its write. It may then come back for its own row,
// but never gets another.
func TestPulledTag(t *testing.T) {
	t.Parallel()
	for pullAt, pulled := 0, true; pulled; pullAt++ {
		run, err := provision.Open(links(t, 3), filepath.Join(t.TempDir(), "b"))
		require.NoError(t, err)
		pair := [2]tagsim.Tag{newTag(t, "ntag213"), newTag(t, "ntag213")}
		if pulled = present(t, run, pair[0], pullAt) != nil; pulled {
			require.Equal(t, 2, run.Next().Line)
			require.NoError(t, present(t, run, pair[pullAt%2], -1))
		}
		require.Equal(t, 3, run.Next().Line)
		before := pair[0].Image().Memory.Bytes()
		require.ErrorContains(t, present(t, run, pair[0], -1), "line 2")
		require.Equal(t, 3, run.Next().Line)
		require.Equal(t, before, pair[0].Image().Memory.Bytes())
		require.Equal(t, pulled && pullAt%2 == 1, len(run.Summary().SetAside) == 1)
		require.NoError(t, run.Close())
	}
}

func TestResultsHoldNoFormula(t *testing.T) {
	t.Parallel()
	sheet, err := provision.ParseSheet([]byte("id,text\n1,a;=1+1\n2,@b\n"), provision.Options{Lang: "en"})
	require.NoError(t, err)
	run, err := provision.Open(sheet, filepath.Join(t.TempDir(), "b"))
	require.NoError(t, err)
	require.NoError(t, run.Close())
	results, err := os.ReadFile(run.Summary().Results)
	require.NoError(t, err)
	require.Contains(t, string(results), `,"a;'=1+1 (en)",`)
	require.Contains(t, string(results), `,'@b (en),`)
}
