package kernel_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/cardtest"
	"github.com/tapkern/tapkern/kernel"
	"github.com/tapkern/tapkern/sim"
	"github.com/tapkern/tapkern/tags"
)

func TestAFamilyWithNoProcessorIsAnError(t *testing.T) {
	card, err := sim.NewCard("ntag213")
	require.NoError(t, err)
	for tap, failure := range kernel.Taps(t.Context(), cardtest.New(card)) {
		require.NoError(t, failure)
		tap.Identity.Family = 255
		_, err = tap.NDEF()
		break
	}
	require.ErrorIs(t, err, tags.ErrNoNDEF)
}
