package desfire

import (
	"bytes"
	"crypto/cipher"
	"crypto/des"
	"fmt"
	"io"
	"log/slog"
	"slices"

	"github.com/tapkern/tapkern/internal/cmac"
)

// A Cipher is the kind of an application's keys.
type Cipher byte

// The ciphers, by their flags on the card.
const (
	DES          Cipher = 0x00 // single DES and two-key 3DES
	ThreeKey3DES Cipher = 0x40
	AES          Cipher = 0x80
)

// String returns the cipher's usual name.
func (c Cipher) String() string {
	switch c {
	case DES:
		return "DES"
	case ThreeKey3DES:
		return "3K3DES"
	case AES:
		return "AES"
	}
	return fmt.Sprintf("Cipher(%02X)", byte(c))
}

// A Key is a key with its cipher and version. The zero Key is the card's master
// key as it leaves the factory. It prints masked.
type Key struct {
	cipher  Cipher
	secret  [24]byte // a single DES key is there twice
	version byte     // AES only
}

// NewKey returns a key of 8 or 16 bytes for DES, 24 for ThreeKey3DES or 16 for AES.
func NewKey(c Cipher, secret []byte) (Key, error) {
	k := Key{cipher: c}
	if c == DES && len(secret) == 8 {
		secret = slices.Repeat(secret, 2)
	}
	if c != DES && c != ThreeKey3DES && c != AES || len(secret) != len(k.bytes()) {
		return Key{}, fmt.Errorf("no %v key has %d bytes: DES takes 8 or 16, 3K3DES 24 and AES 16", c, len(secret))
	}
	copy(k.secret[:], secret)
	return k, nil
}

// FactoryKey returns the key of zeros that a new application's keys are.
func FactoryKey(c Cipher) Key { return Key{cipher: c} }

// WithVersion returns k with the version that the card will report for it. A
// DES or 3DES key keeps that in the low bits of its first 8 bytes.
func (k Key) WithVersion(version byte) Key {
	if k.cipher == AES {
		k.version = version
		return k
	}
	single := k.single()
	for i := range 8 {
		k.secret[i] = k.secret[i]&^1 | version>>(7-i)&1
	}
	if single {
		copy(k.secret[8:16], k.secret[:8])
	}
	return k
}

// Diversify derives a card's own key from a master key and bytes that include its
// UID, as NXP's AN10922 does: 1 to 31 bytes for AES, and 1 to 15 for 3DES. The
// result has the master's cipher and version. A single DES master gives a two-key
// 3DES key.
func (k Key) Diversify(input []byte) (Key, error) {
	if k.cipher == AES {
		derived, err := cmac.Diversify([16]byte(k.bytes()), input)
		if err != nil {
			return Key{}, err
		}
		copy(k.secret[:], derived[:])
		return k, nil
	}
	secret, err := cmac.DiversifyTDES(k.block(), len(k.bytes())/8, input)
	if err != nil {
		return Key{}, err
	}
	for i := range 8 { // The version is in these bits, which DES ignores.
		secret[i] = secret[i]&^1 | k.secret[i]&1
	}
	return NewKey(k.cipher, secret)
}

func (k Key) masked() string { return k.cipher.String() + " key ********" }

// Format implements [fmt.Formatter], masking the key under every verb.
func (k Key) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, k.masked()) }

// LogValue implements [slog.LogValuer], masking the key.
func (k Key) LogValue() slog.Value { return slog.StringValue(k.masked()) }

// MarshalText masks the key, in JSON too.
func (k Key) MarshalText() ([]byte, error) { return []byte(k.masked()), nil }

func (k Key) bytes() []byte {
	if k.cipher == ThreeKey3DES {
		return k.secret[:]
	}
	return k.secret[:16]
}

// single reports whether the card takes k for single DES.
func (k Key) single() bool { return k.cipher == DES && bytes.Equal(k.secret[:8], k.secret[8:16]) }

func (k Key) block() cipher.Block {
	switch k.cipher {
	case AES:
		return cmac.AES([16]byte(k.bytes()))
	case DES:
		copy(k.secret[16:], k.secret[:8])
	}
	block, _ := des.NewTripleDESCipher(k.secret[:]) // It fails only on a key of another size.
	return block
}
