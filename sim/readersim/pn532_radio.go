package readersim

import (
	"bytes"
	"math/bits"

	"github.com/tapkern/tapkern/readers"
)

// The radio's registers that matter here, by the low byte of their address 63xx.
const (
	regTxMode     = 0x02
	regRxMode     = 0x03
	regManualRcv  = 0x0D
	regCommand    = 0x31
	regFIFOData   = 0x39
	regFIFOLevel  = 0x3A
	regControl    = 0x3C
	regBitFraming = 0x3D

	crcOn, framingMask = 0x80, 0x03 // of TxMode and RxMode
)

// A chipRadio is the PN532's radio, with as much of its behaviour as it takes to
// talk to a Topaz by hand. The ACR122L's manual does not describe it. Any other
// register of the radio keeps what is written, and the rest of the chip reads as 0.
type chipRadio struct {
	registers [0x40]byte
	fifo      []byte

	heard  []byte // by the card, since a frame of 7 bits
	spoilt bool   // one of them had the wrong framing
}

func (r *chipRadio) noParity() bool { return r.registers[regManualRcv]&0x10 != 0 }

func (c *chip) readRegisters(dst, addresses []byte) ([]byte, bool) {
	r := &c.radio
	for ; len(addresses) >= 2; addresses = addresses[2:] {
		switch register := addresses[1]; {
		case addresses[0] != 0x63 || int(register) >= len(r.registers):
			dst = append(dst, 0)
		case register == regFIFOLevel:
			dst = append(dst, byte(len(r.fifo)))
		case register == regFIFOData && len(r.fifo) > 0:
			dst = append(dst, r.fifo[0])
			r.fifo = r.fifo[:copy(r.fifo, r.fifo[1:])]
		default:
			dst = append(dst, r.registers[register])
		}
	}
	return dst, len(addresses) == 0
}

func (c *chip) writeRegisters(writes []byte) bool {
	const transmit, receive, flush = 0x04, 0x08, 0x80
	r := &c.radio
	for ; len(writes) >= 3; writes = writes[3:] {
		switch register, value := writes[1], writes[2]; {
		case writes[0] != 0x63 || int(register) >= len(r.registers):
		case register == regFIFOData:
			r.fifo = append(r.fifo, value)[:min(len(r.fifo)+1, 64)]
		case register == regFIFOLevel && value&flush != 0:
			r.fifo = r.fifo[:0]
		case register == regCommand && value == transmit:
			r.transmit()
		case register == regCommand && value == receive:
			c.listen()
			r.heard = r.heard[:0]
		default:
			r.registers[register] = value
		}
	}
	return len(writes) == 0
}

// transmit sends the FIFO, of which a Topaz understands one byte at a time.
func (r *chipRadio) transmit() {
	if lastBits := r.registers[regBitFraming] & 7; lastBits == 7 {
		r.heard, r.spoilt = r.heard[:0], false
	} else if lastBits != 0 || !r.noParity() || len(r.heard) == 0 || len(r.heard) == 16 {
		r.spoilt, r.heard = true, r.heard[:0]
	}
	r.spoilt = r.spoilt || len(r.fifo) != 1
	r.heard, r.fifo = append(r.heard, r.fifo...), r.fifo[:0]
}

// listen has a Topaz answer the 8-byte command that it has heard, if that is sound.
func (c *chip) listen() {
	r := &c.radio
	command := r.heard
	if r.spoilt || len(command) != 16 || !c.listed || c.id.Technology != readers.Topaz ||
		!bytes.Equal(command[10:14], c.id.UID) || [2]byte(command[14:]) != crcB(command[:14]) {
		return
	}
	switch command[0] {
	case 0x02:
		command = command[:2]
	case 0x1B, 0x54:
		command = command[:10]
	default:
		return
	}
	if c.talk(command) != chipOK {
		return
	}
	c.frame = append(append(c.frame[:0], command[1]), c.unread...)
	crc := crcB(c.frame)
	c.frame, c.unread = append(c.frame, crc[:]...), nil

	// The tag sends odd parity, which the radio now takes for data.
	var pending, count uint
	for _, b := range c.frame {
		pending |= (uint(b) | uint(^bits.OnesCount8(b)&1)<<8) << count
		for count += 9; count >= 8; count, pending = count-8, pending>>8 {
			r.fifo = append(r.fifo, byte(pending))
		}
	}
	if count > 0 {
		r.fifo = append(r.fifo, byte(pending))
	}
}
