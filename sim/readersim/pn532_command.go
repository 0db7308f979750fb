package readersim

import (
	"bytes"

	"github.com/tapkern/tapkern/readers"
)

// This file has the commands of the PN532 as an initiator. One model of the chip
// serves the ACR122L, the ACR122U and the bare [PN532].

// A chipResult is how the chip ends a command.
type chipResult uint8

const (
	answered  chipResult = iota
	malformed            // an unknown command, or wrong parameters
	polling              // it looks for a card until one comes
)

// command appends the answer to a command, from its D5 on.
func (c *chip) command(dst, command []byte) ([]byte, chipResult) {
	if len(command) < 2 || command[0] != 0xD4 {
		return dst, malformed
	}
	code, args := command[1], command[2:]
	out, ok := dst, true
	out = append(out, 0xD5, code+1)
	switch n := len(args); {
	case code == 0x00 && n > 0 && args[0] == 0x00: // Diagnose: echo
		out = append(out, args...)
	case code == 0x00 && n == 1 && args[0] == 0x06: // Diagnose: is the card still there?
		out = append(out, c.attention())
	case code == 0x02 && n == 0: // GetFirmwareVersion
		out = append(out, 0x32, 0x01, 0x06, 0x07)
	case code == 0x06 && n > 0:
		out, ok = c.readRegisters(out, args)
	case code == 0x08 && n > 0:
		ok = c.writeRegisters(args)
	case code == 0x10 && n == 1, code == 0x14 && n >= 1 && n <= 3: // SetSerialBaudRate, SAMConfiguration
	case code == 0x12 && n == 1: // SetParameters
		c.noRATS = args[0]&0x10 == 0
	case code == 0x16 && (n == 1 || n == 2): // PowerDown
		c.switchOff()
		out = append(out, chipOK)
	case code == 0x32 && n > 0:
		ok = c.configure(args[0], args[1:])
	case code == 0x40 && n > 0:
		out = c.exchange(out, args[0], args[1:])
	case code == 0x42:
		out = c.through(out, args)
	case (code == 0x44 || code == 0x52) && n == 1: // InDeselect, InRelease
		out = append(out, c.deselect(args[0]))
		c.listed = c.listed && code == 0x44
	case code == 0x4A && n >= 2 && (args[0] == 1 || args[0] == 2) && validPoll(args[1], args[2:]):
		switch {
		case c.poll(args[1], args[2:]):
			out = c.describe(append(out, 1, 1), args[2:])
		case c.retries == forEver:
			return append(out, 0), polling
		default:
			out = append(out, 0)
		}
	case code == 0x4E && n == 3:
		out = append(out, c.changeSpeed(args[0], args[1], args[2]))
	case code == 0x60 && n >= 3:
		return c.autoPoll(out, args[0], args[2:])
	default:
		ok = false
	}
	if !ok {
		return dst, malformed
	}
	return out, answered
}

// configure is RFConfiguration. Timings and analogue settings change nothing here.
func (c *chip) configure(item byte, data []byte) bool {
	sizes := [...]int{0x01: 1, 0x02: 3, 0x04: 1, 0x05: 3, 0x0A: 11, 0x0B: 8, 0x0C: 3, 0x0D: 9}
	switch {
	case int(item) >= len(sizes) || len(data) == 0 || len(data) != sizes[item], item == 0x01 && data[0] > 3:
		return false
	case item == 0x01 && data[0]&1 == 0:
		c.switchOff()
	case item == 0x01:
		c.dark = false
	case item == 0x05:
		c.retries = data[2]
	}
	return true
}

func (c *chip) switchOff() {
	c.dark, c.powered = true, false
	c.field.Deactivate()
}

func (c *chip) attention() byte {
	if c.listed && c.inField() {
		return chipOK
	}
	return chipTimeout
}

// autoPoll is InAutoPoll, for the passive kinds of target. It takes no time, so
// only an endless one waits for a card.
func (c *chip) autoPoll(dst []byte, rounds byte, types []byte) ([]byte, chipResult) {
	for _, t := range types {
		kind := t & 0x07
		if t&0xC0 != 0 || kind > 4 {
			continue
		}
		data := [...][]byte{1: []byte("\x00\xFF\xFF\x01\x00"), 2: []byte("\x00\xFF\xFF\x01\x00"), 3: {0}, 4: nil}[kind]
		c.powered = false // The chip resets the field between kinds.
		if c.poll(kind, data) && (t&0x20 == 0 || c.layer4) {
			target := c.describe([]byte{1}, data)
			return append(append(dst, 1, t, byte(len(target))), target...), answered
		}
	}
	if rounds == forEver {
		return append(dst, 0), polling
	}
	return append(dst, 0), answered
}

// underHeader answers a command under the ACR122U's header FF 00 00 00. The firmware
// activates cards by itself, so it and the chip learn of each other's activations.
func (c *core) underHeader(dst, command []byte) ([]byte, bool) {
	if !bytes.HasPrefix(command, []byte{classReader, 0, 0, 0}) {
		return dst, false
	}
	frame, ok := shortData(command)
	if !ok || len(frame) > 254 {
		return status(dst, swFailed), true
	}
	s := c.slots[readers.PICC]
	out, result := c.chip.command(dst, frame)
	switch {
	case result == malformed:
		return status(dst, swFailed), true
	case frame[1] == 0x4A && c.chip.listed:
		s.active, s.changes, s.id, s.isoDEP, s.dialect = true, c.chip.changes, c.chip.id, c.chip.layer4, undecided
	case c.chip.dark && c.pollingBit(autoPoll) && c.holds(s):
		_, _ = s.field.Activate() // The firmware's next poll finds the card again, and reports no removal.
	}
	return status(out, swOK), true
}
