package fuzz

import (
	"bytes"
	"context"
	"errors"
	"io"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/internal/safetext"
	"github.com/tapkern/tapkern/ndef"
	"github.com/tapkern/tapkern/ndef/snep"
)

func FuzzNDEF(f *testing.F) {
	for _, seed := range []string{
		"D00000", "C101FFFFFFFF55", "B9010201553704613600002600000000016216000163 5101015500",
		"D10213537091010455053131325101075402656E48656C70",
	} {
		f.Add(testenv.Hex(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := ndef.Parse(data)
		require.Equal(t, ndef.Validate(data), err)
		if err != nil {
			return
		}
		var raw []byte
		it := ndef.NewIterator(data)
		for _, r := range m {
			require.True(t, it.Next())
			require.Equal(t, string(r.Payload), string(it.AppendPayload(nil)))
			raw = append(raw, it.Raw()...)
		}
		require.False(t, it.Next())
		require.Equal(t, data, raw)
		require.Equal(t, safetext.Escape(m.String()), m.String())

		encoded, err := m.MarshalBinary()
		require.NoError(t, err)
		require.LessOrEqual(t, len(encoded), len(data))
		again, err := ndef.Parse(encoded)
		require.NoError(t, err)
		require.Len(t, again, len(m))
		for i, r := range again {
			require.True(t, r.TNF == m[i].TNF && bytes.Equal(r.Type, m[i].Type) && bytes.Equal(r.ID, m[i].ID) && bytes.Equal(r.Payload, m[i].Payload))
		}
	})
}

func FuzzNDEFUnwrap(f *testing.F) {
	for _, seed := range []string{"0303D00000FE", "E1101200 0103A00C34 0305D101015500", "0003D00000", "E2400001000003FF 03FF0003D00000"} {
		f.Add(testenv.Hex(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		message, ok := ndef.Unwrap(data)
		require.True(t, bytes.Contains(data, message))
		require.Equal(t, ok, len(message) < len(data))
		require.False(t, ok && ndef.Validate(data) == nil, "a message is never taken for its own wrapping")
		records, _ := ndef.Parse(message)
		for _, r := range records {
			if _, err := r.Decode(); r.Padded() {
				require.NoError(t, err)
			}
		}
	})
}

// FuzzNDEFContent checks that what is decoded prints safely, and that what is
// then written reads back and is written the same again.
func FuzzNDEFContent(f *testing.F) {
	seeds, err := ndef.NewMessage(
		ndef.URI("https://example.com"), ndef.Text{Text: "é😀", UTF16: true}, ndef.AndroidApp("a.b"),
		ndef.SmartPoster{URI: "tel:1", Titles: []ndef.Text{{Text: "a"}}, Action: ndef.ActionOpen, Size: 1},
		ndef.WiFi{SSID: "a", Key: "12345678"}, ndef.Bluetooth{Name: "a", Class: 1}, ndef.BluetoothLE{Name: "a"},
		ndef.Handover{Kind: ndef.HandoverRequest, Carriers: []ndef.AlternativeCarrier{{ID: "0"}}}, ndef.Handover{ErrorReason: 1},
		ndef.HandoverCarrier{Type: "a"}, ndef.DeviceInfo{Model: "a"}, ndef.VCard{Name: "a", Phones: []ndef.VCardValue{{Value: "1", Type: "cell"}}},
		ndef.MIME{Type: "text/vcard", Data: []byte("BEGIN:VCARD\nVERSION:2.1\nN;QUOTED-PRINTABLE:a=\n=41\nADR;HOME:;;b\nEND:VCARD")},
		ndef.Record{TNF: ndef.TNFWellKnown, Type: []byte("Sig"), Payload: testenv.Hex("200B020002AABB810001CC000175")},
	)
	require.NoError(f, err)
	for i, r := range seeds {
		f.Add(byte(i), r.Payload)
	}
	f.Fuzz(func(t *testing.T, kind byte, payload []byte) {
		r := seeds[int(kind)%len(seeds)]
		r.Payload = payload
		require.Equal(t, safetext.Escape(r.String()), r.String())
		content, err := r.Decode()
		if err != nil {
			require.True(t, errors.Is(err, ndef.ErrInvalidRecord) || errors.Is(err, ndef.ErrTooDeep), err)
			require.Equal(t, safetext.Escape(err.Error()), err.Error())
			return
		}
		first, err := content.Encode()
		if err != nil {
			return // Writing is stricter than reading.
		}
		content, err = first.Decode()
		if errors.Is(err, ndef.ErrTooDeep) {
			return
		}
		require.NoError(t, err)
		second, err := content.Encode()
		require.NoError(t, err)
		if _, card := content.(ndef.VCard); !card { // A repeated property may move up into an empty place.
			require.Equal(t, first.Payload, second.Payload)
		}
	})
}

// A snepPeer delivers packets, each given as a length byte and its bytes, and
// keeps what it is sent.
type snepPeer struct {
	input []byte
	sent  [][]byte
}

func (p *snepPeer) MIU() int { return 16 }

func (p *snepPeer) Send(_ context.Context, packet []byte) error {
	p.sent = append(p.sent, bytes.Clone(packet))
	return nil
}

func (p *snepPeer) Receive(_ context.Context, dst []byte) ([]byte, error) {
	if len(p.input) == 0 {
		return dst, io.EOF
	}
	end := min(1+int(p.input[0]), len(p.input))
	dst, p.input = append(dst, p.input[1:end]...), p.input[end:]
	return dst, nil
}

func FuzzSNEP(f *testing.F) {
	for _, seed := range []string{
		"07 100200000003D0 02 0000", "06 1002FFFFFFFF", "07 108100000003D0 02 0000", "06 10C000000000",
		"16 100100000010 000000FF D50009010203040506070809 06 100000000000",
	} {
		f.Add(testenv.Hex(seed))
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		limits := ndef.Options{MaxSize: 64}
		server := snep.Server{
			MaxSize: limits.MaxSize,
			Put:     func(_ context.Context, m []byte) error { require.NoError(t, limits.Validate(m)); return nil },
			Get: func(_ context.Context, m []byte) ([]byte, error) {
				require.NoError(t, limits.Validate(m))
				return m, nil
			},
		}
		ofServer, ofClient := &snepPeer{input: input}, &snepPeer{input: input}
		if err := server.Serve(t.Context(), ofServer); err != nil {
			require.True(t, errors.Is(err, snep.ErrProtocol) || errors.Is(err, io.ErrUnexpectedEOF), err)
		}

		client := snep.NewClient(ofClient)
		client.MaxSize = limits.MaxSize
		if got, err := client.Get(t.Context(), nil, []byte{0xD0, 0, 0}); err == nil {
			require.NoError(t, limits.Validate(got))
		} else {
			require.Empty(t, got)
		}
		require.LessOrEqual(t, len(ofClient.sent), 2, "the request, and Continue or Reject")
		for _, packet := range append(ofServer.sent, ofClient.sent...) {
			require.True(t, len(packet) > 0 && len(packet) <= ofServer.MIU())
		}
	})
}
