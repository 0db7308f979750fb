package ndef

import (
	"bytes"
	"fmt"
	"math"
	"strings"
)

// unlimited is for a message inside a record, whose size the outer limit bounds.
var unlimited = Options{MaxSize: math.MaxInt}

// A Message is a list of records.
type Message []Record

// Parse checks data as [Validate] does and returns its records, with chunks
// joined. They alias data. A message without chunks takes one allocation.
func Parse(data []byte) (Message, error) { return Options{}.Parse(data) }

// Parse is [Parse] with these options.
func (o Options) Parse(data []byte) (Message, error) {
	last := o.NewIterator(data)
	count, err := last.validate()
	if err != nil {
		return nil, err
	}
	m := make(Message, count)
	last.store(&m[count-1]) // Most messages have one record, which is then read only once.
	for i, it := 0, o.NewIterator(data); i < count-1 && it.Next(); i++ {
		it.store(&m[i])
	}
	return m, nil
}

// NewMessage returns a message with a record for each content.
func NewMessage(contents ...Content) (Message, error) {
	m := make(Message, len(contents))
	for i, content := range contents {
		if content == nil {
			return nil, invalid("content %d is nil", i)
		}
		var err error
		if m[i], err = content.Encode(); err != nil {
			return nil, err
		}
	}
	return m, nil
}

// Marshal returns the bytes of a message with a record for each content.
func Marshal(contents ...Content) ([]byte, error) {
	m, err := NewMessage(contents...)
	if err != nil {
		return nil, err
	}
	return m.MarshalBinary()
}

// AppendBinary appends the message to dst in its shortest form. On an error it
// returns dst at its old length. For a message past [DefaultMaxSize], use
// [Options.NewBuilder].
func (m Message) AppendBinary(dst []byte) ([]byte, error) { return m.appendTo(dst, Options{}) }

func (m Message) appendTo(dst []byte, o Options) ([]byte, error) {
	b := o.NewBuilder(dst)
	for i := range m {
		b.add(&m[i])
	}
	return b.Bytes()
}

// MarshalBinary returns what [Message.AppendBinary] appends.
func (m Message) MarshalBinary() ([]byte, error) { return m.AppendBinary(nil) }

// UnmarshalBinary sets m to the records of a copy of data.
func (m *Message) UnmarshalBinary(data []byte) error {
	if err := Validate(data); err != nil {
		return err
	}
	var err error
	*m, err = Parse(bytes.Clone(data))
	return err
}

// URI returns the URI of the first sound URI record or Smart Poster.
func (m Message) URI() (string, bool) {
	for _, r := range m {
		switch content, _ := r.Decode(); c := content.(type) {
		case URI:
			return string(c), true
		case SmartPoster:
			return c.URI, true
		}
	}
	return "", false
}

// Text returns the first sound text record.
func (m Message) Text() (Text, bool) {
	for _, r := range m {
		content, _ := r.Decode()
		if text, ok := content.(Text); ok {
			return text, true
		}
	}
	return Text{}, false
}

// ByID returns the first record with the ID, such as the one that an
// [AlternativeCarrier] refers to. An empty ID matches nothing.
func (m Message) ByID(id string) (Record, bool) {
	for _, r := range m {
		if id != "" && string(r.ID) == id {
			return r, true
		}
	}
	return Record{}, false
}

// String describes the records on one line that is safe to print.
func (m Message) String() string {
	parts := make([]string, len(m))
	for i, r := range m {
		parts[i] = r.String()
	}
	return "[" + strings.Join(parts, "; ") + "]"
}

// parseNested reads the message in the payload of a record of the named kind.
func parseNested(kind string, data []byte) (Message, error) {
	m, err := unlimited.Parse(data)
	if err != nil {
		// Not wrapped: ErrEmpty and SyntaxError speak of the outer message.
		return nil, invalid("in a %s: %s", kind, strings.TrimPrefix(fmt.Sprint(err), "ndef: "))
	}
	return m, nil
}

// nest returns a well-known record whose payload is prefix and then m.
func nest(typ string, prefix []byte, m Message) (Record, error) {
	r := wellKnown(typ, prefix)
	if len(m) == 0 {
		return r, nil
	}
	var err error
	if r.Payload, err = m.appendTo(prefix, unlimited); err != nil {
		return Record{}, err
	}
	if r.nestsDeeper(MaxDepth) {
		return Record{}, ErrTooDeep
	}
	return r, nil
}
