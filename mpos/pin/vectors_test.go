package pin

import (
	"bytes"
	"crypto/cipher"
	"crypto/des"
	"crypto/subtle"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
)

var unhex = testenv.Hex

type blockVector struct {
	Format          Format
	PIN, PAN, Block string
	AESKey          string `json:"aes_key"`
	Direction       string
}

type dukptVectors struct {
	BDK, PIN, PAN string
	InitialKey    string `json:"initial_key"`
	Data          string `json:"data_ascii"`
	PINField      string `json:"format4_pin_field"`
	Cases         []map[string]vectorValue
}

// A vectorValue is hex, or a flag that these tests do not need.
type vectorValue []byte

func (v *vectorValue) UnmarshalJSON(data []byte) error {
	if data[0] == '"' {
		*v = unhex(strings.Trim(string(data), `"`))
	}
	return nil
}

// noCipher shows a block in the clear.
type noCipher struct{}

func (noCipher) BlockSize() int          { return 8 }
func (noCipher) Encrypt(dst, src []byte) { copy(dst, src) }
func (noCipher) Decrypt(dst, src []byte) { copy(dst, src) }

func TestPINBlockVectors(t *testing.T) {
	for _, v := range testenv.Cases(t, "emv/crypto.json", "pin_block", publishedBlocks...) {
		var key cipher.Block = noCipher{}
		if v.AESKey != "" {
			key = newAES(unhex(v.AESKey))
		}
		got, err := decrypt(key, v.Format, unhex(v.Block), v.PAN)
		require.NoError(t, err, v.Block)
		require.Equal(t, v.PIN, got)
		if v.Direction == "both" {
			block, err := encrypt(key, v.Format, v.PIN, v.PAN, bytes.NewReader(nil))
			require.NoError(t, err)
			require.Equal(t, unhex(v.Block), block)
		}
	}
}

func working(t *testing.T, initial Key, ksn []byte, usage Usage) Key {
	t.Helper()
	key, err := WorkingKey(initial, ksn, usage)
	require.NoError(t, err)
	return key
}

// retailMAC is ISO 9797-1's algorithm 3, on whole blocks.
func retailMAC(t *testing.T, key Key, data []byte) []byte {
	t.Helper()
	single, err := des.NewCipher(key.Reveal()[:8])
	require.NoError(t, err)
	mac := make([]byte, 8)
	for ; len(data) > 8; data = data[8:] {
		subtle.XORBytes(mac, mac, data)
		single.Encrypt(mac, mac)
	}
	subtle.XORBytes(mac, mac, data)
	key.cipher().Encrypt(mac, mac)
	return mac[:4]
}

func TestTDESVectors(t *testing.T) {
	for _, v := range testenv.Cases(t, "emv/crypto.json", "dukpt_tdes", publishedTDES) {
		bdk, err := NewTDESKey(unhex(v.BDK))
		require.NoError(t, err)
		data := append([]byte(v.Data), make([]byte, -len(v.Data)&7)...)
		require.NotEmpty(t, v.Cases)
		for _, c := range v.Cases {
			ksn := c["ksn"]
			initial, err := InitialKey(bdk, ksn)
			require.NoError(t, err)
			require.Equal(t, unhex(v.InitialKey), initial.Reveal())
			require.EqualValues(t, c["transaction_key"], initial.transactionKey(ksn))
			block, err := encrypt(working(t, initial, ksn, EncryptPIN).cipher(), Format0, v.PIN, v.PAN, bytes.NewReader(nil))
			require.NoError(t, err)
			require.EqualValues(t, c["encrypted_pin_block"], block)
			require.EqualValues(t, c["request_mac"], retailMAC(t, working(t, initial, ksn, RequestMAC), data))
			require.EqualValues(t, c["response_mac"], retailMAC(t, working(t, initial, ksn, ResponseMAC), data))
			sealed := make([]byte, len(data))
			cipher.NewCBCEncrypter(working(t, initial, ksn, EncryptRequest).cipher(), make([]byte, 8)).CryptBlocks(sealed, data) //nolint:gosec // The standard's examples have a zero IV.
			require.EqualValues(t, c["encrypted_request"], sealed)
		}
	}
}

func TestAESVectors(t *testing.T) {
	for _, v := range testenv.Cases(t, "emv/crypto.json", "dukpt_aes", publishedAES...) {
		bdk, err := NewAESKey(unhex(v.BDK))
		require.NoError(t, err)
		require.NotEmpty(t, v.Cases)
		for _, c := range v.Cases {
			ksn := c["ksn"]
			initial, err := InitialKey(bdk, ksn)
			require.NoError(t, err)
			require.Equal(t, unhex(v.InitialKey), initial.Reveal())
			derivation := initial.transactionKey(ksn)
			got := map[string][]byte{"ksn": ksn, "derivation_key": derivation}
			for name, usage := range map[string]Usage{"pin": EncryptPIN, "mac_generation": RequestMAC, "data_encrypt": EncryptRequest} {
				got[name+"_key_aes128"] = aesDerive(derivation, aesUsages[usage], 16, ksn[4:])
				got[fmt.Sprintf("%s_key_aes%d", name, 8*len(derivation))] = working(t, initial, ksn, usage).Reveal()
			}
			random := bytes.NewReader(unhex(v.PINField)[8:])
			got["encrypted_pin_block"], err = encrypt(working(t, initial, ksn, EncryptPIN).cipher(), Format4, v.PIN, v.PAN, random)
			require.NoError(t, err)
			for name, want := range c { // Not every case lists every value.
				require.EqualValues(t, want, got[name], name)
			}
		}
	}
}
