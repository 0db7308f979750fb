package main

import (
	"encoding/json"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"

	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/sim/emvsim"
)

func utf16(text string) string {
	encoded, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
	return encoded
}

func TestReplay(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	trace, keys := testenv.VectorPath(t, "emv/traces/visa-qvsdc-fdda-offline.trace"), testenv.VectorPath(t, "emv/test-capk.json")
	got := s.json(exitDone, "replay", trace, "--capk", keys)
	require.Equal(t, []string{"approved", "TC", "fDDA"}, []string{got.Outcome, got.CryptogramType, got.ODA.Method})
	require.True(t, got.ODA.Verified)
	require.False(t, s.json(exitNotApproved, "replay", trace).ODA.Verified)

	text := s.read(trace)
	s.want(exitDone, "replay", s.write("t", utf16(strings.ReplaceAll(strings.ToLower(text), "\n", "\r\n"))), "--capk", s.write("k", utf16(s.read(keys))))

	// The dynamic signature, the card's certificate, and the signed PAN.
	for _, element := range []string{"9F4B", "9F46", "5A08"} {
		changed := []byte(text)
		at := strings.LastIndex(text, element) + 12
		require.Greater(t, at, 12, element)
		changed[at] = map[bool]byte{true: '1', false: '0'}[changed[at] == '0']
		o := s.try("replay --json", s.write("t", string(changed)), "--capk", keys)
		require.Contains(t, o.stdout, `"verified":false`, element)
		require.NotContains(t, o.stdout, `"approved"`, element)
	}

	got = s.json(exitDone, "replay", testenv.VectorPath(t, "emv/traces/visa-qvsdc-online.trace"))
	require.Equal(t, "online_request", got.Outcome)
	require.Equal(t, 3, got.Exchanges)
}

func TestReplayOwnTrace(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	paid := s.json(exitDone, "pay --card mastercard --reveal"+euros+"5 --trace", s.path("t"))
	require.Equal(t, paid.Cryptogram, s.json(exitDone, "replay --sim-keys", s.path("t")).Cryptogram)
	require.NotEqual(t, "approved", s.json(s.try("replay", s.path("t")).status, "replay", s.path("t")).Outcome)
	s.stdin = s.read(s.path("t"))
	require.True(t, s.json(exitDone, "decode trace --sim-keys -").ODA.Verified)
}

func TestDecodeEachTrace(t *testing.T) {
	t.Parallel()
	s, keys := newShell(t), testenv.VectorPath(t, "emv/test-capk.json")
	traces, err := filepath.Glob(filepath.Join(filepath.Dir(keys), "traces", "*.trace"))
	require.NoError(t, err)
	require.NotEmpty(t, traces)
	for _, trace := range traces {
		var want struct {
			AID, Label, PAN, Cryptogram, ATC string
			CryptogramType                   string `json:"cryptogram_type"`
			ODA                              []struct{ Verifies bool }
		}
		require.NoError(t, json.Unmarshal([]byte(s.read(strings.TrimSuffix(trace, "trace")+"json")), &want))
		got := s.json(exitDone, "decode trace --reveal --capk", keys, trace)
		require.Equal(t, []string{want.AID, want.Label, want.PAN, want.CryptogramType, want.Cryptogram, want.ATC},
			[]string{got.AID, got.Label, got.PAN, got.CryptogramType, got.Cryptogram, got.ATC}, trace)
		require.Equal(t, len(want.ODA) > 0 && want.ODA[0].Verifies, got.ODA.Verified, trace)
		for _, line := range []string{"decode trace", "decode trace --json", "replay", "replay --json"} {
			o := s.try(line, trace, "--capk", keys)
			require.NotContains(t, o.stdout+o.stderr, want.PAN, trace)
		}
	}
}

func TestDecodeInputForms(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	s.stdin = "70 03\n9c 01 00\n"
	for _, input := range [][]string{
		{"70039C0100"}, {"70", "03", "9c", "01", "00"}, {"0x70, 0x03, 0x9C, 0x01, 0x00"}, {"70h 03h 9Ch 01h 00h"}, {"70:03:9C:01:00:90:00"}, {"-"},
		{s.write("bom", "\uFEFF# a record\r\n7003\r\n\r\n9C0100\r\n")}, {s.write("wide", utf16("70039c0100\r\n"))}, {s.write("raw", "\x70\x03\x9C\x01\x00")},
	} {
		var got struct {
			Elements []struct {
				Tag      string
				Children []struct{ Tag, Name, Value string }
			}
		}
		require.NoError(t, json.Unmarshal([]byte(s.want(exitDone, "decode tlv --json", input...).stdout), &got))
		require.Len(t, got.Elements, 1, input)
		require.Equal(t, "70", got.Elements[0].Tag, input)
		require.Equal(t, []struct{ Tag, Name, Value string }{{"9C", "Transaction Type", "00"}}, got.Elements[0].Children)
	}
}

func TestDecode(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	atr := s.json(exitDone, "decode atr 3B8F8001804F0CA000000306030001000000006A")
	require.Equal(t, []int{0, 1}, atr.Protocols)
	require.Equal(t, []string{"804F0CA00000030603000100000000", "MIFARE Classic 1K"}, []string{atr.Historical, atr.Product})
	require.Contains(t, s.want(exitDone, "decode atr 3B8F8001804F0CA0000003060300010000000000").stderr, "TCK")
	require.Equal(t, "tel:112", s.json(exitDone, "decode ndef D101045505313132").Records[0].URI)
	for input, shows := range map[string]string{
		"tlv 95050000008000":                            "floor limit exceeded",
		"tlv 5A084761739001010010":                      "476173******0010",
		"tlv 5A084761739001010010 --reveal":             "4761739001010010",
		"apdu 00A404000E325041592E5359532E444446303100": "2PAY.SYS.DDF01",
		"apdu 6A82": "not found",
		"apdu 6F10840E325041592E5359532E44444630319000": "2PAY.SYS.DDF01",
		"apdu 700A5A0847617390010100109000":             "476173******0010",
		"apdu 0020008008241234FFFFFFFFFF --reveal":      "241234FF",
	} {
		require.Contains(t, s.want(exitDone, "decode "+input).stdout, shows)
	}
}

func TestMisspeltExpiryIsHonoured(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	s.want(exitDone, "pay --card visa --reveal"+euros+"5 --trace", s.path("t"))
	keys, err := json.Marshal(emvsim.CAKeys())
	require.NoError(t, err)
	require.True(t, s.json(exitDone, "decode trace", s.path("t"), "--capk", s.write("sound", string(keys))).ODA.Verified)
	expired := regexp.MustCompile(`(,"expires":"[^"]*")?}`).ReplaceAllString(string(keys), `,"expiry":"2001-12-31"}`)
	o := s.want(exitDone, "decode trace", s.path("t"), "--capk", s.write("expired", expired))
	require.Contains(t, o.stdout, "CA public key: expired")
	require.Contains(t, o.stderr, `"expiry" is taken as the expiry, 2001-12-31`)
}

func TestDecodeRefusesTooMuch(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	rich := strings.Repeat("9505FFFFFFFFFF", 9000)
	for kind, input := range map[string]string{
		"tlv": rich, "apdu": rich + "9000", "trace": "> 00B2010C00\n< " + rich + "9000",
		"ndef": "900000" + strings.Repeat("100000", 10_000) + "500000",
	} {
		o := s.want(exitFailed, "decode "+kind, s.write(kind, input))
		require.Contains(t, o.stderr, "too much to explain", kind)
		require.Empty(t, o.stdout, kind)
	}
}

func TestLogsOfOtherTools(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	s.want(exitDone, "pay --card visa --reveal"+euros+"12.34 --trace", s.path("t"))
	log := strings.NewReplacer("> ", "12:00:00.000 D Nfc: send: ", "< ", "12:00:00.050 D Nfc: resp: ", "#", "note").Replace(s.read(s.path("t")))
	for _, command := range []string{"decode trace --sim-keys", "replay --sim-keys"} {
		o := s.want(exitDone, command, s.write("log", log))
		require.Equal(t, s.want(exitDone, command, s.path("t")).stdout, o.stdout)
		require.Contains(t, o.stdout, "12.34 EUR")
		require.Contains(t, o.stderr, "Passed over")
	}
}
