package sun_test

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/tags/sun"
)

// The examples of NXP's AN12196, which use the factory keys.
const (
	picc     = "EF963FF7828658A599F3041510671E88"
	mac      = "94EED9EE65337086"
	withData = "https://example.com/?picc_data=FD91EC264309878BE6345CBE53BADF40&enc=CEE9A53E3E463EF1F459635736738962&cmac=ECC1E7F6C6C73BF6"
)

func TestLayouts(t *testing.T) {
	want := sun.Tap{UID: testenv.Hex("04DE5F1EACC040"), Counter: 61}
	for url, v := range map[string]sun.Verifier{
		"https://example.com/424?e=" + picc + "&c=" + mac:                  {},
		"picc_data=" + picc + "&cmac=" + mac + "&utm_source=x":             {},
		"/t#picc=" + strings.ToLower(picc) + "&mac=" + mac:                 {},
		"?uid=04DE5F1EACC040&ctr=00003D&cmac=" + mac:                       {},
		"?uid=04DE5F1EACC040x00003D&cmac=" + mac:                           {},
		"https://example.com/tag?e=" + picc + mac:                          {},
		"lnurlw://example.com/ln?p=" + picc + "&c=" + mac:                  {},
		"https://example.com/123456/" + picc + "/" + mac:                   {},
		"https://example.com/123456?id=04DE5F1EACC040&n=00003D&sig=" + mac: {},
		"?e=mail&c=1&p=" + picc + "&m=" + mac:                              {Params: sun.Params{PICCData: "p", MAC: "m"}},
		"?e=" + picc + "&c=" + mac + "&" + strings.Repeat("x", 8000):       {},
	} {
		tap, err := v.Verify(url)
		require.NoError(t, err, url)
		require.Equal(t, want, tap)
	}
	for _, v := range []sun.Verifier{{}, {SignedFrom: "CEE9"}} {
		tap, err := v.Verify(withData)
		require.NoError(t, err)
		require.Equal(t, strings.Repeat("x", 16), string(tap.FileData))
	}
}

func TestRefusals(t *testing.T) {
	for url, want := range map[string]string{
		"https://example.com/":                           "no MAC parameter",
		"?c=" + mac:                                      "either PICC data",
		"?e=" + picc + "&c=":                             "0 bytes, not 8",
		"?e=" + picc + "&c=" + mac + "&c=" + mac:         "twice",
		"?e=" + picc[2:] + "&c=" + mac:                   "16 bytes",
		"?e=zz&c=" + mac:                                 "not hex",
		"?e=" + picc + "&c=" + mac + "&enc=" + picc:      "does not come before",
		"?e=" + picc + "&enc=00&c=" + mac:                "blocks of 16",
		"?e=" + picc + "&c=" + strings.Repeat("0", 8192): "limit of 8192",
	} {
		_, err := new(sun.Verifier).Verify(url)
		require.ErrorIs(t, err, sun.ErrMalformed)
		require.ErrorContains(t, err, want)
	}
	_, err := new(sun.Verifier).VerifyFields(sun.Fields{PICCData: testenv.Hex(picc), MAC: testenv.Hex(mac), FileData: make([]byte, 16)})
	require.ErrorContains(t, err, "does not cover the file data")

	for _, v := range []sun.Verifier{{MetaKey: sun.Key{1}}, {FileKey: sun.Key{1}}, {SignedFrom: "example"}} {
		_, err := v.Verify(withData)
		require.ErrorIs(t, err, sun.ErrNotAuthentic)
	}
	for i := strings.Index(withData, "FD91"); i < len(withData); i++ {
		_, err := new(sun.Verifier).Verify(withData[:i] + map[bool]string{false: "0", true: "1"}[withData[i] == '0'] + withData[i+1:])
		require.Error(t, err, "character %d", i)
	}
}

func TestKeyOfEachTag(t *testing.T) {
	unknown := errors.New("not ours")
	v := sun.Verifier{FileKey: sun.Key{1}, FileKeyFor: func(uid []byte) (sun.Key, error) {
		if hex.EncodeToString(uid) != "04de5f1eacc040" {
			return sun.Key{}, unknown
		}
		return sun.Key{}, nil
	}}
	_, err := v.Verify("?e=" + picc + "&c=" + mac)
	require.NoError(t, err)
	_, err = v.Verify(withData)
	require.ErrorIs(t, err, unknown)
}

func TestKeysPrintMasked(t *testing.T) {
	key, err := sun.Key{0x4B}.Diversify([]byte{1})
	require.NoError(t, err)
	text, err := json.Marshal(key)
	require.NoError(t, err)
	require.Regexp(t, `^[*" ]+$`, fmt.Sprintf("%v %x %#v %d %s %v", key, key, key, &key, text, key.LogValue()))
}

func TestReferenceMessages(t *testing.T) {
	cases := testenv.VectorJSON[struct {
		Cases []struct {
			Name, Mode, MAC, UID string
			Valid                bool
			Counter              uint32
			MetaKey              string `json:"meta_key"`
			FileKey              string `json:"file_key"`
			PICCData             string `json:"picc_data"`
			Enciphered           string `json:"enc_file_data"`
			MACInput             string `json:"mac_input_ascii"`
			FileData             string `json:"file_data"`
		} `json:"ntag424_sun"`
	}](t, "tags/tagcrypto.json").Cases
	require.NotEmpty(t, cases)
	for _, c := range cases {
		v := sun.Verifier{FileKey: sun.Key(testenv.Hex(c.FileKey))}
		copy(v.MetaKey[:], testenv.Hex(c.MetaKey))
		f := sun.Fields{PICCData: testenv.Hex(c.PICCData), FileData: testenv.Hex(c.Enciphered), MACInput: []byte(c.MACInput), MAC: testenv.Hex(c.MAC)}
		if c.PICCData == "" {
			f.UID, f.Counter = testenv.Hex(c.UID), testenv.Hex(fmt.Sprintf("%06x", c.Counter))
		}
		switch tap, err := v.VerifyFields(f); {
		case c.Mode == "lrp" && c.Enciphered != "": // It lacks its MAC's input, which ntag424.json has.
			require.Error(t, err)
		case !c.Valid:
			require.ErrorIs(t, err, sun.ErrNotAuthentic, c.Name)
		default:
			require.NoError(t, err, c.Name)
			require.Equal(t, fmt.Sprintln(c.UID, c.Counter, c.FileData), fmt.Sprintf("%x %d %x\n", tap.UID, tap.Counter, tap.FileData))
		}
	}
}
