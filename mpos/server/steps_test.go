package server_test

import (
	"context"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/mpos"
	"github.com/tapkern/tapkern/mpos/pin"
	"github.com/tapkern/tapkern/mpos/printout"
	"github.com/tapkern/tapkern/mpos/server"
	"github.com/tapkern/tapkern/sim/emvsim"
	"github.com/tapkern/tapkern/sim/hostsim"
)

// step takes a route such as "order/capture".
func (c client) step(route, key, amount string) document {
	return c.do("POST /v1/payments/"+route, fmt.Sprintf(`{"amount":%q}`, amount), "Idempotency-Key", key)
}

func (c client) hold(key, amount string) document {
	return c.do("POST /v1/holds", fmt.Sprintf(`{"amount":%q,"currency":"EUR"%s}`, amount, withBankCard), "Idempotency-Key", key)
}

func TestAHotelsDay(t *testing.T) {
	t.Parallel()
	s := new(shop).open(t)
	events := s.follow("")
	s.hold("room", "20").has(t, "kind", "hold", "status", "held")
	for range 2 {
		s.step("room/increment", "minibar", "5").has(t, "status", "held", "amount.minor", "2500", "step.status", "approved")
	}
	s.step("room/increment", "minibar", "6").has(t, "code", "order_conflict")
	s.step("room/tip", "early", "1").has(t, "code", "not_allowed")
	s.step("room/capture", "", "24").has(t, "code", "invalid_request")
	s.step("room/capture", "out", "24.001").has(t, "code", "invalid_request")
	s.do("POST /v1/payments/room/capture", `{"amount":"24","currency":"USD"}`, "Idempotency-Key", "out").has(t, "code", "invalid_request")
	for range 2 {
		s.step("room/capture", "out", "24").has(t, "status", "approved", "step.amount", "2400")
		s.step("room/tip", "thanks", "2").has(t, "amount.minor", "2600", "tip", "200")
		s.step("room/refunds", "back", "6").has(t, "order_id", "back", "kind", "refund", "status", "approved", "original", "room")
	}
	s.hold("room", "20").has(t, "status", "approved", "refunded", "600")
	s.step("room/refunds", "too-much", "20.01").has(t, "code", "not_allowed")
	s.step("room/refunds", "room", "1").has(t, "code", "order_conflict")
	s.hold("no-show", "10")
	s.do("POST /v1/payments/no-show/void", "").has(t, "status", "voided")
	for _, want := range []string{"held 2000", "held 2500", "approved 2400", "approved 2600", "approved 600", "held 1000", "voided 1000"} {
		event := events.next("payment", "")
		require.Equal(t, want, event.at("receipt.status")+" "+event.at("receipt.amount.minor"))
	}

	s.do("GET /v1/totals", "").has(t, "totals.0.currency", "EUR", "totals.0.sales.minor", "2600", "totals.0.refunds.count", "1", "totals.0.net", "2000")
	s.do("GET /v1/totals?kind=refund", "").has(t, "totals.0.net", "-600")
	for range 2 {
		s.do("POST /v1/settlements", "", "Idempotency-Key", "monday").has(t, "batch", "1", "balanced", "true", "totals.0.net", "2000")
	}
	s.do("GET /v1/totals", "").has(t, "totals", "[]")
	s.do("GET /v1/totals?batch=1", "").has(t, "totals.0.net", "2000")
	s.do("POST /v1/payments/room/void", "").has(t, "code", "not_voidable")
	s.do("POST /v1/settlements", "").has(t, "batch", "2")
	require.EqualValues(t, 2000, s.checkBooks())
	require.Empty(t, s.host.Held())
}

func TestAHoldsExpiryIsAnEvent(t *testing.T) {
	t.Parallel()
	s := (&shop{options: server.Options{Merchant: merchantsOn(t, hostsim.Options{})(mpos.Options{HoldLifetime: time.Millisecond})}}).open(t)
	events := s.follow("")
	s.hold("room", "20")
	events.next("payment", `"status":"expired"`).has(t, "receipt.order_id", "room")
	s.step("room/capture", "late", "20").has(t, "code", "not_allowed")
}

func TestASaleTakesATipCashbackAPartAndMetadata(t *testing.T) {
	t.Parallel()
	var partial atomic.Int64
	s := (&shop{faults: func(hostsim.Message) hostsim.Fault { return hostsim.Fault{ApproveOnly: partial.Load()} }}).open(t)
	const extras = `,"tip":"1.50","cashback":"5","metadata":{"table":"4"},"virtual_card":"mastercard"`
	for range 2 {
		s.sale("a", "10", extras).has(t, "status", "approved", "amount.minor", "1650", "tip", "150", "cashback", "500", "metadata.table", "4")
	}
	s.sale("a", "10", strings.Replace(extras, `"4"`, `"5"`, 1)).has(t, "code", "order_conflict")
	s.sale("a", "16.50", withBankCard).has(t, "code", "order_conflict")
	for _, bad := range []string{`,"tip":"-1"`, `,"tip":1`, `,"metadata":{"a":1}`, `,"metadata":{"":"x"}`, `,"cashback":"1","allow_partial":true`} {
		s.sale("b", "10", bad).has(t, "code", "invalid_request")
	}
	partial.Store(400)
	s.sale("b", "10", `,"allow_partial":true`+withBankCard).has(t, "status", "approved", "amount.minor", "400", "due", "600")
	s.sale("b", "10", `,"allow_partial":true`).has(t, "due", "600")
	require.EqualValues(t, 2050, s.checkBooks())
}

func TestABatchThatTheHostDisputesOrRefuses(t *testing.T) {
	t.Parallel()
	var refusing atomic.Bool
	s := (&shop{faults: func(hostsim.Message) (f hostsim.Fault) {
		if refusing.Load() {
			f.Decline = "96"
		}
		return f
	}}).open(t)
	s.sale("a", "1", withBankCard)
	refusing.Store(true)
	s.do("POST /v1/settlements", "").has(t, "status", "502", "code", "not_closed")
	refusing.Store(false)
	s.host.Forget("00000001", 1)
	s.do("POST /v1/settlements", "").has(t, "batch", "1", "balanced", "false", "terminals.0.uploaded", "1")
}

// A pad is a secure pad on which the right PIN is entered.
type pad struct{ pin.Encryptor }

func (p pad) ReadPIN(ctx context.Context, pan emv.PAN) (pin.Block, error) {
	return p.EncryptPIN(ctx, must(emv.ParsePIN(emvsim.DefaultPIN)), pan)
}

func TestAStepUpTakesItsPINFromAPadAndNeverFromARequest(t *testing.T) {
	t.Parallel()
	m := merchantsOn(t, hostsim.Options{StepUp: "65"})(mpos.Options{})
	s := (&shop{options: server.Options{Merchant: m, Terminal: func(string) (mpos.Config, error) {
		return mpos.Config{PINPad: pad{must(hostsim.NewAESDevice(m.Journal()))}}, nil
	}}}).open(t)
	events := s.follow("")
	s.sale("a", "5", `,"pin":"1234"`).has(t, "code", "invalid_request")
	s.sale("a", "5", `,"virtual_card":"mastercard"`).has(t, "status", "approved", "stepped_up", "true", "cvm", "online_pin")
	events.next("prompt", emv.MessageEnterPIN.String())
	events.next("prompt", "").has(t, "message", emv.MessageAuthorising.String())
}

func TestReceiptsAndTheExport(t *testing.T) {
	t.Parallel()
	s := (&shop{options: server.Options{Shop: printout.Shop{Name: "Fish & Chips"}}}).open(t)
	s.sale("=1+1", "12.34", withBankCard)
	const receipt = "GET /v1/payments/=1+1/receipt"
	for line, want := range map[string]string{
		receipt:                                      `(?s)Fish & Chips\n-{42}\n.*12.34 EUR.*CARDHOLDER COPY`,
		receipt + "?copy=merchant&width=32":          `(?s)\n-{32}\n.*MERCHANT COPY`,
		receipt + "?format=html":                     `(?s)^<!doctype html>.*Fish &amp; Chips`,
		"GET /v1/payments.csv":                       `^\x{FEFF}time,order_id,.*\n.*,'=1\+1,sale,approved,EUR,12.34,12.34,.*\n$`,
		"GET /v1/payments.csv?kind=sale&batch=1":     `12.34`,
		"GET /v1/payments.csv?last_four=" + pan[12:]: `12.34`,
	} {
		text := s.do(line, "").text
		require.Regexp(t, want, text)
		require.Contains(t, text, pan[12:])
		require.NotContains(t, text, pan[:6])
	}
	require.NotContains(t, s.do("GET /v1/payments.csv?status=voided", "").text, "12.34")
	for _, line := range []string{receipt + "?format=pdf", receipt + "?copy=bank", receipt + "?width=5", "GET /v1/payments.csv?status=lost"} {
		s.do(line, "").has(t, "code", "invalid_request")
	}
}
