package flow

import (
	"bytes"

	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/element"
	"github.com/tapkern/tapkern/tlv"
)

// These steps are for a card that can repeat the answer to a torn GENERATE AC on the next tap.

// underCryptogram are the terminal's elements that differ from tap to tap.
var underCryptogram = [...]tlv.Tag{element.UnpredictableNumber, element.TVR, element.Date, element.Time}

// RememberTorn notes in memory the card and what the first GENERATE AC, which got no
// answer, asked of it.
func (s *Session) RememberTorn(memory *emv.Record, want emv.CryptogramType) {
	memory.Reset()
	s.AddTo(memory, element.Track2)
	s.AddTo(memory, underCryptogram[:]...)
	memory.Add(element.CID, []byte{codeOf(want)})
	memory.Add(element.PDOL, s.pdolData)
	memory.Add(element.CDOL1, s.cdolData[0])
}

// RecallTorn moves what [Session.RememberTorn] noted out of memory, so that it is used
// once at most. It returns nil if there is nothing.
func (s *Session) RecallTorn(memory *emv.Record) (torn []byte) {
	if memory == nil || memory.Find(element.CID) == nil {
		return nil
	}
	s.exchanged += len(memory.Reveal())
	torn = s.keep(memory.Reveal())
	memory.Reset()
	return torn
}

// SameCard reports whether the card that has been read is the one of the torn tap.
func (s *Session) SameCard(torn []byte) bool {
	track, _ := tlv.FindPath(torn, element.Track2)
	return bytes.Equal(track, s.Get(element.Track2))
}

// RecoverAC is [Session.GenerateAC] for an answer that the card has repeated. The
// session takes on the terminal's data of the torn tap, which the cryptogram covers.
func (s *Session) RecoverAC(torn, answer []byte, withCDA bool) (AC, error) {
	find := func(tag tlv.Tag) []byte {
		value, _ := tlv.FindPath(torn, tag)
		return value
	}
	for _, tag := range underCryptogram {
		copy(s.Get(tag), find(tag))
	}
	s.pdolData, s.cdolData[0], s.cryptogramTVR, s.cryptograms = find(element.PDOL), find(element.CDOL1), *s.TVR, 1
	return s.acceptAC(answer, TypeOf(find(element.CID)[0]>>6), withCDA)
}
