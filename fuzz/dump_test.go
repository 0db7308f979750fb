package fuzz

import (
	"errors"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/cardtest"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/sim"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/desfire"
	"github.com/tapkern/tapkern/tags/dump"
)

func dumpSeeds(f *testing.F) []*dump.Image {
	small := testenv.Must(tagsim.NewDESFire(tags.DESFireEV1, nil)).Image()
	small.FreeMemory = 256
	card := testenv.Must(tagsim.FromImage(small))
	require.NoError(f, desfire.New(cardtest.New(card)).FormatNDEF(f.Context()))
	standard := testenv.Must(tagsim.NewFeliCa(tags.FeliCaStandard, nil)).Image()
	standard.Systems[0].Services[0].Blocks = standard.Systems[0].Services[0].Blocks[:2]
	return []*dump.Image{
		testenv.Must(tagsim.NewType2(tags.UltralightUL11, nil)).Image(),
		testenv.Must(tagsim.NewClassic(tags.ClassicMini, nil)).Image(),
		testenv.Must(tagsim.NewTopaz(tags.Topaz96, nil)).Image(),
		testenv.Must(tagsim.NewFeliCa(tags.FeliCaLite, nil)).Image(), standard,
		testenv.Must(tagsim.NewType4(tagsim.Type4Config{Capacity: 8})).Image(),
		testenv.Must(tagsim.NewNTAG424(nil)).Image(), card.Image(),
		testenv.Must(tagsim.NewType5(tags.ICODESLIXL, nil)).Image(),
	}
}

// dumpFuzz checks that whatever opens is valid, can be saved without losing a
// byte or inventing one, and makes a virtual tag or an error.
func dumpFuzz(f *testing.F, format dump.Format) {
	for _, m := range dumpSeeds(f) {
		if data, _, err := dump.Marshal(m, dump.Options{Format: format}); err == nil {
			f.Add(data)
		}
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		m, _, err := dump.Parse(data)
		if err != nil {
			require.Nil(t, m)
			return
		}
		require.NoError(t, m.Validate())
		for _, format := range []dump.Format{0, format, dump.Native} {
			saved, used, err := dump.Marshal(m, dump.Options{Format: format})
			if format != 0 && format != dump.Native && (errors.Is(err, errors.ErrUnsupported) || errors.Is(err, dump.ErrUnknownBytes)) {
				continue
			}
			require.NoError(t, err)
			back, _, err := dump.Parse(saved)
			require.NoError(t, err, "saved as %v", used)
			require.Equal(t, m.Family, back.Family)
			if n := m.Memory.Len(); used != dump.Flipper || m.Family != tags.FamilyType2 {
				require.Equal(t, m.Memory.Unknown(), back.Memory.Unknown()-(back.Memory.Len()-n), "saved as %v", used)
			}
			require.Equal(t, m.Memory.Bytes(), back.Memory.Bytes()[:m.Memory.Len()], "saved as %v", used)
			if used == dump.Native {
				again, _, err := dump.Marshal(back, dump.Options{Format: used})
				require.NoError(t, err)
				require.Equal(t, string(saved), string(again))
			}
		}
		if tag, err := tagsim.FromImage(m); err == nil {
			require.NoError(t, tag.Image().Validate())
			if card := cardtest.New(tag); card.Activation().ISODEP {
				if img, err := desfire.New(card).Dump(t.Context(), nil); err == nil {
					require.NoError(t, img.Validate())
				}
			}
		}
	})
}

func FuzzDumpFlipper(f *testing.F)      { dumpFuzz(f, dump.Flipper) }
func FuzzDumpProxmarkJSON(f *testing.F) { dumpFuzz(f, dump.ProxmarkJSON) }
func FuzzDumpEML(f *testing.F)          { dumpFuzz(f, dump.EML) }
func FuzzDumpMCT(f *testing.F)          { dumpFuzz(f, dump.MCT) }
func FuzzDumpNative(f *testing.F)       { dumpFuzz(f, dump.Native) }

func FuzzDumpRaw(f *testing.F) {
	for name, size := range map[string]int{"ntag213": 47, "classic4k": 101, "topaz512": 131, "st25dv": 31} {
		f.Add(testenv.Must(sim.NewCard(name)).(tagsim.Tag).Image().Memory.Bytes()[:size])
	}
	dumpFuzz(f, dump.Raw)
}

func FuzzDumpProxmarkBinary(f *testing.F) {
	m := testenv.Must(tagsim.NewType2(tags.UltralightUL11, nil)).Image()
	for _, size := range []int{48, 56} {
		header := make([]byte, size)
		copy(header, m.Version)
		header[11] = 19
		f.Add(append(header, m.Memory.Bytes()...))
	}
	dumpFuzz(f, dump.ProxmarkBinary)
}

func FuzzDumpType5(f *testing.F) {
	proxmark := make([]byte, 2235)
	copy(proxmark, testenv.Hex("44332211500104E0 0000 0000 04 1C 01 01"))
	f.Add(proxmark)
	f.Add(testenv.Hex("E1400D01 0303D00000FE"))
	f.Add(testenv.Hex("E2400001 000003FF 0300FE"))
	f.Add([]byte(`{"FileType": "15693 v4", "Card": {"uid": "44332211500104E0", "bytesperpage": "04", "locks": "0001"}, "blocks": {"7": "E1400D01"}}`))
	f.Add([]byte("Filetype: Flipper NFC device\nVersion: 3\nDevice type: ISO15693\nUID: E0 07 00 00 01 02 03 04\n" +
		"Block Count: 2\nBlock Size: 08\nData Content: " + strings.Repeat("00 ", 16) + "\nSecurity Status: 03 00 01"))
	dumpFuzz(f, dump.Raw)
}

func FuzzDumpListing(f *testing.F) {
	f.Add([]byte("** TagInfo **\n# Memory content:\n[00] *  04:A1:B2 9F (UID)\n[03] .  E1:10:12:00\n[2C] +P XX XX -- --\n"))
	f.Add([]byte("[ 04:A1:B2:9F ] Addr. 00 : UID\n[ E1:10:12:00 ] Addr. 03 : DATA\n"))
	dumpFuzz(f, dump.Listing)
}

func FuzzDumpChameleon(f *testing.F) {
	f.Add([]byte(`{"uid": "04 01 02 03", "sak": 0, "atqa": [0, 68], "tag": 1100, "data": [[4, 1, 2, 3], [], [], [225, 16, 6, 0]],
		"extra": {"ultralightVersion": [0, 4, 4, 2, 1, 0, 15, 3], "ultralightCounters": [1]}}`))
	dumpFuzz(f, dump.Chameleon)
}
