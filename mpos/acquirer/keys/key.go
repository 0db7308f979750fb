package keys

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/des"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"slices"

	"github.com/tapkern/tapkern/internal/cmac"
)

// Algorithm is a key's cipher, by its letter in a TR-31 header.
type Algorithm byte

// The ciphers.
const (
	TDES Algorithm = 'T'
	AES  Algorithm = 'A'
)

// A Key is a secret key in clear. It prints masked. The zero value is no key.
type Key struct {
	algorithm Algorithm
	secret    *secret // behind a pointer, so that fmt cannot reach it through an unexported field
}

type secret struct {
	bytes []byte
	block cipher.Block
}

var errNoKey = errors.New("keys: the key is empty: make it with New")

// New returns a key: of 16, 24 or 32 bytes for AES, and of 16 or 24 for TDES. A TDES
// key of 8 bytes is single DES, which a [Memory] refuses.
func New(algorithm Algorithm, key []byte) (Key, error) {
	var block cipher.Block
	var err error
	switch n := len(key); {
	case algorithm == AES && (n == 16 || n == 24 || n == 32):
		block, err = aes.NewCipher(key)
	case algorithm == TDES && (n == 8 || n == 16 || n == 24):
		block, err = des.NewTripleDESCipher(slices.Repeat(key, 3)[:24])
	case algorithm == AES:
		err = fmt.Errorf("keys: an AES key has 16, 24 or 32 bytes, not %d", n)
	case algorithm == TDES:
		err = fmt.Errorf("keys: a TDES key has 16 or 24 bytes, not %d", n)
	default:
		err = fmt.Errorf("keys: the algorithm %q: %w", byte(algorithm), errors.ErrUnsupported)
	}
	if err != nil {
		return Key{}, err
	}
	return Key{algorithm, &secret{bytes.Clone(key), block}}, nil
}

// Algorithm returns the key's cipher, or zero for no key.
func (k Key) Algorithm() Algorithm { return k.algorithm }

// Cipher returns the block cipher under the key, or nil for no key.
func (k Key) Cipher() cipher.Block {
	if k.secret == nil {
		return nil
	}
	return k.secret.block
}

// Reveal returns a copy of the key's bytes.
func (k Key) Reveal() []byte {
	if k.secret == nil {
		return nil
	}
	return bytes.Clone(k.secret.bytes)
}

// CheckValue returns what proves that two parties have the same key: 3 bytes of an
// encrypted zero block for TDES, and 5 bytes of a zero block's CMAC for AES.
func (k Key) CheckValue() []byte {
	switch k.algorithm {
	case TDES:
		return cmac.CBC(k.secret.block, nil, make([]byte, des.BlockSize))[:3]
	case AES:
		return k.cmac(make([]byte, aes.BlockSize))[:5]
	}
	return nil
}

const mask = "********"

// Format implements [fmt.Formatter], masking the key under every verb.
func (Key) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, mask) }

// LogValue implements [slog.LogValuer], masking the key.
func (Key) LogValue() slog.Value { return slog.StringValue(mask) }

// MarshalText masks the key, in JSON too.
func (Key) MarshalText() ([]byte, error) { return []byte(mask), nil }
