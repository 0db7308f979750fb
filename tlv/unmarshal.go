package tlv

import (
	"bytes"
	"encoding"
	"errors"
	"fmt"
	"math/bits"
	"reflect"
)

// An UnmarshalError reports well-formed input that does not suit a struct's
// field. The package puts none of a value's bytes in it.
type UnmarshalError struct {
	Field  string // the struct's type and the field's name
	Tag    Tag
	Offset int   // of the element, or -1 if it is absent
	Err    error // the cause; [ErrNotFound] if a required element is absent
}

// Error gives the field, the place and the cause.
func (e *UnmarshalError) Error() string {
	if e.Offset < 0 {
		return fmt.Sprintf("tlv: tag %v, which %s requires, is absent", e.Tag, e.Field)
	}
	return fmt.Sprintf("tlv: tag %v at offset %d, for %s: %v", e.Tag, e.Offset, e.Field, e.Err)
}

// Unwrap returns the cause.
func (e *UnmarshalError) Unwrap() error { return e.Err }

// Unmarshal validates all of data and copies its elements into the struct that v
// points to. A field's struct tag gives a tag, or a path of tags, and options:
//
//	type FCI struct {
//		Name  []byte `tlv:"6F/84,required"`
//		Label string `tlv:"6F/A5/50"`
//	}
//
// The field's type says how the value is read:
//
//   - []byte and string take the bytes, and [N]byte exactly N of them. With the
//     option "hex" a string takes upper-case hex. With "digits" it takes packed
//     decimal digits, less any F padding on the right (EMV's n and cn).
//   - An integer takes an unsigned big-endian number, or with "digits" a decimal one.
//   - A struct takes a template's children, by these same rules. The fields of an
//     embedded struct without a tag count as the outer struct's.
//   - An [Element] takes the element itself, with its raw bytes.
//   - An [encoding.BinaryUnmarshaler] is given the value.
//   - A pointer to any of these is allocated if the element is there.
//   - A slice of any of these takes every match, in order. For other fields a
//     second match is an error.
//
// Elements without a field are skipped. A field without an element is left as it
// is, unless it is "required". Errors in the input are a [*SyntaxError] or an
// [*UnmarshalError]; after the latter, some fields may have been set.
func Unmarshal(data []byte, v any) error { return Options{}.Unmarshal(data, v) }

// Unmarshal is [Unmarshal] with these options.
func (o Options) Unmarshal(data []byte, v any) error {
	target := reflect.ValueOf(v)
	if target.Kind() != reflect.Pointer || target.Elem().Kind() != reflect.Struct {
		return fmt.Errorf("tlv: Unmarshal needs a non-nil pointer to a struct, not %T", v)
	}
	plan, err := planFor(target.Type().Elem())
	if err != nil {
		return err
	}
	tree, err := o.Parse(bytes.Clone(data))
	if err != nil {
		return err
	}
	return plan.fill(target.Elem(), tree)
}

func (p *structPlan) fill(target reflect.Value, tree Tree) error {
	var room [4]*Element
	for i := range p.fields {
		f := &p.fields[i]
		field, found := target.FieldByIndex(f.index), appendMatches(room[:0], tree, f.path)
		switch {
		case len(found) == 0:
			if f.required {
				return &UnmarshalError{f.name, f.path[len(f.path)-1], -1, ErrNotFound}
			}
		case f.repeated:
			field.Set(reflect.MakeSlice(field.Type(), len(found), len(found)))
			for j, e := range found {
				if err := f.store(field.Index(j), e); err != nil {
					return err
				}
			}
		case len(found) > 1:
			return f.refuse(found[1], errors.New("the tag repeats, and the field holds one value"))
		default:
			if err := f.store(field, found[0]); err != nil {
				return err
			}
		}
	}
	return nil
}

func appendMatches(dst []*Element, tree Tree, path []Tag) []*Element {
	for i := range tree {
		switch e := &tree[i]; {
		case e.Tag != path[0]:
		case len(path) == 1:
			dst = append(dst, e)
		default:
			dst = appendMatches(dst, e.Children, path[1:])
		}
	}
	return dst
}

func (f *fieldPlan) refuse(e *Element, cause error) error {
	if cause == nil {
		return nil
	}
	return &UnmarshalError{f.name, e.Tag, e.Offset, cause}
}

func (f *fieldPlan) store(v reflect.Value, e *Element) error {
	if v.Kind() == reflect.Pointer {
		v.Set(reflect.New(v.Type().Elem()))
		v = v.Elem()
	}
	switch f.kind {
	case asElement:
		v.Set(reflect.ValueOf(*e))
	case asCustom:
		custom, _ := reflect.TypeAssert[encoding.BinaryUnmarshaler](v.Addr())
		return f.refuse(e, custom.UnmarshalBinary(e.Value))
	case asStruct:
		return f.nested.fill(v, e.Children)
	case asBytes:
		v.SetBytes(e.Value)
	case asArray:
		if len(e.Value) != v.Len() {
			return f.refuse(e, fmt.Errorf("the value has %d bytes, not %d", len(e.Value), v.Len()))
		}
		copy(v.Bytes(), e.Value)
	case asString:
		return f.refuse(e, f.storeString(v, e.Value))
	case asInteger:
		return f.refuse(e, f.storeInteger(v, e.Value))
	}
	return nil
}

func (f *fieldPlan) storeString(v reflect.Value, value []byte) (err error) {
	var room [64]byte
	switch f.format {
	case optionHex:
		value = appendHex(room[:0], value)
	case optionDigits:
		if value, err = digits(room[:0], value); err != nil {
			return err
		}
	}
	v.SetString(string(value))
	return nil
}

func appendHex(dst, value []byte) []byte {
	const alphabet = "0123456789ABCDEF"
	for _, b := range value {
		dst = append(dst, alphabet[b>>4], alphabet[b&0x0F])
	}
	return dst
}

// digits unpacks decimal digits into the empty slice room, less their padding.
func digits(room, value []byte) ([]byte, error) {
	text := bytes.TrimRight(appendHex(room, value), "F")
	for _, digit := range text {
		if digit > '9' {
			return nil, errors.New("the value is not packed decimal digits")
		}
	}
	return text, nil
}

func (f *fieldPlan) storeInteger(v reflect.Value, value []byte) error {
	base, zero := uint64(256), byte(0)
	if f.format == optionDigits {
		var room [32]byte
		text, err := digits(room[:0], value)
		if err != nil {
			return err
		}
		value, base, zero = text, 10, '0'
	}
	if len(value) == 0 {
		return errors.New("the value holds no number")
	}
	width := v.Type().Bits()
	if v.CanInt() {
		width--
	}
	var n uint64
	for _, digit := range value {
		high, low := bits.Mul64(n, base)
		var carry uint64
		if n, carry = bits.Add64(low, uint64(digit-zero), 0); high|carry != 0 || bits.Len64(n) > width {
			return fmt.Errorf("the number does not fit in %v", v.Type())
		}
	}
	if v.CanInt() {
		v.SetInt(int64(n))
	} else {
		v.SetUint(n)
	}
	return nil
}
