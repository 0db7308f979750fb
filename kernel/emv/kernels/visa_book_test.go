package kernels_test

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/oda"
	"github.com/tapkern/tapkern/sim/emvsim"
	"github.com/tapkern/tapkern/tlv"
)

// The cases in this file are named for the sections of Book C-3.

func TestVisaByItsBook(t *testing.T) {
	flags := func(names ...string) setup { return func(_ *emv.Config, c *emv.Combination) { c.Flags = names } }
	cashback := emv.Transaction{Type: emv.Cashback, Cashback: 200}
	unchecked := func(t *testing.T, p *tap) { assert.Equal(t, emv.ODA{}, p.ODA) }
	inFCI := func(change tamper) tamper {
		return func(command, old []byte) []byte {
			if bytes.Contains(command, []byte("2PAY")) {
				return old
			}
			return change(command, old)
		}
	}
	playAll(t, emvsim.Visa, map[string]scenario{
		"5.7.1.2 a short 9F69 with an ARQC": {
			phone: true, amount: large, tamper: add(insGPO, "9F69050101020304"), outcome: emv.Declined, reason: emv.ErrCVM,
		},
		"5.7.1.2 a 9F69 of one byte": {phone: true, amount: large, tamper: add(insGPO, "9F690101"), outcome: emv.Declined, reason: emv.ErrCVM},
		"3.4.1.1 cashback is sent as 00": {tx: cashback, faults: emvsim.ApprovesAnyway, outcome: emv.OnlineRequest, check: func(t *testing.T, p *tap) {
			has(0x9C, "00")(t, p)
			assert.EqualValues(t, small, p.verify(t).Amount)
		}},
		"3.4.1.1 and may be given as 00": {tx: emv.Transaction{Cashback: 200}, faults: emvsim.ApprovesAnyway, outcome: emv.OnlineRequest, check: has(0x9F03, "000000000200")},
		"5.2.1.3 any data with the options": {
			faults: emvsim.GoesOnline, tamper: add(insGPO, "8F017A 500156 5F2D02656E 9F320103"), outcome: emv.OnlineRequest,
		},
		"B.1.2.2 the expiry is track 2's": {data: data{0x5F24: "481130"}, outcome: emv.Approved, check: func(t *testing.T, p *tap) {
			assert.Equal(t, "4912", p.Expiry.YYMM())
		}},
		"5.2.2.2 6984 prefers no interface": {
			faults: emvsim.WantsOtherInterface, outcome: emv.TryAnotherInterface, reason: emv.ErrCardRefused,
			check: func(t *testing.T, p *tap) { assert.Equal(t, emv.AnyInterface, p.AlternateInterface) },
		},
		"4.1.1.2 a torn tap has no message": {tamper: once(insRecord, silence), outcome: emv.Approved, check: shows(
			emv.MessagePresentCard, emv.MessagePresentCard, emv.MessageCardReadOK, emv.MessageApproved)},
		"5.5.1.2 an ARQC on the exception file": {faults: emvsim.GoesOnline, blocked: true, outcome: emv.Declined, reason: emv.ErrNotAllowed},
		"5.5.1.3 no cash check":                 {tx: emv.Transaction{Type: emv.Cash}, data: data{0x9F07: ""}, setup: flags("no_cash_check"), outcome: emv.OnlineRequest},
		"5.5.1.4 no cashback check":             {tx: cashback, data: data{0x9F07: ""}, setup: flags("no_cashback_check"), outcome: emv.OnlineRequest},
		"3.3.4.1 a signature that was not asked for": {
			faults: emvsim.GoesOnline, tamper: add(insGPO, "9F4B0100"), outcome: emv.OnlineRequest, check: unchecked,
		},
		"5.6.2.1 format 05 with an ARQC": {
			setup: ttq(emv.TTQODAForOnline), tamper: set(insGPO, 0x9F27, "80"), outcome: emv.OnlineRequest,
			check: func(t *testing.T, p *tap) { assert.ErrorIs(t, p.ODA.Err, oda.ErrFormat) },
		},
		"no key, so no signature is asked for": {setup: both(noKeys, ttq(emv.TTQODAForOnline)), outcome: emv.OnlineRequest, check: starts(insGPO, "83213680")},
		"4.1.1.4 a malformed FCI": {
			card:   emvsim.Config{Applications: []emvsim.Application{{Priority: 1}, {AID: hex("A0000000032010"), Priority: 2}}},
			tamper: inFCI(add(insSelect, "8401A0")), reason: emv.ErrCardData,
			check: func(t *testing.T, p *tap) { assert.Len(t, p.sent(insSelect), 2, "the next application is not tried") },
		},
		"Table A-1 no DF name": {tamper: inFCI(set(insSelect, 0x84, "")), outcome: emv.Approved, check: has(0x84, "A0000000031010")},
	})
}

// 6.2.1.2, and Book B, 3.3.3.5 and 3.3.3.7.
func TestVisaSecondTap(t *testing.T) {
	const first, second = "720E 9F180400000001 86058424000000", "720E 9F180400000002 86058418000000"
	for name, c := range map[string]struct {
		selects []string // the answers on the second taps, where "" is silence; then the card's own
		script  string   // the answer to each script command
		results string
		taps    int
	}{
		"all succeed":              {nil, "9000", "2000000001" + "2000000002", 1},
		"a warning is no failure":  {nil, "6300", "2000000001" + "2000000002", 1},
		"a failure stops the rest": {nil, "6988", "1100000001" + "0000000002", 1},
		"a torn SELECT":            {[]string{""}, "9000", "2000000001" + "2000000002", 2},
		"torn without end":         {make([]string, 9), "9000", "0000000001" + "0000000002", 5},
		"another card":             {[]string{"6A82"}, "9000", "0000000001" + "0000000002", 1},
	} {
		t.Run(name, func(t *testing.T) {
			updating := false
			p := scenario{faults: emvsim.GoesOnline, data: data{0x9F6C: "0040"}, setup: ttq(emv.TTQIssuerUpdate), tamper: func(command, old []byte) []byte {
				switch {
				case command[0] == 0x84:
					return hex(c.script)
				case updating && command[1] == insSelect && len(c.selects) > 0:
					if old, c.selects = hex(c.selects[0]), c.selects[1:]; len(old) == 0 {
						return nil
					}
				}
				return old
			}}.play(t, emvsim.Visa)
			updating, p.requests = true, nil
			require.NoError(t, p.entry.Continue(t.Context(), emv.OnlineResponse{Approved: true, IssuerData: hex(first + second)}, p.present, p.Result))
			assert.Equal(t, emv.Approved, p.Outcome)
			assert.Len(t, p.requests, c.taps)
			sent, _ := tlv.Find(p.Field55, 0x9F5B)
			assert.Equal(t, c.results, emv.Bytes(sent).String())
			p.verify(t)
		})
	}
}
