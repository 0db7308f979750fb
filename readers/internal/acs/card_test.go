package acs_test

import (
	"bytes"
	"errors"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/acr1251u"
	"github.com/tapkern/tapkern/sim/air"
	"github.com/tapkern/tapkern/sim/readersim"
	"github.com/tapkern/tapkern/tags"
)

func TestType2(t *testing.T) {
	eachModel(t, func(t *testing.T, r *rig) {
		ctx, card := t.Context(), r.tap(ntag(6))
		assert.Equal(t, readers.TypeA, card.Activation().Technology)
		assert.Empty(t, must(card.ATS(ctx)))
		require.NoError(t, card.WriteBlock(ctx, 8, hex("01 02 03 04")))
		assert.Empty(t, must(card.Transceive(ctx, nil, hex("A2 09 05 06 07 08"))))
		got := must(card.ReadBlocks(ctx, []byte{0xAA}, 4, 6))
		assert.Equal(t, hex("01 02 03 04 05 06 07 08"), got[17:])
		assert.Equal(t, got[17:], must(card.Transceive(ctx, nil, hex("30 08")))[:8])
		assert.Equal(t, 5, card.Exchanges())

		out, err := card.ReadBlocks(ctx, []byte{0xAA}, 132, 8)
		require.ErrorIs(t, err, readers.ErrRefused)
		require.ErrorIs(t, err, apdu.StatusFailed)
		assert.Equal(t, []byte{0xAA}, out)
		require.NoError(t, card.Reselect(ctx))
		assert.Len(t, must(card.ReadBlocks(ctx, nil, 4, 1)), 4)
	})
}

func TestClassic(t *testing.T) {
	eachModel(t, func(t *testing.T, r *rig) {
		ctx, card := t.Context(), r.tap(classic(tags.Classic4K))
		require.ErrorIs(t, card.Authenticate(ctx, 4, readers.KeyA, readers.Key{1}), readers.ErrRefused)
		require.NoError(t, card.Reselect(ctx))
		for _, block := range []int{0x80, 8, 4} {
			require.NoError(t, card.Authenticate(ctx, block, readers.KeyA, factoryKey))
		}
		assert.Equal(t, 2, r.device.Traffic().KeyLoads, "a key is loaded once")

		require.NoError(t, card.ChangeValue(ctx, readers.Store, 4, -4))
		require.NoError(t, card.ChangeValue(ctx, readers.Increment, 4, 10))
		require.NoError(t, card.ChangeValue(ctx, readers.Decrement, 4, 1))
		require.NoError(t, card.CopyValue(ctx, 4, 6))
		r.spy.Take()
		assert.Equal(t, hex("05 00 00 00 FA FF FF FF"), must(card.ReadBlocks(ctx, nil, 4, 4))[32:40])
		if r.reader.Info().Model == acr122.name {
			assert.Len(t, r.spy.Take(), 4)
		} else {
			assert.Equal(t, []string{"FF B0 00 04 30", "FF B0 00 07 10"}, r.spy.Commands(), "the trailer goes alone")
		}
	})
}

func TestKeysAreLoadedAgainWhenTheyMayHaveChanged(t *testing.T) {
	r := newRig(t, acr1251)
	ctx, reader := t.Context(), r.reader.(*acr1251u.Reader)
	card := openSector(r, 4)
	overwrite := hex("FF 82 00 00 06 01 02 03 04 05 06")
	for _, disturb := range []func(){
		func() { require.NoError(t, reader.LoadKey(ctx, 0, readers.Key{1})) },
		func() { must(card.Transmit(ctx, nil, overwrite)) },
		func() { must(reader.Escape(ctx, nil, overwrite)) },
		func() { must(r.spy.Escape(ctx, nil, overwrite)); card = must(reader.WaitCard(ctx)) },
	} {
		disturb()
		require.NoError(t, card.Authenticate(ctx, 4, readers.KeyA, factoryKey))
	}

	r.spy.Answer("63 00")
	err := card.Authenticate(ctx, 4, readers.KeyA, readers.Key{2})
	require.ErrorIs(t, err, apdu.StatusFailed)
	assert.NotErrorIs(t, err, readers.ErrRefused, "the reader's failure is not a wrong key")
}

func TestBadArgumentsReachNoCard(t *testing.T) {
	r := newRig(t, acr1251)
	ctx, reader := t.Context(), r.reader.(*acr1251u.Reader)
	card := openSector(r, 4)
	r.spy.Take()
	second := func(_ []byte, err error) error { return err }
	for want, err := range map[string]error{
		"at least 4 bytes":      second(card.Transmit(ctx, nil, []byte{0})),
		"65,535":                second(card.Transmit(ctx, nil, make([]byte, 7+65535+3))),
		"1 to 255 bytes":        second(card.Transceive(ctx, nil, nil)),
		"MIFARE Classic frames": second(card.Transceive(ctx, nil, []byte{0x30, 4})),
		"blocks 0 to 255":       second(card.ReadBlocks(ctx, nil, 255, 2)),
		"from -1":               second(card.ReadBlocks(ctx, nil, -1, 1)),
		"blocks 6 and 8":        second(card.ReadBlocks(ctx, nil, 6, 3)),
		"blocks 4 and 260":      card.CopyValue(ctx, 4, 260),
		"blocks 0 and -1":       card.CopyValue(ctx, 0, -1),
		"16 bytes, not 4":       card.WriteBlock(ctx, 4, make([]byte, 4)),
		"key type":              card.Authenticate(ctx, 4, 0, factoryKey),
		"value operation":       card.ChangeValue(ctx, 3, 4, 0),
		"sector trailer":        reader.WriteBlocks(ctx, 5, make([]byte, 48)),
		"manufacturer":          reader.WriteBlocks(ctx, 0, make([]byte, 16)),
		"blocks of 16":          reader.WriteBlocks(ctx, 4, make([]byte, 17)),
		"key slots 0 and 1":     reader.LoadKey(ctx, 2, factoryKey),
		"is empty":              second(reader.Escape(ctx, nil, nil)),
	} {
		assert.ErrorContains(t, err, want)
	}
	assert.Empty(t, r.spy.Take())

	data := bytes.Repeat([]byte{7}, 48)
	require.NoError(t, reader.WriteBlocks(ctx, 4, data))
	assert.Len(t, r.spy.Take(), 1)
	assert.Equal(t, data, must(card.ReadBlocks(ctx, nil, 4, 3)))
}

func TestLongestAPDU(t *testing.T) {
	r := newRig(t, acr1281)
	longest := desfire("90 00")
	longest.answer = append(make([]byte, 65536), longest.answer...)
	command := append(hex("00 D6 00 00 00 FF FF"), make([]byte, 65535+2)...)
	assert.Equal(t, longest.answer, must(r.tap(longest).Transmit(t.Context(), nil, command)))
}

func TestUnconfirmedRoutesSendNothing(t *testing.T) {
	topaz := &parrot{id: air.Identity{Technology: readers.Topaz, UID: []byte{1, 2, 3, 4}}}
	for _, c := range []struct {
		model model
		card  air.Card
	}{{acr1251, topaz}, {acr1252, topaz}} {
		r := newRig(t, c.model)
		_, err := r.tap(c.card).Transceive(t.Context(), nil, []byte{0x60})
		unsupported, ok := errors.AsType[*readers.UnsupportedError](err)
		require.True(t, ok, err)
		assert.Equal(t, c.model.name, unsupported.Model)
		assert.Empty(t, r.spy.Take())
	}
}

func TestContactSlotTakesOnlyAPDUs(t *testing.T) {
	for _, m := range []model{acr1251, acr1281, acr1252} {
		r := newRig(t, m)
		ctx := t.Context()
		r.device.Field(readers.SAM).Place(&parrot{air.Identity{Technology: readers.Contact, ATR: hex("3B 00")}, hex("AB 90 00")})
		card := must(must(r.reader.Slot(readers.SAM)).WaitCard(ctx))
		assert.Equal(t, readers.Contact, card.Activation().Technology)
		assert.Equal(t, hex("AB 90 00"), must(card.Transmit(ctx, nil, hex("00 84 00 00 01"))))
		assert.Empty(t, must(card.UID(ctx)))
		require.ErrorIs(t, card.WriteBlock(ctx, 4, make([]byte, 4)), errors.ErrUnsupported)
		require.NoError(t, card.Reselect(ctx))
		assert.Equal(t, readers.PICC, r.reader.Info().Slot, "a SAM is not taken for a tag")
	}
}

func TestPortsMustSuitTheModel(t *testing.T) {
	_, err := acr1251u.New(readers.Ports{})
	require.ErrorContains(t, err, "no port")
	_, err = acr1251u.New(readersim.NewACR1281U().Ports())
	require.ErrorContains(t, err, "no ICC slot")

	reader := must(acr1251u.New(readers.Ports{PICC: readersim.NewACR1251U().Ports().PICC}))
	for _, kind := range []readers.SlotKind{readers.ICC, readers.SAM, 9} {
		_, err = reader.Slot(kind)
		assert.ErrorIs(t, err, errors.ErrUnsupported)
	}
}

func TestObserver(t *testing.T) {
	eachModel(t, func(t *testing.T, r *rig) {
		card := r.tap(ntag(6))
		var seen []string
		r.reader.Observe(func(command, response []byte) { seen = append(seen, spaced(command), spaced(response)) })
		must(card.ReadBlocks(t.Context(), []byte{1}, 3, 1))
		r.reader.Observe(nil)
		must(card.ReadBlocks(t.Context(), nil, 3, 1))
		assert.Equal(t, []string{"FF B0 00 03 04", "E1 10 3E 00 90 00"}, seen)
	})
}

func TestNoAllocations(t *testing.T) {
	if testenv.Race {
		t.Skip("the race detector allocates")
	}
	for _, m := range models {
		t.Run(m.name, func(t *testing.T) {
			ctx, device := t.Context(), m.emulate()
			reader, field, buf := m.open(device.Ports()), device.Field(readers.PICC), make([]byte, 0, 300)

			field.Place(desfire("01 02 90 00"))
			card, command := must(reader.WaitCard(ctx)), hex("00 B0 00 00 02")
			assert.Zero(t, testing.AllocsPerRun(100, func() { must(card.Transmit(ctx, buf, command)) }), "an APDU")

			for i, tag := range []air.Card{ntag(6), classic(tags.Classic1K)} {
				assert.Zero(t, testing.AllocsPerRun(100, func() {
					field.Place(tag)
					card := must(reader.WaitCard(ctx))
					must(card.UID(ctx))
					if i == 1 {
						must(0, card.Authenticate(ctx, 4, readers.KeyA, factoryKey))
					}
					must(card.ReadBlocks(ctx, buf, 4, 3))
					field.Remove()
					must(0, reader.WaitRemoval(ctx))
				}), "a tap")
			}
		})
	}
}
