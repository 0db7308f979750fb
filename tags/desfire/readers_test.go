package desfire_test

import (
	"errors"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/ndefsuite"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/acr122l"
	"github.com/tapkern/tapkern/readers/acr1251u"
	"github.com/tapkern/tapkern/readers/acr1255u"
	"github.com/tapkern/tapkern/readers/acr1281u"
	"github.com/tapkern/tapkern/readers/amr220"
	"github.com/tapkern/tapkern/readers/generic"
	"github.com/tapkern/tapkern/sim/air"
	"github.com/tapkern/tapkern/sim/readersim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/desfire"
)

type emulator interface {
	Field(readers.SlotKind) *air.Field
}

// Each model has its own way to carry native frames, and its own frame size.
func TestThroughEachDriver(t *testing.T) {
	ctx := t.Context()
	e122, e1251, e1255, e1281 := readersim.NewACR122L(), readersim.NewACR1251U(), readersim.NewACR1255U(), readersim.NewACR1281U()
	e220, e122U := readersim.NewAMR220(), readersim.NewACR122U()
	for reader, e := range map[readers.Reader]emulator{
		must(acr122l.Open(ctx, e122.Serial())): e122, must(acr1251u.New(e1251.Ports())): e1251, must(acr1255u.New(e1255.Ports())): e1255,
		must(acr1281u.New(e1281.Ports())): e1281, must(amr220.New(e220.Ports())): e220, must(generic.New(e122U.Ports())): e122U,
	} {
		t.Run(reader.Info().Model, func(t *testing.T) {
			defer func() { require.NoError(t, reader.Close()) }()
			s, data := schemes[5], ndefsuite.Message(1, 300)
			for _, native := range []bool{false, true} {
				e.Field(readers.PICC).Place(s.issue(t, desfire.Enciphered))
				card := must(reader.WaitCard(ctx))
				require.True(t, must(tags.Identify(ctx, card)).Product.IsDESFire())
				p := desfire.New(card)
				p.Native = native
				require.NoError(t, errors.Join(p.FormatNDEF(ctx), p.WriteNDEF(ctx, data), p.MakeReadOnly(ctx)))
				require.NoError(t, errors.Join(s.enter(ctx, p), p.WriteData(ctx, standardFile, 0, data, desfire.Enciphered)))
				require.Equal(t, data, must(p.ReadData(ctx, nil, standardFile, 0, len(data), desfire.Enciphered)))
				require.Equal(t, data, must(p.ReadNDEF(ctx, nil)))
				require.Len(t, must(p.Dump(ctx, nil)).Applications, 3)
			}
		})
	}
}
