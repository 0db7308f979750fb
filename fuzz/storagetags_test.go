package fuzz

import (
	"bytes"
	"errors"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/cardtest"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/classic"
	"github.com/tapkern/tapkern/tags/dump"
	"github.com/tapkern/tapkern/tags/originality"
	"github.com/tapkern/tapkern/tags/topaz"
	"github.com/tapkern/tapkern/tags/type5"
	"github.com/tapkern/tapkern/tags/ultralight"
)

// storageLayout checks, on any memory, that a write either succeeds and reads
// back or is refused with nothing changed, that it keeps to data bytes, and that
// a format that succeeds leaves an empty message.
func storageLayout(t *testing.T, img *dump.Image, size uint16, open func(*cardtest.Card) tags.NDEF, isData func(at int) bool) {
	t.Helper()
	ctx := t.Context()
	chip, err := tagsim.FromImage(img)
	require.NoError(t, err)
	tag := open(cardtest.New(chip))
	before := chip.Image().Memory.Bytes()
	_, _ = tag.ReadNDEF(ctx, nil)

	message := bytes.Repeat([]byte{0xA5}, int(size%4096))
	err = tag.WriteNDEF(ctx, message)
	for at, b := range chip.Image().Memory.Bytes() {
		if b != before[at] && (err != nil || !isData(at)) {
			t.Fatalf("byte %d changed, and the write returned %v", at, err)
		}
	}
	if tooLarge, ok := errors.AsType[*tags.CapacityError](err); ok {
		require.Greater(t, len(message), tooLarge.Capacity)
	}
	if err == nil {
		got, err := tag.ReadNDEF(ctx, nil)
		require.NoError(t, err)
		require.True(t, bytes.Equal(message, got))
	}
	if tag.FormatNDEF(ctx) == nil {
		got, err := tag.ReadNDEF(ctx, nil)
		require.NoError(t, err)
		require.Empty(t, got)
	}
}

func storageOverlay(img *dump.Image, at, end int, data []byte) {
	img.Memory.Set(at, data[:min(len(data), end-at)])
}

func FuzzType2Memory(f *testing.F) {
	f.Add(testenv.Hex("0000 E1101200 0103A00C34 0300FE"), uint8(3), uint16(137), uint16(0), uint8(0xFF))
	f.Add(testenv.Hex("0000 E110FF00 0203700402 FD0100 03FF0100"), uint8(12), uint16(300), uint16(2), uint8(0x60))
	f.Add(testenv.Hex("0000 00000000"), uint8(1), uint16(1), uint16(0), uint8(0xFF))
	models := []struct {
		product        tags.Product
		userEnd, auth0 int
	}{{tags.Ultralight, 16, 0}, {tags.UltralightC, 40, 168}, {tags.NTAG212, 36, 151}, {tags.NTAG213, 40, 167}, {tags.NTAG215, 130, 527}}
	f.Fuzz(func(t *testing.T, memory []byte, model uint8, size, locks uint16, auth0 uint8) {
		m := models[int(model&7)%len(models)]
		chip, err := tagsim.NewType2(m.product, nil)
		require.NoError(t, err)
		img := chip.Image()
		storageOverlay(img, 10, m.userEnd*4, memory)
		if m.auth0 != 0 {
			img.Memory.Set(m.userEnd*4, []byte{byte(locks), byte(locks >> 8)})
			img.Memory.Set(m.auth0, []byte{auth0})
			if m.product == tags.UltralightC { // As on the others, only writes are protected.
				img.Memory.Set(m.auth0+4, []byte{1})
			}
		}
		storageLayout(t, img, size, func(card *cardtest.Card) tags.NDEF {
			card.NoNative = model&8 != 0
			return ultralight.New(card)
		}, func(at int) bool { return at >= 16 && at < m.userEnd*4 })
	})
}

func FuzzType1Memory(f *testing.F) {
	f.Add(testenv.Hex("E1103F00 0103F23033 0203F00203 0300FE"), []byte{}, true, uint16(462))
	f.Add(testenv.Hex("E110FF00 00 0303D00000"), []byte{0x10}, false, uint16(40))
	f.Fuzz(func(t *testing.T, memory, locks []byte, large bool, size uint16) {
		product := tags.Topaz96
		if large {
			product = tags.Topaz512
		}
		chip, err := tagsim.NewTopaz(product, nil)
		require.NoError(t, err)
		img := chip.Image()
		storageOverlay(img, 8, img.Memory.Len(), memory)
		storageOverlay(img, 112, img.Memory.Len(), locks)
		storageLayout(t, img, size, func(card *cardtest.Card) tags.NDEF { return topaz.New(card) },
			func(at int) bool { return at >= 12 && at < 104 || at >= 128 })
	})
}

func FuzzClassicMemory(f *testing.F) {
	f.Add(testenv.Hex("0F00 03E1 0148 03E1"), testenv.Hex("0000 0303D00000"), uint8(0xC2), uint8(2), uint16(0x600), uint16(3000))
	f.Add([]byte{}, testenv.Hex("FE"), uint8(0xC1), uint8(1), uint16(0x624), uint16(100))
	chip, err := tagsim.NewClassic(tags.Classic4K, nil)
	require.NoError(f, err)
	require.NoError(f, classic.New(cardtest.New(chip)).FormatNDEF(f.Context()))
	f.Fuzz(func(t *testing.T, directory, memory []byte, userByte, sector uint8, conditions, size uint16) {
		img := chip.Image()
		storageOverlay(img, 16, 48, directory)
		storageOverlay(img, 64, 112, memory)
		img.Memory.Set(57, []byte{userByte})
		var access classic.Access
		for i := range access {
			access[i] = classic.Condition(conditions >> (3 * i) & 7)
		}
		bits := access.Bytes()
		img.Memory.Set(classic.TrailerBlock(int(sector%40))*16+6, bits[:])
		storageLayout(t, img, size, func(card *cardtest.Card) tags.NDEF { return classic.New(card) }, func(at int) bool {
			s := classic.SectorOf(at / 16)
			return s != 0 && s != 16 && at/16 != classic.TrailerBlock(s)
		})
	})
}

func FuzzClassify(f *testing.F) {
	f.Add(testenv.Hex("3B8F8001804F0CA000000306030001000000006A"), testenv.Hex("067577810280"), uint8(0x20), uint8(0x19))
	f.Fuzz(func(t *testing.T, atr, ats []byte, sak, flags uint8) {
		a := readers.Activation{Technology: readers.Technology(flags & 7), ISODEP: flags&8 != 0, HasSAK: flags&16 != 0, SAK: sak, ATR: atr}
		id, refined := tags.Classify(a), tags.ClassifyATS(a, ats)
		require.NotEmpty(t, id.Product)
		require.NotEmpty(t, refined.Product)
		require.NotEmpty(t, tags.ClassifyVersion(ats).Product)
		require.Equal(t, id.Family, refined.Family, "the ATS never changes the processor")
	})
}

func FuzzOriginality(f *testing.F) {
	f.Add(testenv.Hex("04010203040506"), bytes.Repeat([]byte{1}, 32))
	f.Fuzz(func(t *testing.T, uid, signature []byte) {
		_, err := originality.Verify(uid, signature)
		require.ErrorIs(t, err, originality.ErrInvalid, "no signature is found by chance")
	})
}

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
