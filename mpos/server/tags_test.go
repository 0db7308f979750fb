package server_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/kernel"
	"github.com/tapkern/tapkern/mpos/server"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim"
	"github.com/tapkern/tapkern/sim/air"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags/ultralight"
)

func bigTag() air.Card { return must(tagsim.NewType4(tagsim.Type4Config{Capacity: 32000})) }

func TestVirtualTagKeepsWhatWasWritten(t *testing.T) {
	t.Parallel()
	for _, reader := range sim.Readers() {
		t.Run(reader, func(t *testing.T) {
			t.Parallel()
			s := (&shop{reader: reader, noPayments: true}).open(t)
			events := s.follow("?reader=till")
			written := s.do("POST /v1/ndef/write", `{"virtual_card":"ntag215","records":[{"uri":"https://a.example"},{"text":"<b>\u001b\u202e"}]}`)
			written.has(t, "records.0.uri", "https://a.example", "records.1.text", "<b>\x1b\u202e", "records.1.lang", "en")
			assert.NotContains(t, written.text, "\u202e")
			assert.Equal(t, []string{"detect", "classify", "write"}, written.stages())
			assert.Equal(t, written.text, events.next("tap", "").text)
			for range 2 {
				assert.Equal(t, 204, s.do("POST /v1/readers/till/cards/ntag215/tap", "").status)
				tap := events.next("tap", "").has(t, "action", "read", "ndef", written.at("ndef"), "uid", written.at("uid"))
				assert.Equal(t, []string{"classify", "read"}, tap.stages())
			}
			assert.Contains(t, s.do("GET /metrics", "").text, `tapkern_taps_total{action="read",outcome="ok"} 2`)
		})
	}
}

func TestOnlyTheNextTagServesARequest(t *testing.T) {
	t.Parallel()
	for _, reader := range []string{"amr220", "acr122l", "acr1255u-ble"} {
		t.Run(reader, func(t *testing.T) {
			t.Parallel()
			synctest.Test(t, func(t *testing.T) {
				rig := must(sim.Open(t.Context(), reader))
				t.Cleanup(func() { _ = rig.Close() })
				require.NoError(t, rig.Place(newTag(0))) // It is there before the service is.
				s := (&shop{inBubble: true, reader: "none", noPayments: true, options: server.Options{Readers: []server.Reader{{ID: "a", Reader: rig.Reader}}}}).open(t)
				events := s.follow("")
				for n := 1; n <= 2; n++ {
					s.do("POST /v1/ndef/write", `{"timeout_ms":2000,"ndef":""}`).has(t, "code", "no_tag")
					events.state("idle")
					read := s.begin(t.Context(), "POST /v1/ndef/read", "")
					events.state("reading")
					s.do("POST /v1/ndef/write", `{"ndef":""}`).has(t, "code", "reader_busy")
					require.NoError(t, rig.Place(newTag(n)))
					(<-read).has(t, "records.0.text", fmt.Sprint("tag ", n))
					events.state("idle")
				}
			})
		})
	}
}

func TestAbandonedWriteTouchesNoTag(t *testing.T) {
	t.Parallel()
	s := (&shop{noPayments: true}).open(t)
	events := s.follow("")
	ctx, hangUp := context.WithCancel(t.Context())
	write := s.begin(ctx, "POST /v1/ndef/write", `{"records":[]}`)
	events.state("writing")
	hangUp()
	<-write
	events.state("idle")
	require.NoError(t, s.rig.Place(newTag(1)))
	events.next("tap", "").has(t, "action", "read", "records.0.text", "tag 1")
}

func TestBegunWriteOutlastsItsClientAndAShutdown(t *testing.T) {
	t.Parallel()
	reached, resume := make(chan struct{}), make(chan struct{})
	s := (&shop{noPayments: true, options: server.Options{Processors: []kernel.Processor{func(context.Context, kernel.Tap) error {
		close(reached)
		<-resume
		return nil
	}}}}).open(t)
	events := s.follow("")
	ctx, hangUp := context.WithCancel(t.Context())
	write := s.begin(ctx, "POST /v1/ndef/write", `{"virtual_card":"ntag213","records":[{"text":"whole"}]}`)
	<-reached
	hangUp()
	<-write
	done := s.beginShutdown(t.Context())
	close(resume)
	events.next("tap", "").has(t, "action", "write", "records.0.text", "whole", "error", "<nil>")
	events.state("detached")
	assert.NoError(t, <-done)
}

func TestTagOutcomes(t *testing.T) {
	t.Parallel()
	s := (&shop{noPayments: true}).open(t)
	locked := prepare(newTag(1), func(ctx context.Context, tap kernel.Tap) error { return must(tap.NDEF()).MakeReadOnly(ctx) })
	corrupt := prepare(newTag(2), func(ctx context.Context, tap kernel.Tap) error {
		return tap.Card().WriteBlock(ctx, 4, []byte{3, 2, 0xD1, 9})
	})
	s.deck.Add("locked", "tag", "", locked)
	s.deck.Add("corrupt", "tag", "", corrupt)
	s.do("GET /v1/readers/till/cards", "").has(t, "cards.0.name", "corrupt")
	read := func(card string) document { return s.do("POST /v1/ndef/read", `{"virtual_card":"`+card+`"}`) }
	write := func(card, fields string) document {
		return s.do("POST /v1/ndef/write", `{"virtual_card":"`+card+`",`+fields+`}`)
	}
	read("locked").has(t, "read_only", "true", "product", "NTAG213", "uid", "04000000000001")
	read("corrupt").has(t, "code", "tag_corrupt", "tap.uid", "04000000000002", "tap.ndef", "D109")
	assert.Contains(t, s.onTag("ndef/info", "corrupt", "").has(t, "code", "<nil>", "ndef", "D109").at("ndef_error"), "ndef")
	read("bank").has(t, "ndef", "<nil>", "records", "[]", "code", "<nil>")
	read("nothing").has(t, "code", "not_found")
	write("locked", `"ndef":"D0 00 00"`).has(t, "code", "tag_read_only")
	write("bank", `"ndef":""`).has(t, "code", "tag_no_ndef")
	write("ntag213", `"records":[{"text":"`+strings.Repeat("x", 200)+`"}]`).has(t, "code", "tag_too_small")
	write("ntag213", `"records":[]`).has(t, "ndef", "")

	first := read("desfire")
	_, records, _ := strings.Cut(first.text, `"records":`)
	records, _, _ = strings.Cut(records, `,"exchanges"`)
	write("ntag213", `"records":`+records).has(t, "ndef", first.at("ndef"))

	events := s.follow("")
	assert.Equal(t, 204, s.do("POST /v1/readers/till/cards/contact/tap", "").status)
	events.next("tap", "").has(t, "product", "contact card", "error", "<nil>")
}

func TestProtectedTag(t *testing.T) {
	t.Parallel()
	for password, want := range map[string][]string{
		"01020304": {"records.0.text", "tag 1"},
		"0BADC0DE": {"code", "tag_access", "tap.uid", "04000000000001"},
	} {
		keys := new(kernel.Keyring)
		require.NoError(t, keys.AddText("password:"+password))
		s := (&shop{noPayments: true, options: server.Options{TagKeys: keys}}).open(t)
		s.deck.Add("protected", "tag", "", prepare(newTag(1), func(ctx context.Context, tap kernel.Tap) error {
			ntag := ultralight.New(tap.Card())
			return errors.Join(ntag.SetPassword(ctx, ultralight.Password{1, 2, 3, 4}, ultralight.PACK{}), ntag.Protect(ctx, ultralight.Protection{FirstPage: 4, Reads: true}))
		}))
		s.do("POST /v1/ndef/read", `{"virtual_card":"protected"}`).has(t, want...)
		s.do("POST /v1/ndef/write", `{"virtual_card":"ntag213","ndef":""}`).has(t, "ndef", "")
	}
}

func TestCardThatTheReaderCannotSee(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		(&shop{inBubble: true, noPayments: true}).open(t).do("POST /v1/ndef/read", `{"virtual_card":"topaz"}`).
			has(t, "code", "no_tag", "detail", "the AMR220-C1 does not see this kind of card")
	})
}

func TestBadTagRequests(t *testing.T) {
	s := bareShop(t, server.Options{})
	for body, want := range map[string]string{
		`{"ndef":"","timeout_ms":1}`:            "no reader",
		`{"ndef":"","timeout_ms":300000}`:       "no reader",
		`{"ndef":"","timeout_ms":300001}`:       "from 1 to 300000",
		`{"ndef":"","timeout_ms":0}`:            "from 1 to 300000",
		`{"ndef":"","timeout_ms":"1"}`:          `"timeout_ms" cannot be a JSON string`,
		`{"ndef":"","reeder":"a"}`:              "reeder",
		`{"ndef":""} {}`:                        "goes on",
		`[]`:                                    "JSON object",
		`{}`:                                    "either",
		`{"ndef":"","records":[]}`:              "either",
		`{"ndef":"D1"}`:                         "ndef",
		`{"records":[{}]}`:                      "record 1",
		`{"records":[{"uri":"a","text":"b"}]}`:  "record 1",
		`{"records":[{"tnf":7}]}`:               "ndef",
		`{"records":[{"tnf":5,"payload":"X"}]}`: "record 1",
	} {
		assert.Contains(t, s.do("POST /v1/ndef/write", body).at("detail"), want, body)
	}
}

func TestReaderThatFails(t *testing.T) {
	t.Parallel()
	other := must(sim.Open(t.Context(), "acr1251u"))
	s := (&shop{options: server.Options{Readers: []server.Reader{{ID: "other", Reader: other.Reader}}}}).open(t)
	events := s.follow("?reader=till")
	s.do("POST /v1/ndef/read", "").has(t, "code", "invalid_request")
	s.do("GET /v1/readers/other/cards", "").has(t, "cards", "[]")
	read := s.begin(t.Context(), "POST /v1/ndef/read", `{"reader":"till"}`)
	events.state("reading")
	s.rig.Emulator.Unplug()
	(<-read).has(t, "code", "reader_failed")
	assert.Contains(t, s.do("GET /v1/readers", "").at("readers.1.error"), readers.ErrDisconnected.Error())
	s.sale("a", "1", `,"reader":"till"`).has(t, "status", "failed")

	events = s.follow("?reader=other")
	require.NoError(t, other.Close())
	events.state("detached")
	s.do("GET /v1/readers", "").has(t, "readers.0.id", "till")
}
