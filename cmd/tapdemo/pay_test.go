package main

import (
	"crypto/tls"
	"encoding/pem"
	"net/http/httptest"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/pgtest"
	"github.com/tapkern/tapkern/sim/hostsim"
)

const euros = " --currency EUR --amount "

func TestPayOnEachReader(t *testing.T) {
	t.Parallel()
	for _, reader := range emulators() {
		t.Run(reader, func(t *testing.T) {
			t.Parallel()
			s := newShell(t)
			for card, method := range map[string]string{
				"visa": "fDDA", "mastercard": "CDA", "amex": "CDA", "jcb": "CDA", "discover": "CDA", "unionpay": "fDDA", "contact": "CDA",
			} {
				line := "pay --reader " + reader + " --card " + card + euros + "12.34"
				if card == "contact" && !strings.Contains(reader, "acr1281u") && !strings.Contains(reader, "amr220") {
					require.Contains(t, s.want(exitFailed, line).stderr, "contact cards")
					continue
				}
				got := s.json(exitDone, line)
				require.Equal(t, []string{"approved", method}, []string{got.Outcome, got.ODA.Method}, line)
				require.True(t, got.ODA.Verified && got.Simulated && got.Receipt.Settled, line)
				require.NotContains(t, []string{got.AID, got.Label, got.PAN, got.CryptogramType, got.Cryptogram, got.ATC, got.CVM, got.TVR}, "")
				require.Contains(t, got.DE55, "9F0206000000001234")
				require.Positive(t, got.Exchanges)
				got = s.json(exitDone, strings.Replace(line, "12.34", "123.45", 1))
				require.Equal(t, []string{"approved", "ARQC"}, []string{got.Outcome, got.CryptogramType}, line)
			}
		})
	}
}

func TestPayOutcomes(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		line, outcome, cvm string
	}{
		{"pay --card visa" + euros + "999,99", "approved", "online_pin"},
		{"pay --card mastercard" + euros + "5000", "approved", "online_pin"},
		{"pay --card amex --currency JPY --amount 100000", "approved", "online_pin"},
		{"pay --card contact" + euros + "5000", "approved", "offline_pin"},
		{"pay --card mastercard-magstripe" + euros + "1", "approved", "none"},
		{"refund --card visa" + euros + "5", "approved", "none"},
		{"refund --card jcb" + euros + "5", "approved", "none"},
		{"refund --card discover" + euros + "5", "approved", "none"},
		{"refund --card unionpay" + euros + "5", "approved", "none"},
		{"pay --card visa --pin 9999" + euros + "100", "declined", "online_pin"},
		{"pay --card visa" + euros + "2000000", "declined", "online_pin"},
		{"pay --card visa-declined" + euros + "1", "declined", "none"},
		{"pay --card ntag213" + euros + "1", "end_application", "none"},
		{"pay --reader sim:acr1251u --timeout 20ms" + euros + "1", "end_application", "none"},
	} {
		t.Run(c.line, func(t *testing.T) {
			t.Parallel()
			got := newShell(t).json(map[bool]int{true: exitDone, false: exitNotApproved}[c.outcome == "approved"], c.line)
			require.Equal(t, []string{c.outcome, c.cvm}, []string{got.Outcome, got.CVM})
		})
	}
}

func TestConfigReachesTheKernel(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	config := s.write("c.json", utf16(`{"version": 1, "terminal": {"country": 276}}`+"\r\n"))
	require.Contains(t, s.json(exitDone, "pay --card visa"+euros+"1 --config", config).DE55, "9F1A020276")
}

func TestWrongPINIsTriedOnce(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	s.want(exitNotApproved, "pay --card contact --pin 9999"+euros+"1 --trace", s.path("t"))
	require.Equal(t, 1, strings.Count(s.read(s.path("t")), "> 002000"))
}

func TestJournal(t *testing.T) {
	t.Parallel()
	pgtest.EachJournal(t, func(t *testing.T, location string) {
		s := newShell(t)
		file := !strings.HasPrefix(location, "postgres")
		if s.vars[envJournal] = location; !file {
			s.vars[envJournalKey] = strings.Repeat("5A", 32)
		}
		const sale = "pay --card visa --order A" + euros
		var wg sync.WaitGroup
		var fresh atomic.Int32
		for range 4 {
			wg.Go(func() {
				o := s.try(sale + "12.34")
				if assert.Equal(t, exitDone, o.status, o.stderr); !strings.Contains(o.stdout, "nothing was charged") {
					fresh.Add(1)
				}
			})
		}
		wg.Wait()
		require.EqualValues(t, 1, fresh.Load())
		require.True(t, s.json(exitDone, sale+"12.34").Repeated)
		require.Contains(t, s.want(exitFailed, sale+"1").stderr, "taken")

		refund := s.json(exitDone, "refund --card amex"+euros+"1")
		require.Equal(t, "approved", s.json(exitDone, "journal", refund.Order).Receipt.Status)
		require.Equal(t, printedReceipt{"voided", "000000000001", true}, s.json(exitDone, "void A").Receipt)
		require.Len(t, s.json(exitDone, "journal").Payments, 2)
		require.Len(t, s.json(exitDone, "journal --limit 1").Payments, 1)
		require.Contains(t, s.want(exitDone, "journal").stdout, "VOIDED")
		s.want(exitNotApproved, sale+"12.34")
		s.want(exitFailed, "void B")
		require.Contains(t, s.want(exitFailed, "void A --acquirer", startHost(t, hostsim.Options{}).Addr()).stderr, "do not mix")
		if !file {
			return
		}
		s.want(exitUsage, sale+"12.34 --trace", location)
		info, err := os.Stat(location + ".key")
		require.NoError(t, err)
		require.True(t, runtime.GOOS == "windows" || info.Mode().Perm() == 0o600)
		require.NoError(t, os.Rename(location+".key", s.path("moved")))
		require.Contains(t, s.want(exitFailed, "journal").stderr, "its key")
		s.want(exitDone, "journal --journal-key-file", s.path("moved"))
	})
}

func startHost(t *testing.T, options hostsim.Options) *hostsim.Host {
	host, err := hostsim.Start(options)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, host.Close()) })
	return host
}

func TestRealAcquirer(t *testing.T) {
	t.Parallel()
	var down atomic.Bool
	s := newShell(t)
	host := startHost(t, hostsim.Options{Faults: func(hostsim.Message) hostsim.Fault {
		return hostsim.Fault{Disconnect: down.Load()}
	}})
	to := " --acquirer " + host.Addr()
	small := s.json(exitDone, "pay --card visa"+euros+"1"+to)
	require.True(t, small.CryptogramType == "ARQC" && !small.ODA.Verified, "the simulator's keys are not trusted")
	s.want(exitDone, "void "+small.Order+to)

	got := s.json(exitDone, "pay --card mastercard --order A"+euros+"100"+to)
	require.False(t, got.Simulated)
	require.Equal(t, "signature", got.CVM, "there is no key for a PIN")
	require.Equal(t, s.path("tapkern"), filepath.Dir(got.Journal))
	require.True(t, s.json(exitDone, "pay --card visa --order A"+euros+"100"+to).Repeated)
	require.EqualValues(t, 10000, host.Total())
	require.Contains(t, s.want(exitFailed, "void A --journal", got.Journal).stderr, "do not mix")

	down.Store(true)
	require.Contains(t, s.want(exitNotApproved, "pay --card visa"+euros+"200"+to).stderr, "Left unsettled")
	require.Len(t, s.json(exitDone, "journal --unsettled"+to).Payments, 1)
	down.Store(false)
	require.Empty(t, s.json(exitDone, "journal --flush --unsettled"+to).Payments)
	s.want(exitDone, "void --order A"+to)
	require.Zero(t, host.Total())
}

func TestTLSAcquirer(t *testing.T) {
	t.Parallel()
	s, lender := newShell(t), httptest.NewTLSServer(nil)
	lender.Close() // Only its certificate is wanted.
	host := startHost(t, hostsim.Options{TLS: &tls.Config{Certificates: lender.TLS.Certificates, MinVersion: tls.VersionTLS12}})
	line := "pay --card visa" + euros + "100 --acquirer tls://" + host.Addr()
	require.Contains(t, s.want(exitNotApproved, line).stdout, "certificate")
	s.want(exitDone, line, "--acquirer-ca", s.write("ca.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: lender.Certificate().Raw}))))
	require.EqualValues(t, 10000, host.Total())
}

func TestNoCardDataByDefault(t *testing.T) {
	t.Parallel()
	for _, card := range []string{"visa", "mastercard", "amex", "jcb", "discover", "unionpay", "contact", "mastercard-magstripe"} {
		t.Run(card, func(t *testing.T) {
			t.Parallel()
			s := newShell(t)
			pay := "pay --card " + card + euros + "100 --journal " + s.path("j")
			pan := s.json(exitDone, pay+" --order A --reveal --trace", s.path("clear")).PAN
			require.Regexp(t, `^\d{15,16}$`, pan)
			require.Contains(t, s.read(s.path("clear")), pan)
			lines := []string{
				pay + " --trace " + s.path("masked"), "journal --journal " + s.path("j"), "void A --journal " + s.path("j"),
				"decode trace " + s.path("clear"), "decode trace " + s.path("masked"), "replay --sim-keys " + s.path("clear"),
				"decode apdu " + pan + strings.Repeat("F", len(pan)%2) + "9000", "decode apdu 0020008008241234FFFFFFFFFF",
			}
			for line := range strings.Lines(s.read(s.path("clear"))) {
				if line[0] != '#' {
					lines = append(lines, "decode apdu "+line[1:], "decode tlv "+line[1:], "decode tlv "+line[1:len(line)-5])
				}
			}
			var all strings.Builder
			for _, line := range lines {
				for _, o := range []outcome{s.try(line), s.try(line + " --json")} {
					all.WriteString(o.stdout + o.stderr)
				}
			}
			all.WriteString(s.read(s.path("masked")) + s.read(s.path("j")))
			for _, secret := range []string{pan, hexOf([]byte(pan)), "241234FF"} {
				require.False(t, strings.Contains(all.String(), secret), secret)
			}
			require.Contains(t, s.want(exitFailed, "replay", s.path("masked")).stderr, "--reveal")
			require.Contains(t, s.want(exitDone, "decode trace --reveal", s.path("clear")).stdout, pan)
		})
	}
}
