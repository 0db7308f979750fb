package emv

// Capabilities are the terminal capabilities (9F33).
type Capabilities [3]byte

// A CapabilitiesBit names one bit of [Capabilities].
type CapabilitiesBit uint16

// The bits of the terminal capabilities.
const (
	CanKeyEntry  CapabilitiesBit = 1<<8 | 0x80
	CanMagStripe CapabilitiesBit = 1<<8 | 0x40
	CanContact   CapabilitiesBit = 1<<8 | 0x20

	CanPlaintextPIN  CapabilitiesBit = 2<<8 | 0x80
	CanOnlinePIN     CapabilitiesBit = 2<<8 | 0x40
	CanSignature     CapabilitiesBit = 2<<8 | 0x20
	CanEncipheredPIN CapabilitiesBit = 2<<8 | 0x10
	CanNoCVM         CapabilitiesBit = 2<<8 | 0x08

	CanSDA         CapabilitiesBit = 3<<8 | 0x80
	CanDDA         CapabilitiesBit = 3<<8 | 0x40
	CanCaptureCard CapabilitiesBit = 3<<8 | 0x20
	CanCDA         CapabilitiesBit = 3<<8 | 0x08
)

// Has reports whether the bit is set.
func (c Capabilities) Has(b CapabilitiesBit) bool { return c[b>>8-1]&byte(b) != 0 }

// Set sets the bit.
func (c *Capabilities) Set(b CapabilitiesBit) { c[b>>8-1] |= byte(b) }

// Clear clears the bit.
func (c *Capabilities) Clear(b CapabilitiesBit) { c[b>>8-1] &^= byte(b) }

// String returns the bytes in hex.
func (c Capabilities) String() string { return Bytes(c[:]).String() }

// MarshalText returns the bytes in hex.
func (c Capabilities) MarshalText() ([]byte, error) { return Bytes(c[:]).MarshalText() }

// UnmarshalText reads 3 bytes of hex.
func (c *Capabilities) UnmarshalText(text []byte) error { return unmarshalFixed(c[:], text) }

// TTQ is the terminal transaction qualifiers (9F66) of Entry Point and Kernel 3.
type TTQ [4]byte

// A TTQBit names one bit of a [TTQ].
type TTQBit uint16

// The bits of the TTQ.
const (
	TTQMagStripeMode TTQBit = 1<<8 | 0x80
	TTQEMVMode       TTQBit = 1<<8 | 0x20
	TTQContact       TTQBit = 1<<8 | 0x10
	TTQOfflineOnly   TTQBit = 1<<8 | 0x08
	TTQOnlinePIN     TTQBit = 1<<8 | 0x04
	TTQSignature     TTQBit = 1<<8 | 0x02
	TTQODAForOnline  TTQBit = 1<<8 | 0x01

	TTQOnlineCryptogram  TTQBit = 2<<8 | 0x80
	TTQCVMRequired       TTQBit = 2<<8 | 0x40
	TTQContactOfflinePIN TTQBit = 2<<8 | 0x20

	TTQIssuerUpdate TTQBit = 3<<8 | 0x80
	TTQDeviceCVM    TTQBit = 3<<8 | 0x40
)

// NewTTQ returns a TTQ with the bits set.
func NewTTQ(bits ...TTQBit) (t TTQ) {
	for _, bit := range bits {
		t.Set(bit)
	}
	return t
}

// Has reports whether the bit is set.
func (t TTQ) Has(b TTQBit) bool { return t[b>>8-1]&byte(b) != 0 }

// Set sets the bit.
func (t *TTQ) Set(b TTQBit) { t[b>>8-1] |= byte(b) }

// Clear clears the bit.
func (t *TTQ) Clear(b TTQBit) { t[b>>8-1] &^= byte(b) }

// String returns the bytes in hex.
func (t TTQ) String() string { return Bytes(t[:]).String() }

// MarshalText returns the bytes in hex.
func (t TTQ) MarshalText() ([]byte, error) { return Bytes(t[:]).MarshalText() }

// UnmarshalText reads 4 bytes of hex.
func (t *TTQ) UnmarshalText(text []byte) error { return unmarshalFixed(t[:], text) }
