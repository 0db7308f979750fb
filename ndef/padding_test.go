package ndef_test

import (
	"bytes"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/ndef"
)

func TestPaddingIsLeftOut(t *testing.T) {
	known := func(typ, payload string) ndef.Record {
		return ndef.Record{TNF: ndef.TNFWellKnown, Type: []byte(typ), Payload: []byte(payload)}
	}
	wifi := ndef.WiFi{SSID: "Lobby", Key: "opensesame", Auth: ndef.WiFiWPA2Personal, Encryption: ndef.WiFiAES}
	padded := wifi
	padded.SSID, padded.Key = "Lobby\x00\x00", "opensesame\x00"
	for _, c := range []struct {
		record ndef.Record
		want   ndef.Content
	}{
		{known("U", "\x04a.example\x00\x00"), ndef.URI("https://a.example")},
		{known("U", "\x04a.example\r\n"), ndef.URI("https://a.example")},
		{known("T", "\x02enhi\x00"), ndef.Text{Text: "hi", Language: "en"}},
		{known("T", "\x82en\x00h\x00\x00"), ndef.Text{Text: "h", Language: "en", UTF16: true}},
		{known("Sp", "\xD1\x01\x03U\x05\x31\n"), ndef.SmartPoster{URI: "tel:1"}},
		{ndef.Record{TNF: ndef.TNFExternal, Type: []byte("android.com:pkg"), Payload: []byte("a.b\x00")}, ndef.AndroidApp("a.b")},
		{testenv.Must(padded.Encode()), wifi},
	} {
		require.Equal(t, c.want, testenv.Must(c.record.Decode()))
		require.True(t, c.record.Padded(), c.want)
		require.False(t, testenv.Must(c.want.Encode()).Padded(), c.want)
	}
	for _, payload := range []string{"\x04a\x00b\x00", "\x04a\t", "\x04\x00"} {
		_, err := known("U", payload).Decode()
		require.ErrorIs(t, err, ndef.ErrInvalidRecord)
	}
	wep := ndef.WiFi{SSID: "old", Key: "abcd\x00", Auth: ndef.WiFiOpen, Encryption: ndef.WiFiWEP}
	require.Equal(t, wep, testenv.Must(testenv.Must(wep.Encode()).Decode()))
}

func TestUnwrap(t *testing.T) {
	short := testenv.Hex("D1010255 0531")
	long := testenv.Must(ndef.Marshal(ndef.MIME{Type: "a/b", Data: bytes.Repeat([]byte{7}, 300)}))
	for before, message := range map[string][]byte{
		"0306": short, "0000 0306": short, "0103A00C34 0306": short, "FD0100 0306": short, "E1101200 0103A00C34 0306": short,
		"E2400001000003FF 0306": short, "0006": short, "03FF0135": long, "0135": long, "0300": {},
	} {
		for _, after := range []string{"", "\xFE", "\xFE\x00\x41"} {
			got, ok := ndef.Unwrap(slices.Concat(testenv.Hex(before), message, []byte(after)))
			require.True(t, ok, before)
			require.Equal(t, message, got, before)
		}
	}
	for _, message := range [][]byte{short, long, testenv.Hex("91010255 05FE 51010255 0532")} {
		got, ok := ndef.Unwrap(slices.Concat(message, []byte("\xFE\x00\x41")))
		require.True(t, ok)
		require.Equal(t, message, got)
	}
	for _, other := range []string{"D1010255 0531", "D1010255 0531 00", "91010255 0531 FE", "51010255 0531", "0307 D1010255 0531", "03 01 55", "E1", "0000"} {
		got, ok := ndef.Unwrap(testenv.Hex(other))
		require.False(t, ok, other)
		require.Equal(t, testenv.Hex(other), got)
	}
}

func TestAVersion1Signature(t *testing.T) {
	r := ndef.Record{TNF: ndef.TNFWellKnown, Type: []byte("Sig"), Payload: testenv.Hex("01 04 0002 ABCD 81 0001 EE 0001 78")}
	want := ndef.Signature{
		Version1: true, Type: ndef.SignatureECDSAP192, Value: []byte{0xAB, 0xCD}, Certificates: [][]byte{{0xEE}}, CertificateURI: "x",
	}
	require.Equal(t, want, testenv.Must(r.Decode()))
	require.Equal(t, "version 1 signature (ECDSA, not verified), 1 certificates", r.String())
}
