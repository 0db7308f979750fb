package benchmarks

import (
	"crypto/rand"
	"fmt"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/pgtest"
	"github.com/tapkern/tapkern/mpos"
	"github.com/tapkern/tapkern/mpos/acquirer"
	"github.com/tapkern/tapkern/mpos/journal"
	"github.com/tapkern/tapkern/sim"
	"github.com/tapkern/tapkern/sim/emvsim"
	"github.com/tapkern/tapkern/sim/hostsim"
)

var salesKey = journal.Key{1}

func salesJournals(b *testing.B, f func(b *testing.B, fresh func(*testing.B) string)) {
	b.Helper()
	b.Run("bbolt", func(b *testing.B) {
		f(b, func(b *testing.B) string { return filepath.Join(b.TempDir(), "journal.db") })
	})
	b.Run("postgres", func(b *testing.B) { f(b, func(b *testing.B) string { return pgtest.URL(b) }) })
}

// A salesShop is a merchant on a journal, with a host on loopback.
type salesShop struct {
	host     *hostsim.Host
	journal  *journal.Journal
	merchant *mpos.Merchant
	client   *acquirer.Client
}

func openSalesShop(b *testing.B, location string) *salesShop {
	b.Helper()
	var s salesShop
	var err error
	s.host, err = hostsim.Start(hostsim.Options{})
	require.NoError(b, err)
	s.client, err = acquirer.NewClient(s.host.Addr(), acquirer.Options{})
	require.NoError(b, err)
	b.Cleanup(func() { _, _ = s.client.Close(), s.host.Close() })
	s.start(b, location)
	b.Cleanup(func() { s.stop(b) })
	return &s
}

func (s *salesShop) start(b *testing.B, location string) {
	b.Helper()
	var err error
	s.journal, err = journal.Open(b.Context(), location, salesKey)
	require.NoError(b, err)
	s.merchant, err = mpos.NewMerchant(s.client, s.journal, mpos.Options{})
	require.NoError(b, err)
}

func (s *salesShop) stop(b *testing.B) {
	b.Helper()
	require.NoError(b, s.merchant.Close())
	require.NoError(b, s.journal.Close())
}

// sell makes online sales on emulated readers, and times only them. Order IDs are
// random, which is the worst for an index.
func (s *salesShop) sell(b *testing.B, terminals, sales int) (orderIDs []string) {
	b.Helper()
	orderIDs = make([]string, sales)
	var next atomic.Int64
	var all sync.WaitGroup
	begin := make(chan struct{})
	for i := range terminals {
		rig, err := sim.Open(b.Context(), "amr220")
		require.NoError(b, err)
		terminal, err := s.merchant.NewTerminal(rig.Reader, mpos.Config{TerminalID: fmt.Sprint(i)})
		require.NoError(b, err)
		b.Cleanup(func() { _, _ = rig.Close(), terminal.Close() })
		all.Go(func() {
			<-begin
			for n := int(next.Add(1)) - 1; n < sales; n = int(next.Add(1)) - 1 {
				card, err := emvsim.NewCard(emvsim.Config{PAN: emvsim.Visa.PAN(n), Authentication: emvsim.NoAuthentication})
				assert.NoError(b, err)
				assert.NoError(b, rig.Place(card))
				orderIDs[n] = rand.Text()
				_, err = terminal.Sale(b.Context(), orderIDs[n], mpos.Amount{Minor: 100, Currency: "EUR"})
				assert.NoError(b, err)
			}
		})
	}
	b.ResetTimer()
	close(begin)
	all.Wait()
	b.StopTimer()
	require.EqualValues(b, 100*sales, s.host.Total())
	return orderIDs
}

// BenchmarkSales times whole sales: the card, the kernel, three synced writes to
// the journal, and the host.
func BenchmarkSales(b *testing.B) {
	salesJournals(b, func(b *testing.B, fresh func(*testing.B) string) {
		for _, terminals := range []int{1, 16, 256} {
			b.Run(fmt.Sprint("terminals=", terminals), func(b *testing.B) {
				openSalesShop(b, fresh(b)).sell(b, terminals, b.N)
				b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "sales/s")
			})
		}
	})
}

// BenchmarkHistory times a look-up, and a start with its search for what is
// unsettled, on a journal and on one ten times as long.
func BenchmarkHistory(b *testing.B) {
	salesJournals(b, func(b *testing.B, fresh func(*testing.B) string) {
		for _, sales := range []int{5_000, 50_000} {
			b.Run(fmt.Sprint("sales=", sales), func(b *testing.B) {
				location := fresh(b)
				s := openSalesShop(b, location)
				orderIDs := s.sell(b, 256, sales)
				b.Run("lookup", func(b *testing.B) {
					for i := 0; b.Loop(); i++ {
						_, err := s.merchant.Lookup(b.Context(), orderIDs[i*7919%sales])
						require.NoError(b, err)
					}
				})
				b.Run("start", func(b *testing.B) {
					for b.Loop() {
						s.stop(b)
						s.start(b, location)
						require.NoError(b, s.merchant.Flush(b.Context()))
					}
				})
			})
		}
	})
}
