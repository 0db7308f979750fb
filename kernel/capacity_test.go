package kernel_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/kernel"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags/dump"
)

func TestCapacityIsWhatAWriteAccepts(t *testing.T) {
	set := func(at int, hex string) func(*dump.Image) {
		return func(m *dump.Image) { m.Memory.Set(at, testenv.Hex(hex)) }
	}
	for name, c := range map[string]struct {
		card     string
		change   func(*dump.Image)
		readSees bool
	}{
		"a static lock bit":           {"ntag213", set(11, "40"), true},
		"a dynamic lock bit":          {"ntag215", set(130*4, "10"), false},
		"a password from page 20":     {"ntag215", set(131*4+3, "14"), false},
		"the same, for reading too":   {"ntag215", set(131*4+3, "1680"), false},
		"a sector with another key":   {"classic1k", set(23*16, "0102030405067F078840010203040506"), false},
		"a sector that only B writes": {"classic1k", set(23*16+6, "78778840010203040506"), false},
		"a Topaz's locked block":      {"topaz", set(0x71, "04"), false},
		"a Type 5 tag's locked block": {"icode-slix", func(m *dump.Image) { m.Type5.Locked = []int{20} }, false},
		"one within the message":      {"icode-slix", func(m *dump.Image) { m.Type5.Locked = []int{4} }, true},
		"a file that is too short": {"type4", func(m *dump.Image) {
			file := &m.Applications[0].Files[1]
			file.Data = dump.MemoryOf(file.Data.Bytes()[:100])
		}, false},
	} {
		t.Run(name, func(t *testing.T) {
			ctx, image := t.Context(), builtIn(t, c.card).Image()
			c.change(image)
			tag, err := tagsim.FromImage(image)
			require.NoError(t, err)
			shown := func(action kernel.Action) (capacity int) {
				visit(t, tag, nil, func(v *kernel.Visit) {
					require.NoError(t, v.Do(ctx, kernel.Task{Action: action}))
					capacity = v.Report.Area.Capacity
				})
				return capacity
			}
			capacity := shown(kernel.Inspect)
			if c.readSees {
				require.Equal(t, capacity, shown(kernel.Read))
			}
			visit(t, tag, nil, func(v *kernel.Visit) {
				p, err := v.Tap.NDEF()
				require.NoError(t, err)
				info, err := p.NDEFInfo(ctx)
				require.NoError(t, err)
				require.Equal(t, capacity, info.Capacity)
				require.NoError(t, p.WriteNDEF(ctx, make([]byte, capacity)))
				require.Error(t, p.WriteNDEF(ctx, make([]byte, capacity+1)))
			})
		})
	}
}

func TestALockSaysWhenItIsPartial(t *testing.T) {
	for card, partly := range map[string]bool{"st25dv": true, "icode-slix": false, "ntag213": false} {
		visit(t, builtIn(t, card), nil, func(v *kernel.Visit) {
			require.NoError(t, v.Do(t.Context(), kernel.Task{Action: kernel.Lock}))
			require.Equal(t, partly, v.Report.PartlyLocked, card)
		})
	}
}
