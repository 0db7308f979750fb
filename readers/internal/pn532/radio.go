package pn532

// The commands that reach the registers of the chip's radio. ReadRegister takes
// addresses, and WriteRegister addresses each with a value.
const (
	ReadRegister  = 0x06
	WriteRegister = 0x08
)

// A Register is an address in the radio.
type Register uint16

// The registers of the radio's buffer.
const (
	FIFOData  Register = 0x6339
	FIFOLevel Register = 0x633A
)

// FIFOSize is the size of the radio's buffer.
const FIFOSize = 64

const (
	manualReceive Register = 0x630D
	radioCommand  Register = 0x6331
	lastBits      Register = 0x633D // how many bits of the last byte are sent; 0 for all
)

// Values of the registers.
const (
	parityOn, parityOff         = 0x20, 0x30       // manualReceive
	transmit, noChange, receive = 0x04, 0x07, 0x08 // radioCommand
	flush                       = 0x80             // FIFOLevel
)

func (r Register) set(dst []byte, value byte) []byte { return append(dst, byte(r>>8), byte(r), value) }

// AppendTopazSend appends the register writes that send a command to a Topaz and
// start receiving. The tag takes each byte as a frame of its own, without parity,
// and the first with 7 bits. Parity stays off for the answer: see [DropParity].
func AppendTopazSend(dst, command []byte) []byte {
	dst = radioCommand.set(lastBits.set(FIFOData.set(dst, command[0]), 7), transmit)
	dst = manualReceive.set(lastBits.set(dst, 0), parityOff)
	for _, b := range command[1:] {
		// The idle write gives the byte time to leave.
		dst = radioCommand.set(radioCommand.set(FIFOData.set(dst, b), transmit), noChange)
	}
	return radioCommand.set(dst, receive)
}

// AppendParityOn appends the register write that has the radio handle parity again.
func AppendParityOn(dst []byte) []byte { return manualReceive.set(dst, parityOn) }

// AppendFlush appends the register write that empties the radio's buffer.
func AppendFlush(dst []byte) []byte { return FIFOLevel.set(dst, flush) }

// DropParity unpacks, in place, what the radio received with parity off: nine bits
// for each byte, the lowest first.
func DropParity(packed []byte) []byte {
	n := len(packed) * 8 / 9
	for i := range n {
		at, shift := 9*i/8, 9*i%8
		packed[i] = packed[at]>>shift | packed[at+1]<<(8-shift)
	}
	return packed[:n]
}
