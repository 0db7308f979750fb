package contact_test

import (
	"context"
	"crypto/sha1"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/contact"
	"github.com/tapkern/tapkern/sim/emvsim"
	"github.com/tapkern/tapkern/tlv"
)

const zeros = "0000000000"

func TestSelection(t *testing.T) {
	const credit, electron, longer, selectPSE = "A0000000031010", "A0000000032010", "A000000003101002", "00A404000E"
	type list = []emvsim.Application
	two := list{{Label: "CREDIT", Priority: 2}, {AID: hex(electron), Label: "ELECTRON", Priority: 1}}
	partial := list{{AID: hex(credit + "01"), Priority: 2}, {AID: hex(longer), Priority: 1}}
	playAll(t, map[string]scenario{
		"by the PSE":            {card: emvsim.Config{Applications: two}, outcome: emv.Approved, check: selects(electron)},
		"by the list of AIDs":   {card: emvsim.Config{Applications: two, NoDirectory: true}, outcome: emv.Approved, check: selects(electron)},
		"over T=0":              {card: emvsim.Config{T0: true}, outcome: emv.Approved},
		"a broken directory":    {tamper: onCommand("00B2010C", "7003 6105AA 9000"), outcome: emv.Approved},
		"a blocked directory":   {tamper: onCommand(selectPSE, "6283"), outcome: emv.Approved},
		"partial names":         {card: emvsim.Config{Applications: partial, NoDirectory: true}, outcome: emv.Approved, check: selects(longer)},
		"no priority goes last": {card: emvsim.Config{Applications: list{{}, {AID: hex(electron), Priority: 15}}}, outcome: emv.Approved, check: selects(electron)},
		"exact names only": {
			card: emvsim.Config{Applications: partial}, reason: emv.ErrNoApplication,
			setup: func(_ *emv.Config, a *emv.Application) { a.ExactMatch = true },
		},
		"another currency":      {setup: func(_ *emv.Config, a *emv.Application) { a.Currency = 840 }, reason: emv.ErrNoApplication},
		"an unknown scheme":     {card: emvsim.Config{Applications: list{{AID: hex("A0000002771010")}}}, reason: emv.ErrNoApplication},
		"a blocked card":        {faults: emvsim.CardBlocked, reason: emv.ErrCardBlocked},
		"a blocked application": {card: emvsim.Config{Applications: list{{Blocked: true}}}, reason: emv.ErrCardBlocked},
		"the same, by the list": {card: emvsim.Config{Applications: list{{Blocked: true}}, NoDirectory: true}, reason: emv.ErrCardBlocked},
		"6985 moves on": {
			card: emvsim.Config{Applications: list{{Priority: 1, Refuses: true}, {AID: hex(electron)}}}, outcome: emv.Approved, check: selects(electron),
		},
		"another status ends": {tamper: answer(insGPO, "6A80"), reason: apdu.StatusWrongData},
		"names without end":   {tamper: answer(insSelect, "6F0C 8408"+longer+"A500 9000"), reason: emv.ErrCardRefused},
		"the cardholder chooses": {card: emvsim.Config{Applications: two}, outcome: emv.Approved, check: selects(credit),
			choose: func(c []contact.Candidate) (int, error) {
				assert.Equal(t, "ELECTRON CREDIT", c[0].Label.String()+" "+c[1].Label.String())
				return 1, nil
			}},
		"the cardholder cancels":   {card: emvsim.Config{Applications: two}, choose: func([]contact.Candidate) (int, error) { return 0, emv.ErrCanceled }, reason: emv.ErrCanceled},
		"one needs no choice":      {choose: func([]contact.Candidate) (int, error) { return 0, emv.ErrCanceled }, outcome: emv.Approved},
		"one needs confirming":     {card: emvsim.Config{Applications: list{{Confirm: true}}}, choose: func([]contact.Candidate) (int, error) { return 0, emv.ErrCanceled }, reason: emv.ErrCanceled},
		"nobody is there to do it": {card: emvsim.Config{Applications: list{{Confirm: true}}}, reason: emv.ErrNoApplication},
	})
}

func TestAuthentication(t *testing.T) {
	by := func(method emv.ODAMethod) func(*testing.T, *visit) {
		return func(t *testing.T, v *visit) { assert.Equal(t, emv.ODA{Method: method, Verified: true}, v.ODA) }
	}
	sda, dda := emvsim.Config{Authentication: emvsim.SDA}, emvsim.Config{Authentication: emvsim.DDA}
	lax := data{0x9F0D: zeros, 0x9F0F: zeros}
	format2 := func(command, old []byte) []byte {
		if command[1] != insInternal {
			return old
		}
		signature, _ := tlv.Find(old[:len(old)-2], 0x80)
		return apdu.StatusOK.Append(tlv.Append(nil, 0x77, tlv.Append(nil, 0x9F4B, signature)))
	}
	playAll(t, map[string]scenario{
		"CDA first":                             {outcome: emv.Approved, tvr: zeros, check: by(emv.CDA)},
		"then DDA":                              {setup: without(emv.CanCDA), outcome: emv.Approved, check: by(emv.DDA)},
		"DDA in format 2":                       {card: dda, tamper: format2, outcome: emv.Approved, check: by(emv.DDA)},
		"the default DDOL":                      {card: dda, data: data{0x9F49: ""}, outcome: emv.Approved, check: by(emv.DDA)},
		"then SDA":                              {card: sda, outcome: emv.OnlineRequest, tvr: "0200000000", check: by(emv.SDA)},
		"SDA offline, where the codes allow it": {card: sda, data: lax, setup: noCodes, outcome: emv.Approved, tvr: "0200000000", check: by(emv.SDA)},
		"none":                                  {card: emvsim.Config{Authentication: emvsim.NoAuthentication}, outcome: emv.OnlineRequest, tvr: "8000000000"},

		"SDA fails, whatever the codes": {card: sda, faults: emvsim.BadSignature, data: lax, setup: noCodes, outcome: emv.OnlineRequest, tvr: "4200000000"},
		"DDA fails, whatever the codes": {card: dda, faults: emvsim.BadSignature, data: lax, setup: noCodes, issuer: "-", outcome: emv.Declined, reason: emv.ErrOffline, tvr: "0800000000"},
		"a DDOL without 9F37":           {card: dda, data: data{0x9F49: "9F0206"}, outcome: emv.OnlineRequest, tvr: "0800000000"},
		"a DDOL with a part of it":      {card: dda, data: data{0x9F49: "9F3701"}, outcome: emv.OnlineRequest, tvr: "0800000000"},
		"INTERNAL AUTHENTICATE refused": {card: dda, tamper: answer(insInternal, "6985"), reason: emv.ErrCardRefused},
		"an expired certificate":        {faults: emvsim.ExpiredCertificate, noPad: true, outcome: emv.OnlineRequest, tvr: "0400000000", check: asks(0x80)},
		"CDA fails on a TC":             {faults: emvsim.BadSignature, outcome: emv.Declined, reason: emv.ErrODA, check: asks(0x50)},
		"CDA fails on an ARQC":          {faults: emvsim.BadSignature, amount: large, outcome: emv.Declined, reason: emv.ErrODA, check: asks(0x90, 0x00)},

		"no CDOL2":                  {data: data{0x8D: ""}, reason: emv.ErrCardData},
		"no expiry":                 {data: data{0x5F24: ""}, reason: emv.ErrCardData},
		"a record without its data": {tamper: onCommand("00B20114", "7004 9F270140 9000"), reason: emv.ErrCardData},
	})
}

func TestRestrictions(t *testing.T) {
	home := func(c *emv.Config, _ *emv.Application) { c.Terminal.Country = 276 }
	atm := func(c *emv.Config, _ *emv.Application) {
		c.Terminal.Type, c.Terminal.AdditionalCapabilities[0] = 0x14, 0x80
	}
	refused := func(s scenario, control string) scenario {
		s.data, s.outcome, s.reason, s.tvr = data{0x9F07: control}, emv.Declined, emv.ErrNotAllowed, "0010000000"
		return s
	}
	cash, cashback := emv.Transaction{Type: emv.Cash}, emv.Transaction{Type: emv.Cashback, Cashback: 1}
	playAll(t, map[string]scenario{
		"versions differ":      {data: data{0x9F08: "0001"}, outcome: emv.Approved, tvr: "0080000000"},
		"expired":              {data: data{0x5F24: "300614"}, outcome: emv.OnlineRequest, tvr: "0040000000"},
		"1950 has passed":      {data: data{0x5F24: "500101"}, outcome: emv.OnlineRequest, tvr: "0040000000"},
		"valid for one day":    {data: data{0x5F24: "300615", 0x5F25: "300615"}, outcome: emv.Approved},
		"not yet effective":    {data: data{0x5F25: "300616"}, outcome: emv.OnlineRequest, tvr: "0020000000"},
		"domestic goods":       {setup: home, data: data{0x9F07: "2100"}, outcome: emv.Approved},
		"services abroad":      {data: data{0x9F07: "0500"}, outcome: emv.Approved},
		"no issuer country":    {data: data{0x9F07: "0100", 0x5F28: ""}, outcome: emv.Approved},
		"domestic only":        refused(scenario{}, "AB80"),
		"international only":   refused(scenario{setup: home}, "5740"),
		"ATMs only":            refused(scenario{}, "FEC0"),
		"not at ATMs":          refused(scenario{setup: atm, tx: cash}, "FDC0"),
		"no cash":              refused(scenario{tx: cash}, "3FC0"),
		"no cashback":          refused(scenario{tx: cashback}, "FF00"),
		"cashback is all fine": {tx: cashback, outcome: emv.Approved},
	})
}

func TestCVMList(t *testing.T) {
	list := func(rules string) data { return data{0x8E: "000003E8 000007D0" + rules} } // X is 1000, Y 2000
	scenarios := map[string]scenario{
		"plaintext PIN": {data: list("0100"), outcome: emv.Approved, cvm: emv.CVMOfflinePIN, results: "010002", check: func(t *testing.T, v *visit) {
			assert.Equal(t, [][]byte{hex("0020008008241234FFFFFFFFFF")}, v.sent(insVerify))
			assert.Equal(t, []contact.PINRequest{{PAN: v.PAN, TriesLeft: 3}}, v.asked)
			assert.Equal(t, "E800", v.TSI.String())
		}},
		"enciphered PIN":     {data: list("0400"), outcome: emv.Approved, cvm: emv.CVMOfflinePIN, results: "040002"},
		"under a PIN key":    {data: list("0400"), card: emvsim.Config{PINKey: true}, outcome: emv.Approved, cvm: emv.CVMOfflinePIN, results: "040002"},
		"PIN and signature":  {data: list("0500"), outcome: emv.Approved, cvm: emv.CVMOfflinePINAndSignature, results: "050000"},
		"no key to encipher": {data: list("4400 1E00"), faults: emvsim.UnknownCA, outcome: emv.OnlineRequest, cvm: emv.CVMSignature, results: "1E0000"},
		"no challenge":       {data: list("4400 1F00"), tamper: answer(insChallenge, "6D00"), outcome: emv.Approved, results: "1F0002"},
		"online PIN": {data: list("0200"), outcome: emv.OnlineRequest, cvm: emv.CVMOnlinePIN, results: "020000", tvr: "0000040000", check: func(t *testing.T, v *visit) {
			assert.Equal(t, "1234", v.OnlinePIN.Reveal())
			assert.Empty(t, v.sent(insVerify))
		}},
		"a pad that keeps the PIN": {data: list("0200"), pins: []string{""}, outcome: emv.OnlineRequest, cvm: emv.CVMOnlinePIN, results: "020000"},
		"online PIN, unreachable":  {data: list("0200"), issuer: "-", outcome: emv.Declined, reason: emv.ErrOffline},
		"a wrong PIN, then right": {data: list("0400"), pins: []string{"0000"}, outcome: emv.Approved, check: func(t *testing.T, v *visit) {
			assert.Equal(t, contact.PINRequest{PAN: v.PAN, TriesLeft: 2, Retry: true}, v.asked[1])
			assert.Equal(t, []emv.Message{
				emv.MessageProcessing, emv.MessageEnterPIN, emv.MessageIncorrectPIN, emv.MessageEnterPIN, emv.MessagePINOK, emv.MessageApproved,
			}, v.messages)
		}},
		"three wrong PINs": {data: list("4100 0400"), pins: []string{"0000", "0001", "0002"}, outcome: emv.OnlineRequest, tvr: "0000A00000", check: func(t *testing.T, v *visit) {
			assert.Len(t, v.sent(insVerify), 3)
		}},
		"tries without end": {data: list("0100"), tamper: answer(insVerify, "63C2"), outcome: emv.OnlineRequest, tvr: "0000A00000"},
		"a blocked PIN": {data: list("4100 1E00"), faults: emvsim.PINBlocked, outcome: emv.OnlineRequest, tvr: "0000200000", check: func(t *testing.T, v *visit) {
			assert.Empty(t, v.asked)
		}},
		"blocked, with no counter": {data: list("0100"), faults: emvsim.PINBlocked, tamper: answer(insGetData, "6A88"), outcome: emv.OnlineRequest, tvr: "0000A00000"},
		"VERIFY refused":           {data: list("0100"), tamper: answer(insVerify, "6A80"), reason: emv.ErrCardRefused},
		"bypass": {data: list("4100 4200 1E00"), pinErr: contact.ErrBypass, outcome: emv.OnlineRequest, cvm: emv.CVMSignature, results: "1E0000", tvr: "0000080000",
			check: func(t *testing.T, v *visit) { assert.Len(t, v.asked, 1) }},
		"a broken pad":             {data: list("0100"), pinErr: contact.ErrNoPINPad, outcome: emv.OnlineRequest, results: "010001", tvr: "0000900000"},
		"cancelled":                {data: list("0100"), pinErr: emv.ErrCanceled, reason: emv.ErrCanceled, check: asks()},
		"no pad, if supported":     {data: list("0103 1E03"), noPad: true, outcome: emv.Approved, cvm: emv.CVMSignature, results: "1E0300", tvr: zeros},
		"no pad, always":           {data: list("0100 1E03"), noPad: true, outcome: emv.OnlineRequest, results: "3F0001", tvr: "0000900000"},
		"try next only on failure": {data: list("5E00 0100"), outcome: emv.Approved, cvm: emv.CVMSignature, results: "5E0000"},
		"fail":                     {data: list("4000 1F00"), outcome: emv.OnlineRequest, results: "400001", tvr: "0000800000"},
		"an unknown method":        {data: list("6000 1F00"), outcome: emv.Approved, results: "1F0002", tvr: "0000400000"},
		"an unknown condition":     {data: list("000A 1F00"), outcome: emv.Approved, results: "1F0002"},
		"none applies":             {data: list("1F01"), outcome: emv.OnlineRequest, results: "3F0001", tvr: "0000800000"},
		"no list":                  {data: data{0x8E: ""}, outcome: emv.OnlineRequest, results: "3F0000", tvr: "2000000000"},
		"no rules":                 {data: list(""), outcome: emv.OnlineRequest, results: "3F0000", tvr: "2000000000"},
		"an odd length":            {data: list("1F0000"), reason: emv.ErrCardData},
		"not in the AIP":           {data: data{0x82: "2D00"}, outcome: emv.Approved, results: "3F0000"},
	}
	cash := emv.Transaction{Type: emv.Cash}
	for name, c := range map[string]struct {
		condition string
		holds     bool
		scenario
	}{
		"unattended cash":          {"01", true, scenario{tx: cash, setup: terminal(0x25)}},
		"attended is not":          {"01", false, scenario{tx: cash}},
		"no cash":                  {"02", true, scenario{}},
		"cash is not":              {"02", false, scenario{tx: cash}},
		"manual cash":              {"04", true, scenario{tx: cash}},
		"cashback":                 {"05", true, scenario{tx: emv.Transaction{Type: emv.Cashback}}},
		"under X":                  {"06", true, scenario{amount: 999}},
		"X is not under":           {"06", false, scenario{amount: 1000}},
		"X is not over":            {"07", false, scenario{amount: 1000}},
		"over X":                   {"07", true, scenario{amount: 1001}},
		"under Y":                  {"08", true, scenario{amount: 1999}},
		"Y is not over":            {"09", false, scenario{amount: 2000}},
		"over Y":                   {"09", true, scenario{amount: 2001}},
		"over Y, another currency": {"09", false, scenario{amount: 2001, tx: emv.Transaction{Currency: emv.Currency{Code: 840}}}},
	} {
		c.data, c.outcome, c.results = list("1F"+c.condition+"1F00"), emv.Approved, "1F0002"
		if c.holds {
			c.results = "1F" + c.condition + "02"
		}
		scenarios["condition: "+name] = c.scenario
	}
	playAll(t, scenarios)
}

func TestRiskAndActions(t *testing.T) {
	random := func(_ *emv.Config, a *emv.Application) {
		a.RandomSelection = emv.RandomSelection{Threshold: 1000, TargetPercent: 20, MaxPercent: 60}
	}
	counters := func(atc, last string) tamper {
		return func(command, old []byte) []byte {
			return onCommand("80CA9F36", atc)(command, onCommand("80CA9F13", last)(command, old))
		}
	}
	limits := data{0x9F14: "02", 0x9F23: "04"}
	playAll(t, map[string]scenario{
		"under the floor limit": {amount: 4999, outcome: emv.Approved},
		"at the floor limit":    {amount: 5000, outcome: emv.OnlineRequest, tvr: "0000008000"},
		"drawn":                 {amount: 500, setup: random, draw: 19, outcome: emv.OnlineRequest, tvr: "0000001000"},
		"not drawn":             {amount: 500, setup: random, draw: 20, outcome: emv.Approved},
		"drawn with a bias":     {amount: 3000, setup: random, draw: 39, outcome: emv.OnlineRequest},
		"not even with it":      {amount: 3000, setup: random, draw: 40, outcome: emv.Approved},
		"at the lower limit":    {data: limits, tamper: counters("9F36020007 9000", "9F13020005 9000"), outcome: emv.Approved},
		"above the lower":       {data: limits, tamper: counters("9F36020009 9000", "9F13020005 9000"), outcome: emv.OnlineRequest, tvr: "0000004000"},
		"above the upper":       {data: limits, tamper: counters("9F3602000A 9000", "9F13020005 9000"), outcome: emv.OnlineRequest, tvr: "0000006000"},
		"a counter runs back":   {data: limits, tamper: counters("9F36020005 9000", "9F13020005 9000"), outcome: emv.OnlineRequest, tvr: "0000006000"},
		"no counter":            {data: limits, tamper: counters("9F36020005 9000", "6A88"), outcome: emv.OnlineRequest, tvr: "2000006000"},
		"a new card":            {data: limits, tamper: counters("9F36020001 9000", "9F13020000 9000"), outcome: emv.Approved, tvr: "0008000000"},
		"the exception file":    {blocked: true, outcome: emv.Declined, reason: emv.ErrNotAllowed, tvr: "1000000000", check: asks(0x00)},
		"forced online":         {tx: emv.Transaction{ForceOnline: true}, outcome: emv.OnlineRequest, tvr: "0000000800"},

		"denial comes first":      {amount: large, data: data{0x9F0E: "0000008000"}, outcome: emv.Declined, reason: emv.ErrActionCodes},
		"no IAC-Denial is zeros":  {amount: large, data: data{0x9F0E: ""}, outcome: emv.OnlineRequest},
		"no IAC-Online is ones":   {data: data{0x9F0F: "", 0x9F08: "0001"}, setup: noCodes, outcome: emv.OnlineRequest},
		"no IAC-Default is ones":  {data: data{0x9F0D: "", 0x9F08: "0001"}, setup: terminal(0x23), outcome: emv.Declined, reason: emv.ErrActionCodes},
		"online only":             {setup: terminal(0x21), outcome: emv.OnlineRequest, tvr: zeros},
		"offline only":            {setup: terminal(0x23), data: data{0x9F0F: "FFFFFFFFFF", 0x9F08: "0001"}, outcome: emv.Approved},
		"offline only, an ARQC":   {setup: terminal(0x23), faults: emvsim.GoesOnline, outcome: emv.Declined, reason: emv.ErrCardDeclined, check: asks(0x50, 0x50)},
		"the card declines":       {faults: emvsim.Declines, outcome: emv.Declined, reason: emv.ErrCardDeclined},
		"service not allowed":     {faults: emvsim.Declines, data: data{0x9F27: "01"}, reason: emv.ErrNotAllowed},
		"more than was asked for": {faults: emvsim.ApprovesAnyway, amount: large, reason: emv.ErrCardData},
		"a refund": {tx: emv.Transaction{Type: emv.Refund}, outcome: emv.OnlineRequest, check: func(t *testing.T, v *visit) {
			assert.Empty(t, v.asked)
		}},
		"the TC hash": {
			data: data{0x8C: "9814 9505 9F3704"}, outcome: emv.Approved, tvr: "0000000080",
			setup: func(_ *emv.Config, a *emv.Application) { a.DefaultTDOL = hex("9F0206") },
			check: func(t *testing.T, v *visit) {
				assert.Equal(t, sha1.Sum(hex("000000001234")), [20]byte(v.sent(insGenerateAC)[0][5:]))
			},
		},
	})
}

func TestCompletion(t *testing.T) {
	completed := func(code string, second emv.CryptogramType, reverse bool, scripts string) func(*testing.T, *visit) {
		return func(t *testing.T, v *visit) {
			c := v.Completion
			assert.Equal(t, []any{code, second, reverse, scripts}, []any{c.Code, c.CryptogramType, c.Reverse, c.ScriptResults.String()})
			assert.Equal(t, emv.ARQC, v.CryptogramType)
			assert.EqualValues(t, second.String(), v.verify(t).Type, "field 55 has the second cryptogram")
			assert.NotEqual(t, v.Cryptogram, c.Cryptogram)
		}
	}
	unblock := []emvsim.ScriptCommand{emvsim.UnblockPIN, emvsim.UnblockApplication}
	scripts := []emvsim.Script{{ID: 3, Commands: unblock}, {ID: 1, Before: true, Commands: unblock}, {ID: 2, Before: true, Commands: unblock}}
	lax := data{0x9F0D: zeros}
	scenarios := map[string]scenario{
		"declined":               {issuer: "51", outcome: emv.Declined, reason: emv.ErrIssuerDeclined, check: completed("51", emv.AAC, false, "")},
		"declined, and a TC":     {issuer: "51", tamper: onCommand("80AE00", "800B 40 0001 1122334455667788 9000"), outcome: emv.Declined, reason: emv.ErrIssuerDeclined},
		"the card overrules":     {issuer: "00", faults: emvsim.DeclinesAfterApproval, outcome: emv.Declined, reason: emv.ErrCardDeclined, check: completed("00", emv.AAC, true, "")},
		"the issuer is rejected": {issuer: "00", faults: emvsim.RejectsIssuer, outcome: emv.Declined, reason: emv.ErrCardDeclined, tvr: "0000008040"},
		"the second CDA fails":   {issuer: "00", tamper: onCommand("80AE50", "800B 40 0001 1122334455667788 9000"), outcome: emv.Declined, reason: emv.ErrODA},
		"unreachable: Z3":        {issuer: "-", outcome: emv.Declined, reason: emv.ErrOffline, check: completed("Z3", emv.AAC, false, "")},
		"unreachable: Y3":        {issuer: "-", data: lax, setup: noCodes, outcome: emv.Approved, check: completed("Y3", emv.TC, false, "")},
		"scripts": {issuer: "00", scripts: scripts, outcome: emv.Approved, check: func(t *testing.T, v *visit) {
			completed("00", emv.TC, false, "2000000001"+"2000000002"+"2000000003")(t, v)
			assert.Equal(t, 6, v.card.State().ScriptCommands)
			assert.EqualValues(t, insGenerateAC, v.commands[len(v.commands)-3][1])
			assert.Equal(t, "FC00", v.TSI.String())
		}},
		"scripts fail": {
			issuer: "00", scripts: scripts, faults: emvsim.RejectsScripts, outcome: emv.Approved, tvr: "0000008030",
			check: completed("00", emv.TC, false, "1100000001"+"1100000002"+"1100000003"),
		},
	}
	for _, scheme := range []emvsim.Scheme{emvsim.Visa, emvsim.Mastercard, emvsim.Amex, emvsim.JCB, emvsim.Discover, emvsim.UnionPay} {
		scenarios[scheme.String()] = scenario{card: emvsim.Config{Scheme: scheme, T0: true}, issuer: "00", outcome: emv.Approved, check: func(t *testing.T, v *visit) {
			completed("00", emv.TC, false, "")(t, v)
			asks(0x90, 0x50)(t, v)
			assert.True(t, v.card.State().IssuerAuthenticated)
			assert.True(t, v.ODA.Verified)
			assert.Equal(t, emv.ContactChip, v.EntryMode)
		}}
	}
	for name, s := range scenarios {
		s.amount = large
		scenarios[name] = s
	}
	playAll(t, scenarios)
}

func TestCardRemovedAtEachAPDU(t *testing.T) {
	s := scenario{amount: large, issuer: "00", scripts: []emvsim.Script{{Before: true, Commands: []emvsim.ScriptCommand{emvsim.UnblockPIN}}}}
	for _, s.card = range []emvsim.Config{{T0: true}, {Authentication: emvsim.DDA, NoDirectory: true}} {
		s.tamper = nil
		for n := range s.play(t).commands {
			count := 0
			s.tamper = func(_, response []byte) []byte {
				if count++; count > n {
					return nil
				}
				return response
			}
			v := s.play(t)
			assert.Equal(t, emv.EndApplication, v.Outcome)
			require.ErrorIs(t, v.Reason, emv.ErrCommunication)
			assert.Len(t, v.commands, n+1, "nothing is sent again")
			assert.Equal(t, v.Completion.Code == "00", v.Completion.Reverse)
		}
	}
}

func TestMisuse(t *testing.T) {
	v := scenario{amount: large}.play(t)
	approve := emv.OnlineResponse{Approved: true}
	require.ErrorContains(t, v.kernel.Complete(t.Context(), approve, &emv.Result{Outcome: emv.OnlineRequest}), "not this kernel's")
	require.ErrorContains(t, v.kernel.Complete(t.Context(), emv.OnlineResponse{Code: "000"}, v.Result), "two characters")
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	require.ErrorIs(t, v.kernel.Complete(ended, approve, v.Result), context.Canceled)
	assert.True(t, v.Completion.Reverse)
	require.Error(t, v.kernel.Complete(t.Context(), approve, v.Result), "it is over")

	v = scenario{amount: large}.play(t)
	v.kernel.Abort()
	require.Error(t, v.kernel.Complete(t.Context(), approve, v.Result))

	tx := emv.Transaction{Amount: 1, Currency: euro}
	two := emvsim.Config{Applications: []emvsim.Application{{}, {AID: hex("A0000000032010")}}}
	for want, s := range map[string]scenario{
		"asking for the PIN": {pinErr: assert.AnError},
		"no candidate 2":     {choose: func([]contact.Candidate) (int, error) { return 2, nil }},
	} {
		_, err := s.kernel(t, new(visit)).Pay(t.Context(), tx, emvsim.Must(emvsim.NewContactCard(two)))
		require.ErrorContains(t, err, want)
	}
	_, err := v.kernel.Pay(t.Context(), tx, nil)
	require.ErrorContains(t, err, "nil")
	_, err = contact.New(&emv.Config{}, contact.Options{})
	require.ErrorContains(t, err, "version")
}

func TestOfflinePaymentAllocatesNothing(t *testing.T) {
	if testenv.Race {
		t.Skip("the race detector empties pools")
	}
	v, next := scenario{noPad: true}.play(t), 0
	var card apdu.Transmitter = apdu.TransmitterFunc(func(_ context.Context, dst, _ []byte) ([]byte, error) {
		next++
		return append(dst, v.answers[next-1]...), nil
	})
	config := emv.DefaultConfig()
	config.Keys = emvsim.CAKeys()
	kernel, err := contact.New(config, contact.Options{Options: emv.Options{Random: draw(0), Now: func() time.Time { return v.Time }}})
	require.NoError(t, err)
	var result emv.Result
	assert.Zero(t, testing.AllocsPerRun(20, func() {
		next = 0
		err = kernel.Run(context.Background(), v.Transaction, card, &result)
	}))
	require.NoError(t, err)
	assert.Equal(t, emv.Approved, result.Outcome)
}
