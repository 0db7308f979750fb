package server_test

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/mpos/server"
	"github.com/tapkern/tapkern/sim"
	"github.com/tapkern/tapkern/tags/sun"
)

// sunOptions have the factory's keys, under which sunURL is authentic.
func sunOptions(guard sun.Guard) server.Options {
	issuer := must(sun.NewIssuer(make([]byte, 16)))
	verifier := issuer.Verifier()
	verifier.Guard = guard
	return server.Options{SUNIssuer: issuer, SUNVerifier: verifier}
}

const sunURL = `{"url":"https://example.com/?e=EF963FF7828658A599F3041510671E88&c=94EED9EE65337086"}`

// tagBodies are the least that some routes take.
var tagBodies = map[string]string{
	"POST /v1/ndef/encode":   `{"uri":"a:b"}`,
	"POST /v1/ndef/protect":  `{"new_password":"01020304"}`,
	"POST /v1/sun/provision": `{"url":"a:{picc}{mac}"}`,
	"POST /v1/sun/verify":    sunURL,
}

func closedGuard(t *testing.T) sun.Guard {
	guard := must(sun.OpenGuard(filepath.Join(t.TempDir(), "guard")))
	require.NoError(t, guard.Close())
	return guard
}

func (s *shop) onTag(route, card, fields string) document {
	return s.do("POST /v1/"+route, `{`+fields+`"virtual_card":"`+card+`"}`)
}

func TestFormatLockAndExpectedUID(t *testing.T) {
	t.Parallel()
	s := (&shop{noPayments: true}).open(t)
	s.deck.Add("blank", "tag", "", must(sim.NewCard("ultralight-blank")))
	uid := s.onTag("ndef/format", "blank", `"capacity":20,`).has(t, "action", "format", "ndef", "", "capacity", "22").at("uid")
	s.onTag("ndef/write", "blank", `"uid":"04000000000000","ndef":"D00000",`).has(t, "code", "tag_unexpected", "tap.uid", uid)
	s.onTag("ndef/write", "blank", `"uid":"`+strings.ToLower(uid)+`","blank":true,"records":[{"text":"a"}],`).has(t, "records.0.text", "a")
	s.onTag("ndef/write", "blank", `"blank":true,"ndef":"",`).has(t, "code", "tag_unexpected")
	s.onTag("ndef/lock", "blank", "").has(t, "read_only", "true", "records.0.text", "a")
	s.onTag("ndef/info", "blank", "").has(t, "write_protected", "true", "original", "<nil>", "facts.locked_pages", "3-15")
	for _, fields := range []string{`"uid":"",`, `"chip":"x",`, `"password":"1",`, `"keys":["12"],`, `"capacity":-1,`, `"key_b":"x",`} {
		s.onTag("ndef/format", "blank", fields).has(t, "code", "invalid_request")
	}
}

func TestProtectAndMirror(t *testing.T) {
	t.Parallel()
	s := (&shop{noPayments: true}).open(t)
	uid := s.onTag("ndef/write", "ntag213", `"mirror":true,"records":[{"uri":"a:{uid}x{ctr}"}],`).at("uid")
	s.onTag("ndef/read", "ntag213", "").has(t, "records.0.uri", "a:"+uid+"x000001")
	s.onTag("ndef/protect", "ntag213", `"new_password":"01020304","reads":true,`).has(t, "action", "protect")
	s.onTag("ndef/read", "ntag213", "").has(t, "code", "tag_access")
	s.onTag("ndef/info", "ntag213", "").has(t, "protected", "true", "write_protected", "true", "uid", uid)
	s.onTag("ndef/unprotect", "ntag213", `"password":"0BADC0DE",`).has(t, "code", "tag_access")
	s.onTag("ndef/unprotect", "ntag213", `"password":"01020304",`).has(t, "action", "unprotect")
	s.onTag("ndef/write", "ntag213", `"ndef":"",`).has(t, "ndef", "")
	s.onTag("ndef/protect", "desfire", `"new_password":"01020304",`).has(t, "code", "unsupported")
}

func TestEncodeRowByRow(t *testing.T) {
	t.Parallel()
	s := (&shop{noPayments: true, options: sunOptions(nil)}).open(t)
	const row = `"uri":"https://a.example/{Serial}?u={uid}","cells":{"serial":"A 1"},"lock":true,"new_password":"01020304",`
	uid := s.onTag("ndef/encode", "ntag213", row+`"blank":true,`).has(t, "code", "tag_unexpected").at("tap.uid")
	s.onTag("ndef/encode", "ntag213", row+`"uid":"04000000000000",`).has(t, "code", "tag_unexpected")
	s.onTag("ndef/encode", "ntag213", row+`"uid":"`+uid+`",`).has(t, "records.0.uri", "https://a.example/A%201?u="+uid, "read_only", "true")
	s.onTag("ndef/info", "ntag213", "").has(t, "facts.protection", "writes")

	s.onTag("ndef/protect", "ntag215", `"new_password":"01020304",`).has(t, "action", "protect")
	s.onTag("ndef/encode", "ntag215", `"text":"a",`).has(t, "code", "tag_access")
	s.onTag("ndef/encode", "ntag215", `"text":"a","password":"01020304",`).has(t, "records.0.text", "a")

	s.deck.Add("dna", "tag", "", must(sim.NewCard("ntag424")))
	s.onTag("ndef/encode", "dna", `"uri":"https://a.example/{n}?e={picc}&c={mac}","cells":{"n":"7"},`).has(t, "action", "write")
	s.do("POST /v1/sun/verify", `{"url":"`+s.onTag("ndef/read", "dna", "").at("records.0.uri")+`"}`).has(t, "counter", "1")
	for _, fields := range []string{"", `"uri":"#N/A",`, `"uri":"a:{x}",`, `"uri":"a:b","new_password":"1",`, `"text":"a","cells":{"A":"","a":""},`} {
		s.onTag("ndef/encode", "ntag216", fields).has(t, "code", "invalid_request")
	}
}

func TestSUNRoutes(t *testing.T) {
	t.Parallel()
	guard := must(sun.OpenGuard(filepath.Join(t.TempDir(), "guard")))
	t.Cleanup(func() { require.NoError(t, guard.Close()) })
	s := (&shop{noPayments: true, options: sunOptions(guard)}).open(t)
	s.deck.Add("dna", "tag", "", must(sim.NewCard("ntag424")))
	uid := s.onTag("sun/provision", "dna", `"url":"https://a.example/?e={picc}&enc={enc}&c={mac}","data":"0123456789abcdef",`).at("uid")
	url := s.onTag("ndef/read", "dna", "").at("records.0.uri")
	verify := func(url string) document { return s.do("POST /v1/sun/verify", `{"url":"`+url+`"}`) }
	verify(url[:len(url)-16]+"0123456789ABCDEF").has(t, "code", "sun_not_authentic")
	verify(url).has(t, "uid", uid, "counter", "1", "file_data", "30313233343536373839616263646566", "mode", "AES")
	verify(url).has(t, "code", "sun_replay")
	verify("https://a.example/").has(t, "code", "invalid_input")
	s.onTag("sun/provision", "dna", `"url":"https://a.example/",`).has(t, "code", "invalid_request")
	s.onTag("sun/reset", "dna", "").has(t, "ndef", "")
	s.onTag("sun/reset", "ntag213", "").has(t, "code", "unsupported")
}
