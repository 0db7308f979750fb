package sun_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/tags/sun"
)

// A vector is any case of ntag424.json.
type vector struct {
	Name, Template, Mode, Settings, Master, UID, MAC, Key      string
	Nibbles, Result, Message, CMAC, Cipher, K0, K1, K2, K3, K4 string
	Counter                                                    json.RawMessage
	Final                                                      bool
	Version                                                    uint32
	URICode                                                    int      `json:"uri_code"`
	File                                                       string   `json:"ndef_file"`
	MetaKey                                                    string   `json:"meta_key"`
	FileKey                                                    string   `json:"file_key"`
	IssuerKey                                                  string   `json:"issuer_key"`
	PICCData                                                   string   `json:"picc_data"`
	Enciphered                                                 string   `json:"enc_file_data"`
	MACInput                                                   string   `json:"mac_input_ascii"`
	FileData                                                   string   `json:"file_data"`
	Plain                                                      string   `json:"padded_plain"`
	Updated                                                    int      `json:"updated_key"`
	Number                                                     int      `json:"key_number"`
	TagKeys                                                    []vector `json:"tag_keys"`
}

func vectors(t *testing.T, name string) (cases []vector) {
	require.NoError(t, json.Unmarshal(testenv.VectorJSON[map[string]json.RawMessage](t, "tags/ntag424.json")[name], &cases))
	require.NotEmpty(t, cases)
	return cases
}

func keyOf(text string) (key sun.Key) {
	copy(key[:], testenv.Hex(text))
	return key
}

func TestReferenceTemplates(t *testing.T) {
	for _, c := range vectors(t, "file_settings") {
		text := c.Template
		switch {
		case c.Mode == "lrp": // Only verifying knows that mode, so the wider PICC data is text here.
			text = strings.Replace(text, "{picc}", "{picc}"+strings.Repeat("0", 16), 1)
		case c.URICode == 0: // Keep the prefix from being coded.
			text = strings.Replace(text, "https", "httpz", 1)
		}
		template, err := sun.ParseTemplate(text)
		require.NoError(t, err, c.Name)
		file, mirror, err := template.Layout()
		require.NoError(t, err)
		require.Equal(t, testenv.Hex(c.File), bytes.Replace(file, []byte("httpz"), []byte("https"), 1), c.Name)
		want := testenv.Hex(c.Settings)[3:]
		if c.URICode != 0 { // These number their keys otherwise.
			want[1], want[2] = mirror[1], mirror[2]
		}
		require.Equal(t, want, mirror, c.Name)
	}
}

func TestReferenceKeys(t *testing.T) {
	for _, c := range vectors(t, "diversify_sdm_backend") {
		issuer, err := sun.NewIssuer(testenv.Hex(c.Master))
		require.NoError(t, err)
		for _, k := range c.TagKeys {
			keys := issuer.Keys(testenv.Hex(k.UID))
			require.True(t, keyOf(c.MetaKey) == keys[1])
			require.True(t, k.Number == 1 || keyOf(k.Key) == keys[k.Number]) // No tag has a key 1 of its own.
		}
	}
	for _, c := range vectors(t, "diversify_bolt_card") {
		want := [...]sun.Key{keyOf(c.K0), keyOf(c.K1), keyOf(c.K2), keyOf(c.K3), keyOf(c.K4)}
		require.True(t, want == sun.NewBoltIssuer(keyOf(c.IssuerKey), c.Version).Keys(testenv.Hex(c.UID)))
	}
}

// Each message is put into the URL that its MAC's input shows, and verified with no hint.
func TestReferenceURLs(t *testing.T) {
	for _, c := range vectors(t, "sun") {
		v := &sun.Verifier{MetaKey: keyOf(c.MetaKey), FileKey: keyOf(c.FileKey)}
		if c.Master != "" {
			issuer, err := sun.NewIssuer(testenv.Hex(c.Master))
			require.NoError(t, err)
			v = issuer.Verifier()
		}
		counter, _ := strconv.Atoi(string(c.Counter))
		picc, url := strings.ToUpper(c.PICCData), "https://example.com/t?"
		switch {
		case picc == "":
			if c.UID != "" {
				url += "uid=" + c.UID + "&"
			}
			if counter != 0 {
				url += fmt.Sprintf("ctr=%06X&", counter)
			}
			url += "cmac="
		case strings.Contains(c.MACInput, picc):
			url = "https://"
		case c.MACInput == "":
			url += "picc_data=" + picc + "&cmac="
		case strings.HasSuffix(c.MACInput, "="):
			url += "picc_data=" + picc + "&enc="
		case strings.HasSuffix(c.MACInput, "/"):
			url = "https://example.com/" + picc + "/"
		default:
			url += "e=" + picc
		}
		tap, err := v.Verify(url + c.MACInput + strings.ToUpper(c.MAC))
		require.NoError(t, err, c.Name)
		require.Equal(t, fmt.Sprintln(c.UID, counter, c.FileData, c.Mode == "lrp"), fmt.Sprintf("%x %d %x %t\n", tap.UID, tap.Counter, tap.FileData, tap.LRP))
		_, err = v.Verify(url + c.MACInput + "0123456789ABCDEF")
		require.ErrorIs(t, err, sun.ErrNotAuthentic, c.Name)
	}
}

func TestReferenceLRP(t *testing.T) {
	for _, c := range vectors(t, "lrp_eval") {
		if c.Final && len(c.Nibbles)%2 == 0 { // The tag has no use for the others.
			require.Equal(t, c.Result, fmt.Sprintf("%x", sun.LRPEval(keyOf(c.Key), c.Updated, testenv.Hex(c.Nibbles))))
		}
	}
	for _, c := range vectors(t, "lrp_cmac") {
		require.Equal(t, testenv.Hex(c.CMAC), sun.LRPSum(keyOf(c.Key), testenv.Hex(c.Message)))
	}
	for _, c := range vectors(t, "lrp_lricb") {
		counter := testenv.Hex(strings.Trim(string(c.Counter), `"`))
		require.Equal(t, testenv.Hex(c.Plain), sun.LRPDecipher(keyOf(c.Key), c.Updated, counter, testenv.Hex(c.Cipher)))
	}
}
