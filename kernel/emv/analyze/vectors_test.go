package analyze_test

import (
	"cmp"
	"encoding/json"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/kernel/emv/analyze"
	"github.com/tapkern/tapkern/kernel/emv/oda"
	"github.com/tapkern/tapkern/tlv"
)

type listedFacts struct {
	AID, Label, PAN, Cryptogram, ATC, IAD, AIP, AFL, CTQ string

	Cardholder string                      `json:"cardholder_name"`
	Sequence   string                      `json:"pan_seq"`
	Expiry     string                      `json:"expiry_yymm"`
	Type       string                      `json:"cryptogram_type"`
	GenerateAC []struct{ Returned string } `json:"generate_ac"`
	ODA        []struct{ Method string }
	Sent       map[string]map[string]string `json:"dol_values"`
}

func eachVector(t *testing.T, test func(t *testing.T, trace *apdu.Trace, want listedFacts, keys *oda.KeyStore)) {
	list, err := oda.LoadKeys(testenv.VectorPath(t, "emv/test-capk.json"))
	require.NoError(t, err)
	keys, err := oda.NewKeyStore(list, nil)
	require.NoError(t, err)
	for _, dir := range []string{"emv/traces/", "emv/more/"} {
		paths, err := filepath.Glob(filepath.Join(testenv.VectorPath(t, dir), "*.trace"))
		require.NoError(t, err)
		require.NotEmpty(t, paths)
		for _, path := range paths {
			name := strings.TrimSuffix(filepath.Base(path), ".trace")
			t.Run(name, func(t *testing.T) {
				trace, err := apdu.LoadTrace(path)
				require.NoError(t, err)
				test(t, trace, testenv.VectorJSON[listedFacts](t, dir+name+".json"), keys)
			})
		}
	}
}

func TestListedFacts(t *testing.T) {
	eachVector(t, func(t *testing.T, trace *apdu.Trace, want listedFacts, keys *oda.KeyStore) {
		r, err := analyze.Trace(trace, analyze.Options{Keys: keys, Reveal: true})
		require.NoError(t, err)
		if want.Cardholder == "" && strings.Contains(r.Cardholder, `\x`) {
			r.Cardholder = "" // The facts list no name that is in GBK.
		}
		explained := string(testenv.Must(json.Marshal(r)))
		for _, value := range []string{want.AIP, want.AFL, want.CTQ} {
			require.Contains(t, explained, value)
		}
		require.Equal(t,
			[]string{want.AID, want.Label, want.PAN, want.Sequence, want.Expiry, want.Cardholder, want.Type, want.Cryptogram, want.ATC, want.IAD},
			[]string{r.AID, r.Label, r.PAN, r.PANSequence, r.Expiry, r.Cardholder, r.CryptogramType, r.Cryptogram, r.ATC, r.IAD})
		for tag, got := range map[string]string{"9F02": r.Amount, "5F2A": r.Currency, "9A": r.Date, "9F37": r.UnpredictableNumber, "95": r.TVR} {
			require.Equal(t, cmp.Or(want.Sent["pdol"][tag], want.Sent["cdol1"][tag], want.Sent["udol"][tag]), got, tag)
		}
		if len(want.GenerateAC) == 2 {
			require.Equal(t, want.GenerateAC[1].Returned, r.SecondCryptogramType)
		}

		method := "none"
		for _, o := range want.ODA {
			evidence := o.Method
			if o.Method == "ICC-certificate-only" {
				evidence = "ICC certificate"
			} else {
				method = o.Method
			}
			require.True(t, slices.ContainsFunc(r.ODA.Checks, func(c analyze.Check) bool {
				return c.Passed && (c.Name == evidence || strings.HasPrefix(c.Detail, evidence))
			}), evidence)
		}
		require.EqualValues(t, method, r.ODA.Method)
		require.Equal(t, method != "none", r.ODA.Verified, r.ODA.Summary)

		r, err = analyze.Trace(trace, analyze.Options{})
		require.NoError(t, err)
		require.False(t, r.ODA.Verified, "no key is trusted by default")
		encoded, err := json.Marshal(r)
		require.NoError(t, err)
		for _, secret := range []string{want.PAN, hexOf([]byte(want.PAN)), cmp.Or(want.Cardholder, want.PAN), "241234FF"} {
			if secret != "" { // Some recordings end before the card's number.
				require.NotContains(t, string(encoded)+r.String(), secret)
			}
		}
	})
}

func TestNoFlippedByteOfAVectorVerifies(t *testing.T) {
	eachVector(t, func(t *testing.T, trace *apdu.Trace, want listedFacts, keys *oda.KeyStore) {
		if len(want.ODA) > 0 {
			flipSignedBytes(t, trace, keys)
		}
	})
}

// flipSignedBytes changes, in turn, each byte that a signature is made of or covers.
func flipSignedBytes(t *testing.T, trace *apdu.Trace, keys *oda.KeyStore) {
	report := run(t, trace, analyze.Options{Keys: keys})
	require.True(t, report.ODA.Verified, report.ODA.Summary)
	flipped := 0
	for _, part := range signedParts(trace, report.ODA.Method) {
		for i := range part {
			// The race detector makes this slow, and one goroutine gives it nothing to find.
			if flipped++; testenv.Race && flipped%13 != 0 {
				continue
			}
			bit := byte(1) << (flipped % 8)
			part[i] ^= bit
			require.False(t, run(t, trace, analyze.Options{Keys: keys}).ODA.Verified, "byte %d of %X", i, part)
			part[i] ^= bit
		}
	}
	require.Greater(t, flipped, 400)
}

// signedParts finds those bytes without the analyser's help. They alias the trace.
func signedParts(trace *apdu.Trace, method analyze.Method) (parts [][]byte) {
	var command apdu.Command
	var aip, afl, pdol []byte
	for _, step := range trace.Steps {
		if step.Command[1] != 0xC0 {
			command, _ = apdu.ParseCommand(step.Command)
		}
		data := step.Response[:len(step.Response)-2]
		outer := tlv.NewIterator(data)
		if !outer.Next() || command.INS == 0x84 {
			continue
		}
		find := func(tag tlv.Tag) []byte { v, _ := tlv.Find(data, tag); return v }
		for _, tag := range []tlv.Tag{0x8F, 0x90, 0x92, 0x93, 0x9F32, 0x9F46, 0x9F47, 0x9F48, 0x9F4B, 0x9F2D, 0x9F2E, 0x9F69} {
			parts = append(parts, find(tag))
		}
		if find(0x9F4A) != nil {
			parts = append(parts, aip)
		}
		switch command.INS {
		case 0xA4:
			pdol = find(0x9F38)
		case 0xA8:
			if aip, afl = find(0x82), find(0x94); outer.Tag() == 0x80 {
				aip, afl = outer.Value()[:2], outer.Value()[2:]
			}
			_ = tlv.DOL(pdol).Split(command.Data[2:], func(tag tlv.Tag, value []byte) {
				if method == analyze.CDA || method == analyze.FDDA && (tag == 0x9F37 || tag == 0x9F02 || tag == 0x5F2A) {
					parts = append(parts, value)
				}
			})
		case 0xB2:
			for e := range slices.Chunk(afl, 4) {
				if e[0]>>3 == command.P2>>3 && command.P1 >= e[1] && command.P1 < e[1]+e[3] {
					parts = append(parts, outer.Value())
				}
			}
		case 0x88, 0xEA:
			parts = append(parts, command.Data, outer.Value())
		case 0xAE:
			if find(0x9F4B) != nil {
				parts = append(parts, command.Data, outer.Value())
			}
		}
	}
	return parts
}
