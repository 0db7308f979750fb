package mpos

import (
	"encoding/json"
	"fmt"

	"github.com/tapkern/tapkern/internal/safetext"
)

// The limits of [Metadata].
const (
	maxMetadataKeys  = 20
	maxMetadataKey   = 40  // bytes
	maxMetadataValue = 500 // bytes
)

// Metadata is the caller's own keys and values on an order, such as a table or a room.
// It is stored and shown in clear, so it must hold no card data. The zero value is
// empty, values can be compared with ==, and in JSON it is an object.
type Metadata struct{ encoded string }

// NewMetadata takes up to 20 keys of up to 40 bytes, with values of up to 500 bytes, all
// printable text.
func NewMetadata(values map[string]string) (Metadata, error) {
	if len(values) > maxMetadataKeys {
		return Metadata{}, fmt.Errorf("%w: metadata has at most %d keys", ErrInvalid, maxMetadataKeys)
	}
	for key, value := range values {
		if key == "" || !safetext.Fits(key, maxMetadataKey) || !safetext.Fits(value, maxMetadataValue) {
			return Metadata{}, fmt.Errorf("%w: in metadata, a key is 1 to %d bytes and a value up to %d bytes of printable text",
				ErrInvalid, maxMetadataKey, maxMetadataValue)
		}
	}
	if len(values) == 0 {
		return Metadata{}, nil
	}
	encoded, err := json.Marshal(values) // The keys come out sorted.
	return Metadata{string(encoded)}, err
}

// Map returns a copy of the keys and values.
func (m Metadata) Map() (values map[string]string) {
	_ = json.Unmarshal([]byte(m.encoded), &values) // Empty metadata leaves it nil.
	return values
}

// MarshalJSON implements [json.Marshaler].
func (m Metadata) MarshalJSON() ([]byte, error) {
	if m.encoded == "" {
		return []byte("{}"), nil
	}
	return []byte(m.encoded), nil
}

// UnmarshalJSON implements [json.Unmarshaler], within the limits of [NewMetadata].
func (m *Metadata) UnmarshalJSON(data []byte) error {
	var values map[string]string
	err := json.Unmarshal(data, &values)
	if err == nil {
		*m, err = NewMetadata(values)
	}
	return err
}
