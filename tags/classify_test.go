package tags_test

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/cardtest"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim/air"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
)

// probed is a card that answers only the version probes.
type probed struct {
	id      air.Identity
	version []byte
}

func (p probed) Activate() air.Identity { return p.id }

func (p probed) Exchange(dst, c []byte) ([]byte, error) {
	switch {
	case c[0] == 0x60 && len(p.version) == 8:
		return append(dst, p.version...), nil
	case c[0] == 0x90 && c[1] == 0x60 && len(p.version) == 7:
		return append(append(dst, p.version...), 0x91, 0xAF), nil
	case c[0] == 0x90:
		return append(dst, 0x6E, 0x00), nil
	}
	return dst, air.ErrSilent
}

func TestReferenceSAKs(t *testing.T) {
	// Where the reference's name is not ours but for spaces, case and "MIFARE".
	renamed := map[string]tags.Product{
		"Ultralight family or NTAG2xx (probe further)": tags.UltralightOrNTAG, "NFC-DEP peer (SAK & 44 = 40)": tags.PeerDevice,
		"Infineon Classic 1K (SLE 66R35)": tags.Classic1K, "Topaz (Type 1)": tags.Topaz, "NTAG 210u": tags.NTAG210Micro,
		"Ultralight EV1 48": tags.UltralightUL11, "Ultralight EV1 128": tags.UltralightUL21,
		"Ultralight NANO 40": tags.UltralightNano, "NTAG 223 DNA SD": tags.NTAG223DNASD, "NTAG 224 DNA SD": tags.NTAG224DNASD,
		"NTAG I2C 1K PLUS": tags.NTAGI2CPlus1K, "NTAG I2C 2K PLUS": tags.NTAGI2CPlus2K,
	}
	plain := strings.NewReplacer("MIFARE", "", ", 7-byte UID", "", "SL0/SL3", "", "SL1", "", "SL2", "", " ", "").Replace
	for _, c := range testenv.VectorJSON[[]struct {
		Product, ATQA, SAK, ATS, Probe string
		Historical                     string `json:"ats_historical"`
		Version                        string `json:"get_version"`
		Hardware                       string `json:"get_version_hw"`
	}](t, "tags/sak.json") {
		t.Run(c.Product, func(t *testing.T) {
			card := probed{id: air.Identity{Technology: readers.TypeA, UID: testenv.Hex("04010203040506")}}
			a := readers.Activation{Technology: readers.TypeA, HasSAK: c.SAK != ""}
			if c.ATQA != "" {
				a.ATQA = binary.BigEndian.Uint16(testenv.Hex(c.ATQA))
			}
			if a.HasSAK {
				a.SAK = testenv.Hex(c.SAK)[0]
			}
			card.id.SAK, card.id.ATQA = a.SAK, a.ATQA
			id := tags.Classify(a)
			var err error
			switch {
			case c.Historical != "":
				h := testenv.Hex(c.Historical)
				id = tags.ClassifyATS(a, slices.Concat([]byte{byte(5 + len(h)), 0x75, 0x77, 0x80, 0x02}, h))
			case c.Probe != "":
				virtual, errNew := tagsim.NewType2(map[string]tags.Product{
					"Ultralight": tags.Ultralight, "Ultralight C": tags.UltralightC, "NTAG203": tags.NTAG203,
				}[c.Product], nil)
				require.NoError(t, errNew)
				id, err = tags.Identify(t.Context(), cardtest.New(virtual))
			case c.Version+c.Hardware != "":
				if card.version = testenv.Hex(c.Version + c.Hardware); c.Hardware != "" {
					card.id.ATS = []byte{2, 0}
				}
				id, err = tags.Identify(t.Context(), cardtest.New(card))
			case c.ATS != "":
				id = tags.ClassifyATS(a, testenv.Hex(c.ATS))
			}
			require.NoError(t, err)
			if want, ok := renamed[c.Product]; ok {
				require.Equal(t, want, id.Product)
			} else {
				require.Equal(t, plain(c.Product), plain(string(id.Product)))
			}
		})
	}
}

func TestReferenceATRs(t *testing.T) {
	storage := map[string]tags.Family{
		"0001": tags.FamilyClassic, "0002": tags.FamilyClassic, "0026": tags.FamilyClassic, "ff88": tags.FamilyClassic,
		"0003": tags.FamilyType2, "003a": tags.FamilyType2, "f004": tags.FamilyTopaz,
		"003b": tags.FamilyFeliCa, "f011": tags.FamilyFeliCa, "ff20": tags.FamilyISODEP,
	}
	for _, c := range testenv.VectorJSON[[]struct {
		Hex, Kind string
		Code      string `json:"card_name_code"`
	}](t, "tags/atr.json") {
		want, ok := map[string]tags.Family{
			"contact": tags.FamilyContact, "contactless-14443-4-form": tags.FamilyISODEP, "contactless-storage": storage[c.Code],
		}[c.Kind]
		require.True(t, ok, c.Kind)
		if c.Kind == "contactless-storage" && c.Hex[24:26] == "0b" {
			want = tags.FamilyType5
		}
		id := tags.Classify(readers.Activation{ATR: testenv.Hex(c.Hex)})
		require.Equal(t, want, id.Family, c.Hex)
		require.NotEmpty(t, id.Product)
	}
}

func TestACardThatIsClassicAndISODEPFollowsItsActivation(t *testing.T) {
	a := readers.Activation{Technology: readers.TypeA, HasSAK: true, SAK: 0x38}
	require.Equal(t, tags.Identity{Family: tags.FamilyClassic, Product: tags.SmartMX4K, Exact: true}, tags.Classify(a))
	a.ISODEP = true
	require.Equal(t, tags.FamilyISODEP, tags.Classify(a).Family)
}

func TestIdentifyLeavesTheTagReady(t *testing.T) {
	for product, want := range map[tags.Product]tags.Product{
		tags.Ultralight: tags.Ultralight, tags.UltralightC: tags.UltralightC, tags.NTAG203: tags.NTAG203,
		tags.UltralightUL11: tags.UltralightUL11, tags.UltralightUL21: tags.UltralightUL21, tags.NTAG210: tags.NTAG210,
		tags.NTAG212: tags.NTAG212, tags.NTAG213: tags.NTAG213, tags.NTAG215: tags.NTAG215, tags.NTAG216: tags.NTAG216,
	} {
		virtual, err := tagsim.NewType2(product, nil)
		require.NoError(t, err)
		card := cardtest.New(virtual)
		id, err := tags.Identify(t.Context(), card)
		require.NoError(t, err)
		require.Equal(t, tags.Identity{Family: tags.FamilyType2, Product: want, Exact: true}, id)
		_, err = card.ReadBlocks(t.Context(), nil, 0, 4)
		require.NoError(t, err, product)

		card.NoNative = true
		id, err = tags.Identify(t.Context(), card)
		require.NoError(t, err)
		require.False(t, id.Exact, "a capability container proves nothing")

		card.NoNative, card.Blind = false, true
		card.Field.Remove()
		_, err = tags.Identify(t.Context(), card)
		require.ErrorIs(t, err, readers.ErrCardRemoved)
	}
}

// An NTAG 424 DNA answers GetVersion too (metrodroid issue 817).
func TestNTAG424IsNoDESFire(t *testing.T) {
	id, err := tags.Identify(t.Context(), cardtest.New(probed{
		air.Identity{Technology: readers.TypeA, SAK: 0x20, ATQA: 0x0344, ATS: testenv.Hex("067577810280")},
		testenv.Hex("04040230001105"),
	}))
	require.NoError(t, err)
	require.Equal(t, tags.NTAG424DNA, id.Product)
	require.False(t, id.Product.IsDESFire())
}

func TestIdentifyingAnNTAGTakesOneCommandAndNoAllocation(t *testing.T) {
	virtual, err := tagsim.NewType2(tags.NTAG215, nil)
	require.NoError(t, err)
	card, ctx := cardtest.New(virtual), t.Context()
	allocations := testing.AllocsPerRun(50, func() {
		card.Present(virtual)
		if id, err := tags.Identify(ctx, card); err != nil || id.Product != tags.NTAG215 {
			t.Fatal(id, err)
		}
	})
	require.Equal(t, 1, card.Exchanges())
	require.True(t, allocations == 0 || testenv.Race)
}

func ExampleClassify() {
	atr := []byte("\x3B\x8F\x80\x01\x80\x4F\x0C\xA0\x00\x00\x03\x06\x03\x00\x03\x00\x00\x00\x00\x68")
	id := tags.Classify(readers.Activation{ATR: atr})
	fmt.Printf("%v: %s\n", id.Family, id.Product)
	// Output: Type 2: MIFARE Ultralight or NTAG
}
