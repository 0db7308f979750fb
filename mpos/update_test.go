package mpos_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/kernels"
	"github.com/tapkern/tapkern/mpos"
	"github.com/tapkern/tapkern/sim/emvsim"
	"github.com/tapkern/tapkern/tlv"
)

func TestAHeldJCBCardHasTheLastWord(t *testing.T) {
	t.Parallel()
	for faults, want := range map[emvsim.Faults]mpos.Status{0: mpos.Approved, emvsim.DeclinesAfterApproval: mpos.Reversed} {
		config := kernels.Schemes().DefaultConfig()
		config.Keys = emvsim.CAKeys()
		for i, c := range config.Contactless {
			if c.Kernel == emv.KernelJCB {
				config.Contactless[i].Flags = []string{"issuer_update"}
			}
		}
		s := (&shop{config: mpos.Config{EMV: config}}).open(t)
		held := card(emvsim.Config{Scheme: emvsim.JCB, Faults: faults | emvsim.GoesOnline, Data: map[tlv.Tag][]byte{0x9F60: {0x01}}})
		requireStatus(t, want, s.sell(held, "order", small))
		require.True(t, held.State().IssuerAuthenticated)
		s.requireBooks(map[mpos.Status]int64{mpos.Approved: small.Minor}[want])
	}
}
