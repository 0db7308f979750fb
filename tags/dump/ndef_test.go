package dump_test

import (
	"encoding/hex"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/cardtest"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/classic"
	"github.com/tapkern/tapkern/tags/desfire"
	"github.com/tapkern/tapkern/tags/dump"
	"github.com/tapkern/tapkern/tags/felica"
	"github.com/tapkern/tapkern/tags/topaz"
	"github.com/tapkern/tapkern/tags/type5"
	"github.com/tapkern/tapkern/tags/ultralight"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func processor(tag tagsim.Tag) tags.NDEF {
	card := cardtest.New(tag)
	switch tag.Image().Family {
	case tags.FamilyType2:
		return ultralight.New(card)
	case tags.FamilyClassic:
		return classic.New(card)
	case tags.FamilyTopaz:
		return topaz.New(card)
	case tags.FamilyFeliCa:
		return felica.New(card)
	case tags.FamilyType5:
		return type5.New(card)
	}
	return desfire.New(card)
}

func builtInTags() (all []tagsim.Tag) {
	for _, p := range []tags.Product{
		tags.Ultralight, tags.UltralightC, tags.UltralightUL11, tags.UltralightUL21,
		tags.NTAG203, tags.NTAG210, tags.NTAG212, tags.NTAG213, tags.NTAG215, tags.NTAG216,
	} {
		all = append(all, must(tagsim.NewType2(p, nil)))
	}
	for _, p := range []tags.Product{tags.ClassicMini, tags.Classic1K, tags.Classic2K, tags.Classic4K} {
		all = append(all, must(tagsim.NewClassic(p, nil)), must(tagsim.NewClassic(p, []byte{4, 1, 2, 3, 4, 5, 6})))
	}
	for _, p := range []tags.Product{tags.FeliCaLite, tags.FeliCaLiteS, tags.FeliCaStandard} {
		all = append(all, must(tagsim.NewFeliCa(p, nil)))
	}
	for _, p := range []tags.Product{tags.DESFire, tags.DESFireEV1, tags.DESFireEV2, tags.DESFireEV3} {
		all = append(all, must(tagsim.NewDESFire(p, nil)))
	}
	for _, config := range []tagsim.Type4Config{{Mapping: 1}, {TypeB: true}, {Mapping: 3}} {
		all = append(all, must(tagsim.NewType4(config)))
	}
	return append(all, must(tagsim.NewTopaz(tags.Topaz96, nil)), must(tagsim.NewTopaz(tags.Topaz512, nil)), must(tagsim.NewNTAG424(nil)))
}

func TestEveryVirtualTagSurvivesSaveAndOpen(t *testing.T) {
	ctx, message := t.Context(), []byte("\xD1\x01\x0CU\x04example.com")
	for _, tag := range builtInTags() {
		t.Run(tag.Image().Family.String()+" "+string(tag.Image().Product), func(t *testing.T) {
			survives := func(holds []byte) {
				want := tag.Image()
				require.Equal(t, want, roundTrip(t, want, dump.Native))
				data, _, err := dump.Marshal(want, dump.Options{})
				require.NoError(t, err)
				got, _, err := dump.Parse(data)
				require.NoError(t, err)
				require.Equal(t, want, must(tagsim.FromImage(got)).Image())
				if holds == nil {
					return
				}
				info := must(processor(tag).NDEFInfo(ctx))
				for _, name := range []string{"a.nfc", "a.bin", "a.json", "a.eml", "a.mct"} {
					data, _, err := dump.MarshalAs(want, name)
					require.NoError(t, err, name)
					got, _, err := dump.Parse(data)
					require.NoError(t, err, name)
					p := processor(must(tagsim.FromImage(got)))
					require.Equal(t, holds, must(p.ReadNDEF(ctx, nil)), name)
					require.Equal(t, info, must(p.NDEFInfo(ctx)), name)
					require.Equal(t, want.UID, got.UID, name)
				}
			}
			survives(nil)
			require.NoError(t, processor(tag).FormatNDEF(ctx))
			require.NoError(t, processor(tag).WriteNDEF(ctx, message))
			survives(message)
			require.NoError(t, processor(tag).MakeReadOnly(ctx))
			survives(message)
		})
	}
}

// nfctoolsImage reads a Classic's listing that is no format of ours, but holds a real tag.
// It gives the key A with which each sector was read, in place of the zeros.
func nfctoolsImage(text string) *dump.Image {
	var memory []byte
	for _, m := range regexp.MustCompile(`(?m)Key: (\w+) \[(\w+) *\] \[(\w+)\]`).FindAllStringSubmatch(text, -1) {
		if m[2] == "Trail" && strings.HasPrefix(m[3], "000000000000") {
			m[3] = m[1] + m[3][12:]
		}
		memory = append(memory, testenv.Hex(m[3])...)
	}
	img, _, err := dump.Parse(memory)
	return must(img, err)
}

func TestReferenceDumpsHoldTheirMessages(t *testing.T) {
	for _, c := range testenv.VectorJSON[[]struct {
		File, Format, Product, UID string
		NDEF                       *string
		Capacity                   int
		ReadOnly                   *bool `json:"cc_read_only"`
	}](t, "tags/dumps.json") {
		if c.Format == "metrodroid-json" { // Package felica reads these.
			continue
		}
		t.Run(c.File, func(t *testing.T) {
			data := testenv.Vector(t, "tags/dumps/"+c.File)
			img, _, err := dump.Parse(data)
			if c.Format == "nfctools-text" && strings.HasPrefix(c.Product, "Classic") {
				img, err = nfctoolsImage(string(data)), nil
			}
			require.NoError(t, err)
			require.Equal(t, c.Product+c.UID, dump.StoredProduct(img)+hex.EncodeToString(img.UID))
			p := processor(must(tagsim.FromImage(img)))
			message, err := p.ReadNDEF(t.Context(), nil)
			switch {
			case strings.Contains(c.File, "ntag213_locked"): // The chip wants its password first.
				require.ErrorIs(t, err, tags.ErrAccess)
			case c.NDEF == nil:
				require.ErrorIs(t, err, tags.ErrNoNDEF)
			default:
				require.NoError(t, err)
				require.Equal(t, *c.NDEF, hex.EncodeToString(message))
				info := must(p.NDEFInfo(t.Context()))
				require.Equal(t, c.Capacity, info.Capacity)
				require.True(t, c.ReadOnly == nil || *c.ReadOnly == info.ReadOnly)
			}
		})
	}
}
