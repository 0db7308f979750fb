package readersim

import (
	"bytes"
	"encoding/binary"

	"github.com/tapkern/tapkern/readers"
)

// This file has InCommunicateThru, which leaves a card's protocol to the host. Package
// air has only whole commands, so the cards' side of ISO 14443-4 is played here.

// through exchanges one raw frame.
func (c *chip) through(dst, frame []byte) []byte {
	r := &c.radio
	tx, rx := r.registers[regTxMode], r.registers[regRxMode]
	crc := crcA
	if c.id.Technology == readers.TypeB {
		crc = crcB
	}
	if tx&crcOn == 0 {
		n := len(frame) - 2
		if n < 0 || crc(frame[:n]) != [2]byte(frame[n:]) {
			return append(dst, chipTimeout)
		}
		frame = frame[:n]
	}
	if len(frame) == 0 || !c.listed || tx&framingMask != framing(c.id.Technology) || r.registers[regBitFraming]&7 != 0 {
		return append(dst, chipTimeout)
	}

	answer, code := c.rawAnswer(frame)
	c.unread, r.registers[regControl] = nil, r.registers[regControl]&^7
	switch short := code == chipBadFormat || code == chipOK && len(answer) == 0; {
	case short && rx&crcOn != 0: // A NAK or an ACK has four bits, and no CRC.
		return append(dst, chipCRC)
	case short:
		r.registers[regControl] |= 4
		if code == chipOK {
			return append(dst, chipOK, 0x0A)
		}
		return append(dst, chipOK, 0x00)
	case len(answer) > chipMaxAnswer:
		return append(dst, chipOverflow)
	case code == chipOK && rx&crcOn == 0:
		sum := crc(answer)
		return append(append(append(dst, code), answer...), sum[:]...)
	}
	return append(append(dst, code), answer...)
}

// framing returns the bits of TxMode by which a kind of card hears the chip.
func framing(t readers.Technology) byte {
	switch t {
	case readers.FeliCa:
		return 2
	case readers.TypeB:
		return 3
	}
	return 0
}

func (c *chip) rawAnswer(frame []byte) ([]byte, byte) {
	id, b := &c.id, &c.blocks
	switch typeB := id.Technology == readers.TypeB; {
	case id.Technology == readers.FeliCa:
	case !c.inField():
		return nil, chipTimeout
	case typeB && !c.layer4 && len(frame) == 3 && frame[0] == 0x05: // WUPB
		return c.appendATQB(nil), chipOK
	case typeB && !c.layer4 && len(frame) >= 9 && frame[0] == 0x1D && bytes.Equal(frame[1:5], id.UID): // ATTRIB
		c.wake()
		c.enterLayer4(frame[6] & 0x0F)
		return []byte{0x00}, chipOK
	case c.halted:
		return nil, chipTimeout
	case c.layer4:
		return b.answer(c, frame)
	case len(id.ATS) > 0 && len(frame) == 2 && frame[0] == 0xE0: // RATS
		c.enterLayer4(frame[1] >> 4)
		return id.ATS, chipOK
	case len(id.ATS) > 0, id.SAK&sakClassic != 0, id.Technology == readers.Topaz:
		c.refused = true
		return nil, chipTimeout // Those need framing or a cipher that a raw frame lacks.
	}
	code := c.talk(frame)
	return c.unread, code
}

// enterLayer4 starts ISO 14443-4, with the code of the host's largest frame.
func (c *chip) enterLayer4(fsdi byte) {
	const overhead = 3 // PCB and CRC
	size := [...]int{16, 24, 32, 40, 48, 64, 96, 128, 256}[min(fsdi, 8)]
	c.layer4, c.blocks = true, blocks{number: 1, room: size - overhead}
}

// blocks is a card's side of ISO 14443-4's block protocol. Only DESELECT takes a CID.
type blocks struct {
	number         byte
	room           int    // for data in one block
	command        []byte // so far
	unsent, latest []byte
}

func (b *blocks) answer(c *chip, block []byte) ([]byte, byte) {
	const iBlock, rACK, rNAK, deselect, withCID, chaining = 0x02, 0xA2, 0xB2, 0xC2, 0x08, 0x10
	switch pcb := block[0]; {
	case pcb&^withCID == deselect:
		c.deselect(1)
		c.layer4 = false
		return block, chipOK
	case pcb&^(chaining|1) == iBlock && len(b.command)+len(block) <= chipMaxAPDU:
		b.number, b.command = pcb&1, append(b.command, block[1:]...)
		if pcb&chaining != 0 {
			b.latest = []byte{rACK | b.number}
			return b.latest, chipOK
		}
		code := c.talk(b.command)
		b.command, b.unsent = nil, c.unread
		if code != chipOK {
			return nil, chipTimeout
		}
	case pcb&^1 != rACK && pcb&^1 != rNAK:
		return nil, chipTimeout
	case pcb&1 == b.number && b.latest != nil: // The host has missed the last block.
		return b.latest, chipOK
	case pcb&^1 == rNAK:
		return []byte{rACK | b.number}, chipOK
	case len(b.unsent) == 0:
		return nil, chipTimeout
	default:
		b.number ^= 1
	}
	n := min(len(b.unsent), b.room)
	b.latest, b.unsent = append([]byte{iBlock | b.number}, b.unsent[:n]...), b.unsent[n:]
	if len(b.unsent) > 0 {
		b.latest[0] |= chaining
	}
	return b.latest, chipOK
}

func crcA(data []byte) (sum [2]byte) {
	binary.LittleEndian.PutUint16(sum[:], crc16(0x6363, data))
	return sum
}

func crcB(data []byte) (sum [2]byte) {
	binary.LittleEndian.PutUint16(sum[:], ^crc16(0xFFFF, data))
	return sum
}

func crc16(crc uint16, data []byte) uint16 {
	for _, b := range data {
		b ^= byte(crc)
		b ^= b << 4
		crc = crc>>8 ^ uint16(b)<<8 ^ uint16(b)<<3 ^ uint16(b)>>4
	}
	return crc
}
