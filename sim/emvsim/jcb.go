package emvsim

import (
	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/tlv"
)

// JCB's data elements.
const (
	tagVerificationStatus tlv.Tag = 0x9F50
	tagCompatibility      tlv.Tag = 0x9F52
	tagReaderProfile      tlv.Tag = 0x9F53
	tagJCBBalance         tlv.Tag = 0x9F5F
	tagUpdateParameter    tlv.Tag = 0x9F60
)

// The values of 9F50.
const (
	jcbNoCVM     = 0x00
	jcbSignature = 0x10
	jcbOnlinePIN = 0x20
	jcbDevice    = 0x30
)

func (c *Card) personaliseJCB() {
	c.data[tagPDOL] = []byte("\x9F\x52\x01")
	c.data[tagCDOL1] = []byte(standardDOL + "\x9F\x53\x03")
	c.data[tagCDOL2] = []byte("\x91\x0A\x8A\x02" + standardDOL)
}

// jcbEMVMode reports whether this is a contactless JCB card that is not a legacy one.
func (c *Card) jcbEMVMode() bool {
	return c.tapped(JCB) && tlv.DOL(c.data[tagPDOL]).Contains(tagCompatibility)
}

// jcbMethod chooses the cardholder's verification from the reader's profile.
func (c *Card) jcbMethod() byte {
	const required, signature, onlinePIN, device = 0x80, 0x40, 0x20, 0x10
	var reader byte
	if profile := c.tx.terminal[tagReaderProfile]; len(profile) > 0 {
		reader = profile[0]
	}
	switch {
	case c.form == formPhone && reader&device != 0:
		return jcbDevice
	case reader&required == 0:
		return jcbNoCVM
	}
	return map[CVM]byte{OnlinePIN: jcbOnlinePIN, Signature: jcbSignature}[c.firstCVM(reader&onlinePIN != 0, reader&signature != 0)]
}

// appendJCB adds the card's choice of method, and what Config.Data has for this answer.
func (c *Card) appendJCB(dst []byte, _ bool) []byte {
	if c.form == formContact {
		return dst
	}
	dst = c.put(dst, tagVerificationStatus, []byte{c.jcbMethod()})
	return c.put(c.put(dst, tagJCBBalance, nil), tagUpdateParameter, nil)
}

// echo repeats the last answer to GENERATE AC, once.
func (c *Card) echo() ([]byte, apdu.Status) {
	answer := c.lastAnswer
	if answer == nil || c.selected < 0 || c.tx.stage != stageSelected {
		return nil, apdu.StatusConditionsNotSatisfied
	}
	c.lastAnswer, c.tx.recovering = nil, true
	return answer, apdu.StatusOK
}
