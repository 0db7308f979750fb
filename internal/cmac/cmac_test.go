package cmac_test

import (
	"bytes"
	"crypto/cipher"
	"crypto/des"
	"testing"

	peer "github.com/aead/cmac"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/cmac"
)

func TestAgainstAnotherImplementation(t *testing.T) {
	single, err := des.NewCipher([]byte("8 bytes!"))
	require.NoError(t, err)
	for _, block := range []cipher.Block{single, cmac.AES([16]byte{1}), cmac.AES([16]byte{2, 3})} {
		for size := range 50 {
			message := bytes.Repeat([]byte{byte(size)}, size)
			want, err := peer.Sum(message, block, block.BlockSize())
			require.NoError(t, err)
			require.Equal(t, want, cmac.Sum(block, nil, message))
		}
	}
}

// AN10922 pads even a short input to two blocks, which plain CMAC would not.
func TestDiversify(t *testing.T) {
	master := [16]byte{7}
	for size := range 33 {
		key, err := cmac.Diversify(master, make([]byte, size))
		require.Equal(t, size == 0 || size == 32, err != nil)
		plain := cmac.Sum(cmac.AES(master), nil, append([]byte{1}, make([]byte, size)...))
		require.Equal(t, size >= 16 && size <= 31, bytes.Equal(plain, key[:]), size)
	}
}
