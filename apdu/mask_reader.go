package apdu

import (
	"github.com/tapkern/tapkern/internal/sectors"
	"github.com/tapkern/tapkern/tlv"
)

// readerCommand masks a pseudo-APDU and its response data.
func (m *masker) readerCommand(c Command, response []byte) {
	block := int(c.P1)<<8 | int(c.P2)
	switch c.INS {
	case 0xCA: // UID or ATS
		m.hide(c.Data)
		m.memory = false
		return
	case 0x86, 0x88: // Authenticate, which names a key's slot and not the key.
		m.hideFrom(c.Data, 5)
		m.classic = true
	case 0xB0:
		if !m.memory {
			m.hide(c.Data)
			m.readBlocks(block, response)
			return
		}
	case 0xD6:
		m.writeBlocks(block, c.Data)
	case 0xB1, 0xD7: // Value blocks; but from a memory card, B1 reads the code.
		if m.classic && !m.memory {
			m.hideFrom(c.Data, 5)
			m.hideFrom(response, 4)
			return
		}
		m.hide(c.Data)
	case 0xA4: // Select a type of memory card.
		m.hideFrom(c.Data, 1)
		m.memory = true
	case 0x20, 0xD2: // Present or change a memory card's code.
		m.hide(c.Data)
		m.memory = true
	case 0xC2:
		m.transparent(c, response)
		return
	case 0x00:
		m.direct(c, response)
		return
	default:
		m.hide(c.Data)
	}
	m.hide(response)
}

// direct masks FF 00: a reader's own control, or a frame to pass on.
func (m *masker) direct(c Command, response []byte) {
	switch {
	case c.P1 == 0 && len(c.Data) >= 2 && c.Data[0] == 0xD4:
		m.pn532(c.Data[1], c.Data[2:], response)
	case c.P1 == 0:
		m.frame(c.Data, response)
	case c.P1 < 0x40 || c.P1 > 0x52: // Those between are LEDs, buzzer, firmware and polling.
		m.hide(c.Data)
		m.hide(response)
	}
}

// pn532 masks a command to the PN532, whose answer is D5, a code and a status.
func (m *masker) pn532(code byte, args, response []byte) {
	const moreData = 0x40
	answer := response[min(3, len(response)):]
	if len(response) < 3 || response[0] != 0xD5 || response[1] != code+1 {
		if len(response) != 2 {
			m.hide(response)
		}
		answer = nil
	} else if (code == 0x40 || code == 0x42) && response[2] != 0 {
		m.hide(answer) // It is a piece, or follows an error.
		m.secretDOL = m.secretDOL || len(answer) > 0
		answer = nil
	}
	switch code {
	case 0x02, 0x04, 0x32, 0x44, 0x4A, 0x4E, 0x52, 0x54, 0x60: // Status, settings and polling.
	case 0x42: // InCommunicateThru
		m.frame(args, answer)
	case 0x40: // InDataExchange
		continues := m.chained
		m.chained = len(args) > 0 && args[0]&moreData != 0
		if len(args) > 1 && !continues && !m.chained {
			m.frame(args[1:], answer)
			return
		}
		m.hideFrom(args, 1)
		m.hide(answer)
	default:
		m.hide(args)
		m.hide(answer)
	}
}

// transparent masks an exchange in a transparent session (PC/SC part 3,
// supplement 2), where object 95 carries a frame and 97 its answer.
func (m *masker) transparent(c Command, response []byte) {
	frame, answer := m.sessionObjects(c.Data, 0x95), m.sessionObjects(response, 0x97)
	m.frame(frame, answer)
}

// sessionObjects returns the value of the only object with the tag, and hides
// what is neither that nor a setting.
func (m *masker) sessionObjects(data []byte, tag tlv.Tag) (value []byte) {
	count := 0
	it := tlv.NewIterator(data)
	for it.Next() {
		switch it.Tag() {
		case tag:
			m.hide(value)
			value = it.Value()
			count++
		case 0x8F, 0x90, 0x91, 0x92, 0x96, 0xC0, 0x5F46, 0xFF6E:
			m.hideFrom(it.Value(), 4)
		case 0x5F51: // ATR
		default:
			m.hide(it.Value())
		}
	}
	if it.Err() != nil || count > 1 {
		m.hide(data)
		return nil
	}
	return value
}

// frame masks a frame of a card's own command set, or an APDU that a reader
// passes on in the same way.
func (m *masker) frame(frame, answer []byte) {
	n := len(frame)
	switch {
	case n == 0:
		m.hide(answer)
	case n >= 6 && int(frame[0]) == n && frame[1] <= 0x0C && frame[1]%2 == 0: // FeliCa
		if frame[1] == 0x08 { // A write may carry the card key.
			m.hideFrom(frame, 10)
		}
	case n == 1 && (frame[0] == 0x60 || frame[0] == 0x00 || frame[0] == 0x78): // GET_VERSION; Topaz RALL, RID
	case n == 2 && frame[0] == 0x30: // READ
		m.readBlocks(int(frame[1]), answer)
	case n == 2 && (frame[0] == 0x39 || frame[0] == 0x3C): // READ_CNT, READ_SIG
	case n == 2 && (frame[0] == 0x01 || frame[0] == 0x02 || frame[0] == 0x10): // Topaz READ, READ8, RSEG
	case n == 3 && frame[0] == 0x3A: // FAST_READ
		m.readBlocks(int(frame[1]), answer)
	case (n == 6 && frame[0] == 0xA2) || (n == 18 && frame[0] == 0xA0): // WRITE
		m.writeBlocks(int(frame[1]), frame[2:])
		m.hideFrom(answer, 1)
	case n >= 8 && (frame[0] == 0x60 || frame[0] == 0x61): // MIFARE Classic authentication
		m.hideFrom(frame, 2)
		m.hide(answer)
	case n >= 4 && knownClass(frame[0]) && frame[0] != classReader:
		m.cardCommand(frame, answer)
	default:
		m.hideFrom(frame, 1)
		m.hide(answer)
	}
}

// readBlocks hides the keys of MIFARE Classic trailers. Type 2 tags are read
// with the same commands, and never give out their secrets.
func (m *masker) readBlocks(block int, data []byte) {
	for ; len(data) >= 16; block, data = block+1, data[16:] {
		if isTrailer(block) && validAccessBits(data[6:9]) {
			m.hideKeys(data)
		}
	}
}

// writeBlocks hides all that is a key or a password on any card, since the
// command does not say which card it is for.
func (m *masker) writeBlocks(first int, data []byte) {
	if len(data)%4 != 0 || first > 0xFF {
		m.hide(data)
		return
	}
	for i := 0; i < len(data); i += 4 {
		if isSecretPage(first + i/4) {
			m.hide(data[i : i+4])
		}
		if i%16 == 0 && len(data) > 4 && isTrailer(first+i/16) {
			m.hideKeys(data[i:])
		}
	}
}

func (m *masker) hideKeys(trailer []byte) {
	trailer = trailer[:min(16, len(trailer))]
	m.hide(trailer[:min(6, len(trailer))])
	m.hideFrom(trailer, 10)
}

func isTrailer(block int) bool { return block == sectors.Trailer(block) }

// validAccessBits reports whether each bit comes with its inverse, as in the
// trailer of every sector that can be read.
func validAccessBits(b []byte) bool {
	return (b[0]^b[1]>>4)&0x0F == 0x0F && (b[0]>>4^b[2])&0x0F == 0x0F && (b[1]^b[2]>>4)&0x0F == 0x0F
}

// isSecretPage reports whether a Type 2 product keeps PWD, PACK or a key there.
func isSecretPage(page int) bool {
	switch page {
	case 0x12, 0x13, 0x27, 0x28, // Ultralight EV1, NTAG210 and 212
		0x2B, 0x85, 0x86, 0xE5, 0xE6: // NTAG213, 215, 216 and I2C plus
		return true
	}
	return page >= 0x2C && page <= 0x37 // NTAG213's PACK, Ultralight C and AES
}
