package flow

// AIP is the application interchange profile (82): what a card supports.
type AIP [2]byte

// An AIPBit names one bit of an [AIP].
type AIPBit uint16

// The bits of the AIP.
const (
	AIPSDA                    AIPBit = 1<<8 | 0x40
	AIPDDA                    AIPBit = 1<<8 | 0x20
	AIPCardholderVerification AIPBit = 1<<8 | 0x10
	AIPIssuerAuthentication   AIPBit = 1<<8 | 0x04
	AIPDeviceCVM              AIPBit = 1<<8 | 0x02
	AIPCDA                    AIPBit = 1<<8 | 0x01

	AIPEMVMode         AIPBit = 2<<8 | 0x80
	AIPMobile          AIPBit = 2<<8 | 0x40
	AIPRelayResistance AIPBit = 2<<8 | 0x01
)

// Has reports whether the bit is set.
func (a AIP) Has(b AIPBit) bool { return a[b>>8-1]&byte(b) != 0 }
