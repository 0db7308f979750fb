package mpos_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/mpos"
	"github.com/tapkern/tapkern/sim/emvsim"
)

func TestAnOrderThatHasEndedAsksForNoChip(t *testing.T) {
	t.Parallel()
	s := new(shop).open(t)
	require.NoError(t, s.host.Close())
	requireStatus(t, mpos.Failed, s.sell(card(emvsim.Config{Scheme: emvsim.Amex, Faults: emvsim.GoesOnline}), "order", euros(100)))
	require.NotContains(t, s.prompts, emv.MessageInsertCard)
}
