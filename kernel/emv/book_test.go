package emv_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/kernel/emv"
)

// Book A, 6.2, and Book B, 3.
func TestAKernelRestartsAtStartA(t *testing.T) {
	s := &stage{entries: []string{named(visaAID)}, script: []emv.Result{{Restart: emv.Restart{Start: emv.StartA}}, {Outcome: emv.Approved}}}
	assert.Equal(t, emv.Approved, s.pay(t, nil, emv.Transaction{Amount: 1}).Outcome)
	assert.Equal(t, emv.StartA, s.activations[1].Start)
	assert.Len(t, s.requests, 2)
}

// Book B, 3.2.1.1.
func TestAutorun(t *testing.T) {
	config := emv.DefaultConfig()
	config.Contactless[0].TTQ.Set(emv.TTQOnlineCryptogram)
	s := &stage{entries: []string{named(visaAID)}}
	entry, result := s.entry(t, config), new(emv.Result)
	for _, amount := range []int64{1, 9000} {
		require.NoError(t, entry.Autorun(t.Context(), emv.Transaction{Amount: amount, Currency: euro}, s.card, result))
	}
	require.NoError(t, entry.Run(t.Context(), emv.Transaction{Amount: 1, Currency: euro}, s.card, result))
	var got []string
	for _, a := range s.activations {
		got = append(got, fmt.Sprint(a.Start, a.Indicators.TTQ))
	}
	assert.Equal(t, []string{"B 36804000", "B 36C04000", "A 36004000"}, got)
}

// Book B, 3.5.1.5.
func TestTheResultHasTheNameSelected(t *testing.T) {
	config := emv.DefaultConfig()
	config.Contactless[0].ExtendedSelection = true
	s := &stage{entries: []string{named(visaAID) + "9F2901AA"}, script: []emv.Result{{Outcome: emv.Approved}}}
	assert.Equal(t, visaAID+"AA", s.pay(t, config, emv.Transaction{Amount: 1}).Selected.String())
}

// Book B, 3.1.1.11.
func TestAnOfflineReaderRefusesZeroOnlyWithATTQ(t *testing.T) {
	config := emv.DefaultConfig()
	config.Terminal.Type = 0x23
	s := &stage{entries: []string{named(visaAID), named(mastercardAID)}}
	s.pay(t, config, emv.Transaction{})
	require.Equal(t, []string{mastercardAID + "/2"}, s.activated)
	assert.False(t, s.activations[0].Indicators.ZeroAmount)
}

// Book B, 3.3.2.5.
func TestALongerKernelIdentifierOfZeroMatchesAnyKernel(t *testing.T) {
	config := emv.DefaultConfig()
	config.Contactless = []emv.Combination{emv.NewCombination(hex(visaAID), 2)}
	for id, want := range map[string]int{"9F2A0100": 0, "9F2A020006": 1} {
		s := &stage{entries: []string{named(visaAID) + id}}
		s.pay(t, config, emv.Transaction{Amount: 1})
		assert.Len(t, s.activated, want, id)
	}
}

func TestCashbackTakesItsOwnCombinationUnderEitherType(t *testing.T) {
	config, own := emv.DefaultConfig(), emv.NewCombination(hex(visaAID), 3)
	own.Types = []emv.TransactionType{emv.Cashback}
	config.Contactless = append([]emv.Combination{own}, config.Contactless...)
	for _, kind := range []emv.TransactionType{emv.Purchase, emv.Cashback} {
		s := &stage{entries: []string{named(visaAID)}}
		s.pay(t, config, emv.Transaction{Amount: 2, Cashback: 1, Type: kind})
		assert.Equal(t, own, *s.activations[0].Combination)
	}
}
