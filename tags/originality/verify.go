package originality

import (
	"crypto/elliptic"
	"errors"
	"fmt"
	"math/big"
	"slices"
)

// ErrInvalid means that none of NXP's known keys made the signature.
var ErrInvalid = errors.New("the originality signature is not NXP's")

// Verify returns the key that signed uid, or [ErrInvalid]. The signature is r
// and then s: 32, 48 or 56 bytes. An ISO 15693 UID starts with E0h.
//
//nolint:staticcheck // See curveOf for why the deprecated arithmetic will do.
func Verify(uid, signature []byte) (Signer, error) {
	c := curveOf(len(signature))
	switch {
	case c == nil:
		return "", fmt.Errorf("%w: it has %d bytes instead of 32, 48 or 56", ErrInvalid, len(signature))
	case len(uid) == 8:
		uid = slices.Clone(uid)
		slices.Reverse(uid) // An ISO 15693 UID is signed as the tag sends it.
	case len(uid) != 4 && len(uid) != 7 && len(uid) != 10:
		return "", fmt.Errorf("%w: the UID has %d bytes instead of 4, 7, 8 or 10", ErrInvalid, len(uid))
	}
	half := len(signature) / 2
	r, s := new(big.Int).SetBytes(signature[:half]), new(big.Int).SetBytes(signature[half:])
	if r.Sign() == 0 || s.Sign() == 0 || r.Cmp(c.N) >= 0 || s.Cmp(c.N) >= 0 {
		return "", ErrInvalid
	}
	w := new(big.Int).ModInverse(s, c.N)
	timesW := func(v *big.Int) []byte { return new(big.Int).Mod(new(big.Int).Mul(v, w), c.N).Bytes() }
	ux, uy := c.ScalarBaseMult(timesW(new(big.Int).SetBytes(uid)))
	for _, key := range keys {
		if len(key.x) != 2*half {
			continue
		}
		kx, ky := c.ScalarMult(number(key.x), number(key.y), timesW(r))
		if x, _ := c.Add(ux, uy, kx, ky); x.Mod(x, c.N).Cmp(r) == 0 {
			return key.signer, nil
		}
	}
	return "", ErrInvalid
}

// curveOf returns the curve of a signature's size, or nil. The standard library's
// generic arithmetic serves the two smaller ones. It is deprecated because its
// timing leaks secrets, but only public values pass through here.
func curveOf(signatureSize int) *elliptic.CurveParams {
	switch signatureSize {
	case 32: // secp128r1
		return &elliptic.CurveParams{
			P: number("FFFFFFFDFFFFFFFFFFFFFFFFFFFFFFFF"), N: number("FFFFFFFE0000000075A30D1B9038A115"),
			B:  number("E87579C11079F43DD824993C2CEE5ED3"),
			Gx: number("161FF7528B899B2D0C28607CA52C5B86"), Gy: number("CF5AC8395BAFEB13C02DA292DDED7A83"),
		}
	case 48: // secp192r1
		return &elliptic.CurveParams{
			P:  number("FFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFEFFFFFFFFFFFFFFFF"),
			N:  number("FFFFFFFFFFFFFFFFFFFFFFFF99DEF836146BC9B1B4D22831"),
			B:  number("64210519E59C80E70FA7E9AB72243049FEB8DEECC146B9B1"),
			Gx: number("188DA80EB03090F67CBF20EB43A18800F4FF0AFD82FF1012"),
			Gy: number("07192B95FFC8DA78631011ED6B24CDD573F977A11E794811"),
		}
	case 56:
		return elliptic.P224().Params()
	}
	return nil
}

func number(hex string) *big.Int {
	n, _ := new(big.Int).SetString(hex, 16)
	return n
}
