// Package emvscript drives an EMV card one command at a time and records the
// exchange. It decides nothing, so tests can use it on the virtual cards and the
// trace analyser without a kernel, and can make it break any rule.
package emvscript

import (
	"bytes"
	"context"
	"slices"
	"testing"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/tlv"
)

// P1 of GENERATE AC.
const (
	AAC  = 0x00
	TC   = 0x40
	ARQC = 0x80
	CDA  = 0x10
)

// A Status is a status word. It is no error, since many scripts expect a refusal.
type Status uint16

// OK reports whether s is 9000.
func (s Status) OK() bool { return apdu.Status(s).OK() }

// A Terminal is one conversation with a card.
type Terminal struct {
	// Data has the latest value of each element, the terminal's and the card's.
	Data map[tlv.Tag][]byte

	// Static is the content of the signed records.
	Static []byte

	Trace apdu.Trace

	tb     testing.TB
	card   apdu.Transmitter
	second bool
}

// New returns a terminal set for a purchase of 12.34 EUR on 1 June 2026.
func New(tb testing.TB, card apdu.Transmitter) *Terminal {
	t := &Terminal{tb: tb, card: card, Data: map[tlv.Tag][]byte{}}
	for tag, value := range map[tlv.Tag]string{
		0x9F02: "000000001234", 0x9F1A: "0276", 0x95: "0000000000", 0x5F2A: "0978", 0x9A: "260601", 0x9C: "00",
		0x9F37: "C0FFEE01", 0x9F35: "22", 0x9F34: "1F0302", 0x9F66: "26004000", 0x9F6A: "00000789",
	} {
		t.Data[tag] = testenv.Hex(value)
	}
	return t
}

// Transmit records one exchange.
func (t *Terminal) Transmit(ctx context.Context, dst, command []byte) ([]byte, error) {
	out, err := t.card.Transmit(ctx, dst, command)
	step := apdu.Step{Command: bytes.Clone(command), Line: 2*len(t.Trace.Steps) + 1}
	if err == nil {
		step.Response = bytes.Clone(out[len(dst):])
	}
	t.Trace.Steps = append(t.Trace.Steps, step)
	return out, err
}

// Send sends a command, of which header is the first four bytes. The status is 0
// if no answer came. Elements in the answer go into Data.
func (t *Terminal) Send(header uint32, data []byte) ([]byte, Status) {
	c := apdu.Command{CLA: byte(header >> 24), INS: byte(header >> 16), P1: byte(header >> 8), P2: byte(header), Data: data}
	if c.INS != 0x20 && c.INS != 0x82 && c.CLA != 0x84 {
		c.Ne = apdu.MaxShortNe
	}
	answer, status, err := apdu.Send(context.Background(), t, nil, c)
	if err != nil {
		return nil, 0
	}
	for w := tlv.NewWalker(answer); c.INS != 0x84 && w.Next(); {
		t.Data[w.Tag()] = w.Value()
	}
	return answer, Status(status)
}

// Fill answers the data object list under a tag.
func (t *Terminal) Fill(list tlv.Tag) []byte {
	data, err := tlv.DOL(t.Data[list]).Fill(nil, func(tag tlv.Tag) ([]byte, tlv.Format) { return t.Data[tag], tlv.FormatOther })
	if err != nil {
		t.tb.Fatal(err)
	}
	return data
}

// Select selects by name.
func (t *Terminal) Select(name []byte) Status {
	_, status := t.Send(0x00A40400, name)
	return status
}

// Start selects the first application of the card's directory, sends GET
// PROCESSING OPTIONS and reads the records. It returns the first failure.
func (t *Terminal) Start() Status {
	t.Static, t.second = nil, false
	delete(t.Data, 0x94)
	status := t.Select([]byte("2PAY.SYS.DDF01"))
	if !status.OK() {
		if status = t.Select([]byte("1PAY.SYS.DDF01")); !status.OK() {
			return status
		}
		t.Send(0x00B2010C, nil)
	}
	if status = t.Select(t.Data[0x4F]); !status.OK() {
		return status
	}
	answer, status := t.Send(0x80A80000, tlv.Append(nil, 0x83, t.Fill(0x9F38)))
	if !status.OK() {
		return status
	}
	if answer[0] == 0x80 {
		t.Data[0x82], t.Data[0x94] = t.Data[0x80][:2], t.Data[0x80][2:]
	}
	for e := range slices.Chunk(t.Data[0x94], 4) {
		for n := e[1]; n <= e[2]; n++ {
			if _, status = t.Send(0x00B20004|uint32(n)<<8|uint32(e[0]), nil); !status.OK() {
				return status
			}
			if n-e[1] < e[3] {
				t.Static = append(t.Static, t.Data[0x70]...)
			}
		}
	}
	return status
}

// GenerateAC asks for the first cryptogram, and when called again for the second.
func (t *Terminal) GenerateAC(p1 byte) Status {
	list := tlv.Tag(0x8C)
	if t.second {
		list = 0x8D
	}
	t.second = true
	answer, status := t.Send(0x80AE0000|uint32(p1)<<8, t.Fill(list))
	if v := t.Data[0x80]; status.OK() && answer[0] == 0x80 {
		t.Data[0x9F27], t.Data[0x9F36], t.Data[0x9F26], t.Data[0x9F10] = v[:1], v[1:3], v[3:11], v[11:]
	}
	return status
}

// Field55 returns the chip data for the issuer.
func (t *Terminal) Field55() []byte {
	var field []byte
	for _, tag := range []tlv.Tag{0x9F26, 0x9F27, 0x9F10, 0x9F37, 0x9F36, 0x95, 0x9A, 0x9C, 0x9F02, 0x5F2A, 0x82, 0x9F1A} {
		field = tlv.Append(field, tag, t.Data[tag])
	}
	return field
}
