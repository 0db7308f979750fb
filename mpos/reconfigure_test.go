package mpos_test

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/mpos"
	"github.com/tapkern/tapkern/sim/emvsim"
)

func TestKeysAreReplacedBetweenPayments(t *testing.T) {
	t.Parallel()
	visaOnly, broken := trusting(), trusting()
	visaOnly.Keys, broken.Terminal.MaxTaps = visaOnly.Keys[:2], 0
	s := &shop{reader: "acr1251u", config: mpos.Config{EMV: emv.DefaultConfig()}}
	s.config.Started = func(context.Context) { require.NoError(t, s.Reconfigure(visaOnly)) }
	s.open(t)
	offline := func(orderID string, c *emvsim.Card) bool {
		r := s.sell(c, orderID, euros(100))
		requireStatus(t, mpos.Approved, r)
		return r.Offline
	}
	require.False(t, offline("under way", card(emvsim.Config{PAN: emvsim.Visa.PAN(1)})))
	require.ErrorContains(t, s.Reconfigure(broken), "max_taps")
	require.True(t, offline("next", card(emvsim.Config{PAN: emvsim.Visa.PAN(2)})))
	require.False(t, offline("a scheme with no key", must(emvsim.NewPhone(emvsim.Config{Scheme: emvsim.Mastercard}))))
	s.requireBooks(300)
}
