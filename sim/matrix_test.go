package sim_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/ndef"
	"github.com/tapkern/tapkern/sim"
	"github.com/tapkern/tapkern/sim/air"
	"github.com/tapkern/tapkern/tags"
)

// messageOf returns a message of exactly size bytes. None has 1 or 2, and a tag
// takes the bytes as they come.
func messageOf(t *testing.T, size int) []byte {
	t.Helper()
	payload := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size)}).Read(payload)
	for _, header := range []int{3, 6} {
		if size >= header {
			if m := must(ndef.Marshal(ndef.Record{TNF: ndef.TNFUnknown, Payload: payload[header:]})); len(m) == size {
				return m
			}
		}
	}
	return payload
}

// withTag gives f the tag in a tap of its own, so that nothing is cached.
func withTag(t *testing.T, rig *sim.Rig, f func(tags.NDEF) error) error {
	t.Helper()
	return withTap(t, rig, func(tap tap) error {
		tag, err := tap.NDEF()
		if err != nil {
			return err
		}
		return f(tag)
	})
}

// cell takes a blank tag through its life on a reader, and says what came of it.
func cell(t *testing.T, rig *sim.Rig, card air.Card) string {
	t.Helper()
	ctx := t.Context()
	require.NoError(t, rig.Place(card))
	switch err := withTag(t, rig, func(tag tags.NDEF) error { return tag.FormatNDEF(ctx) }); {
	case errors.Is(err, context.DeadlineExceeded):
		return "unseen"
	case errors.Is(err, errors.ErrUnsupported):
		require.ErrorContains(t, err, rig.Reader.Info().Model)
		return "unsupported"
	default:
		require.NoError(t, err)
	}

	var info tags.NDEFInfo
	holds := func(want []byte) {
		t.Helper()
		require.NoError(t, withTag(t, rig, func(tag tags.NDEF) error {
			got, err := tag.ReadNDEF(ctx, []byte{})
			require.NoError(t, err)
			require.Equal(t, want, got)
			info, err = tag.NDEFInfo(ctx)
			return err
		}))
	}
	write := func(message []byte) error {
		return withTag(t, rig, func(tag tags.NDEF) error { return tag.WriteNDEF(ctx, message) })
	}
	holds([]byte{})
	require.False(t, info.ReadOnly)
	capacity := info.Capacity
	for _, size := range []int{1, 0, 254, 255, 256, capacity} {
		if size > capacity {
			continue
		}
		require.NoError(t, write(messageOf(t, size)), "%d bytes", size)
		holds(messageOf(t, size))
	}
	var tooBig *tags.CapacityError
	require.ErrorAs(t, write(messageOf(t, capacity+1)), &tooBig)
	require.Equal(t, tags.CapacityError{Size: capacity + 1, Capacity: capacity}, *tooBig)
	holds(messageOf(t, capacity))

	err := withTag(t, rig, func(tag tags.NDEF) error { return tag.MakeReadOnly(ctx) })
	holds(messageOf(t, capacity))
	if errors.Is(err, errors.ErrUnsupported) {
		require.False(t, info.ReadOnly)
		return fmt.Sprint(capacity, ", no lock")
	}
	require.NoError(t, err)
	require.True(t, info.ReadOnly)
	require.ErrorIs(t, write(messageOf(t, 3)), tags.ErrReadOnly)
	return fmt.Sprint(capacity)
}

// The table in the docs is what this test finds.
func TestEveryTagOnEveryReader(t *testing.T) {
	doc := string(must(os.ReadFile(filepath.Join(testenv.Root(t), "docs", "tags.md"))))
	row := func(cells ...string) string { return "| " + strings.Join(cells, " | ") + " |" }
	lines := strings.Split(strings.ReplaceAll(doc, "\r", ""), "\n")
	require.True(t, slices.Contains(lines, row(append([]string{"Tag"}, sim.Readers()...)...)), "docs/tags.md lacks the heading row")
	for _, info := range sim.Cards() {
		if info.Kind != sim.Tag {
			continue
		}
		t.Run(info.Name, func(t *testing.T) {
			t.Parallel()
			cells := []string{info.Description}
			for _, reader := range sim.Readers() {
				t.Run(reader, func(t *testing.T) {
					synctest.Test(t, func(t *testing.T) {
						cells = append(cells, cell(t, open(t, reader), must(sim.NewCard(info.Name+"-blank"))))
					})
				})
			}
			require.True(t, slices.Contains(lines, row(cells...)), "docs/tags.md lacks the row\n%s", row(cells...))
		})
	}
}
