package ndef_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/ndef"
)

var hex = testenv.Hex

type vectorRecord struct {
	TNF               ndef.TNF
	Type, ID, Payload string
	URI, Text         *string
	Lang, Encoding    string
	Nested            []vectorRecord
}

type vector struct {
	Name, Hex, Layer string
	Valid            bool
	Records          []vectorRecord
}

func vectors(t *testing.T) []vector {
	t.Helper()
	all := testenv.VectorJSON[[]vector](t, "tags/ndef.json")
	require.NotEmpty(t, all)
	return all
}

func requireRecords(t *testing.T, want []vectorRecord, data []byte, sound bool) ndef.Message {
	t.Helper()
	m, err := ndef.Parse(data)
	require.NoError(t, err)
	require.Len(t, m, len(want))
	for i, w := range want {
		var typ []byte
		for _, latin1 := range w.Type {
			typ = append(typ, byte(latin1))
		}
		r := m[i]
		require.Equal(t, w.TNF, r.TNF)
		require.Equal(t, string(typ), string(r.Type))
		require.Equal(t, string(hex(w.ID)), string(r.ID))
		require.Equal(t, string(hex(w.Payload)), string(r.Payload))
		if w.Nested != nil {
			requireRecords(t, w.Nested, r.Payload, sound)
		}
		if !sound {
			continue
		}
		content, err := r.Decode()
		require.NoError(t, err)
		if w.URI != nil {
			require.Equal(t, ndef.URI(*w.URI), content)
		}
		if w.Text != nil {
			require.Equal(t, ndef.Text{Text: *w.Text, Language: w.Lang, UTF16: w.Encoding == "UTF-16"}, content)
		}
	}
	return m
}

func TestVectors(t *testing.T) {
	for _, v := range vectors(t) {
		t.Run(v.Name, func(t *testing.T) {
			data := hex(v.Hex)
			if v.Layer == "framing" {
				require.Error(t, ndef.Validate(data))
				_, err := ndef.Parse(data)
				require.Error(t, err)
				return
			}
			m := requireRecords(t, v.Records, data, v.Valid)
			again, err := m.MarshalBinary()
			require.NoError(t, err)
			requireRecords(t, v.Records, again, v.Valid)
			require.LessOrEqual(t, len(again), len(data))
			if !v.Valid {
				content, err := m[0].Decode()
				require.ErrorIs(t, err, ndef.ErrInvalidRecord)
				require.Nil(t, content)
			}
		})
	}
}

// Other programs wrote these payloads, so they test the typed encoders.
func TestEncodersReproduceVectors(t *testing.T) {
	compared := 0
	for _, v := range vectors(t) {
		exact := false
		for _, prefix := range []string{
			"ndeflib-U", "ndeflib-Sp", "ndeflib-Di", "ndeflib-H", "ndeflib-handover", "ndeflib-text", "ndeflib-smartposter",
			"ndeflib-bluetooth-decode", "nfcim-device", "nfcim-smart", "nfctools-Bluetooth", "neard", "text-utf16-bom-be", "cts-aar",
		} {
			exact = exact || strings.HasPrefix(v.Name, prefix)
		}
		// These have padding, or lack the role that we always write.
		if !v.Valid || !exact || strings.HasPrefix(v.Name, "ndeflib-bluetooth-decode-") {
			continue
		}
		m, err := ndef.Parse(hex(v.Hex))
		require.NoError(t, err)
		for _, r := range m {
			content, err := r.Decode()
			require.NoError(t, err)
			encoded, err := content.Encode()
			require.NoError(t, err, v.Name)
			require.Equal(t, r.Type, encoded.Type, v.Name)
			require.Equal(t, r.Payload, encoded.Payload, v.Name)
			compared++
		}
	}
	require.Greater(t, compared, 100)
}

func TestTypedFieldsOfVectors(t *testing.T) {
	last := map[string]ndef.Content{}
	for _, v := range vectors(t) {
		if m, err := ndef.Parse(hex(v.Hex)); err == nil {
			last[v.Name], _ = m[len(m)-1].Decode()
		}
	}
	wifi := last["dump-flipper_flipper_wifi_connect"].(ndef.WiFi)
	require.Equal(t, "Wi-Fi flipperwifi (WPA2-Personal)", wifi.String())
	require.Len(t, wifi.Key, 9)
	require.Equal(t, "Bluetooth 01:BF:88:80:07:03 DeyiceName", last["nfctools-BluetoothHandoverSelectMessage"].String())
	require.Equal(t, "Bluetooth LE 01:02:03:04:05:06", last["ndeflib-bluetooth-decode-4"].String())
	require.Equal(t, "Grüße (de)", last["text-utf16-no-bom"].String())
	require.Equal(t, "device nfcim nfcDevice", last["nfcim-device_info"].String())
	require.Equal(t, ndef.SignatureECDSAP256, last["ndeflib-Sig-2"].(ndef.Signature).Type)
	require.Len(t, last["ndeflib-Sig-2"].(ndef.Signature).Value, 71)
	require.Equal(t, "certificate_uri", last["ndeflib-Sig-3"].(ndef.Signature).CertificateURI)
	card := last["vcard"].(ndef.VCard)
	require.Equal(t, "Alex", card.GivenName)
	require.Equal(t, "Exampletown", card.Addresses[0].City)
	require.Equal(t, "home", card.Addresses[0].Type)
}

// Every message that was read from tag memory decodes.
func TestMessagesOfTagImages(t *testing.T) {
	seen := 0
	var visit func(node any)
	visit = func(node any) {
		switch node := node.(type) {
		case []any:
			for _, child := range node {
				visit(child)
			}
		case map[string]any:
			if text, ok := node["ndef"].(string); ok && text != "" {
				m, err := ndef.Parse(hex(text))
				require.NoError(t, err, node["name"], node["file"])
				for _, r := range m {
					_, err := r.Decode()
					require.NoError(t, err, "%v %X", node["file"], r.Payload)
				}
				seen++
			}
			for _, child := range node {
				visit(child)
			}
		}
	}
	visit(testenv.VectorJSON[any](t, "tags/dumps.json"))
	require.Greater(t, seen, 10)
}
