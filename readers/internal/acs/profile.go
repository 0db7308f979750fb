package acs

import "github.com/tapkern/tapkern/readers"

// A Profile is what sets one model apart.
type Profile struct {
	Model string
	Slots []readers.SlotKind // the slots that the model has
	LEDs  []readers.Color    // in the order of escape 29's bits

	Polling     readers.Polling // what the antenna can look for
	AntennaCode byte            // the escape that switches the field; 0 means 25h

	KeySlots     []byte // the volatile key slots; nil means 00 and 01
	KeySlotNames string // all key slots, for an error message; set it with KeySlots
	MaxBlocks    int    // MIFARE Classic blocks in one command; 0 means 15
	ValueLe      byte   // Le of Read Value Block

	// The routes for native frames, in the order to try them. The first that
	// the reader understands is remembered; so is the lack of any.
	Type2, FeliCa, Topaz []Route

	// GuessType2 says that no manual gives the Type 2 routes, so that a firmware
	// may fail them in any way.
	GuessType2 bool

	// NativeDESFire says that the reader passes bare DESFire frames. Otherwise
	// they are wrapped in APDUs.
	NativeDESFire bool

	// AnyCard says that the PICC port may in truth be a contact slot.
	AnyCard bool

	// MayLag says that some units answer each command with the reply to the
	// one before. The reader must know FF 00 48 and FF 00 50.
	MayLag bool
}

// A Route is a way of getting a native frame to a card.
type Route uint8

// The routes.
const (
	ViaDirect  Route = iota + 1 // FF 00 00 00 and the frame
	ViaSession                  // a transparent session
	ViaPN532                    // FF 00 00 00 and a PN532 command
)

func (p *Profile) setDefaults() {
	if p.AntennaCode == 0 {
		p.AntennaCode = EscAntenna
	}
	if p.KeySlots == nil {
		p.KeySlots, p.KeySlotNames = []byte{0, 1}, "0 and 1"
	}
	if p.MaxBlocks == 0 {
		p.MaxBlocks = 15
	}
}
