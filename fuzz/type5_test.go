package fuzz

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/cardtest"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/type5"
)

func type5Chip(model uint8) *tagsim.Type5 {
	products := []tags.Product{tags.ICODESLIX, tags.ICODESLIX2, tags.ST25DV16KC, tags.TagItStandard}
	return testenv.Must(tagsim.NewType5(products[int(model)%len(products)], nil))
}

func FuzzType5Memory(f *testing.F) {
	f.Add(testenv.Hex("E1400E01 0300FE"), uint8(0), uint8(9), uint16(106))
	f.Add(testenv.Hex("E2400000 0000FFFF FD0100 03FF0100"), uint8(2), uint8(200), uint16(1500))
	f.Fuzz(func(t *testing.T, memory []byte, model, locked uint8, size uint16) {
		img := type5Chip(model).Image()
		storageOverlay(img, 0, img.Memory.Len(), memory)
		if int(locked) < img.Memory.Len()/4 {
			img.Type5.Locked = []int{int(locked)}
		}
		storageLayout(t, img, size, func(card *cardtest.Card) tags.NDEF { return type5.New(card) },
			func(at int) bool { return at >= 4 && (img.Product != tags.ICODESLIX2 || at < 79*4) })
	})
}

func FuzzType5Answers(f *testing.F) {
	f.Add(uint8(0), uint8(0), testenv.Hex("00 0F 273A1F5E500104E0 00 00 FF 1F 01"))
	f.Add(uint8(2), uint8(1), testenv.Hex("00 1F 273A1F5E005102E0 00 00 FFFF 00 51"))
	f.Add(uint8(0), uint8(0), testenv.Hex("00 04 273A1F5E500104E0 00 03"))
	f.Add(uint8(3), uint8(1), testenv.Hex("00 00 0102030405"))
	f.Fuzz(func(t *testing.T, model, at uint8, answer []byte) {
		ctx := t.Context()
		tap := func() *type5.Tag { return type5.New(cardtest.New(&filetagsLiar{type5Chip(model), int(at), answer})) }
		if img, err := tap().Dump(ctx, nil); err == nil {
			require.NoError(t, img.Validate())
		}
		_, _ = tap().Describe(ctx)
		if p := tap(); p.FormatNDEF(ctx) == nil && p.WriteNDEF(ctx, []byte{1}) == nil {
			_ = p.MakeReadOnly(ctx)
		}
	})
}

// Whatever it is sent, a virtual Type 5 tag stays one that can be made again.
func FuzzType5Commands(f *testing.F) {
	f.Add(uint8(0), testenv.Hex("02 022B 07 02210101020304 03 022201 04 42230005"))
	f.Add(uint8(2), testenv.Hex("03 023B1F 06 0233FF010100 08 0231FF0101020304"))
	f.Fuzz(func(t *testing.T, model uint8, commands []byte) {
		tag := type5Chip(model)
		for len(commands) > 0 {
			n := min(1+int(commands[0]), len(commands))
			answer, _ := tag.Exchange([]byte{7}, commands[1:n])
			require.EqualValues(t, 7, answer[0])
			commands = commands[n:]
		}
		testenv.Must(tagsim.FromImage(tag.Image()))
	})
}
