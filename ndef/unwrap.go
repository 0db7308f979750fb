package ndef

// Unwrap finds the message in bytes that were copied from a tag's memory with what
// surrounds it there: the TLVs of a Type 1, 2 or 5 tag or a MIFARE Classic, with or
// without the capability container; only their terminator; or the length that starts a
// Type 4 tag's file.
// The result aliases data. If there is no such message, it is data and false.
func Unwrap(data []byte) (message []byte, ok bool) {
	const containerMagic = 0xE0 // in the high nibble, which no first record has
	const terminator = 0xFE
	if Validate(data) == nil {
		return data, false
	}
	end := 0
	for it := NewIterator(data); it.Next(); {
		end += len(it.Raw())
	}
	if 0 < end && end < len(data) && data[end] == terminator && Validate(data[:end]) == nil {
		return data[:end], true
	}
	s := scanner{rest: data}
	if file := s.prefixed(2); len(file) > 0 && Validate(file) == nil {
		return file, true
	}
	s = scanner{rest: data}
	if len(data) > 2 && data[0]&0xF0 == containerMagic {
		s.bytes(4)
		if data[2] == 0 { // Type 5's long form
			s.bytes(4)
		}
	}
	for s.more() {
		kind := s.byte()
		if kind == 0x00 { // a null TLV, which has no length
			continue
		}
		length := s.number(1)
		if length == 0xFF {
			length = s.number(2)
		}
		switch value := s.bytes(length); {
		case s.short:
		case kind == 0x03 && (length == 0 || value[0]&flagBegin != 0):
			return value, true
		case kind != 0x01 && kind != 0x02 && kind != 0xFD: // lock control, memory control, proprietary
			return data, false
		}
	}
	return data, false
}
