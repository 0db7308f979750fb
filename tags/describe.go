package tags

import (
	"context"
	"encoding/json"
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
