package emvsim

import (
	"fmt"
	"slices"

	"github.com/tapkern/tapkern/tlv"
)

// A CryptogramType is a card's verdict on a transaction.
type CryptogramType string

// The types of application cryptogram.
const (
	AAC  CryptogramType = "AAC"  // declined
	TC   CryptogramType = "TC"   // approved
	ARQC CryptogramType = "ARQC" // for the issuer to decide
)

// cryptogramTypes is in the order of the two-bit code that P1, the CID and the
// card verification results share.
var cryptogramTypes = [4]CryptogramType{AAC, TC, ARQC}

func (t CryptogramType) code() byte { return byte(slices.Index(cryptogramTypes[:], t)) }

// The first byte of the card verification results (CVR).
const (
	cvrNoSecond     = 0x80
	cvrPINPerformed = 0x04
)

// defaultMasterKey is the issuer's key behind every card of this package.
var defaultMasterKey = desKey([]byte("tapkern test key"))

type sessionMethod int

const (
	sessionNone sessionMethod = iota
	sessionCommon
	sessionMastercard
)

// A version is one way to compute cryptograms, as the issuer application data
// (IAD) names it.
type version struct {
	scheme      Scheme
	number      int
	optionB     bool
	session     sessionMethod
	padding     padding
	covered     [][2]int // the ranges of the IAD that are signed; nil for all of it
	arpcSession bool     // the ARPC is under the session key
	arpcMethod2 bool
}

// versions lists each scheme's default first. No published example confirms those
// for American Express and the schemes after it.
var versions = []*version{
	{scheme: Visa, number: 10, padding: padZeros, covered: [][2]int{{3, 7}}},
	{scheme: Visa, number: 18, optionB: true, session: sessionCommon, padding: pad80, arpcSession: true, arpcMethod2: true},
	{scheme: Mastercard, number: 16, session: sessionMastercard, padding: pad80, covered: [][2]int{{2, 8}}},
	{scheme: Mastercard, number: 17, session: sessionMastercard, padding: pad80, covered: [][2]int{{2, 8}, {10, 18}}},
	{scheme: Mastercard, number: 20, session: sessionCommon, padding: pad80, covered: [][2]int{{2, 8}}, arpcSession: true},
	{scheme: Mastercard, number: 21, session: sessionCommon, padding: pad80, covered: [][2]int{{2, 8}, {10, 18}}, arpcSession: true},
	{scheme: Amex, number: 1, padding: padZeros, covered: [][2]int{{3, 7}}},
	{scheme: JCB, number: 1, padding: padZeros, covered: [][2]int{{3, 7}}},
	{scheme: Discover, number: 0x15, session: sessionCommon, padding: pad80, arpcSession: true},
	{scheme: UnionPay, number: 1, session: sessionCommon, padding: pad80, covered: [][2]int{{3, 7}}, arpcSession: true},
}

func findVersion(scheme Scheme, number int) *version {
	for _, v := range versions {
		if v.scheme == scheme && (number == 0 || number == v.number) {
			return v
		}
	}
	return nil
}

// versionOf recognises an IAD, and returns the first byte of its CVR too.
func versionOf(iad []byte) (v *version, cvr byte) {
	for _, v := range versions {
		model, number, at := v.iad(0), 2, 4
		if v.scheme == Mastercard || v.scheme == Discover {
			number, at = 1, 2
		}
		// The other layouts start with their length, and that of the CVR is before it.
		if len(iad) >= len(model) && iad[number] == model[number] && (number == 1 || iad[0] == model[0] && iad[3] == model[3]) {
			return v, iad[at]
		}
	}
	return nil, 0
}

func (v *version) iad(cvr byte) []byte {
	const keyIndex = 1
	switch v.scheme {
	case Mastercard:
		return []byte{keyIndex, byte(v.number), cvr, 17: 0xFF}
	case Discover:
		return []byte{keyIndex, byte(v.number), cvr, 9: 0}
	case UnionPay:
		return []byte{7, keyIndex, byte(v.number), 3, cvr, 0, 0, 1}
	}
	return []byte{6, keyIndex, byte(v.number), 3, cvr, 0, 0}
}

// elements holds data elements by tag.
type elements map[tlv.Tag][]byte

// cryptogramInput is what every version signs, before its part of the IAD.
var cryptogramInput = tlv.DOL(standardDOL + "\x82\x02\x9F\x36\x02")

// A session is one cryptogram, with the keys that the answer to it needs.
type session struct {
	version         *version
	master, key     desKey
	atc, cryptogram []byte
}

// compute makes the cryptogram over data. An absent element counts as zeros.
func (v *version) compute(master desKey, data elements, iad []byte) session {
	fixed := func(tag tlv.Tag, size int) []byte {
		b := make([]byte, size)
		copy(b, data[tag])
		return b
	}
	s := session{version: v, master: master, key: master, atc: fixed(tagATC, 2)}
	switch v.session {
	case sessionCommon:
		s.key = master.sessionKey(slices.Concat(s.atc, make([]byte, 6)))
	case sessionMastercard:
		s.key = master.sessionKey(slices.Concat(s.atc, make([]byte, 2), fixed(tagUnpredictableNumber, 4)))
	}
	var input []byte
	for tag, size := range cryptogramInput.All() {
		if tag != tagTVR || v.scheme != Discover { // Its contactless cards never see a TVR.
			input = append(input, fixed(tag, size)...)
		}
	}
	if v.covered == nil {
		input = append(input, iad...)
	}
	for _, r := range v.covered {
		input = append(input, iad[r[0]:r[1]]...)
	}
	s.cryptogram = s.key.mac(input, v.padding)
	return s
}

// arpcSize is the length of the ARPC at the start of issuer authentication data.
func (v *version) arpcSize() int {
	if v.arpcMethod2 {
		return 4
	}
	return 8
}

// verdict encodes a response code as the part of tag 91 that follows the ARPC.
func (v *version) verdict(code string) []byte {
	var approved byte
	if approves(code) {
		approved = 1
	}
	switch {
	case v.arpcMethod2:
		return []byte{0, approved << 7, 0, 0}
	case v.scheme == Mastercard:
		return []byte{0, approved << 4}
	}
	return []byte(code)
}

// approved reads what verdict wrote.
func (v *version) approved(verdict []byte) bool {
	switch {
	case v.arpcMethod2:
		return verdict[1]&0x80 != 0
	case v.scheme == Mastercard:
		return verdict[1]&0x10 != 0
	}
	return approves(string(verdict))
}

func approves(code string) bool { return slices.Contains([]string{"00", "08", "10", "11", "85"}, code) }

// authenticationData returns the value of tag 91.
func (s session) authenticationData(verdict []byte) []byte {
	key := s.master
	if s.version.arpcSession {
		key = s.key
	}
	if s.version.arpcMethod2 {
		return append(key.arpc2(s.cryptogram, verdict), verdict...)
	}
	return append(key.arpc1(s.cryptogram, verdict), verdict...)
}

// scriptCommand returns a command with its MAC, which binds it to the session.
// Real cards have a separate key for this.
func (s session) scriptCommand(ins ScriptCommand) []byte {
	header := []byte{claSecure, byte(ins), 0, 0, 8}
	return append(header, s.master.sessionKey(s.cryptogram).mac(slices.Concat(header, s.atc, s.cryptogram), pad80)...)
}

func counterBytes(n uint16) []byte { return []byte{byte(n >> 8), byte(n)} }

func hexOf(b []byte) string { return fmt.Sprintf("%X", b) }
