package readersim

import (
	"bytes"
	"io"
	"sync"

	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim/air"
)

// A PN532 emulates that chip on its serial interface, as an initiator. It is for
// other programs, such as libnfc; package sim offers it on a pseudo-terminal.
type PN532 struct {
	antenna air.Field

	mu      sync.Mutex
	chip    chip
	observe func(command, response []byte)
	in      []byte
	waiting []byte // a poll that has no card yet
	latest  []byte // the last response frame, for a NACK
}

// NewPN532 returns a chip with no card.
func NewPN532() *PN532 {
	p := new(PN532)
	p.chip = newChip(&p.antenna)
	return p
}

// Field returns the antenna, and nil for any other kind of slot.
func (p *PN532) Field(kind readers.SlotKind) *air.Field {
	if kind != readers.PICC {
		return nil
	}
	return &p.antenna
}

// Observe has f called with each command and its answer, from their D4 and D5 on.
// The answer to a malformed command is empty. The slices are valid only during the call.
func (p *PN532) Observe(f func(command, response []byte)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.observe = f
}

// Serve answers the frames that come over line, until reading or writing fails.
func (p *PN532) Serve(line io.ReadWriter) error {
	stirred, done := make(chan struct{}, 1), make(chan struct{})
	p.antenna.Notify(stirred)
	defer p.antenna.Stop(stirred)
	var watcher sync.WaitGroup
	defer watcher.Wait()
	defer close(done)
	watcher.Go(func() {
		for {
			select {
			case <-stirred:
				_ = p.step(line, nil) // The next read or write fails too.
			case <-done:
				return
			}
		}
	})
	for chunk := make([]byte, 512); ; {
		n, err := line.Read(chunk)
		if err == nil {
			err = p.step(line, chunk[:n])
		}
		if err != nil {
			return err
		}
	}
}

var (
	hsuACK   = []byte{0, 0, 0xFF, 0, 0xFF, 0}
	hsuError = []byte{0x7F}
)

// step takes what has been received, and goes on with a poll that waits.
func (p *PN532) step(line io.Writer, received []byte) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	var out []byte
	for p.in = append(p.in, received...); ; {
		kind, command, rest := cutHSU(p.in)
		p.in = rest
		switch kind {
		case hsuCommand:
			out = p.execute(append(out, hsuACK...), command)
			continue
		case hsuAbort:
			p.waiting = nil
			continue
		case hsuRepeat:
			out = append(out, p.latest...)
			continue
		}
		break
	}
	if p.waiting != nil {
		out = p.execute(out, p.waiting)
	}
	if len(out) == 0 {
		return nil
	}
	_, err := line.Write(out)
	return err
}

func (p *PN532) execute(dst, command []byte) []byte {
	answer, result := p.chip.command(nil, command)
	if result == polling {
		p.waiting = bytes.Clone(command)
		return dst
	}
	if p.observe != nil {
		p.observe(command, answer)
	}
	if result == malformed {
		answer = hsuError
	}
	p.waiting, p.latest = nil, append(p.latest[:0], 0, 0, 0xFF)
	length := []byte{byte(len(answer))}
	if len(answer) > 0xFF {
		p.latest, length = append(p.latest, 0xFF, 0xFF), []byte{byte(len(answer) >> 8), byte(len(answer))}
	}
	p.latest = append(append(p.latest, length...), -sum(length))
	p.latest = append(append(p.latest, answer...), -sum(answer), 0)
	return append(dst, p.latest...)
}

// The kinds of frame on the serial interface.
const (
	hsuNone = iota // more bytes are needed
	hsuCommand
	hsuAbort  // an ACK from the host
	hsuRepeat // a NACK
)

// cutHSU finds the next sound frame. The chip ignores whatever else it receives.
func cutHSU(in []byte) (kind int, command, rest []byte) {
	const longest = 265
	for {
		at := bytes.Index(in, []byte{0, 0xFF})
		if at < 0 {
			return hsuNone, nil, in[max(len(in)-1, 0):]
		}
		in = in[at:]
		if len(in) < 4 {
			return hsuNone, nil, in
		}
		head, n := in[2:4], int(in[2])
		switch body := in[4:]; string(head) {
		case "\x00\xFF":
			return hsuAbort, nil, body
		case "\xFF\x00":
			return hsuRepeat, nil, body
		case "\xFF\xFF":
			if len(in) < 7 {
				return hsuNone, nil, in
			}
			head, n = in[4:7], int(in[4])<<8|int(in[5])
		}
		body := in[3*len(head)-2:] // It starts at 4, or at 7 in an extended frame.
		switch {
		case sum(head) != 0 || n > longest:
		case len(body) <= n:
			return hsuNone, nil, in
		case sum(body[:n+1]) == 0:
			return hsuCommand, body[:n], body[n+1:]
		}
		in = in[2:]
	}
}

func sum(b []byte) (total byte) {
	for _, x := range b {
		total += x
	}
	return total
}
