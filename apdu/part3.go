package apdu

import (
	"cmp"
	"fmt"
)

// storagePrefix starts the historical bytes of a storage card: an application
// identifier under the PC/SC workgroup's RID.
const storagePrefix = "\x80\x4F\x0C\xA0\x00\x00\x03\x06"

// Contactless reports whether the ATR has the form 3B 8n 80 01 that a reader
// builds for a contactless card (PC/SC part 3). A few contact cards use it too.
func (a ATR) Contactless() bool {
	b := a.Raw
	return len(b) >= 4 && b[0] == 0x3B && b[1]&0xF0 == 0x80 && b[2] == 0x80 && b[3] == 0x01
}

// Storage returns what the ATR of a storage card says of it. It reports false
// for any other card, such as one that takes APDUs.
func (a ATR) Storage() (Standard, CardName, bool) {
	const n = len(storagePrefix)
	h := a.Historical
	if len(h) < n+3 || string(h[:n]) != storagePrefix {
		return 0, 0, false
	}
	return Standard(h[n]), CardName(h[n+1])<<8 | CardName(h[n+2]), true
}

// A Standard is PC/SC part 3's code for the standard that a storage card follows.
type Standard byte

// The standards that contactless readers commonly report.
const (
	StandardISO14443A Standard = 0x03 // up to part 3
	StandardISO14443B Standard = 0x07 // up to part 3
	StandardISO15693  Standard = 0x0B // up to part 3
	StandardFeliCa    Standard = 0x11 // as ACS's readers report it
)

// Name returns the standard's registered name, or "" if it has none.
func (s Standard) Name() string {
	switch {
	case s >= 0x01 && s <= 0x03:
		return fmt.Sprintf("ISO 14443 Type A Part %d", byte(s))
	case s >= 0x05 && s <= 0x07:
		return fmt.Sprintf("ISO 14443 Type B Part %d", byte(s-0x04))
	case s >= 0x09 && s <= 0x0C:
		return fmt.Sprintf("ISO 15693 Part %d", byte(s-0x08))
	}
	return standardNames[s]
}

// String returns the name, or else describes the code.
func (s Standard) String() string {
	if s == StandardFeliCa {
		return "FeliCa"
	}
	return cmp.Or(s.Name(), fmt.Sprintf("standard %02X", byte(s)))
}

// IsISO15693 reports whether a card of this standard and name takes the commands
// of ISO 15693. PicoPass and iCLASS share only its radio.
func (s Standard) IsISO15693(name CardName) bool {
	const firstPicoPass, lastPicoPass = 0x0017, 0x0020
	return s >= 0x09 && s <= 0x0C && (name < firstPicoPass || name > lastPicoPass)
}

var standardNames = map[Standard]string{
	0x00: "No standard given",
	0x0D: "Contact (7816-10) I2C",
	0x0E: "Contact (7816-10) Extended I2C",
	0x0F: "Contact (7816-10) 2WBP",
	0x10: "FeliCa compatible",
	0x40: "Low Frequency < 135 kHz",
}

// A CardName is PC/SC part 3's code for a storage card's product. Readers guess
// it from the SAK: an NTAG is reported as CardUltralight.
type CardName uint16

// The names of the cards that this module handles. Those from F000 on are ACS's own.
const (
	CardClassic1K     CardName = 0x0001
	CardClassic4K     CardName = 0x0002
	CardUltralight    CardName = 0x0003
	CardMini          CardName = 0x0026
	CardJewel         CardName = 0x002F
	CardTopaz         CardName = 0x0030
	CardPlusSL1Of2K   CardName = 0x0036
	CardPlusSL1Of4K   CardName = 0x0037
	CardPlusSL2Of2K   CardName = 0x0038
	CardPlusSL2Of4K   CardName = 0x0039
	CardUltralightC   CardName = 0x003A
	CardFeliCa        CardName = 0x003B
	CardUltralightEV1 CardName = 0x003D
	CardACSTopaz      CardName = 0xF004
	CardACSFeliCa212  CardName = 0xF011
	CardACSFeliCa424  CardName = 0xF012
)

// SAK returns the SAK that ACS's readers put after FF for a card that they do
// not know.
func (n CardName) SAK() (sak byte, ok bool) {
	if n>>8 != 0xFF {
		return 0, false
	}
	return byte(n), true
}

// Name returns the product's registered name, or "" if it has none.
func (n CardName) Name() string { return cardNames[n] }

// String returns the name, or else describes the code.
func (n CardName) String() string {
	if sak, ok := n.SAK(); ok {
		return fmt.Sprintf("unknown card with SAK %02X", sak)
	}
	return cmp.Or(n.Name(), fmt.Sprintf("card name %04X", uint16(n)))
}

var cardNames = map[CardName]string{
	0x0000: "Card name not given",
	0x0001: "MIFARE Classic 1K",
	0x0002: "MIFARE Classic 4K",
	0x0003: "MIFARE Ultralight",
	0x0004: "SLE55R_XXXX",
	0x0006: "SR176",
	0x0007: "SRI X4K",
	0x0008: "AT88RF020",
	0x0009: "AT88SC0204CRF",
	0x000A: "AT88SC0808CRF",
	0x000B: "AT88SC1616CRF",
	0x000C: "AT88SC3216CRF",
	0x000D: "AT88SC6416CRF",
	0x000E: "SRF55V10P",
	0x000F: "SRF55V02P",
	0x0010: "SRF55V10S",
	0x0011: "SRF55V02S",
	0x0012: "TAG_IT",
	0x0013: "LRI512",
	0x0014: "ICODESLI",
	0x0015: "TEMPSENS",
	0x0016: "I.CODE1",
	0x0017: "PicoPass 2K",
	0x0018: "PicoPass 2KS",
	0x0019: "PicoPass 16K",
	0x001A: "PicoPass 16Ks",
	0x001B: "PicoPass 16K(8x2)",
	0x001C: "PicoPass 16KS(8x2)",
	0x001D: "PicoPass 32KS(16+16)",
	0x001E: "PicoPass 32KS(16+8x2)",
	0x001F: "PicoPass 32KS(8x2+16)",
	0x0020: "PicoPass 32KS(8x2+8x2)",
	0x0021: "LRI64",
	0x0022: "I.CODE UID",
	0x0023: "I.CODE EPC",
	0x0024: "LRI12",
	0x0025: "LRI128",
	0x0026: "MIFARE Mini",
	0x0027: "my-d move (SLE 66R01P)",
	0x0028: "my-d NFC (SLE 66RxxP)",
	0x0029: "my-d proximity 2 (SLE 66RxxS)",
	0x002A: "my-d proximity enhanced (SLE 55RxxE)",
	0x002B: "my-d light (SRF 55V01P)",
	0x002C: "PJM Stack Tag (SRF 66V10ST)",
	0x002D: "PJM Item Tag (SRF 66V10IT)",
	0x002E: "PJM Light (SRF 66V01ST)",
	0x002F: "Jewel Tag",
	0x0030: "Topaz NFC Tag",
	0x0031: "AT88SC0104CRF",
	0x0032: "AT88SC0404CRF",
	0x0033: "AT88RF01C",
	0x0034: "AT88RF04C",
	0x0035: "i-Code SL2",
	0x0036: "MIFARE Plus SL1 2K",
	0x0037: "MIFARE Plus SL1 4K",
	0x0038: "MIFARE Plus SL2 2K",
	0x0039: "MIFARE Plus SL2 4K",
	0x003A: "MIFARE Ultralight C",
	0x003B: "FeliCa",
	0x003C: "Melexis Sensor Tag (MLX90129)",
	0x003D: "MIFARE Ultralight EV1",
	0xF004: "Topaz/Jewel (ACS)",
	0xF011: "FeliCa 212K (ACS)",
	0xF012: "FeliCa 424K (ACS)",
}
