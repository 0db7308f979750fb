package flow

import (
	"context"
	"errors"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/element"
	"github.com/tapkern/tapkern/tlv"
)

// An AC is a card's answer to GENERATE AC.
type AC struct {
	Type emv.CryptogramType

	// Signed says that a CDA signature is due, and must be verified before the
	// answer is believed.
	Signed bool

	template []byte
}

// ErrHigherCryptogram is the fault of a card that allows more than it was asked to.
var ErrHigherCryptogram = errors.New("it gave a higher cryptogram than was asked for")

// TypeOf decodes the two bits that code a cryptogram's type.
func TypeOf(bits byte) emv.CryptogramType {
	return [...]emv.CryptogramType{emv.AAC, emv.TC, emv.ARQC, emv.NoCryptogram}[bits&3]
}

// CodeOf returns a type as the CID and P1 of GENERATE AC have it.
func CodeOf(t emv.CryptogramType) byte {
	return [...]byte{emv.AAC: 0x00, emv.TC: 0x40, emv.ARQC: 0x80}[t]
}

// GenerateAC asks for the first cryptogram, or on its second call the second
// (Book 3, 10.8 and 10.11). A first that allows more than was asked for is the
// card's fault, and such a second counts as an AAC (Book 3, 9.3).
func (s *Session) GenerateAC(ctx context.Context, want emv.CryptogramType, withCDA bool) (AC, error) {
	const signatureRequested = 0x10
	name, dol := "CDOL2", s.Get(element.CDOL2)
	if s.cryptograms == 0 {
		name, dol = "CDOL1", s.Get(element.CDOL1)
	}
	data, err := s.Fill(name, dol, apdu.MaxShortData)
	if err != nil {
		return AC{}, err
	}
	p1 := CodeOf(want)
	if withCDA {
		p1 |= signatureRequested
	}
	s.cdolData[s.cryptograms], s.cryptogramTVR = data, *s.TVR
	s.cryptograms++
	answer, err := s.Send(ctx, generateAC.With(p1, 0), data)
	if err != nil {
		return AC{}, err
	}
	return s.acceptAC(answer, want, withCDA)
}

func (s *Session) acceptAC(answer []byte, want emv.CryptogramType, withCDA bool) (ac AC, err error) {
	s.TSI.Set(emv.CardRiskManagementPerformed)
	if ac.template, err = s.storeCryptogram(answer); err != nil {
		return AC{}, err
	}
	if err := s.Require(element.CID, element.ATC); err != nil {
		return AC{}, err
	}
	ac.Type = TypeOf(s.Get(element.CID)[0] >> 6)
	switch {
	case s.cryptograms > 1 && ac.Type != want:
		ac.Type = emv.AAC
	case ac.Type == emv.NoCryptogram:
		return AC{}, BadData("the cryptogram is of no known type")
	case ac.Type > want:
		return AC{}, BadData("%w: a %s for an %s", ErrHigherCryptogram, ac.Type, want)
	}
	ac.Signed = withCDA && (ac.Type != emv.AAC || s.Has(element.DynamicSignature))
	switch {
	case ac.Signed, s.Has(element.Cryptogram):
		return ac, nil
	case s.Result.ODA.Err != nil:
		return AC{}, BadData("%s is missing, and %w", element.Cryptogram, s.ODAFailure())
	}
	return AC{}, s.Require(element.Cryptogram)
}

// storeCryptogram returns the template's value if the answer is in format 2.
func (s *Session) storeCryptogram(answer []byte) ([]byte, error) {
	tag, value, err := Unwrap(answer, element.InAnswer)
	if err != nil {
		return nil, err
	}
	s.forgetAnswer()
	s.Format = tag
	if tag == element.Format2 {
		return value, s.acceptAll(value, element.InAnswer)
	}
	if tag != element.Format1 {
		return nil, BadData("the answer to GENERATE AC is in neither format")
	}
	for _, tag := range [...]tlv.Tag{element.CID, element.ATC, element.Cryptogram} {
		size := min(int(s.rules.of(tag).max), len(value))
		if err := s.accept(tag, value[:size], element.InAnswer); err != nil {
			return nil, err
		}
		value = value[size:]
	}
	return nil, s.accept(element.IAD, value, element.InAnswer)
}
