package acr122l_test

import (
	"bytes"
	"context"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/faultpipe"
	"github.com/tapkern/tapkern/ndef"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/topaz"
)

func TestAllOfATopaz512(t *testing.T) {
	onRig(t, func(t *testing.T, r rig) {
		ctx, tag := t.Context(), topaz.New(r.tap(t, must(tagsim.NewTopaz(tags.Topaz512, nil))))
		message := must(ndef.Marshal(ndef.Record{TNF: ndef.TNFUnknown, Payload: sizedAPDU(0, 462-6)}))
		require.NoError(t, tag.FormatNDEF(ctx))
		require.NoError(t, tag.WriteNDEF(ctx, message))
		require.Equal(t, message, must(topaz.New(must(r.WaitCard(ctx))).ReadNDEF(ctx, nil)))

		card := r.tap(t, must(tagsim.NewTopaz(tags.Topaz96, nil)))
		_, err := card.Transceive(ctx, nil, hex("0210"))
		require.ErrorIs(t, err, readers.ErrRefused)
		_, err = card.Transceive(ctx, nil, hex("5410AA"))
		require.ErrorContains(t, err, "10 bytes, not 3")
	})
}

func TestAnInterruptedTopazBlockLeavesTheRadioUsable(t *testing.T) {
	for frame := range 8 {
		onRig(t, func(t *testing.T, r rig) {
			card := r.tap(t, must(tagsim.NewTopaz(tags.Topaz512, nil)))
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			r.line.Inject(faultpipe.Fault{Kind: faultpipe.Call, Direction: faultpipe.ToHost, Frame: frame, Do: cancel})
			if _, err := card.Transceive(ctx, nil, hex("5410 0102030405060708")); err != nil {
				require.ErrorIs(t, err, context.Canceled)
			}
			require.Len(t, must(card.Transceive(t.Context(), nil, hex("0108"))), 1)
			require.Equal(t, hex("0102030405060708"), must(card.Transceive(t.Context(), nil, hex("0210"))))
		})
	}
}

func TestADamagedTopazBlockIsRefused(t *testing.T) {
	for _, level := range []byte{1, 13, 65} {
		synctest.Test(t, func(t *testing.T) {
			r := openPuppet(t, func(frame, data []byte) []byte {
				switch {
				case bytes.HasSuffix(data, hex("D44A0104")):
					return reply(frame, hex("D54B0101"+manualTopaz.target+"9000"))
				case bytes.HasSuffix(data, hex("D406633A")):
					return reply(frame, []byte{0xD5, 0x07, level, 0x90, 0})
				case bytes.HasSuffix(data, hex("6339")):
					return reply(frame, append(append(hex("D507"), make([]byte, level)...), 0x90, 0))
				}
				return nil
			})
			_, err := must(r.WaitCard(t.Context())).Transceive(t.Context(), nil, hex("0200"))
			require.ErrorIs(t, err, readers.ErrProtocol)
		})
	}
}
