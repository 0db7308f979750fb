package kernels_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/flow"
	"github.com/tapkern/tapkern/kernel/emv/oda"
	"github.com/tapkern/tapkern/sim/emvsim"
	"github.com/tapkern/tapkern/tlv"
)

var noSlot = without(emv.CanContact)

func elsewhere(s scenario, reason error) scenario {
	s.outcome, s.reason, s.check = emv.TryAnotherInterface, reason, ends(emv.MessageInsertOrSwipe)
	return s
}

func ended(s scenario, reason error) scenario {
	s.outcome, s.reason, s.check = emv.EndApplication, reason, ends(emv.MessageTryAnotherCard)
	return s
}

func TestDiscoverStart(t *testing.T) {
	const pdol = "9F6604 9F0206 9F0306 9F1A02 5F2A02 9A03 9C01 9F3704"
	online := emvsim.GoesOnline
	scenarios := map[string]scenario{
		"9F2A is 0006": {outcome: emv.Approved, check: func(t *testing.T, p *tap) {
			assert.Contains(t, string(p.answers[0]), string(hex("9F2A020006")))
			assert.Equal(t, emv.KernelDiscover, p.Kernel)
		}},
		"3.1.2 no label":          elsewhere(scenario{data: data{0x50: ""}}, flow.ErrMissing),
		"3.1.2 no PDOL":           elsewhere(scenario{data: data{0x9F38: ""}}, flow.ErrMissing),
		"3.1.2 half of an amount": {data: data{0x9F38: strings.Replace(pdol, "9F0206", "9F0203", 1)}, reason: emv.ErrCardData, check: selectsNext},
		"D.11 the TTQ":            {setup: both(both(ttq(emv.TTQODAForOnline), ttq(emv.TTQMagStripeMode)), ttq(3<<8|0x08)), outcome: emv.Approved, check: starts(insGPO, "831C36004800")},
		"no CA key":               {setup: noKeys, outcome: emv.OnlineRequest, check: starts(insGPO, "831C36804000")},
		"3.2 see phone": {phone: true, card: emvsim.Config{SeePhone: 1}, outcome: emv.Approved, check: func(t *testing.T, p *tap) {
			assert.Equal(t, emv.MessageSeePhone, p.ui[1].Message)
			assert.Equal(t, []time.Duration{1300e6, 1300e6}, []time.Duration{p.ui[1].Hold, p.requests[1].FieldOff})
		}},
		"3.2 another status":      elsewhere(scenario{faults: emvsim.RefusesTransaction}, emv.ErrCardRefused),
		"3.2 and nowhere else":    ended(scenario{faults: emvsim.RefusesTransaction, setup: noSlot}, emv.ErrCardRefused),
		"4.3 format 1":            elsewhere(scenario{tamper: answer(insGPO, "8006 1100 10010100 9000")}, flow.ErrMissing),
		"3.2 a TC with no AFL":    ended(scenario{data: data{0x94: ""}}, flow.ErrMissing),
		"3.2 a TC unsigned":       ended(scenario{card: emvsim.Config{Authentication: emvsim.SDA}, faults: emvsim.ApprovesAnyway}, emv.ErrCardData),
		"3.2 a TC with both":      ended(scenario{tamper: add(insGPO, "9F26081122334455667788")}, emv.ErrCardData),
		"3.2 an ARQC with none":   ended(scenario{faults: online, data: data{0x9F26: ""}}, emv.ErrCardData),
		"3.2 an ARQC signed":      ended(scenario{tamper: set(insGPO, 0x9F27, "80")}, flow.ErrMissing),
		"3.2 an unknown type":     ended(scenario{faults: online, data: data{0x9F27: "C0"}}, emv.ErrCardData),
		"3.2 a short balance":     ended(scenario{data: data{0xD1: "0010"}}, emv.ErrCardData),
		"table 4-4 an AAC signed": {tamper: set(insGPO, 0x9F27, "00"), outcome: emv.Declined, reason: emv.ErrCardDeclined},

		"3.4 CDA":               {outcome: emv.Approved, tvr: "0000000000", check: never(insGenerateAC)},
		"3.4 covers the answer": {tamper: set(insGPO, 0x9F71, "0015"), outcome: emv.Declined, reason: oda.ErrTransactionHash, tvr: "0400000000"},
		"3.4 missing data":      {data: data{0x9F47: ""}, outcome: emv.Declined, reason: emv.ErrODA, tvr: "2400000000"},
		"3.4 an unknown CA key": {faults: emvsim.UnknownCA, outcome: emv.Declined, reason: oda.ErrUnknownKey, tvr: "2400000000"},
		"3.4 no CDA in the AIP": {data: data{0x82: "1000"}, outcome: emv.Declined, reason: emv.ErrODA, tvr: "0400000000"},
		"3.4 without CDA":       {faults: online, outcome: emv.OnlineRequest, check: all(has(0x95, "8000000000"), has(0x9F34, "3F0000"))},

		"annex E a ZIP card": {
			card: emvsim.Config{Applications: []emvsim.Application{{AID: hex("A0000003241010")}}}, reason: errors.ErrUnsupported, check: never(insGPO),
			setup: func(_ *emv.Config, c *emv.Combination) { c.AID = hex("A0000003241010") },
		},
		"B.10 the data record": {data: data{0x9F1F: "3132", 0xD1: "000000001000"}, outcome: emv.Approved, check: func(t *testing.T, p *tap) {
			holds(t, p, "9F02 9F26 82 9F36 9F10 9F33 9F1A 9F35 95 9A 9C 9F37 9F03 9F06 5F34 9F07 5F20 9F27 84 9F09 9F1F 57 5F2A")
			has(0x9F09, "0001")(t, p)
			assert.Equal(t, hex("000000001000"), p.Discretionary.Find(0xD1))
		}},
	}
	for entry := range strings.FieldsSeq(pdol) {
		scenarios["3.1.2 a PDOL without "+entry] = scenario{data: data{0x9F38: strings.Replace(pdol, entry, "", 1)}, reason: emv.ErrCardData, check: selectsNext}
	}
	for _, tag := range []tlv.Tag{0x82, 0x9F36, 0x9F10, 0x9F27, 0x9F71} {
		scenarios[fmt.Sprint("3.2 no ", tag)] = elsewhere(scenario{tamper: set(insGPO, tag, "")}, flow.ErrMissing)
	}
	for _, tag := range []tlv.Tag{0x57, 0x5F34, 0x9F07, 0x5F25, 0x9F08} {
		scenarios[fmt.Sprint("3.2 no AFL, and no ", tag)] = ended(scenario{faults: online, tamper: set(insGPO, tag, "")}, flow.ErrMissing)
	}
	playAll(t, emvsim.Discover, scenarios)
}

func TestDiscoverCardholderVerification(t *testing.T) {
	// The card gives a TC whatever the method, so that only the kernel sends it online.
	asking := func(cpr, cvr string, s setup) scenario {
		d := data{0x9F71: cpr}
		if cvr != "" {
			d[0x9F10] = "0115 90" + cvr + "000000000000"
		}
		return scenario{amount: large, data: d, card: emvsim.Config{CVMs: []emvsim.CVM{}}, setup: both(noFloor, s), outcome: emv.Approved}
	}
	with := func(s scenario, cvm emv.CVM) scenario {
		s.cvm = cvm
		return s
	}
	plain, noPIN, noSignature := without(), without(emv.CanOnlinePIN), without(emv.CanSignature)
	playAll(t, emvsim.Discover, map[string]scenario{
		"nobody asks":              {data: data{0x9F71: "1000"}, outcome: emv.Approved, check: has(0x9F34, "3F0000")},
		"the card asks for a PIN":  {data: data{0x9F71: "8000"}, outcome: emv.OnlineRequest, cvm: emv.CVMOnlinePIN, tvr: "0000040000"},
		"the reader asks":          {amount: large, outcome: emv.OnlineRequest, cvm: emv.CVMOnlinePIN, tvr: "8000040000", check: has(0x9F34, "")},
		"a signature":              with(asking("4000", "", plain), emv.CVMSignature),
		"a signature for a PIN":    with(asking("8002", "", noPIN), emv.CVMSignature),
		"no fall-back":             elsewhere(asking("8000", "", noPIN), emv.ErrCVM),
		"and nowhere else":         ended(asking("4000", "", both(noSignature, noSlot)), emv.ErrCVM),
		"none for a signature":     asking("4001", "", noSignature),
		"a phone":                  {phone: true, amount: large, outcome: emv.OnlineRequest, cvm: emv.CVMDevice},
		"a phone, offline":         with(asking("1000", "02", plain), emv.CVMDevice),
		"a reader that takes none": elsewhere(asking("1002", "02", func(_ *emv.Config, c *emv.Combination) { c.TTQ.Clear(emv.TTQDeviceCVM) }), emv.ErrCVM),
		"a failed phone signs":     with(asking("1003", "03", plain), emv.CVMSignature),
		"or goes without":          asking("1003", "00", noSignature),
		"or ends":                  ended(func() scenario { s := asking("1000", "01", plain); s.tvr = "0000800000"; return s }(), emv.ErrCVM),
		"a refund verifies nobody": {amount: large, tx: emv.Transaction{Type: emv.Refund}, data: data{0x9F71: "8000"}, outcome: emv.OnlineRequest},
		"and may end with an AAC":  {tx: emv.Transaction{Type: emv.Refund}, faults: emvsim.Declines, check: has(0x9F27, "00")},
	})
}

func TestDiscoverDecision(t *testing.T) {
	cpr := func(second string) data { return data{0x9F71: "00" + second} }
	const forged, online = emvsim.BadSignature, emvsim.GoesOnline
	playAll(t, emvsim.Discover, map[string]scenario{
		"3.6 expired by track 2":       {faults: online | emvsim.Expired, data: cpr("00"), outcome: emv.OnlineRequest, tvr: "8040000000"},
		"3.6 another version":          {data: data{0x9F08: "0002"}, outcome: emv.Approved, tvr: "0080000000"},
		"3.6 usage control":            {data: data{0x9F07: "0100"}, outcome: emv.Declined, reason: emv.ErrNotAllowed, tvr: "0010000000"},
		"3.6 no country, offline":      {data: data{0x5F28: ""}, outcome: emv.Declined, reason: emv.ErrNotAllowed, tvr: "0010000000"},
		"3.6 no country, online":       {faults: online, data: data{0x9F07: "0000"}, outcome: emv.OnlineRequest, tvr: "8000000000"},
		"3.6 the exception file":       {blocked: true, outcome: emv.Declined, reason: emv.ErrNotAllowed, tvr: "1000000000"},
		"an AAC":                       {faults: emvsim.Declines, outcome: emv.Declined, reason: emv.ErrCardDeclined},
		"CDA fails: switch":            elsewhere(scenario{faults: forged, data: cpr("60")}, emv.ErrODA),
		"CDA fails: nowhere to switch": {faults: forged, data: cpr("60"), setup: noSlot, outcome: emv.Declined, reason: emv.ErrODA},
		"CDA fails: online":            {faults: forged, data: cpr("40"), outcome: emv.OnlineRequest, check: has(0x9F26, "")},
		"CDA fails: declined":          {faults: forged, data: cpr("00"), outcome: emv.Declined, reason: emv.ErrODA},
		"missing data, though expired": {faults: emvsim.UnknownCA | emvsim.Expired, data: cpr("08"), outcome: emv.Declined, reason: emv.ErrODA},
		"expired: declined":            {faults: emvsim.Expired, data: cpr("0C"), outcome: emv.Declined, reason: emv.ErrExpired},
		"expired: online":              {faults: emvsim.Expired, data: cpr("08"), outcome: emv.OnlineRequest},
		"expired: neither":             {faults: emvsim.Expired, data: cpr("00"), outcome: emv.Approved, tvr: "0040000000"},
		"not yet effective":            {data: data{0x5F25: "400101"}, outcome: emv.OnlineRequest, tvr: "0020000000"},
		"offline only: switch":         elsewhere(scenario{faults: emvsim.Expired, data: cpr("88"), setup: offlineOnly}, emv.ErrOffline),
		"offline only: declined":       {faults: emvsim.Expired, data: cpr("08"), setup: offlineOnly, outcome: emv.Declined, reason: emv.ErrOffline},
		"a TC over the floor limit":    {faults: emvsim.ApprovesAnyway, amount: large, outcome: emv.Declined, reason: flow.ErrHigherCryptogram},
	})
}

func TestDiscoverIssuerUpdate(t *testing.T) {
	const insUnblockPIN = 0x24
	two := emvsim.Script{Commands: []emvsim.ScriptCommand{emvsim.UnblockPIN, emvsim.UnblockPIN}}
	for name, c := range map[string]struct {
		scenario
		scripts  []emvsim.Script
		commands string
	}{
		"one script":             {scenario{tvr: "8000000000"}, []emvsim.Script{two}, "A42424"},
		"no script, so no tap":   {scenario{tvr: "8000000000"}, nil, ""},
		"two scripts":            {scenario{tvr: "8000000000"}, []emvsim.Script{two, two}, "A4"},
		"a reader that has none": {scenario{tvr: "8000000000", setup: without()}, []emvsim.Script{two}, ""},
		"a card that has none":   {scenario{tvr: "8000000000", data: data{0x9F71: "0000"}}, []emvsim.Script{two}, ""},
		"a warning":              {scenario{tvr: "8000000020", tamper: answer(insUnblockPIN, "6283")}, []emvsim.Script{two}, "A424"},
		"6982":                   {scenario{tvr: "8000000060", tamper: answer(insUnblockPIN, "6982")}, []emvsim.Script{two}, "A424"},
	} {
		t.Run(name, func(t *testing.T) {
			c.faults = emvsim.GoesOnline
			if c.setup == nil {
				c.setup = ttq(emv.TTQIssuerUpdate)
			}
			p := c.play(t, emvsim.Discover)
			assert.Equal(t, c.commands, p.finish(t, emv.OnlineResponse{Approved: true, IssuerData: emvsim.Must(p.verify(t).Answer("00", c.scripts...))}))
			assert.Equal(t, emv.Approved, p.Outcome)
			assert.Equal(t, c.tvr, p.TVR.String())
			assert.Equal(t, strings.Count(c.commands, "24"), p.card.State().ScriptCommands)
		})
	}
}
