//go:build unix

package main

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
)

func TestServeManyMerchantsWithWebhooksAndPINs(t *testing.T) {
	t.Parallel()
	secret, hooks := "whsec_"+strings.Repeat("c2Vj", 8), make(chan string, 16)
	receiver := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		assert.NoError(t, testenv.Must(standardwebhooks.NewWebhook(secret)).Verify(body, r.Header))
		hooks <- r.URL.Path + " " + string(body)
	}))
	t.Cleanup(receiver.Close)
	s, client := newShell(t), &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	file := s.write("merchants.json", fmt.Sprintf(`{"version": 1, "merchants": [
		{"name": "cafe", "token": "cafe", "reader": "sim:amr220", "webhook": {"url": %q, "secret": %q}},
		{"name": "hotel", "token": "secret", "currency": "JPY"}]}`, receiver.URL+"/cafe", secret))
	url := serveInProcess(t, map[string]string{envToken: "operator", envWebhookSecret: secret},
		"--reader", "sim:amr220", "--merchants", file, "--webhook-url", receiver.URL+"/own", "--journal", s.path("journal"), "--step-up", "70")["url"].(string)
	sell := func(token, body string) string { return serveAnswer(t, client, "POST", url+"v1/sales", token, body) }

	// All three use one order ID, and each card or its issuer wants the PIN.
	const withPIN = `"status":"approved".*"cvm":"online_pin"`
	require.Regexp(t, withPIN, sell("cafe", `{"amount":"900","currency":"EUR","virtual_card":"visa"}`))
	require.Regexp(t, `^/cafe .*"merchant":"cafe".*"minor":90000`, <-hooks)
	require.Regexp(t, withPIN, sell("operator", `{"amount":"30","currency":"EUR","virtual_card":"visa-online"}`))
	require.Regexp(t, `^/own .*"minor":3000,.*"stepped_up":true`, <-hooks)

	require.Regexp(t, `"readers":\[\].*"JPY"`, serveAnswer(t, client, "GET", url+"v1/readers", "secret", ""))
	lines, stop := background(t, "relay --card visa-online --to "+url)
	defer stop()
	serveUntil(t, lines, "Relaying")
	require.Regexp(t, `"stepped_up":true.*"cvm":"online_pin"`, sell("secret", `{"amount":"7","currency":"EUR"}`))
	require.Contains(t, serveAnswer(t, client, "GET", url+"metrics", "cafe", ""), `"forbidden"`)
	require.Contains(t, s.want(exitDone, "journal --merchant hotel --journal", s.path("journal")).stdout, "7.00 EUR  APPROVED")
}

func TestServeRefusesABadListOfMerchants(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	for merchants, want := range map[string]string{
		`{"name":"a","tokn":"a"}`: "tokn",
		`{"name":"a"}`:            "needs a token",
		`{"token":"a"}`:           `"name"`,
		`{"name":"a","token":"a"},{"name":"a","token":"b"}`:        "merchant 2",
		`{"name":"a","token":"a"},{"name":"b","token":"a"}`:        "already in use",
		`{"name":"a","token":"a","reader":"sim:x"}`:                "no emulator",
		`{"name":"a","token":"a","webhook":{"secret":"whsec_AA"}}`: "24 to 64",
	} {
		o := s.try("serve --no-reader --listen 127.0.0.1:0 --merchants", s.write("m.json", `{"version":1,"merchants":[`+merchants+`]}`))
		assert.NotEqual(t, exitDone, o.status)
		assert.Contains(t, o.stderr, want)
	}
	assert.Contains(t, s.want(exitUsage, "serve --no-reader --listen 127.0.0.1:0 --webhook-url https://shop.invalid/").stderr, "a secret is needed")
}
