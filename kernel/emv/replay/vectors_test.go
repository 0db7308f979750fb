package replay_test

import (
	"bytes"
	"context"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/oda"
	"github.com/tapkern/tapkern/kernel/emv/replay"
	"github.com/tapkern/tapkern/tlv"
)

// traces says how each recorded transaction ends. A difference is allowed only
// where the recorded terminal broke a rule, which broke names.
var traces = []struct {
	name        string
	outcome     emv.Outcome
	method      emv.ODAMethod
	cvm         emv.CVM
	exchanges   int
	completed   emv.Outcome // of a contact card, with the recorded answer
	broke       string
	differences []string
}{
	{name: "visa-qvsdc-fdda-offline", outcome: emv.Approved, method: emv.FDDA, exchanges: 6},
	{name: "visa-qvsdc-online", outcome: emv.OnlineRequest, cvm: emv.CVMOnlinePIN, exchanges: 3},
	{name: "mc-cl-cda-tc", outcome: emv.Approved, method: emv.CDA, exchanges: 9},
	{name: "mc-cl-cda-padded-records", outcome: emv.OnlineRequest, method: emv.CDA, exchanges: 9},
	{name: "mc-cl-magstripe", outcome: emv.OnlineRequest, exchanges: 5},
	{
		name: "mc-cl-magstripe-udol", outcome: emv.OnlineRequest, exchanges: 5,
		broke:       "the card has room for 3 digits of the unpredictable number, so the first 5 must be zero",
		differences: []string{"line 12: COMPUTE CRYPTOGRAPHIC CHECKSUM: changed: 9F6A is 00000008, recorded 08680008"},
	},
	{name: "amex-cl-cda", outcome: emv.OnlineRequest, method: emv.CDA, cvm: emv.CVMOnlinePIN, exchanges: 11},
	{name: "mc-contact-online", outcome: emv.OnlineRequest, cvm: emv.CVMSignature, exchanges: 10, completed: emv.Declined},
	{
		name: "visa-contact-online", outcome: emv.OnlineRequest, cvm: emv.CVMSignature, exchanges: 9, completed: emv.Approved,
		broke:       "it began offline PIN by reading the try counter, and then neither sent VERIFY nor set a PIN bit in the TVR",
		differences: []string{"line 16: GET DATA: not sent"},
	},
	{
		name: "sim-contact-pse-t0-dda-pin", outcome: emv.OnlineRequest, method: emv.DDA, cvm: emv.CVMOfflinePIN,
		exchanges: 14, completed: emv.Declined,
		broke: "it left an application that expired in 2018 out of the TVR, verified the PIN twice, " +
			"read the ATC unasked, and did not read the PIN try counter",
		differences: []string{
			"line 18: GET DATA: not sent", "line 50: GET CHALLENGE: not sent", "line 54: VERIFY: not sent",
			"GET DATA: not recorded", "line 56: GENERATE AC: changed: 95 is 0040000000, recorded 0000000000",
		},
	},
}

func load(t *testing.T, name string) (*apdu.Trace, replay.Options) {
	t.Helper()
	trace, err := apdu.LoadTrace(testenv.VectorPath(t, "emv/traces/"+name+".trace"))
	require.NoError(t, err)
	keys, err := oda.LoadKeys(testenv.VectorPath(t, "emv/test-capk.json"))
	require.NoError(t, err)
	return trace, replay.Options{Keys: keys}
}

func run(t *testing.T, trace *apdu.Trace, options replay.Options) *replay.Report {
	t.Helper()
	report, err := replay.Run(t.Context(), trace, options)
	require.NoError(t, err)
	return report
}

func differences(report *replay.Report) (lines []string) {
	for _, d := range report.Differences {
		lines = append(lines, d.String())
	}
	return lines
}

func TestEveryTraceIsListed(t *testing.T) {
	files, err := filepath.Glob(filepath.Join(testenv.VectorPath(t, "emv/traces"), "*.trace"))
	require.NoError(t, err)
	assert.Len(t, files, len(traces))
}

func TestTraces(t *testing.T) {
	type facts struct {
		Interface, AID, Label, PAN, Cryptogram, ATC string
		Sequence                                    string `json:"pan_seq"`
		Expiry                                      string `json:"expiry_yymm"`
		Type                                        string `json:"cryptogram_type"`
	}
	for _, c := range traces {
		t.Run(c.name, func(t *testing.T) {
			trace, options := load(t, c.name)
			want := testenv.VectorJSON[facts](t, "emv/traces/"+c.name+".json")
			report := run(t, trace, options)
			r := report.Result
			require.Equal(t, c.outcome, r.Outcome, "%v", r.Reason)
			assert.Equal(t, c.differences, differences(report), "the recorded terminal broke a rule: %s", c.broke)
			assert.Equal(t, emv.ODA{Method: c.method, Verified: c.method != emv.NoODA}, r.ODA)
			assert.Equal(t, c.cvm, r.CVM)
			assert.Equal(t, c.exchanges, r.Exchanges)
			assert.Equal(t, want, facts{
				map[bool]string{true: "contact", false: "contactless"}[report.Contact],
				r.AID.String(), r.Label.String(), r.PAN.Reveal(), r.Cryptogram.String(), r.ATC.String(),
				r.PANSequence.String(), r.Expiry.YYMM(), strings.TrimPrefix(r.CryptogramType.String(), "none"),
			})
			if !report.Contact {
				return
			}
			options.Complete = true
			report = run(t, trace, options)
			assert.Equal(t, c.completed, report.Result.Outcome, "%v", report.Result.Reason)
			assert.Equal(t, want.Cryptogram, report.Result.Cryptogram.String())
			if c.name != "sim-contact-pse-t0-dda-pin" { // which approves the expired card offline
				assert.Equal(t, c.differences, differences(report))
				assert.Contains(t, string(trace.Steps[len(trace.Steps)-1].Response), string(report.Result.Completion.Cryptogram))
			}
		})
	}
}

func TestMagStripeTracks(t *testing.T) {
	trace, options := load(t, "mc-cl-magstripe-udol")
	// CVC3 41668 at 000E; the number 008 and the ATC 1017 at 0E70; 3 digits of number.
	assert.Equal(t, "5413339000001513=4912101"+"9"+"017"+"99"+"008"+"668"+"3", run(t, trace, options).Result.Track2.Reveal())

	trace, options = load(t, "mc-cl-magstripe")
	r := run(t, trace, options).Result
	assert.Equal(t, "5413330056003511=1412101067750500", r.Track2.Reveal())
	assert.Equal(t, "B5413330056003511^CUST IMP MC 351/^1412101067750500", r.Track1.Reveal())
	assert.Equal(t, emv.ContactlessMagStripe, r.EntryMode)
}

func TestNoKeyNoApproval(t *testing.T) {
	for _, c := range traces {
		trace, _ := load(t, c.name)
		r := run(t, trace, replay.Options{}).Result
		assert.NotEqual(t, emv.Approved, r.Outcome, c.name)
		assert.False(t, r.ODA.Verified, c.name)
		if c.method != emv.NoODA {
			assert.ErrorIs(t, r.ODA.Err, oda.ErrUnknownKey, c.name)
		}
	}
}

// signedBytes returns the bytes of a trace that a signature covers, as slices of
// its steps. It is written from the books, and shares nothing with the kernels.
func signedBytes(t *testing.T, trace *apdu.Trace, method emv.ODAMethod) (parts [][]byte) {
	find := func(data []byte, tag tlv.Tag) []byte {
		value, _ := tlv.Find(data, tag)
		return value
	}
	var afl, aip, pdol []byte
	var pending []byte // the command that a GET RESPONSE belongs to
	for _, step := range trace.Steps {
		command, answer := step.Command, step.Response[:len(step.Response)-2]
		if command[1] != 0xC0 {
			pending = command
		}
		if command = pending; len(answer) == 0 {
			continue
		}
		var data []byte
		if len(command) > 5 {
			data = command[5 : 5+command[4]]
		}
		for _, tag := range []tlv.Tag{0x8F, 0x90, 0x92, 0x9F32, 0x9F46, 0x9F47, 0x9F48, 0x9F4B, 0x9F69} {
			parts = append(parts, find(answer, tag))
		}
		if find(answer, 0x9F4A) != nil {
			parts = append(parts, aip)
		}
		switch command[1] {
		case 0xA4:
			pdol = find(answer, 0x9F38)
		case 0xA8:
			if aip, afl = find(answer, 0x82), find(answer, 0x94); answer[0] == 0x80 {
				aip, afl = answer[2:4], answer[4:]
			}
			require.NoError(t, tlv.DOL(pdol).Split(data[2:], func(tag tlv.Tag, value []byte) {
				if method == emv.FDDA && tag != 0x9F66 {
					parts = append(parts, value)
				}
			}))
		case 0xB2:
			for e := range slices.Chunk(afl, 4) {
				if e[0]>>3 == command[3]>>3 && command[2] >= e[1] && command[2] < e[1]+e[3] {
					parts = append(parts, find(answer, 0x70))
				}
			}
		case 0x88:
			parts = append(parts, find(answer, 0x80))
		case 0xAE:
			if method == emv.CDA {
				parts = append(parts, find(answer, 0x9F27), find(answer, 0x9F36), find(answer, 0x9F10))
			}
		}
	}
	return parts
}

// onlyKey leaves the one key that a trace names, which makes a replay quicker.
func onlyKey(t *testing.T, trace *apdu.Trace, options replay.Options) replay.Options {
	aid := run(t, trace, options).Result.AID
	options.Keys = slices.DeleteFunc(options.Keys, func(k oda.CAKey) bool {
		return !bytes.HasPrefix(aid, k.RID[:]) || !slices.ContainsFunc(trace.Steps, func(s apdu.Step) bool {
			return bytes.Contains(s.Response, []byte{0x8F, 0x01, k.Index})
		})
	})
	return options
}

func TestEachSignedByteFlipped(t *testing.T) {
	for _, c := range traces {
		if c.method == emv.NoODA {
			continue
		}
		t.Run(c.name, func(t *testing.T) {
			trace, options := load(t, c.name)
			options = onlyKey(t, trace, options)
			flipped := 0
			for _, part := range signedBytes(t, trace, c.method) {
				for i := range part {
					mask := byte(1) << (flipped % 8)
					part[i] ^= mask
					if report, err := replay.Run(t.Context(), trace, options); err == nil {
						where := fmt.Sprintf("byte %d of a part of %d", i, len(part))
						require.False(t, report.Result.ODA.Verified, where)
						require.NotEqual(t, emv.Approved, report.Result.Outcome, where)
					}
					part[i] ^= mask
					flipped++
				}
			}
			assert.Greater(t, flipped, 400)
			assert.True(t, run(t, trace, options).Result.ODA.Verified)
		})
	}
}

// The terminal's data is signed too: another amount or number must not verify.
func TestSignedCommandDataChanged(t *testing.T) {
	for name, values := range map[string][]string{
		"mc-cl-cda-tc":               {"000000000001000000000000005600", "0978", "190819", "33BCA47D", "6000F00001"},
		"mc-cl-cda-padded-records":   {"DC868126"},
		"amex-cl-cda":                {"0000000120", "141031", "327273B9"},
		"sim-contact-pse-t0-dda-pin": {"01234567"},
	} {
		for _, value := range values {
			trace, options := load(t, name)
			old := testenv.Hex(value)
			changed := slices.Clone(old)
			changed[len(changed)/2] ^= 0x01
			for i, step := range trace.Steps {
				trace.Steps[i].Command = bytes.Replace(step.Command, old, changed, 1)
			}
			if report, err := replay.Run(t.Context(), trace, options); err == nil {
				assert.False(t, report.Result.ODA.Verified, "%s %s", name, value)
			}
		}
	}
}

func TestCardRemovedAtEachAPDU(t *testing.T) {
	for _, c := range traces {
		trace, options := load(t, c.name)
		options = onlyKey(t, trace, options)
		options.Complete = true
		for n := range trace.Steps {
			cut := &apdu.Trace{Steps: slices.Clone(trace.Steps[:n+1])}
			cut.Steps[n].Response = nil
			report, err := replay.Run(context.Background(), cut, options)
			require.NoError(t, err, "%s at %d", c.name, n)
			assert.NotEqual(t, emv.Approved, report.Result.Outcome, "%s at %d", c.name, n)
			if !report.Contact {
				assert.Equal(t, emv.EndApplication, report.Result.Outcome, "%s at %d", c.name, n)
				assert.ErrorIs(t, report.Result.Reason, emv.ErrCommunication, "%s at %d", c.name, n)
			}
		}
	}
}

func TestACoBadgedCardIsReplayedOnItsKernel(t *testing.T) {
	for name, kernel := range map[string]emv.KernelID{"cb-mastercard-select": emv.KernelMastercard, "cb-visa-select": emv.KernelVisa} {
		trace, err := apdu.ParseTrace(testenv.Vector(t, "emv/more/"+name+".trace"))
		require.NoError(t, err)
		report, err := replay.Run(t.Context(), trace, replay.Options{})
		require.NoError(t, err)
		last := report.Config.Contactless[len(report.Config.Contactless)-1]
		assert.Equal(t, []any{"A0000000421010", kernel}, []any{last.AID.String(), last.Kernel})
		assert.ErrorContains(t, report.Result.Reason, "the trace does not have this command", "it stops where the recording does")
	}
}

// Girocard has a kernel of its own, although it resembles Kernel 2 as far as this recording goes.
func TestACardWithNoKernelIsReplayedAsFarAsItsRecording(t *testing.T) {
	trace, err := apdu.ParseTrace(testenv.Vector(t, "emv/more/girocard-select.trace"))
	require.NoError(t, err)
	r := run(t, trace, replay.Options{}).Result
	assert.Equal(t, emv.EndApplication, r.Outcome)
	assert.ErrorContains(t, r.Reason, "the trace does not have this command")
	assert.EqualValues(t, 1000, r.Transaction.Amount)
}
