package acquirer

import (
	"bytes"
	"errors"
	"fmt"
	"strings"

	"github.com/moov-io/iso8583"
)

// An outgoing message is ready for the wire.
type outgoing struct {
	frame []byte
	key   answerKey
	marks marks
}

func (d Dialect) encode(mti int, f fields, r *Request) (outgoing, error) {
	if r != nil && r.Repeat && mti != authorizationRequest && mti != financialRequest {
		mti++
	}
	if f[fieldPIN] != "" && d.Spec.Fields[fieldPIN] == nil && d.Encode == nil {
		return outgoing{}, errors.New("the message spec has no field 52 for the PIN")
	}
	m := iso8583.NewMessage(d.Spec)
	m.MTI(fmt.Sprintf("%04d", mti))
	for id, value := range f {
		if spec := d.Spec.Fields[id]; spec != nil && value != "" && m.Field(id, value) != nil {
			return outgoing{}, fmt.Errorf("field %d", id) // The cause may quote card data.
		}
	}
	if d.Encode != nil {
		if err := d.Encode(m, r); err != nil {
			return outgoing{}, err
		}
	}
	frame, err := d.frame(m)
	return outgoing{frame: frame, key: keyOf(m), marks: marksOf(m)}, err
}

func (d Dialect) frame(m *iso8583.Message) ([]byte, error) {
	packed, err := m.Pack()
	if err != nil {
		// Name the field, but not the cause, which may quote card data.
		where, _, _ := strings.Cut(err.Error(), "): ")
		return nil, errors.New(where + ")")
	}
	var frame bytes.Buffer
	if _, err := d.WriteLength(&frame, len(packed)); err != nil {
		return nil, err
	}
	return append(frame.Bytes(), packed...), nil
}

// get returns a field as text, or nothing if the message lacks it.
func get(m *iso8583.Message, id int) string {
	s, _ := m.GetString(id)
	return strings.TrimSpace(s)
}
