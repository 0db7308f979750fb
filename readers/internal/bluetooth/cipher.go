package bluetooth

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"crypto/subtle"
	"fmt"
	"io"
)

// BlockSize is the size of a key, a challenge and a cipher block.
const BlockSize = aes.BlockSize

// MaskedKey is how a key prints.
const MaskedKey = "********************************"

// A Cipher is AES-128-CBC with a zero IV, begun anew for each message. Unlike
// the modes of crypto/cipher, that costs it no allocation.
type Cipher struct{ block cipher.Block }

// NewCipher returns the cipher for a key.
func NewCipher(key [BlockSize]byte) *Cipher {
	block, _ := aes.NewCipher(key[:]) // Only a key's size can be wrong.
	return &Cipher{block}
}

// Encrypt pads b to whole blocks, and encrypts it in place.
func (c *Cipher) Encrypt(b []byte, padding byte) []byte {
	for len(b)%BlockSize != 0 {
		b = append(b, padding)
	}
	for at := 0; at < len(b); at += BlockSize {
		block := b[at : at+BlockSize]
		if at > 0 {
			subtle.XORBytes(block, block, b[at-BlockSize:at])
		}
		c.block.Encrypt(block, block)
	}
	return b
}

// Decrypt decrypts b in place, unless it is not one or more whole blocks.
func (c *Cipher) Decrypt(b []byte) bool {
	if len(b) == 0 || len(b)%BlockSize != 0 {
		return false
	}
	for at := len(b) - BlockSize; at >= 0; at -= BlockSize {
		block := b[at : at+BlockSize]
		c.block.Decrypt(block, block)
		if at > 0 {
			subtle.XORBytes(block, block, b[at-BlockSize:at])
		}
	}
	return true
}

// Challenge returns a block from random, or from crypto/rand if that is nil.
func Challenge(random io.Reader) ([]byte, error) {
	if random == nil {
		random = rand.Reader
	}
	b := make([]byte, BlockSize)
	if _, err := io.ReadFull(random, b); err != nil {
		return nil, fmt.Errorf("drawing a challenge: %w", err)
	}
	return b, nil
}
