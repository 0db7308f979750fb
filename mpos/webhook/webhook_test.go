package webhook_test

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/pgtest"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/mpos"
	"github.com/tapkern/tapkern/mpos/acquirer"
	"github.com/tapkern/tapkern/mpos/journal"
	"github.com/tapkern/tapkern/mpos/webhook"
	"github.com/tapkern/tapkern/sim"
	"github.com/tapkern/tapkern/sim/emvsim"
	"github.com/tapkern/tapkern/sim/hostsim"
)

var (
	oldSecret = "whsec_" + strings.Repeat("b2xk", 8)
	newSecret = "whsec_" + strings.Repeat("bmV3", 8)
	pan       = emvsim.Visa.PAN(4711)
)

type shop struct {
	*mpos.Merchant
	close func()
}

func openShop(location string) shop {
	host := testenv.Must(hostsim.Start(hostsim.Options{}))
	link := testenv.Must(acquirer.NewClient(host.Addr(), acquirer.Options{}))
	book := testenv.Must(journal.Open(context.Background(), location, journal.Key{1}))
	m := testenv.Must(mpos.NewMerchant(link, book, mpos.Options{Name: "cafe"}))
	return shop{m, sync.OnceFunc(func() { _, _, _, _ = m.Close(), book.Close(), link.Close(), host.Close() })}
}

func (s shop) sell(orderID string) {
	rig := testenv.Must(sim.Open(context.Background(), "amr220"))
	defer func() { _ = rig.Close() }()
	card := testenv.Must(emvsim.NewCard(emvsim.Config{PAN: pan, Faults: emvsim.GoesOnline}))
	terminal := testenv.Must(s.NewTerminal(rig.Reader, mpos.Config{Started: func(context.Context) { _ = rig.Place(card) }}))
	defer func() { _ = terminal.Close() }()
	testenv.Must(terminal.Sale(context.Background(), orderID, mpos.Amount{Minor: 1234, Currency: "EUR"}))
}

type delivery struct {
	id string
	webhook.Message
}

// A receiver verifies each request under both secrets, and answers with its status.
type receiver struct {
	url    string
	status atomic.Int64
	got    chan delivery
}

func newReceiver(t *testing.T) *receiver {
	r := &receiver{got: make(chan delivery)}
	r.status.Store(http.StatusNoContent)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		status, d := int(r.status.Load()), delivery{id: request.Header.Get("Webhook-Id")}
		body, _ := io.ReadAll(request.Body)
		for _, secret := range []string{oldSecret, newSecret} {
			assert.NoError(t, testenv.Must(standardwebhooks.NewWebhook(secret)).Verify(body, request.Header))
		}
		assert.Equal(t, "/hook", request.URL.Path, "no redirect is followed")
		assert.NotContains(t, string(body), pan[:12])
		assert.NoError(t, json.Unmarshal(body, &d.Message))
		select {
		case r.got <- d:
		case <-request.Context().Done():
		}
		w.Header().Set("Location", "/elsewhere")
		w.WriteHeader(status)
	}))
	t.Cleanup(server.Close)
	r.url = server.URL + "/hook?token=hidden"
	return r
}

func (r *receiver) options() webhook.Options {
	return webhook.Options{URL: r.url, RetryInterval: time.Millisecond, Secrets: []webhook.Secret{
		testenv.Must(webhook.ParseSecret(oldSecret)), testenv.Must(webhook.ParseSecret(newSecret)),
	}}
}

// run returns a function that stops the Sender and gives its error.
func run(t *testing.T, s shop, o webhook.Options) (stop func() error) {
	ctx, cancel := context.WithCancel(t.Context())
	sender, done := testenv.Must(webhook.New(ctx, s.Merchant, o)), make(chan error)
	go func() { done <- sender.Run(ctx) }()
	return func() error {
		cancel()
		return <-done
	}
}

func TestChangesArriveInOrderThroughFailuresAndARestart(t *testing.T) {
	t.Parallel()
	pgtest.EachJournal(t, func(t *testing.T, location string) {
		s, r := openShop(location), newReceiver(t)
		defer func() { s.close() }()
		s.sell("before the webhook")
		stop := run(t, s, r.options())
		s.sell("a")
		first := <-r.got
		require.Equal(t, []string{"payment.approved", "cafe", "a"}, []string{first.Type, first.Merchant, first.Data.OrderID})

		r.status.Store(http.StatusTemporaryRedirect)
		s.sell("b")
		s.sell("c")
		refused := <-r.got
		r.status.Store(http.StatusInternalServerError)
		for range 3 {
			require.Equal(t, refused, <-r.got)
		}
		require.NotEqual(t, first.id, refused.id)
		require.NoError(t, stop())
		s.close()

		s, r = openShop(location), newReceiver(t)
		stop = run(t, s, r.options())
		require.Equal(t, refused, <-r.got)
		require.Equal(t, "c", (<-r.got).Data.OrderID)
		require.NoError(t, stop())
		page := testenv.Must(mpos.List(t.Context(), s.Journal(), mpos.Filter{}, "", 0))
		require.Len(t, page.Receipts, 4)
		require.Empty(t, page.Unread, "the place is not among the payments")
	})
}

func TestOneOfTwoServersDelivers(t *testing.T) {
	t.Parallel()
	location, r := pgtest.URL(t), newReceiver(t)
	one, two := openShop(location), openShop(location)
	defer one.close()
	defer two.close()
	stopOne, stopTwo := run(t, one, r.options()), run(t, two, r.options())
	one.sell("a")
	two.sell("b")
	require.Equal(t, "a", (<-r.got).Data.OrderID)
	require.Equal(t, "b", (<-r.got).Data.OrderID)
	require.NoError(t, stopOne())
	two.sell("c")
	next := <-r.got
	if next.Data.OrderID == "b" { // The stop came before the answer.
		next = <-r.got
	}
	require.Equal(t, "c", next.Data.OrderID)
	require.NoError(t, stopTwo())
}

func TestGoneEndsTheSender(t *testing.T) {
	t.Parallel()
	s, r := openShop(filepath.Join(t.TempDir(), "journal")), newReceiver(t)
	defer s.close()
	r.status.Store(http.StatusGone)
	sender := testenv.Must(webhook.New(t.Context(), s.Merchant, r.options()))
	s.sell("a")
	go func() { <-r.got }()
	require.ErrorIs(t, sender.Run(t.Context()), webhook.ErrGone)
}

type lines chan string

func (l lines) Write(p []byte) (int, error) {
	select {
	case l <- string(p):
	default:
	}
	return len(p), nil
}

func TestASilentReceiverIsLoggedWithoutItsURL(t *testing.T) {
	t.Parallel()
	s, log := openShop(filepath.Join(t.TempDir(), "journal")), make(lines, 1)
	defer s.close()
	o := newReceiver(t).options()
	o.Timeout, o.Logger = 200*time.Millisecond, slog.New(slog.NewTextHandler(log, nil))
	stop := run(t, s, o)
	s.sell("a")
	line := <-log
	require.NoError(t, stop())
	require.Contains(t, line, "webhook failed")
	require.NotContains(t, line, "hidden")
}

// New makes no request, so these addresses are never reached.
func TestOptionsAreChecked(t *testing.T) {
	t.Parallel()
	s := openShop(filepath.Join(t.TempDir(), "journal"))
	defer s.close()
	secrets := []webhook.Secret{testenv.Must(webhook.ParseSecret(newSecret))}
	for want, o := range map[string]webhook.Options{
		"such as https": {URL: "shop.invalid/hook", Secrets: secrets},
		"must be https": {URL: "http://shop.invalid/hook", Secrets: secrets},
		"a secret":      {URL: "https://shop.invalid/hook", Secrets: []webhook.Secret{{}}},
		"negative":      {URL: "https://shop.invalid/hook", Secrets: secrets, Timeout: -1},
	} {
		_, err := webhook.New(t.Context(), s.Merchant, o)
		require.ErrorContains(t, err, want, fmt.Sprint(o))
	}
}
