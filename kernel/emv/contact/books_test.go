package contact_test

import (
	"bytes"
	"context"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/contact"
	"github.com/tapkern/tapkern/sim/emvsim"
	"github.com/tapkern/tapkern/tlv"
)

// The cases in this file are named for their book and section.

func TestSelectionByTheBooks(t *testing.T) {
	const credit, electron, selectElectron = "A0000000031010", "A0000000032010", "00A4040007A0000000032010"
	type list = []emvsim.Application
	listless, two := emvsim.Config{NoDirectory: true}, list{{Priority: 1}, {AID: hex(electron), Priority: 2}}
	playAll(t, map[string]scenario{
		"1 12.3.3 6A81 for the first AID": {card: listless, tamper: onCommand("00A4040007"+credit, "6A81"), reason: emv.ErrCardBlocked},
		"1 12.3.3 6A81 for a later one":   {card: listless, tamper: onCommand(selectElectron, "6A81"), outcome: emv.Approved},
		"1 12.3.3 an FCI without A5": {
			card: emvsim.Config{NoDirectory: true, Applications: two[:1]}, tamper: onCommand("00A4040007"+credit, "6F09 8407"+credit+"9000"), reason: emv.ErrNoApplication,
		},
		"1 11.3.4 stray elements in the FCI": {
			tamper: onCommand("00A4040007"+credit, "6F14 8407"+credit+"9F1A020840 82020000 A500 9000"), outcome: emv.Approved,
		},
		"1 12.4 a longer name than was selected": {
			card: emvsim.Config{Applications: two}, tamper: onCommand("00A4040007"+credit, "6F0C 8408"+credit+"01 A500 9000"), outcome: emv.Approved, check: selects(electron),
		},
		"1 12.4 9F06 is the whole name": {
			card: emvsim.Config{Applications: list{{AID: hex(credit + "01")}}}, data: data{0x9F38: "9F0608"}, outcome: emv.Approved,
			check: func(t *testing.T, v *visit) { assert.Equal(t, hex("8308"+credit+"0100"), v.sent(insGPO)[0][5:]) },
		},
		"1 12.2.2 the directory's code table and language": {
			card: emvsim.Config{Applications: two}, tamper: onCommand("00A404000E", "6F0E A50C 880101 9F110105 5F2D027275 9000"), outcome: emv.Approved,
			choose: func(c []contact.Candidate) (int, error) {
				assert.Equal(t, []any{5, "ru"}, []any{c[1].CodeTable, c[1].Language.String()})
				return 0, nil
			},
		},
		"the merchant's preference": {
			card: emvsim.Config{Applications: two}, setup: func(c *emv.Config, _ *emv.Application) { c.Contact[1].Preferred = true },
			outcome: emv.Approved, check: selects(electron),
		},
	})
}

func TestTransactionByTheBooks(t *testing.T) {
	list := func(rules string) data { return data{0x8E: "0000000000000000" + rules} }
	tells := func(code string) func(*testing.T, *visit) {
		return func(t *testing.T, v *visit) { assert.Equal(t, code, string(v.sent(insGenerateAC)[0][5:7])) }
	}
	without := func(tag tlv.Tag) tamper {
		return func(command, old []byte) []byte {
			if value, err := tlv.Find(old[:len(old)-2], tag); command[1] == insRecord && err == nil {
				element := tlv.Append(nil, tag, value)
				return bytes.Replace(old, element, make([]byte, len(element)), 1)
			}
			return old
		}
	}
	withCode, refund := data{0x8C: "8A02 9505 9F3704"}, emv.Transaction{Type: emv.Refund}
	playAll(t, map[string]scenario{
		"3 7.5 the terminal's elements": {data: data{0x9F02: "000000000001", 0x9F1A: "0840"}, outcome: emv.Approved, check: func(t *testing.T, v *visit) {
			assert.EqualValues(t, 1234, v.verify(t).Amount)
			assert.Equal(t, hex("0000"), v.Record.Find(0x9F1A))
		}},
		"3 7.5 track 2 in template 77": {
			card: emvsim.Config{Scheme: emvsim.Mastercard}, data: data{0x57: ""}, outcome: emv.Approved,
			tamper: func(command, old []byte) []byte {
				if command[1] != insGPO {
					return old
				}
				return apdu.StatusOK.Append(tlv.Append(nil, 0x77, append(old[2:len(old)-2:len(old)-2], hex("570C5555555555554444D4912201 9F270140")...)))
			},
			check: func(t *testing.T, v *visit) { assert.False(t, v.Track2.IsZero()) },
		},
		"4 6.3.6 Y1 comes first": {data: withCode, outcome: emv.Approved, check: tells("Y1")},
		"4 6.3.6 Z1 comes first": {data: withCode, blocked: true, outcome: emv.Declined, reason: emv.ErrNotAllowed, check: tells("Z1")},
		"4 6.3.6 no code goes online": {data: withCode, faults: emvsim.GoesOnline, outcome: emv.OnlineRequest, check: func(t *testing.T, v *visit) {
			assert.Nil(t, v.Record.Find(0x8A))
		}},
		"3 10.5 a biometric method":     {data: list("4600 1F00"), outcome: emv.Approved, results: "1F0002", tvr: "0000000200"},
		"3 10.5 the same, if supported": {data: list("4F03 1F00"), outcome: emv.Approved, results: "1F0002", tvr: zeros},
		"2 7.1 half a PIN key": {
			data: data{0x8E: "00000000000000000400", 0x9F2D: "00"}, outcome: emv.Approved, cvm: emv.CVMOfflinePIN, results: "040002",
		},
		"3 7.5 no certificate, and an unknown CA": {faults: emvsim.UnknownCA, tamper: without(0x9F46), noPad: true, outcome: emv.OnlineRequest, tvr: "2400000000"},
		"3 10.3 the TSI after an AAC": {faults: emvsim.Declines, outcome: emv.Declined, reason: emv.ErrCardDeclined, check: func(t *testing.T, v *visit) {
			assert.True(t, v.TSI.Has(emv.ODAPerformed))
		}},
		"4 6.3.7 a refund's second AAC": {tx: refund, issuer: "00", faults: emvsim.DeclinesAfterApproval, outcome: emv.Declined, reason: emv.ErrCardDeclined},
		"4 6.3.7 service not allowed, at the second": {
			amount: large, issuer: "00", tamper: onCommand("80AE50", "800B 01 0001 1122334455667788 9000"), reason: emv.ErrNotAllowed,
			check: func(t *testing.T, v *visit) { assert.True(t, v.Completion.Reverse) },
		},
		"4 6.3.4.3 no bypass when unattended": {data: list("4100 1F00"), pinErr: contact.ErrBypass, setup: terminal(0x25), reason: emv.ErrCanceled},
		"4 6.3.9 script results in field 55": {
			amount: large, issuer: "00", scripts: []emvsim.Script{{ID: 7, Commands: []emvsim.ScriptCommand{emvsim.UnblockPIN}}}, outcome: emv.Approved,
			check: func(t *testing.T, v *visit) { assert.True(t, bytes.HasSuffix(v.Field55, hex("9F5B05 2000000007"))) },
		},
		"no key for the scheme": {
			setup: func(c *emv.Config, _ *emv.Application) { c.Keys = c.Keys[2:] }, outcome: emv.OnlineRequest, tvr: "8000000000", cvm: emv.CVMOfflinePIN, results: "410302",
		},
	})
}

// Book 4, 6.5.2.2.
func TestReferral(t *testing.T) {
	for name, c := range map[string]struct {
		kind    emv.TerminalType
		refer   func(context.Context, emv.PAN) (bool, error)
		outcome emv.Outcome
	}{
		"approved":       {0x22, func(context.Context, emv.PAN) (bool, error) { return true, nil }, emv.Approved},
		"declined":       {0x22, func(context.Context, emv.PAN) (bool, error) { return false, nil }, emv.Declined},
		"nobody to call": {0x22, nil, emv.Declined},
		"unattended":     {0x25, func(context.Context, emv.PAN) (bool, error) { return true, nil }, emv.Declined},
	} {
		config, alerted := emv.DefaultConfig(), false
		config.Terminal.Type = c.kind
		kernel, err := contact.New(config, contact.Options{Refer: c.refer, Options: emv.Options{UI: func(r emv.UIRequest) {
			alerted = alerted || r.Message == emv.MessageCallYourBank
		}}})
		require.NoError(t, err)
		r, err := kernel.Pay(t.Context(), emv.Transaction{Amount: large, Currency: euro}, emvsim.Must(emvsim.NewContactCard(emvsim.Config{})))
		require.NoError(t, err)
		require.NoError(t, kernel.Complete(t.Context(), emv.OnlineResponse{Code: "01"}, r))
		assert.Equal(t, []any{c.outcome, "01", !c.kind.Unattended()}, []any{r.Outcome, r.Completion.Code, alerted}, name)
	}
}
