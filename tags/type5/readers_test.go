package type5_test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/ndefsuite"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/generic"
	"github.com/tapkern/tapkern/sim/readersim"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/type5"
)

type unnamedPort struct{ readers.Port }

func (unnamedPort) Name() string { return "Some Contactless Reader 00 00" }

// eachRoute runs f on an ACR1552U, on one with every quirk, and on readers of no
// known name with and without sessions. Each call of tap places a tag anew.
func eachRoute(t *testing.T, f func(t *testing.T, e *readersim.ACR1552U, frames bool, tap func(*tagsim.Type5) readers.Card)) {
	for _, route := range []string{"ACR1552U", "quirks", "other", "blocks"} {
		t.Run(route, func(t *testing.T) {
			e := readersim.NewACR1552U()
			ports := e.Ports()
			switch route {
			case "quirks":
				e.SetQuirks(^readersim.Quirks(0))
			case "blocks":
				e.RemoveSessions()
				fallthrough
			case "other":
				ports = readers.Ports{PICC: unnamedPort{ports.PICC}}
			}
			reader := must(generic.New(ports))
			defer func() { require.NoError(t, reader.Close()) }()
			f(t, e, route != "blocks", func(tag *tagsim.Type5) readers.Card {
				e.Field(readers.PICC).Remove()
				require.NoError(t, reader.WaitRemoval(t.Context()))
				e.Field(readers.PICC).Place(tag)
				return must(reader.WaitCard(t.Context()))
			})
		})
	}
}

func TestThroughReaders(t *testing.T) {
	eachRoute(t, func(t *testing.T, _ *readersim.ACR1552U, frames bool, tap func(*tagsim.Type5) readers.Card) {
		for _, uid := range []string{"E004015011223344", "E0040150112233E0"} {
			ctx, tag := t.Context(), must(tagsim.NewType5(tags.ICODESLIX, testenv.Hex(uid)))
			card := tap(tag)
			require.Equal(t, readers.ISO15693, card.Activation().Technology)
			require.Equal(t, uid, fmt.Sprintf("%X", must(card.UID(ctx))))
			p := type5.New(card)
			require.NoError(t, errors.Join(p.FormatNDEF(ctx), p.WriteNDEF(ctx, []byte("hello"))))
			require.Equal(t, tag.Image().Memory, must(p.Dump(ctx, nil)).Memory)
			if err := p.MakeReadOnly(ctx); frames {
				require.NoError(t, err)
			} else {
				require.ErrorIs(t, err, errors.ErrUnsupported)
			}

			card = tap(tag)
			require.Equal(t, "llo\xFE", string(must(card.ReadBlocks(ctx, nil, 2, 1))))
			_, err := card.ReadBlocks(ctx, nil, 28, 1)
			require.ErrorIs(t, err, readers.ErrRefused)
		}
	})
}

func TestATagThatIsPulledFromAReader(t *testing.T) {
	eachRoute(t, func(t *testing.T, e *readersim.ACR1552U, _ bool, tap func(*tagsim.Type5) readers.Card) {
		ctx, message := t.Context(), ndefsuite.Message(1, 20)
		for n := 0; ; n++ {
			tag := holding(tags.ICODESLIX, "E1400D01 0303 6F6C64 FE")
			card, field := tap(tag), e.Field(readers.PICC)
			[]func(int){field.RemoveAfter, field.RemoveDuring}[n%2](n / 2)
			err := type5.New(card).WriteNDEF(ctx, message)
			if field.State().Present {
				require.NoError(t, err)
				return
			}
			require.ErrorIs(t, err, readers.ErrCardRemoved, "pulled at %d", n)
			require.Contains(t, []string{"old", "", string(message)}, string(must(type5.New(tap(tag)).ReadNDEF(ctx, nil))))
		}
	})
}
