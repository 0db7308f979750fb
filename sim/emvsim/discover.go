package emvsim

import (
	"crypto/sha1"
	"slices"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/tlv"
)

// Discover's data elements.
const (
	tagDiscoverBalance tlv.Tag = 0xD1
	tagRequirements    tlv.Tag = 0x9F71
)

// The bits of the card processing requirements.
const (
	cprOnlinePIN        = 0x8000
	cprSignature        = 0x4000
	cprDeviceCVM        = 0x1000
	cprIssuerUpdate     = 0x0010
	cprDeclineIfExpired = 0x0004
	cprAllowsSignature  = 0x0002
	cprAllowsNoCVM      = 0x0001
)

func (c *Card) personaliseDiscover() {
	c.data[tagPDOL] = []byte("\x9F\x66\x04\x9F\x02\x06\x9F\x03\x06\x9F\x1A\x02\x5F\x2A\x02\x9A\x03\x9C\x01\x9F\x37\x04")
	c.data[tagEffective], c.data[tagVersion] = []byte{0x00, 0x01, 0x01}, counterBytes(c.scheme.version)
	c.data[tagAIP] = counterBytes(aipCVM)
	if c.config.Authentication == CDA {
		c.data[tagAIP] = counterBytes(aipCVM | aipCDA)
	}
	c.unlessGiven(tagKernelID, []byte{0x00, c.scheme.kernel}) // as real cards have it
}

// payDiscover is a contactless Discover card's whole transaction, in its answer to GET
// PROCESSING OPTIONS. It signs a TC with CDA.
func (c *Card) payDiscover() ([]byte, apdu.Status) {
	ctq, verdict, status := c.decideFast(c.config.Authentication == CDA)
	if !status.OK() {
		return nil, status
	}
	cpr := cprIssuerUpdate | cprDeclineIfExpired | map[uint16]uint16{ctqOnlinePIN: cprOnlinePIN, ctqSignature: cprSignature, ctqDeviceCVM: cprDeviceCVM}[ctq]
	for _, method := range c.config.CVMs {
		cpr |= map[CVM]uint16{Signature: cprAllowsSignature, NoCVM: cprAllowsNoCVM}[method]
	}
	s, iad := c.cryptogram()
	c.hold(s)
	cid := []byte{verdict.code() << 6}

	response := c.put(c.put(nil, tagAIP, c.data[tagAIP]), tagTrack2, c.data[tagTrack2])
	response = c.put(c.put(c.put(response, tagIAD, iad), tagCID, cid), tagATC, s.atc)
	response = c.put(c.put(response, tagRequirements, counterBytes(cpr)), tagDiscoverBalance, nil)
	if verdict != TC || !c.dynamic() {
		for _, tag := range []tlv.Tag{tagName, tagSequence, tagUsageControl, tagEffective, tagVersion} {
			response = c.put(response, tag, c.data[tag])
		}
		return tlv.Append(nil, tagFormat2, c.put(response, tagCryptogram, s.cryptogram)), apdu.StatusOK
	}
	c.layOut()
	response = c.put(response, tagAFL, c.afl)
	hash := sha1.Sum(slices.Concat(c.tx.hashed, response))
	signature := c.sign(formatDynamic, slices.Concat(cid, s.cryptogram, hash[:]), c.tx.terminal[tagUnpredictableNumber])
	return tlv.Append(nil, tagFormat2, c.put(response, tagSignature, signature)), apdu.StatusOK
}
