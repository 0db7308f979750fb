package kernels_test

import (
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

func TestUnionPay(t *testing.T) {
	const online, forged = emvsim.GoesOnline, emvsim.BadSignature
	ctq := func(value string) data { return data{0x9F6C: value} }
	credit := emvsim.Config{Applications: []emvsim.Application{{AID: hex("A000000333010102")}}}
	scenarios := map[string]scenario{
		"4.1.4.1 no PDOL":       {data: data{0x9F38: ""}, reason: emv.ErrCardData, check: selectsNext},
		"4.1.4.1 none with TTQ": {data: data{0x9F38: "9F3704"}, reason: emv.ErrCardData, check: selectsNext},
		"3.2.2 the TTQ":         {outcome: emv.Approved, check: starts(insGPO, "832136004080")},
		"3.2.2 its fixed bits": {
			setup: func(_ *emv.Config, c *emv.Combination) { c.TTQ = emv.TTQ{0xE7, 0x20, 0xBF, 0x00} }, outcome: emv.Approved, check: starts(insGPO, "832127004080"),
		},
		"no CA key": {setup: noKeys, outcome: emv.OnlineRequest, check: starts(insGPO, "832136804080")},

		"4.1.4.3 see phone": {phone: true, card: emvsim.Config{SeePhone: 1}, outcome: emv.Approved, cvm: emv.CVMDevice, check: func(t *testing.T, p *tap) {
			assert.Equal(t, emv.MessageSeePhone, p.ui[1].Message)
			assert.Equal(t, []time.Duration{1300e6, 1300e6}, []time.Duration{p.ui[1].Hold, p.requests[1].FieldOff})
		}},
		"4.1.4.3 6985 too":        elsewhere(scenario{faults: emvsim.RefusesTransaction}, emv.ErrCardRefused),
		"4.1.4.3 nowhere else":    ended(scenario{faults: emvsim.WantsOtherInterface, setup: noSlot}, emv.ErrCardRefused),
		"4.1.4.3 a stripe reader": elsewhere(scenario{faults: emvsim.WantsOtherInterface, setup: func(c *emv.Config, _ *emv.Combination) { c.Terminal.Capabilities[0] = 0x40 }}, emv.ErrCardRefused),
		"4.1.4.3 format 1":        ended(scenario{tamper: answer(insGPO, "8006 2000 10010100 9000")}, flow.ErrMissing),
		"4.5.3 a torn tap": {tamper: once(insGPO, silence), outcome: emv.Approved, check: func(t *testing.T, p *tap) {
			assert.Equal(t, emv.UIRequest{Message: emv.MessagePresentAgain, Status: emv.StatusError, Hold: 1300e6, Language: p.UI.Language}, p.ui[1])
		}},

		"4.1.4.4 the type from the IAD": {outcome: emv.Approved, check: func(t *testing.T, p *tap) {
			_, err := tlv.Find(p.answers[2][:len(p.answers[2])-2], 0x9F27)
			assert.ErrorIs(t, err, tlv.ErrNotFound)
			has(0x9F27, "40")(t, p)
		}},
		"4.1.4.4 or from 9F27":     {data: data{0x9F27: "00"}, outcome: emv.Declined, reason: emv.ErrCardDeclined},
		"4.1.4.4 an AAC":           {faults: emvsim.Declines, outcome: emv.Declined, reason: emv.ErrCardDeclined},
		"4.1.4.5 no 5A nor 5F24":   {faults: online, outcome: emv.OnlineRequest, check: all(never(insRecord), has(0x5A, ""), has(0x5F24, ""))},
		"4.1.4.5 no track 2":       ended(scenario{faults: online, data: data{0x57: ""}}, flow.ErrMissing),
		"4.1.4.6 no AFL":           ended(scenario{data: data{0x94: ""}}, flow.ErrMissing),
		"4.1.4.6 57 in a record":   {tamper: intoLastRecord(0x57), outcome: emv.Approved},
		"4.1.4.6 9F4B in one too":  {tamper: intoLastRecord(0x9F4B), outcome: emv.Approved},
		"4.2.4.2 a record refused": ended(scenario{tamper: answer(insRecord, "6A83")}, emv.ErrCardRefused),
		"4.2.4.4 a repeat":         ended(scenario{tamper: add(insGPO, "5F340101")}, emv.ErrCardData),
		"4.2.4.9 oddities": {
			data: data{0x9F49: "9F3704", 0xDF61: "01", 0x5F20: "41", 0x9F0B: strings.Repeat("41", 60)}, outcome: emv.Approved,
		},

		"4.2.4.5 expired":           {faults: emvsim.Expired, outcome: emv.Declined, reason: emv.ErrExpired},
		"4.2.4.5 expired, online":   {faults: emvsim.Expired, data: ctq("0800"), outcome: emv.OnlineRequest},
		"4.2.4.5 with an ARQC too":  {faults: online, tamper: add(insGPO, "5F2403011231"), outcome: emv.Declined, reason: emv.ErrExpired},
		"a TC goes by track 2":      {faults: emvsim.Expired, data: data{0x5F24: ""}, outcome: emv.Declined, reason: emv.ErrExpired},
		"and needs no 5F24":         {data: data{0x5F24: ""}, outcome: emv.Approved},
		"4.2.4.7 exception file":    {faults: online, blocked: true, outcome: emv.Declined, reason: emv.ErrNotAllowed},
		"annex A no usage control":  {tx: emv.Transaction{Type: emv.Cash}, data: data{0x9F07: "0000", 0x9F6C: "0600"}, outcome: emv.Approved},
		"4.5.2 no second tap":       {faults: online, data: ctq("0040"), setup: ttq(emv.TTQIssuerUpdate), outcome: emv.OnlineRequest, check: func(t *testing.T, p *tap) { assert.Zero(t, p.Restart) }},
		"a refund may end with AAC": {tx: emv.Transaction{Type: emv.Refund}, faults: emvsim.Declines, check: has(0x9F27, "00")},

		"4.3.2 no DDA in the AIP": {data: data{0x82: "0000"}, outcome: emv.Declined, reason: oda.ErrMissing},
		"4.3.2 no signature":      {data: data{0x9F4B: ""}, outcome: emv.Declined, reason: emv.ErrODA},
		"4.3.2 version 00":        {data: data{0x9F69: ""}, outcome: emv.Declined, reason: emv.ErrODA},
		"4.3.2 version 02":        {data: data{0x9F69: "0211223344000000"}, outcome: emv.Declined, reason: emv.ErrODA},
		"4.3.2 9F69 of 7 bytes":   {data: data{0x9F69: "01112233440000"}, outcome: emv.Declined, reason: oda.ErrLength},
		"4.3.2 online instead":    {faults: forged, data: ctq("3000"), outcome: emv.OnlineRequest, tvr: "0000000000"},
		"4.3.2 or inserted":       {faults: forged, data: ctq("3000"), setup: offlineOnly, outcome: emv.TryAnotherInterface, reason: emv.ErrODA},
		"4.3.2 or declined":       {faults: forged, data: ctq("1000"), setup: noSlot, outcome: emv.Declined, reason: emv.ErrODA},
		"4.3.2 an ARQC in format 95": {faults: online, setup: ttq(emv.TTQODAForOnline), outcome: emv.OnlineRequest, check: func(t *testing.T, p *tap) {
			assert.True(t, p.ODA.Verified)
		}},
		"4.3.2 whose failure changes nothing": {faults: online | forged, setup: ttq(emv.TTQODAForOnline), outcome: emv.OnlineRequest},

		"4.4.2 a PIN":            {amount: large, outcome: emv.OnlineRequest, cvm: emv.CVMOnlinePIN},
		"4.4.2 a signature":      {amount: large, setup: without(emv.CanOnlinePIN), outcome: emv.OnlineRequest, cvm: emv.CVMSignature},
		"4.4.2 no CTQ":           {amount: large, data: ctq(""), outcome: emv.OnlineRequest, cvm: emv.CVMSignature},
		"4.4.2 no shared method": {amount: large, setup: without(emv.CanOnlinePIN, emv.CanSignature), outcome: emv.Declined, reason: emv.ErrCVM},
		"4.4.2 a forged claim":   {tamper: set(insGPO, 0x9F6C, "0080"), outcome: emv.Declined, reason: emv.ErrCVM},
		"3.2.5 offline only":     {data: ctq("8000"), setup: offlineOnly, outcome: emv.Declined, reason: emv.ErrOffline},

		"a signature added to the CTQ": {
			amount: large, setup: noFloor, data: ctq("0000"), tamper: set(insGPO, 0x9F6C, "4000"), outcome: emv.OnlineRequest, cvm: emv.CVMSignature,
		},

		"debit gets its PIN below the limit": {faults: online, data: ctq("8000"), outcome: emv.OnlineRequest, cvm: emv.CVMOnlinePIN},
		"credit does not":                    {card: credit, faults: online, data: ctq("8000"), outcome: emv.OnlineRequest},
		"but above it":                       {card: credit, amount: large, outcome: emv.OnlineRequest, cvm: emv.CVMOnlinePIN},

		"annex C the data record": {
			data:   data{0x9F1F: "3132", 0x9F7C: "AA", 0x9F0A: "00010100", 0x9F25: "0005", 0x9F19: "000000000001"},
			tamper: add(insGPO, "9F5D06000000001000 9F6310"+strings.Repeat("01", 16)), outcome: emv.Approved, check: func(t *testing.T, p *tap) {
				holds(t, p, "9F02 9F03 9F26 82 5A 9F36 9F27 9F10 9F33 9F1A 95 5F2A 9A 9C 9F37 57 5F34 9F63 9F1F 9F7C 9F0A 9F25 9F19")
				has(0x95, "0000000000")(t, p)
				assert.Equal(t, hex("000000001000"), p.Discretionary.Find(0x9F5D))
			},
		},
	}
	for _, tag := range []tlv.Tag{0x82, 0x9F36, 0x9F10, 0x9F26} {
		scenarios[fmt.Sprint("4.1.4.5 no ", tag)] = ended(scenario{faults: online, tamper: set(insGPO, tag, "")}, flow.ErrMissing)
		scenarios[fmt.Sprint("4.1.4.6 no ", tag)] = ended(scenario{tamper: set(insGPO, tag, "")}, flow.ErrMissing)
	}
	playAll(t, emvsim.UnionPay, scenarios)
}

// intoLastRecord moves an element out of the processing options, into a record that is added to the AFL.
func intoLastRecord(tag tlv.Tag) tamper {
	var moved []byte
	return func(command, response []byte) []byte {
		switch command[1] {
		case insGPO:
			value, _ := tlv.Find(response[:len(response)-2], tag)
			afl, _ := tlv.Find(response[:len(response)-2], 0x94)
			moved = tlv.Append(nil, tag, value)
			return set(insGPO, 0x94, fmt.Sprintf("%X48010100", afl))(command, set(insGPO, tag, "")(command, response))
		case insRecord:
			if command[3]>>3 == 9 {
				return append(tlv.Append(nil, 0x70, moved), 0x90, 0x00)
			}
		}
		return response
	}
}
