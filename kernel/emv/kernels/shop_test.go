package kernels_test

import (
	"context"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/kernels"
	"github.com/tapkern/tapkern/kernel/emv/oda"
	"github.com/tapkern/tapkern/sim/emvsim"
)

func TestRiskManagementDataFollowsTheTerminal(t *testing.T) {
	asked := data{0x9F38: "9F1D08"}
	playAll(t, emvsim.Mastercard, map[string]scenario{
		"by default":         {data: asked, outcome: emv.Approved, check: starts(insGPO, "8308"+"6C7A000000000000")},
		"no PIN and no slot": {data: asked, setup: without(emv.CanOnlinePIN, emv.CanContact), outcome: emv.Approved, check: starts(insGPO, "8308"+"2C00000000000000")},
		"EMV mode only": {data: asked, outcome: emv.Approved, check: starts(insGPO, "8308"+"687A800000000000"), setup: func(_ *emv.Config, c *emv.Combination) {
			c.Mastercard.MagStripeMode, c.Mastercard.DeviceCVM = false, false
		}},
	})
}

func TestAMerchantsNameLosesItsAccentsForTheCard(t *testing.T) {
	const plain = "Cafe Strasse, Lodz ?"
	playAll(t, emvsim.Mastercard, map[string]scenario{"9F4E": {
		data: data{0x9F38: "9F4E14"}, outcome: emv.Approved, check: starts(insGPO, "8314"+emv.Bytes(plain).String()),
		setup: func(c *emv.Config, _ *emv.Combination) { c.Terminal.MerchantName = "Café Straße, Łódź 店" },
	}})
}

func TestWithoutItsKeysASchemeGoesOnline(t *testing.T) {
	eachScheme(t, func(t *testing.T, scheme emvsim.Scheme) {
		othersOnly := func(c *emv.Config, own *emv.Combination) {
			c.Keys = slices.DeleteFunc(c.Keys, func(k oda.CAKey) bool { return k.RID == oda.RID(own.AID) })
		}
		for _, phone := range []bool{false, true} {
			p := scenario{setup: othersOnly, phone: phone}.play(t, scheme)
			require.Equal(t, emv.OnlineRequest, p.Outcome, "%v", p.Reason)
			assert.Equal(t, emv.ODA{}, p.ODA)
			assert.Equal(t, emvsim.ARQC, p.verify(t).Type)
		}
	})
}

func TestNobodyIsToldToInsertInVain(t *testing.T) {
	noContactApplications := func(c *emv.Config, _ *emv.Combination) { c.Contact = c.Contact[3:] }
	stripe := func(c *emv.Config, _ *emv.Combination) { c.Terminal.Capabilities.Set(emv.CanMagStripe) }
	noTaps := func(c *emv.Config, _ *emv.Combination) { c.Contactless = c.Contactless[3:] }
	foreign := emvsim.Config{Applications: []emvsim.Application{{AID: hex("D27600002547410100")}}}
	ends := func(m emv.Message) func(*testing.T, *tap) { return shows(emv.MessagePresentCard, m) }
	playAll(t, emvsim.Visa, map[string]scenario{
		"an unknown scheme":            {card: foreign, reason: emv.ErrNoApplication, check: ends(emv.MessageNotAccepted)},
		"the same, and a stripe":       {card: foreign, setup: stripe, reason: emv.ErrNoApplication, check: ends(emv.MessageTryAnotherCard)},
		"taken with contact only":      {setup: noTaps, reason: emv.ErrNoKernel, check: ends(emv.MessageTryAnotherCard)},
		"the same, and no slot":        {setup: both(noTaps, without(emv.CanContact)), reason: emv.ErrNoKernel, check: ends(emv.MessageNotAccepted)},
		"no directory, perhaps a chip": {card: emvsim.Config{NoDirectory: true}, reason: emv.ErrNoApplication, check: ends(emv.MessageTryAnotherCard)},
		"too much for a tap, and no slot": {
			setup:  both(without(emv.CanContact), func(_ *emv.Config, c *emv.Combination) { c.TransactionLimit = emv.LimitOf(1) }),
			reason: emv.ErrAmount, check: ends(emv.MessageNotAccepted),
		},
		"it asks, and no slot": {
			faults: emvsim.WantsOtherInterface, setup: without(emv.CanContact), outcome: emv.TryAnotherInterface, reason: emv.ErrCardRefused,
			check: ends(emv.MessageNotAccepted),
		},
		"it asks, and the slot would refuse": {
			faults: emvsim.WantsOtherInterface, setup: noContactApplications, reason: emv.ErrCardRefused, check: ends(emv.MessageNotAccepted),
		},
	})
}

// documented returns the configuration in the manual that has an AID.
func documented(t *testing.T, aid string) *emv.Config {
	manual, err := os.ReadFile(filepath.Join(testenv.Root(t), "docs", "configuration.md"))
	require.NoError(t, err)
	for _, block := range strings.Split(string(manual), "```json")[1:] {
		if text, _, _ := strings.Cut(block, "```"); strings.Contains(text, aid) {
			config, err := emv.ParseConfig([]byte(text))
			require.NoError(t, err)
			return config
		}
	}
	require.FailNow(t, "the manual has no example with "+aid)
	return nil
}

func TestTheMerchantsPreference(t *testing.T) {
	const global, common, cb = "A0000000031010", "A0000000980840", "A0000000421010"
	use := func(aid string) setup { return func(c *emv.Config, _ *emv.Combination) { *c = *documented(t, aid) } }
	card := func(aids ...string) (c emvsim.Config) {
		for i, aid := range aids {
			c.Applications = append(c.Applications, emvsim.Application{AID: hex(aid), Priority: i + 1})
		}
		return c
	}
	issuers := func(first, second string) tamper {
		entries := "611187010142034111114F07" + global
		entries = strings.Replace(entries, "411111", first, 1) + "61118701024203" + second + "4F07" + common
		return once(insSelect, answer(insSelect, "6F2BA529BF0C26"+entries+"9000"))
	}
	dollars, unnamed := emv.Transaction{Currency: emv.Currency{Code: 840, Exponent: 2}}, data{0x9F2A: ""}
	takes := func(aid string, kernel emv.KernelID) func(*testing.T, *tap) {
		return func(t *testing.T, p *tap) {
			assert.Equal(t, []any{aid, kernel, 2}, []any{p.AID.String(), p.Kernel, len(p.sent(insSelect))})
		}
	}
	debit := scenario{card: card(global, common), data: unnamed, setup: use(common), tx: dollars, outcome: emv.OnlineRequest, check: takes(common, 3)}
	oneAccount, twoAccounts, abroad := debit, debit, debit
	oneAccount.tamper = issuers("411111", "411111")
	twoAccounts.tamper, twoAccounts.check = issuers("411111", "422222"), takes(global, 3)
	abroad.tx, abroad.check = emv.Transaction{}, takes(global, 3)
	playAll(t, emvsim.Visa, map[string]scenario{
		"common debit": debit, "one account": oneAccount, "two accounts": twoAccounts, "not in dollars": abroad,
		"CB with Visa": {card: card(global, cb), data: unnamed, setup: use(cb), outcome: emv.OnlineRequest, check: takes(cb, 3)},
	})
	playAll(t, emvsim.Mastercard, map[string]scenario{
		"CB with Mastercard": {card: card("A0000000041010", cb), data: unnamed, setup: use(cb), outcome: emv.OnlineRequest, check: takes(cb, 2)},
	})
}

// These recordings stop early, so they are played only as far as the kernel's first command.
func TestDomesticCardsAsRecorded(t *testing.T) {
	for name, want := range map[string]struct {
		kernel emv.KernelID
		gpo    int // the length of its data
	}{"cb-mastercard-select": {2, 2}, "cb-visa-select": {3, 35}, "girocard-select": {}} {
		trace, err := apdu.ParseTrace(testenv.Vector(t, "emv/more/"+name+".trace"))
		require.NoError(t, err)
		entry, err := emv.NewEntryPoint(documented(t, "A0000000421010"), emv.Options{}, kernels.Default()...)
		require.NoError(t, err)
		var result emv.Result
		var kernel emv.KernelID
		sent, gpo := 0, 0
		card := apdu.TransmitterFunc(func(_ context.Context, dst, command []byte) ([]byte, error) {
			if sent++; command[1] == insGPO {
				kernel, gpo = result.Kernel, int(command[4])
				return dst, apdu.ErrNoResponse
			}
			require.Equal(t, trace.Steps[sent-1].Command, command)
			return append(dst, trace.Steps[sent-1].Response...), nil
		})
		require.NoError(t, entry.Run(t.Context(), emv.Transaction{Amount: small, Currency: euro}, emv.OneCard(card), &result))
		assert.Equal(t, []any{want.kernel, want.gpo}, []any{kernel, gpo}, name)
		if want.kernel == 0 {
			assert.ErrorIs(t, result.Reason, emv.ErrNoApplication)
			assert.Equal(t, emv.MessageNotAccepted, result.UI.Message)
		}
	}
}
