//go:build !(386 || arm || mips || mipsle)

package acquirer

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/moov-io/iso8583"
	isoerrors "github.com/moov-io/iso8583/errors"
)

// An outgoing message is ready for the wire, unless it needs a MAC.
type outgoing struct {
	message *iso8583.Message
	header  []byte
	frame   []byte
}

// An incoming message has been unpacked. The MAC covers its bytes as they came.
type incoming struct {
	message        *iso8583.Message
	header, packed []byte
}

const tpduSize = 5

func (d Dialect) encode(mti int, f fields, r *Request) (outgoing, error) {
	if r != nil && r.Repeat && mti != authorizationRequest && mti != financialRequest {
		mti++
	}
	if f[fieldPIN] != "" && d.Spec.Fields[fieldPIN] == nil && d.Encode == nil {
		return outgoing{}, errors.New("the message spec has no field 52 for the PIN")
	}
	f[0], f[fieldNII] = fmt.Sprintf("%04d", mti), d.NII
	m, err := d.fill(f)
	if err == nil && d.Encode != nil {
		err = d.Encode(m, r)
	}
	if err != nil {
		return outgoing{}, err
	}
	frame, err := d.frame(d.Header, m)
	return outgoing{m, d.Header, frame}, err
}

// answer returns the answer to a message that the host has sent of its own accord.
func (d Dialect) answer(in incoming, code string) (outgoing, error) {
	mti := get(in.message, 0)
	f := fields{0: mti[:2] + string(mti[2]|1) + "0", fieldResponseCode: code}
	for _, id := range []int{fieldProcessingCode, fieldSent, fieldSTAN, fieldNII, fieldRRN, fieldTerminalID, fieldMerchantID, fieldNetworkCode} {
		f[id], _ = in.message.GetString(id)
	}
	m, err := d.fill(f)
	if err != nil {
		return outgoing{}, err
	}
	header := d.Header
	if h := in.header; len(h) == tpduSize { // The two addresses change places.
		header = slices.Concat(h[:1], h[3:], h[1:3])
	}
	frame, err := d.frame(header, m)
	return outgoing{m, header, frame}, err
}

func (d Dialect) fill(f fields) (*iso8583.Message, error) {
	m := iso8583.NewMessage(d.Spec)
	for id, value := range f {
		if d.Spec.Fields[id] != nil && value != "" && m.Field(id, value) != nil {
			return nil, fmt.Errorf("field %d", id) // The cause may quote card data.
		}
	}
	return m, nil
}

func pack(m *iso8583.Message) ([]byte, error) {
	packed, err := m.Pack()
	if err != nil {
		// Name the field, but not the cause, which may quote card data.
		where, _, _ := strings.Cut(err.Error(), "): ")
		return nil, errors.New(where + ")")
	}
	return packed, nil
}

func (d Dialect) frame(header []byte, m *iso8583.Message) ([]byte, error) {
	packed, err := pack(m)
	if err != nil {
		return nil, err
	}
	var length bytes.Buffer
	if _, err := d.WriteLength(&length, len(header)+len(packed)); err != nil {
		return nil, err
	}
	return slices.Concat(length.Bytes(), header, packed), nil
}

// unpack reads what follows a frame's length. Beside an error, the message has the
// fields that come before the fault.
func (d Dialect) unpack(body []byte) (incoming, error) {
	size := min(len(d.Header), len(body))
	in := incoming{iso8583.NewMessage(d.reading), body[:size], body[size:]}
	if unpack, failed := errors.AsType[*isoerrors.UnpackError](in.message.Unpack(in.packed)); failed {
		// The cause may quote card data.
		return in, fmt.Errorf("field %s of a message from the host does not fit the message spec", unpack.FieldID)
	}
	return in, nil
}

// get returns a field as text, or nothing if the message lacks it.
func get(m *iso8583.Message, id int) string {
	s, _ := m.GetString(id)
	return strings.TrimSpace(s)
}
