package desfire_test

import (
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/cardtest"
	"github.com/tapkern/tapkern/internal/rig/ndefsuite"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/ndef"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim/air"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/desfire"
	"github.com/tapkern/tapkern/tags/dump"
	"github.com/tapkern/tapkern/tags/sun"
)

var suite = ndefsuite.Suite{
	Open: func(card readers.Card) ndefsuite.Processor { return desfire.New(card) },
	Writes: func(command []byte) bool {
		return slices.Contains([]byte{0xD6, 0xCA, 0xCD, 0x3D, 0x8D, 0x5F, 0x54, 0xC4, 0xDA, 0xDF, 0xFC}, command[1])
	},
	Erase: func(img *dump.Image) {
		for _, a := range img.Applications {
			for i, f := range a.Files {
				if f.ISOID == 0xE104 {
					a.Files[i].Data = dump.Memory{}
				}
			}
		}
	},
}

func must[T any](v T, err error) T { return testenv.Must(v, err) }

func open(tag air.Card) *desfire.Tag { return desfire.New(cardtest.New(tag)) }

func newCard(product tags.Product) *tagsim.DESFire { return must(tagsim.NewDESFire(product, nil)) }

func newKey(c desfire.Cipher, size int, seed byte) desfire.Key {
	return must(desfire.NewKey(c, ndefsuite.Message(seed, size)))
}

func TestNDEF(t *testing.T) {
	t.Run("MF3ICD40", func(t *testing.T) { suite.Run(t, newCard(tags.DESFire), 3806) })
	t.Run("EV1", func(t *testing.T) { suite.Run(t, newCard(tags.DESFireEV1), 4094) })
	t.Run("NTAG 424 DNA", func(t *testing.T) { suite.Run(t, must(tagsim.NewNTAG424(nil)), 254) })
	t.Run("another make", func(t *testing.T) { suite.Run(t, must(tagsim.NewType4(tagsim.Type4Config{Capacity: 99})), 99) })
	t.Run("beside other applications", func(t *testing.T) {
		ctx, card := t.Context(), newCard(tags.DESFireEV1)
		p := open(card)
		require.NoError(t, p.CreateApplication(ctx, desfire.Application{ID: 1, Keys: desfire.Keys{Settings: desfire.FactorySettings, Count: 2}}))
		require.NoError(t, p.SelectApplication(ctx, 1))
		require.NoError(t, p.CreateDataFile(ctx, desfire.DataFile{Number: 1, Size: 4000}))
		theirs := card.Image().Applications[1]
		suite.Run(t, card, 574)
		require.Equal(t, theirs, card.Image().Applications[1])
	})
}

func TestFormatAndLockOfADESFire(t *testing.T) {
	ctx, card := t.Context(), newCard(tags.DESFireEV3)
	p := open(card)
	p.Native = true
	must(p.Version(ctx))
	require.NoError(t, p.FormatNDEF(ctx))
	require.Equal(t, []uint32{1}, must(p.Applications(ctx)), "the card is back in native mode")
	describe := func() (all []string) {
		for _, f := range card.Image().Applications[1].Files {
			all = append(all, fmt.Sprintf("%d %04X %X %X", f.Number, f.ISOID, f.Settings, f.Data.Bytes()[:15]))
		}
		slices.Sort(all)
		return all
	}
	const blank = " 000000000000000000000000000000"
	require.Equal(t, []string{"1 E103 000000E00F0000 000F20003B00340406E10410000000", "2 E104 0000E0EE001000" + blank}, describe())
	require.NoError(t, p.MakeReadOnly(ctx))
	require.Equal(t, []string{"1 E103 0000FFEF0F0000 000F20003B00340406E104100000FF", "2 E104 0000FFEF001000" + blank}, describe())
	require.NoError(t, p.SelectApplication(ctx, 1))
	require.NoError(t, p.Authenticate(ctx, 0, desfire.Key{}))
	require.ErrorIs(t, p.WriteData(ctx, 2, 0, []byte{1}, desfire.Plain), desfire.StatusPermissionDenied)
}

func TestKeysForFormatAndLock(t *testing.T) {
	ctx, card := t.Context(), newCard(tags.DESFireEV1)
	cardKey, ndefKey := newKey(desfire.AES, 16, 1), newKey(desfire.DES, 16, 2)
	p := open(card)
	require.NoError(t, p.Authenticate(ctx, 0, desfire.Key{}))
	require.NoError(t, p.ChangeKeySettings(ctx, desfire.MasterKeyChangeable|desfire.SettingsChangeable))
	require.NoError(t, p.ChangeKey(ctx, 0, desfire.Key{}, cardKey))
	require.Zero(t, suite.CountWrites(card, func(p ndefsuite.Processor) { require.ErrorIs(t, p.FormatNDEF(ctx), tags.ErrAccess) }))
	p.SetCardKey(cardKey)
	require.NoError(t, p.FormatNDEF(ctx))
	require.NoError(t, p.WriteNDEF(ctx, []byte("kept")))
	require.Empty(t, must(p.Dump(ctx, nil)).Product, "the applications cannot be listed")

	require.NoError(t, p.SelectNDEF(ctx))
	require.NoError(t, p.Authenticate(ctx, 0, desfire.Key{}))
	require.NoError(t, p.ChangeKeySettings(ctx, desfire.MasterKeyChangeable))
	require.NoError(t, p.ChangeKey(ctx, 0, desfire.Key{}, ndefKey))
	require.Zero(t, suite.CountWrites(card, func(p ndefsuite.Processor) { require.ErrorIs(t, p.MakeReadOnly(ctx), tags.ErrAccess) }))
	p.SetNDEFKey(ndefKey)
	p.Reset(cardtest.New(card))
	require.ErrorIs(t, p.MakeReadOnly(ctx), tags.ErrAccess, "Reset forgets the keys")
	p.SetNDEFKey(ndefKey)
	require.NoError(t, p.MakeReadOnly(ctx))
	require.Equal(t, "kept", string(must(open(card).ReadNDEF(ctx, nil))))
}

func TestACardThatIgnoresWrappedCommands(t *testing.T) {
	p := open(ndefsuite.Altered{Card: must(tagsim.NewType4(tagsim.Type4Config{})), Change: func(c []byte, exchange func([]byte) []byte) []byte {
		if c[0] == 0x90 {
			return nil
		}
		return exchange(c)
	}})
	require.NoError(t, p.MakeReadOnly(t.Context()))
	require.False(t, must(p.Dump(t.Context(), nil)).Product.IsDESFire())
}

func TestFormatRefusals(t *testing.T) {
	ctx, keys := t.Context(), desfire.Keys{Settings: desfire.FactorySettings, Count: 1}
	build := func(a desfire.Application, f desfire.DataFile) air.Card {
		card := newCard(tags.DESFireEV1)
		p := open(card)
		require.NoError(t, errors.Join(p.CreateApplication(ctx, a), p.SelectApplication(ctx, a.ID), p.CreateDataFile(ctx, f)))
		return card
	}
	foreign := desfire.Application{ID: 9, Keys: keys, ISOID: 0xE110, Name: testenv.Hex("D2760000850101")}
	for want, card := range map[error]air.Card{
		desfire.StatusOutOfMemory: build(desfire.Application{ID: 9, Keys: keys}, desfire.DataFile{Size: 4600}),
		tags.ErrCorrupt:           build(foreign, desfire.DataFile{Number: 2, ISOID: 0x1234, Size: 64}),
		errors.ErrUnsupported:     must(tagsim.FromImage(&dump.Image{Family: tags.FamilyISODEP})),
	} {
		require.Zero(t, suite.CountWrites(card, func(p ndefsuite.Processor) { require.ErrorIs(t, p.FormatNDEF(ctx), want) }))
	}
}

// An NTAG 424 DNA answers GetVersion, and then refuses a DESFire's commands with
// status 1C (metrodroid issue 817).
func TestNTAG424IsNotTakenForADESFire(t *testing.T) {
	ctx, card := t.Context(), cardtest.New(must(tagsim.NewNTAG424(nil)))
	require.Equal(t, tags.NTAG424DNA, must(tags.Identify(ctx, card)).Product)
	p := desfire.New(card)
	require.Equal(t, tags.NTAG424DNA, must(p.Version(ctx)).Product())
	_, err := p.Applications(ctx)
	require.ErrorIs(t, err, desfire.StatusIllegalCommand)
	require.Empty(t, must(p.ReadNDEF(ctx, nil)))
	files := must(p.Dump(ctx, nil)).Applications[0].Files
	require.Equal(t, []int{0, 0, 128}, []int{files[0].Data.Unknown(), files[1].Data.Unknown(), files[2].Data.Unknown()})
}

func readURL(t *testing.T, tag air.Card) string {
	t.Helper()
	file := must(open(tag).ReadNDEF(t.Context(), nil))
	require.NoError(t, ndef.Validate(file))
	return string(file[5:])
}

func TestSUN(t *testing.T) {
	ctx, tag := t.Context(), must(tagsim.NewNTAG424(nil))
	require.NoError(t, tag.EnableSUN("https://example.com/t"))
	meta, file := ndefsuite.Message(1, 16), ndefsuite.Message(2, 16)
	p, factory := open(tag), desfire.FactoryKey(desfire.AES)
	require.NoError(t, errors.Join(p.SelectNDEF(ctx), p.Authenticate(ctx, 0, factory)))
	require.NoError(t, p.ChangeKey(ctx, 1, factory, must(desfire.NewKey(desfire.AES, meta))))
	require.NoError(t, p.ChangeKey(ctx, 2, factory, must(desfire.NewKey(desfire.AES, file))))
	v, uid := sun.Verifier{MetaKey: sun.Key(meta), FileKey: sun.Key(file)}, must(p.UID(ctx))
	require.Equal(t, sun.Tap{UID: uid, Counter: 1}, must(v.Verify(readURL(t, tag))))
	require.Equal(t, sun.Tap{UID: uid, Counter: 2}, must(v.Verify(readURL(t, tag))))
	require.Zero(t, suite.CountWrites(tag, func(p ndefsuite.Processor) { require.ErrorIs(t, p.WriteNDEF(ctx, []byte{1}), tags.ErrReadOnly) }))

	// A plain UID and counter, and enciphered file data.
	const url = "https://a.b/?uid=00000000000000x000000&enc=a secret of 16 B................&cmac=0000000000000000"
	configure := func(mirror string) {
		p := open(tag)
		require.NoError(t, errors.Join(p.SelectNDEF(ctx), p.Authenticate(ctx, 0, factory)))
		s := must(p.FileSettings(ctx, 2))
		s.Mirror = testenv.Hex(mirror)
		require.NoError(t, p.ChangeFileSettings(ctx, 2, s))
	}
	configure("")
	require.NoError(t, open(tag).WriteNDEF(ctx, append([]byte{0xD1, 1, byte(1 + len(url)), 'U', 0}, url...)))
	configure("D1 FFE2 180000 270000 320000 320000 200000 580000")
	require.NoError(t, open(tag).MakeReadOnly(ctx))
	require.Equal(t, sun.Tap{UID: uid, Counter: 1, FileData: []byte("a secret of 16 B")}, must(v.Verify(readURL(t, tag))))
}

func TestNTAG424Files(t *testing.T) {
	ctx, p := t.Context(), open(must(tagsim.NewNTAG424(nil)))
	factory, data := desfire.FactoryKey(desfire.AES), ndefsuite.Message(1, 256)
	require.NoError(t, errors.Join(p.SelectNDEF(ctx), p.Authenticate(ctx, 3, factory)))
	require.NoError(t, p.WriteData(ctx, 3, 0, data[:128], desfire.Enciphered))
	require.NoError(t, p.WriteData(ctx, 2, 0, data, desfire.Plain))
	require.Equal(t, data[:128], must(p.ReadData(ctx, nil, 3, 0, 128, desfire.Enciphered)))
	require.Equal(t, data, must(p.ReadData(ctx, nil, 2, 0, 256, desfire.Plain)))
	require.Len(t, must(p.Signature(ctx)), 56)
}

func TestReadCostsNoMoreThanOnAnyType4(t *testing.T) {
	ctx, tag := t.Context(), newCard(tags.DESFireEV1)
	require.NoError(t, errors.Join(open(tag).FormatNDEF(ctx), open(tag).WriteNDEF(ctx, make([]byte, 29))))
	card, p, dst := cardtest.New(tag), desfire.New(nil), make([]byte, 0, 64)
	allocations := testing.AllocsPerRun(10, func() {
		card.Present(tag)
		p.Reset(card)
		must(p.ReadNDEF(ctx, dst))
	})
	require.Equal(t, 6, card.Exchanges())
	require.True(t, allocations == 0 || testenv.Race, allocations)
}

func TestFormatWithCapacityLeavesRoom(t *testing.T) {
	for _, product := range []tags.Product{tags.DESFire, tags.DESFireEV1} {
		ctx, card := t.Context(), newCard(product)
		p, blank := open(card), card.Image()
		var tooBig *tags.CapacityError
		require.ErrorAs(t, p.FormatNDEFWithCapacity(ctx, 8000), &tooBig)
		require.ErrorContains(t, p.FormatNDEFWithCapacity(ctx, 0), "from 1 to 32734")
		require.ErrorContains(t, p.FormatNDEFWithCapacity(ctx, 32735), "from 1 to 32734")
		require.Equal(t, blank, card.Image())

		require.NoError(t, p.FormatNDEFWithCapacity(ctx, 255))
		require.Equal(t, 286, must(p.NDEFInfo(ctx)).Capacity)
		require.NoError(t, p.WriteNDEF(ctx, ndefsuite.Message(1, 286)))
		require.ErrorAs(t, p.FormatNDEFWithCapacity(ctx, 287), &tooBig)
		require.Len(t, must(p.ReadNDEF(ctx, nil)), 286)

		require.NoError(t, p.SelectApplication(ctx, 0))
		require.NoError(t, p.CreateApplication(ctx, desfire.Application{ID: 9, Keys: desfire.Keys{Settings: desfire.FactorySettings, Count: 1}}))
		require.NoError(t, p.SelectApplication(ctx, 9))
		require.NoError(t, p.CreateDataFile(ctx, desfire.DataFile{Number: 1, Size: 3000}))
	}
}
