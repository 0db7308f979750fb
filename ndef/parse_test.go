package ndef_test

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/ndef"
)

func TestParseAllocatesOnce(t *testing.T) {
	want, err := ndef.NewMessage(ndef.URI("https://example.com"), ndef.SmartPoster{URI: "tel:112"}, ndef.Text{Text: "Hello"})
	require.NoError(t, err)
	for _, want := range []ndef.Message{want[:1], want, slices.Repeat(want, 20)} {
		data, err := want.MarshalBinary()
		require.NoError(t, err)
		var got ndef.Message
		require.EqualValues(t, 1, testing.AllocsPerRun(10, func() { got, _ = ndef.Parse(data) }))
		require.Equal(t, want.String(), got.String())
	}
}
