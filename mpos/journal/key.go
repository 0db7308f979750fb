package journal

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"log/slog"

	"github.com/tapkern/tapkern/internal/hextext"
)

// A Key is the operator's key, under which a journal encrypts what a reversal
// needs. Keep it apart from the journal and its backups. It prints masked, except
// that fmt prints it in clear from an unexported field: keep it in an exported one,
// or in a func() Key.
type Key [32]byte

// NewKey returns a random key.
func NewKey() Key {
	var k Key
	_, _ = rand.Read(k[:]) // It never fails.
	return k
}

// ParseKey reads a key from 64 hex digits.
func ParseKey(text string) (Key, error) {
	b, err := hextext.Parse(text)
	if err != nil || len(b) != len(Key{}) {
		return Key{}, errors.New("journal: a key is 64 hex digits, such as `openssl rand -hex 32` prints")
	}
	return Key(b), nil
}

const maskedKey = "********"

// Format implements [fmt.Formatter], masking the key under every verb.
func (Key) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, maskedKey) }

// LogValue implements [slog.LogValuer], masking the key.
func (Key) LogValue() slog.Value { return slog.StringValue(maskedKey) }

// MarshalText masks the key, in JSON too.
func (Key) MarshalText() ([]byte, error) { return []byte(maskedKey), nil }

// A sealer encrypts secrets with AES-256-GCM, each bound to its order.
type sealer struct {
	aead  cipher.AEAD
	check []byte // identifies the key without revealing it
}

func newSealer(key Key) (sealer, error) {
	if key == (Key{}) {
		return sealer{}, errors.New("journal: the key is all zeros: make one with NewKey, and keep it")
	}
	derived, err := hkdf.Key(sha256.New, key[:], nil, "tapkern journal 1", 48)
	if err != nil {
		return sealer{}, err
	}
	block, err := aes.NewCipher(derived[:32])
	if err != nil {
		return sealer{}, err
	}
	aead, err := cipher.NewGCMWithRandomNonce(block)
	return sealer{aead: aead, check: derived[32:]}, err
}

// binding is what ties a secret to its order. The unnamed merchant's is the order ID
// alone, as in format version 1.
func (r ref) binding() []byte {
	if r.merchant == "" {
		return []byte(r.orderID)
	}
	return []byte(r.merchant + "\x00" + r.orderID)
}

func (s sealer) seal(id ref, secret []byte) []byte {
	if len(secret) == 0 {
		return nil
	}
	return s.aead.Seal(nil, nil, secret, id.binding()) //nolint:gosec // This AEAD draws its own nonce.
}

func (s sealer) open(id ref, sealed []byte) ([]byte, error) {
	if len(sealed) == 0 {
		return nil, nil
	}
	secret, err := s.aead.Open(nil, nil, sealed, id.binding())
	if err != nil {
		return nil, damaged("the encrypted part of %v does not decrypt", id)
	}
	return secret, nil
}
