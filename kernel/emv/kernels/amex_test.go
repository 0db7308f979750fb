package kernels_test

import (
	"errors"
	"testing"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/sim/emvsim"
)

func TestAmex(t *testing.T) {
	oldCard, noMethod := data{0x9F38: "9F3501"}, without(emv.CanOnlinePIN, emv.CanSignature)
	playAll(t, emvsim.Amex, map[string]scenario{
		"offline":                {outcome: emv.Approved, tvr: "0000000000", check: starts(insGPO, "8305229CE00003")},
		"at the CVM limit":       {amount: 5000, outcome: emv.OnlineRequest, cvm: emv.CVMOnlinePIN, tvr: "0000040000", check: starts(insGPO, "8305229CE04003")},
		"an offline-only reader": {setup: both(offlineOnly, noMethod), outcome: emv.Approved, check: starts(insGPO, "8305239C808003")},
		"9F6E from the configuration": {
			setup:   func(_ *emv.Config, c *emv.Combination) { c.Data = emv.Elements{0x9F6E: hex("18E04022")} },
			outcome: emv.Approved, check: starts(insGPO, "83052218E00022"),
		},
		"a modified terminal type":     {data: oldCard, outcome: emv.Approved, check: starts(insGPO, "8301E2")},
		"the same, CVM required":       {data: oldCard, amount: large, outcome: emv.OnlineRequest, cvm: emv.CVMOnlinePIN, check: starts(insGPO, "8301EA")},
		"the acquirer gets it plain":   {data: oldCard, outcome: emv.Approved, check: has(0x9F35, "22")},
		"signature":                    {amount: large, setup: both(noFloor, without(emv.CanOnlinePIN)), outcome: emv.Approved, cvm: emv.CVMSignature},
		"no method: insert the card":   {amount: large, setup: noMethod, outcome: emv.TryAnotherInterface, reason: emv.ErrCVM},
		"no method and no slot":        {amount: large, setup: both(noMethod, without(emv.CanContact)), outcome: emv.OnlineRequest, tvr: "0000808000"},
		"a phone":                      {phone: true, amount: large, setup: noFloor, outcome: emv.Approved, cvm: emv.CVMDevice, check: has(0x9F34, "410302")},
		"a phone with an unsigned AIP": {phone: true, amount: large, setup: noFloor, data: data{0x9F4A: ""}, outcome: emv.OnlineRequest, cvm: emv.CVMDevice},
		"a phone that did not verify":  {phone: true, amount: large, tamper: set(insGPO, 0x9F71, "3F0000"), setup: noMethod, outcome: emv.OnlineRequest, tvr: "0000808000"},
		"a card that claims to verify": {phone: true, data: data{0x82: "1980"}, amount: large, setup: noMethod, outcome: emv.TryAnotherInterface, reason: emv.ErrCVM},
		"see phone": {phone: true, card: emvsim.Config{SeePhone: 1}, outcome: emv.Approved, check: shows(
			emv.MessagePresentCard, emv.MessageSeePhone, emv.MessagePresentAgain, emv.MessageCardReadOK, emv.MessageApproved)},
		"mag-stripe mode only": {data: data{0x82: "1900"}, outcome: emv.TryAnotherInterface, reason: errors.ErrUnsupported},
		"6985 at GPO":          {faults: emvsim.RefusesTransaction, reason: apdu.StatusConditionsNotSatisfied},
		"no key":               {setup: noKeys, outcome: emv.OnlineRequest, tvr: "8000000000", check: asks(0x80)},
		"SDA is not enough":    {card: emvsim.Config{Authentication: emvsim.SDA}, outcome: emv.OnlineRequest, tvr: "8000000000"},
		"a bad signature":      {faults: emvsim.BadSignature, outcome: emv.TryAnotherInterface, reason: emv.ErrODA},
		"AAC":                  {faults: emvsim.Declines, outcome: emv.TryAnotherInterface, reason: emv.ErrCardDeclined},
		"expired":              {faults: emvsim.Expired, outcome: emv.OnlineRequest, tvr: "0040000000"},
		"expired, offline":     {faults: emvsim.Expired, setup: offlineOnly, outcome: emv.TryAnotherInterface, reason: emv.ErrExpired, check: asks(0x00)},
		"blocked":              {blocked: true, outcome: emv.Declined, reason: emv.ErrNotAllowed},
		"refund":               {tx: emv.Transaction{Type: emv.Refund}, amount: large, outcome: emv.OnlineRequest},
		"refund with an AAC":   {tx: emv.Transaction{Type: emv.Refund}, faults: emvsim.Declines, check: has(0x9F27, "00")},
	})
}
