package emvsim_test

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/internal/rig/emvscript"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/kernel/emv/analyze"
	"github.com/tapkern/tapkern/kernel/emv/oda"
	"github.com/tapkern/tapkern/sim/air"
	"github.com/tapkern/tapkern/sim/emvsim"
	"github.com/tapkern/tapkern/tlv"
)

type (
	config = emvsim.Config
	maker  = func(config) (*emvsim.Card, error)
	data   = map[tlv.Tag][]byte
)

var (
	h          = testenv.Hex
	allSchemes = []emvsim.Scheme{emvsim.Visa, emvsim.Mastercard, emvsim.Amex}
	allMakers  = []maker{emvsim.NewCard, emvsim.NewPhone, emvsim.NewContactCard}
)

func meet(t *testing.T, newCard maker, c config) (*emvsim.Card, *emvscript.Terminal) {
	card, err := newCard(c)
	require.NoError(t, err)
	return card, emvscript.New(t, card)
}

func started(t *testing.T, newCard maker, c config) (*emvsim.Card, *emvscript.Terminal) {
	card, term := meet(t, newCard, c)
	require.EqualValues(t, apdu.StatusOK, term.Start())
	return card, term
}

func explain(term *emvscript.Terminal) *analyze.Report {
	return emvsim.Must(analyze.Trace(&term.Trace, analyze.Options{Keys: emvsim.KeyStore(), Reveal: true}))
}

// pay runs to the first cryptogram, asking for a signed TC.
func pay(t *testing.T, newCard maker, c config) (*emvsim.Card, *emvscript.Terminal, *analyze.Report) {
	card, term := started(t, newCard, c)
	if term.Data[0x9F26] == nil {
		require.EqualValues(t, apdu.StatusOK, term.GenerateAC(emvscript.TC|emvscript.CDA))
	}
	report := explain(term)
	term.Data[0x9F26] = h(report.Cryptogram)
	return card, term, report
}

func TestEveryCardSignsAndItsIssuerAgrees(t *testing.T) {
	var issuer emvsim.Issuer
	for _, scheme := range allSchemes {
		for _, newCard := range allMakers {
			for _, c := range []config{{}, {Exponent65537: true, PAN: "9990001234567890123", ATC: 0x1FF}} {
				c.Scheme = scheme
				card, term, report := pay(t, newCard, c)
				require.True(t, report.ODA.Verified, "%v: %s", card, report.ODA.Summary)
				require.Equal(t, card.PAN(), report.PAN)
				require.NotContains(t, fmt.Sprint(card), card.PAN())
				got, err := issuer.Verify(card.PAN(), card.PANSequence(), term.Field55())
				require.NoError(t, err, card)
				require.Equal(t, fmt.Sprintf("TC %d for 1234 in currency 978", c.ATC+1), got.String())
				require.Equal(t, emvsim.State{ATC: c.ATC + 1, PINTries: 3, First: emvsim.TC}, card.State())
				for _, step := range term.Trace.Steps {
					require.LessOrEqual(t, len(step.Response), 256)
				}

				_, again, _ := pay(t, newCard, c)
				require.Equal(t, term.Trace, again.Trace, "a run can be repeated")
			}
		}
	}
}

func TestFaultsOfAuthentication(t *testing.T) {
	for fault, want := range map[emvsim.Faults]oda.Object{
		emvsim.UnknownCA:            oda.ObjectCAKey,
		emvsim.ExpiredCertificate:   oda.ObjectIssuerCertificate,
		emvsim.BadIssuerCertificate: oda.ObjectIssuerCertificate,
		emvsim.BadCardCertificate:   oda.ObjectICCCertificate,
		emvsim.BadSignature:         oda.ObjectDynamicSignature,
	} {
		for _, scheme := range allSchemes {
			_, _, report := pay(t, emvsim.NewCard, config{Scheme: scheme, Faults: fault})
			require.False(t, report.ODA.Verified)
			require.EqualValues(t, want, report.ODA.Checks[len(report.ODA.Checks)-1].Name)
		}
	}
}

func TestFaultsOfDecision(t *testing.T) {
	for _, scheme := range allSchemes {
		for fault, want := range map[emvsim.Faults]emvsim.CryptogramType{emvsim.Declines: emvsim.AAC, emvsim.GoesOnline: emvsim.ARQC} {
			card, term, _ := pay(t, emvsim.NewCard, config{Scheme: scheme, Faults: fault})
			got, err := new(emvsim.Issuer).Verify(card.PAN(), "001", term.Field55())
			require.NoError(t, err)
			require.Equal(t, want, got.Type)
		}
		card, term, _ := pay(t, emvsim.NewCard, config{Scheme: scheme, Faults: emvsim.BadCryptogram})
		_, err := new(emvsim.Issuer).Verify(card.PAN(), "01", term.Field55())
		require.ErrorIs(t, err, emvsim.ErrCryptogram)

		_, _, report := pay(t, emvsim.NewCard, config{Scheme: scheme, Faults: emvsim.Expired})
		require.Equal(t, "0112", report.Expiry)
		require.True(t, report.ODA.Verified)

		_, term = meet(t, emvsim.NewCard, config{Scheme: scheme, Faults: emvsim.RefusesTransaction})
		require.EqualValues(t, apdu.StatusConditionsNotSatisfied, term.Start())
		_, term = meet(t, emvsim.NewCard, config{Scheme: scheme, ATC: 0xFFFF})
		require.EqualValues(t, apdu.StatusConditionsNotSatisfied, term.Start(), "the counter must not wrap")
		_, term = meet(t, emvsim.NewCard, config{Scheme: scheme, Faults: emvsim.CardBlocked})
		require.EqualValues(t, apdu.StatusFunctionNotSupported, term.Start())
	}
	_, term := meet(t, emvsim.NewCard, config{Faults: emvsim.WantsOtherInterface})
	require.EqualValues(t, apdu.Status(0x6984), term.Start())
	card, _, _ := pay(t, emvsim.NewCard, config{Scheme: emvsim.Mastercard, Faults: emvsim.WantsOtherInterface})
	require.Equal(t, emvsim.AAC, card.State().First)
}

func TestVisaObeysTheReadersQualifiers(t *testing.T) {
	for _, tc := range []struct {
		ttq, kind, ctq string
		method         analyze.Method
	}{
		{"26004000", "TC", "0000", analyze.FDDA},
		{"26804000", "ARQC", "0000", analyze.None},
		{"27804000", "ARQC", "0000", analyze.FDDA},
		{"26404000", "ARQC", "8000", analyze.None},
		{"22404000", "TC", "4000", analyze.FDDA},
		{"28804000", "AAC", "0000", analyze.None},
	} {
		_, term := meet(t, emvsim.NewCard, config{})
		term.Data[0x9F66] = h(tc.ttq)
		require.EqualValues(t, apdu.StatusOK, term.Start())
		report := explain(term)
		require.Equal(t, tc.kind, report.CryptogramType, tc.ttq)
		require.Equal(t, h(tc.ctq), term.Data[0x9F6C], tc.ttq)
		require.Equal(t, tc.method, report.ODA.Method, tc.ttq)
		require.Equal(t, tc.method != analyze.None, report.ODA.Verified, tc.ttq)
	}
}

func TestSeePhoneAndTheSecondTap(t *testing.T) {
	for _, scheme := range allSchemes {
		card, term := meet(t, emvsim.NewPhone, config{Scheme: scheme, SeePhone: 1})
		for _, want := range []string{"See phone", "Approved offline"} {
			card.Activate()
			if term.Start().OK() && scheme != emvsim.Visa {
				term.GenerateAC(emvscript.TC | emvscript.CDA)
			}
			require.Contains(t, explain(term).Conclusion[0], want, scheme)
		}
		report := explain(term)
		require.True(t, report.ODA.Verified)
		require.Contains(t, report.Conclusion[len(report.Conclusion)-1], "An earlier attempt, at line 5, ended so: See phone")
		if scheme == emvsim.Visa {
			require.Equal(t, h("0080"), term.Data[0x9F69][5:], "the signature covers the phone's claim")
		}
	}
}

func TestRelayResistance(t *testing.T) {
	for fault, want := range map[emvsim.Faults]error{0: nil, emvsim.BadRelayData: oda.ErrRelayData} {
		_, term := started(t, emvsim.NewCard, config{
			Scheme: emvsim.Mastercard, Faults: fault, RelayResistance: true,
			RelayTiming: emvsim.RelayTiming{Min: time.Millisecond, Max: 5 * time.Millisecond, Transmit: 2 * time.Millisecond},
		})
		require.Equal(t, h("1981"), term.Data[0x82])
		for _, entropy := range []string{"00000001", "00000002", "C0FFEE01"} {
			answer, _ := term.Send(0x80EA0000, h(entropy))
			require.Equal(t, h("000A 0032 0014"), answer[6:])
		}
		_, status := term.Send(0x80EA0000, h("00000004"))
		require.EqualValues(t, apdu.StatusConditionsNotSatisfied, status)
		term.GenerateAC(emvscript.TC | emvscript.CDA)
		require.ErrorIs(t, explain(term).ODA.Checks[2].Err, want)
	}
}

func TestMagStripeMode(t *testing.T) {
	var issuer emvsim.Issuer
	card, term := started(t, emvsim.NewCard, config{Scheme: emvsim.Mastercard, MagStripe: true, ATC: 300})
	require.Equal(t, h("0000 08010100"), slices.Concat(term.Data[0x82], term.Data[0x94]))
	require.EqualValues(t, apdu.StatusINSNotSupported, term.GenerateAC(emvscript.ARQC))
	_, status := term.Send(0x802A8E80, h("00000789"))
	require.EqualValues(t, apdu.StatusOK, status)
	code := (int(term.Data[0x9F61][0])<<8 | int(term.Data[0x9F61][1])) % 1000
	track := func(atc, number int) string {
		return fmt.Sprintf("%s=49122010%05d%03d%03d3", card.PAN(), atc, number, code)
	}
	require.NoError(t, issuer.VerifyTrack2(track(301, 789)))
	for _, wrong := range []string{track(302, 789), track(301, 788), track(99999, 789)} {
		require.ErrorIs(t, issuer.VerifyTrack2(wrong), emvsim.ErrCryptogram)
	}
	require.ErrorIs(t, issuer.VerifyTrack2(card.PAN()), emvsim.ErrRequest)
}

func TestDataIsSignedAsGiven(t *testing.T) {
	long := bytes.Repeat([]byte{7}, 240)
	card, term, report := pay(t, emvsim.NewCard, config{Scheme: emvsim.Mastercard, Data: data{
		0x5F34: nil, 0xDF01: long, 0x9F07: h("0000"), 0x9F38: h("9F0206"), 0x9F5D: h("000100"),
	}})
	require.True(t, report.ODA.Verified, report.ODA.Summary)
	require.Equal(t, [][]byte{nil, long, {0, 0}, {0, 1, 0}}, [][]byte{term.Data[0x5F34], term.Data[0xDF01], term.Data[0x9F07], term.Data[0x9F5D]})
	_, err := new(emvsim.Issuer).Verify(card.PAN(), card.PANSequence(), term.Field55())
	require.NoError(t, err)
}

func TestTamper(t *testing.T) {
	card, _ := meet(t, emvsim.NewCard, config{Tamper: func(command, response []byte) []byte {
		if command[1] == 0xB2 {
			return nil
		}
		return append([]byte{0xEE}, response...)
	}})
	got, err := card.Exchange([]byte{1}, h("00FF0000"))
	require.NoError(t, err)
	require.Equal(t, h("01 EE 6D00"), got)
	_, err = card.Exchange(nil, h("00B2010C00"))
	require.ErrorIs(t, err, air.ErrSilent)

	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, err = card.Transmit(ctx, nil, h("00FF0000"))
	require.ErrorIs(t, err, context.Canceled)
}

func TestBadConfigs(t *testing.T) {
	for want, c := range map[string]config{
		"Scheme(6)":         {Scheme: 6},
		"PAN":               {PAN: "4111 1111 1111 1111"},
		"PIN":               {PIN: "123"},
		"Expiry":            {Expiry: time.Date(2050, 1, 1, 0, 0, 0, 0, time.UTC)},
		"Authentication":    {Authentication: 9},
		"CryptogramVersion": {CryptogramVersion: 16},
		"RelayResistance":   {RelayResistance: true},
		"17 digits":         {Scheme: emvsim.Mastercard, MagStripe: true, PAN: "555555000000000000"},
		"SeePhone":          {SeePhone: 1},
		"T0":                {T0: true},
		"RelayTiming":       {RelayTiming: emvsim.RelayTiming{Max: time.Minute}},
		"application 1":     {Applications: []emvsim.Application{{AID: []byte{1}}}},
		"6 Applications":    {Applications: make([]emvsim.Application, 7)},
		"element 1F":        {Data: data{0x1F: {}}},
		"element 5A":        {Data: data{0x5A: make([]byte, 241)}},
	} {
		_, err := emvsim.NewCard(c)
		require.ErrorContains(t, err, want)
	}
}

func TestPANsAreDistinctAndCheck(t *testing.T) {
	seen := map[string]bool{}
	for _, scheme := range allSchemes {
		for n := range 1000 {
			pan, sum := scheme.PAN(n*99991), 0
			for i := range pan {
				sum += [2][10]int{{0, 1, 2, 3, 4, 5, 6, 7, 8, 9}, {0, 2, 4, 6, 8, 1, 3, 5, 7, 9}}[i%2][pan[len(pan)-1-i]-'0']
			}
			require.Zero(t, sum%10, pan)
			require.False(t, seen[pan])
			seen[emvsim.Must(emvsim.NewCard(config{Scheme: scheme, PAN: pan})).PAN()] = true
		}
	}
	require.Equal(t, "378282246310005", emvsim.Amex.PAN(24631000))
}

func TestAnyCommandGetsAStatus(t *testing.T) {
	headers := []string{
		"00A40400", "00A40402", "00B20114", "00B2011C", "80A80000", "80AE9000", "80AE5000", "80AE0000", "802A8E80", "80EA0000",
		"00880000", "00840000", "00200080", "00200088", "00820000", "80CA9F17", "841E0000", "00C00000",
	}
	rapid.Check(t, func(r *rapid.T) {
		c := config{
			Scheme: rapid.SampledFrom(allSchemes).Draw(r, "scheme"), Authentication: emvsim.Authentication(rapid.IntRange(0, 3).Draw(r, "oda")),
			Data: rapid.MapOfN(rapid.SampledFrom([]tlv.Tag{0x5A, 0x57, 0x5F34, 0x8C, 0x9F6C, 0x9F69, 0x9F49, 0x9F10, 0x9F6B}),
				rapid.SliceOfN(rapid.Byte(), 0, 3), 0, 2).Draw(r, "data"),
		}
		card := emvsim.Must(rapid.SampledFrom(allMakers).Draw(r, "form")(c))
		if rapid.Bool().Draw(r, "start") {
			emvscript.New(t, card).Start()
		}
		for range 20 {
			command := h(rapid.SampledFrom(headers).Draw(r, "header"))
			if n := rapid.SampledFrom([]int{0, 2, 4, 8, 10, 29, 31, 43, 144}).Draw(r, "size"); n > 0 {
				command = append(append(command, byte(n)), rapid.SliceOfN(rapid.Byte(), n, n).Draw(r, "body")...)
			}
			response, err := card.Exchange(nil, command)
			require.NoError(r, err)
			require.True(r, len(response) >= 2 && len(response) <= 258)
		}
	})
}
