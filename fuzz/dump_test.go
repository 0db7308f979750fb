package fuzz

import (
	"errors"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/cardtest"
	"github.com/tapkern/tapkern/internal/rig/testenv"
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
func FuzzDumpRaw(f *testing.F)          { dumpFuzz(f, dump.Raw) }
func FuzzDumpProxmarkJSON(f *testing.F) { dumpFuzz(f, dump.ProxmarkJSON) }
func FuzzDumpEML(f *testing.F)          { dumpFuzz(f, dump.EML) }
func FuzzDumpMCT(f *testing.F)          { dumpFuzz(f, dump.MCT) }
func FuzzDumpNative(f *testing.F)       { dumpFuzz(f, dump.Native) }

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
