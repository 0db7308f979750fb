package ndef

import (
	"encoding/binary"
	"fmt"
)

// The first byte of a record.
const (
	flagBegin = 0x80
	flagEnd   = 0x40
	flagChunk = 0x20
	flagShort = 0x10
	flagID    = 0x08
	tnfMask   = 0x07
)

// An Iterator reads a message's records in place. A chunked record comes as one
// record. The framing is known to be right only once Next has returned false
// with no Err, so act on records after that, or call [Validate] first.
//
//	it := ndef.NewIterator(data)
//	for it.Next() {
//		use(it.TNF(), it.Type(), it.Payload())
//	}
//	err := it.Err()
type Iterator struct {
	data                         []byte
	start, typ, id, payload, end int // of the current record, with all its chunks
	maxSize                      int
	err                          error
	flags                        byte // of the first chunk, with the last one's flagEnd
}

// NewIterator returns an iterator over the message in data.
func NewIterator(data []byte) *Iterator { return Options{}.NewIterator(data) }

// NewIterator is [NewIterator] with these options.
func (o Options) NewIterator(data []byte) *Iterator {
	it := new(Iterator) // inlined, so on the caller's stack
	it.data, it.maxSize = data, o.maxSize()
	return it
}

// Next moves to the next record. It returns false at the end and on an error.
func (it *Iterator) Next() bool {
	data, pos := it.data, it.end
	if it.flags&flagEnd != 0 {
		if pos != len(data) {
			it.err = &SyntaxError{pos, "bytes follow the last record"}
		}
		return false
	}
	if pos+2 < len(data) && len(data) <= it.maxSize {
		// The usual record is short and whole, has no ID, and its TNF is 1 to 4.
		flags, want := data[pos], byte(flagShort)
		if pos == 0 {
			want |= flagBegin
		}
		payload := pos + 3 + int(data[pos+1])
		if end := payload + int(data[pos+2]); (flags&^flagEnd^want)-1 < 4 && end <= len(data) {
			it.flags, it.start, it.typ, it.id, it.payload, it.end = flags, pos, pos+3, payload, payload, end
			return true
		}
	}
	it.err = it.readRecord(pos)
	return it.err == nil
}

// readRecord reads a record of any form.
func (it *Iterator) readRecord(pos int) error {
	switch {
	case len(it.data) == 0:
		return ErrEmpty
	case len(it.data) > it.maxSize:
		return tooLarge(len(it.data), it.maxSize)
	}
	first, err := readChunk(it.data, pos)
	if err != nil {
		return err
	}
	switch tnf := TNF(first.flags & tnfMask); {
	case tnf == tnfUnchanged:
		return &SyntaxError{pos, "TNF 6 (unchanged) outside a chunked record"}
	case tnf == TNFEmpty && (first.end != first.typ || first.flags&flagChunk != 0):
		return &SyntaxError{pos, "an empty record (TNF 0) has a type, an ID, a payload or chunks"}
	case tnf >= TNFUnknown && first.id != first.typ:
		return &SyntaxError{pos, "a record of unknown type (TNF 5 or 7) has a type"}
	case tnf == tnfReserved:
		first.flags = first.flags&^tnfMask | byte(TNFUnknown)
	}
	last := first
	for last.flags&flagChunk != 0 {
		at := last.end
		if last, err = readChunk(it.data, at); err != nil {
			return err
		}
		if last.flags&(flagID|tnfMask) != byte(tnfUnchanged) || last.id != last.typ {
			return &SyntaxError{at, "a later chunk must have TNF 6 and neither type nor ID"}
		}
	}
	it.flags = first.flags | last.flags&flagEnd
	it.start, it.typ, it.id, it.payload, it.end = pos, first.typ, first.id, first.payload, last.end
	return nil
}

// A chunk is where the fields of one record on the wire start, and its end.
type chunk struct {
	flags                 byte
	typ, id, payload, end int
}

func readChunk(data []byte, pos int) (chunk, error) {
	if pos == len(data) {
		return chunk{}, &SyntaxError{pos, "the message is cut short: no record has the end flag (ME)"}
	}
	flags, size := data[pos], 6
	if flags&flagShort != 0 {
		size = 3
	}
	if flags&flagID != 0 {
		size++
	}
	switch {
	case pos == 0 && flags&flagBegin == 0:
		return chunk{}, &SyntaxError{pos, "the first record lacks the begin flag (MB)"}
	case pos != 0 && flags&flagBegin != 0:
		return chunk{}, &SyntaxError{pos, "a later record has the begin flag (MB)"}
	case flags&(flagChunk|flagEnd) == flagChunk|flagEnd:
		return chunk{}, &SyntaxError{pos, "a chunk that is to be continued (CF) has the end flag (ME)"}
	case size > len(data)-pos:
		return chunk{}, &SyntaxError{pos, "the message is cut short inside a record's header"}
	}
	header := data[pos : pos+size]
	typeLen, idLen, payloadLen := int(header[1]), 0, uint64(header[2])
	if flags&flagShort == 0 {
		payloadLen = uint64(binary.BigEndian.Uint32(header[2:]))
	}
	if flags&flagID != 0 {
		idLen = int(header[size-1])
	}
	typ := pos + size
	if need, left := uint64(typeLen+idLen)+payloadLen, len(data)-typ; need > uint64(left) {
		return chunk{}, &SyntaxError{pos, fmt.Sprintf("the message is cut short: a record declares %d bytes, with %d left", need, left)}
	}
	payload := typ + typeLen + idLen
	return chunk{flags, typ, typ + typeLen, payload, payload + int(payloadLen)}, nil
}

// Err returns the error that made Next return false, if any.
func (it *Iterator) Err() error { return it.err }

// TNF returns the current record's type name format.
func (it *Iterator) TNF() TNF { return TNF(it.flags & tnfMask) }

// Type returns the current record's type. It aliases the input.
func (it *Iterator) Type() []byte { return it.data[it.typ:it.id:it.id] }

// ID returns the current record's ID. It aliases the input.
func (it *Iterator) ID() []byte { return it.data[it.id:it.payload:it.payload] }

// Raw returns the current record as received, headers and chunks included, which
// is what a signature covers. It aliases the input.
func (it *Iterator) Raw() []byte { return it.data[it.start:it.end:it.end] }

// Chunked reports whether the current record came in chunks.
func (it *Iterator) Chunked() bool { return it.flags&flagChunk != 0 }

// Payload returns the current record's payload. It aliases the input, unless the
// record is chunked: then it is allocated, which AppendPayload avoids.
func (it *Iterator) Payload() []byte {
	if it.flags&flagChunk != 0 {
		return it.AppendPayload(nil)
	}
	return it.data[it.payload:it.end:it.end]
}

// AppendPayload appends the current record's payload to dst, joining its chunks.
func (it *Iterator) AppendPayload(dst []byte) []byte {
	for pos := it.start; pos < it.end; {
		c, _ := readChunk(it.data, pos) // Next has checked it.
		dst, pos = append(dst, it.data[c.payload:c.end]...), c.end
	}
	return dst
}

// Record returns the current record, which aliases the input as Payload does.
func (it *Iterator) Record() (r Record) {
	it.store(&r)
	return r
}

// store writes the current record in place, which is faster than copying one.
func (it *Iterator) store(r *Record) {
	payload := it.Payload()
	r.TNF, r.Type, r.ID, r.Payload = it.TNF(), it.Type(), it.ID(), payload[:len(payload):len(payload)]
}

// Validate checks that data is exactly one well-framed message within the limits.
// It does not judge payloads; [Record.Decode] does. It allocates only to look
// inside a chunked Smart Poster or handover record.
func Validate(data []byte) error { return Options{}.Validate(data) }

// Validate is [Validate] with these options.
func (o Options) Validate(data []byte) error {
	_, err := o.NewIterator(data).validate()
	return err
}

// validate checks and counts the records, and leaves the iterator on the last.
func (it *Iterator) validate() (count int, err error) {
	for ; it.Next(); count++ {
		// Only a type of two letters holds a message, which spares most records the call.
		if it.id-it.typ == 2 && it.nestsDeeper(MaxDepth) {
			return 0, ErrTooDeep
		}
	}
	return count, it.err
}

// nestsDeeper reports whether the current record and those in it nest more than
// room messages.
func (it *Iterator) nestsDeeper(room int) bool {
	offset, ok := nestedOffset(it.TNF(), it.Type())
	return ok && nestsDeeper(it.Payload(), offset, room)
}

func nestsDeeper(payload []byte, offset, room int) bool {
	if room == 0 {
		return true
	}
	// Whatever holds a message has a type of two letters, which most posters lack.
	pos := offset
	for pos+2 < len(payload) && payload[pos]&(flagChunk|flagShort|flagID) == flagShort && payload[pos+1] != 2 {
		pos += 3 + int(payload[pos+1]) + int(payload[pos+2])
	}
	if pos >= len(payload) {
		return false
	}
	// Faulty framing in here is the payload's fault, for Decode to report.
	for it := unlimited.NewIterator(payload[offset:]); it.Next(); {
		if it.nestsDeeper(room - 1) {
			return true
		}
	}
	return false
}

// nestedOffset returns where the message starts in the payload of a record that holds one.
func nestedOffset(tnf TNF, typ []byte) (offset int, ok bool) {
	if tnf != TNFWellKnown {
		return 0, false
	}
	switch string(typ) {
	case typeSmartPoster:
		return 0, true
	case "Hr", "Hs", "Hm", "Hi":
		return 1, true
	}
	return 0, false
}
