package amr220

import (
	"encoding/binary"

	"github.com/tapkern/tapkern/internal/framecrc"
	"github.com/tapkern/tapkern/readers/internal/link"
)

// A frame is STX, length, sequence number, type, data field and checksum (5.1.1).
const (
	stx           = 0x02
	frameHead     = 5
	frameOverhead = frameHead + 1

	chainBit = 0x80
	seqMask  = 0x7F
)

// The types of frame.
const (
	typePlain       = 0x00
	typeEncrypted   = 0x01
	typeACK         = 0x02
	typeNAK         = 0x03
	typeAbort       = 0x04
	typeInterrupt   = 0x05
	typeTimeout     = 0xF1
	typeBadChecksum = 0xF2
	typeBadLength   = 0xF3
)

// A data field is INS or RSP, counter, length, payload and checksum (5.1.2).
const (
	fieldHead     = 4
	fieldOverhead = fieldHead + 1
	maxPayload    = 0xFFFF

	responseBit = 0x10 // turns an INS into its RSP
)

type frame struct {
	seq     byte
	chained bool // more of the data field follows
	kind    byte
	data    []byte
}

// measure is the link's framing.
func measure(b []byte) int {
	if b[0] != stx {
		return link.Noise
	}
	if len(b) < frameHead {
		return link.Incomplete
	}
	n := int(binary.BigEndian.Uint16(b[1:]))
	switch b[4] {
	case typePlain, typeEncrypted, typeInterrupt:
	case typeACK, typeNAK, typeAbort, typeTimeout, typeBadChecksum, typeBadLength:
		if n != 0 {
			return link.Noise
		}
	default:
		return link.Noise
	}
	switch size := n + frameOverhead; {
	case len(b) < size:
		return link.Incomplete
	case framecrc.XOR(b[1:size]) == 0:
		return size
	}
	return link.Noise
}

// parseFrame takes apart what measure has accepted.
func parseFrame(b []byte) frame {
	return frame{seq: b[3] & seqMask, chained: b[3]&chainBit != 0, kind: b[4], data: b[frameHead : len(b)-1]}
}

func appendFrame(dst []byte, f frame) []byte {
	start := len(dst)
	if f.chained {
		f.seq |= chainBit
	}
	dst = binary.BigEndian.AppendUint16(append(dst, stx), uint16(len(f.data)))
	dst = append(append(dst, f.seq, f.kind), f.data...)
	return append(dst, framecrc.XOR(dst[start+1:]))
}

// appendField builds a data field whose payload is head and then body.
func appendField(dst []byte, ins, counter byte, head, body []byte) []byte {
	start := len(dst)
	dst = binary.BigEndian.AppendUint16(append(dst, ins, counter), uint16(len(head)+len(body)))
	dst = append(append(dst, head...), body...)
	return append(dst, framecrc.XOR(dst[start:]))
}

// parseField checks a data field that has at most padding bytes behind it. The
// reader's counter is not checked, since nothing says where it starts.
func parseField(b []byte, padding int) (rsp byte, payload []byte, ok bool) {
	if len(b) < fieldOverhead {
		return 0, nil, false
	}
	size := int(binary.BigEndian.Uint16(b[2:])) + fieldOverhead
	if size > len(b) || len(b)-size > padding || framecrc.XOR(b[:size]) != 0 {
		return 0, nil, false
	}
	return b[0], b[fieldHead : size-1], true
}
