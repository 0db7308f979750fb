package emv_test

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/tlv"
)

const visaAID, mastercardAID, otherAID = "A0000000031010", "A0000000041010", "D276000025"

var (
	hex  = testenv.Hex
	euro = emv.Currency{Code: 978, Exponent: 2}
)

// A stage is a card with a directory, and kernels that do as they are told.
type stage struct {
	entries []string          // the content of each template 61
	answers map[string]string // to SELECT, by name, in place of the usual
	script  []emv.Result      // what the kernels answer in turn; then SelectNext
	cardErr []error           // what the CardFunc answers in turn; then the card

	selected    []string
	activated   []string // as "AID/kernel"
	activations []emv.Activation
	requests    []emv.CardRequest
	ui          []emv.UIRequest
}

type scriptedKernel struct {
	id emv.KernelID
	*stage
}

func (k scriptedKernel) ID() emv.KernelID { return k.id }

func (k scriptedKernel) Process(_ context.Context, a *emv.Activation, r *emv.Result) error {
	k.activated, k.activations = append(k.activated, fmt.Sprintf("%X/%d", r.AID, k.id)), append(k.activations, *a)
	r.Outcome = emv.SelectNext
	if len(k.script) > 0 {
		next := k.script[0]
		r.Outcome, r.Restart, r.UI, k.script = next.Outcome, next.Restart, next.UI, k.script[1:]
	}
	return nil
}

func (s *stage) Transmit(_ context.Context, dst, command []byte) ([]byte, error) {
	name := command[5 : len(command)-1]
	key := emv.Bytes(name).String()
	proprietary := hex("9F38039F6604")
	if string(name) == "2PAY.SYS.DDF01" {
		var entries []byte
		for _, entry := range s.entries {
			entries = tlv.Append(entries, 0x61, hex(entry))
		}
		key, proprietary = "PPSE", tlv.Append(nil, 0xBF0C, entries)
	}
	s.selected = append(s.selected, key)
	switch answer, ok := s.answers[key]; {
	case ok && answer == "":
		return dst, assert.AnError
	case ok:
		return append(dst, hex(answer)...), nil
	}
	return apdu.StatusOK.Append(tlv.Append(dst, 0x6F, tlv.Append(tlv.Append(nil, 0x84, name), 0xA5, proprietary))), nil
}

func (s *stage) card(_ context.Context, request emv.CardRequest) (apdu.Transmitter, error) {
	if s.requests = append(s.requests, request); len(s.requests) <= len(s.cardErr) {
		return s, s.cardErr[len(s.requests)-1]
	}
	return s, nil
}

func (s *stage) entry(t *testing.T, config *emv.Config) *emv.EntryPoint {
	t.Helper()
	e, err := emv.NewEntryPoint(config, emv.Options{UI: func(r emv.UIRequest) { s.ui = append(s.ui, r) }},
		scriptedKernel{2, new(stage)}, scriptedKernel{2, s}, scriptedKernel{3, s}, scriptedKernel{0x810978, s})
	require.NoError(t, err)
	return e
}

func (s *stage) pay(t *testing.T, config *emv.Config, tx emv.Transaction) *emv.Result {
	t.Helper()
	if tx.Currency.Code == 0 {
		tx.Currency = euro
	}
	r, err := s.entry(t, config).Pay(t.Context(), tx, s.card)
	require.NoError(t, err)
	return r
}

func named(aid string) string { return fmt.Sprintf("4F%02X%s", len(aid)/2, aid) }

func TestPreProcessing(t *testing.T) {
	const refused = ""
	type change = func(*emv.Terminal, *emv.Combination)
	limits := func(_ *emv.Terminal, c *emv.Combination) {
		c.FloorLimit, c.CVMLimit, c.TransactionLimit = emv.LimitOf(10), emv.LimitOf(20), emv.LimitOf(30)
	}
	statusCheck := func(_ *emv.Terminal, c *emv.Combination) { c.StatusCheck = true }
	for name, c := range map[string]struct {
		amount   int64
		exponent int
		change   change
		ttq      string
	}{
		"stale bits are cleared":     {1, 2, func(_ *emv.Terminal, c *emv.Combination) { c.TTQ[1] = 0xE0 }, "36204000"},
		"at the floor limit":         {10, 2, limits, "36004000"},
		"above it":                   {11, 2, limits, "36804000"},
		"under the CVM limit":        {19, 2, limits, "36804000"},
		"at it":                      {20, 2, limits, "36C04000"},
		"under the limit":            {29, 2, limits, "36C04000"},
		"at the limit":               {30, 2, limits, refused},
		"the terminal's floor limit": {2, 2, func(x *emv.Terminal, _ *emv.Combination) { x.FloorLimit = emv.LimitOf(1) }, "36804000"},
		"gives way to the reader's":  {2, 2, func(x *emv.Terminal, c *emv.Combination) { x.FloorLimit, c.FloorLimit = emv.LimitOf(1), emv.LimitOf(2) }, "36004000"},
		"no limit is not zero":       {emv.MaxAmount, 2, func(x *emv.Terminal, c *emv.Combination) { x.FloorLimit, c.CVMLimit = emv.Limit{}, emv.Limit{} }, "36004000"},
		"status check":               {100, 2, statusCheck, "36804000"},
		"status check in yen":        {1, 0, statusCheck, "36804000"},
		"not one unit":               {100, 3, statusCheck, "36004000"},
		"zero goes online":           {0, 2, statusCheck, "36804000"},
		"zero refused":               {0, 2, func(_ *emv.Terminal, c *emv.Combination) { c.ZeroAmount = emv.ZeroAmountRefused }, refused},
		"zero stays offline":         {0, 2, func(_ *emv.Terminal, c *emv.Combination) { c.ZeroAmount = emv.ZeroAmountOffline }, "36004000"},
		"zero on an offline reader":  {0, 2, func(_ *emv.Terminal, c *emv.Combination) { c.TTQ.Set(emv.TTQOfflineOnly) }, refused},
	} {
		t.Run(name, func(t *testing.T) {
			config, s := emv.DefaultConfig(), &stage{entries: []string{named(visaAID)}}
			config.Contactless = config.Contactless[:1]
			c.change(&config.Terminal, &config.Contactless[0])
			r := s.pay(t, config, emv.Transaction{Amount: c.amount, Currency: emv.Currency{Code: 1, Exponent: c.exponent}})
			if c.ttq != refused {
				assert.Equal(t, c.ttq, s.activations[0].Indicators.TTQ.String())
				return
			}
			assert.Equal(t, emv.TryAnotherInterface, r.Outcome)
			assert.Equal(t, []emv.UIRequest{{Message: 0x18, Status: emv.StatusError}}, s.ui)
			assert.Empty(t, s.requests)
		})
	}
}

func TestCombinationSelection(t *testing.T) {
	visa, mastercard, other := named(visaAID), named(mastercardAID), named(otherAID)
	onVisa, onMastercard := visaAID+"/3", mastercardAID+"/2"
	type list = []string
	for name, c := range map[string]struct {
		stage
		activated list
		reason    error
		says      string
	}{
		"no PPSE, and no list of AIDs": {stage: stage{answers: map[string]string{"PPSE": "6A82"}}, reason: apdu.StatusFileNotFound},
		"an empty directory":           {reason: emv.ErrNoApplication},
		"a malformed directory":        {stage: stage{answers: map[string]string{"PPSE": "6F05A503BF0C 9000"}}, reason: emv.ErrNoApplication},
		"an entry out of place":        {stage: stage{answers: map[string]string{"PPSE": "6F0DA50B6109" + visa + "9000"}}, reason: emv.ErrNoApplication},
		"an overlong directory":        {stage: stage{entries: slices.Repeat(list{visa}, 22)}, reason: emv.ErrCardData},
		"bad names are skipped": {
			stage:     stage{entries: list{"870101", named("A0000000"), named(visaAID + strings.Repeat("00", 10)), visa + visa, mastercard}},
			activated: list{onMastercard},
		},
		"a longer name":             {stage: stage{entries: list{named(visaAID + "01")}}, activated: list{visaAID + "01/3"}},
		"a shorter name":            {stage: stage{entries: list{named("A000000003")}}, reason: emv.ErrNoApplication, says: "A000000003"},
		"ties keep their order":     {stage: stage{entries: list{mastercard, visa}}, activated: list{onMastercard, onVisa}},
		"priority":                  {stage: stage{entries: list{mastercard + "870102", visa + "8701F1"}}, activated: list{onVisa, onMastercard}},
		"0 counts as 15":            {stage: stage{entries: list{mastercard + "870100", visa + "87010F", other + "87010E9F2A0102"}}, activated: list{otherAID + "/2", onMastercard, onVisa}},
		"an empty 9F2A":             {stage: stage{entries: list{visa + "9F2A00"}}, activated: list{onVisa}},
		"a 9F2A of 00":              {stage: stage{entries: list{visa + "9F2A0100"}}, activated: list{onVisa}},
		"00 and more is any kernel": {stage: stage{entries: list{named("A0000001523010") + "9F2A020006"}}, reason: emv.ErrNoApplication},
		"a padded 9F2A":             {stage: stage{entries: list{visa + "9F2A080300000000000000"}}, activated: list{onVisa}},
		"the wrong kernel":          {stage: stage{entries: list{visa + "9F2A0102"}}, reason: emv.ErrNoApplication},
		"any kernel":                {stage: stage{entries: list{other}}, activated: list{otherAID + "/2", otherAID + "/8456568"}},
		"a domestic kernel":         {stage: stage{entries: list{other + "9F2A0481097800"}}, activated: list{otherAID + "/8456568"}},
		"a short domestic ID":       {stage: stage{entries: list{other + "9F2A028109"}}, reason: emv.ErrNoApplication},
		"Discover":                  {stage: stage{entries: list{named("A0000001523010")}}, reason: emv.ErrNoKernel, says: "Kernel 6 (Discover)"},
		"JCB":                       {stage: stage{entries: list{named("A0000000651010")}}, reason: emv.ErrNoKernel, says: "Kernel 5 (JCB)"},
		"UnionPay":                  {stage: stage{entries: list{named("A000000333010101")}}, reason: emv.ErrNoKernel, says: "Kernel 7 (UnionPay)"},
		"one not registered":        {stage: stage{entries: list{named("A000000025010403")}}, reason: emv.ErrNoKernel, says: "Kernel 4"},
		"extended selection": {
			stage:     stage{entries: list{visa + "9F2901AA", other + "9F2A0102 9F2901BB"}, answers: map[string]string{visaAID + "AA": "6A82", otherAID: "6A82"}},
			activated: list{onVisa, otherAID + "/2"},
		},
		"an overlong extension": {
			stage: stage{entries: list{other + "9F2A0102 9F290C" + strings.Repeat("BB", 12)}, answers: map[string]string{otherAID: "6A82"}}, reason: emv.ErrCardRefused,
		},
		"a failed SELECT":   {stage: stage{entries: list{visa, mastercard}, answers: map[string]string{visaAID: "6283"}}, activated: list{onMastercard}},
		"Visa without 9F66": {stage: stage{entries: list{visa, mastercard}, answers: map[string]string{visaAID: "6F08A5069F38039F3704 9000"}}, activated: list{onMastercard}},
		"Visa with no PDOL": {stage: stage{entries: list{visa}, answers: map[string]string{visaAID: "6F02A500 9000"}}, reason: emv.ErrNoApplication},
	} {
		t.Run(name, func(t *testing.T) {
			config, extended := emv.DefaultConfig(), emv.NewCombination(hex(otherAID), 2)
			extended.ExtendedSelection = true
			config.Terminal.Capabilities.Set(emv.CanMagStripe)
			config.Contactless = append(config.Contactless, extended, emv.NewCombination(hex(otherAID), 0x810978))
			r := c.pay(t, config, emv.Transaction{Amount: 1})
			assert.Equal(t, c.activated, c.stage.activated)
			assert.Equal(t, emv.EndApplication, r.Outcome)
			assert.Equal(t, emv.UIRequest{Message: 0x1C, Status: emv.StatusReadyToRead}, c.ui[len(c.ui)-1])
			assert.Equal(t, len(c.selected), r.Exchanges)
			require.ErrorContains(t, r.Reason, c.says)
			if c.reason != nil {
				assert.ErrorIs(t, r.Reason, c.reason)
			}
		})
	}
}

func TestCombinationsByCurrencyAndType(t *testing.T) {
	config := emv.DefaultConfig()
	yen, refunds := emv.NewCombination(hex(visaAID), 3), emv.NewCombination(hex(visaAID), 3)
	yen.Currency, yen.TransactionLimit, refunds.Types = 392, emv.LimitOf(10), []emv.TransactionType{emv.Refund}
	config.Contactless = append([]emv.Combination{yen, refunds}, config.Contactless...)

	s := &stage{entries: []string{named(visaAID)}}
	assert.ErrorIs(t, s.pay(t, config, emv.Transaction{Amount: 10, Currency: emv.Currency{Code: 392}}).Reason, emv.ErrAmount)
	s.pay(t, config, emv.Transaction{Amount: 10, Type: emv.Refund})
	s.pay(t, config, emv.Transaction{Amount: 10})
	require.Len(t, s.activations, 2)
	assert.Equal(t, refunds, *s.activations[0].Combination)
	assert.Equal(t, config.Contactless[2], *s.activations[1].Combination)
}

func TestStartsAndOutcomes(t *testing.T) {
	entries, tx := []string{named(visaAID), named(mastercardAID)}, emv.Transaction{Amount: 1, Currency: euro}
	again := emv.Restart{Start: emv.StartB, FieldOff: time.Second, UI: emv.UIRequest{Message: emv.MessagePresentAgain}}
	for _, final := range []emv.Outcome{emv.Approved, emv.Declined, emv.OnlineRequest, emv.TryAnotherInterface, emv.EndApplication, emv.RequestOnlinePIN} {
		s := &stage{entries: entries, script: []emv.Result{
			{Outcome: emv.SelectNext}, {Outcome: emv.TryAgain}, {Outcome: emv.EndApplication, Restart: again}, {Outcome: final},
		}}
		assert.Equal(t, final, s.pay(t, nil, tx).Outcome)
		var starts string
		for _, a := range s.activations {
			starts += a.Start.String()
		}
		assert.Equal(t, "ACBB", starts)
		assert.Equal(t, []emv.CardRequest{{Tap: 1}, {Tap: 2}, {Tap: 3, FieldOff: time.Second}}, s.requests)
		assert.Equal(t, again.UI, s.ui[2])
	}

	s := &stage{entries: entries, answers: map[string]string{visaAID: ""}}
	r := s.pay(t, nil, tx)
	require.ErrorIs(t, r.Reason, assert.AnError)
	require.ErrorContains(t, r.Reason, "limit of 5 taps")
	assert.Equal(t, slices.Repeat([]string{"PPSE", visaAID}, 5), s.selected)

	s = &stage{entries: entries, cardErr: []error{emv.ErrCollision, emv.ErrNoCard}}
	require.ErrorIs(t, s.pay(t, nil, tx).Reason, emv.ErrNoCard)
	assert.Equal(t, emv.UIRequest{Message: 0x19, Status: emv.StatusError}, s.ui[1])

	s = &stage{cardErr: []error{assert.AnError}}
	for _, card := range []emv.CardFunc{s.card, nil, emv.OneCard(nil)} {
		_, err := s.entry(t, nil).Pay(t.Context(), tx, card)
		require.Error(t, err)
	}
	_, err := emv.NewEntryPoint(nil, emv.Options{})
	require.ErrorContains(t, err, "kernels.Default")
}

func TestContinue(t *testing.T) {
	data := emv.Bytes(hex("8A023038 91081122334455667788"))
	for name, c := range map[string]struct {
		restart  emv.Restart
		response emv.OnlineResponse
		then     emv.Outcome // the restarted kernel's, if not Declined
		selected []string    // after the request
		outcome  emv.Outcome
		code     string
		reverse  bool
	}{
		"approved":             {response: emv.OnlineResponse{Approved: true, IssuerData: data}, outcome: emv.Approved, code: "08"},
		"declined":             {outcome: emv.Declined, code: "05"},
		"unreachable":          {restart: emv.Restart{Start: emv.StartB, AnyResponse: true}, response: emv.OnlineResponse{Unreachable: true, Approved: true}, outcome: emv.Declined, code: "Z3"},
		"nothing for the card": {restart: emv.Restart{Start: emv.StartB}, response: emv.OnlineResponse{Approved: true}, outcome: emv.Approved, code: "00"},
		"Start B": {
			restart: emv.Restart{Start: emv.StartB}, response: emv.OnlineResponse{Approved: true, Code: "11", IssuerData: data},
			selected: []string{visaAID}, outcome: emv.Declined, code: "11", reverse: true,
		},
		"no new transaction": {
			restart: emv.Restart{Start: emv.StartD, AnyResponse: true}, then: emv.TryAgain, outcome: emv.EndApplication, code: "05",
		},
		"Start D": {
			restart: emv.Restart{Start: emv.StartD, AnyResponse: true}, response: emv.OnlineResponse{Approved: true},
			outcome: emv.Declined, code: "00", reverse: true,
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := &stage{entries: []string{named(visaAID)}, script: []emv.Result{{Outcome: emv.OnlineRequest, Restart: c.restart}, {Outcome: cmp.Or(c.then, emv.Declined)}}}
			entry := s.entry(t, nil)
			r, err := entry.Pay(t.Context(), emv.Transaction{Amount: 1, Currency: euro}, s.card)
			require.NoError(t, err)
			s.selected = nil
			require.Error(t, s.entry(t, nil).Continue(t.Context(), c.response, s.card, r), "another Entry Point")
			require.NoError(t, entry.Continue(t.Context(), c.response, s.card, r))
			assert.Equal(t, c.outcome, r.Outcome)
			assert.Equal(t, c.selected, s.selected)
			assert.Equal(t, emv.Completion{Code: c.code, Reverse: c.reverse}, r.Completion)
			require.Error(t, entry.Continue(t.Context(), c.response, s.card, r), "a second answer")
		})
	}
}

func TestTransactionLimits(t *testing.T) {
	require.NoError(t, emv.Transaction{Amount: emv.MaxAmount, Currency: euro, Sequence: 99_999_999}.Validate())
	for want, tx := range map[string]emv.Transaction{
		"amount -1":            {Amount: -1, Currency: euro},
		"amount 1000000000000": {Amount: emv.MaxAmount + 1, Currency: euro},
		"cashback 2":           {Amount: 1, Cashback: 2, Type: emv.Cashback, Currency: euro},
		"has no cashback":      {Amount: 2, Cashback: 1, Type: emv.Refund, Currency: euro},
		"currency 0":           {},
		"exponent 10":          {Currency: emv.Currency{Code: 1, Exponent: 10}},
		"type 0A":              {Currency: euro, Type: 0x0A},
		"counter":              {Currency: euro, Sequence: 100_000_000},
	} {
		s := new(stage)
		_, err := s.entry(t, nil).Pay(t.Context(), tx, s.card)
		require.ErrorContains(t, err, want)
		assert.Empty(t, s.requests)
	}
}
