package oda

import (
	"bytes"
	"crypto/sha1"
	"fmt"

	"github.com/tapkern/tapkern/kernel/emv/element"
	"github.com/tapkern/tapkern/tlv"
)

const (
	unpredictableNumberSize = 4
	cryptogramSize          = 8
	relayDataSize           = 14
)

// Dynamic is what a verified dynamic signature holds.
type Dynamic struct {
	Format     byte    // 05, or 95 for fDDA on an online cryptogram
	CID        byte    // CDA only
	Cryptogram [8]byte // CDA only: the value of 9F26, which the card sends nowhere else

	number     [8]byte
	numberSize int
}

// Number returns the ICC dynamic number (9F4C). It aliases d.
func (d *Dynamic) Number() []byte { return d.number[:d.numberSize] }

// VerifyDDA checks the answer to INTERNAL AUTHENTICATE (Book 2, 6.5): signature
// is the value of 80 or 9F4B, and ddolData the command's data. The caller sees to
// it that the DDOL asks for the unpredictable number.
func (v *Verifier) VerifyDDA(signature, ddolData []byte) (Dynamic, error) {
	if len(ddolData) == 0 {
		return Dynamic{}, fail(ObjectDynamicSignature, ErrMissing, "the terminal's data")
	}
	d, _, err := v.openDynamic(signature, false, ddolData)
	return d, err
}

// FDDA is the input to Kernel 3's fast DDA.
type FDDA struct {
	Signature           []byte // 9F4B
	UnpredictableNumber []byte // 9F37
	Amount              []byte // 9F02
	Currency            []byte // 5F2A
	CardData            []byte // 9F69, whole

	// Online says that the cryptogram is an ARQC. Only then is format 95 accepted
	// beside 05, so that a signature made for an online request cannot be passed
	// off as an offline approval.
	Online bool

	// AllowVersion0 accepts a card without 9F69, which signs the unpredictable
	// number alone and not the amount. Current readers must refuse such cards.
	AllowVersion0 bool
}

// VerifyFDDA checks the signature that a Visa card returns without being asked.
func (v *Verifier) VerifyFDDA(in FDDA) (Dynamic, error) {
	const object = ObjectDynamicSignature
	switch {
	case len(in.UnpredictableNumber) != unpredictableNumberSize:
		return Dynamic{}, fail(object, ErrLength, "the unpredictable number (9F37) must have 4 bytes")
	case len(in.CardData) == 0 && in.AllowVersion0:
		in.Amount, in.Currency = nil, nil
	case len(in.CardData) == 0:
		return Dynamic{}, fail(object, ErrMissing, "the card authentication related data (9F69)")
	case in.CardData[0] != 1:
		return Dynamic{}, fail(object, ErrAlgorithm, fmt.Sprintf("fDDA version %02X", in.CardData[0]))
	case len(in.Amount) != 6 || len(in.Currency) != 2:
		return Dynamic{}, fail(object, ErrLength, "the amount (9F02) must have 6 bytes and the currency (5F2A) 2")
	}
	d, _, err := v.openDynamic(in.Signature, in.Online, in.UnpredictableNumber, in.Amount, in.Currency, in.CardData)
	return d, err
}

// CDA is the input to combined data authentication, on either GENERATE AC.
type CDA struct {
	// Response is the value of the answer's template 77, as received. The
	// signature (9F4B) and the CID (9F27) are taken from it.
	Response []byte

	UnpredictableNumber []byte // 9F37, as sent in this command
	PDOLData            []byte // the data of GET PROCESSING OPTIONS, without 83 and its length
	CDOL1Data           []byte // the data of the first GENERATE AC
	CDOL2Data           []byte // that of the second; empty when verifying the first

	// RelayData is set if relay resistance was performed: the terminal's last
	// entropy (4 bytes) and then the card's answer to it (10 bytes).
	RelayData []byte
}

// VerifyCDA checks the signature in an answer to GENERATE AC (Book 2, 6.6.2).
func (v *Verifier) VerifyCDA(in CDA) (Dynamic, error) {
	const object = ObjectDynamicSignature
	if len(in.UnpredictableNumber) != unpredictableNumberSize {
		return Dynamic{}, fail(object, ErrLength, "the unpredictable number (9F37) must have 4 bytes")
	}
	if len(in.RelayData) != 0 && len(in.RelayData) != relayDataSize {
		return Dynamic{}, fail(object, ErrLength, "the relay resistance data must have 14 bytes")
	}
	v.input = append(append(append(v.input[:0], in.PDOLData...), in.CDOL1Data...), in.CDOL2Data...)
	signature, cid, err := v.splitResponse(in.Response)
	if err != nil {
		return Dynamic{}, err
	}
	transactionHash := sha1.Sum(v.input)

	d, rest, err := v.openDynamic(signature, false, in.UnpredictableNumber)
	if err != nil {
		return Dynamic{}, err
	}
	if len(rest) < 1+cryptogramSize+sha1.Size {
		return Dynamic{}, fail(object, ErrLength, "it is too short to hold a cryptogram")
	}
	d.CID, d.Cryptogram, rest = rest[0], [cryptogramSize]byte(rest[1:]), rest[1+cryptogramSize:]
	switch {
	case d.CID != cid:
		return Dynamic{}, fail(object, ErrCID, "")
	case [sha1.Size]byte(rest) != transactionHash:
		return Dynamic{}, fail(object, ErrTransactionHash, "")
	case !bytes.HasPrefix(rest[sha1.Size:], in.RelayData):
		return Dynamic{}, fail(object, ErrRelayData, "")
	}
	return d, nil
}

// splitResponse appends all of the response but its signature to v.input.
func (v *Verifier) splitResponse(response []byte) (signature []byte, cid byte, err error) {
	const object = ObjectDynamicSignature
	var cidValue []byte
	signatures, cids := 0, 0
	it := tlv.Options{FFPadding: true}.NewIterator(response)
	for it.Next() {
		switch it.Tag() {
		case element.DynamicSignature:
			signature = it.Value()
			signatures++
			continue
		case element.CID:
			cidValue = it.Value()
			cids++
		}
		v.input = append(v.input, it.Raw()...)
	}
	switch {
	case it.Err() != nil:
		return nil, 0, fail(object, ErrFormat, "the response is not well-formed TLV")
	case signatures > 1 || cids > 1:
		return nil, 0, fail(object, ErrFormat, "the response repeats 9F4B or 9F27")
	case cids == 0:
		return nil, 0, fail(object, ErrMissing, "the CID (9F27)")
	case len(cidValue) != 1:
		return nil, 0, fail(object, ErrLength, "the CID (9F27) must have 1 byte")
	}
	return signature, cidValue[0], nil
}

// openDynamic verifies a signature of the card's over terminalData. It also
// returns the ICC dynamic data that follows the dynamic number.
func (v *Verifier) openDynamic(signature []byte, online bool, terminalData ...[]byte) (Dynamic, []byte, error) {
	const object = ObjectDynamicSignature
	m, err := v.open(object, &v.icc, signature)
	if err != nil {
		return Dynamic{}, nil, err
	}
	d := Dynamic{Format: m.body[0]}
	if !online || d.Format != formatOnlineSignature {
		if err := m.checkFormat(formatDynamicSignature); err != nil {
			return Dynamic{}, nil, err
		}
	}
	if err := v.checkHash(m, m.body[1], terminalData...); err != nil {
		return Dynamic{}, nil, err
	}
	size, data := int(m.body[2]), m.body[3:]
	d.numberSize = int(data[0])
	if size > len(data) || d.numberSize >= size || d.numberSize < 2 || d.numberSize > len(d.number) {
		return Dynamic{}, nil, fail(object, ErrLength, "its dynamic number does not fit")
	}
	copy(d.number[:], data[1:1+d.numberSize])
	return d, data[1+d.numberSize : size], nil
}
