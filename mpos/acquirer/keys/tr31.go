package keys

import (
	"crypto/cipher"
	"crypto/rand"
	"crypto/subtle"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/tapkern/tapkern/internal/cmac"
	"github.com/tapkern/tapkern/internal/safetext"
)

// ErrBadBlock means that a TR-31 key block is malformed, damaged, or wrapped under
// another key.
var ErrBadBlock = errors.New("keys: bad key block")

// A Header is the clear part of a TR-31 key block, which its MAC binds to the key.
type Header struct {
	Version       byte   // A, B or C under a TDES key; D or E under an AES key
	Usage         string // such as P0 for PINs, or a [MACAlgorithm]
	Mode          byte   // such as E, to encrypt only, or C, to make and verify MACs
	KeyVersion    string // two characters; 00 if keys have no versions
	Exportability byte   // E, N or S
	Optional      []OptionalBlock
}

// An OptionalBlock is a further element of a [Header].
type OptionalBlock struct{ ID, Data string }

const headerSize = 16

// A binding is a version's way of protecting a key under a wrapping key.
type binding struct {
	encryption, authentication Key
	macSize                    int
	variant                    bool // the MAC covers the ciphertext, and the header is the IV
	stream                     bool // counter mode, which needs no padding
}

func bind(version byte, wrapping Key) (binding, error) {
	needs, known := map[byte]Algorithm{'A': TDES, 'B': TDES, 'C': TDES, 'D': AES, 'E': AES}[version]
	switch {
	case wrapping.secret == nil:
		return binding{}, errNoKey
	case !known:
		return binding{}, fmt.Errorf("%w: version %q: %w", ErrBadBlock, version, errors.ErrUnsupported)
	case wrapping.algorithm != needs || len(wrapping.secret.bytes) < 16:
		return binding{}, fmt.Errorf("%w: version %c does not suit the wrapping key's cipher", ErrBadBlock, version)
	case version == 'A' || version == 'C':
		return binding{encryption: wrapping.variant('E'), authentication: wrapping.variant('M'), macSize: 4, variant: true}, nil
	case version == 'E':
		return binding{encryption: wrapping.derive(2), authentication: wrapping.derive(1), macSize: 16, stream: true}, nil
	}
	return binding{encryption: wrapping.derive(0), authentication: wrapping.derive(1), macSize: wrapping.Cipher().BlockSize()}, nil
}

func (k Key) variant(mask byte) Key {
	masked := k.Reveal()
	subtle.XORBytes(masked, masked, slices.Repeat([]byte{mask}, len(masked)))
	variant, _ := New(k.algorithm, masked) // It has k's length.
	return variant
}

func (k Key) derive(purpose byte) Key {
	size := len(k.secret.bytes)
	algorithm := byte(size / 8) // 2, 3 and 4 name AES-128, -192 and -256; 0 and 1 name TDES with two keys and three.
	if k.algorithm == TDES {
		algorithm -= 2
	}
	var out []byte
	for counter := byte(1); len(out) < size; counter++ {
		out = append(out, k.cmac(binary.BigEndian.AppendUint16([]byte{counter, 0, purpose, 0, 0, algorithm}, uint16(8*size)))...)
	}
	derived, _ := New(k.algorithm, out[:size]) // It has k's length.
	return derived
}

func (b binding) blockSize() int { return b.encryption.Cipher().BlockSize() }

// crypt encrypts or decrypts, as newCBC does.
func (b binding) crypt(newCBC func(cipher.Block, []byte) cipher.BlockMode, header string, mac, in []byte) []byte {
	out, block := make([]byte, len(in)), b.encryption.Cipher()
	switch {
	case b.stream:
		cipher.NewCTR(block, mac).XORKeyStream(out, in)
	case b.variant:
		newCBC(block, []byte(header[:8])).CryptBlocks(out, in)
	default:
		newCBC(block, mac).CryptBlocks(out, in)
	}
	return out
}

func (b binding) mac(header string, plain, encrypted []byte) []byte {
	if b.variant {
		return cmac.CBC(b.authentication.Cipher(), nil, append([]byte(header), encrypted...))[:b.macSize]
	}
	return b.authentication.cmac(append([]byte(header), plain...))
}

// Wrap returns the TR-31 block of a key, under a wrapping key. The block does not
// give away the key's length.
func Wrap(wrapping Key, h Header, key Key) (string, error) {
	if wrapping.secret == nil || key.secret == nil {
		return "", errNoKey
	}
	longest := map[Algorithm]int{TDES: 24, AES: 32}[key.algorithm]
	padding := make([]byte, longest-len(key.secret.bytes)+-(2+longest)&(wrapping.Cipher().BlockSize()-1))
	_, _ = rand.Read(padding) // It never fails.
	return wrap(wrapping, h, key, padding)
}

func wrap(wrapping Key, h Header, key Key, padding []byte) (string, error) {
	b, err := bind(h.Version, wrapping)
	if err != nil {
		return "", err
	}
	plain := slices.Concat(binary.BigEndian.AppendUint16(nil, uint16(8*len(key.secret.bytes))), key.secret.bytes, padding)
	defer clear(plain)
	header, err := h.format(key.algorithm, b.blockSize(), 2*(len(plain)+b.macSize))
	if err != nil {
		return "", err
	}
	var mac, encrypted []byte
	if b.variant {
		encrypted = b.crypt(cipher.NewCBCEncrypter, header, nil, plain) //nolint:gosec // These versions take the header as the IV.
		mac = b.mac(header, nil, encrypted)
	} else {
		mac = b.mac(header, plain, nil)
		encrypted = b.crypt(cipher.NewCBCEncrypter, header, mac, plain)
	}
	return fmt.Sprintf("%s%X%X", header, encrypted, mac), nil
}

// format returns the header of a block in which so many characters follow it.
func (h Header) format(algorithm Algorithm, blockSize, following int) (string, error) {
	optional, count := "", len(h.Optional)
	for _, o := range h.Optional {
		if len(o.ID) != 2 || len(o.Data) > 0xFF-4 {
			return "", fmt.Errorf("keys: optional block %.8q needs an ID of 2 characters, and at most 251 of data", o.ID)
		}
		optional += fmt.Sprintf("%s%02X%s", o.ID, 4+len(o.Data), o.Data)
	}
	if len(optional)%blockSize != 0 {
		fill := -(len(optional) + 4) & (blockSize - 1)
		optional, count = optional+fmt.Sprintf("PB%02X%s", 4+fill, strings.Repeat("0", fill)), count+1
	}
	fixed := fmt.Sprintf("%c%04d%s%c%c%s%c%02d00",
		h.Version, headerSize+len(optional)+following, h.Usage, algorithm, h.Mode, h.KeyVersion, h.Exportability, count)
	if len(h.Usage) != 2 || len(fixed) != headerSize || !safetext.IsASCII(fixed+optional) {
		return "", errors.New("keys: a header is printable ASCII, with each field set, a Usage and a KeyVersion of 2 characters, " +
			"and at most 99 optional blocks, in a block of at most 9999 characters")
	}
	return fixed + optional, nil
}

// Unwrap verifies a TR-31 block under a wrapping key, and returns its header and
// its key. An optional block in the long form is unsupported.
func Unwrap(wrapping Key, block string) (Header, Key, error) {
	h, size, err := parseHeader(block)
	if err != nil {
		return Header{}, Key{}, fmt.Errorf("%w: %w", ErrBadBlock, err)
	}
	b, err := bind(h.Version, wrapping)
	if err != nil {
		return Header{}, Key{}, err
	}
	plain, err := b.open(block[:size], block[size:])
	if err != nil {
		return Header{}, Key{}, fmt.Errorf("%w: %w", ErrBadBlock, err)
	}
	defer clear(plain)
	bits := int(binary.BigEndian.Uint16(plain))
	if bits%8 != 0 || 2+bits/8 > len(plain) {
		return Header{}, Key{}, fmt.Errorf("%w: it cannot hold a key of %d bits", ErrBadBlock, bits)
	}
	key, err := New(Algorithm(block[7]), plain[2:2+bits/8])
	if err != nil {
		return Header{}, Key{}, err
	}
	return h, key, nil
}

func (b binding) open(header, rest string) ([]byte, error) {
	data, err := hex.DecodeString(rest)
	size := len(data) - b.macSize
	switch {
	case err != nil:
		return nil, errors.New("its key and MAC are not whole bytes in hex")
	case size < 2, len(header)%b.blockSize() != 0, !b.stream && size%b.blockSize() != 0:
		return nil, errors.New("its parts are not whole blocks of the cipher")
	}
	encrypted, mac := data[:size], data[size:]
	plain := b.crypt(cipher.NewCBCDecrypter, header, mac, encrypted)
	if subtle.ConstantTimeCompare(mac, b.mac(header, plain, encrypted)) != 1 {
		return nil, errors.New("its MAC is wrong: it is damaged, or under another master key")
	}
	return plain, nil
}

// parseHeader also returns the header's size.
func parseHeader(block string) (h Header, size int, err error) {
	if len(block) < headerSize || !safetext.IsASCII(block) || block[1:5] != fmt.Sprintf("%04d", len(block)) {
		return h, 0, fmt.Errorf("it is not printable text that states its length of %d characters", len(block))
	}
	h = Header{Version: block[0], Usage: block[5:7], Mode: block[8], KeyVersion: block[9:11], Exportability: block[11]}
	count, err := strconv.ParseUint(block[12:14], 10, 8)
	if err != nil {
		return h, 0, errors.New("its number of optional blocks is not a number")
	}
	rest := block[headerSize:]
	for range count {
		if len(rest) < 4 {
			return h, 0, errors.New("it ends among its optional blocks")
		}
		n, err := strconv.ParseUint(rest[2:4], 16, 8)
		switch {
		case rest[2:4] == "00":
			return h, 0, fmt.Errorf("optional block %s has the long form: %w", rest[:2], errors.ErrUnsupported)
		case err != nil || n < 4 || int(n) > len(rest):
			return h, 0, fmt.Errorf("optional block %s has a wrong length", rest[:2])
		case rest[:2] != "PB": // That is only padding.
			h.Optional = append(h.Optional, OptionalBlock{rest[:2], rest[4:n]})
		}
		rest = rest[n:]
	}
	return h, len(block) - len(rest), nil
}
