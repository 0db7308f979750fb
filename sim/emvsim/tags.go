package emvsim

import "github.com/tapkern/tapkern/tlv"

// The data elements that the cards' logic refers to.
const (
	tagAID                 tlv.Tag = 0x4F
	tagLabel               tlv.Tag = 0x50
	tagTrack1              tlv.Tag = 0x56
	tagTrack2              tlv.Tag = 0x57
	tagPAN                 tlv.Tag = 0x5A
	tagDirectoryEntry      tlv.Tag = 0x61
	tagFCI                 tlv.Tag = 0x6F
	tagRecord              tlv.Tag = 0x70
	tagScriptBefore        tlv.Tag = 0x71
	tagScriptAfter         tlv.Tag = 0x72
	tagFormat2             tlv.Tag = 0x77
	tagFormat1             tlv.Tag = 0x80
	tagAIP                 tlv.Tag = 0x82
	tagCommandTemplate     tlv.Tag = 0x83
	tagDFName              tlv.Tag = 0x84
	tagScriptCommand       tlv.Tag = 0x86
	tagPriority            tlv.Tag = 0x87
	tagSFI                 tlv.Tag = 0x88
	tagResponseCode        tlv.Tag = 0x8A
	tagCDOL1               tlv.Tag = 0x8C
	tagCDOL2               tlv.Tag = 0x8D
	tagCVMList             tlv.Tag = 0x8E
	tagCAIndex             tlv.Tag = 0x8F
	tagIssuerCertificate   tlv.Tag = 0x90
	tagIssuerAuthData      tlv.Tag = 0x91
	tagIssuerRemainder     tlv.Tag = 0x92
	tagStaticSignature     tlv.Tag = 0x93
	tagAFL                 tlv.Tag = 0x94
	tagTVR                 tlv.Tag = 0x95
	tagProprietary         tlv.Tag = 0xA5
	tagName                tlv.Tag = 0x5F20
	tagExpiry              tlv.Tag = 0x5F24
	tagEffective           tlv.Tag = 0x5F25
	tagIssuerCountry       tlv.Tag = 0x5F28
	tagCurrency            tlv.Tag = 0x5F2A
	tagLanguage            tlv.Tag = 0x5F2D
	tagSequence            tlv.Tag = 0x5F34
	tagAmount              tlv.Tag = 0x9F02
	tagAmountOther         tlv.Tag = 0x9F03
	tagUsageControl        tlv.Tag = 0x9F07
	tagVersion             tlv.Tag = 0x9F08
	tagIACDefault          tlv.Tag = 0x9F0D
	tagIACDenial           tlv.Tag = 0x9F0E
	tagIACOnline           tlv.Tag = 0x9F0F
	tagIAD                 tlv.Tag = 0x9F10
	tagCodeTable           tlv.Tag = 0x9F11
	tagPreferredName       tlv.Tag = 0x9F12
	tagLastOnlineATC       tlv.Tag = 0x9F13
	tagPINTries            tlv.Tag = 0x9F17
	tagScriptID            tlv.Tag = 0x9F18
	tagCryptogram          tlv.Tag = 0x9F26
	tagCID                 tlv.Tag = 0x9F27
	tagKernelID            tlv.Tag = 0x9F2A
	tagPINCertificate      tlv.Tag = 0x9F2D
	tagPINExponent         tlv.Tag = 0x9F2E
	tagPINRemainder        tlv.Tag = 0x9F2F
	tagIssuerExponent      tlv.Tag = 0x9F32
	tagATC                 tlv.Tag = 0x9F36
	tagUnpredictableNumber tlv.Tag = 0x9F37
	tagPDOL                tlv.Tag = 0x9F38
	tagCardCurrency        tlv.Tag = 0x9F42
	tagICCCertificate      tlv.Tag = 0x9F46
	tagICCExponent         tlv.Tag = 0x9F47
	tagICCRemainder        tlv.Tag = 0x9F48
	tagDDOL                tlv.Tag = 0x9F49
	tagStaticTagList       tlv.Tag = 0x9F4A
	tagSignature           tlv.Tag = 0x9F4B
	tagCapabilities        tlv.Tag = 0x9F5D
	tagDeviceData          tlv.Tag = 0x9F6E
	tagDiscretionary       tlv.Tag = 0xBF0C

	// Visa's.
	tagTTQ          tlv.Tag = 0x9F66
	tagCardAuthData tlv.Tag = 0x9F69
	tagCTQ          tlv.Tag = 0x9F6C

	// Mastercard's.
	tagCVC3Track1      tlv.Tag = 0x9F60
	tagCVC3Track2      tlv.Tag = 0x9F61
	tagPCVC3Track1     tlv.Tag = 0x9F62
	tagPUNATCTrack1    tlv.Tag = 0x9F63
	tagNATCTrack1      tlv.Tag = 0x9F64
	tagPCVC3Track2     tlv.Tag = 0x9F65
	tagPUNATCTrack2    tlv.Tag = 0x9F66
	tagNATCTrack2      tlv.Tag = 0x9F67
	tagUDOL            tlv.Tag = 0x9F69
	tagNumericUN       tlv.Tag = 0x9F6A
	tagStripeTrack2    tlv.Tag = 0x9F6B
	tagStripeVersion   tlv.Tag = 0x9F6C
	tagInteractionInfo tlv.Tag = 0xDF4B

	// American Express's.
	tagMobileCVMResults tlv.Tag = 0x9F71
)

// The bits of the application interchange profile.
const (
	aipSDA        = 0x4000
	aipDDA        = 0x2000
	aipCVM        = 0x1000
	aipRisk       = 0x0800
	aipIssuerAuth = 0x0400
	aipDeviceCVM  = 0x0200
	aipCDA        = 0x0100
	aipEMVMode    = 0x0080
	aipMobile     = 0x0040
	aipRelay      = 0x0001
)

// standardDOL asks for both amounts, country, TVR, currency, date, type and
// unpredictable number.
const standardDOL = "\x9F\x02\x06\x9F\x03\x06\x9F\x1A\x02\x95\x05\x5F\x2A\x02\x9A\x03\x9C\x01\x9F\x37\x04"
