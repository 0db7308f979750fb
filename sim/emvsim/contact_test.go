package emvsim_test

import (
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/internal/rig/emvscript"
	"github.com/tapkern/tapkern/kernel/emv/analyze"
	"github.com/tapkern/tapkern/kernel/emv/oda"
	"github.com/tapkern/tapkern/sim/emvsim"
	"github.com/tapkern/tapkern/tlv"
)

func TestSelection(t *testing.T) {
	card, term := meet(t, emvsim.NewContactCard, config{NoDirectory: true, Applications: []emvsim.Application{
		{AID: h("A000000003101001"), Blocked: true}, {AID: h("A0000000032010")}, {AID: h("A000000003101002"), Priority: 2, Confirm: true},
	}})
	require.EqualValues(t, apdu.StatusFileNotFound, term.Select([]byte("1PAY.SYS.DDF01")))
	require.EqualValues(t, apdu.StatusFileDeactivated, term.Select(h("A0000000031010")))
	_, status := term.Send(0x00A40402, h("A0000000031010"))
	require.EqualValues(t, apdu.StatusOK, status)
	require.Equal(t, [][]byte{h("A000000003101002"), {0x82}}, [][]byte{term.Data[0x84], term.Data[0x87]})
	_, status = term.Send(0x00A40402, h("A0000000031010"))
	require.EqualValues(t, apdu.StatusFileNotFound, status)

	term.Select(h("A0000000032010"))
	card.Activate()
	_, status = term.Send(0x80A80000, h("8300"))
	require.EqualValues(t, apdu.StatusConditionsNotSatisfied, status, "a reset loses the selection")
}

func TestProtocolsAndMethods(t *testing.T) {
	for _, t0 := range []bool{false, true} {
		for method, c := range map[analyze.Method]config{
			analyze.SDA: {Authentication: emvsim.SDA}, analyze.DDA: {Authentication: emvsim.DDA}, analyze.None: {Authentication: emvsim.NoAuthentication},
		} {
			c.T0 = t0
			card, term := started(t, emvsim.NewContactCard, c)
			_, status := term.Send(0x00880000, term.Data[0x9F37])
			require.Equal(t, method == analyze.DDA, status.OK())
			if !status.OK() {
				term.Trace.Steps = term.Trace.Steps[:len(term.Trace.Steps)-1]
			}
			require.EqualValues(t, apdu.StatusOK, term.GenerateAC(emvscript.TC))
			report := explain(term)
			require.Equal(t, method, report.ODA.Method)
			require.Equal(t, method != analyze.None, report.ODA.Verified)
			require.Equal(t, t0, len(term.Trace.Steps) > len(report.Steps))

			atr, err := apdu.ParseATR(card.Activate().ATR)
			require.NoError(t, err)
			require.Equal(t, t0, atr.Protocols == apdu.T0)
		}
	}
}

func TestPlainPIN(t *testing.T) {
	card, term := started(t, emvsim.NewContactCard, config{PIN: "90817"})
	for _, try := range []struct {
		block string
		want  emvscript.Status
	}{
		{"241234FFFFFFFFFF", 0x63C2}, {"2590817FFFFFFFFF", 0x9000}, {"2590817FFFFFFF", 0x6700},
		{"249081FFFFFFFFFF", 0x63C2}, {"249081FFFFFFFFFF", 0x63C1}, {"249081FFFFFFFFFF", 0x63C0}, {"2590817FFFFFFFFF", 0x6983},
	} {
		_, status := term.Send(0x00200080, h(try.block))
		require.Equal(t, try.want, status)
	}
	card.Activate()
	term.Start()
	answer, _ := term.Send(0x80CA9F17, nil)
	require.Equal(t, h("9F170100"), answer, "the count outlasts a reset")
}

func TestEncipheredPIN(t *testing.T) {
	for _, c := range []config{{}, {PINKey: true}, {PINKey: true, Exponent65537: true, T0: true}} {
		_, term := started(t, emvsim.NewContactCard, c)
		d := term.Data
		var v oda.Verifier
		emvsim.Must(v.RecoverIssuerKey(emvsim.KeyStore(), time.Date(2026, 6, 1, 0, 0, 0, 0, time.UTC),
			oda.Card{AID: d[0x84], CAIndex: d[0x8F], PAN: d[0x5A]}, oda.Certificate{Data: d[0x90], Remainder: d[0x92], Exponent: d[0x9F32]}))
		emvsim.Must(v.RecoverICCKey(oda.Certificate{Data: d[0x9F46], Remainder: d[0x9F48], Exponent: d[0x9F47]}, append(term.Static, d[0x82]...)))
		if c.PINKey {
			emvsim.Must(v.RecoverPINKey(oda.Certificate{Data: d[0x9F2D], Remainder: d[0x9F2F], Exponent: d[0x9F2E]}))
		}
		for pin, want := range map[string]bool{"4321": false, emvsim.DefaultPIN: true} {
			challenge, _ := term.Send(0x00840000, nil)
			block := emvsim.Must(v.EncipherPIN(nil, []byte(pin), challenge, nil))
			_, status := term.Send(0x00200088, block)
			require.Equal(t, want, status.OK())
			_, status = term.Send(0x00200088, block)
			require.EqualValues(t, apdu.StatusReferenceDataUnusable, status, "a challenge serves once")
		}
	}
}

// goOnline takes a contact card through its ARQC and the issuer's answer, and
// returns the status of each script command.
func goOnline(t *testing.T, card *emvsim.Card, term *emvscript.Terminal, code string, scripts ...emvsim.Script) (results []apdu.Status) {
	require.EqualValues(t, apdu.StatusOK, term.GenerateAC(emvscript.ARQC))
	request, err := new(emvsim.Issuer).Verify(card.PAN(), card.PANSequence(), term.Field55())
	require.NoError(t, err)
	answer := emvsim.Must(tlv.Parse(emvsim.Must(request.Answer(code, scripts...))))
	term.Data[0x91], term.Data[0x8A] = answer.Find(0x91).Value, []byte("00")
	if term.Data[0x82][0]&0x04 != 0 {
		term.Send(0x00820000, term.Data[0x91])
	}
	run := func(tag tlv.Tag) {
		for _, script := range answer.FindAll(tag) {
			for _, command := range script.Children.FindAll(0x86) {
				response := emvsim.Must(term.Transmit(t.Context(), nil, command.Value))
				results = append(results, emvsim.Must(apdu.ParseResponse(response)).Status)
			}
		}
	}
	run(0x71)
	term.Data[0x9F37] = h("0BADF00D")
	require.EqualValues(t, apdu.StatusOK, term.GenerateAC(emvscript.TC|emvscript.CDA))
	run(0x72)
	return results
}

func TestOnlineCompletion(t *testing.T) {
	for scheme, versions := range map[emvsim.Scheme][]int{emvsim.Visa: {10, 18}, emvsim.Mastercard: {16, 17, 20, 21}, emvsim.Amex: {1}, emvsim.JCB: {1}, emvsim.Discover: {21}, emvsim.UnionPay: {1}} {
		for _, version := range versions {
			for _, tc := range []struct {
				code   string
				faults emvsim.Faults
				want   emvsim.CryptogramType
			}{
				{"00", 0, emvsim.TC}, {"05", 0, emvsim.AAC}, {"00", emvsim.DeclinesAfterApproval, emvsim.AAC}, {"00", emvsim.RejectsIssuer, emvsim.AAC},
			} {
				card, term := started(t, emvsim.NewContactCard, config{Scheme: scheme, CryptogramVersion: version, Faults: tc.faults})
				goOnline(t, card, term, tc.code)
				require.Equal(t, emvsim.State{
					ATC: 1, PINTries: 3, First: emvsim.ARQC, Second: tc.want, IssuerAuthenticated: tc.faults != emvsim.RejectsIssuer,
				}, card.State())
				require.Equal(t, tc.want == emvsim.TC, explain(term).ODA.Verified, "CDA on the second cryptogram")
				if tc.want == emvsim.AAC {
					got, err := new(emvsim.Issuer).Verify(card.PAN(), "1", term.Field55())
					require.NoError(t, err)
					require.Equal(t, emvsim.AAC, got.Type)
				}
				require.EqualValues(t, apdu.StatusConditionsNotSatisfied, term.GenerateAC(emvscript.TC), "there is no third")
			}
		}
	}
}

func TestAForgedARPCIsRefused(t *testing.T) {
	card, term := started(t, emvsim.NewContactCard, config{})
	term.GenerateAC(emvscript.ARQC)
	request := emvsim.Must(new(emvsim.Issuer).Verify(card.PAN(), "1", term.Field55()))
	answer := emvsim.Must(request.Answer("05"))[2:]
	answer[9] = '0'
	_, status := term.Send(0x00820000, answer)
	require.EqualValues(t, apdu.StatusFailed, status)
}

func TestScripts(t *testing.T) {
	unblock := emvsim.Script{ID: 1, Before: true, Commands: []emvsim.ScriptCommand{emvsim.UnblockPIN}}
	block := emvsim.Script{Commands: []emvsim.ScriptCommand{emvsim.BlockApplication}}
	card, term := started(t, emvsim.NewContactCard, config{Faults: emvsim.PINBlocked})
	require.Equal(t, []apdu.Status{0x9000, 0x9000}, goOnline(t, card, term, "00", unblock, block))
	require.Equal(t, emvsim.State{
		ATC: 1, PINTries: 3, First: emvsim.ARQC, Second: emvsim.TC, IssuerAuthenticated: true, ScriptCommands: 2, ApplicationBlocked: true,
	}, card.State())
	recorded := term.Trace.Steps[len(term.Trace.Steps)-1].Command
	require.EqualValues(t, apdu.StatusFileDeactivated, term.Start())

	card, term = started(t, emvsim.NewContactCard, config{ATC: 1})
	term.GenerateAC(emvscript.ARQC)
	require.Equal(t, h("6988"), emvsim.Must(card.Exchange(nil, recorded)), "a script is for one transaction")

	card, term = started(t, emvsim.NewContactCard, config{Faults: emvsim.RejectsScripts})
	require.Equal(t, []apdu.Status{0x6988}, goOnline(t, card, term, "00", block))
}

func TestIssuerRefusesAnyChange(t *testing.T) {
	var issuer emvsim.Issuer
	card, term, _ := pay(t, emvsim.NewCard, config{CryptogramVersion: 18})
	field := term.Field55()
	for _, e := range emvsim.Must(tlv.Parse(field)) {
		for i := range e.Value {
			e.Value[i] ^= 0x40
			_, err := issuer.Verify(card.PAN(), "01", field)
			require.Error(t, err, "byte %d of %v", i, e.Tag)
			e.Value[i] ^= 0x40
		}
	}
	for want, request := range map[string][3]string{
		"not the card's":   {card.PAN(), "02", string(field)},
		"12 to 19 digits":  {"4111", "01", string(field)},
		"0 to 99":          {card.PAN(), "100", string(field)},
		"9F26 is missing":  {card.PAN(), "01", string(field[11:])},
		"9F26 is repeated": {card.PAN(), "01", string(field) + string(field[:11])},
		"9F03 has 1 bytes": {card.PAN(), "01", string(field) + "\x9F\x03\x01\x00"},
		"cut short":        {card.PAN(), "01", string(field[:len(field)-1])},
	} {
		_, err := issuer.Verify(request[0], request[1], []byte(request[2]))
		require.ErrorContains(t, err, want)
	}
	good, err := issuer.Verify(card.PAN(), "", append(field, h("5F340101")...))
	require.NoError(t, err)
	_, err = good.Answer("0")
	require.ErrorContains(t, err, "two characters")
	_, err = good.Answer("00", emvsim.Script{Commands: []emvsim.ScriptCommand{0xA4}})
	require.ErrorContains(t, err, "unknown script command")
	_, err = emvsim.Cryptogram{}.Answer("00")
	require.Error(t, err)
}

func TestIssuerServesManyGoroutines(t *testing.T) {
	var issuer emvsim.Issuer
	var group sync.WaitGroup
	for n := range 16 {
		group.Go(func() {
			card := emvsim.Must(emvsim.NewCard(config{PAN: emvsim.Visa.PAN(n), PIN: "5555"}))
			assert.True(t, issuer.VerifyPIN(card.PAN(), emvsim.DefaultPIN))
			issuer.Enroll(card)
			assert.True(t, issuer.VerifyPIN(card.PAN(), "5555"))
			assert.False(t, issuer.VerifyPIN(card.PAN(), emvsim.DefaultPIN))
			term := emvscript.New(t, card)
			term.Start()
			_, err := issuer.Verify(card.PAN(), card.PANSequence(), term.Field55())
			assert.NoError(t, err)
		})
	}
	group.Wait()
}
