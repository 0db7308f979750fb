package keys

import (
	"crypto/cipher"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/mpos/pin"
)

type hexBytes []byte

func (h *hexBytes) UnmarshalText(text []byte) error {
	if len(text) > 0 {
		*h = testenv.Hex(string(text))
	}
	return nil
}

type macVector struct {
	Cipher              string
	Algorithm           int
	Padding             Padding
	Key, Data, MAC, KCV hexBytes
}

func (v macVector) key() Key {
	if v.Cipher == "AES" {
		return testenv.Must(New(AES, v.Key))
	}
	return testenv.Must(New(TDES, v.Key))
}

type blockVector struct {
	Version, Block, Usage, Algorithm, Mode, Exportability, Fault string
	KeyVersion                                                   string            `json:"key_version"`
	Optional                                                     map[string]string `json:"optional_blocks"`
	KBPK, Key, Padding, KCV                                      hexBytes
}

func (v blockVector) wrapping() Key {
	return macVector{Key: v.KBPK, Cipher: map[byte]string{'D': "AES", 'E': "AES"}[v.Block[0]]}.key()
}

type dukptVectors struct {
	BDK   hexBytes
	Data  string `json:"data_text"`
	Cases []map[string]hexBytes
}

const vectorFile = "payments/keys.json"

func TestKeyBlockVectors(t *testing.T) {
	for _, v := range testenv.Cases(t, vectorFile, "tr31", publishedBlocks...) {
		h, key, err := Unwrap(v.wrapping(), v.Block)
		require.NoError(t, err, v.Block)
		want := Header{Version: v.Version[0], Usage: v.Usage, Mode: v.Mode[0], KeyVersion: v.KeyVersion, Exportability: v.Exportability[0]}
		for id, data := range v.Optional {
			want.Optional = append(want.Optional, OptionalBlock{id, data})
		}
		require.Equal(t, want, h)
		require.EqualValues(t, v.Algorithm[0], key.Algorithm())
		require.EqualValues(t, v.Key, key.Reveal())
		require.Equal(t, string(v.KCV), string(key.CheckValue()[:len(v.KCV)]))
		require.Equal(t, v.Block, testenv.Must(wrap(v.wrapping(), h, key, v.Padding)))
	}
}

func TestInvalidKeyBlockVectors(t *testing.T) {
	for _, v := range testenv.Cases[blockVector](t, vectorFile, "tr31_invalid") {
		_, _, err := Unwrap(v.wrapping(), v.Block)
		require.ErrorIs(t, err, ErrBadBlock, v.Fault)
		require.Equal(t, v.Fault == "wrong MAC", strings.Contains(err.Error(), "MAC is wrong"), err)
	}
}

func TestCheckValueVectors(t *testing.T) {
	for _, v := range testenv.Cases[macVector](t, vectorFile, "check_value") {
		require.EqualValues(t, v.KCV, v.key().CheckValue()[:len(v.KCV)])
	}
}

func TestMACVectors(t *testing.T) {
	cases := testenv.Cases(t, vectorFile, "iso9797_1", publishedMACs...)
	for _, v := range append(cases, testenv.Cases(t, vectorFile, "cmac", publishedCMACs...)...) {
		mac := map[int]MAC{0: {Algorithm: CMAC}, 1: {CBC, v.Padding - 1}, 3: {Retail, v.Padding - 1}}[v.Algorithm]
		require.EqualValues(t, v.MAC, testenv.Must(mac.Sum(v.key(), v.Data))[:len(v.MAC)], "%+v", v)
	}
}

func TestMACsAndDataUnderDUKPTVectors(t *testing.T) {
	all := testenv.VectorJSON[struct {
		TDES dukptVectors `json:"dukpt_tdes"`
		AES  dukptVectors `json:"dukpt_aes"`
	}](t, vectorFile)
	require.NotEmpty(t, all.TDES.Cases)
	require.NotEmpty(t, all.AES.Cases)
	derive := func(bdk pin.Key, ksn []byte, usage pin.Usage) []byte {
		return testenv.Must(pin.WorkingKey(testenv.Must(pin.InitialKey(bdk, ksn)), ksn, usage)).Reveal()
	}
	bdk := testenv.Must(pin.NewTDESKey(all.TDES.BDK))
	for _, c := range all.TDES.Cases {
		for name, usage := range map[string]pin.Usage{"mac_request": pin.RequestMAC, "mac_response": pin.ResponseMAC} {
			key := testenv.Must(New(TDES, derive(bdk, c["ksn"], usage)))
			require.EqualValues(t, c[name+"_key"], key.Reveal())
			require.EqualValues(t, c[name], testenv.Must(MAC{Algorithm: Retail}.Sum(key, []byte(all.TDES.Data)))[:4])
		}
		data, key := PadZeros.pad([]byte(all.TDES.Data), 8), testenv.Must(New(TDES, derive(bdk, c["ksn"], pin.EncryptRequest)))
		cipher.NewCBCEncrypter(key.Cipher(), make([]byte, 8)).CryptBlocks(data, data) //nolint:gosec // The standard's examples have a zero IV.
		require.EqualValues(t, c["data_request_ciphertext"], data)
	}
	bdk = testenv.Must(pin.NewAESKey(all.AES.BDK))
	for _, c := range all.AES.Cases {
		for name, usage := range map[string]pin.Usage{"pin": pin.EncryptPIN, "mac_generation": pin.RequestMAC, "data_encryption": pin.EncryptRequest} {
			require.EqualValues(t, c[name+"_key"], derive(bdk, c["ksn"], usage))
		}
	}
}
