package main

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/mpos/acquirer/keys"
	"github.com/tapkern/tapkern/sim/hostsim"
)

func TestDialectsAndSessions(t *testing.T) {
	t.Parallel()
	const master = "0123456789ABCDEFFEDCBA9876543210"
	s, pay := newShell(t), "pay --card mastercard --order A"+euros+"100"
	host := startHost(t, hostsim.Options{BCD: true, MasterKey: testenv.Must(keys.New(keys.TDES, testenv.Hex(master)))})
	to := " --dialect bcd:96 --acquirer-key tdes:" + master + " --acquirer " + host.Addr()
	require.Equal(t, "online_pin", s.json(exitDone, pay+to).CVM)
	require.Equal(t, "A", host.Bookings()[0].OrderID)
	s.want(exitDone, "void A"+to)
	require.Zero(t, host.Total())

	other := "pay --card mastercard" + euros + "100" + strings.Replace(to, "0123", "4567", 1)
	require.Contains(t, s.want(exitNotApproved, other).stdout, "another master key")
	s.want(exitDone, pay+" --sign-on --acquirer "+startHost(t, hostsim.Options{SignOn: true}).Addr())
	s.want(exitDone, pay+" --dialect bcd --acquirer-key aes:"+master)
	for _, flag := range []string{"--dialect ebcdic", "--dialect bcd:1000", "--acquirer-key " + master, "--acquirer-key tdes:0123"} {
		stderr := s.want(exitUsage, pay+" "+flag).stderr
		require.Contains(t, stderr, strings.Fields(flag)[0])
		require.NotContains(t, stderr, master)
	}
}
