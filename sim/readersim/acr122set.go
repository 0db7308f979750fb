package readersim

import (
	"time"

	"github.com/tapkern/tapkern/readers"
)

// acr122Command answers the ACR122U's commands to the reader, which its
// successors take too.
func (c *core) acr122Command(dst, command []byte, firmware string) ([]byte, bool) {
	if len(command) < 5 || command[0] != classReader || command[1] != 0 {
		return dst, false
	}
	bare := len(command) == 5 && command[4] == 0
	switch p1, p2 := command[2], command[3]; {
	case p1 == 0x40 && len(command) == 9 && command[4] == 4 && command[8] <= 3:
		c.signal(p2, command[5], command[6], command[7], command[8])
		return append(dst, 0x90, byte(c.lit)), true
	case p1 == 0x48 && p2 == 0 && bare:
		return append(dst, firmware...), true
	case p1 == 0x50 && p2 == 0 && bare:
		return c.appendParameter(dst), true
	case p1 == 0x51 && bare:
		c.setACR122Parameter(p2)
		return c.appendParameter(dst), true
	case p1 == 0x40, p1 == 0x48, p1 == 0x50, p1 == 0x51:
		return status(dst, swFailed), true
	}
	return dst, false
}

func (c *core) appendParameter(dst []byte) []byte {
	switch {
	case c.has(OneByteParameter):
		return append(dst, c.acr122Parameter())
	case c.has(UnrepeatedParameter):
		return status(dst, swOK)
	}
	return append(dst, 0x90, c.acr122Parameter())
}

// signal plays a blinking sequence, in no time.
func (c *core) signal(leds, first, second, repeat, buzzer byte) {
	var ticks int
	if buzzer&1 != 0 {
		ticks += int(first)
	}
	if buzzer&2 != 0 {
		ticks += int(second)
	}
	for range repeat {
		c.beep(time.Duration(ticks) * 100 * time.Millisecond)
	}
	mask := readers.LEDs(leds >> 2 & 3)
	c.lit = c.lit&^mask | readers.LEDs(leds)&mask
}

// acr122Parameter gives settings 20 and 23 as the ACR122U lays them out, with
// Topaz before FeliCa.
func (c *core) acr122Parameter() byte {
	kinds, polling := c.settings[escKinds][0], c.settings[escPolling][0]
	b := kinds&0x03 | kinds&0x10>>2 | kinds&0x0C<<1 | polling&forceISODEP>>1 | polling&autoPoll<<7
	if polling&0x30 == 0 {
		b |= 0x20
	}
	return b
}

func (c *core) setACR122Parameter(b byte) {
	c.settings[escKinds][0] = b&0x03 | b&0x04<<2 | b&0x18>>1
	polling := &c.settings[escPolling][0]
	*polling = *polling&0x0E | b>>7 | b&0x40<<1 | ^b&0x20>>1
	c.fieldOff = c.fieldOff && b>>7 == 0
	c.stir()
}
