package analyze_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/internal/rig/emvscript"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/kernel/emv/analyze"
	"github.com/tapkern/tapkern/kernel/emv/oda"
	"github.com/tapkern/tapkern/sim/emvsim"
	"github.com/tapkern/tapkern/tlv"
)

func hexOf(b []byte) string { return fmt.Sprintf("%X", b) }

func run(t *testing.T, trace *apdu.Trace, options analyze.Options) *analyze.Report {
	r, err := analyze.Trace(trace, options)
	require.NoError(t, err)
	return r
}

type (
	config   = emvsim.Config
	terminal = emvscript.Terminal
	maker    = func(config) (*emvsim.Card, error)
)

var (
	h        = testenv.Hex
	trusting = analyze.Options{Keys: emvsim.KeyStore()}
)

const signedTC = emvscript.TC | emvscript.CDA

func record(t *testing.T, newCard maker, c config, script func(*terminal)) *apdu.Trace {
	term := emvscript.New(t, emvsim.Must(newCard(c)))
	script(term)
	return &term.Trace
}

func start(term *terminal) { term.Start() }

// ask starts, and asks for each cryptogram in turn with a response code in between.
func ask(code string, requests ...byte) func(*terminal) {
	return func(term *terminal) {
		term.Start()
		term.Data[0x8A] = []byte(code)
		for _, p1 := range requests {
			term.GenerateAC(p1)
		}
	}
}

func with(tag tlv.Tag, value string, script func(*terminal)) func(*terminal) {
	return func(term *terminal) {
		term.Data[tag] = h(value)
		script(term)
	}
}

func after(header uint32, data string, then func(*terminal)) func(*terminal) {
	return func(term *terminal) {
		term.Start()
		term.Send(header, h(data))
		if then != nil {
			then(term)
		}
	}
}

func TestConclusions(t *testing.T) {
	const arqc, tc, aac = emvscript.ARQC, emvscript.TC, emvscript.AAC
	tap, contact, mc := emvsim.NewCard, emvsim.NewContactCard, emvsim.Mastercard
	silent := func(ins byte) config {
		return config{Scheme: mc, Tamper: func(command, response []byte) []byte {
			if command[1] == ins {
				return nil
			}
			return response
		}}
	}
	for _, c := range []struct {
		newCard        maker
		config         config
		script         func(*terminal)
		ending, reason string
	}{
		{tap, config{}, start, "Approved offline by the card", "fDDA verifies under CA key 7A"},
		{tap, config{}, with(0x9F66, "26C04000", start), "Online request", "online PIN"},
		{tap, config{Faults: emvsim.GoesOnline}, start, "Online request", "the card's choice"},
		{tap, config{Faults: emvsim.BadSignature}, start, "Approved offline by the card", "otherwise it declines"},
		{tap, config{Faults: emvsim.Expired}, start, "Approved offline by the card", "expired, on 2001-12-31"},
		{tap, config{Faults: emvsim.Declines}, start, "Declined offline by the card", ""},
		{tap, config{Faults: emvsim.WantsOtherInterface}, start, "Try another interface", ""},
		{tap, config{Faults: emvsim.RefusesTransaction}, start, "Refused", ""},
		{tap, config{Faults: emvsim.CardBlocked}, start, "the card is blocked", ""},
		{tap, config{NoDirectory: true}, start, "no application was selected", ""},
		{tap, config{}, func(term *terminal) { term.Select(h("A0000000031010")) }, "did not start", ""},
		{tap, config{}, func(term *terminal) { term.Send(0xFFCA0000, nil) }, "Not an EMV transaction", ""},
		{tap, config{Scheme: mc}, start, "Unfinished", ""},
		{tap, config{Scheme: mc, MagStripe: true}, after(0x802A8E80, "00000123", nil), "mag-stripe mode", ""},
		{tap, config{Scheme: mc, Faults: emvsim.BadSignature}, ask("", signedTC), "Approved offline by the card", "only if CDA verifies"},
		{tap, config{Scheme: mc, Faults: emvsim.ApprovesAnyway}, ask("", arqc), "gave a TC when asked for an ARQC", ""},
		{tap, config{Scheme: mc}, with(0x9C, "20", ask("", aac)), "Refund", ""},
		{tap, silent(0xAE), ask("", tc), "did not answer GENERATE AC", ""},
		{tap, silent(0xB2), start, "did not answer READ RECORD at line 7", ""},
		{tap, silent(0xA4), start, "before an application was selected", ""},
		{contact, config{}, with(0x95, "0010000000", ask("", aac)), "by the terminal", "demand a decline for: service not allowed"},
		{contact, config{}, with(0x95, "0000008000", ask("00", arqc, tc)), "Approved: after going online", "going online for: floor limit exceeded"},
		{contact, config{}, ask("51", arqc, aac), "Declined online", "51, insufficient funds"},
		{contact, config{}, ask("Y3", arqc, tc), "could not reach the issuer, and the card gave a TC", "terminal's own settings"},
		{contact, config{}, ask("Z3", arqc, aac), "would not approve by itself", ""},
		{contact, config{Faults: emvsim.GoesOnline}, ask("Y3", tc, tc), "without its issuer", "chose an ARQC instead"},
		{contact, config{Faults: emvsim.DeclinesAfterApproval}, ask("00", arqc, tc), "must be reversed", "00, approved"},
		{contact, config{}, after(0x00200080, "249999FFFFFFFFFF", nil), "Unfinished", "tries left are 2"},
	} {
		r := run(t, record(t, c.newCard, c.config, c.script), trusting)
		require.Contains(t, r.Conclusion[0], c.ending)
		require.Contains(t, strings.Join(r.Conclusion, " "), c.reason)
	}
}

func TestNoFlippedByteVerifies(t *testing.T) {
	relay := after(0x80EA0000, "C0FFEE01", func(term *terminal) { term.GenerateAC(signedTC) })
	for name, trace := range map[string]*apdu.Trace{
		"fDDA":       record(t, emvsim.NewPhone, config{}, start),
		"relay":      record(t, emvsim.NewCard, config{Scheme: emvsim.Mastercard, RelayResistance: true}, relay),
		"SDA":        record(t, emvsim.NewContactCard, config{Authentication: emvsim.SDA}, ask("", emvscript.TC)),
		"DDA":        record(t, emvsim.NewContactCard, config{T0: true, PINKey: true}, after(0x00880000, "01020304", nil)),
		"second CDA": record(t, emvsim.NewContactCard, config{}, ask("00", emvscript.ARQC|emvscript.CDA, signedTC)),
	} {
		t.Run(name, func(t *testing.T) { flipSignedBytes(t, trace, emvsim.KeyStore()) })
	}
}

func TestACardCannotSupplyOrRepeatData(t *testing.T) {
	inject := func(element string) config {
		return config{Tamper: func(command, response []byte) []byte {
			if command[1] == 0xB2 && command[2] == 2 && command[3] == 0x1C {
				return append(tlv.Append(nil, 0x70, append(emvsim.Must(tlv.Find(response[:len(response)-2], 0x70)), h(element)...)), 0x90, 0)
			}
			return response
		}}
	}
	r := run(t, record(t, emvsim.NewCard, inject("9F02 01 01"), start), trusting)
	require.Equal(t, "000000001234", r.Amount)

	r = run(t, record(t, emvsim.NewCard, inject("5F24 03 491230"), start), trusting)
	require.False(t, r.ODA.Verified)
	require.Contains(t, r.ODA.Summary, "sent 5F24 a second time")
}

func TestMissingEvidenceDoesNotVerify(t *testing.T) {
	whole := record(t, emvsim.NewCard, config{Scheme: emvsim.Amex}, ask("", signedTC))
	require.True(t, run(t, &apdu.Trace{Steps: whole.Steps[1:]}, trusting).ODA.Verified, "the directory is not needed")
	for i := 1; i < len(whole.Steps); i++ {
		cut := &apdu.Trace{Steps: slices.Delete(slices.Clone(whole.Steps), i, i+1)}
		require.False(t, run(t, cut, trusting).ODA.Verified, "without step %d", i)
	}
	blind := config{Data: map[tlv.Tag][]byte{0x9F49: h("9F0204")}}
	r := run(t, record(t, emvsim.NewContactCard, blind, after(0x00880000, "00001234", nil)), trusting)
	require.Contains(t, r.ODA.Summary, "does not ask for the unpredictable number")

	for _, empty := range []*apdu.Trace{nil, {}} {
		_, err := analyze.Trace(empty, trusting)
		require.ErrorContains(t, err, "no commands")
	}
}

func TestExpiryIsJudgedOnTheTracesDate(t *testing.T) {
	expired := config{Faults: emvsim.ExpiredCertificate}
	later := analyze.Options{Keys: emvsim.KeyStore(), Date: time.Date(2002, 1, 1, 0, 0, 0, 0, time.UTC)}
	require.True(t, run(t, record(t, emvsim.NewCard, expired, with(0x9A, "011231", start)), later).ODA.Verified)
	require.False(t, run(t, record(t, emvsim.NewCard, expired, with(0x9A, "020101", start)), trusting).ODA.Verified)

	undated := record(t, emvsim.NewCard, expired, with(0x9A, "", start))
	require.ErrorIs(t, run(t, undated, later).ODA.Checks[0].Err, oda.ErrExpired)
	require.Contains(t, run(t, undated, trusting).ODA.Summary, "expiry was not judged")
}

func TestAMaskedTraceIsExplained(t *testing.T) {
	for _, trace := range []*apdu.Trace{
		record(t, emvsim.NewCard, config{}, start),
		record(t, emvsim.NewCard, config{Scheme: emvsim.Mastercard}, ask("", signedTC)),
		record(t, emvsim.NewContactCard, config{T0: true, Authentication: emvsim.SDA}, ask("", emvscript.TC)),
	} {
		var file bytes.Buffer
		recorder := apdu.NewRecorder(&file, apdu.RecorderOptions{})
		for _, step := range trace.Steps {
			recorder.Observe(step.Command, step.Response)
		}
		r := run(t, emvsim.Must(apdu.ParseTrace(file.Bytes())), analyze.Options{Keys: emvsim.KeyStore(), Reveal: true})
		require.Equal(t, []string{"TC", "0001", "", "", ""}, []string{r.CryptogramType, r.ATC, r.PAN, r.Expiry, r.Cardholder})
		require.ErrorIs(t, r.ODA.Checks[0].Err, apdu.ErrMasked)
		require.Contains(t, r.ODA.Summary, "recorded masked")
		require.Contains(t, r.Conclusion[0], "Approved offline")
		require.NotContains(t, r.String(), "2A2A")
	}
}

func TestSecretsAreMaskedAndTextIsSafe(t *testing.T) {
	const pan = "4111111111111111"
	c := config{Data: map[tlv.Tag][]byte{0x50: []byte(pan), 0xDF01: h("00" + pan), 0x9F12: []byte("\x1b[2J")}}
	trace := record(t, emvsim.NewContactCard, c, after(0x00200080, "241234FFFFFFFFFF", nil))
	r := run(t, trace, trusting)
	all := r.String() + string(emvsim.Must(json.Marshal(r)))
	for _, secret := range []string{pan, hexOf([]byte(pan)), "241234FF", "CARDHOLDER", "\x1b"} {
		require.NotContains(t, all, secret)
	}
	require.Equal(t, "411111******1111", r.PAN)
	require.Contains(t, run(t, trace, analyze.Options{Reveal: true}).String(), "241234FF")
}

func TestNoDamagedByteUncoversThePAN(t *testing.T) {
	const pan = "4761739001010119"
	// Without a track, the PAN has no second place from which to be learnt.
	steps := []apdu.Step{{Command: h("00B2010C00"), Response: h("7014 5F2403491231 5A08" + pan + "5F340101 9000")}}
	whole := record(t, emvsim.NewContactCard, config{PAN: pan}, start).Steps
	for _, steps := range [][]apdu.Step{steps, whole} {
		for _, step := range steps {
			at := bytes.Index(step.Response, h(pan))
			for i := max(at-3, 0); i < at; i++ {
				sound := step.Response[i]
				for b := range 256 {
					if testing.Short() && b%16 != 11 {
						continue
					}
					step.Response[i] = byte(b)
					require.NotContains(t, run(t, &apdu.Trace{Steps: steps}, analyze.Options{}).String(), pan, "%02X at %d", b, i)
				}
				step.Response[i] = sound
			}
		}
	}
}

func TestEachCardOfATraceIsMaskedEverywhere(t *testing.T) {
	const second = "4761739001010119"
	trace := record(t, emvsim.NewContactCard, config{}, start)
	c := config{PAN: second, Data: map[tlv.Tag][]byte{0xDF01: h("00" + second), 0x9F12: []byte("No " + second[4:])}}
	trace.Steps = append(trace.Steps, record(t, emvsim.NewContactCard, c, start).Steps...)
	text := run(t, trace, trusting).String()
	require.NotContains(t, text, second[4:])
	require.NotContains(t, text, hexOf([]byte(second[4:])))
}

func TestJSON(t *testing.T) {
	r := run(t, record(t, emvsim.NewCard, config{Scheme: emvsim.Mastercard, MagStripe: true}, after(0x802A8E80, "00000123", nil)), trusting)
	var fields map[string]json.RawMessage
	require.NoError(t, json.Unmarshal(emvsim.Must(json.Marshal(r)), &fields))
	for name, want := range map[string]string{
		"aid": `"A0000000041010"`, "label": `"MASTERCARD"`, "pan": `"555555******4444"`, "cryptogram_type": "null", "cryptogram": "null",
		"atc": `"0001"`, "oda": `{"method":"none","verified":false,"summary":"the trace holds no signature"}`,
	} {
		require.JSONEq(t, want, string(fields[name]), name)
	}
}

func TestT0AnswersAreJoined(t *testing.T) {
	trace := emvsim.Must(apdu.ParseTrace([]byte(`
		> 00A4040005A000000003
		< 6283
		> 00C0000000
		< 6C04
		> 00C0000004
		< 6F0250009000
		> 00A4040005A000000004
		< 6102
		> 00C0000002
		< 6F036103
		> 00C0000003
		< 5001419000`)))
	r := run(t, trace, trusting)
	require.Len(t, r.Steps, 2)
	require.Equal(t, []string{"6283", "9000", "A"}, []string{r.Steps[0].Status, r.Steps[1].Status, r.Label})
	require.Len(t, r.Steps[0].Received, 1)
}

func TestAListCannotInflateTheReport(t *testing.T) {
	for entries, note := range map[int]string{126: "", 127: "longer than the limit of 252 bytes"} {
		fci := tlv.Append(nil, 0x9F38, bytes.Repeat(h("9C00"), entries))
		trace := &apdu.Trace{Steps: []apdu.Step{{Command: h("00A4040005A000000003"), Response: append(fci, 0x90, 0)}}}
		for range 20 {
			trace.Steps = append(trace.Steps, apdu.Step{Command: h("80A80000028300"), Response: h("6985")})
		}
		r := run(t, trace, trusting)
		require.Empty(t, r.Steps[1].Sent)
		require.Equal(t, note == "", r.Steps[1].Notes == nil)
		require.Contains(t, strings.Join(r.Steps[1].Notes, ""), note)
		require.Len(t, r.Conclusion, 6)
	}
}
