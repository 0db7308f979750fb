package originality_test

import (
	"bytes"
	"errors"
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/tags/originality"
)

// This is the NTAG 424 DNA of NXP's AN12196, revision 2.0, table 30.
func TestPublishedSignature(t *testing.T) {
	uid := testenv.Hex("04518DFAA96180")
	signature := testenv.Hex("D1940D17CFEDA4BFF80359AB975F9F6514313E8F90C1D3CAAF5941AD 744A1CDF9A83F883CAFE0FE95D1939B1B7E47113993324473B785D21")
	_, err := originality.Verify(uid, signature)
	require.NoError(t, err)
	uid[6] ^= 1
	_, err = originality.Verify(uid, signature)
	require.ErrorIs(t, err, originality.ErrInvalid)
}

func TestReferenceSignatures(t *testing.T) {
	cases := testenv.VectorJSON[struct {
		Originality []struct {
			Name, UID, Signature string
			Key                  string `json:"public_key"`
			Valid                bool
		}
	}](t, "tags/tagcrypto.json").Originality
	keys := map[originality.Signer]string{}
	for _, c := range cases {
		uid, signature := testenv.Hex(c.UID), testenv.Hex(c.Signature)
		signer, err := originality.Verify(uid, signature)
		if !c.Valid {
			require.ErrorIs(t, err, originality.ErrInvalid, c.Name)
			continue
		}
		require.NoError(t, err, c.Name)
		if key, seen := keys[signer]; seen {
			require.Equal(t, key, c.Key, c.Name)
			continue
		}
		keys[signer] = c.Key
		uid[2] ^= 1
		_, err = originality.Verify(uid, signature)
		require.ErrorIs(t, err, originality.ErrInvalid, c.Name)
	}
	require.Len(t, keys, 12)
}

func TestDegenerateSignatures(t *testing.T) {
	for _, size := range []int{0, 31, 32, 48, 56, 64} {
		for _, fill := range []byte{0, 1, 0xFF} {
			for _, uid := range [][]byte{nil, make([]byte, 7)} {
				_, err := originality.Verify(uid, bytes.Repeat([]byte{fill}, size))
				require.ErrorIs(t, err, originality.ErrInvalid)
			}
		}
	}
}

func ExampleVerify() {
	uid := []byte{0x04, 0xA1, 0xB2, 0xC3, 0xD4, 0xE5, 0x80}
	signature := bytes.Repeat(uid[:4], 8) // Some clones repeat their UID.
	_, err := originality.Verify(uid, signature)
	fmt.Println(errors.Is(err, originality.ErrInvalid))
	// Output: true
}
