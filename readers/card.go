package readers

import (
	"context"
	"fmt"
	"io"
	"log/slog"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/internal/choice"
)

// A Card is an activated card. No method sends a command twice unless the
// first is known not to have reached the card. A method that takes dst appends
// its result to it, and returns dst as it was on an error.
//
// The memory and frame methods are raw: they reach lock bytes and sector
// trailers. The processors under package tags are the safe way to write.
type Card interface {
	// Transmit exchanges an APDU with an ISO 14443-4 or contact card.
	apdu.Transmitter

	// Activation returns what the reader learnt in activating the card,
	// without talking to either. Its slices live as long as the Card.
	Activation() Activation

	// UID returns the card's UID, PUPI or IDm, asking the reader the first
	// time if need be. It lives as long as the Card. A contact card has none.
	// An ISO 15693 UID starts with E0h, as labels print it.
	UID(ctx context.Context) ([]byte, error)

	// ATS returns the answer to select of an ISO 14443-4 Type A card, from its
	// length byte on, as UID does. It is empty for any other card.
	ATS(ctx context.Context) ([]byte, error)

	// Reselect activates the card again, as a storage card needs after it has
	// refused a command. Authentication is lost. It returns ErrCardRemoved if
	// the card has gone, or if a storage card with another UID has taken its
	// place.
	Reselect(ctx context.Context) error

	// Exchanges counts the commands sent for the card since WaitCard. Those
	// that the reader answers alone, such as loading a key, do not count.
	Exchanges() int

	// Transceive exchanges one frame of the card's own command set, with no
	// CRC or parity: a Type 2 command such as GET_VERSION, a FeliCa frame from
	// its length byte on, a Topaz command without its padding and UID (opcode,
	// address, and the data of a write; answered by the data alone), an
	// ISO 15693 frame from its flags on, or a native DESFire frame. A bare ACK
	// yields no bytes; a NAK or silence is ErrRefused.
	Transceive(ctx context.Context, dst, frame []byte) ([]byte, error)

	// ReadBlocks reads count blocks in as few commands as the model allows. A
	// block has 4 bytes on a Type 2 or ISO 15693 tag, and 16 on MIFARE Classic,
	// where all must lie in the authenticated sector.
	ReadBlocks(ctx context.Context, dst []byte, first, count int) ([]byte, error)

	// WriteBlock writes one block, of the size that ReadBlocks describes.
	WriteBlock(ctx context.Context, block int, data []byte) error

	// Authenticate opens the MIFARE Classic sector that holds block. The key
	// goes to the reader's volatile memory only. A wrong key is ErrRefused.
	Authenticate(ctx context.Context, block int, which KeyType, key Key) error

	// ChangeValue applies op to a MIFARE Classic value block and stores the
	// result there.
	ChangeValue(ctx context.Context, op ValueOp, block int, operand int32) error

	// CopyValue copies a MIFARE Classic value block within its sector.
	CopyValue(ctx context.Context, from, to int) error
}

// A FrameChecker is a [Card] whose reader carries only some of the card's commands.
type FrameChecker interface {
	// Lacks reports whether Transceive is known to be unsupported for a frame. It
	// sends nothing.
	Lacks(frame []byte) bool
}

// A Peer is a [Card] of technology [PeerToPeer]: another NFC device, with which
// the reader exchanges NDEF messages by itself.
type Peer interface {
	// ReceiveNDEF appends the message that the peer sent to dst.
	ReceiveNDEF(ctx context.Context, dst []byte) ([]byte, error)

	// SendNDEF sends a message to the peer.
	SendNDEF(ctx context.Context, message []byte) error
}

// Activation is what a reader reports of a card that it has activated. A PC/SC
// reader reports an ATR; one that polls under the host's control reports the
// anticollision data instead.
type Activation struct {
	Technology Technology
	ISODEP     bool   // ISO 14443-4 is active, so that the card takes APDUs
	ATR        []byte // a contact card's own, or built as PC/SC part 3 says; may be empty
	HasSAK     bool   // whether SAK is known
	SAK        byte
	ATQA       uint16 // as data sheets print it (0x0044 for an NTAG); 0 if unknown
}

// Technology is the way in which a card talks to the reader.
type Technology uint8

// The technologies. An ATR does not tell whether an ISO 14443-4 card is of Type
// A or B, so such a card may be Contactless; only Type A has an ATS.
const (
	Contactless Technology = iota // over the antenna, of a type not reported
	TypeA
	TypeB
	FeliCa
	Topaz
	Contact
	PeerToPeer
	ISO15693 // NFC Forum Type 5
)

// String returns the technology's usual name.
func (t Technology) String() string {
	return choice.Name(t, "Technology(%d)",
		"contactless", "ISO 14443 Type A", "ISO 14443 Type B", "FeliCa", "Topaz", "contact", "peer-to-peer", "ISO 15693")
}

// KeyType chooses one of a MIFARE Classic sector's two keys.
type KeyType byte

// The key types, by their command codes.
const (
	KeyA KeyType = 0x60
	KeyB KeyType = 0x61
)

// A Key is a MIFARE Classic key. It prints masked through fmt, slog and JSON, with
// one exception: fmt calls no method of a value in an unexported field, and so
// prints a Key there in clear. Keep it in an exported field, or in a func() Key.
type Key [6]byte

const maskedKey = "************"

// Format implements [fmt.Formatter], masking the key under every verb.
func (Key) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, maskedKey) }

// LogValue implements [slog.LogValuer], masking the key.
func (Key) LogValue() slog.Value { return slog.StringValue(maskedKey) }

// MarshalText masks the key, in JSON too.
func (Key) MarshalText() ([]byte, error) { return []byte(maskedKey), nil }

// ValueOp is an operation on a MIFARE Classic value block.
type ValueOp uint8

// The operations of [Card.ChangeValue].
const (
	Store ValueOp = iota // format the block as a value block that holds the operand
	Increment
	Decrement
)
