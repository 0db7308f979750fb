// Package air is where virtual cards meet emulated readers. A [Card] answers
// frames as a chip does; a [Field] is an emulator's antenna or contact slot, on
// which a test places cards and from which it pulls them.
package air

import (
	"errors"

	"github.com/tapkern/tapkern/readers"
)

// A Card is a virtual card. A Field calls one method at a time.
type Card interface {
	// Activate resets and selects the card: authentication, the selected
	// application and any other volatile state are lost. The result's slices
	// stay valid until the next call.
	Activate() Identity

	// Exchange appends the card's answer to one command, or returns ErrNAK or
	// ErrSilent. The radio's own layers are left out:
	//
	//   - A contact card, or one that has an ATS or is of Type B, takes whole
	//     APDUs (and DESFire its native frames).
	//   - A Type 2 tag takes its frames without CRC. An ACK appends nothing.
	//   - MIFARE Classic takes, unenciphered and each in one step: 60h or 61h,
	//     block, key; 30h, block; A0h, block, 16 bytes; C0h or C1h, block, a
	//     little-endian operand; C2h, block; B0h, block.
	//   - FeliCa takes and answers frames from their length byte on.
	//   - Topaz takes opcode, address and the data of a write, with no padding
	//     or UID (RALL and RID are the opcode alone), and answers the data
	//     without the echoed address.
	//   - An ISO 15693 tag takes and answers frames from their flags on.
	Exchange(dst, command []byte) ([]byte, error)
}

// Identity is what a card tells a reader during activation.
type Identity struct {
	Technology readers.Technology // TypeA, TypeB, FeliCa, Topaz, ISO15693 or Contact
	UID        []byte             // or the PUPI, or the IDm; on Topaz, UID0 to UID3; on ISO 15693, from E0h on

	ATQA uint16 // Type A and Topaz, as data sheets print it
	SAK  byte   // Type A
	ATS  []byte // Type A with ISO 14443-4, from its length byte on

	ApplicationData [4]byte // Type B, from the ATQB
	ProtocolInfo    [3]byte // Type B, from the ATQB

	PMm        [8]byte // FeliCa
	SystemCode uint16  // FeliCa

	ATR []byte // a contact card
}

// The ways in which an exchange fails.
var (
	ErrNAK    = errors.New("air: the card answered NAK")
	ErrSilent = errors.New("air: the card did not answer")
	ErrNoCard = errors.New("air: no activated card in the field")
)
