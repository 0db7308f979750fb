package mpos_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/kernel/emv/kernels"
	"github.com/tapkern/tapkern/mpos"
	"github.com/tapkern/tapkern/sim/emvsim"
)

func TestWithNoKeysEveryPaymentGoesOnline(t *testing.T) {
	t.Parallel()
	s := (&shop{config: mpos.Config{EMV: kernels.Schemes().DefaultConfig()}}).open(t)
	for _, scheme := range []emvsim.Scheme{emvsim.Visa, emvsim.Mastercard, emvsim.Amex, emvsim.JCB, emvsim.Discover, emvsim.UnionPay} {
		config := emvsim.Config{Scheme: scheme}
		for i, c := range []*emvsim.Card{card(config), must(emvsim.NewPhone(config)), chipCard(config)} {
			r := s.sell(c, fmt.Sprint(scheme, i), small)
			requireStatus(t, mpos.Approved, r)
			require.False(t, r.Offline)
		}
	}
	s.requireBooks(18 * small.Minor)
}
