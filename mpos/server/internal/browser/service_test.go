package browser

import (
	"context"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/tapkern/tapkern/internal/rig/simdeck"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/mpos"
	"github.com/tapkern/tapkern/mpos/acquirer"
	"github.com/tapkern/tapkern/mpos/journal"
	"github.com/tapkern/tapkern/mpos/server"
	"github.com/tapkern/tapkern/sim"
	"github.com/tapkern/tapkern/sim/emvsim"
	"github.com/tapkern/tapkern/sim/hostsim"
)

const (
	// token has what a query string or a subprotocol would mangle.
	token  = "a+test/token~with???signs=="
	prefix = "/shop/till"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// A service is the real one, mounted under a prefix, with a simulated reader and acquirer.
type service struct {
	url      string
	deck     *simdeck.Deck
	host     *hostsim.Host
	merchant *mpos.Merchant
	web      *httptest.Server

	network atomic.Pointer[fault]
	bank    atomic.Pointer[func(hostsim.Message) hostsim.Fault]
}

// A fault stands between the browser and the service.
type fault func(w http.ResponseWriter, r *http.Request, service http.Handler)

func (s *service) inject(f fault) { s.network.Store(&f) }

func (s *service) mend() {
	s.inject(func(w http.ResponseWriter, r *http.Request, service http.Handler) { service.ServeHTTP(w, r) })
}

func newService(t *testing.T, changes ...func(*server.Options)) *service {
	t.Helper()
	browser(t) // It may skip.
	s := new(service)
	s.host = must(hostsim.Start(hostsim.Options{Faults: func(m hostsim.Message) hostsim.Fault {
		if f := s.bank.Load(); f != nil {
			return (*f)(m)
		}
		return hostsim.Fault{}
	}}))
	client := must(acquirer.NewClient(s.host.Addr(), acquirer.Options{}))
	book := must(journal.Open(t.Context(), filepath.Join(t.TempDir(), "journal.db"), journal.Key{1}))
	merchant := must(mpos.NewMerchant(client, book, mpos.Options{}))
	s.merchant = merchant
	rig := must(sim.Open(t.Context(), "amr220"))
	s.deck = simdeck.New(rig)
	config := emv.DefaultConfig()
	config.Keys = emvsim.CAKeys()
	options := server.Options{
		Token: token, Merchant: merchant, Logger: slog.New(slog.DiscardHandler),
		Terminal: func(string) (mpos.Config, error) { return mpos.Config{EMV: config}, nil },
		Readers:  []server.Reader{{ID: "counter", Reader: rig.Reader, Cards: s.deck}},
	}
	for _, change := range changes {
		change(&options)
	}
	handler := must(server.New(options))
	s.mend()
	s.web = httptest.NewServer(http.StripPrefix(prefix, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		(*s.network.Load())(w, r, handler)
	})))
	s.url = s.web.URL + prefix + "/"
	t.Cleanup(func() {
		ctx, cancel := context.WithTimeout(context.Background(), patience)
		defer cancel()
		assert.NoError(t, handler.Shutdown(ctx))
		s.web.CloseClientConnections()
		s.web.Close()
		assert.NoError(t, merchant.Close())
		assert.NoError(t, client.Close())
		assert.NoError(t, book.Close())
		assert.NoError(t, s.host.Close())
	})
	return s
}

// stall keeps the acquirer from processing messages of a type, until release is called.
func (s *service) stall(t *testing.T, messageType string) (arrived <-chan struct{}, release func()) {
	came, gate := make(chan struct{}, 16), make(chan struct{})
	s.bank.Store(new(func(m hostsim.Message) hostsim.Fault {
		if m.Type == messageType {
			came <- struct{}{}
			<-gate
		}
		return hostsim.Fault{}
	}))
	release = sync.OnceFunc(func() { close(gate) })
	t.Cleanup(release)
	return came, release
}

// visit starts a service and signs in to its page.
func visit(t *testing.T, changes ...func(*server.Options)) (*service, *tab) {
	t.Helper()
	s := newService(t, changes...)
	return s, newTab(t, s).signIn(s)
}

// charged waits until the acquirer's books show a sum, in minor units.
func (s *service) charged(t *testing.T, minor int64) {
	t.Helper()
	assert.EventuallyWithT(t, func(c *assert.CollectT) { assert.Equal(c, minor, s.host.Total()) }, patience, patience/3000)
}
