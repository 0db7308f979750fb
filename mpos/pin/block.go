package pin

import (
	"crypto/cipher"
	"crypto/rand"
	"crypto/subtle"
	"errors"
	"fmt"
	"io"

	"github.com/tapkern/tapkern/internal/carddata"
	"github.com/tapkern/tapkern/kernel/emv"
)

// Format is a PIN block format of ISO 9564-1.
type Format uint8

// The formats.
const (
	Format0 Format = iota // TDES; bound to the PAN
	Format1               // TDES; random fill, no PAN
	Format2               // no PAN and no randomness: meant for a card, not a network
	Format3               // TDES; bound to the PAN, random fill
	Format4               // AES; bound to the PAN, random fill
)

// ErrBadBlock means that a block does not decrypt to a PIN: the key or the PAN
// is wrong, or the block is damaged. It says no more, since the detail would
// tell an attacker about the PIN.
var ErrBadBlock = errors.New("pin: the block does not decrypt to a PIN")

// Encrypt returns the PIN's block under a key, whose block size must be 16 for
// Format4 and 8 for the others. Formats 1 and 2 ignore the PAN.
func Encrypt(key cipher.Block, format Format, pin emv.PIN, pan emv.PAN) ([]byte, error) {
	return encrypt(key, format, pin.Reveal(), pan.Reveal(), rand.Reader)
}

func encrypt(key cipher.Block, format Format, pin, pan string, random io.Reader) ([]byte, error) {
	account, err := accountField(key, format, pan)
	if err != nil {
		return nil, err
	}
	block, err := pinField(format, pin, random)
	if err != nil {
		return nil, err
	}
	if format == Format4 {
		key.Encrypt(block, block)
	}
	subtle.XORBytes(block, block, account)
	key.Encrypt(block, block)
	return block, nil
}

// Decrypt undoes [Encrypt].
func Decrypt(key cipher.Block, format Format, block []byte, pan emv.PAN) (emv.PIN, error) {
	digits, err := decrypt(key, format, block, pan.Reveal())
	if err != nil {
		return emv.PIN{}, err
	}
	return emv.ParsePIN(digits)
}

func decrypt(key cipher.Block, format Format, block []byte, pan string) (string, error) {
	account, err := accountField(key, format, pan)
	if err != nil {
		return "", err
	}
	if len(block) != len(account) {
		return "", fmt.Errorf("pin: a format %d block has %d bytes, not %d", format, len(account), len(block))
	}
	field := make([]byte, len(block))
	defer clear(field)
	key.Decrypt(field, block)
	subtle.XORBytes(field, field, account)
	if format == Format4 {
		key.Decrypt(field, field)
	}
	length := int(nibble(field, 1))
	if Format(nibble(field, 0)) != format || length < 4 || length > 12 {
		return "", ErrBadBlock
	}
	digits := make([]byte, length)
	low, high := format.fill()
	for i := range 14 {
		switch n := nibble(field, 2+i); {
		case i < length && n <= 9:
			digits[i] = '0' + n
		case i < length || n < low || n > high:
			return "", ErrBadBlock
		}
	}
	return string(digits), nil
}

// fill returns the range of the digits that follow the PIN.
func (f Format) fill() (low, high byte) {
	switch f {
	case Format1:
		return 0x0, 0xF
	case Format3:
		return 0xA, 0xF
	case Format4:
		return 0xA, 0xA
	}
	return 0xF, 0xF
}

func (f Format) size() int {
	if f == Format4 {
		return 16
	}
	return 8
}

func pinField(format Format, pin string, random io.Reader) ([]byte, error) {
	if len(pin) < 4 || len(pin) > 12 || !carddata.IsDigits(pin) {
		return nil, errors.New("pin: a PIN has 4 to 12 digits")
	}
	field := make([]byte, format.size())
	if _, err := io.ReadFull(random, field[8:]); err != nil {
		return nil, err
	}
	field[0] = byte(format)<<4 | byte(len(pin))
	setDigits(field, 2, pin)
	low, high := format.fill()
	for i := 2 + len(pin); i < 16; {
		draw := [1]byte{low}
		if low < high {
			if _, err := io.ReadFull(random, draw[:]); err != nil {
				return nil, err
			}
		}
		if n := draw[0] & 0xF; n >= low { // Drawing again keeps the fill uniform.
			setNibble(field, i, n)
			i++
		}
	}
	return field, nil
}

// accountField checks that the key suits the format, and returns what binds the
// block to the PAN.
func accountField(key cipher.Block, format Format, pan string) ([]byte, error) {
	field := make([]byte, format.size())
	switch {
	case format > Format4:
		return nil, fmt.Errorf("pin: ISO 9564 has no format %d", format)
	case key.BlockSize() != len(field):
		return nil, fmt.Errorf("pin: format %d needs a cipher with blocks of %d bytes", format, len(field))
	case format == Format1 || format == Format2:
	case len(pan) > 19 || !carddata.IsDigits(pan):
		return nil, fmt.Errorf("pin: format %d needs a PAN of up to 19 digits", format)
	case format == Format4:
		setNibble(field, 0, byte(max(0, len(pan)-12)))
		setDigits(field, 1+max(0, 12-len(pan)), pan)
	default: // The last 12 digits before the check digit.
		digits := pan[max(0, len(pan)-13) : len(pan)-1]
		setDigits(field, 16-len(digits), digits)
	}
	return field, nil
}

func nibble(b []byte, i int) byte { return b[i/2] >> (4 - i%2*4) & 0xF }

// setNibble sets a nibble that is zero.
func setNibble(b []byte, i int, n byte) { b[i/2] |= n << (4 - i%2*4) }

func setDigits(b []byte, at int, digits string) {
	for i := range len(digits) {
		setNibble(b, at+i, digits[i]-'0')
	}
}
