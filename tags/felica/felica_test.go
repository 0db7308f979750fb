package felica_test

import (
	"bytes"
	"encoding/hex"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/cardtest"
	"github.com/tapkern/tapkern/internal/rig/ndefsuite"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim/air"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/dump"
	"github.com/tapkern/tapkern/tags/felica"
)

var suite = ndefsuite.Suite{
	Open:   func(card readers.Card) ndefsuite.Processor { return felica.New(card) },
	Writes: func(command []byte) bool { return command[1] == 0x08 },
	Erase: func(img *dump.Image) {
		const writeCounter = 0x90
		for _, b := range img.Systems[0].Services[0].Blocks {
			switch {
			case b.Number == 0: // Only the flag, the length and the checksum change.
				b.Data.Forget(9, 1)
				b.Data.Forget(11, 5)
			case b.Number < 14, b.Number == writeCounter, img.Product == tags.FeliCaStandard:
				b.Data.Forget(0, 16)
			}
		}
	},
}

func must[T any](v T, err error) T { return testenv.Must(v, err) }

func open(tag air.Card) *felica.Tag { return felica.New(cardtest.New(tag)) }

func formatted(t *testing.T, product tags.Product) *tagsim.FeliCa {
	t.Helper()
	tag := must(tagsim.NewFeliCa(product, nil))
	require.NoError(t, open(tag).FormatNDEF(t.Context()))
	return tag
}

func block(img *dump.Image, number uint16) dump.Memory {
	blocks := img.Systems[0].Services[0].Blocks
	return blocks[slices.IndexFunc(blocks, func(b dump.Block) bool { return b.Number == number })].Data
}

// withAttribute replaces the attribute block, given without its checksum.
func withAttribute(tag *tagsim.FeliCa, fields string) *tagsim.FeliCa {
	img, data, sum := tag.Image(), testenv.Hex(fields), 0
	for _, b := range data {
		sum += int(b)
	}
	block(img, 0).Set(0, append(data, byte(sum>>8), byte(sum)))
	return must(tagsim.NewFeliCaFromImage(img))
}

func withConfig(tag *tagsim.FeliCa, config string) *tagsim.FeliCa {
	img := tag.Image()
	block(img, 0x88).Set(0, testenv.Hex(config))
	return must(tagsim.NewFeliCaFromImage(img))
}

func TestNDEF(t *testing.T) {
	for product, capacity := range map[tags.Product]int{tags.FeliCaLite: 208, tags.FeliCaLiteS: 208, tags.FeliCaStandard: 1024} {
		t.Run(string(product), func(t *testing.T) { suite.Run(t, must(tagsim.NewFeliCa(product, nil)), capacity) })
	}
	t.Run("several blocks a write", func(t *testing.T) {
		tag := withAttribute(formatted(t, tags.FeliCaStandard), "10 0F 0D 0040 00000000 00 01 000000")
		require.Equal(t, 2+8, suite.CountWrites(tag, func(p ndefsuite.Processor) {
			require.NoError(t, p.WriteNDEF(t.Context(), ndefsuite.Message(9, 1024)))
		}))
		suite.Run(t, withAttribute(tag, "10 0F 0D 0040 00000000 00 01 000000"), 1024)
	})
}

func TestFormatAndLockOfALite(t *testing.T) {
	ctx, tag := t.Context(), formatted(t, tags.FeliCaLiteS)
	require.Equal(t, testenv.Hex("10 04 01 000D 00000000 00 01 000000 0023"), block(tag.Image(), 0).Bytes())
	require.Equal(t, testenv.Hex("FF FF FF 01 FF 00"), block(tag.Image(), 0x88).Bytes()[:6])
	require.NoError(t, open(tag).MakeReadOnly(ctx))
	require.Equal(t, testenv.Hex("00 40 00 01 FF 00"), block(tag.Image(), 0x88).Bytes()[:6])

	locked, p := tag.Image(), open(tag)
	for number := range 14 {
		require.ErrorAs(t, p.Write(ctx, felica.ReadWriteService, number, make([]byte, 16)), new(*felica.StatusError))
	}
	require.NoError(t, p.WriteSystemBlock(ctx, 0x88, [16]byte{0xFF, 0xFF, 0xFF}))
	require.Equal(t, block(locked, 0x88), block(tag.Image(), 0x88), "a lock cannot be undone")
}

func TestRefusalsComeBeforeAnyWrite(t *testing.T) {
	ctx, blank := t.Context(), must(tagsim.NewFeliCa(tags.FeliCaLiteS, nil))
	write := func(p ndefsuite.Processor) error { return p.WriteNDEF(ctx, ndefsuite.Message(1, 100)) }
	format := func(p ndefsuite.Processor) error { return p.FormatNDEF(ctx) }
	other := must(tagsim.NewFeliCa(tags.FeliCaStandard, nil)).Image()
	other.Systems[0].Code = 0x0003
	for name, c := range map[string]struct {
		tag  air.Card
		call func(ndefsuite.Processor) error
		want error
	}{
		"not formatted":         {blank, write, tags.ErrNoNDEF},
		"a locked data block":   {withConfig(formatted(t, tags.FeliCaLite), "DF FF"), write, tags.ErrReadOnly},
		"a block with a key":    {withConfig(formatted(t, tags.FeliCaLiteS), "FFFF FF 01 FF 00 0000 2000"), write, tags.ErrAccess},
		"locked without NDEF":   {withConfig(blank, "FF FF 00"), format, tags.ErrReadOnly},
		"another issuer's":      {must(tagsim.FromImage(other)), format, errors.ErrUnsupported},
		"frozen while unlocked": {withConfig(formatted(t, tags.FeliCaLite), "FF 7F"), func(p ndefsuite.Processor) error { return p.MakeReadOnly(ctx) }, tags.ErrAccess},
	} {
		require.Zero(t, suite.CountWrites(c.tag, func(p ndefsuite.Processor) { require.ErrorIs(t, c.call(p), c.want, name) }), name)
	}
}

func TestAttributeBlock(t *testing.T) {
	ctx, tag := t.Context(), formatted(t, tags.FeliCaLiteS)
	require.Empty(t, must(open(withAttribute(tag, "10 04 01 000D 00000000 0F 01 000020")).ReadNDEF(ctx, nil)), "an interrupted write")
	_, err := open(withAttribute(tag, "10 04 01 000D 00000000 00 01 0000D1")).ReadNDEF(ctx, nil)
	require.ErrorIs(t, err, tags.ErrCorrupt)

	// Whatever its IC code, a Lite that claims more blocks keeps its registers.
	img := withAttribute(tag, "10 04 01 0100 00000000 00 01 000000").Image()
	for _, ic := range []byte{0xF1, 0xF2, 0x4E} {
		img.PMm[1] = ic
		require.Equal(t, &tags.CapacityError{Size: 209, Capacity: 208}, open(must(tagsim.FromImage(img))).WriteNDEF(ctx, make([]byte, 209)))
	}

	partly := withConfig(must(tagsim.NewFeliCa(tags.FeliCaLite, nil)), "1F FF")
	p := open(partly)
	require.NoError(t, p.FormatNDEF(ctx))
	require.Equal(t, 64, must(p.NDEFInfo(ctx)).Capacity)
}

func TestWriteIsVerified(t *testing.T) {
	tag := formatted(t, tags.FeliCaLite)
	weak := ndefsuite.Altered{Card: tag, Change: func(c []byte, exchange func([]byte) []byte) []byte {
		if c[1] == 0x08 && c[15] == 2 {
			c[20] ^= 1
		}
		return exchange(c)
	}}
	require.ErrorIs(t, open(weak).WriteNDEF(t.Context(), ndefsuite.Message(1, 40)), tags.ErrVerify)
	require.Empty(t, must(open(tag).ReadNDEF(t.Context(), nil)))
}

func TestReadCosts(t *testing.T) {
	ctx, tag := t.Context(), formatted(t, tags.FeliCaLiteS)
	require.NoError(t, open(tag).WriteNDEF(ctx, ndefsuite.Message(1, 64)))
	card, p, dst := cardtest.New(tag), felica.New(nil), make([]byte, 0, 256)
	allocations := testing.AllocsPerRun(10, func() {
		card.Present(tag)
		p.Reset(card)
		must(p.ReadNDEF(ctx, dst))
	})
	require.Equal(t, 3, card.Exchanges())
	require.True(t, allocations == 0 || testenv.Race)
}

func TestCommands(t *testing.T) {
	ctx, img := t.Context(), must(tagsim.NewFeliCa(tags.FeliCaStandard, nil)).Image()
	far := dump.Block{Number: 0x123, Data: dump.MemoryOf(bytes.Repeat([]byte{7}, 16))}
	img.Systems = slices.Insert(img.Systems, 0, dump.System{Code: 0x0003, Services: []dump.Service{{Code: 0x0088}, {Code: 0x008B, Blocks: []dump.Block{far}}}})
	card := cardtest.New(must(tagsim.FromImage(img)))
	var last []byte
	card.OnCommand = func(c []byte) { last = slices.Clone(c) }
	p := felica.New(card)

	require.Equal(t, []uint16{0x0003, 0x12FC}, must(p.Systems(ctx)))
	require.Equal(t, []uint16{0x0088, 0x008B}, must(p.Services(ctx)))
	require.Equal(t, []uint16{0, felica.NoService}, must(p.KeyVersions(ctx, 0x008B, 0x000B)))
	require.Equal(t, far.Data.Bytes(), must(p.Read(ctx, nil, 0x008B, 0x123, 1)))
	require.Equal(t, testenv.Hex("11 06 012E4CD35A176020 01 8B00 01 002301"), last)
	_, err := p.Read(ctx, nil, 0x0088, 0, 1)
	require.ErrorIs(t, err, tags.ErrAccess)
	require.ErrorContains(t, err, "01 A5")
	_, err = p.Poll(ctx, 0x8008)
	require.ErrorIs(t, err, readers.ErrRefused)

	system := must(p.Poll(ctx, 0x12FF))
	require.Equal(t, felica.System{Code: 0x12FC, IDm: [8]byte(testenv.Hex("112E4CD35A176020")), PMm: img.PMm}, system)
	data := ndefsuite.Message(1, 48)
	require.NoError(t, p.Write(ctx, felica.ReadWriteService, 20, data))
	require.Equal(t, data, must(p.Read(ctx, nil, felica.ReadOnlyService, 20, 3)))
	require.ErrorIs(t, p.Write(ctx, felica.ReadOnlyService, 1, data), tags.ErrAccess)

	sent := card.Exchanges()
	require.ErrorContains(t, p.Write(ctx, felica.ReadWriteService, 1, data[:17]), "blocks of 16 bytes")
	require.ErrorContains(t, p.Write(ctx, felica.ReadWriteService, 1, make([]byte, 13*16)), "1 to 12")
	require.ErrorContains(t, p.WriteSystemBlock(ctx, 0x88, [16]byte{}), "no system block")
	for _, span := range [][2]int{{0, 0}, {0, 16}, {-1, 1}, {0xFFFF, 2}} {
		_, err = p.Read(ctx, nil, felica.ReadOnlyService, span[0], span[1])
		require.ErrorContains(t, err, "1 to 15")
	}
	_, err = p.KeyVersions(ctx, make([]uint16, 33)...)
	require.ErrorContains(t, err, "1 to 32")
	require.Equal(t, sent, card.Exchanges())

	require.NoError(t, p.FormatNDEF(ctx), "NDEF is in the second system")
	require.Len(t, must(p.Dump(ctx, nil)).Systems, 2)
}

func TestSystemBlocksHaveTheirOwnCall(t *testing.T) {
	ctx, tag := t.Context(), must(tagsim.NewFeliCa(tags.FeliCaLiteS, nil))
	p, key := open(tag), [16]byte{1, 2, 3}
	for _, number := range []int{0x0E, 0x87, 0x88} {
		require.ErrorContains(t, p.Write(ctx, felica.ReadWriteService, number, key[:]), "use WriteSystemBlock")
	}
	require.NoError(t, p.WriteSystemBlock(ctx, 0x87, key))
	require.Equal(t, key[:], block(tag.Image(), 0x87).Bytes())
	require.Equal(t, testenv.Hex("FF FF FF 00"), block(tag.Image(), 0x88).Bytes()[:4], "setting a key locks nothing (nfcpy issue 236)")
	require.Equal(t, make([]byte, 16), must(p.Read(ctx, nil, felica.ReadOnlyService, 0x87, 1)))
	require.NoError(t, p.WriteSystemBlock(ctx, 0x0E, [16]byte{5}))
	require.ErrorContains(t, p.WriteSystemBlock(ctx, 0x0E, [16]byte{6}), "A9")
	_, err := p.Systems(ctx)
	require.ErrorIs(t, err, readers.ErrRefused)
}

func requireReference(t *testing.T, img *dump.Image, message *string, capacity int) {
	t.Helper()
	p := open(must(tagsim.FromImage(img)))
	got, err := p.ReadNDEF(t.Context(), nil)
	if message == nil {
		require.ErrorIs(t, err, tags.ErrNoNDEF)
		return
	}
	require.NoError(t, err)
	require.Equal(t, *message, hex.EncodeToString(got))
	require.Equal(t, capacity, must(p.NDEFInfo(t.Context())).Capacity)
}

func TestReferenceMemory(t *testing.T) {
	seen := 0
	for _, c := range testenv.VectorJSON[[]struct {
		Name, Memory   string
		NDEF           *string
		Type, Capacity int
	}](t, "tags/memory.json") {
		if c.Type != 3 {
			continue
		}
		seen++
		t.Run(c.Name, func(t *testing.T) {
			img := must(tagsim.NewFeliCa(tags.FeliCaStandard, nil)).Image()
			for i, data := range slices.Collect(slices.Chunk(testenv.Hex(c.Memory), 16)) {
				block(img, uint16(i)).Set(0, data)
			}
			requireReference(t, img, c.NDEF, c.Capacity)
			if strings.Contains(c.Name, "readonly") {
				require.ErrorIs(t, open(must(tagsim.FromImage(img))).WriteNDEF(t.Context(), []byte{1}), tags.ErrReadOnly)
			}
		})
	}
	require.NotZero(t, seen)
}

// Metrodroid's files are no format of ours, but hold real cards.
func TestReferenceCards(t *testing.T) {
	for _, c := range testenv.VectorJSON[[]struct {
		File, Format, UID string
		NDEF              *string
		Capacity          int
	}](t, "tags/dumps.json") {
		if c.Format != "metrodroid-json" {
			continue
		}
		card := testenv.VectorJSON[struct {
			FeliCa struct {
				PMm     string
				Systems map[uint16]struct {
					Services map[uint16]struct {
						BlocksMap map[uint16]struct{ Data string }
					}
				}
			}
		}](t, "tags/dumps/"+c.File).FeliCa
		img := &dump.Image{Family: tags.FamilyFeliCa, UID: testenv.Hex(c.UID), PMm: [8]byte(testenv.Hex(card.PMm))}
		for code, system := range card.Systems {
			service := dump.Service{Code: felica.ReadOnlyService}
			for number, b := range system.Services[felica.ReadOnlyService].BlocksMap {
				service.Blocks = append(service.Blocks, dump.Block{Number: number, Data: dump.MemoryOf(testenv.Hex(b.Data))})
			}
			slices.SortFunc(service.Blocks, func(a, b dump.Block) int { return int(a.Number) - int(b.Number) })
			img.Systems = append(img.Systems, dump.System{Code: code, Services: []dump.Service{service}})
		}
		t.Run(c.File, func(t *testing.T) { requireReference(t, img, c.NDEF, c.Capacity) })
	}
}
