package main

import (
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/sim/hostsim"
)

const payOnline = "pay --card visa --amount 60 --currency EUR --order"

func TestAJournalIsBackedUpLostRestoredAndPruned(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	path, backup := s.path("shop.journal"), s.path("backup")
	s.vars[envJournal] = path
	s.json(exitDone, payOnline, "1001")
	s.want(exitDone, "journal --backup", backup)
	require.Contains(t, s.want(exitFailed, "journal --backup", backup).stderr, "replaces no file")
	require.Equal(t, "000000000002", s.json(exitDone, payOnline, "1002").Receipt.RRN)

	require.NoError(t, os.Remove(path))
	require.Contains(t, s.want(exitFailed, payOnline, "1001").stderr, "the journal is gone")
	require.NoError(t, os.Rename(backup, path))
	require.Len(t, s.json(exitDone, "journal").Payments, 1)
	require.Contains(t, s.want(exitFailed, payOnline, "1003").stderr, "--recover")
	s.want(exitDone, "journal --recover")
	require.Equal(t, "000000100002", s.json(exitDone, payOnline, "1003").Receipt.RRN)
	require.True(t, s.json(exitDone, "void 1001").Receipt.Settled)
	require.Contains(t, s.want(exitDone, "journal --verify").stdout, "is whole: 2 records")

	s.want(exitUsage, "journal --prune 30")
	require.Contains(t, s.want(exitDone, "journal --prune 30d").stdout, "Pruned 0")
	require.Contains(t, s.want(exitDone, "journal --prune 0s").stdout, "Pruned 2")
	require.Contains(t, s.want(exitFailed, payOnline, "1003").stderr, "pruned")
}

func TestADamagedEntryIsNamedAndTheShopGoesOn(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	s.vars[envJournal] = s.path("shop.journal")
	s.json(exitDone, payOnline, "1001")
	s.write("shop.journal", strings.ReplaceAll(s.read(s.path("shop.journal")), `"minor":6000`, `"minor":7000`))
	for _, line := range []string{"journal --verify", "journal", "void 1001", payOnline + " 1001"} {
		o := s.want(exitFailed, line)
		require.Regexp(t, `damaged.*"1001"`, o.stderr)
		require.NotContains(t, o.stdout, "70.00")
	}
	s.json(exitDone, payOnline, "1002")
}

func TestAVoidThatTheHostRefusesIsListedAndResolved(t *testing.T) {
	t.Parallel()
	host, err := hostsim.Start(hostsim.Options{Faults: func(m hostsim.Message) (f hostsim.Fault) {
		if m.Void {
			f.Decline = "21"
		}
		return f
	}})
	require.NoError(t, err)
	defer func() { _ = host.Close() }()
	s, shop := newShell(t), " --merchant north --acquirer "+host.Addr()
	s.json(exitDone, payOnline+" 1001"+shop)
	require.Contains(t, s.want(exitFailed, "void 1001"+shop).stderr, "still charged")
	require.Contains(t, s.want(exitDone, "journal --needs-person"+shop).stdout, "unsettled, needs a person")
	require.Empty(t, s.json(exitDone, "journal --acquirer", host.Addr()).Payments, "the unnamed merchant has none")
	s.want(exitUsage, "journal 1001 --resolve maybe"+shop)
	require.Equal(t, printedReceipt{"approved", "000000000001", true}, s.json(exitDone, "journal 1001 --resolve charged"+shop).Receipt)
}
