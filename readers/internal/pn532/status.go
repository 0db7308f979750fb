package pn532

import (
	"cmp"
	"fmt"

	"github.com/tapkern/tapkern/readers"
)

// A Status is the error code in the first byte of the chip's answer. As an
// error it matches the error of package readers that describes it, if any.
type Status byte

// The codes of the ACR122L manual's appendix A.
const (
	OK               Status = 0x00
	Timeout          Status = 0x01
	CRC              Status = 0x02
	Parity           Status = 0x03
	BitCount         Status = 0x04
	Framing          Status = 0x05
	Collision        Status = 0x06
	BufferTooSmall   Status = 0x07
	RFOverflow       Status = 0x08
	RFOverflowChip   Status = 0x09 // the code that other drivers know RFOverflow by
	NoField          Status = 0x0A
	RFProtocol       Status = 0x0B
	Overheated       Status = 0x0D
	InternalOverflow Status = 0x0E
	InvalidParameter Status = 0x10
	DEPCommand       Status = 0x12
	DataFormat       Status = 0x13
	Authentication   Status = 0x14
	UIDCheck         Status = 0x23
	DEPState         Status = 0x25
	NotAllowed       Status = 0x26
	WrongContext     Status = 0x27
	Released         Status = 0x29
	CardExchanged    Status = 0x2A
	CardGone         Status = 0x2B
	NFCID3Mismatch   Status = 0x2C
	Overcurrent      Status = 0x2D
	NADMissing       Status = 0x2E
)

var meanings = map[Status]string{
	OK:               "no error",
	Timeout:          "the card did not answer",
	CRC:              "CRC error",
	Parity:           "parity error",
	BitCount:         "wrong bit count in anticollision",
	Framing:          "framing error",
	Collision:        "abnormal bit collision",
	BufferTooSmall:   "the communication buffer is too small",
	RFOverflow:       "the radio's buffer overflowed",
	RFOverflowChip:   "the radio's buffer overflowed",
	NoField:          "the peer did not switch its field on in time",
	RFProtocol:       "radio protocol error",
	Overheated:       "the chip overheated and switched the antenna off",
	InternalOverflow: "an internal buffer overflowed",
	InvalidParameter: "invalid parameter",
	DEPCommand:       "the initiator sent an unsupported command",
	DataFormat:       "the frame has the wrong format",
	Authentication:   "MIFARE authentication failed",
	UIDCheck:         "wrong UID check byte",
	DEPState:         "the peer-to-peer state does not allow this",
	NotAllowed:       "not allowed in this configuration",
	WrongContext:     "no such target, or it is in the wrong state",
	Released:         "released by the initiator",
	CardExchanged:    "the card was exchanged for another",
	CardGone:         "the card has gone",
	NFCID3Mismatch:   "the initiator's and the target's NFCID3 differ",
	Overcurrent:      "overcurrent",
	NADMissing:       "the frame lacks its NAD",
}

// SplitStatus splits a status byte into its code and the bit which says that
// more data follows.
func SplitStatus(b byte) (s Status, more bool) { return Status(b & 0x3F), b&0x40 != 0 }

// Err returns nil for OK, and otherwise s.
func (s Status) Err() error {
	if s == OK {
		return nil
	}
	return s
}

// Error gives the code and its meaning.
func (s Status) Error() string {
	return fmt.Sprintf("PN532 status %02X (%s)", byte(s), cmp.Or(meanings[s], "unknown error"))
}

// Unwrap returns the model-neutral error. A 4-bit NAK has no CRC, so the chip
// reports it as a CRC or format error.
func (s Status) Unwrap() error {
	switch s {
	case Timeout, CRC, DataFormat, Authentication:
		return readers.ErrRefused
	case Released, CardExchanged, CardGone, WrongContext:
		return readers.ErrCardRemoved
	case Parity, BitCount, Framing, Collision, RFProtocol, UIDCheck:
		return readers.ErrProtocol
	}
	return nil
}
