package kernels_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/oda"
	"github.com/tapkern/tapkern/sim/emvsim"
)

const noAmounts = "0000000000000000" // X and Y of a CVM list

func mastercard(change func(*emv.Mastercard)) setup {
	return func(_ *emv.Config, c *emv.Combination) { change(&c.Mastercard) }
}

func TestMastercard(t *testing.T) {
	limits := mastercard(func(m *emv.Mastercard) { m.CardLimit, m.DeviceLimit = emv.LimitOf(2000), emv.LimitOf(3000) })
	deny := func(_ *emv.Config, c *emv.Combination) { c.ActionCodes.Denial.Set(emv.RelayResistanceNotPerformed) }
	noCodes := func(_ *emv.Config, c *emv.Combination) { c.ActionCodes = emv.ActionCodes{} }
	noIACs := data{0x9F0D: "0000000000", 0x9F0E: "0000000000", 0x9F0F: "0000000000"}
	playAll(t, emvsim.Mastercard, map[string]scenario{
		"offline": {outcome: emv.Approved, tvr: "0000000001", check: func(t *testing.T, p *tap) {
			asks(0x50)(t, p)
			has(0x9F34, "1F0302")(t, p)
			has(0x9F33, "2008C8")(t, p)
			assert.NotContains(t, p.commands, hex("00B2010C00"), "the mag-stripe record")
			assert.False(t, p.Receipt)
		}},
		"at the floor and CVM limits": {amount: 5000, outcome: emv.Approved},
		"above them": {amount: 5001, outcome: emv.OnlineRequest, cvm: emv.CVMOnlinePIN, tvr: "0000048001", check: func(t *testing.T, p *tap) {
			asks(0x90)(t, p)
			has(0x9F34, "420300")(t, p)
			has(0x9F33, "2060C8")(t, p)
			assert.True(t, p.Receipt)
		}},
		"signature":               {amount: large, setup: both(noFloor, without(emv.CanOnlinePIN)), outcome: emv.Approved, cvm: emv.CVMSignature, check: has(0x9F34, "5E0300")},
		"at the card limit":       {amount: 2000, setup: limits, outcome: emv.Approved},
		"at the device limit":     {amount: 3000, phone: true, setup: limits, outcome: emv.Approved, check: has(0x9F34, "3F0002")},
		"above the device limit":  {amount: 3001, phone: true, setup: limits, reason: emv.ErrAmount},
		"device CVM":              {amount: large, phone: true, setup: noFloor, outcome: emv.Approved, cvm: emv.CVMDevice, check: has(0x9F34, "010002")},
		"device CVM turned off":   {amount: 2001, phone: true, setup: both(limits, mastercard(func(m *emv.Mastercard) { m.DeviceCVM = false })), reason: emv.ErrAmount},
		"a forged device CVM bit": {amount: large, setup: noFloor, tamper: set(insGPO, 0x82, "1B80"), reason: emv.ErrODA},
		"above the card limit, after the records": {amount: 2001, setup: limits, reason: emv.ErrAmount, check: func(t *testing.T, p *tap) {
			assert.NotEmpty(t, p.sent(insRecord))
			assert.Empty(t, p.sent(insGenerateAC))
		}},
		"see phone": {phone: true, card: emvsim.Config{SeePhone: 1}, outcome: emv.Approved, check: shows(
			emv.MessagePresentCard, emv.MessageSeePhone, emv.MessagePresentAgain, emv.MessageCardReadOK, emv.MessageApproved)},

		"any status at GPO selects the next": {
			card:   emvsim.Config{Applications: []emvsim.Application{{Priority: 1}, {AID: hex("A0000000043060"), Priority: 2}}},
			tamper: once(insGPO, answer(insGPO, "6A80")), outcome: emv.Approved, check: has(0x84, "A0000000043060"),
		},
		"torn at GPO":         {tamper: once(insGPO, silence), outcome: emv.Approved},
		"no AIP":              {tamper: set(insGPO, 0x82, ""), reason: emv.ErrCardData},
		"no AFL":              {tamper: set(insGPO, 0x94, ""), reason: emv.ErrCardData},
		"no PAN":              {data: data{0x5A: ""}, reason: emv.ErrCardData},
		"no expiry":           {data: data{0x5F24: ""}, reason: emv.ErrCardData},
		"no CDOL1":            {data: data{0x8C: ""}, reason: emv.ErrCardData},
		"no 9F4A":             {data: data{0x9F4A: ""}, reason: emv.ErrCardData},
		"9F4A names more":     {data: data{0x9F4A: "825A"}, reason: emv.ErrCardData},
		"GENERATE AC refused": {tamper: answer(insGenerateAC, "6985"), reason: apdu.StatusConditionsNotSatisfied},
		"the first record is read without mag-stripe mode": {
			setup: mastercard(func(m *emv.Mastercard) { m.MagStripeMode = false }), outcome: emv.Approved,
			check: func(t *testing.T, p *tap) { assert.Contains(t, p.commands, hex("00B2010C00")) },
		},

		"a card without CDA":          {card: emvsim.Config{Authentication: emvsim.SDA}, outcome: emv.OnlineRequest, tvr: "8000000001", check: asks(0x80)},
		"a terminal without CDA":      {setup: both(noCodes, without(emv.CanCDA)), data: noIACs, outcome: emv.OnlineRequest, tvr: "8000000001"},
		"no key":                      {setup: both(noCodes, noKeys), data: noIACs, outcome: emv.OnlineRequest, tvr: "8000000001", check: asks(0x80)},
		"another key":                 {setup: noCodes, faults: emvsim.UnknownCA, data: noIACs, outcome: emv.OnlineRequest, tvr: "0400000001", check: asks(0x80)},
		"no key, and a phone":         {phone: true, amount: large, setup: noKeys, outcome: emv.OnlineRequest, cvm: emv.CVMDevice, check: asks(0x80)},
		"no certificate":              {tamper: set(insRecord, 0x9F46, ""), outcome: emv.OnlineRequest, tvr: "2400000001"},
		"another key, and a phone":    {phone: true, faults: emvsim.UnknownCA, outcome: emv.Declined, reason: oda.ErrUnknownKey, check: asks(0x00)},
		"a bad signature":             {faults: emvsim.BadSignature, reason: emv.ErrODA, tvr: "0400000001"},
		"no signature":                {data: data{0x9F4B: ""}, reason: emv.ErrODA},
		"an ARQC passed off as a TC":  {faults: emvsim.GoesOnline, tamper: set(insGenerateAC, 0x9F27, "40"), reason: oda.ErrCID},
		"a TC when an ARQC was asked": {faults: emvsim.ApprovesAnyway, amount: large, reason: emv.ErrCardData},
		"no CDA on an AAC":            {setup: deny, outcome: emv.TryAnotherInterface, reason: emv.ErrActionCodes, check: asks(0x00)},
		"CDA on an AAC, by 9F5D":      {setup: deny, data: data{0x9F5D: "000100"}, outcome: emv.TryAnotherInterface, reason: emv.ErrActionCodes, check: asks(0x10)},

		"AAC":                 {faults: emvsim.Declines, outcome: emv.TryAnotherInterface, reason: emv.ErrCardDeclined},
		"AAC with no slot":    {faults: emvsim.Declines, setup: without(emv.CanContact), outcome: emv.Declined, reason: emv.ErrCardDeclined},
		"AAC from a phone":    {faults: emvsim.Declines, phone: true, outcome: emv.Declined, reason: emv.ErrCardDeclined},
		"AAC on a refund":     {faults: emvsim.Declines, tx: emv.Transaction{Type: emv.Refund}, check: has(0x9F27, "00")},
		"AAC on another type": {faults: emvsim.Declines, tx: emv.Transaction{Type: 0x30}, reason: emv.ErrCardDeclined},
		"refund":              {tx: emv.Transaction{Type: emv.Refund}, amount: large, outcome: emv.OnlineRequest, check: has(0x9F34, "3F0000")},
		"an older reader":     {setup: mastercard(func(m *emv.Mastercard) { m.RelayResistance.Unreported = true }), outcome: emv.Approved, tvr: "0000000000"},
		"status check":        {amount: 100, setup: func(_ *emv.Config, c *emv.Combination) { c.StatusCheck = true }, outcome: emv.OnlineRequest},
		"over the CVM limit, no method in the AIP": {
			amount: large, setup: noFloor, data: data{0x82: "0980"}, outcome: emv.OnlineRequest, tvr: "0000000001", check: has(0x9F34, "3F0000"),
		},
		"over the CVM limit, no shared method and lax codes": {
			amount: large, setup: both(both(noFloor, noCodes), without(emv.CanOnlinePIN, emv.CanSignature)), data: noIACs, outcome: emv.OnlineRequest, tvr: "0000800001",
		},
		"over the CVM limit, where the merchant asks for no method": {
			amount: large, setup: both(noFloor, mastercard(func(m *emv.Mastercard) { m.CVMAboveLimit = emv.Bytes{0x08} })), outcome: emv.Approved, check: has(0x9F34, "1F0302"),
		},
		"offline PIN is never offered": {
			amount: large, data: data{0x8E: noAmounts + "4103" + "4403"}, outcome: emv.OnlineRequest, tvr: "0000808001",
			setup: mastercard(func(m *emv.Mastercard) { m.CVMAboveLimit = emv.Bytes{0xF8} }), check: has(0x9F34, "3F0001"),
		},
	})
}

func TestRelayResistance(t *testing.T) {
	const ms, onAir = time.Millisecond, 4200 * time.Microsecond
	on := mastercard(func(m *emv.Mastercard) { m.RelayResistance.Enabled = true })
	timed := func(transmit time.Duration) emvsim.Config {
		return emvsim.Config{RelayResistance: true, RelayTiming: emvsim.RelayTiming{Min: 5 * ms, Max: 10 * ms, Transmit: transmit}}
	}
	card, late := timed(2400*time.Microsecond), onAir+15*ms+time.Microsecond
	rounds := func(n int) func(*testing.T, *tap) {
		return func(t *testing.T, p *tap) {
			sent := p.sent(insRelay)
			require.Len(t, sent, n)
			assert.Equal(t, hex("80EA000004"), sent[0][:5])
			assert.Equal(t, sent[n-1][5:9], p.Record.Find(0x9F37))
			assert.Equal(t, n == 1, string(sent[0]) == string(sent[n-1]), "each round has a new number")
		}
	}
	type delays = []time.Duration
	playAll(t, emvsim.Mastercard, map[string]scenario{
		"off":                    {card: card, outcome: emv.Approved, tvr: "0000000001"},
		"a card without it":      {setup: on, outcome: emv.Approved, tvr: "0000000001"},
		"at the least time":      {card: card, setup: on, delays: delays{onAir + 3*ms}, outcome: emv.Approved, tvr: "0000000002", check: rounds(1)},
		"too soon":               {card: card, setup: on, delays: delays{onAir + 3*ms - 1}, reason: emv.ErrRelay},
		"at the most time":       {card: card, setup: on, delays: delays{onAir + 15*ms}, outcome: emv.Approved, check: rounds(1)},
		"late twice":             {card: card, setup: on, delays: delays{late, late, 10 * ms}, outcome: emv.Approved, tvr: "0000000002", check: rounds(3)},
		"late three times":       {card: card, setup: on, delays: delays{late, late, late}, outcome: emv.OnlineRequest, tvr: "0000000006", check: rounds(3)},
		"far from its best":      {card: card, setup: on, delays: delays{late, late, 50 * ms}, outcome: emv.OnlineRequest, tvr: "000000000E"},
		"a slow link is claimed": {card: timed(5 * ms), setup: on, delays: delays{10 * ms}, outcome: emv.OnlineRequest, tvr: "000000000A"},
		"a fast link is claimed": {card: timed(ms), setup: on, delays: delays{10 * ms}, outcome: emv.OnlineRequest, tvr: "000000000A"},
		"other data is signed":   {card: card, setup: on, delays: delays{10 * ms}, faults: emvsim.BadRelayData, reason: oda.ErrRelayData},
		"a short answer":         {card: card, setup: on, tamper: answer(insRelay, "8002AABB9000"), reason: emv.ErrCardData},
		"refused":                {card: card, setup: on, tamper: answer(insRelay, "6D00"), reason: emv.ErrCardRefused},
	})
}

func TestMagStripeMode(t *testing.T) {
	stripe := emvsim.Config{MagStripe: true}
	last := func(digit string) func(*testing.T, *tap) {
		return func(t *testing.T, p *tap) {
			one, two := p.Track1.Reveal(), p.Track2.Reveal()
			require.NoError(t, new(emvsim.Issuer).VerifyTrack2(two))
			assert.Equal(t, digit+digit, one[len(one)-1:]+two[len(two)-1:])
			assert.Equal(t, one[len(one)-13:len(one)-4], two[len(two)-13:len(two)-4], "the ATC and the number")
			assert.Equal(t, hex("0000"), p.sent(insChecksum)[0][5:7], "only three digits are drawn")
			assert.Equal(t, emv.ContactlessMagStripe, p.EntryMode)
			assert.Equal(t, p.card.PAN(), p.PAN.Reveal())
			assert.Empty(t, p.Field55)
		}
	}
	playAll(t, emvsim.Mastercard, map[string]scenario{
		"a card":              {card: stripe, outcome: emv.OnlineRequest, check: last("3")},
		"EMV mode turned off": {setup: mastercard(func(m *emv.Mastercard) { m.EMVMode = false }), outcome: emv.OnlineRequest, check: last("3")},
		"a verified phone": {card: stripe, phone: true, amount: large, outcome: emv.OnlineRequest, cvm: emv.CVMDevice, check: func(t *testing.T, p *tap) {
			last("8")(t, p)
			assert.EqualValues(t, 0x03, p.sent(insChecksum)[0][9], "9F7E")
		}},
		"an unverified phone":     {card: stripe, phone: true, amount: large, data: data{0xDF4B: "000000"}, reason: emv.ErrCVM},
		"see phone":               {card: emvsim.Config{MagStripe: true, SeePhone: 1}, phone: true, outcome: emv.OnlineRequest, cvm: emv.CVMDevice},
		"a phone that declines":   {card: stripe, phone: true, data: data{0x9F61: ""}, outcome: emv.Declined, reason: emv.ErrCardDeclined},
		"signature":               {card: stripe, amount: large, outcome: emv.OnlineRequest, cvm: emv.CVMSignature},
		"online PIN":              {card: stripe, amount: large, setup: without(emv.CanSignature), outcome: emv.OnlineRequest, cvm: emv.CVMOnlinePIN},
		"turned off":              {card: stripe, setup: mastercard(func(m *emv.Mastercard) { m.MagStripeMode = false }), reason: emv.ErrNoApplication},
		"offline only":            {card: stripe, setup: offlineOnly, outcome: emv.Declined, reason: emv.ErrOffline},
		"on the exception file":   {card: stripe, blocked: true, outcome: emv.Declined, reason: emv.ErrNotAllowed},
		"above the limit":         {card: stripe, setup: mastercard(func(m *emv.Mastercard) { m.CardLimit = emv.LimitOf(1) }), reason: emv.ErrAmount},
		"8 digits":                {card: stripe, data: data{0x9F67: "00", 0x56: ""}, outcome: emv.OnlineRequest},
		"9 digits":                {card: stripe, data: data{0x9F66: "1FF0", 0x9F67: "00", 0x56: ""}, reason: emv.ErrCardData},
		"fewer than 0 digits":     {card: stripe, data: data{0x9F67: "09"}, reason: emv.ErrCardData},
		"the tracks disagree":     {card: stripe, data: data{0x9F64: "04"}, reason: emv.ErrCardData},
		"a map outside the track": {card: stripe, data: data{0x9F65: "800E"}, reason: emv.ErrCardData},
		"track 1 of another card": {card: stripe, data: data{0x56: "42313233345E5E" + "3030303030303030303030303030303030303030"}, reason: emv.ErrCardData},
		"no checksum":             {card: stripe, data: data{0x9F61: ""}, reason: emv.ErrCardData},
		"no checksum for track 1": {card: stripe, data: data{0x9F60: ""}, reason: emv.ErrCardData},
		"the card sends the number": {card: stripe, tamper: add(insRecord, "9F6A04FFFFFFFF"), outcome: emv.OnlineRequest, check: func(t *testing.T, p *tap) {
			assert.NoError(t, new(emvsim.Issuer).VerifyTrack2(p.Track2.Reveal()))
		}},
	})
}

func TestMastercardReadsNoCertificateWithoutCDA(t *testing.T) {
	reads := func(records int) func(*testing.T, *tap) {
		return func(t *testing.T, p *tap) {
			assert.Len(t, p.sent(insRecord), records)
			assert.False(t, p.Track2.IsZero())
			p.verify(t)
		}
	}
	all := len(scenario{}.play(t, emvsim.Mastercard).sent(insRecord))
	playAll(t, emvsim.Mastercard, map[string]scenario{
		"no key":                       {setup: noKeys, outcome: emv.OnlineRequest, check: reads(1)},
		"a terminal without CDA":       {setup: without(emv.CanCDA), outcome: emv.OnlineRequest, check: reads(1)},
		"an element that may yet come": {setup: noKeys, data: data{0x9F0E: ""}, outcome: emv.OnlineRequest, check: reads(all)},
		"an ARQC with CDA":             {tx: emv.Transaction{ForceOnline: true}, outcome: emv.OnlineRequest, check: reads(all)},
	})
}
