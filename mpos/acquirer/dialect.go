//go:build !(386 || arm || mips || mipsle)

package acquirer

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"io"

	"github.com/moov-io/iso8583"

	"github.com/tapkern/tapkern/mpos/acquirer/keys"
)

// maxMessage is the most that the default length header can announce, and the
// most that is read under any other.
const maxMessage = 1<<16 - 1

// A Dialect is one acquirer's kind of ISO 8583. Each field that is left zero has
// a default.
type Dialect struct {
	// Spec lays out the fields; the default is [Spec]. A field that it lacks is
	// not sent, but a PIN is refused unless there is an Encode to place it. In an
	// answer, such a field is read as the 1987 edition lays it out. Declare field
	// 55 as binary: a composite would reorder its tags.
	Spec *iso8583.MessageSpec

	// DualMessage sends authorisation requests (0100), which the acquirer clears
	// later, in place of financial requests (0200).
	DualMessage bool

	// Constants are fields that each message about a payment carries, such as the
	// merchant type in 18. NII, if set, is field 24 of every message.
	Constants map[int]string
	NII       string

	// PackedTotals puts a batch's totals in field 63, if they fit its counts of three
	// digits. Otherwise they go in fields 74 to 97.
	PackedTotals bool

	// SignOn begins each connection with a sign-on. A client with Keys always does.
	SignOn bool

	// MAC, if set, protects each message but network management, in both directions.
	// MACSize is how many of the field's 8 bytes it fills; the default is all.
	MAC     keys.MAC
	MACSize int

	// ReadKeys returns the working keys in a network management message, if any. The
	// default reads them from field 48.
	ReadKeys func(m *iso8583.Message) ([]keys.Wrapped, error)

	// Details adds to field 48 the order ID, the verification method, the terminal's
	// time zone, and whether the terminal could step up with a PIN.
	Details bool

	// Operations lists what the host takes beyond a [Payment]. The default is all
	// for which Spec has the fields. With an Encode or a Decode the default is none,
	// because one that knows only sales could turn a hold into a sale.
	Operations []Operation

	// StepUp reads the decline of a first tap. By default 65, 70 and American
	// Express's 13 ask for a PIN, or for the chip if the terminal takes no PIN or has
	// sent one; 55 to a tap with no PIN asks for one; and 1A and American Express's 12
	// ask for the chip.
	StepUp func(code string, r *Request) StepUp

	// ReadLength and WriteLength frame a message. The default is a big-endian
	// length of two bytes.
	ReadLength  func(r io.Reader) (int, error)
	WriteLength func(w io.Writer, length int) (int, error)

	// Header, such as a TPDU, follows the length and counts in it. As many bytes are
	// skipped in each message from the host.
	Header []byte

	// Encode may change each message before it is packed; r is nil for network
	// management, such as an echo. The host must answer with the message's fields 11
	// and 41.
	Encode func(m *iso8583.Message, r *Request) error

	// Decode replaces the reading of an answer to Authorize, Advise, Reverse or
	// Reconcile. For all but the first, Approved means acknowledged, and the Code 95
	// means out of balance. It returns an error if the answer leaves open what the
	// host has booked.
	Decode func(m *iso8583.Message, r *Request) (Response, error)

	reading    *iso8583.MessageSpec // Spec, with the standard fields that it lacks
	privatePIN bool                 // fields 52 and 53 are the standard's, so field 48 takes what they cannot
}

func (d Dialect) withDefaults() Dialect {
	if d.Spec == nil {
		d.Spec = Spec()
	}
	d.reading = completed(d.Spec)
	if d.Operations == nil && d.Encode == nil && d.Decode == nil {
		d.Operations = d.fittingOperations()
	}
	d.MACSize = cmp.Or(d.MACSize, macSize)
	if d.ReadKeys == nil {
		d.ReadKeys = readKeys
	}
	if d.StepUp == nil {
		d.StepUp = stepUp
	}
	if d.ReadLength == nil {
		d.ReadLength = func(r io.Reader) (int, error) {
			var header [2]byte
			_, err := io.ReadFull(r, header[:])
			return int(binary.BigEndian.Uint16(header[:])), err
		}
	}
	if d.WriteLength == nil {
		d.WriteLength = func(w io.Writer, length int) (int, error) {
			if length > maxMessage {
				return 0, fmt.Errorf("the message has %d bytes; the limit is %d", length, maxMessage)
			}
			return w.Write(binary.BigEndian.AppendUint16(nil, uint16(length)))
		}
	}
	if d.Decode == nil {
		d.Decode = decode
	}
	return d
}
