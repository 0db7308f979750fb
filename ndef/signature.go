package ndef

import (
	"errors"
	"fmt"

	"github.com/tapkern/tapkern/internal/choice"
)

// A SignatureType is the algorithm of a [Signature].
type SignatureType uint8

// The algorithms of version 2.0 of the signature record. Version 1 has the first
// five, with SHA-1 and no fixed size of key.
const (
	SignatureNone SignatureType = iota // the record only marks where signed records start
	SignatureRSAPSS1024
	SignatureRSAPKCS1024
	SignatureDSA1024
	SignatureECDSAP192
	SignatureRSAPSS2048
	SignatureRSAPKCS2048
	SignatureDSA2048
	SignatureECDSAP224
	SignatureECDSAK233
	SignatureECDSAB233
	SignatureECDSAP256
)

// String names the algorithm.
func (t SignatureType) String() string {
	return choice.Name(t, "algorithm %d", "none", "RSA-PSS 1024", "RSA PKCS #1 1024", "DSA 1024", "ECDSA P-192", "RSA-PSS 2048",
		"RSA PKCS #1 2048", "DSA 2048", "ECDSA P-224", "ECDSA K-233", "ECDSA B-233", "ECDSA P-256")
}

// A Signature is the content of a signature record. It is parsed, not verified:
// its presence proves nothing.
type Signature struct {
	Version1 bool // the record is of version 1.0, not 2.x

	Type  SignatureType
	Hash  byte   // 2 is SHA-256; 0 in version 1
	Value []byte // the signature, unless URI says where it is
	URI   string

	CertificateFormat byte     // 0 is X.509, 1 is M2M, or X9.68 in version 1
	Certificates      [][]byte // the signer's first
	CertificateURI    string   // where the chain goes on, or ""
}

// Encode returns [errors.ErrUnsupported]: a signature covers the exact bytes of
// the records before it, so copy a signed message as bytes.
func (Signature) Encode() (Record, error) {
	return Record{}, fmt.Errorf("ndef: building a signature record: %w", errors.ErrUnsupported)
}

// String gives the algorithm.
func (s Signature) String() string {
	if s.Version1 {
		kind := choice.Name(s.Type, "algorithm %d", "none", "RSA-PSS", "RSA PKCS #1", "DSA", "ECDSA")
		return describe("version 1 signature (%s, not verified), %d certificates", kind, len(s.Certificates))
	}
	return describe("signature (%v, not verified), %d certificates", s.Type, len(s.Certificates))
}

func decodeSignature(payload []byte) (Signature, error) {
	const uriPresent = 0x80
	var sig Signature
	s := scanner{rest: payload}
	version, kind := s.byte(), s.byte()
	sig.Version1 = version == 0x01
	if !s.short && !sig.Version1 && version>>4 != 2 {
		return sig, invalid("signature record version %02X is not supported, only 01 and 2x", version)
	}
	if kind == 0 && len(payload) == 2 {
		return sig, nil // a start marker may end here
	}
	if !sig.Version1 {
		sig.Hash = s.byte()
	}
	sig.Type, sig.Value = SignatureType(kind&^uriPresent), s.prefixed(2)
	if kind&uriPresent != 0 {
		sig.URI, sig.Value = string(sig.Value), nil
	}
	chain := s.byte()
	sig.CertificateFormat = chain >> 4 & 7
	for range chain & 0x0F {
		sig.Certificates = append(sig.Certificates, s.prefixed(2))
	}
	if chain&uriPresent != 0 {
		sig.CertificateURI = string(s.prefixed(2))
	}
	// What follows is ignored: some writers add an empty URI that they do not announce.
	if s.short {
		return sig, invalid("a signature record is cut short")
	}
	if err := checkURI(sig.URI); err != nil {
		return sig, err
	}
	return sig, checkURI(sig.CertificateURI)
}
