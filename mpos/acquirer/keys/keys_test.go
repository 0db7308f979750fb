package keys_test

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/mpos/acquirer/keys"
	"github.com/tapkern/tapkern/mpos/pin"
)

func key(algorithm keys.Algorithm, seed byte, size int) keys.Key {
	raw := make([]byte, size)
	for i := range raw {
		raw[i] = seed + 2*byte(i)
	}
	return testenv.Must(keys.New(algorithm, raw))
}

var (
	master = key(keys.TDES, 0x40, 24)
	retail = keys.MAC{Algorithm: keys.Retail}
)

func header(version byte, usage string, mode byte) keys.Header {
	return keys.Header{Version: version, Usage: usage, Mode: mode, KeyVersion: "00", Exportability: 'N'}
}

func wrapped(use keys.Use, usage string, mode byte, k keys.Key) keys.Wrapped {
	return keys.Wrapped{Use: use, Block: testenv.Must(keys.Wrap(master, header('B', usage, mode), k)), CheckValue: k.CheckValue()}
}

func TestEachVersionRoundTripsAndDetectsEachChange(t *testing.T) {
	for version, wrapping := range map[byte]keys.Key{'A': master, 'B': master, 'C': master, 'D': key(keys.AES, 1, 24), 'E': key(keys.AES, 1, 16)} {
		h := header(version, "P0", 'E')
		h.Optional = []keys.OptionalBlock{{ID: "KS", Data: "12345"}}
		block := testenv.Must(keys.Wrap(wrapping, h, key(keys.TDES, 2, 16)))
		require.Len(t, testenv.Must(keys.Wrap(wrapping, h, key(keys.TDES, 2, 24))), len(block), "the key's length is hidden")
		got, k, err := keys.Unwrap(wrapping, block)
		require.NoError(t, err)
		require.Equal(t, h, got)
		require.Equal(t, key(keys.TDES, 2, 16).Reveal(), k.Reveal())
		for i := range block {
			changed := []byte(block)
			changed[i] ^= 1
			_, _, err := keys.Unwrap(wrapping, string(changed))
			require.ErrorIs(t, err, keys.ErrBadBlock, "version %c, character %d", version, i)
		}
	}
	for _, h := range []keys.Header{{}, header('D', "P0", 'E'), header('B', "P", 'E'), header('B', "P0", 0)} {
		_, err := keys.Wrap(master, h, master)
		require.Error(t, err, "%+v", h)
	}
}

func TestAStoreKeepsTheKeyBeforeTheNewestForMessagesInFlight(t *testing.T) {
	store, message := testenv.Must(keys.NewMemory(master, keys.MemoryOptions{})), []byte("0200")
	_, err := store.Sign(t.Context(), retail, message)
	require.ErrorContains(t, err, "no MAC key")
	var sums [][]byte
	for seed := range byte(3) {
		k := key(keys.TDES, 4*seed, 16)
		for range 2 {
			require.NoError(t, store.Import(t.Context(), wrapped(keys.ForMAC, "M3", 'C', k)))
		}
		sums = append(sums, testenv.Must(retail.Sum(k, message)))
		require.Equal(t, sums[seed], testenv.Must(store.Sign(t.Context(), retail, message)))
	}
	require.ErrorIs(t, store.Verify(t.Context(), retail, message, sums[0]), keys.ErrBadMAC)
	require.NoError(t, store.Verify(t.Context(), retail, message, sums[1]))
	require.NoError(t, store.Verify(t.Context(), retail, message, sums[2][:4]))
	require.ErrorIs(t, store.Verify(t.Context(), retail, message, nil), keys.ErrBadMAC)
	_, err = store.Sign(t.Context(), keys.MAC{Algorithm: keys.CMAC}, message)
	require.ErrorContains(t, err, "is for the algorithm M3")
}

func TestAStoreTakesNoKeyUnlessAllAreSound(t *testing.T) {
	k := key(keys.TDES, 2, 16)
	encrypted := k.Reveal()
	for block := range slices.Chunk(encrypted, 8) {
		master.Cipher().Encrypt(block, block)
	}
	older := keys.Wrapped{Use: keys.ForMAC, Block: hex.EncodeToString(encrypted), CheckValue: k.CheckValue()}
	mistyped := wrapped(keys.ForPIN, "P0", 'E', k)
	mistyped.CheckValue[2]++
	store := testenv.Must(keys.NewMemory(master, keys.MemoryOptions{}))
	for want, bad := range map[string]keys.Wrapped{
		"check value is wrong": mistyped,
		"the usage M3":         wrapped(keys.ForPIN, "M3", 'C', k),
		"the mode V":           wrapped(keys.ForMAC, "M3", 'V', k),
		"single DES":           wrapped(keys.ForPIN, "P0", 'E', key(keys.TDES, 2, 8)),
		"AllowECB":             older,
		"bad key block":        {Use: keys.ForPIN},
	} {
		require.ErrorContains(t, store.Import(t.Context(), wrapped(keys.ForMAC, "M3", 'C', k), bad), want)
	}
	_, err := store.Sign(t.Context(), retail, nil)
	require.ErrorContains(t, err, "no MAC key")

	store = testenv.Must(keys.NewMemory(master, keys.MemoryOptions{AllowECB: true}))
	require.ErrorIs(t, store.Import(t.Context(), keys.Wrapped{Use: keys.ForMAC, Block: older.Block}), keys.ErrCheckValue)
	require.NoError(t, store.Import(t.Context(), older))
	require.Equal(t, testenv.Must(retail.Sum(k, nil)), testenv.Must(store.Sign(t.Context(), retail, nil)))
}

func TestAPINGoesUnderTheKeyThatCameAfterItWasTyped(t *testing.T) {
	store, pan := testenv.Must(keys.NewMemory(master, keys.MemoryOptions{})), testenv.Must(emv.ParsePAN("4111111111111111"))
	typed := testenv.Must(store.EncryptPIN(t.Context(), testenv.Must(emv.ParsePIN("4321")), pan))
	for format, k := range map[pin.Format]keys.Key{pin.Format0: key(keys.TDES, 2, 16), pin.Format4: key(keys.AES, 8, 16)} {
		require.NoError(t, store.Import(t.Context(), wrapped(keys.ForPIN, "P0", 'E', k)))
		block := testenv.Must(store.TranslatePIN(t.Context(), typed, pan))
		require.Empty(t, block.KSN)
		require.Equal(t, "4321", testenv.Must(pin.Decrypt(k.Cipher(), format, block.Data, pan)).Reveal())
	}
	other := pin.Block{Data: []byte("12345678"), KSN: []byte("0123456789")}
	require.Equal(t, other, testenv.Must(store.TranslatePIN(t.Context(), other, pan)))
}

func TestKeysPrintMasked(t *testing.T) {
	k := testenv.Must(keys.New(keys.AES, bytes.Repeat([]byte{0xAB}, 16)))
	store := testenv.Must(keys.NewMemory(k, keys.MemoryOptions{}))
	printed := strings.ToLower(fmt.Sprintf("%v %#v %x %+v %#v %s", k, k, k, store, store, testenv.Must(json.Marshal(k))))
	for _, secret := range []string{"abababab", "171 171 171", "0xab, 0xab, 0xab"} {
		require.NotContains(t, printed, secret)
	}
}

// Only what was wrapped under the master key unwraps, and nothing panics.
func FuzzKeyBlock(f *testing.F) {
	k, aes := key(keys.TDES, 2, 16), key(keys.AES, 1, 32)
	for version, wrapping := range map[byte]keys.Key{'A': master, 'B': master, 'D': aes, 'E': aes} {
		h := header(version, "P0", 'E')
		h.Optional = []keys.OptionalBlock{{ID: "KS", Data: "1"}}
		f.Add(testenv.Must(keys.Wrap(wrapping, h, k)))
	}
	f.Fuzz(func(t *testing.T, block string) {
		for _, wrapping := range []keys.Key{master, aes} {
			if _, got, err := keys.Unwrap(wrapping, block); err == nil {
				require.Equal(t, k.Reveal(), got.Reveal())
			}
		}
	})
}
