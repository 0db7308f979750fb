package acr1255u

import (
	"encoding/binary"

	"github.com/tapkern/tapkern/internal/framecrc"
	"github.com/tapkern/tapkern/readers/internal/bluetooth"
	"github.com/tapkern/tapkern/readers/internal/link"
)

// A frame is start byte, length, block, checksum and stop byte (5.4). The block
// is a message (5.5), encrypted once the host is authenticated.
const (
	startByte     = 0x05
	stopByte      = 0x0A
	frameHead     = 3
	frameOverhead = frameHead + 2

	messageHead = 7
	checksumAt  = 6

	// maxData leaves room for the header and the padding in a 16-bit length.
	maxData = 0xFFFF&^(bluetooth.BlockSize-1) - messageHead
)

// The types of message.
const (
	msgPowerOn  = 0x62
	msgPowerOff = 0x63
	msgStatus   = 0x65
	msgEscape   = 0x6B
	msgAPDU     = 0x6F

	msgData        = 0x80
	msgSlotStatus  = 0x81
	msgEscapeReply = 0x83

	msgCard  = 0x50
	msgError = 0x51
	msgSleep = 0x52
)

type message struct {
	kind, seq, param byte
	data             []byte
}

// measure is the link's framing.
func measure(b []byte) int {
	if b[0] != startByte {
		return link.Noise
	}
	if len(b) < frameHead {
		return link.Incomplete
	}
	n := int(binary.BigEndian.Uint16(b[1:]))
	switch size := n + frameOverhead; {
	case n < messageHead:
	case len(b) < size:
		return link.Incomplete
	case b[size-1] == stopByte && framecrc.XOR(b[1:size-1]) == 0:
		return size
	}
	return link.Noise
}

// appendFrame frames m, encrypted if there is a session.
func appendFrame(dst []byte, m message, session *bluetooth.Cipher) []byte {
	start := len(dst)
	block := start + frameHead
	dst = binary.BigEndian.AppendUint16(append(dst, startByte, 0, 0, m.kind), uint16(len(m.data)))
	dst = append(append(dst, 0, m.seq, m.param, 0), m.data...)
	dst[block+checksumAt] = framecrc.XOR(dst[block:])
	if session != nil {
		dst = append(dst[:block], session.Encrypt(dst[block:], 0xFF)...)
	}
	binary.BigEndian.PutUint16(dst[start+1:], uint16(len(dst)-block))
	return append(dst, framecrc.XOR(dst[start+1:]), stopByte)
}

// parseFrame opens, in place, what measure has accepted. The padding's value
// differs between implementations, and is ignored.
func parseFrame(frame []byte, session *bluetooth.Cipher) (m message, ok bool) {
	b, padding := frame[frameHead:len(frame)-2], 0
	switch {
	case session == nil:
	case len(b) == messageHead && b[0] >= msgCard && b[0] <= msgSleep:
		// The manual has errors plain, ACS's libraries expect them encrypted. A
		// block of this size cannot be ciphertext.
	case session.Decrypt(b):
		padding = bluetooth.BlockSize - 1
	default:
		return m, false
	}
	size := messageHead + int(binary.BigEndian.Uint16(b[1:]))
	if size > len(b) || len(b)-size > padding || b[3] != 0 || framecrc.XOR(b[:size]) != 0 {
		return m, false
	}
	return message{kind: b[0], seq: b[4], param: b[5], data: b[messageHead:size]}, true
}
