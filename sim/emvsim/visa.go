package emvsim

import (
	"slices"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/tlv"
)

// The bits of the first two bytes of the terminal's and the card's qualifiers.
const (
	ttqEMVMode        = 0x2000
	ttqOfflineOnly    = 0x0800
	ttqOnlinePIN      = 0x0400
	ttqSignature      = 0x0200
	ttqODAForOnline   = 0x0100
	ttqOnlineRequired = 0x0080
	ttqCVMRequired    = 0x0040

	ctqOnlinePIN = 0x8000
	ctqSignature = 0x4000
	ctqDeviceCVM = 0x0080
)

// ttq returns the first two bytes of the terminal's qualifiers.
func (c *Card) ttq() uint16 {
	if b := c.tx.terminal[tagTTQ]; len(b) >= 2 {
		return uint16(b[0])<<8 | uint16(b[1])
	}
	return ttqEMVMode
}

// decideFast chooses the method and the cryptogram with which a card answers GET
// PROCESSING OPTIONS, unless the status refuses that.
func (c *Card) decideFast(signs bool) (ctq uint16, verdict CryptogramType, status apdu.Status) {
	ttq := c.ttq()
	c.tx.stage = stageFinished
	switch {
	case ttq&ttqEMVMode == 0:
		return 0, "", apdu.StatusConditionsNotSatisfied
	case c.has(WantsOtherInterface):
		return 0, "", apdu.StatusReferenceDataUnusable
	case c.seePhone():
		return 0, "", apdu.StatusCommandNotAllowed
	}
	c.begin()
	ctq, asked := c.chooseCVM(ttq), TC
	if ttq&ttqOnlineRequired != 0 || ctq == ctqOnlinePIN || !signs {
		asked = ARQC
	}
	verdict = c.decideFirst(asked)
	if verdict == ARQC && ttq&ttqOfflineOnly != 0 {
		verdict = AAC
	}
	c.state.First = verdict
	return ctq, verdict, apdu.StatusOK
}

// payFast is a contactless Visa or UnionPay card's whole transaction, in its answer
// to GET PROCESSING OPTIONS.
func (c *Card) payFast() ([]byte, apdu.Status) {
	ctq, verdict, status := c.decideFast(c.dynamic())
	if !status.OK() {
		return nil, status
	}
	s, iad := c.cryptogram()
	qualifiers := c.value(tagCTQ, counterBytes(ctq))

	response := c.put(c.put(nil, tagAIP, c.data[tagAIP]), tagTrack2, c.data[tagTrack2])
	if c.dynamic() && (verdict == TC || verdict == ARQC && c.ttq()&ttqODAForOnline != 0) {
		c.layOut()
		response = c.put(c.put(response, tagAFL, c.afl), tagSignature, c.signFast(verdict, qualifiers))
	} else {
		response = c.put(c.put(response, tagName, c.data[tagName]), tagSequence, c.data[tagSequence])
		if c.tx.paysCash() { // The reader checks these, and there is no record to find them in.
			response = c.put(c.put(response, tagUsageControl, c.data[tagUsageControl]), tagIssuerCountry, c.data[tagIssuerCountry])
		}
	}
	response = c.put(response, tagIAD, iad)
	response = c.put(response, tagCryptogram, s.cryptogram)
	response = c.put(response, tagCID, []byte{verdict.code() << 6})
	response = c.put(response, tagATC, s.atc)
	response = c.put(response, tagCTQ, qualifiers)
	response = c.put(response, tagDeviceData, c.data[tagDeviceData])
	return tlv.Append(nil, tagFormat2, response), apdu.StatusOK
}

func (c *Card) chooseCVM(ttq uint16) uint16 {
	switch {
	case c.form == formPhone:
		return ctqDeviceCVM
	case ttq&ttqCVMRequired == 0:
		return 0
	}
	return map[CVM]uint16{OnlinePIN: ctqOnlinePIN, Signature: ctqSignature}[c.firstCVM(ttq&ttqOnlinePIN != 0, ttq&ttqSignature != 0)]
}

// firstCVM returns the first of the card's methods that a reader offers, or NoCVM.
func (c *Card) firstCVM(onlinePIN, signature bool) CVM {
	for _, method := range c.config.CVMs {
		if method == OnlinePIN && onlinePIN || method == Signature && signature {
			return method
		}
	}
	return NoCVM
}

// signFast makes the fDDA signature: version 01, or 00 for a card without 9F69.
func (c *Card) signFast(verdict CryptogramType, qualifiers []byte) []byte {
	format, t := byte(formatDynamic), c.tx.terminal
	if verdict == ARQC {
		format = formatOnline
	}
	qualifiers = slices.Concat(qualifiers, []byte{0, 0})[:2]
	if c.config.Scheme == UnionPay {
		qualifiers = append(qualifiers, 0) // Its 9F69 has 8 bytes.
	}
	c.tx.cardAuthData = c.value(tagCardAuthData, slices.Concat([]byte{0x01}, c.random()[:4], qualifiers))
	if c.tx.cardAuthData == nil {
		return c.sign(format, nil, t[tagUnpredictableNumber])
	}
	return c.sign(format, nil, t[tagUnpredictableNumber], t[tagAmount], t[tagCurrency], c.tx.cardAuthData)
}

// paysCash reports whether the terminal has told of cash or cashback.
func (t *transaction) paysCash() bool {
	const tagType, cash = 0x9C, 0x01
	return slices.Equal(t.terminal[tagType], []byte{cash}) || slices.ContainsFunc(t.terminal[tagAmountOther], func(b byte) bool { return b != 0 })
}
