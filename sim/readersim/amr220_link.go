package readersim

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/tapkern/tapkern/readers"
)

// The AMR220-C1's frame types.
const (
	amrPlain     = 0x00
	amrEncrypted = 0x01
	amrACK       = 0x02
	amrNAK       = 0x03
	amrAbort     = 0x04
	amrInterrupt = 0x05
	amrTimeout   = 0xF1
	amrChecksum  = 0xF2
	amrTooLong   = 0xF3
)

const (
	amrLongestFrame = 512
	amrFailed       = 0x01 // the error code of every failure

	amrChains = 1_006_000
	amrSecure = 2_000_000
	amrEvents = 2_002_011
)

// An amrLink is one Bluetooth connection to an AMR220-C1.
type amrLink struct {
	deaf    bool // the quirk NoVersionQuery, as it was on connecting
	reader  *AMR220
	pipe    *Pipe
	version string
	release int

	expected byte   // the sequence number of the host's next frame
	counter  byte   // of responses
	ran      []byte // the counter of the last command, if there was one
	request  []byte // the data field so far
	response []byte // the data field that answers it
	unsent   []byte // the rest of a chained response
	kind     byte   // of the response's frames
	last     []byte // the frame that a NAK asks for
	scratch  []byte

	host, own []byte // the two challenges, between the steps of authentication
	session   *cbc

	events   bool
	lookouts [2]lookout
	chains   [2]chain
}

func (l *amrLink) build(dst []byte, seq, kind byte, data []byte) []byte {
	dst = append(dst[:0], 0x02, byte(len(data)>>8), byte(len(data)), seq, kind)
	dst = append(dst, data...)
	return append(dst, parity(dst[1:]))
}

// say sends a frame that the host may ask for again.
func (l *amrLink) say(seq, kind byte, data []byte) {
	l.last = l.build(l.last, seq, kind, data)
	l.pipe.notify(l.last)
}

// mention sends a frame that is not repeated.
func (l *amrLink) mention(seq, kind byte, data ...byte) {
	l.scratch = l.build(l.scratch, seq&0x7F, kind, data)
	l.pipe.notify(l.scratch)
}

func (l *amrLink) stalled(b []byte) {
	seq := l.expected
	if len(b) > 3 {
		seq = b[3]
	}
	l.mention(seq, amrTimeout)
}

func (l *amrLink) announce() {
	if !l.events {
		return
	}
	piccLeft, piccCame := l.lookouts[readers.PICC].news(l.reader.core, readers.PICC)
	iccLeft, iccCame := l.lookouts[readers.ICC].news(l.reader.core, readers.ICC)
	picc, icc := l.lookouts[readers.PICC].present, l.lookouts[readers.ICC].present
	if piccLeft || iccLeft {
		l.event(picc && !piccCame, icc && !iccCame)
	}
	if piccCame || iccCame {
		l.event(picc, icc)
	}
}

func (l *amrLink) event(picc, icc bool) {
	var bits byte
	if icc {
		bits |= 0x01
	}
	if picc {
		bits |= 0x04
	}
	l.mention(0, amrInterrupt, 0x50, bits)
}

func (l *amrLink) receive(b []byte) int {
	if b[0] != 0x02 {
		return 1
	}
	if len(b) < 5 {
		return 0
	}
	n, seq := int(b[1])<<8|int(b[2]), b[3]&0x7F
	if n > amrLongestFrame {
		l.mention(seq, amrTooLong)
		return len(b)
	}
	if len(b) < n+6 {
		return 0
	}
	l.reader.link.FramesIn++
	switch kind := b[4]; {
	case parity(b[1:n+5]) != b[n+5]:
		l.mention(seq, amrChecksum)
	case kind == amrNAK && n == 0 && len(l.last) > 0:
		l.pipe.notify(l.last)
	case kind == amrACK && n == 0:
		if len(l.unsent) > 0 && seq == (l.expected-1)&0x7F {
			l.sendPart()
		}
	case kind == amrAbort && n == 0:
		l.request, l.unsent = l.request[:0], nil
		l.mention(seq, amrACK)
	case l.reader.checkSeq && seq != l.expected:
		l.mention(l.expected, amrNAK)
	case kind == amrPlain && l.session == nil, kind == amrEncrypted && l.session != nil:
		l.take(seq, kind, b[5:n+5], b[3]&0x80 != 0)
	default:
		l.mention(seq, amrNAK)
	}
	return n + 6
}

var amrVersionQuery = []byte{0xE0, 0, 0, escFirmware, 0}

func (l *amrLink) take(seq, kind byte, data []byte, chained bool) {
	l.request, l.unsent = append(l.request, data...), nil
	if chained && len(l.request) <= 0xFFFF+16 {
		l.expected = (seq + 1) & 0x7F
		l.say(seq, amrACK, nil)
		return
	}
	field, session := l.request, l.session
	l.request = l.request[:0]
	ins, payload, ok := l.unpack(field)
	if l.release < amrChains && l.deaf && ins == 0xC0 && bytes.Equal(payload, amrVersionQuery) {
		l.expected = (seq + 1) & 0x7F
		return
	}
	if ok = ok && !chained && (!l.reader.checkSeq || !bytes.Equal(field[1:2], l.ran)); ok {
		l.response, ok = l.execute(append(l.response[:0], ins+0x10, l.counter, 0, 0), ins, payload)
	}
	if !ok {
		l.mention(seq, amrNAK)
		return
	}
	l.ran = append(l.ran[:0], field[1])
	if len(l.response)-4 > 0xFFFF {
		l.expected = (seq + 1) & 0x7F
		l.say(seq, amrAbort, nil)
		return
	}
	l.counter++
	binary.BigEndian.PutUint16(l.response[2:], uint16(len(l.response)-4))
	l.response = append(l.response, parity(l.response))
	if session != nil {
		l.response = session.seal(l.response, 0)
	}
	l.mention(seq, amrACK)
	l.expected, l.kind, l.unsent = seq, kind, l.response
	l.sendPart()
}

func (l *amrLink) sendPart() {
	n, seq := min(len(l.unsent), amrLongestFrame), l.expected
	part := l.unsent[:n]
	l.unsent, l.expected = l.unsent[n:], (seq+1)&0x7F
	if len(l.unsent) > 0 {
		seq |= 0x80
	}
	l.say(seq, l.kind, part)
}

func (l *amrLink) unpack(field []byte) (ins byte, payload []byte, ok bool) {
	if len(field) < 5 || l.session != nil && len(field)%16 != 0 {
		return 0, nil, false
	}
	if l.session != nil {
		l.session.open(field)
	}
	end := 5 + int(binary.BigEndian.Uint16(field[2:]))
	size := end
	if l.session != nil {
		size = (end + 15) &^ 15
	}
	if len(field) != size || parity(field[:end]) != 0 || len(bytes.Trim(field[end:], "\x00")) != 0 {
		return 0, nil, false
	}
	return field[0], field[4 : end-1], true
}

// execute appends a response's payload, or reports false for a command that the
// firmware lacks or that is malformed.
func (l *amrLink) execute(dst []byte, ins byte, payload []byte) ([]byte, bool) {
	e := l.reader
	switch {
	case ins == 0xC0 && bytes.Equal(payload, amrVersionQuery):
		return append(append(dst, 0xE1, 0, 0, 0, byte(len(l.version))), l.version...), true
	case l.release >= amrSecure && l.session == nil:
		if ins != 0x60 || len(payload) != 17 {
			return dst, false
		}
		return l.authenticate(dst, payload[0], slices.Clone(payload[1:]))
	case ins == 0xC0:
		return l.escape(dst, payload), len(payload) > 0
	case ins == 0x44 && e.kernel != nil:
		return append(dst, e.kernel(slices.Clone(payload))...), true
	case ins == 0xC1 && l.release >= amrEvents && len(payload) == 1 && payload[0] <= 1:
		return append(dst, e.slotState(readers.SlotKind(payload[0]))), true
	case ins == 0x80 && len(payload) == 6:
		out, ok := e.poll(append(dst, 0), payload[0])
		return outcome(dst, out, ok), true
	case ins == 0x81 && len(payload) == 0:
		e.powerOff(readers.PICC)
		return append(dst, 0), true
	case ins == 0x82 || ins == 0x83:
		return l.apdu(dst, readers.PICC, ins == 0x83, payload)
	case len(payload) > 0 && payload[0] == 0x01:
		return l.contact(append(dst, 0x01), ins, payload[1:])
	}
	return dst, false
}

// outcome is out, which began with "no error", or else the error code alone.
func outcome(dst, out []byte, ok bool) []byte {
	if ok {
		return out
	}
	return append(dst, amrFailed)
}

func (l *amrLink) contact(dst []byte, ins byte, payload []byte) ([]byte, bool) {
	e := l.reader
	switch {
	case ins == 0xA0 && len(payload) == 0:
		out, ok := e.powerOn(readers.ICC, append(dst, 0))
		return outcome(dst, out, ok), true
	case ins == 0xA1 && len(payload) == 0:
		e.powerOff(readers.ICC)
		return append(dst, 0), true
	case ins == 0xA2 || ins == 0xA4:
		return l.apdu(dst, readers.ICC, ins == 0xA4, payload)
	case ins == 0xA3 && len(payload) == 4 && payload[1] <= 1:
		_, active := e.present(readers.ICC)
		pps0, pps1 := 0x10|payload[1], payload[0] // A virtual card agrees to anything.
		return outcome(dst, append(dst, 0, 0xFF, pps0, pps1, 0xFF^pps0^pps1), active), true
	}
	return dst, false
}

func (l *amrLink) apdu(dst []byte, kind readers.SlotKind, chained bool, payload []byte) ([]byte, bool) {
	if chained != (l.release >= amrChains) || len(payload) == 0 {
		return dst, false
	}
	if !chained {
		out, err := l.reader.transmit(kind, append(dst, 0), payload)
		return outcome(dst, out, err == nil), true
	}
	code, part, ok, err := l.chains[kind].step(payload[0], payload[1:], 261, func(dst, command []byte) ([]byte, error) {
		return l.reader.transmit(kind, dst, command)
	})
	if err != nil {
		return append(dst, amrFailed, 0), true
	}
	return append(append(dst, 0, code), part...), ok
}

// escape appends nothing for a command that the reader rejects.
func (l *amrLink) escape(dst, command []byte) []byte {
	if l.release >= amrEvents && len(command) == 5 && [4]byte(command) == [4]byte{0xE0, 0, 0, 0x40} && command[4] <= 1 {
		l.events, l.lookouts = command[4] == 1, [2]lookout{}
		return append(dst, 0xE1, 0, 0, 0x40, command[4])
	}
	if code, _, _ := openEnvelope(command); (code == escKinds || code == escPolling) && l.reader.has(USBOnlySettings) {
		return dst
	}
	out, _ := l.reader.escape(dst, command)
	return out
}

func (l *amrLink) authenticate(dst []byte, step byte, block []byte) ([]byte, bool) {
	master := newCBC(l.reader.key[:])
	master.open(block)
	host, own := l.host, l.own
	l.host, l.own = nil, nil
	switch {
	case step == 1:
		l.host, l.own = block, l.reader.challenge()
		return append(dst, master.seal(slices.Concat(block[15:], block[:15], l.own), 0)...), true
	case step != 2 || own == nil:
		return dst, false
	case !bytes.Equal(block, own):
		return append(dst, 0x00), true
	}
	key := make([]byte, 16)
	for i := range 4 {
		key[i], key[4+i] = host[i]^host[4+i], own[i]^own[4+i]
		key[8+i], key[12+i] = host[8+i]^host[12+i], own[8+i]^own[12+i]
	}
	l.session = newCBC(key)
	return append(dst, 0xAA), true
}
