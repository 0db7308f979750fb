package readersim

import (
	"errors"

	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim/air"
)

const (
	classReader = 0xFF
	sakClassic  = 0x08

	swOK           = 0x9000
	swShort        = 0x6282
	swFailed       = 0x6300
	swSilent       = 0x6401
	swWrongLength  = 0x6700
	swWrongValue   = 0x6A80
	swNotSupported = 0x6A81
	swExactLength  = 0x6C00
)

func status(dst []byte, sw uint16) []byte { return append(dst, byte(sw>>8), byte(sw)) }

// shortData returns the data field of a command with Lc and no Le.
func shortData(command []byte) ([]byte, bool) {
	if len(command) < 6 || int(command[4]) != len(command)-5 {
		return nil, false
	}
	return command[5:], true
}

func isExtended(command []byte) bool { return len(command) > 5 && command[4] == 0 }

// wellFormed reports whether an APDU's length fields agree with its length.
func wellFormed(command []byte) bool {
	switch n := len(command); {
	case n <= 5:
		return n >= 4
	case !isExtended(command):
		return n-int(command[4]) == 5 || n-int(command[4]) == 6
	case n <= 7:
		return n == 7
	default:
		lc := int(command[5])<<8 | int(command[6])
		return lc > 0 && (n-lc == 7 || n-lc == 9)
	}
}

// appendATR appends a contact card's own ATR, or builds one as PC/SC part 3 says.
func (c *core) appendATR(dst []byte, s *slot) []byte {
	id := &s.id
	if id.Technology == readers.Contact {
		return append(dst, id.ATR...)
	}
	start := len(dst)
	dst = append(dst, 0x3B, 0x80, 0x80, 0x01)
	switch {
	case id.Technology == readers.TypeB:
		dst = append(append(append(dst, id.ApplicationData[:]...), id.ProtocolInfo[:]...), 0)
	case s.isoDEP:
		dst = append(dst, historicalBytes(id.ATS)...)
	default:
		standard, name := c.cardName(id)
		dst = append(dst, 0x80, 0x4F, 0x0C, 0xA0, 0, 0, 0x03, 0x06, standard, byte(name>>8), byte(name), 0, 0, 0, 0)
	}
	dst[start+1] |= byte(len(dst) - start - 4)
	var check byte
	for _, b := range dst[start+1:] {
		check ^= b
	}
	return append(dst, check)
}

func historicalBytes(ats []byte) []byte {
	if len(ats) < 2 {
		return nil
	}
	at := 2
	for _, present := range []byte{0x10, 0x20, 0x40} {
		if ats[1]&present != 0 {
			at++
		}
	}
	return ats[min(at, len(ats)):min(at+15, len(ats))]
}

func (c *core) cardName(id *air.Identity) (standard byte, name uint16) {
	const typeA, vicinity, felica = 0x03, 0x0B, 0x11
	switch {
	case id.Technology == readers.ISO15693:
		return vicinity, vicinityName(id)
	case id.Technology == readers.FeliCa && c.model.oldNames:
		return typeA, 0xF011
	case id.Technology == readers.FeliCa:
		return felica, 0x003B
	case id.Technology == readers.Topaz && c.model.oldNames:
		return typeA, 0xF004
	case id.Technology == readers.Topaz:
		return typeA, 0x0030
	}
	switch id.SAK {
	case 0x08:
		return typeA, 0x0001
	case 0x18:
		return typeA, 0x0002
	case 0x00:
		return typeA, 0x0003
	case 0x09:
		return typeA, 0x0026
	}
	return typeA, 0xFF00 | uint16(id.SAK)
}

// A dialect is the command mode that a DESFire card's first command fixes.
type dialect uint8

const (
	undecided dialect = iota
	wrapped
	bare
)

// passThrough carries a command to an ISO 14443-4 card.
func (c *core) passThrough(s *slot, dst, command []byte) ([]byte, error) {
	switch {
	case !s.isoDEP:
		return status(dst, swFailed), nil
	case len(command) == 0,
		!c.model.native && !wellFormed(command),
		c.model.shortOnly && isExtended(command):
		return status(dst, swWrongLength), nil
	}
	if c.model.native {
		// No native command has the code 00 or 90; other bytes could be either.
		mode := s.dialect
		switch {
		case !wellFormed(command):
			mode = bare
		case command[0] == 0x00 || command[0] == 0x90:
			mode = wrapped
		}
		if s.dialect != undecided && mode != s.dialect {
			return status(dst, swFailed), nil
		}
		s.dialect = mode
	}
	out, err := s.field.Exchange(dst, command)
	switch {
	case errors.Is(err, air.ErrNoCard):
		return dst, readers.ErrCardRemoved
	case err != nil:
		return status(dst, swFailed), nil //nolint:nilerr // The reader reports a mute card by a status.
	case len(out)-len(dst) < 2:
		return status(out, swOK), nil
	}
	return out, nil
}

// pseudo answers a class FF command to the antenna, where a card is active.
func (c *core) pseudo(s *slot, dst, command []byte) []byte {
	if len(command) < 5 {
		return status(dst, swFailed)
	}
	if c.model.pseudo != nil {
		if out, ok := c.model.pseudo(dst, command); ok {
			return out
		}
	}
	if c.stale(s) && (command[1] == 0xB0 || command[1] == 0xD6) {
		return status(dst, swFailed)
	}
	switch command[1] {
	case 0xCA:
		return getData(s, dst, command)
	case 0x82:
		return verdict(dst, c.loadKey(command))
	case 0x86, 0x88:
		return verdict(dst, c.authenticate(s, command))
	case 0xB0:
		return c.readBinary(s, dst, command)
	case 0xD6:
		return verdict(dst, c.updateBinary(s, command))
	case 0xB1:
		return c.readValue(s, dst, command)
	case 0xD7:
		return verdict(dst, c.changeValue(s, command))
	case 0xC2:
		if c.model.sessions {
			return c.sessionCommand(dst, command)
		}
	case 0x00:
		switch direct := c.model.direct && !c.has(NoDirectFrames) || c.model.felica && c.has(DirectFrames); {
		case command[2] != 0 || command[3] != 0:
		case direct && s.isType2():
			return type2Command(s, dst, command)
		case c.model.felica:
			return felicaCommand(s, dst, command)
		}
	}
	return status(dst, swNotSupported)
}

func verdict(dst []byte, ok bool) []byte {
	if ok {
		return status(dst, swOK)
	}
	return status(dst, swFailed)
}

func getData(s *slot, dst, command []byte) []byte {
	var data []byte
	switch {
	case len(command) != 5:
		return status(dst, swFailed)
	case command[2] == 0 && command[3] == 0:
		data = s.id.UID
	case command[2] == 1 && command[3] == 0 && s.isoDEP && len(s.id.ATS) > 0:
		data = s.id.ATS
	default:
		return status(dst, swNotSupported)
	}
	switch le := int(command[4]); {
	case le == 0 || le == len(data):
		return status(append(dst, data...), swOK)
	case le < len(data):
		return status(dst, swExactLength|uint16(len(data)))
	}
	return status(append(dst, data...), swShort)
}

func felicaCommand(s *slot, dst, command []byte) []byte {
	if s.id.Technology != readers.FeliCa {
		return status(dst, swFailed)
	}
	frame, ok := shortData(command)
	if !ok || int(frame[0]) != len(frame) {
		return status(dst, swWrongLength)
	}
	out, err := s.field.Exchange(dst, frame)
	if err != nil {
		return status(dst, swSilent)
	}
	return status(out, swOK)
}

// type2Command carries a bare frame. The reader takes an ACK for a failure, so a
// WRITE is refused although the tag has executed it.
func type2Command(s *slot, dst, command []byte) []byte {
	frame, ok := shortData(command)
	if !ok {
		return status(dst, swFailed)
	}
	out, err := s.field.Exchange(dst, frame)
	if err != nil || len(out) == len(dst) {
		return status(dst, swFailed)
	}
	return status(out, swOK)
}
