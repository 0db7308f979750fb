package kernels_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/sim/emvsim"
)

func ttq(bit emv.TTQBit) setup { return func(_ *emv.Config, c *emv.Combination) { c.TTQ.Set(bit) } }

func TestVisa(t *testing.T) {
	refund, cash := emv.Transaction{Type: emv.Refund}, emv.Transaction{Type: emv.Cash}
	cashback := emv.Transaction{Type: emv.Cashback, Cashback: 200}
	playAll(t, emvsim.Visa, map[string]scenario{
		"offline, with no GENERATE AC and a zero TVR": {outcome: emv.Approved, tvr: "0000000000", check: func(t *testing.T, p *tap) {
			assert.Empty(t, p.sent(insGenerateAC))
			assert.Equal(t, emv.FDDA, p.ODA.Method)
			starts(insGPO, "832136004000")(t, p)
		}},
		"online, with no AFL": {faults: emvsim.GoesOnline, outcome: emv.OnlineRequest, check: func(t *testing.T, p *tap) {
			assert.Equal(t, 3, p.Exchanges)
		}},

		"6984 asks for another interface": {
			faults: emvsim.WantsOtherInterface, outcome: emv.TryAnotherInterface, reason: apdu.StatusReferenceDataUnusable,
			check: shows(emv.MessagePresentCard, emv.MessageInsertOrSwipe),
		},
		"6985 selects the next": {
			card:    emvsim.Config{Applications: []emvsim.Application{{Priority: 1, Refuses: true}, {AID: hex("A0000000032010"), Priority: 2}}},
			outcome: emv.Approved, check: has(0x84, "A0000000032010"),
		},
		"6986 is see phone, and a second tap": {
			phone: true, card: emvsim.Config{SeePhone: 1}, outcome: emv.Approved, cvm: emv.CVMDevice,
			check: func(t *testing.T, p *tap) {
				shows(emv.MessagePresentCard, emv.MessageSeePhone, emv.MessageSeePhone, emv.MessageCardReadOK, emv.MessageApproved)(t, p)
				assert.Equal(t, emv.CardRequest{Tap: 2, FieldOff: 1300e6, Reason: emv.ErrSeePhone}, p.requests[1])
				assert.NotEqual(t, p.sent(insGPO)[0], p.sent(insGPO)[1], "the unpredictable number is fresh")
			},
		},
		"a phone that is never unlocked": {phone: true, card: emvsim.Config{SeePhone: 99}, reason: emv.ErrSeePhone},
		"another status ends": {
			tamper: answer(insGPO, "6A80"), reason: apdu.StatusWrongData, check: shows(emv.MessagePresentCard, emv.MessageTryAnotherCard),
		},
		"a record refused": {tamper: answer(insRecord, "6985"), reason: emv.ErrCardRefused},

		"no AIP":              {tamper: set(insGPO, 0x82, ""), reason: emv.ErrCardData},
		"no track 2":          {data: data{0x57: ""}, reason: emv.ErrCardData},
		"no IAD":              {data: data{0x9F10: ""}, reason: emv.ErrCardData},
		"no cryptogram":       {data: data{0x9F26: ""}, reason: emv.ErrCardData},
		"no ATC":              {data: data{0x9F36: ""}, reason: emv.ErrCardData},
		"5A differs from 57":  {data: data{0x57: "4000000000000002D4912201"}, reason: emv.ErrCardData},
		"the card sends 9F66": {tamper: add(insGPO, "9F660400000000"), outcome: emv.Approved},

		"no CID: a TC by the IAD":    {data: data{0x9F27: ""}, outcome: emv.Approved, check: has(0x9F27, "40")},
		"no CID: an ARQC by the IAD": {data: data{0x9F27: ""}, faults: emvsim.GoesOnline, outcome: emv.OnlineRequest, check: has(0x9F27, "80")},
		"no CID: an AAC by the IAD":  {data: data{0x9F27: ""}, faults: emvsim.Declines, outcome: emv.Declined, reason: emv.ErrCardDeclined},
		"no CID and a short IAD":     {data: data{0x9F27: "", 0x9F10: "06011103"}, outcome: emv.Declined, reason: emv.ErrCardDeclined},
		"an unknown type":            {data: data{0x9F27: "C0"}, outcome: emv.Declined, reason: emv.ErrCardDeclined},
		"a TC when online is required": {
			faults: emvsim.ApprovesAnyway, tx: emv.Transaction{ForceOnline: true}, outcome: emv.OnlineRequest,
		},
		"online on an offline-only reader": {
			faults: emvsim.ApprovesAnyway, amount: large, card: emvsim.Config{CVMs: []emvsim.CVM{emvsim.Signature}},
			setup: offlineOnly, outcome: emv.Declined, reason: emv.ErrOffline,
		},

		"expired":                 {faults: emvsim.Expired, outcome: emv.Declined, reason: emv.ErrExpired},
		"no expiry":               {data: data{0x5F24: ""}, outcome: emv.Declined, reason: emv.ErrExpired},
		"expires today":           {data: data{0x5F24: "300615"}, outcome: emv.Approved},
		"expired yesterday":       {data: data{0x5F24: "300614"}, outcome: emv.Declined, reason: emv.ErrExpired},
		"expired, online by CTQ":  {faults: emvsim.Expired, data: data{0x9F6C: "0800"}, outcome: emv.OnlineRequest},
		"expired with an ARQC":    {faults: emvsim.Expired | emvsim.GoesOnline, outcome: emv.OnlineRequest},
		"on the exception file":   {blocked: true, outcome: emv.Declined, reason: emv.ErrNotAllowed},
		"fDDA fails":              {faults: emvsim.BadSignature, outcome: emv.Declined, reason: emv.ErrODA, tvr: "0000000000"},
		"no key":                  {setup: noKeys, outcome: emv.OnlineRequest, check: starts(insGPO, "832136804000")},
		"no signature":            {data: data{0x9F4B: ""}, outcome: emv.Declined, reason: emv.ErrODA},
		"no DDA in the AIP":       {data: data{0x82: "0000"}, outcome: emv.Declined, reason: emv.ErrODA},
		"fDDA fails, online":      {faults: emvsim.BadSignature, data: data{0x9F6C: "3000"}, outcome: emv.OnlineRequest},
		"fDDA fails, contact":     {faults: emvsim.BadSignature, data: data{0x9F6C: "3000"}, setup: offlineOnly, outcome: emv.TryAnotherInterface, reason: emv.ErrODA},
		"fDDA fails, and no slot": {faults: emvsim.BadSignature, data: data{0x9F6C: "1000"}, setup: without(emv.CanContact), outcome: emv.Declined, reason: emv.ErrODA},
		"9F69 of 5 bytes":         {data: data{0x9F69: "0101020304"}, outcome: emv.Approved},
		"9F69 of version 2":       {data: data{0x9F69: "02010203040000"}, outcome: emv.Declined, reason: emv.ErrODA},
		"no 9F69":                 {data: data{0x9F69: ""}, outcome: emv.Declined, reason: emv.ErrODA},
		"format 95 with an ARQC": {faults: emvsim.GoesOnline, setup: ttq(emv.TTQODAForOnline), outcome: emv.OnlineRequest, check: func(t *testing.T, p *tap) {
			assert.True(t, p.ODA.Verified)
		}},
		"an ARQC passed off as a TC": {
			faults: emvsim.GoesOnline, setup: ttq(emv.TTQODAForOnline), tamper: set(insGPO, 0x9F27, "40"), outcome: emv.Declined, reason: emv.ErrODA,
		},

		"online PIN forces online": {data: data{0x9F6C: "8000"}, outcome: emv.OnlineRequest, cvm: emv.CVMOnlinePIN, check: shows(
			emv.MessagePresentCard, emv.MessageCardReadOK, emv.MessageEnterPIN)},
		"signature": {amount: large, setup: both(noFloor, without(emv.CanOnlinePIN)), outcome: emv.Approved, cvm: emv.CVMSignature, check: shows(
			emv.MessagePresentCard, emv.MessageCardReadOK, emv.MessageApproved)},
		"online PIN before the device": {data: data{0x9F6C: "C080"}, outcome: emv.OnlineRequest, cvm: emv.CVMOnlinePIN},
		"the device before signature":  {data: data{0x9F6C: "4080"}, outcome: emv.Approved, cvm: emv.CVMDevice},
		"online PIN struck from the CTQ": {
			data: data{0x9F6C: "8000"}, tamper: set(insGPO, 0x9F6C, "0000"), outcome: emv.OnlineRequest, cvm: emv.CVMOnlinePIN,
		},
		"online PIN turned into signature": {
			amount: large, setup: ttq(emv.TTQODAForOnline), tamper: set(insGPO, 0x9F6C, "4000"), outcome: emv.OnlineRequest, cvm: emv.CVMOnlinePIN,
		},
		"a signature added to the CTQ": {
			amount: large, setup: noFloor, data: data{0x9F6C: "0000"}, tamper: set(insGPO, 0x9F6C, "4000"), outcome: emv.OnlineRequest, cvm: emv.CVMSignature,
		},
		"a signature struck from it": {data: data{0x9F6C: "4000"}, tamper: set(insGPO, 0x9F6C, "0000"), outcome: emv.OnlineRequest},
		"a forged device CVM":        {tamper: set(insGPO, 0x9F6C, "0080"), outcome: emv.Declined, reason: emv.ErrCVM},
		"device CVM, no 9F69, ARQC":  {phone: true, amount: large, outcome: emv.OnlineRequest, cvm: emv.CVMDevice},
		"device CVM, short 9F69, TC": {phone: true, data: data{0x9F69: "0101020304"}, outcome: emv.Declined, reason: emv.ErrCVM},
		"no CTQ: signature":          {amount: large, data: data{0x9F6C: ""}, outcome: emv.OnlineRequest, cvm: emv.CVMSignature},
		"no CTQ: online PIN":         {amount: large, data: data{0x9F6C: ""}, setup: without(emv.CanSignature), outcome: emv.OnlineRequest, cvm: emv.CVMOnlinePIN},
		"no CTQ: neither":            {amount: large, data: data{0x9F6C: ""}, setup: without(emv.CanSignature, emv.CanOnlinePIN), outcome: emv.Declined, reason: emv.ErrCVM},
		"no CTQ, none required":      {data: data{0x9F6C: ""}, outcome: emv.Approved},
		"required, nothing chosen":   {amount: large, data: data{0x9F6C: "0000"}, outcome: emv.Declined, reason: emv.ErrCVM},
		"9F6E loses its last nibble": {data: data{0x9F6E: "238800FF"}, outcome: emv.Approved, check: has(0x9F6E, "238800F0")},

		"refund":                {tx: refund, amount: large, outcome: emv.OnlineRequest, check: starts(insGPO, "832136804000")},
		"refund with a TC":      {tx: refund, faults: emvsim.ApprovesAnyway | emvsim.Expired, outcome: emv.OnlineRequest},
		"refund with an AAC":    {tx: refund, faults: emvsim.Declines, outcome: emv.EndApplication, check: has(0x9C, "20")},
		"cash":                  {tx: cash, outcome: emv.OnlineRequest},
		"cash not allowed":      {tx: cash, faults: emvsim.ApprovesAnyway, data: data{0x9F07: "BF00"}, outcome: emv.Declined, reason: emv.ErrNotAllowed},
		"cash: switch":          {tx: cash, data: data{0x9F07: "", 0x9F6C: "0400"}, outcome: emv.TryAnotherInterface, reason: emv.ErrNotAllowed},
		"cashback":              {tx: cashback, outcome: emv.OnlineRequest, check: has(0x9F03, "000000000200")},
		"cashback not allowed":  {tx: cashback, data: data{0x9F07: "FF00", 0x9F6C: "0400"}, outcome: emv.Declined, reason: emv.ErrNotAllowed},
		"cashback: switch":      {tx: cashback, data: data{0x9F07: "FF00", 0x9F6C: "0200"}, outcome: emv.TryAnotherInterface, reason: emv.ErrNotAllowed},
		"FF padding in records": {tamper: once(insGPO, add(insGPO, "5F2002412FFFFFFF9F57020840")), data: data{0x5F20: ""}, outcome: emv.Approved},
	})
}

func TestVisaIssuerUpdate(t *testing.T) {
	s := scenario{faults: emvsim.GoesOnline, data: data{0x9F6C: "0040"}, setup: ttq(emv.TTQIssuerUpdate)}
	script := hex("91081122334455667788" + "720A9F180400000001860100" + "720786058424000000")

	p := s.play(t, emvsim.Visa)
	require.Equal(t, emv.StartB, p.Restart.Start)
	cryptogram := p.Cryptogram.String()
	p.card.Activate()
	p.commands = nil
	require.NoError(t, p.entry.Continue(t.Context(), emv.OnlineResponse{Approved: true, IssuerData: script}, p.present, p.Result))
	assert.Equal(t, [][]byte{hex("00A4040007A000000003101000"), hex("00820000081122334455667788"), hex("8424000000")}, p.commands)
	assert.Equal(t, "0000000001"+"1100000000", p.Completion.ScriptResults.String(), "malformed, and refused")
	assert.Equal(t, emv.Approved, p.Outcome)
	assert.Equal(t, cryptogram, p.Cryptogram.String())
	assert.Equal(t, 6, p.Exchanges)
	assert.Contains(t, p.Field55.String(), "9F5B0A"+p.Completion.ScriptResults.String())

	p = s.play(t, emvsim.Visa)
	require.NoError(t, p.entry.Continue(t.Context(), emv.OnlineResponse{Approved: true}, p.present, p.Result))
	assert.Len(t, p.requests, 1, "no second tap without data for the card")

	s.setup = nil
	assert.Equal(t, emv.NoStart, s.play(t, emvsim.Visa).Restart.Start)
}
