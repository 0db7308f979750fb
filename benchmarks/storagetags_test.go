package benchmarks

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/cardtest"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/ultralight"
)

// It includes the virtual tag's own time.
func BenchmarkClassifyAndReadNTAG215(b *testing.B) {
	chip, err := tagsim.NewType2(tags.NTAG215, nil)
	require.NoError(b, err)
	ctx, card, buf := b.Context(), cardtest.New(chip), make([]byte, 29)
	tag := ultralight.New(card)
	require.NoError(b, tag.WriteNDEF(ctx, buf))
	b.ReportAllocs()
	for b.Loop() {
		tag.Reset(card)
		got, err := tag.ReadNDEF(ctx, buf[:0])
		if err != nil || len(got) != 29 || tags.Classify(card.Activation()).Family != tags.FamilyType2 {
			b.Fatal(err)
		}
	}
}
