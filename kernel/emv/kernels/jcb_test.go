package kernels_test

import (
	"context"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/flow"
	"github.com/tapkern/tapkern/kernel/emv/kernels"
	"github.com/tapkern/tapkern/kernel/emv/oda"
	"github.com/tapkern/tapkern/sim/emvsim"
	"github.com/tapkern/tapkern/tlv"
)

const insEcho = 0xDF

func flagged(names ...string) setup {
	return func(_ *emv.Config, c *emv.Combination) { c.Flags = names }
}

func limited(limits map[string]int64) setup {
	return func(_ *emv.Config, c *emv.Combination) {
		c.Limits = map[string]emv.Limit{}
		for name, amount := range limits {
			c.Limits[name] = emv.LimitOf(amount)
		}
	}
}

func never(ins byte) func(*testing.T, *tap) {
	return func(t *testing.T, p *tap) { assert.Empty(t, p.sent(ins)) }
}

// selectsNext shows as Entry Point's own ending, since the card has no other application.
func selectsNext(t *testing.T, p *tap) {
	assert.Zero(t, p.Kernel)
	assert.Equal(t, emv.UIRequest{Message: emv.MessageTryAnotherCard, Status: emv.StatusReadyToRead}, p.UI)
	assert.NotContains(t, p.messages(), emv.MessageCardReadOK)
}

func ends(message emv.Message) func(*testing.T, *tap) {
	return func(t *testing.T, p *tap) {
		assert.NotZero(t, p.Kernel)
		assert.Equal(t, message, p.UI.Message)
	}
}

// tellsProfile checks the 9F53 that ends the data of GENERATE AC.
func tellsProfile(value string) func(*testing.T, *tap) {
	return func(t *testing.T, p *tap) {
		command := p.sent(insGenerateAC)[0]
		assert.Equal(t, value, emv.Bytes(command[len(command)-4:len(command)-1]).String())
	}
}

// inFCI changes the proprietary template of the application's answer to SELECT.
func inFCI(tag tlv.Tag, value string) tamper {
	return edit(insSelect, func(content []byte) []byte {
		name, _ := tlv.Find(content, 0x84)
		proprietary, _ := tlv.FindPath(content, 0xA5)
		if name[0] != 0xA0 {
			return content
		}
		changed := set(insSelect, tag, value)([]byte{0, insSelect}, apdu.StatusOK.Append(tlv.Append(nil, 0xA5, proprietary)))
		return append(tlv.Append(nil, 0x84, name), changed[:len(changed)-2]...)
	})
}

func TestJCBStart(t *testing.T) {
	next := func(s scenario, reason error) scenario {
		s.reason, s.check = reason, all(selectsNext, never(insGenerateAC))
		return s
	}
	playAll(t, emvsim.JCB, map[string]scenario{
		"3.2.1.4 a bad FCI":               next(scenario{tamper: inFCI(0x87, "0101")}, emv.ErrCardData),
		"3.2.1.4 no PDOL":                 next(scenario{data: data{0x9F38: ""}}, flow.ErrMissing),
		"3.2.1.7 9F52 is 02, with no TTQ": {data: data{0x9F38: "9F5201 9F6604"}, outcome: emv.Approved, check: starts(insGPO, "8305"+"02"+"00000000")},
		"3.2.1.10 no legacy mode":         next(scenario{data: legacy, setup: flagged("no_legacy_mode")}, emv.ErrCardData),
		"3.3.1.3 a refusal":               next(scenario{tamper: answer(insGPO, "6A80")}, emv.ErrCardRefused),
		"3.3.1.3 no AIP":                  next(scenario{tamper: set(insGPO, 0x82, "")}, flow.ErrMissing),
		"3.3.1.4 no EMV mode":             next(scenario{data: data{0x82: "1900"}}, emv.ErrCardData),
		"3.3.1.5 no AFL":                  next(scenario{data: data{0x94: ""}}, flow.ErrMissing),
		"3.4.1.1 a record refused":        next(scenario{tamper: answer(insRecord, "6A83")}, emv.ErrCardRefused),
		"3.4.1.2 no CDOL1":                next(scenario{data: data{0x8C: ""}}, flow.ErrMissing),
		"3.4.1.2 no track 2":              next(scenario{data: data{0x57: ""}}, flow.ErrMissing),
		"3.4.1.2 an empty expiry":         next(scenario{data: data{0x5F24: ""}, tamper: once(insRecord, add(insRecord, "5F2400"))}, flow.ErrMissing),
		"3.11.1 a malformed CDOL1":        next(scenario{data: data{0x8C: "9F02069F"}}, emv.ErrCardData),
		"3.12.8 a torn tap": {tamper: once(insRecord, silence), outcome: emv.Approved, check: func(t *testing.T, p *tap) {
			assert.Equal(t, emv.UIRequest{Message: emv.MessagePresentAgain, Status: emv.StatusError, Hold: 1300 * time.Millisecond, Language: p.UI.Language}, p.ui[1])
			assert.Empty(t, p.sent(insEcho))
		}},

		"A.9 the profile":              {outcome: emv.Approved, check: tellsProfile("730000")},
		"A.9 with no PIN pad nor slot": {setup: without(emv.CanOnlinePIN, emv.CanContact), outcome: emv.Approved, check: tellsProfile("500000")},
		"A.9 with its flags":           {setup: flagged("no_device_cvm", "transit", "issuer_update"), outcome: emv.Approved, check: tellsProfile("678000")},
	})
	for _, flags := range [][]string{{"no_oda"}, {"no_oda", "no_device_cvm", "transit"}} { // 2.4
		config := kernels.Schemes().DefaultConfig()
		combinationOf(config, emvsim.JCB).Flags = flags
		require.ErrorContains(t, kernels.Schemes().Validate(config), "no_oda")
	}
}

var legacy = data{0x9F38: "9F3704"}

func withLegacy(more data) data {
	more[0x9F38] = legacy[0x9F38]
	return more
}

func TestJCBRiskAndActions(t *testing.T) {
	unasked := all(never(insGenerateAC), has(0x57, "3530111333300000D491220100000F"))
	with := func(change func(*emv.Combination)) setup {
		return func(_ *emv.Config, c *emv.Combination) { change(c) }
	}
	playAll(t, emvsim.JCB, map[string]scenario{
		"3.3.1.7 a card without CDA": {card: emvsim.Config{Authentication: emvsim.DDA}, outcome: emv.OnlineRequest, tvr: "8000000000", check: asks(0x80)},
		"3.3.1.7 ODA is off":         {setup: flagged("no_oda", "no_device_cvm"), outcome: emv.OnlineRequest, tvr: "8000000000", check: asks(0x80)},
		"no CA key for the scheme":   {setup: noKeys, phone: true, amount: large, outcome: emv.OnlineRequest, cvm: emv.CVMDevice, tvr: "8000008000"},
		"3.4.1.3 a missing element":  {data: data{0x9F46: ""}, outcome: emv.Declined, reason: oda.ErrMissing, tvr: "2400000000", check: unasked},
		"3.4.1.4 an unknown CA key":  {faults: emvsim.UnknownCA, outcome: emv.Declined, reason: oda.ErrUnknownKey, tvr: "0400000000", check: unasked},

		"3.5.2 just under the limits":  {amount: 4999, outcome: emv.Approved, tvr: "0000000000"},
		"3.5.2 at the limits":          {amount: 5000, outcome: emv.OnlineRequest, cvm: emv.CVMOnlinePIN, tvr: "0000008000", check: tellsProfile("F30000")},
		"3.5.2 not for another type":   {amount: large, tx: emv.Transaction{Type: 0x30}, outcome: emv.OnlineRequest, check: tellsProfile("730000")},
		"3.5.3 an online-only reader":  {setup: func(c *emv.Config, _ *emv.Combination) { c.Terminal.Type = 0x24 }, outcome: emv.OnlineRequest, tvr: "0000008000"},
		"3.5.3 a status check":         {amount: 100, setup: with(func(c *emv.Combination) { c.StatusCheck = true }), outcome: emv.OnlineRequest, tvr: "0000008000"},
		"3.5.5 the exception file":     {blocked: true, outcome: emv.OnlineRequest, tvr: "1000000000"},
		"3.6.1 usage control":          {data: data{0x9F07: "0100"}, outcome: emv.Declined, reason: emv.ErrNotAllowed, tvr: "0010000000", check: unasked},
		"3.6.2 expired":                {faults: emvsim.Expired, outcome: emv.OnlineRequest, tvr: "0040000000"},
		"3.6.3 not yet effective":      {data: data{0x5F25: "400101"}, outcome: emv.OnlineRequest, tvr: "0020000000"},
		"3.6 no check of the version":  {data: data{0x9F08: "7777"}, outcome: emv.Approved, tvr: "0000000000"},
		"3.7.1.1 a refund":             {tx: emv.Transaction{Type: emv.Refund}, amount: large, check: all(unasked, has(0x9C, "20"))},
		"3.7.1.1 to a listed card":     {tx: emv.Transaction{Type: emv.Refund}, blocked: true, outcome: emv.Declined, reason: emv.ErrNotAllowed},
		"3.7.1.2 transit, legacy":      {data: legacy, setup: flagged("transit"), outcome: emv.Declined, reason: emv.ErrNotAllowed, check: unasked},
		"3.7.1.3 transit, listed":      {blocked: true, setup: flagged("transit"), outcome: emv.Declined, reason: emv.ErrNotAllowed, check: unasked},
		"3.7.1.4 the card's denial":    {amount: large, data: data{0x9F0E: "0000008000"}, outcome: emv.Declined, reason: emv.ErrActionCodes, check: unasked},
		"3.7.1.6 offline only, over":   {amount: large, setup: offlineOnly, outcome: emv.Declined, reason: emv.ErrActionCodes, check: unasked},
		"3.7.1.6 offline only, within": {setup: offlineOnly, outcome: emv.Approved},
	})
	c := kernels.Schemes().NewCombination(hex("A0000000651010"), emv.KernelJCB)
	assert.Equal(t, "0410000000 9060009000 9040008000", c.ActionCodes.Denial.String()+" "+c.ActionCodes.Online.String()+" "+c.ActionCodes.Default.String())

	random := with(func(c *emv.Combination) { c.RandomSelection = emv.RandomSelection{TargetPercent: 99, MaxPercent: 99} }) // 3.5.4
	assert.Equal(t, "0000001000", scenario{setup: random}.play(t, emvsim.JCB).TVR.String())
}

func TestJCBCompletion(t *testing.T) {
	declined := func(s scenario, reason error) scenario {
		s.outcome, s.reason = emv.Declined, reason
		return s
	}
	noCDA := emvsim.Config{Authentication: emvsim.NoAuthentication}
	playAll(t, emvsim.JCB, map[string]scenario{
		"3.8.1.4 a TC with CDA":    {outcome: emv.Approved, check: all(asks(0x50), has(0x9F34, "1F0002"), ends(emv.MessageApproved))},
		"3.8.1.4 an ARQC with CDA": {faults: emvsim.GoesOnline, outcome: emv.OnlineRequest, check: ends(emv.MessageAuthorising)},
		"3.8.1.5 see phone": {phone: true, card: emvsim.Config{SeePhone: 1}, outcome: emv.Approved, cvm: emv.CVMDevice, check: func(t *testing.T, p *tap) {
			shows(emv.MessagePresentCard, emv.MessageSeePhone, emv.MessagePresentAgain, emv.MessageCardReadOK, emv.MessageApproved)(t, p)
			assert.Equal(t, 1300*time.Millisecond, p.requests[1].FieldOff)
		}},
		"3.8.1.6 insert":         {faults: emvsim.WantsOtherInterface, outcome: emv.TryAnotherInterface, reason: emv.ErrCardRefused, check: ends(emv.MessageInsertCard)},
		"3.8.1.7 another status": {tamper: answer(insGenerateAC, "6985"), reason: emv.ErrCardRefused, check: selectsNext},
		"3.8.1.8 malformed":      declined(scenario{tamper: answer(insGenerateAC, "7701 9000")}, emv.ErrCardData),
		"3.8.1.8 format 1":       declined(scenario{card: noCDA, tamper: answer(insGenerateAC, "800C 80 0001 1122334455667788 06 9000")}, flow.ErrMissing),
		"3.8.1.8 no 9F50":        declined(scenario{data: data{0x9F50: ""}}, flow.ErrMissing),
		"3.8.1.8 no 9F10":        declined(scenario{data: data{0x9F10: ""}}, flow.ErrMissing),
		"3.8.1.8 no 9F36":        declined(scenario{data: data{0x9F36: ""}}, flow.ErrMissing),
		"3.8.1.8 no 9F26":        declined(scenario{card: noCDA, data: data{0x9F26: ""}}, flow.ErrMissing),
		"3.8.1.9 an AAC":         declined(scenario{faults: emvsim.Declines}, emv.ErrCardDeclined),
		"3.8.1.10 no signature":  declined(scenario{data: data{0x9F4B: ""}}, emv.ErrODA),
		"3.8.1.11 TC for ARQC":   declined(scenario{amount: large, faults: emvsim.ApprovesAnyway}, flow.ErrHigherCryptogram),
		"3.8.2 a bad signature":  declined(scenario{faults: emvsim.BadSignature, check: has(0x95, "0000000000")}, emv.ErrODA),
		"3.8.2 a method changed": declined(scenario{tamper: set(insGenerateAC, 0x9F50, "30")}, oda.ErrTransactionHash),

		"3.8.3.1 a signature": {
			amount: large, card: emvsim.Config{CVMs: []emvsim.CVM{emvsim.Signature}}, setup: noFloor,
			outcome: emv.Approved, cvm: emv.CVMSignature, check: all(has(0x9F34, "1E0000"), ends(emv.MessageApprovedSign)),
		},
		"3.8.3.1 a PIN":                 {amount: large, outcome: emv.OnlineRequest, cvm: emv.CVMOnlinePIN, check: all(has(0x9F34, "020000"), ends(emv.MessageEnterPIN))},
		"3.8.3.1 a PIN with a TC":       {data: data{0x9F50: "20"}, outcome: emv.OnlineRequest, cvm: emv.CVMOnlinePIN},
		"3.8.3.1 any method on a phone": {data: data{0x9F50: "3F"}, outcome: emv.Approved, cvm: emv.CVMDevice, check: has(0x9F34, "010002")},
		"3.8.3.2 an unknown method":     declined(scenario{data: data{0x9F50: "11"}, setup: flagged("transit"), check: has(0x9F34, "3F0000")}, emv.ErrCVM),
		"3.8.3.3 none where required":   declined(scenario{amount: large, data: data{0x9F50: "00"}}, emv.ErrCVM),
		"3.8.3.4 one not on offer":      declined(scenario{data: data{0x9F50: "10"}, setup: without(emv.CanSignature)}, emv.ErrCVM),
		"3.8.3.4 a phone not on offer":  declined(scenario{data: data{0x9F50: "30"}, setup: flagged("no_device_cvm")}, emv.ErrCVM),
		"3.8.4.5 transit takes none": {
			amount: large, data: data{0x9F50: "10"}, setup: both(flagged("transit"), without(emv.CanSignature)), outcome: emv.OnlineRequest, check: has(0x9F34, "1F0002"),
		},

		"3.8.3.5 a phone at its limit":    {phone: true, setup: limited(map[string]int64{"device_limit": small}), reason: emv.ErrAmount, check: selectsNext},
		"3.8.3.5 a phone over the card's": {phone: true, setup: limited(map[string]int64{"card_limit": 1}), outcome: emv.Approved, cvm: emv.CVMDevice},
		"3.8.3.6 a card at its limit":     {setup: limited(map[string]int64{"card_limit": small}), reason: emv.ErrAmount, check: all(selectsNext, asks(0x50))},
		"3.8.3.6 or at the phone's":       {setup: limited(map[string]int64{"device_limit": small}), reason: emv.ErrAmount},
		"3.8.3.6 its own comes first":     {setup: limited(map[string]int64{"card_limit": small + 1, "device_limit": 1}), outcome: emv.Approved},

		"annex C the data record": {
			data: data{0x9F6E: "01020304", 0x9F7C: "AA", 0x9F1F: "3132", 0x9F5F: "000000001000"}, outcome: emv.Approved,
			check: func(t *testing.T, p *tap) {
				holds(t, p, "9F02 9F03 9F26 82 5F24 50 5A 9F36 9F34 84 9F27 9F10 9F1A 95 57 5F2A 9A 9F21 9C 9F37 5F34 9F08 5F20 9F6E 9F7C 9F1F")
				assert.Equal(t, hex("000000001000"), p.Discretionary.Find(0x9F5F))
			},
		},
	})
}

func TestJCBLegacyMode(t *testing.T) {
	playAll(t, emvsim.JCB, map[string]scenario{
		"3.9.1.3 an ARQC without CDA": {data: legacy, outcome: emv.OnlineRequest, tvr: "8000008000", check: func(t *testing.T, p *tap) {
			asks(0x80)(t, p)
			assert.Equal(t, []byte{0x80, 0x80}, []byte{p.answers[2][0], p.answers[len(p.answers)-1][0]}, "format 1")
			assert.Equal(t, emvsim.ARQC, p.verify(t).Type)
		}},
		"3.5.1 the limit comes first": {data: legacy, setup: limited(map[string]int64{"card_limit": small}), reason: emv.ErrAmount, check: never(insGenerateAC)},
		"3.6.1 no usage control":      {data: withLegacy(data{0x9F07: "0100"}), outcome: emv.OnlineRequest},
		"3.7.1.4 no issuer's codes":   {data: withLegacy(data{0x9F0E: "FFFFFFFFFF"}), outcome: emv.OnlineRequest},
		"3.9.1.5 a status":            {data: legacy, tamper: answer(insGenerateAC, "6986"), reason: emv.ErrCardRefused, check: selectsNext},
		"3.9.1 an AAC":                {data: legacy, faults: emvsim.Declines, outcome: emv.Declined, reason: emv.ErrCardDeclined},
		"3.9.1 a TC":                  {data: legacy, faults: emvsim.ApprovesAnyway, outcome: emv.Declined, reason: flow.ErrHigherCryptogram},
		"3.9.2 whatever the condition": {
			amount: large, data: withLegacy(data{0x8E: "0000000000000000 1F00 0100 1E01 0200"}), outcome: emv.OnlineRequest, cvm: emv.CVMSignature,
		},
		"3.9.2 the first on offer": {
			amount: large, data: withLegacy(data{0x8E: "0000000000000000 1E00 0200"}), setup: without(emv.CanSignature), outcome: emv.OnlineRequest, cvm: emv.CVMOnlinePIN,
		},
		"3.9.2 none":       {amount: large, data: withLegacy(data{0x8E: "0000000000000000 1F00"}), outcome: emv.Declined, reason: emv.ErrCVM},
		"3.13 no recovery": {data: legacy, tamper: once(insGenerateAC, silence), outcome: emv.OnlineRequest, check: never(insEcho)},
	})
}

func TestJCBRecovery(t *testing.T) {
	torn := func(then tamper) tamper {
		tear, left := once(insGenerateAC, silence), false
		return func(command, response []byte) []byte {
			if left && then != nil {
				return then(command, response)
			}
			response = tear(command, response)
			left = left || response == nil
			return response
		}
	}
	cryptograms := func(n int) func(*testing.T, *tap) {
		return func(t *testing.T, p *tap) {
			assert.Len(t, p.sent(insGenerateAC), n)
			assert.EqualValues(t, n, p.verify(t).ATC)
			assert.Equal(t, [][]byte{hex("80DF000000")}, p.sent(insEcho))
		}
	}
	playAll(t, emvsim.JCB, map[string]scenario{
		"3.13.6 the echo stands for the answer": {tamper: torn(nil), outcome: emv.Approved, check: cryptograms(1)},
		"3.13.6 online too":                     {tamper: torn(nil), amount: large, outcome: emv.OnlineRequest, cvm: emv.CVMOnlinePIN, check: cryptograms(1)},
		"3.13.6 and is verified":                {tamper: torn(set(insEcho, 0x9F36, "0002")), outcome: emv.Declined, reason: emv.ErrODA},
		"3.13.1 a legacy card":                  {tamper: torn(inFCI(0x9F38, "9F3704")), reason: emv.ErrCardData, check: never(insEcho)},
		"3.13.2.3 torn again":                   {tamper: torn(once(insEcho, silence)), outcome: emv.Approved, check: cryptograms(2)},
		"3.13.4.3 a refusal":                    {tamper: torn(answer(insGPO, "6985")), reason: emv.ErrCardRefused, check: ends(emv.MessageTryAnotherCard)},
		"3.13.5.4 another card": {
			tamper: torn(set(insRecord, 0x57, "3530111333300000D491220100001F")), reason: emv.ErrCardData, check: ends(emv.MessageTryAnotherCard),
		},
		"6200 outside a recovery": {
			tamper: func(command, response []byte) []byte {
				if command[1] == insGPO {
					response[len(response)-2] = 0x62
				}
				return response
			},
			reason: emv.ErrCardRefused,
		},
	})

	// 3.13.2.2: a card with nothing to repeat starts afresh.
	cards := []*emvsim.Card{
		emvsim.Must(emvsim.NewCard(emvsim.Config{Scheme: emvsim.JCB, Tamper: once(insGenerateAC, silence)})),
		emvsim.Must(emvsim.NewCard(emvsim.Config{Scheme: emvsim.JCB, PAN: emvsim.JCB.PAN(1)})),
	}
	result, err := newEntry(t, emv.Options{}).Pay(t.Context(), emv.Transaction{Amount: small, Currency: euro},
		func(_ context.Context, r emv.CardRequest) (apdu.Transmitter, error) { return cards[r.Tap-1], nil })
	require.NoError(t, err)
	assert.Equal(t, []string{"approved", cards[1].PAN()}, []string{result.Outcome.String(), result.PAN.Reveal()})
}

func TestJCBIssuerUpdate(t *testing.T) {
	before := emvsim.Script{Before: true, Commands: []emvsim.ScriptCommand{emvsim.UnblockPIN}}
	after := emvsim.Script{Commands: []emvsim.ScriptCommand{emvsim.UnblockPIN}}
	for name, c := range map[string]struct {
		scenario
		wish, code string
		scripts    []emvsim.Script
		no91       bool

		start    emv.Start
		commands string // the instructions after the answer
		second   emv.CryptogramType
	}{
		"3.8.4.2 no wish":        {wish: "00", code: "00", scenario: scenario{outcome: emv.Approved}},
		"3.8.4.2 not on offer":   {wish: "02", code: "00", scenario: scenario{setup: flagged(), outcome: emv.Approved}},
		"3.8.4.3 held":           {wish: "01", code: "00", start: emv.StartD, commands: "AE", second: emv.TC, scenario: scenario{outcome: emv.Approved}},
		"3.10 in order":          {wish: "02", code: "00", scripts: []emvsim.Script{after, before}, start: emv.StartB, commands: "A424AE24", second: emv.TC, scenario: scenario{outcome: emv.Approved}},
		"3.10.2.2 only a 71":     {wish: "02", code: "00", scripts: []emvsim.Script{before}, no91: true, start: emv.StartB, commands: "A424", scenario: scenario{outcome: emv.Approved}},
		"3.10.3.1 no CDOL2":      {wish: "02", code: "00", start: emv.StartB, commands: "A4", scenario: scenario{data: data{0x8D: ""}, outcome: emv.Approved}},
		"3.10.3.4 a refusal":     {wish: "02", code: "05", start: emv.StartB, commands: "A4AE", second: emv.AAC, scenario: scenario{outcome: emv.Declined}},
		"3.10.3.4 a referral":    {wish: "02", code: "01", no91: true, scripts: []emvsim.Script{after}, start: emv.StartB, commands: "A4AE24", second: emv.TC, scenario: scenario{outcome: emv.Declined}},
		"3.10.3.6 a status":      {wish: "02", code: "00", start: emv.StartB, commands: "A4AE", scenario: scenario{data: data{0x8D: "8A02"}, tamper: refuseSecond, outcome: emv.Approved}},
		"3.10.4.1 the card's no": {wish: "02", code: "00", start: emv.StartB, commands: "A4AE", second: emv.AAC, scenario: scenario{faults: emvsim.RejectsIssuer, outcome: emv.Declined}},
	} {
		t.Run(name, func(t *testing.T) {
			c.faults |= emvsim.GoesOnline
			if c.setup == nil {
				c.setup = flagged("issuer_update")
			}
			if c.data == nil {
				c.data = data{}
			}
			c.data[0x9F60] = c.wish
			p := c.play(t, emvsim.JCB)
			require.Equal(t, c.start, p.Restart.Start)
			assert.Equal(t, c.start != emv.StartD, slices.Contains(p.messages(), emv.MessageCardReadOK))
			issuerData := emvsim.Must(p.verify(t).Answer(c.code, c.scripts...))
			if c.no91 {
				issuerData = issuerData[2+issuerData[1]:]
			}
			assert.Equal(t, c.commands, p.finish(t, emv.OnlineResponse{Approved: c.code == "00", Code: c.code, IssuerData: issuerData}))
			assert.Equal(t, c.outcome, p.Outcome)
			assert.Equal(t, c.code == "00" && c.outcome == emv.Declined, p.Completion.Reverse)
			assert.Equal(t, len(c.scripts), p.card.State().ScriptCommands)
			require.Equal(t, c.second, p.Completion.CryptogramType)
			if c.second != emv.NoCryptogram {
				assert.EqualValues(t, c.second.String(), p.verify(t).Type, "field 55 has the second cryptogram")
				assert.Zero(t, p.sent(insGenerateAC)[1][2]&0x10, "no CDA")
			}
		})
	}
}

func refuseSecond(command, response []byte) []byte {
	if command[1] == insGenerateAC && command[4] == 2 {
		return hex("6985")
	}
	return response
}

// finish gives the issuer's answer, and returns the instructions that the card then got.
func (p *tap) finish(t *testing.T, response emv.OnlineResponse) string {
	t.Helper()
	before := len(p.commands)
	require.NoError(t, p.entry.Continue(t.Context(), response, p.present, p.Result))
	var instructions emv.Bytes
	for _, command := range p.commands[before:] {
		instructions = append(instructions, command[1])
	}
	return instructions.String()
}

// holds checks that the data record has elements, and that field 55 has no track data.
func holds(t *testing.T, p *tap, tags string) {
	t.Helper()
	assert.Subset(t, strings.Fields(p.Record.String()), strings.Fields(tags))
	_, err := tlv.Find(p.Field55, 0x9F1F)
	assert.ErrorIs(t, err, tlv.ErrNotFound)
}
