package type5_test

import (
	"encoding/json"
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/cardtest"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/ndef"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/dump"
)

func TestReferenceDumps(t *testing.T) {
	var cases []struct {
		File, UID, Signature string
		Product              tags.Product
		BlockSize            int `json:"block_size"`
		BlockCount           int `json:"block_count"`
		NDEF                 *string
		WellFormed           bool `json:"ndef_well_formed"`
		Records              []struct{ Type string }
	}
	require.NoError(t, json.Unmarshal(testenv.Vector(t, "tags/type5.json"), &cases))
	require.NotEmpty(t, cases)
	for _, c := range cases {
		t.Run(c.File, func(t *testing.T) {
			ctx := t.Context()
			img, _, err := dump.Load(testenv.VectorPath(t, "tags/type5/"+c.File))
			require.NoError(t, err)
			require.Equal(t, c.UID, fmt.Sprintf("%x", img.UID))
			if c.Signature != "" {
				img.Signature = testenv.Hex(c.Signature)
			}
			tag := must(tagsim.FromImage(img))
			require.Equal(t, c.Product, must(tags.Identify(ctx, cardtest.New(tag))).Product)
			blocks, size, err := open(tag).Size(ctx)
			require.NoError(t, err)
			require.Equal(t, [2]int{c.BlockCount, c.BlockSize}, [2]int{blocks, size})
			if original := must(open(tag).Describe(ctx)).Original; len(img.Signature) > 0 {
				require.Equal(t, new(c.Signature != ""), original)
			}

			data, err := open(tag).ReadNDEF(ctx, nil)
			if c.NDEF == nil {
				require.ErrorIs(t, err, tags.ErrNoNDEF)
				return
			}
			require.NoError(t, err)
			require.Equal(t, *c.NDEF, fmt.Sprintf("%x", data))
			message, err := ndef.Parse(data)
			require.Equal(t, c.WellFormed, err == nil)
			require.Len(t, message, len(c.Records))
			for i, r := range c.Records {
				require.Equal(t, r.Type, string(message[i].Type))
			}
		})
	}
}
