package sim_test

import (
	"context"
	"io/fs"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/kernel"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim"
	"github.com/tapkern/tapkern/sim/readersim"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags/dump"
)

type tap = kernel.Tap

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func open(t *testing.T, name string) *sim.Rig {
	t.Helper()
	rig, err := sim.Open(t.Context(), name)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, rig.Close()) })
	return rig
}

// eachReader runs f on each emulator, in a bubble whose clock is virtual and
// which no goroutine may outlive. An emulator that can behave in two ways does both.
func eachReader(t *testing.T, f func(t *testing.T, rig *sim.Rig)) {
	t.Helper()
	for _, name := range sim.Readers() {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) { f(t, open(t, name)) })
		})
		t.Run(name+"-with-quirks", func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				rig := open(t, name)
				if e, ok := rig.Emulator.(interface{ SetQuirks(readersim.Quirks) }); ok {
					e.SetQuirks(^readersim.Quirks(0))
					f(t, rig)
				}
			})
		})
	}
}

func within(t *testing.T, d time.Duration) context.Context {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), d)
	t.Cleanup(cancel)
	return ctx
}

func withTap(t *testing.T, rig *sim.Rig, f func(tap) error) error {
	t.Helper()
	ctx := within(t, 2*time.Second)
	for tap, err := range kernel.Taps(ctx, rig.Reader) {
		if err != nil {
			return err
		}
		return f(tap)
	}
	return ctx.Err()
}

func requireSample(t *testing.T, rig *sim.Rig) {
	t.Helper()
	require.NoError(t, withTap(t, rig, func(tap tap) error {
		message, err := tap.ReadNDEF(t.Context())
		require.NoError(t, err)
		uri, _ := message.URI()
		require.Equal(t, sim.SampleURI, uri)
		return nil
	}))
}

func TestEachBuiltInCardSuitsItsReaderAndEachTagSurvivesAFile(t *testing.T) {
	for _, info := range sim.Cards() {
		t.Run(info.Name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				card := must(sim.NewCard(info.Name))
				rig := open(t, sim.ReaderFor(card))
				require.NoError(t, rig.Place(card))
				if info.Kind != sim.Tag {
					return
				}
				requireSample(t, rig)
				path := filepath.Join(t.TempDir(), "tag")
				must(dump.Save(path, card.(tagsim.Tag).Image(), dump.Options{}))
				require.NoError(t, rig.Place(must(sim.LoadCard(path))))
				requireSample(t, rig)
			})
		})
	}
}

func TestUnknownNamesListTheKnownOnes(t *testing.T) {
	_, err := sim.Open(t.Context(), "sim:acr9")
	require.ErrorIs(t, err, readers.ErrNoReader)
	require.ErrorContains(t, err, "sim:amr220-ble")
	for _, name := range []string{"ntag999", "visa-blank"} {
		_, err = sim.LoadCard(name)
		require.ErrorIs(t, err, sim.ErrUnknownCard)
		require.ErrorContains(t, err, "ntag215")
	}
	_, err = sim.LoadCard("absent.nfc")
	require.ErrorIs(t, err, fs.ErrNotExist)
}
