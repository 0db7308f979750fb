package benchmarks

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/cardtest"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/desfire"
	"github.com/tapkern/tapkern/tags/felica"
	"github.com/tapkern/tapkern/tags/sun"
)

// filetagsRead times the read of a 29-byte message, the virtual tag included.
func filetagsRead(b *testing.B, tag tagsim.Tag, p interface {
	tags.NDEF
	Reset(readers.Card)
},
) {
	ctx, card, dst := b.Context(), cardtest.New(tag), make([]byte, 0, 64)
	p.Reset(card)
	require.NoError(b, p.FormatNDEF(ctx))
	require.NoError(b, p.WriteNDEF(ctx, make([]byte, 29)))
	b.ReportAllocs()
	for b.Loop() {
		card.Present(tag)
		p.Reset(card)
		if _, err := p.ReadNDEF(ctx, dst); err != nil {
			b.Fatal(err)
		}
	}
	b.ReportMetric(float64(card.Exchanges()), "commands/op")
}

func BenchmarkReadNDEFFeliCa(b *testing.B) {
	tag, err := tagsim.NewFeliCa(tags.FeliCaLiteS, nil)
	require.NoError(b, err)
	filetagsRead(b, tag, felica.New(nil))
}

func BenchmarkReadNDEFDESFire(b *testing.B) {
	tag, err := tagsim.NewDESFire(tags.DESFireEV1, nil)
	require.NoError(b, err)
	filetagsRead(b, tag, desfire.New(nil))
}

func BenchmarkVerifySUN(b *testing.B) {
	var v sun.Verifier
	b.ReportAllocs()
	for b.Loop() {
		if _, err := v.Verify("https://example.com/?e=EF963FF7828658A599F3041510671E88&c=94EED9EE65337086"); err != nil {
			b.Fatal(err)
		}
	}
}
