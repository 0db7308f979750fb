package server_test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/mpos/server"
	"github.com/tapkern/tapkern/mpos/webhook"
)

func TestAClientResumesTheFeed(t *testing.T) {
	t.Parallel()
	s := new(shop).open(t)
	s.do("GET /v1/changes", "").has(t, "changes", "[]", "next", "0")
	waiting := s.begin(t.Context(), "GET /v1/changes?wait_ms=300000", "")
	s.sale("a", "1", withBankCard)
	first := (<-waiting).has(t, "changes.0.event", "approved", "changes.0.receipt.amount_text", "1.00 EUR")
	s.sale("b", "2", withBankCard)
	s.do("POST /v1/payments/a/void", "")

	second := s.do("GET /v1/changes?limit=1&after="+first.at("next"), "").has(t, "changes.0.receipt.order_id", "b", "changes.1", "<nil>")
	last := s.do("GET /v1/changes?after="+second.at("next"), "").has(t, "changes.0.event", "voided", "changes.0.receipt.order_id", "a")
	s.do("GET /v1/changes?wait_ms=1&after="+last.at("next"), "").has(t, "changes", "[]", "next", last.at("next"))
	for _, query := range []string{"after=-1", "after=x", "wait_ms=300001", "cursor=1"} {
		s.do("GET /v1/changes?"+query, "").has(t, "code", "invalid_request")
	}
}

func TestTheServiceDeliversWebhooks(t *testing.T) {
	t.Parallel()
	bodies := make(chan string, 1)
	receiver := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { bodies <- string(must(io.ReadAll(r.Body))) }))
	defer receiver.Close()
	hook := webhook.Options{URL: receiver.URL, Secrets: []webhook.Secret{must(webhook.ParseSecret(strings.Repeat("c2Vj", 8)))}}
	s := (&shop{options: server.Options{Webhooks: []webhook.Options{hook}}}).open(t)
	s.sale("a", "1", withBankCard)
	body := <-bodies
	require.Contains(t, body, `"type":"payment.approved"`)
	checkSecrets(t, body)

	_, err := server.New(server.Options{Merchant: s.options.Merchant, Webhooks: []webhook.Options{hook, hook}})
	require.ErrorContains(t, err, "two webhooks")
	_, err = server.New(server.Options{Webhooks: []webhook.Options{hook}})
	require.ErrorContains(t, err, "merchant")
}
