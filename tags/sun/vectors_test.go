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

// published holds NXP's known answers by their group, and is checked without the reference vectors too.
var published = map[string][]vector{
	// AN12196, revision 1.8, tables 15 and 19.
	"file_settings": {{
		Template: "https://choose.url.com/ntag424?e={picc}&c={mac}", URICode: 4, Settings: "4000e0c1f121200000430000430000",
		File: "0051d1014d5504" + fmt.Sprintf("%x", "choose.url.com/ntag424?e="+strings.Repeat("0", 32)+"&c="+strings.Repeat("0", 16)),
	}},
	// AN12196's messages under the factory keys, without and with file data.
	"sun": {
		{PICCData: picc, MAC: mac, UID: "04de5f1eacc040", Counter: []byte("61")},
		{
			PICCData: "FD91EC264309878BE6345CBE53BADF40", MACInput: "CEE9A53E3E463EF1F459635736738962&cmac=", MAC: "ECC1E7F6C6C73BF6",
			UID: "04958caa5c5e80", Counter: []byte("8"), FileData: strings.Repeat("78", 16),
		},
	},
	// AN12304, which defines LRP.
	"lrp_eval": {
		{Key: "567826b8da8e768432a9548dbe4aa3a0", Updated: 2, Nibbles: "1359", Final: true, Result: "1ba2c0c578996bc497dd181c6885a9dd"},
		{Key: "88b95581002057a93e421efe4076338b", Updated: 2, Nibbles: "77299d", Final: true, Result: "e9c04556a214ac3297b83e4bdf46f142"},
	},
	"lrp_cmac": {
		{Key: "8195088ce6c393708ebbe6c7914ecb0b", Message: "bbd5b85772c7", CMAC: "ad8595e0b49c5c0db18e77355f5aaff6"},
		{Key: "5aa9f6c6de5138113df5d6b6c77d5d52", Message: "a4434d740c2cb665fe5396959189383f", CMAC: "8b43adf767e46b692e8f24e837cb5efc"},
	},
	"lrp_lricb": {{
		Key: "e0c4935ff0c254cd2cef8fddc32460cf", Counter: []byte("c3315dbf"),
		Plain:  "012d7f1653caf6503c6ab0c1010e8cb080000000000000000000000000000000",
		Cipher: "fcbbacaa4f29182464f99de41085266f480e863e487baaf687b43ed1ece0d623",
	}},
}

func vectors(t *testing.T, group string) []vector {
	return testenv.Cases(t, "tags/ntag424.json", group, published[group]...)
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
