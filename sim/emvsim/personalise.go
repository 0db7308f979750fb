package emvsim

import (
	"bytes"
	"maps"
	"slices"
	"time"

	"github.com/tapkern/tapkern/tlv"
)

// The files of an application.
const (
	sfiStripe = 1
	sfiSigned = 2
	sfiKeys   = 3
	sfiCount  = 4

	recordRoom = 251 // what a record of 254 bytes holds
)

// unsigned lists the elements that do not go into the signed records.
var unsigned = slices.Concat(fciTags, stripeTags, keyTags, []tlv.Tag{
	tagCapabilities, tagKernelID, tagAIP, tagAFL, tagTrack2, tagName, tagDeviceData, tagMobileCVMResults,
	tagCID, tagATC, tagCryptogram, tagSignature, tagIAD, tagInteractionInfo, tagCVC3Track1, tagCVC3Track2,
	tagLastOnlineATC, tagPINTries, tagVerificationStatus, tagJCBBalance, tagDiscoverBalance,
})

var (
	fciTags = []tlv.Tag{tagLabel, tagPriority, tagPDOL, tagLanguage, tagCodeTable, tagPreferredName}
	keyTags = []tlv.Tag{
		tagIssuerCertificate, tagCAIndex, tagIssuerExponent, tagIssuerRemainder, tagICCCertificate, tagICCExponent,
		tagICCRemainder, tagDDOL, tagStaticSignature, tagPINCertificate, tagPINExponent, tagPINRemainder,
	}
)

// personalise sets the card's data, but for what is signed.
func (c *Card) personalise() {
	expiry := c.config.Expiry
	switch {
	case c.has(Expired):
		expiry = time.Date(2001, time.December, 31, 0, 0, 0, 0, time.UTC)
	case expiry.IsZero():
		expiry = time.Date(2049, time.December, 31, 0, 0, 0, 0, time.UTC)
	}
	pan, month := c.config.PAN, expiry.Format("0601")
	c.data = elements{
		tagPAN:           packEven(pan),
		tagSequence:      {0x01},
		tagExpiry:        packEven(expiry.Format("060102")),
		tagTrack2:        packEven(pan + "D" + month + serviceCode + "00000"),
		tagName:          []byte(cardholder),
		tagLanguage:      []byte("en"),
		tagIssuerCountry: {0x02, 0x76},
		tagUsageControl:  {0xFF, 0xC0},
		tagAIP:           counterBytes(c.profile()),
	}
	if c.fast() {
		c.data[tagPDOL] = []byte("\x9F\x66\x04" + standardDOL)
	} else {
		c.personaliseFull()
	}
	if c.config.Authentication != NoAuthentication {
		c.data[tagStaticTagList] = []byte{byte(tagAIP)}
	}
	if c.form != formContact && c.scheme.personalise != nil {
		c.scheme.personalise(c)
	}
	maps.Copy(c.data, c.config.Data)
}

func (c *Card) personaliseVisa() {
	if c.form == formPhone {
		c.data[tagDeviceData] = []byte{0x23, 0, 0, 0}
	}
}

func (c *Card) personaliseMastercard() {
	if len(c.config.PAN) <= maxStripePAN {
		c.personaliseStripe(hexOf(c.data[tagExpiry][:2]))
	}
	if c.form == formPhone {
		c.data[tagDeviceData] = []byte("\x02\x76\x00\x00" + "14")
	}
}

func (c *Card) personaliseAmex() { c.data[tagPDOL] = []byte("\x9F\x35\x01\x9F\x6E\x04") }

// personaliseUnionPay leaves the type of the cryptogram to the IAD, as real cards do.
func (c *Card) personaliseUnionPay() { c.unlessGiven(tagCID, nil) }

// unlessGiven acts as if Config.Data had a value for a tag that it lacks.
func (c *Card) unlessGiven(tag tlv.Tag, value []byte) { c.config.Data[tag] = c.value(tag, value) }

// personaliseFull adds what a card that takes GENERATE AC has.
func (c *Card) personaliseFull() {
	list := make([]byte, 8)
	for _, method := range c.config.CVMs {
		const tryNext, ifSupported = 0x40, 0x03
		if method != NoCVM {
			method |= tryNext
		}
		list = append(list, byte(method), ifSupported)
	}
	maps.Copy(c.data, elements{
		tagEffective:    {0x00, 0x01, 0x01},
		tagCardCurrency: {0x09, 0x78},
		tagVersion:      counterBytes(c.scheme.version),
		tagCVMList:      list,
		tagCDOL1:        []byte(standardDOL),
		tagCDOL2:        []byte("\x8A\x02" + standardDOL),
		// Any doubt about authentication, expiry, cardholder or limit is for the issuer.
		tagIACDenial:  {0x00, 0x10, 0x00, 0x00, 0x00},
		tagIACOnline:  {0xFC, 0x60, 0xBC, 0xF8, 0x00},
		tagIACDefault: {0xFC, 0x40, 0xAC, 0xA0, 0x00},
	})
	if c.config.Scheme == Mastercard {
		c.data[tagCDOL1] = []byte(standardDOL + "\x9F\x35\x01\x9F\x45\x02\x9F\x4C\x08\x9F\x34\x03")
		c.data[tagCDOL2] = []byte("\x91\x0A\x8A\x02\x95\x05\x9F\x37\x04\x9F\x4C\x08")
	}
	if c.form == formContact && c.dynamic() {
		c.data[tagDDOL] = []byte(defaultDDOL)
	}
}

// profile returns the application interchange profile.
func (c *Card) profile() uint16 {
	aip := [...]uint16{CDA: aipCDA, DDA: aipDDA, SDA: aipSDA, NoAuthentication: 0}[c.config.Authentication]
	if c.fast() {
		if c.dynamic() {
			aip = aipDDA
		}
		if c.form == formPhone {
			aip |= aipMobile
		}
		return aip
	}
	if c.config.MagStripe {
		aip = 0
	} else {
		aip |= aipCVM | aipRisk
	}
	add := func(bit uint16, when bool) {
		if when {
			aip |= bit
		}
	}
	add(aipDDA, c.form == formContact && c.dynamic())
	add(aipIssuerAuth, c.form == formContact && c.config.Scheme != Mastercard)
	add(aipEMVMode, c.form != formContact && !c.config.MagStripe)
	add(aipDeviceCVM, c.form == formPhone && c.config.Scheme == Mastercard)
	add(aipMobile, c.form == formPhone && c.config.Scheme == Amex)
	add(aipRelay, c.config.RelayResistance)
	return aip
}

// layOut writes the records and signs them. It waits until a terminal needs
// them, so that making a card costs no signature.
func (c *Card) layOut() {
	if c.afl != nil {
		return
	}
	var signed []tlv.Tag
	for _, tag := range slices.Sorted(maps.Keys(c.data)) {
		if !slices.Contains(unsigned, tag) {
			signed = append(signed, tag)
		}
	}
	late := []tlv.Tag{tagTrack2, tagDeviceData}
	if c.tapped(Mastercard) { // As on real cards, the first record has all that a payment without CDA needs.
		c.files[sfiStripe], signed, late = c.pack(stripeTags), append(signed, late...), nil
	}
	if !c.config.MagStripe {
		c.files[sfiSigned] = c.pack(signed)
		c.certify(slices.Concat(c.files[sfiSigned]...))
		rest := slices.Concat(keyTags, []tlv.Tag{tagName})
		if !c.fast() {
			rest = append(rest, late...)
		}
		c.files[sfiKeys] = c.pack(rest)
	}
	if c.fast() && c.dynamic() {
		// The last record must have room for 9F69.
		if last := c.files[sfiKeys]; len(last) == 0 || len(last[len(last)-1]) > recordRoom-16 {
			c.files[sfiKeys] = append(last, nil)
		}
	}
	c.afl = []byte{}
	for sfi, records := range c.files {
		count, signedCount := byte(len(records)), byte(0)
		if sfi == sfiSigned {
			signedCount = count
		}
		if count > 0 {
			c.afl = append(c.afl, byte(sfi<<3), 1, count, signedCount)
		}
	}
}

// pack puts the elements that the card has into as few records as their order allows.
func (c *Card) pack(tags []tlv.Tag) [][]byte {
	var records [][]byte
	for _, tag := range tags {
		element := c.put(nil, tag, c.data[tag])
		if last := len(records) - 1; last >= 0 && len(records[last])+len(element) <= recordRoom {
			records[last] = append(records[last], element...)
		} else if element != nil {
			records = append(records, element)
		}
	}
	return records
}

// certify adds the certificates, which cover the signed records.
func (c *Card) certify(static []byte) {
	if c.config.Authentication == NoAuthentication {
		return
	}
	if bytes.Equal(c.data[tagStaticTagList], []byte{byte(tagAIP)}) {
		static = append(static, c.data[tagAIP]...)
	}
	f4 := c.config.Exponent65537
	store := func(cert certificate, fault Faults, data, remainder, exponent tlv.Tag) {
		c.data[data], c.data[exponent] = c.damagedBy(fault, cert.data), cert.exponent
		if len(cert.remainder) > 0 {
			c.data[remainder] = cert.remainder
		}
	}
	switch {
	case c.has(UnknownCA):
		c.data[tagCAIndex] = []byte{indexUnknown}
	case f4:
		c.data[tagCAIndex] = []byte{indexSmall}
	default:
		c.data[tagCAIndex] = []byte{indexLarge}
	}
	store(issuerRange{c.config.PAN[:6], f4, c.has(ExpiredCertificate)}.certificate(), BadIssuerCertificate,
		tagIssuerCertificate, tagIssuerRemainder, tagIssuerExponent)

	issuer, pan := issuerKey(f4), packDigits(c.config.PAN, 10)
	if c.dynamic() {
		store(issuer.certify(0x04, pan, false, iccKey(f4), static), BadCardCertificate, tagICCCertificate, tagICCRemainder, tagICCExponent)
	} else {
		c.data[tagStaticSignature] = c.damagedBy(BadSignature, issuer.sign([]byte{0x03, 0x01, 0xDA, 0xC0}, static))
	}
	if c.config.PINKey {
		store(issuer.certify(0x04, pan, false, pinKey(f4), nil), BadCardCertificate, tagPINCertificate, tagPINRemainder, tagPINExponent)
	}
}

// sign makes a dynamic signature over the card's and the terminal's data.
func (c *Card) sign(format byte, cardData []byte, terminalData ...[]byte) []byte {
	cardData = slices.Concat([]byte{8}, c.random(), cardData)
	carried := append([]byte{format, 0x01, byte(len(cardData))}, cardData...)
	return c.damagedBy(BadSignature, iccKey(c.config.Exponent65537).sign(carried, terminalData...))
}

func (c *Card) damagedBy(fault Faults, b []byte) []byte {
	if c.has(fault) {
		return damaged(b)
	}
	return b
}

// value returns what Config.Data has for tag, and otherwise own.
func (c *Card) value(tag tlv.Tag, own []byte) []byte {
	if v, ok := c.config.Data[tag]; ok {
		return v
	}
	return own
}

// put appends an element, subject to Config.Data, unless its value is nil.
func (c *Card) put(dst []byte, tag tlv.Tag, own []byte) []byte {
	if v := c.value(tag, own); v != nil {
		return tlv.Append(dst, tag, v)
	}
	return dst
}

func packEven(digits string) []byte { return packDigits(digits, (len(digits)+1)/2) }
