package oda

import (
	"bytes"
	"crypto/sha1"
	"math/big"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/kernel/emv/element"
	"github.com/tapkern/tapkern/tlv"
)

var h = testenv.Hex

// A signer signs whatever it is given, however malformed. Its modulus is a prime,
// which a verifier cannot tell and which is quick to find.
type signer struct{ modulus []byte }

func newSigner(size int) func() signer {
	return sync.OnceValue(func() signer {
		seed := make([]byte, size)
		_, _ = rand.NewChaCha8([32]byte{byte(size)}).Read(seed)
		seed[0] |= 0x80
		p, six := new(big.Int).SetBytes(seed), big.NewInt(6)
		p.Sub(p, new(big.Int).Mod(p, six)).Add(p, big.NewInt(5))
		for !p.ProbablyPrime(0) {
			p.Add(p, six)
		}
		return signer{p.Bytes()}
	})
}

var testCA, testIssuer, testICC = newSigner(112), newSigner(104), newSigner(80)

func (s signer) raw(block, exponent []byte) []byte {
	n := new(big.Int).SetBytes(s.modulus)
	d := new(big.Int).ModInverse(new(big.Int).SetBytes(exponent), new(big.Int).Sub(n, big.NewInt(1)))
	return new(big.Int).Exp(new(big.Int).SetBytes(block), d, n).FillBytes(make([]byte, len(s.modulus)))
}

// An edit changes a signed block. It runs before the hash is filled in.
type edit func(block []byte)

func set(offset int, value string) edit {
	return func(block []byte) { copy(block[(offset+len(block))%len(block):], h(value)) }
}

func (s signer) sign(exponent, body, extra []byte, change edit) []byte {
	block := bytes.Repeat([]byte{0xBB}, len(s.modulus))
	end := len(block) - 21
	copy(block[1:end], body)
	block[0], block[len(block)-1] = 0x6A, 0xBC
	if change != nil {
		change(block)
	}
	sum := sha1.Sum(slices.Concat(block[1:end], extra))
	copy(block[end:], sum[:])
	return s.raw(block, exponent)
}

func (s signer) certify(exponent []byte, head string, subject signer, static []byte, change edit) Certificate {
	body := append(h(head+"0630 000102 01 01"), byte(len(subject.modulus)), byte(len(exponent)))
	rest := subject.modulus[len(s.modulus)-22-len(body):]
	return Certificate{s.sign(exponent, append(body, subject.modulus...), slices.Concat(rest, exponent, static), change), bytes.Clone(rest), bytes.Clone(exponent)}
}

// A chain is a card under the test CA. Its certificates expire with June 2030.
type chain struct {
	exponent    []byte
	key         CAKey
	revoked     []Revocation
	date        time.Time
	card        Card
	static      []byte
	issuer, icc Certificate
}

const testPAN = "4111111111111111FFFF"

func newChain(exponent string, issuer, icc edit) *chain {
	c := &chain{
		exponent: h(exponent), date: time.Date(2030, 6, 30, 23, 59, 0, 0, time.UTC), static: h("5A084111111111111111 3900"),
		card: Card{AID: h("A0000000031010"), CAIndex: h("01"), PAN: h(testPAN)[:8]},
	}
	c.key = CAKey{RID: RID(c.card.AID), Index: 1, Modulus: bytes.Clone(testCA().modulus), Exponent: c.exponent}
	c.key.Checksum = c.key.Sum()
	c.issuer = testCA().certify(c.exponent, "02 411111FF", testIssuer(), nil, issuer)
	c.icc = testIssuer().certify(c.exponent, "04"+testPAN, testICC(), c.static, icc)
	return c
}

func (c *chain) keys(t *testing.T) *KeyStore {
	keys, err := NewKeyStore([]CAKey{c.key}, c.revoked)
	require.NoError(t, err)
	return keys
}

func (c *chain) recoverKeys(v *Verifier, keys *KeyStore) error {
	if _, err := v.RecoverIssuerKey(keys, c.date, c.card, c.issuer); err != nil {
		return err
	}
	_, err := v.RecoverICCKey(c.icc, c.static)
	return err
}

func (c *chain) verifier(t *testing.T) *Verifier {
	v := new(Verifier)
	require.NoError(t, c.recoverKeys(v, c.keys(t)))
	return v
}

// dynamic signs with the dynamic number ABCD.
func (c *chain) dynamic(cardData, terminalData []byte, change edit) []byte {
	return testICC().sign(c.exponent, slices.Concat([]byte{5, 1, byte(3 + len(cardData)), 2, 0xAB, 0xCD}, cardData), terminalData, change)
}

// cda returns a signed TC, for the second GENERATE AC if there is cdol2.
func (c *chain) cda(cdol2, relay []byte, change edit) CDA {
	in := CDA{UnpredictableNumber: h("01020304"), PDOLData: h("1111"), CDOL1Data: h("2222"), CDOL2Data: cdol2, RelayData: relay}
	head, tail := h("9F270140 9F3681020001"), h("9F100106")
	sum := sha1.Sum(slices.Concat(in.PDOLData, in.CDOL1Data, cdol2, head, tail))
	signature := c.dynamic(slices.Concat(h("40 1122334455667788"), sum[:], relay), in.UnpredictableNumber, change)
	in.Response = append(tlv.Append(head, element.DynamicSignature, signature), tail...)
	return in
}

func requireFailure(t *testing.T, err error, object Object, check error) {
	t.Helper()
	var e *Error
	require.ErrorAs(t, err, &e)
	require.Equal(t, object, e.Object, err)
	require.ErrorIs(t, err, check)
	require.NotContains(t, err.Error(), testPAN[:12])
}
