package keys

import (
	"crypto/des"
	"crypto/subtle"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/tapkern/tapkern/internal/cmac"
)

// A MAC is a way of authenticating a message. The zero value is none.
type MAC struct {
	Algorithm MACAlgorithm
	Padding   Padding // CMAC has its own
}

// MACAlgorithm is an algorithm of ISO 9797-1, by the usage that TR-31 gives its keys.
type MACAlgorithm string

// The algorithms.
const (
	CBC    MACAlgorithm = "M1" // algorithm 1: the last block of CBC
	Retail MACAlgorithm = "M3" // algorithm 3, or ANSI X9.19, under a TDES key of 16 bytes
	CMAC   MACAlgorithm = "M6" // NIST SP 800-38B
)

// Padding is a padding method of ISO 9797-1.
type Padding uint8

// The standard's methods 1, 2 and 3.
const (
	PadZeros  Padding = iota // adds nothing to whole blocks
	PadMarker                // 80, and then zeros
	PadLength                // a block with the length comes first
)

// Sum returns the MAC of data, a whole block of the key's cipher. A shorter MAC is
// its first bytes.
func (m MAC) Sum(k Key, data []byte) ([]byte, error) {
	switch {
	case k.secret == nil:
		return nil, errNoKey
	case m.Padding > PadLength:
		return nil, fmt.Errorf("keys: no padding has the number %d", m.Padding)
	case m.Algorithm == CMAC:
		return k.cmac(data), nil
	case m.Algorithm == CBC:
		return cmac.CBC(k.secret.block, nil, m.Padding.pad(data, k.secret.block.BlockSize())), nil
	case m.Algorithm != Retail:
		return nil, fmt.Errorf("keys: %q is no MAC algorithm", m.Algorithm)
	case k.algorithm != TDES || len(k.secret.bytes) != 16:
		return nil, errors.New("keys: the retail MAC needs a TDES key of 16 bytes")
	}
	left, err := des.NewCipher(k.secret.bytes[:8])
	if err != nil {
		return nil, err
	}
	padded := m.Padding.pad(data, des.BlockSize)
	last := len(padded) - des.BlockSize
	sum := cmac.CBC(left, nil, padded[:last])
	subtle.XORBytes(sum, sum, padded[last:])
	k.secret.block.Encrypt(sum, sum)
	return sum, nil
}

func (p Padding) pad(data []byte, size int) []byte {
	var before, after []byte
	switch {
	case p == PadMarker:
		after = []byte{0x80}
	case p == PadLength:
		before = binary.BigEndian.AppendUint64(make([]byte, size-8), 8*uint64(len(data)))
	case len(data) == 0:
		after = []byte{0}
	}
	return slices.Concat(before, data, after, make([]byte, -(len(data)+len(after))&(size-1)))
}

func (k Key) cmac(data []byte) []byte { return cmac.Sum(k.secret.block, nil, data) }
