package tags

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
)

// A Describer is a [Processor] that can tell more of a tag than its message.
type Describer interface {
	// Describe changes nothing on the tag, and sends no key or password whose
	// wrong tries the tag may count. What the tag withholds is left out.
	Describe(ctx context.Context) (Description, error)
}

// A Description is what a tag tells of itself.
type Description struct {
	WriteProtected bool  // writing a message is impossible, or takes a key
	Original       *bool // whether the maker's signature holds; nil if unknown
	Facts          Facts // the family's own
}

// A Fact is one thing that a tag tells.
type Fact struct {
	Name  string // in snake case, as a JSON key
	Value any    // a bool, an int, a string, or a table as a []Facts of rows
}

// Facts is a list in the order in which a person would read it.
type Facts []Fact

// Add appends a fact.
func (f *Facts) Add(name string, value any) { *f = append(*f, Fact{name, value}) }

// MarshalJSON returns an object that keeps the order.
func (f Facts) MarshalJSON() ([]byte, error) {
	out := []byte{'{'}
	for i, fact := range f {
		member, err := json.Marshal(map[string]any{fact.Name: fact.Value})
		if err != nil {
			return nil, err
		}
		if i > 0 {
			out = append(out, ',')
		}
		out = append(out, member[1:len(member)-1]...)
	}
	return append(out, '}'), nil
}

// UnmarshalJSON reads what MarshalJSON has written.
func (f *Facts) UnmarshalJSON(data []byte) error { return f.unmarshal(data, 0) }

func (f *Facts) unmarshal(data []byte, depth int) error {
	*f = nil
	decoder := json.NewDecoder(bytes.NewReader(data))
	if start, err := decoder.Token(); err != nil || start != json.Delim('{') {
		return cmp.Or(err, errors.New("facts are a JSON object"))
	}
	for decoder.More() {
		var raw json.RawMessage
		name, err := decoder.Token()
		if err = cmp.Or(err, decoder.Decode(&raw)); err != nil {
			return err
		}
		var value any
		switch raw[0] {
		case '"':
			value, err = unmarshal[string](raw)
		case 't', 'f':
			value, err = unmarshal[bool](raw)
		case '[', 'n':
			value, err = unmarshalRows(raw, depth)
		default:
			value, err = unmarshal[int](raw)
		}
		if err != nil {
			return err
		}
		f.Add(fmt.Sprint(name), value)
	}
	return nil
}

func unmarshalRows(data []byte, depth int) ([]Facts, error) {
	const maxDepth = 4
	if depth == maxDepth {
		return nil, fmt.Errorf("the tables are nested past the limit of %d", maxDepth)
	}
	list, err := unmarshal[[]json.RawMessage](data)
	var rows []Facts
	for i := 0; i < len(list) && err == nil; i++ {
		rows = append(rows, nil)
		err = rows[i].unmarshal(list[i], depth+1)
	}
	return rows, err
}

func unmarshal[T any](data []byte) (value T, err error) {
	err = json.Unmarshal(data, &value)
	return value, err
}
