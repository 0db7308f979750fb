package readersim

import (
	"bytes"
	"encoding/binary"
	"errors"

	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim/air"
)

// This file has the PN532's dealings with a card, by sections 6.1 and 6.17 to 6.20
// of the ACR122L's manual and by what libnfc and nfcpy expect of the chip.

// The status codes of that manual's appendix A.
const (
	chipOK          = 0x00
	chipTimeout     = 0x01
	chipCRC         = 0x02
	chipOverflow    = 0x0E
	chipBadArgument = 0x10
	chipBadFormat   = 0x13
	chipBadKey      = 0x14
	chipNoTarget    = 0x27
)

const (
	chipMore      = 0x40
	chipMaxAnswer = 262
	forEver       = 0xFF // as a count of polls
	chipMaxAPDU   = 7 + 65535 + 2
)

// A chip is a PN532.
type chip struct {
	field   *air.Field
	dark    bool
	retries byte // of a poll
	noRATS  bool // a poll leaves a Type A card at ISO 14443-3

	// The card that was last activated, which is in this state until it loses power.
	id      air.Identity
	changes uint64
	powered bool
	layer4  bool // ISO 14443-4 is active
	halted  bool
	refused bool // it has fallen back to idle
	spoken  bool // it has had a command

	listed bool   // it is target 1
	parts  []byte // of a chained command
	answer []byte
	unread []byte // of answer
	frame  []byte
	radio  chipRadio
	blocks blocks
}

func newChip(field *air.Field) chip {
	c := chip{field: field, retries: forEver}
	c.radio.registers[regTxMode], c.radio.registers[regRxMode] = crcOn, crcOn
	return c
}

// adopt makes a card that has just been activated the chip's target.
func (c *chip) adopt(id air.Identity, changes uint64, layer4 bool) {
	c.id, c.changes, c.parts, c.unread = id, changes, c.parts[:0], nil
	c.dark, c.powered, c.listed, c.halted, c.refused, c.spoken = false, true, true, false, false, false
	c.enterLayer4(8)
	c.layer4 = layer4
	mode := crcOn | framing(id.Technology)
	c.radio.registers[regTxMode], c.radio.registers[regRxMode] = mode, mode
}

// inField reports whether the target has had power ever since it was activated.
func (c *chip) inField() bool { return c.powered && c.field.State().Changes == c.changes }

// wake activates a halted target again.
func (c *chip) wake() {
	if c.halted && c.inField() {
		_, err := c.field.Activate()
		c.halted, c.refused = err != nil, false
	}
}

var pollKinds = [...]readers.Technology{readers.TypeA, readers.FeliCa, readers.FeliCa, readers.TypeB, readers.Topaz}

func validPoll(kind byte, data []byte) bool {
	switch n := len(data); kind {
	case 0:
		return n == 0 || n == 4 || n == 8 || n == 12
	case 1, 2:
		return n == 5 && data[0] == 0
	case 3:
		return n == 1 || n == 2
	}
	return kind == 4 && len(data) == 0
}

// poll switches the field on and activates a card that listens.
func (c *chip) poll(kind byte, data []byte) bool {
	c.dark, c.listed, c.parts, c.unread = false, false, c.parts[:0], nil
	changes := c.field.State().Changes
	if c.inField() {
		switch typeA := c.id.Technology == readers.TypeA; {
		case c.id.Technology != pollKinds[kind]:
			return false
		case c.halted && typeA && len(data) > 0: // A poll that names the UID wakes the card.
		case c.halted, c.layer4:
			return false
		case typeA && !c.refused && c.retries == 0:
			c.refused = true // An active card takes the first request for an error.
			return false
		}
	}
	id, err := c.field.Activate()
	if err != nil {
		return false
	}
	c.id, c.powered = id, false
	if id.Technology != pollKinds[kind] || !c.wanted(data) {
		c.field.Deactivate()
		return false
	}
	c.adopt(c.id, changes, id.Technology == readers.TypeB || len(id.ATS) > 0 && !c.noRATS)
	return true
}

// wanted reports whether the card suits a poll's initiator data.
func (c *chip) wanted(data []byte) bool {
	switch c.id.Technology {
	case readers.TypeA:
		uid := c.id.UID
		for c.frame = c.frame[:0]; len(uid) > 4; uid = uid[3:] {
			c.frame = append(append(c.frame, 0x88), uid[:3]...)
		}
		c.frame = append(c.frame, uid...)
		return bytes.HasPrefix(c.frame, data)
	case readers.TypeB:
		afi := c.id.ApplicationData[0]
		return data[0] == 0 || data[0] == afi || data[0] == afi&0xF0
	case readers.FeliCa:
		if (data[1] == 0xFF || data[1] == byte(c.id.SystemCode>>8)) && (data[2] == 0xFF || data[2] == byte(c.id.SystemCode)) {
			return true
		}
		// Only the card knows its other systems.
		c.frame = append(c.frame[:0], 6, 0, data[1], data[2], 1, 0)
		answer, err := c.field.Exchange(nil, c.frame)
		if err != nil || len(answer) != 20 {
			return false
		}
		c.id.UID, c.id.SystemCode = answer[2:10], binary.BigEndian.Uint16(answer[18:])
	}
	return true
}

func (c *chip) describe(dst, data []byte) []byte {
	id := &c.id
	switch id.Technology {
	case readers.TypeA:
		dst = append(binary.BigEndian.AppendUint16(dst, id.ATQA), id.SAK, byte(len(id.UID)))
		dst = append(dst, id.UID...)
		if c.layer4 {
			dst = append(dst, id.ATS...)
		}
		return dst
	case readers.TypeB:
		return append(c.appendATQB(dst), 1, 0x21) // ATTRIB's answer, as in the manual
	case readers.FeliCa:
		start := len(dst)
		dst = append(append(append(dst, 0, 0x01), id.UID...), id.PMm[:]...)
		if data[3] == 1 {
			dst = binary.BigEndian.AppendUint16(dst, id.SystemCode)
		}
		dst[start] = byte(len(dst) - start)
		return dst
	}
	return append(binary.BigEndian.AppendUint16(dst, id.ATQA), id.UID...)
}

func (c *chip) appendATQB(dst []byte) []byte {
	return append(append(append(append(dst, 0x50), c.id.UID...), c.id.ApplicationData[:]...), c.id.ProtocolInfo[:]...)
}

func (c *chip) deselect(target byte) byte {
	if target > 1 || target == 1 && !c.listed {
		return chipNoTarget
	}
	c.halted = c.id.Technology == readers.TypeA || c.id.Technology == readers.TypeB
	c.field.Deactivate()
	return chipOK
}

// changeSpeed is PPS, which must come first and which TA(1) of the ATS must allow.
func (c *chip) changeSpeed(target, toCard, fromCard byte) byte {
	ats := c.id.ATS
	switch {
	case toCard > 2 || fromCard > 2:
		return chipBadArgument
	case target != 1 || !c.listed || len(ats) == 0:
		return chipNoTarget
	}
	var offered byte
	if len(ats) > 2 && ats[1]&0x10 != 0 {
		offered = ats[2]
	}
	needed := byte(1)<<toCard>>1 | byte(1)<<fromCard>>1<<4
	if c.spoken || c.halted || !c.inField() ||
		needed&^offered != 0 || offered&0x80 != 0 && toCard != fromCard {
		return chipTimeout
	}
	c.spoken = true
	return chipOK
}

// talk sends a command to the card and leaves its answer in c.unread.
func (c *chip) talk(command []byte) byte {
	answer, err := c.field.Exchange(c.answer[:0], command)
	c.answer, c.unread, c.spoken = answer, answer, true
	if err == nil {
		return chipOK
	}
	c.refused = true
	if errors.Is(err, air.ErrNAK) {
		return chipBadFormat
	}
	return chipTimeout
}

// exchange is InDataExchange, which selects a deselected target again.
func (c *chip) exchange(dst []byte, target byte, data []byte) []byte {
	if c.listed {
		c.wake()
	}
	var code byte
	switch more := target&chipMore != 0; {
	case target&^chipMore != 1 || !c.listed:
		code = chipNoTarget
	case c.radio.noParity():
		code = chipCRC
	case len(data) == 0 && len(c.unread) > 0 && !more:
		if !c.inField() {
			code = chipTimeout
		}
	case len(data) == 0, more && !c.layer4:
		code = chipBadArgument
	case len(c.parts)+len(data) > chipMaxAPDU:
		code = chipOverflow
	case more:
		c.parts, c.unread = append(c.parts, data...), nil
		return append(dst, chipOK)
	case c.layer4:
		c.parts = append(c.parts, data...)
		code = c.talk(c.parts)
	case c.id.Technology == readers.TypeA:
		code = c.mifare(data)
	case c.id.Technology == readers.Topaz:
		code = c.topaz(data)
	case int(data[0]) != len(data):
		code = chipBadArgument
	default:
		code = c.talk(data)
	}
	c.parts = c.parts[:0]
	if code != chipOK {
		c.unread = nil
	}
	part := c.unread[:min(len(c.unread), chipMaxAnswer)]
	if c.unread = c.unread[len(part):]; len(c.unread) > 0 {
		code |= chipMore
	}
	return append(append(dst, code), part...)
}

func (c *chip) mifare(command []byte) byte {
	switch op, n := command[0], len(command); {
	case (op == 0x60 || op == 0x61) && n == 12:
		if !bytes.HasSuffix(c.id.UID, command[8:]) { // The cipher starts from the UID.
			c.refused = true
			c.field.Deactivate()
			return chipBadKey
		}
		if c.talk(command[:8]) != chipOK {
			return chipBadKey
		}
		return chipOK
	case (op == cardRead || op == cardTransfer || op == cardRestore) && n == 2,
		(op == cardWritePage || op == cardIncrement || op == cardDecrement) && n == 6,
		op == cardWrite && n == 18:
		return c.talk(command)
	case op == cardRestore && n == 6: // The operand means nothing.
		return c.talk(command[:2])
	}
	return chipBadArgument
}

func (c *chip) topaz(command []byte) byte {
	switch op, n := command[0], len(command); {
	case op == 0x00 && n == 1, op == 0x01 && n == 2, (op == 0x53 || op == 0x1A) && n == 3:
		return c.talk(command)
	case op == 0x78 && n == 7:
		return c.talk(command[:1])
	case n == 7 && op != 0x58 && !bytes.Equal(command[3:], c.id.UID): // A host may add the padding and the UID itself.
		return chipTimeout
	case n == 7 && op <= 0x01:
		return c.talk(command[:1+op])
	case n == 7 && (op == 0x53 || op == 0x1A):
		return c.talk(command[:3])
	case op == 0x58 && n > 3 && int(command[2]) == n-3:
		for i, b := range command[3:] {
			c.frame = append(c.frame[:0], 0x53, command[1]+byte(i), b)
			if code := c.talk(c.frame); code != chipOK {
				return code
			}
		}
		c.unread = nil
		return chipOK
	}
	return chipBadArgument
}
