// Package cmac is CMAC (NIST SP 800-38B), also as NXP's chips use it: continued from
// an IV, shortened, or padded further for key diversification.
package cmac

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/subtle"
	"fmt"
	"slices"
)

// AES returns the cipher for a key.
func AES(key [16]byte) cipher.Block {
	block, _ := aes.NewCipher(key[:]) // It fails only on a key of another size.
	return block
}

// Sum returns the CMAC of message, starting from iv in place of zeros unless
// that is nil. The cipher's blocks have 8 or 16 bytes.
func Sum(block cipher.Block, iv, message []byte) []byte { return sum(block, iv, message, 1) }

// Short returns the bytes 1, 3 and so on to 15 of an AES CMAC.
func Short(block cipher.Block, message []byte) []byte {
	full := Sum(block, nil, message)
	for i := range 8 {
		full[i] = full[2*i+1]
	}
	return full[:8]
}

// Diversify derives an AES key from master and 1 to 31 bytes, as AN10922 does.
func Diversify(master [16]byte, input []byte) ([16]byte, error) {
	if len(input) < 1 || len(input) > 31 {
		return [16]byte{}, fmt.Errorf("a key is diversified with 1 to 31 bytes, not %d", len(input))
	}
	return [16]byte(sum(AES(master), nil, append([]byte{1}, input...), 2)), nil
}

// DiversifyTDES derives a 3DES key of 2 or 3 parts from master and 1 to 15 bytes,
// as AN10922 does.
func DiversifyTDES(master cipher.Block, parts int, input []byte) (key []byte, err error) {
	if len(input) < 1 || len(input) > 15 {
		return nil, fmt.Errorf("a 3DES key is diversified with 1 to 15 bytes, not %d", len(input))
	}
	for part := 1; part <= parts; part++ {
		key = append(key, sum(master, nil, append([]byte{byte(parts<<4 | part)}, input...), 2)...)
	}
	return key, nil
}

func sum(block cipher.Block, iv, message []byte, minBlocks int) []byte {
	n := block.BlockSize()
	subkey := make([]byte, n)
	block.Encrypt(subkey, subkey)
	double(subkey)
	padded := make([]byte, n*max(minBlocks, (len(message)+n-1)/n))
	if copy(padded, message) < len(padded) {
		padded[len(message)] = 0x80
		double(subkey)
	}
	last := padded[len(padded)-n:]
	subtle.XORBytes(last, last, subkey)
	return CBC(block, iv, padded)
}

// CBC returns the last block of whole blocks in CBC mode. The iv may be nil.
func CBC(block cipher.Block, iv, padded []byte) []byte {
	state := make([]byte, block.BlockSize())
	copy(state, iv)
	for chunk := range slices.Chunk(padded, len(state)) {
		subtle.XORBytes(state, state, chunk)
		block.Encrypt(state, state)
	}
	return state
}

// double multiplies by x in the field of the block's size, in constant time.
func double(b []byte) {
	polynomial := byte(0x87)
	if len(b) == 8 {
		polynomial = 0x1B
	}
	carry := -(b[0] >> 7) & polynomial
	for i := len(b) - 1; i >= 0; i-- {
		b[i], carry = b[i]<<1^carry, b[i]>>7
	}
}
