package dump_test

import (
	"encoding/hex"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/dump"
)

func TestReferenceDumps(t *testing.T) {
	formats := map[string]dump.Format{
		"flipper-v2": dump.Flipper, "flipper-v3": dump.Flipper, "flipper-v4": dump.Flipper, "proxmark-json": dump.ProxmarkJSON,
		"proxmark-mfu-bin": dump.ProxmarkBinary, "proxmark-mfu-eml": dump.EML, "eml": dump.EML, "raw": dump.Raw, "mct": dump.MCT,
		"metrodroid-json": 0, "nfctools-text": 0,
	}
	families := map[string]tags.Family{"type2": tags.FamilyType2, "classic": tags.FamilyClassic, "type3": tags.FamilyFeliCa}
	sameTag := map[string]*dump.Image{}
	for _, c := range testenv.VectorJSON[[]struct {
		File, Format, Product, Kind, UID string
		Size                             int `json:"memory_bytes"`
	}](t, "tags/dumps.json") {
		t.Run(c.File, func(t *testing.T) {
			want, listed := formats[c.Format]
			require.True(t, listed, "unhandled format %s", c.Format)
			m, format, err := dump.Load(testenv.VectorPath(t, "tags/dumps/"+c.File))
			if c.Format == "nfctools-text" && c.Kind == "type2" { // Its rows are like TagInfo's.
				want = dump.Listing
			}
			if want == 0 {
				require.ErrorIs(t, err, dump.ErrFormat)
				return
			}
			require.NoError(t, err)
			require.Equal(t, want, format)
			require.Equal(t, families[c.Kind], m.Family)
			require.Equal(t, c.Product, dump.StoredProduct(m))
			require.Equal(t, c.UID, hex.EncodeToString(m.UID))
			if m.Family == tags.FamilyFeliCa {
				require.Equal(t, c.Size, 16*len(m.Systems[0].Services[0].Blocks))
			} else {
				require.Equal(t, c.Size, m.Memory.Len())
				require.Zero(t, m.Memory.Unknown())
			}
			if m.Family == tags.FamilyType2 {
				require.EqualValues(t, 0x0044, m.ATQA)
			}

			name, _, _ := strings.Cut(c.File, ".")
			if other := sameTag[name]; other != nil {
				require.Equal(t, other, m, "two containers of one tag")
			}
			sameTag[name] = m

			for _, format := range []dump.Format{dump.Flipper, dump.Native} {
				require.Equal(t, m, roundTrip(t, m, format))
			}
		})
	}
}

func roundTrip(t *testing.T, m *dump.Image, format dump.Format) *dump.Image {
	t.Helper()
	data, _, err := dump.Marshal(m, dump.Options{Format: format})
	require.NoError(t, err)
	back, got, err := dump.Parse(data)
	require.NoError(t, err)
	require.Equal(t, format, got)
	return back
}
