package kernels_test

import (
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/sim/emvsim"
)

// The cases in this file are named for the sections of Book C-4.

func cvmList(rules string) data { return data{0x8E: "0000000000000000" + rules} }

func all(checks ...func(*testing.T, *tap)) func(*testing.T, *tap) {
	return func(t *testing.T, p *tap) {
		for _, check := range checks {
			check(t, p)
		}
	}
}

func taps(n int) func(*testing.T, *tap) {
	return func(t *testing.T, p *tap) { assert.Len(t, p.requests, n) }
}

func results(value string) func(*testing.T, *tap) {
	return func(t *testing.T, p *tap) { assert.Equal(t, value, p.CVMResults.String()) }
}

func TestAmexVerifiesTheCardholder(t *testing.T) {
	noMethod := without(emv.CanOnlinePIN, emv.CanSignature)
	says := func(value string) tamper { return set(insGPO, 0x9F71, value) }
	playAll(t, emvsim.Amex, map[string]scenario{
		"8.2.6.2 no CVM, wherever it stands": {outcome: emv.Approved, check: has(0x9F34, "1F0302")},
		"8.2.6.2 a card that always wants its PIN": {
			data: cvmList("4200"), outcome: emv.OnlineRequest, cvm: emv.CVMOnlinePIN, tvr: "0000040000", check: has(0x9F34, "420000"),
		},
		"8.2.6.2 no CVM on a condition that fails": {data: cvmList("1F01 1E03"), outcome: emv.Approved, cvm: emv.CVMSignature},
		"8.2.6.2 no list":                          {data: data{0x8E: ""}, outcome: emv.OnlineRequest, tvr: "2000000000", check: results("3F0000")},
		"8.2.6.2 not in the AIP":                   {data: data{0x82: "0980"}, outcome: emv.Approved, check: results("3F0000")},
		"8.2.6.1 a phone that has verified":        {phone: true, outcome: emv.Approved, check: all(taps(1), results("1F0302"))},
		"8.2.6.1 a phone that did not try":         {phone: true, tamper: says("3F0000"), outcome: emv.Approved, check: taps(1)},
		"8.2.6.1.1 a phone that failed": {phone: true, tamper: says("010001"), outcome: emv.Approved, check: all(results("1F0302"), shows(
			emv.MessagePresentCard, emv.MessageSeePhone, emv.MessagePresentAgain, emv.MessageCardReadOK, emv.MessageApproved))},

		"8.2.4.1.4 not verified, and then verified": {
			phone: true, amount: large, tamper: once(insGPO, says("3F0000")), outcome: emv.OnlineRequest, cvm: emv.CVMDevice, check: taps(2),
		},
		"8.2.4.1.8 failed twice": {phone: true, amount: large, tamper: says("010001"), outcome: emv.OnlineRequest, cvm: emv.CVMOnlinePIN, check: taps(2)},
		"8.2.4.1.1 no results":   {phone: true, amount: large, tamper: says(""), outcome: emv.OnlineRequest, cvm: emv.CVMOnlinePIN, check: taps(1)},
		"8.2.4.1.2 and 4.3.8.1 blocked": {
			phone: true, amount: large, tamper: says("010003"), outcome: emv.OnlineRequest, cvm: emv.CVMOnlinePIN, tvr: "0000248000", check: taps(1),
		},
		"8.2.4.1 a torn tap is no restart": {
			phone: true, amount: large, outcome: emv.OnlineRequest, cvm: emv.CVMOnlinePIN, check: taps(3),
			tamper: func() tamper {
				torn := once(insRecord, silence)
				return func(command, old []byte) []byte { return torn(command, says("3F0000")(command, old)) }
			}(),
		},

		"8.2.5.1 a card with contacts": {
			amount: large, setup: noMethod, data: data{0x9F70: "3800"}, outcome: emv.TryAnotherInterface, reason: emv.ErrCVM,
			check: all(results("3F0001"), shows(emv.MessagePresentCard, emv.MessageInsertCard)),
		},
		"8.2.5.3 a card without": {
			amount: large, setup: noMethod, data: data{0x9F70: "1800"}, outcome: emv.OnlineRequest, tvr: "0000808000", check: has(0x9F34, "3F0001"),
		},
		"8.2.1.2 not in the AIP": {amount: large, data: data{0x82: "0980", 0x9F70: "1800"}, outcome: emv.OnlineRequest, check: results("3F0001")},
		"8.2.2.1.1 no list":      {amount: large, data: data{0x8E: ""}, outcome: emv.OnlineRequest, tvr: "2000008000"},
		"8.2.3 no PIN pad": {
			amount: large, setup: without(emv.CanOnlinePIN), data: cvmList("4200 1E03"), outcome: emv.OnlineRequest, cvm: emv.CVMSignature, tvr: "0000108000",
		},
	})
}

func TestAmexActsOnTheCryptogram(t *testing.T) {
	scenarios := map[string]scenario{
		"11.2.2.4 a higher cryptogram": {faults: emvsim.ApprovesAnyway, amount: large, outcome: emv.Declined, reason: emv.ErrCardData},
		"11.2.3 only one more tap": {phone: true, card: emvsim.Config{SeePhone: 2}, reason: emv.ErrSeePhone, check: func(t *testing.T, p *tap) {
			require.Len(t, p.requests, 2)
			assert.Equal(t, time.Second, p.ui[1].Hold)
			assert.Equal(t, 1500*time.Millisecond, p.requests[1].FieldOff)
		}},
		"11.2.6 another CA key goes online": {faults: emvsim.UnknownCA, outcome: emv.OnlineRequest, tvr: "0400000000"},
		"11.2.2.1 an AAC's signature is not checked": {
			faults: emvsim.Declines, tamper: answer(insGenerateAC, "770D 9F270100 9F36020001 9F4B0100 9000"), setup: without(emv.CanContact),
			outcome: emv.Declined, reason: emv.ErrCardDeclined, tvr: "0000000000",
		},
		"6.2.1.3 asking for an AAC": {blocked: true, outcome: emv.Declined, reason: emv.ErrNotAllowed, tvr: "9000000000", check: asks(0x00)},
		"6.2.5 SDA is not claimed":  {outcome: emv.Approved, check: has(0x9F33, "20F848")},
		"2.2.1.1 a torn tap": {tamper: once(insRecord, silence), outcome: emv.Approved, check: func(t *testing.T, p *tap) {
			assert.Equal(t, []emv.Message{emv.MessagePresentAgain, emv.MessagePresentAgain}, p.messages()[1:3])
			assert.Equal(t, []emv.Status{emv.StatusError, emv.StatusReadyToRead}, []emv.Status{p.ui[1].Status, p.ui[2].Status})
		}},
		"2.1.1.4 a phone in mag-stripe mode":  {data: data{0x82: "1940"}, reason: errors.ErrUnsupported},
		"2.1.1.4 a wallet in mag-stripe mode": {data: data{0x82: "1920"}, reason: errors.ErrUnsupported},
		"Table 4-4 no slot":                   {setup: without(emv.CanContact), outcome: emv.Approved, check: starts(insGPO, "83052218E00003")},
		"4.3.1 the third byte is the tap's": {
			setup:   func(_ *emv.Config, c *emv.Combination) { c.Data = emv.Elements{0x9F6E: hex("9CE08003")} },
			outcome: emv.Approved, check: starts(insGPO, "8305229CE00003"),
		},
	}
	// Each of these asks for the chip where both sides have contacts.
	for name, s := range map[string]scenario{
		"11.2.5.1 an AAC":                 {faults: emvsim.Declines, outcome: emv.Declined, reason: emv.ErrCardDeclined},
		"11.2.4.3 a TC's signature":       {faults: emvsim.BadSignature, outcome: emv.Declined, reason: emv.ErrODA},
		"11.2.6.1 an ARQC's signature":    {faults: emvsim.BadSignature | emvsim.GoesOnline, outcome: emv.Declined, reason: emv.ErrODA},
		"11.2.6 no certificate":           {tamper: set(insRecord, 0x9F46, ""), outcome: emv.Declined, reason: emv.ErrODA},
		"11.2.6.1.1 an ARQC when offline": {faults: emvsim.GoesOnline, setup: offlineOnly, outcome: emv.Declined, reason: emv.ErrOffline},
		"11.2.1 a malformed answer":       {tamper: answer(insGenerateAC, "7000 9000"), reason: emv.ErrCardData},
	} {
		inserted, noContacts, phone, noSlot := s, s, s, s
		inserted.outcome, noContacts.data, phone.phone = emv.TryAnotherInterface, data{0x9F70: "1800"}, true
		if noSlot.setup = without(emv.CanContact); s.setup != nil {
			noSlot.setup = both(s.setup, noSlot.setup)
		}
		scenarios[name], scenarios[name+", no contacts"], scenarios[name+", a phone"], scenarios[name+", no slot"] = inserted, noContacts, phone, noSlot
	}
	playAll(t, emvsim.Amex, scenarios)
}

// 12.2.2 and 11.2.6.2.2.
func TestAmexTakesTheIssuersAnswer(t *testing.T) {
	noContacts := data{0x9F70: "1800"}
	for name, c := range map[string]struct {
		scenario
		codes []string // "" for an unreachable issuer
		want  []emv.Outcome
	}{
		"a decline":              {codes: []string{"05"}, want: []emv.Outcome{emv.Declined}},
		"12":                     {codes: []string{"12"}, want: []emv.Outcome{emv.TryAnotherInterface}},
		"12, no contacts":        {scenario{data: noContacts}, []string{"12"}, []emv.Outcome{emv.Declined}},
		"13, then approved":      {codes: []string{"13", "00"}, want: []emv.Outcome{emv.RequestOnlinePIN, emv.Approved}},
		"13 twice":               {codes: []string{"13", "13"}, want: []emv.Outcome{emv.RequestOnlinePIN, emv.TryAnotherInterface}},
		"13, a rule for cash":    {scenario{data: cvmList("0201 1F00")}, []string{"13", "05"}, []emv.Outcome{emv.RequestOnlinePIN, emv.Declined}},
		"13, no such rule":       {scenario{data: cvmList("1F00")}, []string{"13"}, []emv.Outcome{emv.TryAnotherInterface}},
		"13, no pad and no slot": {scenario{setup: without(emv.CanOnlinePIN, emv.CanContact)}, []string{"13"}, []emv.Outcome{emv.Declined}},
		"unreachable":            {codes: []string{""}, want: []emv.Outcome{emv.TryAnotherInterface}},
		"unreachable, a phone":   {scenario{phone: true}, []string{""}, []emv.Outcome{emv.Declined}},
	} {
		t.Run(name, func(t *testing.T) {
			c.faults = emvsim.GoesOnline
			p := c.play(t, emvsim.Amex)
			require.Equal(t, emv.StartD, p.Restart.Start)
			field55, tvr, exchanges := p.Field55.String(), p.TVR, p.Exchanges
			for i, code := range c.codes {
				response := emv.OnlineResponse{Code: code, Approved: code == "00", Unreachable: code == ""}
				require.NoError(t, p.entry.Continue(t.Context(), response, p.present, p.Result))
				require.Equal(t, c.want[i], p.Outcome)
				if p.Outcome == emv.RequestOnlinePIN {
					assert.Equal(t, emv.CVMOnlinePIN, p.CVM)
					assert.Equal(t, emv.MessageEnterPIN, p.UI.Message)
				}
			}
			assert.Equal(t, []any{field55, tvr, exchanges, 1}, []any{p.Field55.String(), p.TVR, p.Exchanges, len(p.requests)}, "the card is left alone")
			assert.Error(t, p.entry.Continue(t.Context(), emv.OnlineResponse{Approved: true}, nil, p.Result), "the request is closed")
		})
	}
}
