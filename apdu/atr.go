package apdu

import (
	"errors"
	"fmt"
	"iter"
	"math/bits"

	"github.com/tapkern/tapkern/internal/framecrc"
)

// MaxATR is the length of the longest answer to reset.
const MaxATR = 33

// The faults of an answer to reset. Cards with each of them are in use.
var (
	ErrATRConvention = errors.New("apdu: not an ATR: the first byte is neither 3B nor 3F")
	ErrATRTruncated  = errors.New("apdu: the ATR ends before the bytes that it announces")
	ErrATRNoChecksum = errors.New("apdu: the ATR lacks its check byte TCK")
	ErrATRChecksum   = errors.New("apdu: the ATR's check byte TCK is wrong")
	ErrATRTrailing   = errors.New("apdu: extra bytes follow the ATR")
	ErrATRTooLong    = errors.New("apdu: the ATR is longer than the limit of 33 bytes")
)

// An ATR is an answer to reset (ISO/IEC 7816-3, clause 8). Its slices alias
// the bytes that were parsed.
type ATR struct {
	Raw        []byte
	Historical []byte
	Protocols  Protocols // those offered; T=0 if none is named
	Inverse    bool      // the inverse convention, TS = 3F
	Global     bool      // T=15 announces global interface bytes
	HasTCK     bool
	TCK        byte
}

// Protocols is a set of transmission protocols: bit n stands for T=n.
type Protocols uint16

// The protocols in common use.
const (
	T0 Protocols = 1 << iota
	T1
)

// Has reports whether p includes any of q.
func (p Protocols) Has(q Protocols) bool { return p&q != 0 }

// Numbers lists the n of each T=n, in ascending order.
func (p Protocols) Numbers() []int {
	numbers := make([]int, 0, bits.OnesCount16(uint16(p)))
	for ; p != 0; p &= p - 1 {
		numbers = append(numbers, bits.TrailingZeros16(uint16(p)))
	}
	return numbers
}

// String lists the protocols, as in "T=0, T=1".
func (p Protocols) String() string {
	var b []byte
	for i, n := range p.Numbers() {
		if i > 0 {
			b = append(b, ", "...)
		}
		b = fmt.Appendf(b, "T=%d", n)
	}
	return string(b)
}

const protocolGlobal = 15

// ParseATR decodes an answer to reset without allocating. Beside an error it
// returns all that could be read, since readers pass on many a faulty ATR of a
// working card.
func ParseATR(b []byte) (ATR, error) {
	a := ATR{Raw: b}
	if len(b) > 0 && b[0] != 0x3B && b[0] != 0x3F {
		return a, ErrATRConvention
	}
	if len(b) < 2 {
		return a, ErrATRTruncated
	}
	a.Inverse = b[0] == 0x3F

	at := 1 // T0, and then each TD
	for b[at]&0x80 != 0 {
		next := at + bits.OnesCount8(b[at]>>4)
		if next >= len(b) {
			break
		}
		at = next
		if t := b[at] & 0x0F; t == protocolGlobal {
			a.Global = true
		} else {
			a.Protocols |= 1 << t
		}
	}
	if a.Protocols == 0 {
		a.Protocols = T0
	}
	start := at + 1 + bits.OnesCount8(b[at]>>4)
	end := start + int(b[1]&0x0F)
	have := min(end, len(b))
	a.Historical = b[min(start, have):have:have]

	needsTCK := a.Global || a.Protocols != T0
	if needsTCK && end < len(b) {
		a.HasTCK, a.TCK = true, b[end]
		end++
	}
	switch {
	case len(b) > MaxATR:
		return a, ErrATRTooLong
	case end > len(b):
		return a, ErrATRTruncated
	case end < len(b):
		return a, ErrATRTrailing
	case needsTCK && !a.HasTCK:
		return a, ErrATRNoChecksum
	case needsTCK && framecrc.XOR(b[1:]) != 0:
		return a, ErrATRChecksum
	}
	return a, nil
}

// An InterfaceByte is one of an ATR's bytes TAi, TBi, TCi and TDi.
type InterfaceByte struct {
	Letter byte // 'A' to 'D'
	Index  int  // i, from 1
	T      int  // the protocol that the TD before it names; 0 when i is 1
	Value  byte
}

// Name returns a name such as "TA1".
func (b InterfaceByte) Name() string { return fmt.Sprintf("T%c%d", b.Letter, b.Index) }

// InterfaceBytes yields the interface bytes in order.
func (a ATR) InterfaceBytes() iter.Seq[InterfaceByte] {
	return func(yield func(InterfaceByte) bool) { walkInterface(a.Raw, yield) }
}

func walkInterface(b []byte, yield func(InterfaceByte) bool) {
	if len(b) < 2 {
		return
	}
	present, rest, t := b[1]>>4, b[2:], 0
	for index := 1; present != 0; index++ {
		var td byte
		for i := range byte(4) {
			if present&(1<<i) == 0 {
				continue
			}
			if len(rest) == 0 || !yield(InterfaceByte{'A' + i, index, t, rest[0]}) {
				return
			}
			if i == 3 {
				td = rest[0]
			}
			rest = rest[1:]
		}
		present, t = td>>4, int(td&0x0F)
	}
}

// Parameters are the meaning of an ATR's interface bytes, with the standard's
// defaults for those that are absent. A reserved code yields 0.
type Parameters struct {
	Fi, Di     int // the clock rate conversion and baud rate adjustment, from TA1
	MaxClockHz int // from TA1
	GuardTime  int // the extra guard time N, from TC1

	// Protocol is the n of the T=n that the card starts in. In the specific
	// mode, which TA2 announces, it cannot be negotiated.
	Protocol int
	Specific bool

	WI int // T=0: the waiting time integer

	IFSC     int  // T=1: the most data in a block to the card
	BWI, CWI int  // T=1: the block and character waiting time integers
	CRC      bool // T=1: blocks end in a CRC and not an LRC

	Classes   byte // T=15: bits 0, 1 and 2 for 5 V, 3 V and 1.8 V
	ClockStop byte // T=15: 0 unsupported, 1 low, 2 high, 3 either
}

// ISO/IEC 7816-3, tables 7 and 8.
var (
	tableFi  = [16]int{372, 372, 558, 744, 1116, 1488, 1860, 0, 0, 512, 768, 1024, 1536, 2048}
	tableKHz = [16]int{4000, 5000, 6000, 8000, 12000, 16000, 20000, 0, 0, 5000, 7500, 10000, 15000, 20000}
	tableDi  = [16]int{0, 1, 2, 4, 8, 16, 32, 64, 12, 20}
)

// Parameters interprets the interface bytes.
func (a ATR) Parameters() Parameters {
	p := Parameters{Fi: 372, Di: 1, MaxClockHz: 5_000_000, WI: 10, IFSC: 32, BWI: 4, CWI: 13, Classes: 1}
	var seen [4]Protocols // Only the first TA, TB and TC of a protocol have a meaning.
	walkInterface(a.Raw, func(b InterfaceByte) bool {
		if b.Index <= 2 {
			p.setGlobal(b)
		} else if mark := &seen[b.Letter-'A']; !mark.Has(1 << b.T) {
			*mark |= 1 << b.T
			p.setForProtocol(b)
		}
		return true
	})
	return p
}

func (p *Parameters) setGlobal(b InterfaceByte) {
	high, low := int(b.Value>>4), int(b.Value&0x0F)
	switch first := b.Index == 1; {
	case first && b.Letter == 'A':
		p.Fi, p.MaxClockHz, p.Di = tableFi[high], 1000*tableKHz[high], tableDi[low]
	case first && b.Letter == 'C':
		p.GuardTime = int(b.Value)
	case first && b.Letter == 'D' && low != protocolGlobal:
		p.Protocol = low
	case b.Letter == 'A':
		p.Protocol, p.Specific = low, true
	case b.Letter == 'C':
		p.WI = int(b.Value)
	}
}

func (p *Parameters) setForProtocol(b InterfaceByte) {
	switch {
	case b.T == 1 && b.Letter == 'A':
		p.IFSC = int(b.Value)
	case b.T == 1 && b.Letter == 'B':
		p.BWI, p.CWI = int(b.Value>>4), int(b.Value&0x0F)
	case b.T == 1 && b.Letter == 'C':
		p.CRC = b.Value&1 != 0
	case b.T == protocolGlobal && b.Letter == 'A':
		p.ClockStop, p.Classes = b.Value>>6, b.Value&0x3F
	}
}
