package emvsim

import (
	"bytes"
	"crypto/sha1"
	"math/big"
	"slices"
	"sync"

	"github.com/tapkern/tapkern/kernel/emv/oda"
)

// The indexes of the test authority's keys, under each scheme's RID.
const (
	indexLarge   = 0x7A // 1984 bits, exponent 3
	indexSmall   = 0x7B // 1408 bits, exponent 65537
	indexUnknown = 0x7F
)

// CAKeys returns the test authority's public keys: 7A and 7B under the RID of each
// [Scheme].
func CAKeys() []oda.CAKey {
	var keys []oda.CAKey
	for _, s := range schemes {
		rid := oda.RID([]byte(s.aid))
		keys = append(keys, caKey(rid, indexLarge, largeCA(false)), caKey(rid, indexSmall, smallCA(true)))
	}
	return keys
}

// KeyStore returns a store that trusts [CAKeys] and nothing else.
func KeyStore() *oda.KeyStore { return keyStore() }

var keyStore = sync.OnceValue(func() *oda.KeyStore { return Must(oda.NewKeyStore(CAKeys(), nil)) })

func caKey(rid oda.RID, index byte, k *privateKey) oda.CAKey {
	return oda.CAKey{
		RID: rid, Index: index, Modulus: bytes.Clone(k.modulus), Exponent: bytes.Clone(k.exponent),
		Checksum: sha1.Sum(slices.Concat(rid[:], []byte{index}, k.modulus, k.exponent)),
	}
}

type privateKey struct {
	modulus, exponent  []byte
	p, q, dp, dq, qInv *big.Int
}

// newKey returns the key with two factors, for the exponent 65537 or else 3.
func newKey(pHex, qHex string) func(f4 bool) *privateKey {
	with := func(exponent int64) func() *privateKey {
		return sync.OnceValue(func() *privateKey {
			p, _ := new(big.Int).SetString(pHex, 16)
			q, _ := new(big.Int).SetString(qHex, 16)
			e, one := big.NewInt(exponent), big.NewInt(1)
			return &privateKey{
				modulus: new(big.Int).Mul(p, q).Bytes(), exponent: e.Bytes(), p: p, q: q,
				dp:   new(big.Int).ModInverse(e, new(big.Int).Sub(p, one)),
				dq:   new(big.Int).ModInverse(e, new(big.Int).Sub(q, one)),
				qInv: new(big.Int).ModInverse(q, p),
			}
		})
	}
	small, large := with(3), with(65537)
	return func(f4 bool) *privateKey {
		if f4 {
			return large()
		}
		return small()
	}
}

// apply is the private operation, by the Chinese remainder theorem.
func (k *privateKey) apply(block []byte) []byte {
	x := new(big.Int).SetBytes(block)
	a, b := new(big.Int).Exp(x, k.dp, k.p), new(big.Int).Exp(x, k.dq, k.q)
	a.Sub(a, b).Mul(a, k.qInv).Mod(a, k.p).Mul(a, k.q).Add(a, b)
	return a.FillBytes(make([]byte, len(k.modulus)))
}

// room is how many bytes a signature carries, beside header, hash and trailer.
func (k *privateKey) room() int { return len(k.modulus) - sha1.Size - 2 }

// sign signs with message recovery (Book 2, A2.1): carried travels inside the
// signature, padded with BB, and the hash also covers the rest.
func (k *privateKey) sign(carried []byte, rest ...[]byte) []byte {
	carried = slices.Concat(carried, bytes.Repeat([]byte{0xBB}, k.room()-len(carried)))
	hash := sha1.Sum(slices.Concat(carried, slices.Concat(rest...)))
	return k.apply(slices.Concat([]byte{0x6A}, carried, hash[:], []byte{0xBC}))
}

type certificate struct{ data, remainder, exponent []byte }

// certify vouches for subject. The owner is an issuer identifier or a PAN.
func (k *privateKey) certify(format byte, owner []byte, expired bool, subject *privateKey, static []byte) certificate {
	expiry := []byte{0x12, 0x49}
	if expired {
		expiry = []byte{0x12, 0x01}
	}
	const sha1AndRSA, serial = "\x01\x01", "\x00\x00\x01"
	fields := slices.Concat([]byte{format}, owner, expiry, []byte(serial+sha1AndRSA),
		[]byte{byte(len(subject.modulus)), byte(len(subject.exponent))})
	fits := min(k.room()-len(fields), len(subject.modulus))
	c := certificate{remainder: subject.modulus[fits:], exponent: subject.exponent}
	c.data = k.sign(append(fields, subject.modulus[:fits]...), c.remainder, c.exponent, static)
	return c
}

// Cards of one range share their issuer's certificate, the dearest to sign.
var issuerCertificates sync.Map // issuerRange to certificate

type issuerRange struct {
	prefix      string
	f4, expired bool
}

func (r issuerRange) certificate() certificate {
	if c, ok := issuerCertificates.Load(r); ok {
		return c.(certificate)
	}
	ca := largeCA(false)
	if r.f4 {
		ca = smallCA(true)
	}
	c := ca.certify(0x02, packDigits(r.prefix, 4), r.expired, issuerKey(r.f4), nil)
	issuerCertificates.Store(r, c)
	return c
}

// damaged returns a copy of b with one bit changed.
func damaged(b []byte) []byte {
	b = bytes.Clone(b)
	b[len(b)-1] ^= 1
	return b
}
