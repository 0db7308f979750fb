package tlv

import (
	"errors"
	"fmt"
	"math"
	"math/bits"
)

// Append appends one element to dst, with the shortest length field. It is for
// tags known to be [Tag.Valid] and values under 4 GiB; a [Builder] checks both.
func Append(dst []byte, tag Tag, value []byte) []byte {
	return append(AppendHeader(dst, tag, len(value)), value...)
}

// AppendHeader appends a tag and the shortest field for length, which must lie
// between 0 and 4 GiB. The caller appends the value.
func AppendHeader(dst []byte, tag Tag, length int) []byte {
	switch {
	case length >= 0x80:
	case tag <= 0xFF:
		return append(dst, byte(tag), byte(length))
	case tag <= 0xFFFF:
		return append(dst, byte(tag>>8), byte(tag), byte(length))
	default:
		return append(AppendTag(dst, tag), byte(length))
	}
	dst = AppendTag(dst, tag)
	count := lengthBytes(length)
	dst = append(dst, 0x80|byte(count))
	for shift := 8 * (count - 1); shift >= 0; shift -= 8 {
		dst = append(dst, byte(length>>shift))
	}
	return dst
}

func lengthBytes(length int) int { return (bits.Len(uint(length)) + 7) / 8 }

// A Builder appends elements to a buffer and fills in the lengths of nested
// ones. It keeps its first error for Bytes. The zero value is ready to use.
// With a reused buffer that has room, it allocates nothing.
type Builder struct {
	buf    []byte
	kept   int // the length of dst
	err    error
	depth  int
	starts [MaxDepth]int // of the open elements' values
}

// NewBuilder returns a builder that appends to dst.
func NewBuilder(dst []byte) *Builder {
	b := new(Builder) // inlined, so on the caller's stack
	b.buf, b.kept = dst, len(dst)
	return b
}

// Reset starts again, appending to dst.
func (b *Builder) Reset(dst []byte) { b.buf, b.kept, b.err, b.depth = dst, len(dst), nil, 0 }

// Add appends an element. The value is not inspected, even under a template's tag.
func (b *Builder) Add(tag Tag, value []byte) {
	buf, n := b.buf, len(value)
	switch {
	case n < 0x80 && tag&^0xE07F == 0x1F00:
		buf = append(buf, byte(tag>>8), byte(tag), byte(n))
	case n < 0x80 && tag-1 < 0xFF && tag&numberMask != numberMask:
		buf = append(buf, byte(tag), byte(n))
	case !tag.Valid():
		b.fail(tag, ErrInvalidTag)
		return
	case uint64(n) > math.MaxUint32:
		b.fail(tag, ErrInvalidLength)
		return
	default:
		buf = AppendHeader(buf, tag, n)
	}
	buf = append(buf, value...)
	b.buf = buf
}

// AddRaw appends bytes as they are: elements already encoded, or part of the
// value of an open element.
func (b *Builder) AddRaw(raw []byte) { b.buf = append(b.buf, raw...) }

// Begin opens an element, usually a template. What is added until the matching
// End is its value.
func (b *Builder) Begin(tag Tag) {
	if b.depth == MaxDepth {
		b.fail(tag, ErrTooDeep)
		return
	}
	b.Add(tag, nil)
	b.starts[b.depth] = len(b.buf)
	b.depth++
}

// End closes the innermost open element.
func (b *Builder) End() {
	if b.err != nil {
		return
	}
	if b.depth == 0 {
		b.err = errors.New("tlv: End without Begin")
		return
	}
	b.depth--
	start := b.starts[b.depth]
	if length := len(b.buf) - start; length < 0x80 {
		b.buf[start-1] = byte(length)
	} else {
		b.widen(start, length)
	}
}

// widen moves the value at start to make room for a long length field.
func (b *Builder) widen(start, length int) {
	count := lengthBytes(length)
	if count >= maxLengthBytes {
		b.err = fmt.Errorf("tlv: a value of %d bytes: %w", length, ErrInvalidLength)
		return
	}
	var room [maxLengthBytes]byte
	b.buf = append(b.buf, room[:count]...)
	copy(b.buf[start+count:], b.buf[start:])
	b.buf[start-1] = 0x80 | byte(count)
	for i := range count {
		b.buf[start+i] = byte(length >> (8 * (count - 1 - i)))
	}
}

func (b *Builder) fail(tag Tag, cause error) {
	if b.err == nil {
		b.err = fmt.Errorf("tlv: adding tag %v: %w", tag, cause)
	}
}

var errOpen = errors.New("tlv: Begin without End")

// Bytes returns dst with all that was added. On an error it returns dst at its
// old length.
func (b *Builder) Bytes() ([]byte, error) {
	switch {
	case b.err != nil:
		return b.buf[:b.kept], b.err
	case b.depth != 0:
		return b.buf[:b.kept], errOpen
	}
	return b.buf, nil
}
