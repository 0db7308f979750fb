package benchmarks

import (
	"bytes"
	"iter"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/cardtest"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/kernel"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim"
	"github.com/tapkern/tapkern/sim/air"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
)

// BenchmarkTap times a whole tap. Beside each payment stands its baseline: the RSA
// and SHA-1 work that no kernel can avoid.
func BenchmarkTap(b *testing.B) {
	for _, scheme := range paymentSchemes {
		b.Run(scheme.name, benchmarkPayment(scheme.Scheme))
		b.Run(scheme.name+"-rsa-sha1", benchmarkPaymentArithmetic(scheme.Scheme))
	}
	b.Run("ntag", func(b *testing.B) {
		tap := ntagTaps(b, "acr1251u")
		b.ReportAllocs()
		for b.Loop() {
			tap()
		}
	})
}

// ntagTaps returns a function that puts an NTAG215 in place of the last, and has
// one loop over kernel.Taps see that one off, and detect, classify and read this one.
func ntagTaps(tb testing.TB, reader string) func() {
	tb.Helper()
	ctx := tb.Context()
	var cards [2]air.Card // A reader that polls tells them apart by their UIDs.
	for i := range cards {
		var err error
		cards[i], err = tagsim.NewType2(tags.NTAG215, []byte{0x04, 1, 2, 3, 4, 5, byte(i)})
		require.NoError(tb, err)
		tripOnce(tb, cardtest.New(cards[i]), func(tap kernel.Tap) error { return tap.WriteNDEF(ctx, tripURI) })
	}
	rig, err := sim.Open(ctx, reader)
	require.NoError(tb, err)
	next, stop := iter.Pull2(kernel.Taps(ctx, rig.Reader))
	tb.Cleanup(func() {
		stop()
		require.NoError(tb, rig.Close())
	})

	field, want, buffer := rig.Emulator.Field(readers.PICC), tripMessage(tb), make([]byte, 0, 64)
	one := func() {
		cards[0], cards[1] = cards[1], cards[0]
		field.Place(cards[0])
		tap, err, _ := next()
		if err == nil {
			buffer, err = tap.AppendNDEF(ctx, buffer[:0])
		}
		if err != nil || tap.Identity.Family != tags.FamilyType2 || !bytes.Equal(buffer, want) {
			tb.Fatal(tap.Identity, buffer, err)
		}
	}
	one() // The first tap sizes the buffers.
	return one
}

func TestNTAGTapAllocatesNothing(t *testing.T) {
	if testenv.Race {
		t.Skip("the race detector allocates")
	}
	for _, reader := range sim.Readers() {
		t.Run(reader, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) { require.Zero(t, testing.AllocsPerRun(100, ntagTaps(t, reader))) })
		})
	}
}
