package emv

// A bit is written as its byte, counted from 1 as the books do, and its mask.

// TVR is the terminal verification results (95).
type TVR [5]byte

// A TVRBit names one bit of a [TVR].
type TVRBit uint16

// The bits of the TVR.
const (
	ODANotPerformed TVRBit = 1<<8 | 0x80
	SDAFailed       TVRBit = 1<<8 | 0x40
	ICCDataMissing  TVRBit = 1<<8 | 0x20
	OnExceptionFile TVRBit = 1<<8 | 0x10
	DDAFailed       TVRBit = 1<<8 | 0x08
	CDAFailed       TVRBit = 1<<8 | 0x04
	SDASelected     TVRBit = 1<<8 | 0x02

	DifferentVersions          TVRBit = 2<<8 | 0x80
	ApplicationExpired         TVRBit = 2<<8 | 0x40
	ApplicationNotYetEffective TVRBit = 2<<8 | 0x20
	ServiceNotAllowed          TVRBit = 2<<8 | 0x10
	NewCard                    TVRBit = 2<<8 | 0x08

	CardholderNotVerified TVRBit = 3<<8 | 0x80
	UnrecognisedCVM       TVRBit = 3<<8 | 0x40
	PINTryLimitExceeded   TVRBit = 3<<8 | 0x20
	PINPadNotWorking      TVRBit = 3<<8 | 0x10
	PINNotEntered         TVRBit = 3<<8 | 0x08
	OnlinePINEntered      TVRBit = 3<<8 | 0x04

	FloorLimitExceeded        TVRBit = 4<<8 | 0x80
	LowerOfflineLimitExceeded TVRBit = 4<<8 | 0x40
	UpperOfflineLimitExceeded TVRBit = 4<<8 | 0x20
	SelectedRandomly          TVRBit = 4<<8 | 0x10
	MerchantForcedOnline      TVRBit = 4<<8 | 0x08
	BiometricNotSupported     TVRBit = 4<<8 | 0x02

	DefaultTDOLUsed             TVRBit = 5<<8 | 0x80
	IssuerAuthenticationFailed  TVRBit = 5<<8 | 0x40
	ScriptFailedBeforeFinalAC   TVRBit = 5<<8 | 0x20
	ScriptFailedAfterFinalAC    TVRBit = 5<<8 | 0x10
	RelayThresholdExceeded      TVRBit = 5<<8 | 0x08
	RelayTimeLimitsExceeded     TVRBit = 5<<8 | 0x04
	RelayResistancePerformed    TVRBit = 5<<8 | 0x02
	RelayResistanceNotPerformed TVRBit = 5<<8 | 0x01
)

// Has reports whether the bit is set.
func (t TVR) Has(b TVRBit) bool { return t[b>>8-1]&byte(b) != 0 }

// Set sets the bit.
func (t *TVR) Set(b TVRBit) { t[b>>8-1] |= byte(b) }

// Clear clears the bit.
func (t *TVR) Clear(b TVRBit) { t[b>>8-1] &^= byte(b) }

// String returns the bytes in hex.
func (t TVR) String() string { return Bytes(t[:]).String() }

// MarshalText returns the bytes in hex.
func (t TVR) MarshalText() ([]byte, error) { return Bytes(t[:]).MarshalText() }

// UnmarshalText reads 5 bytes of hex.
func (t *TVR) UnmarshalText(text []byte) error { return unmarshalFixed(t[:], text) }

// TSI is the transaction status information (9B).
type TSI [2]byte

// A TSIBit names one bit of a [TSI].
type TSIBit uint16

// The bits of the TSI.
const (
	ODAPerformed                    TSIBit = 1<<8 | 0x80
	CardholderVerificationPerformed TSIBit = 1<<8 | 0x40
	CardRiskManagementPerformed     TSIBit = 1<<8 | 0x20
	IssuerAuthenticationPerformed   TSIBit = 1<<8 | 0x10
	TerminalRiskManagementPerformed TSIBit = 1<<8 | 0x08
	ScriptProcessingPerformed       TSIBit = 1<<8 | 0x04
)

// Has reports whether the bit is set.
func (t TSI) Has(b TSIBit) bool { return t[b>>8-1]&byte(b) != 0 }

// Set sets the bit.
func (t *TSI) Set(b TSIBit) { t[b>>8-1] |= byte(b) }

// Clear clears the bit.
func (t *TSI) Clear(b TSIBit) { t[b>>8-1] &^= byte(b) }

// String returns the bytes in hex.
func (t TSI) String() string { return Bytes(t[:]).String() }

// MarshalText returns the bytes in hex.
func (t TSI) MarshalText() ([]byte, error) { return Bytes(t[:]).MarshalText() }

// UnmarshalText reads 2 bytes of hex.
func (t *TSI) UnmarshalText(text []byte) error { return unmarshalFixed(t[:], text) }
