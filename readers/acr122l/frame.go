package acr122l

import (
	"encoding/binary"

	"github.com/tapkern/tapkern/internal/framecrc"
	"github.com/tapkern/tapkern/readers/internal/link"
)

// A frame's first byte chooses a controller. Its last byte is one more.
const (
	stxMain = 0x02 // SAM 1, the antenna and the peripherals
	stxStep = 0x10 // from one SAM's controller to the next
	stxBaud = 0x32
)

// The types of message.
const (
	msgNAK        = 0x00
	msgPowerOn    = 0x62
	msgPowerOff   = 0x63
	msgTransfer   = 0x6F
	msgDataBlock  = 0x80
	msgSlotStatus = 0x81
)

// A status frame accepts a command, or names one of four faults from statusFault up.
const (
	statusAccepted = 0x00
	statusFault    = 0xFC
)

const (
	statusSize = 4
	headerEnd  = 11 // STX and the header
	overhead   = headerEnd + 2

	maxCommand = 0x105
	maxAnswer  = 3 + 262 + 2 // the PN532's header and status, its most data, and a status word
)

// A request is a command for one controller.
type request struct {
	stx, kind byte
	parameter byte // the header's first byte after the sequence number
	data      []byte
}

func (q request) appendFrame(dst []byte, seq byte) []byte {
	start := len(dst)
	dst = binary.LittleEndian.AppendUint32(append(dst, q.stx, q.kind), uint32(len(q.data)))
	dst = append(append(dst, 0, seq, q.parameter, 0, 0), q.data...)
	return append(dst, framecrc.XOR(dst[start+1:]), q.stx+1)
}

// A frame is an intact status or response frame from the reader.
type frame []byte

func (f frame) isStatus() bool { return len(f) == statusSize }
func (f frame) accepts() bool  { return f.isStatus() && f[1] == statusAccepted }

// These are for responses.

func (f frame) seq() byte        { return f[7] }
func (f frame) slotStatus() byte { return f[8] }
func (f frame) slotError() byte  { return f[9] }
func (f frame) data() []byte     { return f[headerEnd : len(f)-2] }

// from reports whether the frame belongs to the controller of a command. The
// manual does not say which controller answers a change of baud rate.
func (f frame) from(stx byte) bool { return f[0] == stx || stx == stxBaud }

// measure is the [link.Framing] of the reader's frames.
func measure(b []byte) int {
	if b[0]&^(3*stxStep) != stxMain {
		return link.Noise
	}
	if len(b) < statusSize {
		return link.Incomplete
	}
	size := statusSize
	switch kind := b[1]; {
	case kind == statusAccepted || kind >= statusFault:
	case kind != msgDataBlock && kind != msgSlotStatus:
		return link.Noise
	case len(b) < 6:
		return link.Incomplete
	default:
		length := binary.LittleEndian.Uint32(b[2:])
		if length > maxAnswer {
			return link.Noise
		}
		if size = overhead + int(length); len(b) < size {
			return link.Incomplete
		}
	}
	if framecrc.XOR(b[1:size-1]) != 0 || b[size-1] != b[0]+1 {
		return link.Noise
	}
	return size
}
