package replay_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/analyze"
	"github.com/tapkern/tapkern/kernel/emv/oda"
	"github.com/tapkern/tapkern/kernel/emv/replay"
)

func TestUnionPayTraces(t *testing.T) {
	type facts struct {
		AID, Label, PAN, Cryptogram, ATC string
		Sequence                         string `json:"pan_seq"`
		Expiry                           string `json:"expiry_yymm"`
		Type                             string `json:"cryptogram_type"`
	}
	var keys []oda.CAKey
	for _, file := range []string{"emv/test-capk.json", "emv/more/test-capk-more.json"} {
		more, err := oda.LoadKeys(testenv.VectorPath(t, file))
		require.NoError(t, err)
		keys = append(keys, more...)
	}
	store, err := oda.NewKeyStore(keys, nil)
	require.NoError(t, err)
	for name, c := range map[string]struct {
		outcome  emv.Outcome
		kernel   emv.KernelID
		verified bool
	}{
		"unionpay-cl-online":      {emv.OnlineRequest, emv.KernelUnionPay, false},
		"unionpay-cl-tc-gpo-only": {emv.EndApplication, 0, false}, // Its records are not in the trace.
		"unionpay-contact-dda":    {emv.OnlineRequest, 0, true},
	} {
		t.Run(name, func(t *testing.T) {
			trace, err := apdu.LoadTrace(testenv.VectorPath(t, "emv/more/"+name+".trace"))
			require.NoError(t, err)
			want := testenv.VectorJSON[facts](t, "emv/more/"+name+".json")
			a, err := analyze.Trace(trace, analyze.Options{Keys: store, Reveal: true})
			require.NoError(t, err)
			assert.Equal(t, want, facts{a.AID, a.Label, a.PAN, a.Cryptogram, a.ATC, a.PANSequence, a.Expiry, a.CryptogramType})
			assert.Equal(t, c.verified, a.ODA.Verified, a.ODA.Summary)

			r := run(t, trace, replay.Options{Keys: keys}).Result
			require.Equal(t, c.outcome, r.Outcome, "%v", r.Reason)
			assert.Equal(t, c.kernel, r.Kernel)
			assert.Equal(t, c.verified, r.ODA.Verified)
			assert.Equal(t, a.Date, r.Time.Format("060102"))
			if c.outcome == emv.OnlineRequest {
				assert.Equal(t, a.UnpredictableNumber, emv.Bytes(r.Record.Find(0x9F37)).String())
				assert.Equal(t, want, facts{
					r.AID.String(), r.Label.String(), r.PAN.Reveal(), r.Cryptogram.String(), r.ATC.String(),
					r.PANSequence.String(), r.Expiry.YYMM(), r.CryptogramType.String(),
				})
			}
		})
	}
}
