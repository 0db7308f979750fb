package server_test

import (
	"context"
	"fmt"
	"net/http"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/relaytest"
	"github.com/tapkern/tapkern/internal/rig/simdeck"
	"github.com/tapkern/tapkern/mpos"
	"github.com/tapkern/tapkern/mpos/acquirer"
	"github.com/tapkern/tapkern/mpos/edge"
	"github.com/tapkern/tapkern/mpos/journal"
	"github.com/tapkern/tapkern/mpos/server"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/remote"
	"github.com/tapkern/tapkern/sim"
	"github.com/tapkern/tapkern/sim/emvsim"
	"github.com/tapkern/tapkern/sim/hostsim"
)

// merchantsOn returns a maker of Merchants that share a journal and a host.
func merchantsOn(t *testing.T, o hostsim.Options) func(mpos.Options) *mpos.Merchant {
	host := must(hostsim.Start(o))
	link := must(acquirer.NewClient(host.Addr(), acquirer.Options{}))
	book := must(journal.Open(t.Context(), filepath.Join(t.TempDir(), "journal"), journal.Key{1}))
	t.Cleanup(func() { _, _, _ = book.Close(), link.Close(), host.Close() })
	return func(o mpos.Options) *mpos.Merchant {
		m := must(mpos.NewMerchant(link, book, o))
		t.Cleanup(func() { _ = m.Close() })
		return m
	}
}

// A bearer puts its token in place of the shop's.
type bearer struct {
	token string
	http.RoundTripper
}

func (b bearer) RoundTrip(r *http.Request) (*http.Response, error) {
	r = r.Clone(r.Context())
	r.Header.Set("Authorization", "Bearer "+b.token)
	return b.RoundTripper.RoundTrip(r)
}

func (c client) as(token string) client {
	c.http = &http.Client{Transport: bearer{token, c.http.Transport}}
	return c
}

// startEdge attaches an emulator as an edge, and returns its ID.
func (c client) startEdge(token string, o edge.Options) (string, *sim.Rig) {
	rig, ready := must(sim.Open(c.t.Context(), "amr220")), make(chan string, 1)
	o.Dial, o.Secret = must(edge.Dialer(c.url, token, nil)), strings.Repeat("e", 32)
	o.Open = func(context.Context, readers.Authenticator) (readers.Reader, error) { return rig.Reader, nil }
	o.Notify = func(event edge.Event, detail string) {
		if event == edge.Ready {
			ready <- detail
		}
	}
	var running sync.WaitGroup
	running.Go(func() { _ = edge.Run(c.t.Context(), o) })
	c.t.Cleanup(func() {
		running.Wait()
		_ = rig.Close()
	})
	return <-ready, rig
}

func (c client) relayAs(token, model, secret string) *relaytest.Relay {
	r := must(relaytest.Start(c.t.Context(), relaytest.Options{
		URL: c.url + "/v1/relay", Token: token, Model: model, Secret: strings.Repeat(secret, 32), Device: emulate(model).Bluetooth(),
	}))
	c.t.Cleanup(r.Cut)
	return r
}

// probes are the bodies with which a request can name a reader, or act on an order.
var probes = []string{
	`{"reader":"{reader}"}`, `{"reader":"{reader}","ndef":""}`, `{"reader":"{reader}","amount":"987.65","currency":"EUR"}`,
	`{"reader":"{reader}","yes":true}`, `{"reader":"{reader}","new_password":"01020304"}`, `{"reader":"{reader}","text":"a"}`, `{"reader":"{reader}","url":"a:{picc}{mac}"}`,
	`{"amount":"1"}`, `{"resolution":"retry"}`, ``,
}

var ofTheCafe = regexp.MustCompile("cafe-|relay-[0-9a-f]{32}|987[.]?65")

// probe asks a route about a reader and an order, and returns how it was answered.
func (c client) probe(line, body, reader, order string) string {
	names := strings.NewReplacer("{reader}", reader, "{order_id}", order, "{card}", "bank")
	d := c.do(names.Replace(line), names.Replace(body), "Idempotency-Key", order)
	assert.NotRegexp(c.t, ofTheCafe, strings.ReplaceAll(d.text, order, ""), line)
	return fmt.Sprint(d.status, " ", d.at("code"))
}

// To every other token, all that the cafe has must look like something that does not exist.
func TestNoRouteCrossesTheLineBetweenMerchants(t *testing.T) {
	t.Parallel()
	merchant, rig := merchantsOn(t, hostsim.Options{}), must(sim.Open(t.Context(), "amr220"))
	t.Cleanup(func() { _ = rig.Close() })
	deck, blocked := simdeck.New(rig), make(chan string, 1)
	deck.Add("bank", "payment", "", bankCard(emvsim.Config{Faults: emvsim.GoesOnline}))
	wrongKey := func(_ context.Context, hello remote.Hello) (*[16]byte, error) {
		if hello.Model != "acr1255u" {
			return nil, nil
		}
		blocked <- hello.ID
		return &[16]byte{1}, nil
	}
	s := (&shop{reader: "none", options: server.Options{Merchant: merchant(mpos.Options{}), Tenants: map[string]server.Options{
		"cafe": {
			Token: "c", RelayToken: "c-relay", Merchant: merchant(mpos.Options{Name: "cafe"}), Relay: remote.Options{Admit: wrongKey, Timeout: patience},
			Readers:  []server.Reader{{ID: "cafe-till", Reader: rig.Reader, Cards: deck}},
			Terminal: func(string) (mpos.Config, error) { return mpos.Config{CardTimeout: time.Hour}, nil },
		},
		"hotel": {Token: "h", RelayToken: "h-relay", Merchant: merchant(mpos.Options{Name: "hotel"}), SUNIssuer: sunOptions(nil).SUNIssuer, Relay: remote.Options{Timeout: patience}},
	}}}).open(t)
	cafe, hotel := s.as("c"), s.as("h")
	cafeEvents, hotelEvents, operatorEvents := cafe.follow(""), hotel.follow(""), s.follow("")
	spy := hotel.follow("?reader=cafe-till")

	relayed := s.relayAs("c-relay", "amr220", "r").Ready()
	atEdge, _ := s.startEdge("c-relay", edge.Options{})
	cafeEvents.next("reader", atEdge)
	require.Equal(t, "authentication", s.relayAs("c", "acr1255u", "b").Wait().Code)
	readerIDs := []string{"cafe-till", relayed, atEdge, <-blocked}
	cafe.sale("cafe-paid", "987.65", `,"reader":"cafe-till"`+withBankCard).has(t, "status", "approved")
	waiting := cafe.beginSale(t.Context(), "cafe-waiting", "987.65", `,"reader":"cafe-till"`)
	cafeEvents.next("prompt", "cafe-waiting")
	state := func() string { return cafe.do("GET /v1/payments", "").text + cafe.do("GET /v1/changes", "").text }
	before := state()

	for path, method := range s.Routes() {
		line := method + " " + path
		if !strings.HasPrefix(path, "/v1/relay") && path != "/v1/edge" && path != "/healthz" {
			assert.Equal(t, "401 unauthorized", s.as("c-relay").probe(line, "", "cafe-till", "cafe-paid"), line)
		}
		switch path {
		case "/metrics", "/v1/journal/backup":
			assert.Equal(t, http.StatusForbidden, cafe.do(line, "").status, line)
			assert.Equal(t, http.StatusOK, s.do(line, "").status, line)
			continue
		case "/v1/events": // The streams are read below.
			continue
		}
		body := probes[max(0, slices.IndexFunc(probes, func(body string) bool {
			return method != http.MethodPost || hotel.probe(line, body, "nobody", "nothing") != "400 invalid_request"
		}))]
		for _, other := range []client{hotel, s.client} {
			unknown := other.probe(line, body, "nobody", "nothing")
			if method == http.MethodPost && !strings.HasPrefix(path, "/v1/decode") {
				assert.NotEqual(t, "400 invalid_request", unknown, "no probe suits %s", line)
			}
			for i, reader := range readerIDs {
				assert.Equal(t, unknown, other.probe(line, body, reader, []string{"cafe-paid", "cafe-waiting"}[i%2]), line)
			}
		}
	}
	require.Equal(t, before, state())

	// The same secret is another reader under another token, and replaces nothing.
	require.Equal(t, relayed, s.relayAs("h-relay", "amr220", "r").Ready())
	require.Contains(t, (<-hotelEvents.events).text, `"relayed":true`, "it is the hotel's first event")
	cafe.do("GET /v1/readers", "").has(t, "readers.0.order_id", "cafe-waiting", "readers.2.relayed", "true")
	require.Equal(t, http.StatusNoContent, cafe.do("DELETE /v1/relay/blocks/"+readerIDs[3], "").status)
	require.Contains(t, s.do("GET /metrics", "").text, `tapkern_payments_total{kind="sale",status="approved"} 1`)
	s.do("GET /v1/journal/backup?tenant=inn", "").has(t, "code", "not_found")
	require.Equal(t, http.StatusOK, s.do("GET /v1/journal/backup?tenant=cafe", "").status)

	require.NoError(t, s.Shutdown(t.Context()))
	(<-waiting).has(t, "status", "canceled")
	for _, stream := range []feed{hotelEvents, operatorEvents, spy} {
		for event := range stream.events {
			assert.NotRegexp(t, "cafe-|"+atEdge, event.text)
		}
	}
}

func TestTenantsShareNeitherTokensNorOrders(t *testing.T) {
	t.Parallel()
	merchant := merchantsOn(t, hostsim.Options{})
	for want, tenant := range map[string]server.Options{
		"needs a token":      {},
		"already in use":     {Token: "other", RelayToken: token},
		"a Name of its own":  {Token: "other", Merchant: merchant(mpos.Options{})},
		"tenants of its own": {Token: "other", Tenants: map[string]server.Options{"inner": {Token: "inner"}}},
		"XQZ":                {Token: "other", Currency: "XQZ"},
	} {
		_, err := server.New(server.Options{Token: token, Merchant: merchant(mpos.Options{}), Tenants: map[string]server.Options{"bar": {Token: "b"}, "cafe": tenant}})
		require.ErrorContains(t, err, want)
		require.ErrorContains(t, err, `tenant "cafe"`)
	}
}
