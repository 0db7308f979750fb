package mpos_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/pgtest"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/contact"
	"github.com/tapkern/tapkern/mpos"
	"github.com/tapkern/tapkern/mpos/acquirer"
	"github.com/tapkern/tapkern/mpos/pin"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim"
	"github.com/tapkern/tapkern/sim/emvsim"
	"github.com/tapkern/tapkern/sim/hostsim"
	"github.com/tapkern/tapkern/tlv"
)

func TestEachSchemeIsApprovedOnEachReader(t *testing.T) {
	t.Parallel()
	for _, reader := range sim.Readers() {
		for _, scheme := range []emvsim.Scheme{emvsim.Visa, emvsim.Mastercard, emvsim.Amex, emvsim.JCB, emvsim.Discover, emvsim.UnionPay} {
			t.Run(reader+"/"+scheme.String(), func(t *testing.T) {
				for amount, message := range map[mpos.Amount]string{small: "0220", medium: "0200"} {
					s := (&shop{reader: reader}).open(t)
					r := s.sell(card(emvsim.Config{Scheme: scheme}), "order", amount)
					requireStatus(t, mpos.Approved, r)
					require.Equal(t, amount == small, r.Offline)
					s.requireBooks(amount.Minor)
					require.Equal(t, []string{message}, s.sent())
				}
			})
		}
	}
}

func TestAReceipt(t *testing.T) {
	t.Parallel()
	s := (&shop{config: mpos.Config{TerminalID: "TILL 7", MerchantID: "SHOP"}}).open(t)
	c := card(emvsim.Config{PAN: "4111111111111111", ATC: 41})
	r := s.sell(c, "order/1 é", medium)
	require.WithinDuration(t, time.Now(), r.Time, time.Minute)
	require.Len(t, r.Cryptogram, 16)
	require.NotEmpty(t, r.Label)
	require.Equal(t, &mpos.Receipt{
		OrderID: "order/1 é", Kind: mpos.Sale, Amount: medium, Time: r.Time, Status: mpos.Approved, Settled: true,
		MerchantID: "SHOP", TerminalID: "TILL 7", STAN: 1, RRN: "000000000001", ResponseCode: "00", AuthorizationCode: "S00001",
		Entry: acquirer.Contactless, PAN: "411111******1111", AID: "A0000000031010", Label: r.Label, CVM: r.CVM,
		NeedsSignature: r.CVM == "signature", CryptogramType: "ARQC", Cryptogram: r.Cryptogram, ATC: "002A", TVR: "0000000000", TSI: r.TSI,
	}, r)
	require.Equal(t, hostsim.OpeningBalance-medium.Minor, s.host.Balance(c.PAN()))
}

func TestAmountsKeepTheirCurrencysExponent(t *testing.T) {
	t.Parallel()
	s := new(shop).open(t)
	for _, currency := range []string{"JPY", "EUR", "KWD"} {
		requireStatus(t, mpos.Approved, s.sell(card(emvsim.Config{}), currency, must(mpos.ParseAmount("7", currency))))
	}
	s.requireBooks(7 + 700 + 7000)
}

func TestARepeatedOrderChargesNothing(t *testing.T) {
	t.Parallel()
	pgtest.EachJournal(t, func(t *testing.T, location string) {
		s, ctx := (&shop{location: location}).open(t), t.Context()
		receipts := make([]*mpos.Receipt, 8)
		var all sync.WaitGroup
		for i := range receipts {
			all.Go(func() {
				var err error
				receipts[i], err = s.Sale(ctx, "order", medium)
				assert.NoError(t, err)
			})
		}
		require.Eventually(t, func() bool {
			r, err := s.Lookup(ctx, "order")
			return err == nil && r.Status == mpos.Pending
		}, time.Minute, time.Millisecond)
		_, err := s.Sale(ctx, "other", medium)
		require.ErrorIs(t, err, mpos.ErrBusy)
		require.NoError(t, s.rig.Place(card(emvsim.Config{})))
		all.Wait()
		requireStatus(t, mpos.Approved, receipts[0])
		for _, r := range append(receipts, s.sell(card(emvsim.Config{}), "order", medium), must(s.Lookup(ctx, "order"))) {
			require.Equal(t, receipts[0], r)
		}

		_, err = s.Sale(ctx, "order", small)
		require.ErrorIs(t, err, mpos.ErrConflict)
		require.ErrorContains(t, err, "sale of 50.01 EUR, not a sale of 12.34 EUR")
		_, err = s.Sale(ctx, "order", mpos.Amount{Minor: medium.Minor, Currency: "USD"})
		require.ErrorIs(t, err, mpos.ErrConflict)
		_, err = s.Refund(ctx, "order", medium)
		require.ErrorIs(t, err, mpos.ErrConflict)
		_, err = s.Lookup(ctx, "other")
		require.ErrorIs(t, err, mpos.ErrNotFound)
		s.requireBooks(medium.Minor)
		require.Equal(t, []string{"0200"}, s.sent())
	})
}

func TestBadInputIsRefusedBeforeAnythingIsRecorded(t *testing.T) {
	t.Parallel()
	s := new(shop).open(t)
	for _, id := range []string{"", " a", "a\n", "a\x00b", "\xff", strings.Repeat("x", 129)} {
		_, err := s.Sale(t.Context(), id, small)
		require.ErrorIs(t, err, mpos.ErrInvalid)
	}
	for _, amount := range []mpos.Amount{euros(0), euros(-1), euros(1e12), {Minor: 1, Currency: "eur"}, {Minor: 1}} {
		_, err := s.Sale(t.Context(), "order", amount)
		require.ErrorIs(t, err, mpos.ErrInvalid)
	}
	for r, err := range mpos.History(t.Context(), s.journal) {
		t.Fatal("something was recorded:", r, err)
	}
	for want, config := range map[string]mpos.Config{
		"TerminalID":  {TerminalID: "123456789"},
		"MerchantID":  {MerchantID: "é"},
		"CardTimeout": {CardTimeout: -1},
		"EnterPIN":    {PINEncryptor: must(hostsim.NewAESDevice(s.journal))},
		"version":     {EMV: &emv.Config{}},
	} {
		_, err := s.Merchant().NewTerminal(s.rig.Reader, config)
		require.ErrorContains(t, err, want)
	}
}

func TestACardLeftOnTheReaderIsNotChargedAgain(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]*emvsim.Card{"tapped": card(emvsim.Config{}), "inserted": chipCard(emvsim.Config{})} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := (&shop{config: mpos.Config{CardTimeout: 2 * time.Second}}).open(t)
			requireStatus(t, mpos.Approved, s.sell(c, "first", small))
			r := must(s.Sale(t.Context(), "second", small))
			requireStatus(t, mpos.Canceled, r)
			require.Contains(t, r.Reason, "has not been removed")
			require.Contains(t, s.prompts, emv.MessageRemoveCard)
			require.EqualValues(t, 1, c.State().ATC)
			requireStatus(t, mpos.Approved, s.sell(c, "third", small))
			s.requireBooks(2 * small.Minor)
		})
	}
}

func TestEndingsWithoutACharge(t *testing.T) {
	t.Parallel()
	s := (&shop{config: mpos.Config{CardTimeout: 20 * time.Millisecond}}).open(t)
	r := must(s.Sale(t.Context(), "nobody", small))
	requireStatus(t, mpos.Canceled, r)
	require.Equal(t, "no card was presented in time", r.Reason)

	s = new(shop).open(t)
	ctx, cancel := context.WithCancel(t.Context())
	s.config.Prompt = func(context.Context, emv.UIRequest) { cancel() }
	requireStatus(t, mpos.Canceled, must(s.Sale(ctx, "cancelled", small)))

	requireStatus(t, mpos.Declined, s.sell(card(emvsim.Config{Faults: emvsim.Declines}), "card", small))
	r = s.sell(card(emvsim.Config{Faults: emvsim.BadCryptogram}), "clone", medium)
	requireStatus(t, mpos.Declined, r)
	require.Equal(t, "82", r.ResponseCode)

	require.NoError(t, s.rig.Place(must(sim.NewCard("ntag213"))))
	r = must(s.Sale(t.Context(), "tag", small))
	requireStatus(t, mpos.Failed, r)
	require.Contains(t, r.Reason, "no payment card")

	s.rig.Emulator.Unplug()
	requireStatus(t, mpos.Failed, must(s.Sale(t.Context(), "unplugged", small)))
	require.NotContains(t, s.prompts, emv.MessageApproved)
	s.requireBooks(0)
	require.Equal(t, []string{"0200"}, s.sent())
}

func TestCancellingOrClosingWithARequestUnderWayReversesIt(t *testing.T) {
	t.Parallel()
	for _, closing := range []bool{false, true} {
		ctx, cancel := context.WithCancel(t.Context())
		s := new(shop)
		s.hostOptions.Faults = func(m hostsim.Message) hostsim.Fault {
			if m.Type == "0200" && closing {
				go func() { _ = s.Close() }()
			} else if m.Type == "0200" {
				cancel()
			}
			return hostsim.Fault{DropAnswer: m.Type == "0200"}
		}
		require.NoError(t, s.open(t).rig.Place(card(emvsim.Config{})))
		requireStatus(t, mpos.Reversed, must(s.Sale(ctx, "order", medium)))
		s.requireBooks(0)
		require.Equal(t, []string{"0200", "0400"}, s.sent())
		if cancel(); closing {
			_, err := s.Sale(t.Context(), "late", medium)
			require.ErrorIs(t, err, mpos.ErrClosed)
		}
	}
}

func TestTheCardholderHearsOfAnApprovalOnlyOnceItIsRecorded(t *testing.T) {
	t.Parallel()
	s, order, heard := new(shop), "", 0
	s.config.Prompt = func(ctx context.Context, request emv.UIRequest) {
		if request.Message == emv.MessageApproved || request.Message == emv.MessageApprovedSign {
			heard++
			requireStatus(t, mpos.Approved, must(s.Lookup(ctx, order)))
		}
	}
	s.open(t)
	for i, amount := range []mpos.Amount{small, medium, small, medium} {
		order = fmt.Sprint(i)
		s.sell([]func(emvsim.Config) *emvsim.Card{card, chipCard}[i/2](emvsim.Config{}), order, amount)
		require.Equal(t, i+1, heard)
	}
}

func TestAPhoneTapsTwice(t *testing.T) {
	t.Parallel()
	s := new(shop).open(t)
	r := s.sell(must(emvsim.NewPhone(emvsim.Config{SeePhone: 1})), "order", large)
	requireStatus(t, mpos.Approved, r)
	require.Equal(t, emv.CVMDevice.String(), r.CVM)
	require.Contains(t, s.prompts, emv.MessageSeePhone)
	s.requireBooks(large.Minor)
}

func TestACardThatAsksForContactIsThenInserted(t *testing.T) {
	t.Parallel()
	for _, reader := range []string{"amr220", "amr220-ble", "acr1281u"} {
		chip := chipCard(emvsim.Config{})
		s := &shop{reader: reader, hostOptions: hostsim.Options{Scripts: []emvsim.Script{
			{Before: true, Commands: []emvsim.ScriptCommand{emvsim.UnblockPIN}},
			{Commands: []emvsim.ScriptCommand{emvsim.UnblockApplication}},
		}}}
		s.config.EnterPIN = enter(emvsim.DefaultPIN)
		s.config.Prompt = func(_ context.Context, request emv.UIRequest) {
			if request.Message == emv.MessageInsertOrSwipe {
				require.NoError(t, s.rig.Place(chip))
			}
		}
		r := s.open(t).sell(card(emvsim.Config{Faults: emvsim.WantsOtherInterface}), "order", large)
		requireStatus(t, mpos.Approved, r)
		require.Equal(t, acquirer.Contact, r.Entry)
		require.Equal(t, "TC", r.CryptogramType)
		require.True(t, chip.State().IssuerAuthenticated)
		require.Equal(t, 2, chip.State().ScriptCommands)
		s.requireBooks(large.Minor)
	}
	s := (&shop{reader: "acr1251u"}).open(t)
	requireStatus(t, mpos.Declined, s.sell(card(emvsim.Config{Faults: emvsim.WantsOtherInterface}), "order", large))
}

func TestAnApprovalThatTheCardDoesNotConfirmIsReversed(t *testing.T) {
	t.Parallel()
	s := new(shop)
	s.hostOptions.Faults = func(m hostsim.Message) hostsim.Fault {
		if m.STAN == "000002" {
			s.rig.Emulator.Field(readers.ICC).Remove()
		}
		return hostsim.Fault{}
	}
	s.open(t)
	for i, faults := range []emvsim.Faults{emvsim.DeclinesAfterApproval, 0} {
		r := s.sell(chipCard(emvsim.Config{Faults: faults}), fmt.Sprint(i), medium)
		requireStatus(t, mpos.Reversed, r)
		require.Contains(t, r.Reason, "the issuer approved, but")
		s.requireBooks(0)
	}
	require.Equal(t, []string{"0200", "0400", "0200", "0400"}, s.sent())
}

func TestACardCannotOverruleADecline(t *testing.T) {
	t.Parallel()
	s, c := new(shop).open(t), chipCard(emvsim.Config{Faults: emvsim.GoesOnline | emvsim.ApprovesAnyway})
	s.host.SetBalance(c.PAN(), 0)
	require.NotEqual(t, mpos.Approved, s.sell(c, "order", medium).Status)
	s.requireBooks(0)
}

func TestWithTheHostDownNothingIsReversedAndAdvicesWait(t *testing.T) {
	t.Parallel()
	var up atomic.Bool
	config := trusting()
	for i := range config.Contact {
		config.Contact[i].ActionCodes.Default = emv.TVR{}
	}
	s := (&shop{config: mpos.Config{EMV: config}, wrap: tapped(func(_ string, _ *acquirer.Request, call func() error) error {
		if !up.Load() {
			return fmt.Errorf("%w: no route", acquirer.ErrNotSent)
		}
		return call()
	})}).open(t)
	r := s.sell(card(emvsim.Config{}), "tap", medium)
	requireStatus(t, mpos.Failed, r)
	require.True(t, r.Settled)
	requireStatus(t, mpos.Approved, s.sell(card(emvsim.Config{}), "offline", small))
	r = s.sell(chipCard(emvsim.Config{Data: noIssuerDefaults}), "chip", medium)
	requireStatus(t, mpos.Approved, r)
	require.Equal(t, "Y3", r.ResponseCode)

	require.ErrorContains(t, s.Merchant().Flush(t.Context()), "2 of 2 orders are not settled")
	r = must(s.Lookup(t.Context(), "offline"))
	require.False(t, r.Settled)
	require.Contains(t, r.DeliveryError, "no route")
	up.Store(true)
	s.requireBooks(small.Minor + medium.Minor)
	require.Equal(t, []string{"0221", "0221"}, s.sent())
	require.Empty(t, must(s.Lookup(t.Context(), "offline")).DeliveryError)
}

// noIssuerDefaults lets a contact card approve when it cannot go online.
var noIssuerDefaults = map[tlv.Tag][]byte{0x9F0D: make([]byte, 5)}

type pad struct{ pin.Encryptor }

func (p pad) ReadPIN(ctx context.Context, pan emv.PAN) (pin.Block, error) {
	return p.EncryptPIN(ctx, must(emv.ParsePIN(emvsim.DefaultPIN)), pan)
}

func TestAnOnlinePINReachesTheIssuer(t *testing.T) {
	t.Parallel()
	keys := new(shop).open(t).journal
	for name, tc := range map[string]struct {
		config mpos.Config
		status mpos.Status
	}{
		"AES":   {mpos.Config{EnterPIN: enter("1234")}, mpos.Approved},
		"TDES":  {mpos.Config{EnterPIN: enter("1234"), PINEncryptor: must(hostsim.NewTDESDevice(keys))}, mpos.Approved},
		"pad":   {mpos.Config{PINPad: pad{must(hostsim.NewAESDevice(keys))}}, mpos.Approved},
		"wrong": {mpos.Config{EnterPIN: enter("4321")}, mpos.Declined},
		"cancelled": {mpos.Config{EnterPIN: func(context.Context, contact.PINRequest) (emv.PIN, error) {
			return emv.PIN{}, emv.ErrCanceled
		}}, mpos.Canceled},
		"broken": {mpos.Config{EnterPIN: func(context.Context, contact.PINRequest) (emv.PIN, error) {
			return emv.PIN{}, errors.New("no keypad")
		}}, mpos.Failed},
	} {
		t.Run(name, func(t *testing.T) {
			s, config := (&shop{config: tc.config}).open(t), emvsim.Config{CVMs: []emvsim.CVM{emvsim.OnlinePIN}}
			requireStatus(t, tc.status, s.sell(card(config), "tap", large))
			requireStatus(t, tc.status, s.sell(chipCard(config), "chip", large))
			requireAgreement(t, s.Merchant(), s.host)
			require.Contains(t, s.prompts, emv.MessageEnterPIN)
			if tc.status == mpos.Approved || tc.status == mpos.Declined {
				require.NotEmpty(t, s.messages[0].KSN)
				require.NotEqual(t, s.messages[0].KSN, s.messages[1].KSN)
			} else {
				require.Empty(t, s.sent())
			}
		})
	}
}

func TestRefundsAndMagStripeMode(t *testing.T) {
	t.Parallel()
	s := new(shop).open(t)
	cards := []*emvsim.Card{chipCard(emvsim.Config{})}
	for _, config := range []emvsim.Config{{}, {Scheme: emvsim.Mastercard}, {Scheme: emvsim.Amex}, {Scheme: emvsim.Mastercard, MagStripe: true}} {
		cards = append(cards, card(config))
	}
	for i, c := range cards {
		requireStatus(t, mpos.Approved, s.sell(c, fmt.Sprint("sale ", i), medium))
		s.rig.Remove()
		require.NoError(t, s.rig.Place(c))
		r := must(s.Refund(t.Context(), fmt.Sprint("refund ", i), small))
		requireStatus(t, mpos.Approved, r)
		require.False(t, r.Offline)
	}
	s.requireBooks(5 * (medium.Minor - small.Minor))
	requireStatus(t, mpos.Voided, must(s.Void(t.Context(), "refund 0")))
	s.requireBooks(5*medium.Minor - 4*small.Minor)
}

func TestVoid(t *testing.T) {
	t.Parallel()
	for _, keep := range []bool{false, true} {
		pgtest.EachJournal(t, func(t *testing.T, location string) {
			var reversals []*acquirer.Request
			s := &shop{location: location, options: mpos.Options{KeepCardData: keep}}
			s.wrap = tapped(func(kind string, r *acquirer.Request, call func() error) error {
				if kind == "reverse" {
					reversals = append(reversals, r)
				}
				return call()
			})
			ctx := s.open(t).t.Context()
			for _, amount := range []mpos.Amount{medium, small} {
				id := amount.String()
				sale := s.sell(card(emvsim.Config{}), id, amount)
				s.requireBooks(amount.Minor)
				requireSecret(t, s, id, keep)
				r := must(s.Void(ctx, id))
				requireStatus(t, mpos.Voided, r)
				require.True(t, r.Settled)
				require.Equal(t, r, must(s.Void(ctx, id)))
				require.Equal(t, r, s.sell(card(emvsim.Config{}), id, amount))
				s.requireBooks(0)
				requireSecret(t, s, id, false)
				last := reversals[len(reversals)-1]
				require.Equal(t, keep, !last.PAN.IsZero())
				require.Equal(t, []string{sale.RRN, sale.AuthorizationCode, "voided"}, []string{last.RRN, last.AuthorizationCode, string(last.Reason)})
			}
			require.Equal(t, []string{"0200", "0400", "0220", "0400"}, s.sent())

			_, err := s.Void(ctx, "unknown")
			require.ErrorIs(t, err, mpos.ErrNotFound)
			s.sell(card(emvsim.Config{Faults: emvsim.Declines}), "declined", small)
			_, err = s.Void(ctx, "declined")
			require.ErrorIs(t, err, mpos.ErrNotVoidable)
		})
	}
}

func requireSecret(t *testing.T, s *shop, orderID string, want bool) {
	t.Helper()
	claim := must(s.journal.Claim(t.Context(), orderID))
	defer claim.Release(t.Context())
	require.Equal(t, want, len(claim.Entry.Secret) > 0)
}

func TestAfterTheVoidWindowKeptDataIsErased(t *testing.T) {
	t.Parallel()
	s := (&shop{options: mpos.Options{KeepCardData: true, VoidWindow: time.Second, RetryInterval: 10 * time.Millisecond}}).open(t)
	s.sell(card(emvsim.Config{}), "order", medium)
	require.Eventually(t, func() bool { return must(s.journal.Lookup(t.Context(), "order")).EraseAt.IsZero() }, time.Minute, 10*time.Millisecond)
	requireSecret(t, s, "order", false)
	_, err := s.Void(t.Context(), "order")
	require.ErrorIs(t, err, mpos.ErrNotVoidable)
	require.ErrorContains(t, err, "make a refund")
}

func TestHistoryIsNewestFirstWithRisingTraceNumbers(t *testing.T) {
	t.Parallel()
	s := new(shop).open(t)
	for i := range 3 {
		s.sell(card(emvsim.Config{}), fmt.Sprint(i), medium)
	}
	var stans []int
	for r, err := range mpos.History(t.Context(), s.journal) {
		require.NoError(t, err)
		stans = append(stans, r.STAN)
	}
	require.True(t, slices.Equal([]int{3, 2, 1}, stans), stans)
}
