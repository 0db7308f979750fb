package carddata_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/carddata"
)

func TestMaskPAN(t *testing.T) {
	for pan, want := range map[string]string{
		"": "", "12345678": "****5678", "36070500000018": "**********0018", "374245001751006": "374245*****1006",
		"6210948000000000037": "621094*********0037",
	} {
		require.Equal(t, want, carddata.MaskPAN(pan))
	}
}

func TestMaskNumbers(t *testing.T) {
	text := []byte("12345678901 4761739001010010/123456789012")
	carddata.MaskNumbers(text)
	require.Equal(t, "12345678901 ************0010/********9012", string(text))
}

func TestWithin(t *testing.T) {
	for data, want := range map[string]bool{
		"\x47\x61\x73\x90\x01\x01\x00\x10":                         true, // packed
		"\x37\x42\x45\x00\x17\x51\x00\x6F":                         true, // packed and padded
		"\x00\x5A\x08\x47\x61\x73\x90\x01\x01\x00\x11":             true, // tagged, with a wrong check digit
		"\xAB\x47\x61\x73\x90\x01\x01\x00\x11\xD2\x51\x22\x01\x00": true, // track 2
		"B4761739001010011^NAME":                                   true,
		"no. 0004761739001010010":                                  true,
		"\x47\x61\x73\x90\x01\x01\x00\x11":                         false,
		"2PAY.SYS.DDF01":                                           false,
		"":                                                         false,
	} {
		require.Equal(t, want, carddata.Within([]byte(data)), "%X", data)
	}
}

func TestNoElementIsBothSecretAndPublic(t *testing.T) {
	for tag := range uint32(0x10000) {
		if carddata.Public(tag, []byte{0}) {
			require.False(t, carddata.Secret(tag), "%X", tag)
		}
	}
}
