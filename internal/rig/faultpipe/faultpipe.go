// Package faultpipe stands between a driver and an emulator in tests, and does
// one thing wrong to one frame. Order is always kept, as on a serial line or a
// Bluetooth connection. It sleeps, so use it within testing/synctest.
package faultpipe

import (
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/tapkern/tapkern/internal/chans"
)

// A Direction is one of a pipe's two.
type Direction uint8

// The directions.
const (
	ToReader Direction = iota
	ToHost
)

// String names the direction.
func (d Direction) String() string { return [...]string{"to the reader", "to the host"}[d] }

// A Kind is a thing that goes wrong.
type Kind uint8

// The kinds of fault.
const (
	Corrupt Kind = iota // change one byte
	Lose                // drop the frame
	Delay               // hold it, and all behind it, for Wait
	Split               // deliver it in two parts, Wait apart
	Join                // deliver it with the next frame, or alone after Wait
	Repeat              // deliver it twice, Wait apart
	Call                // call Do, then deliver it
)

// String names the kind.
func (k Kind) String() string {
	return [...]string{"corrupt", "lose", "delay", "split", "join", "repeat", "call"}[k]
}

// A Fault is what happens to one frame.
type Fault struct {
	Kind      Kind
	Direction Direction
	Frame     int           // counted from 0, in that direction, since Inject
	Seed      uint64        // modulo the frame's size, the byte to corrupt or split at; it also picks the damage
	Wait      time.Duration // see the kinds
	Do        func()        // for Call: remove a card, or unplug the reader
}

// String describes the fault, for a test's name.
func (f Fault) String() string {
	return fmt.Sprintf("%v frame %d %v (seed %d, wait %v)", f.Kind, f.Frame, f.Direction, f.Seed, f.Wait)
}

// Flips returns the bits that Corrupt changes.
func (f Fault) Flips() byte { return byte(1 + rand.NewPCG(f.Seed, uint64(f.Frame)).Uint64()%255) }

// Every returns each fault of the wire at each of the frames of an exchange,
// waits both brief and as long as late.
func Every(toReader, toHost int, late time.Duration, seed uint64) []Fault {
	random := rand.New(rand.NewPCG(seed, 0)) //nolint:gosec // Tests are seeded.
	var faults []Fault
	for direction, frames := range []int{ToReader: toReader, ToHost: toHost} {
		for frame := range frames {
			add := func(kind Kind, seed uint64, wait time.Duration) {
				faults = append(faults, Fault{Kind: kind, Direction: Direction(direction), Frame: frame, Seed: seed, Wait: wait})
			}
			add(Lose, 0, 0)
			for at := range uint64(6) { // Each byte of a header has its own way to mislead.
				add(Corrupt, at, 0)
			}
			for _, wait := range []time.Duration{time.Millisecond, late} {
				add(Corrupt, uint64(random.Uint32()), 0)
				for _, kind := range []Kind{Delay, Split, Join, Repeat} {
					add(kind, uint64(random.Uint32()), wait)
				}
			}
			add(Repeat, 0, 0)
		}
	}
	return faults
}

// A Pipe is the driver's end of a faulty link.
type Pipe struct {
	reader io.ReadWriteCloser
	size   func(Direction, []byte) int
	lanes  [2]lane
	host   *io.PipeReader
	closed chan struct{}
	once   sync.Once
	wg     sync.WaitGroup

	mu     sync.Mutex
	faults []Fault
	fired  int
}

// A lane is one direction. The Pipe's lock guards partial and log.
type lane struct {
	partial []byte
	log     [][]byte
	queue   chan item
}

type item struct {
	frame []byte
	fault *Fault
	err   error // instead of a frame: the reader's end has failed
}

// New wraps the reader's end of a link. size returns the length of the frame that
// starts b, which may exceed len(b), or 0 if it cannot tell yet. It sees only
// what the two ends send, before any fault.
func New(reader io.ReadWriteCloser, size func(d Direction, b []byte) int) *Pipe {
	host, toHost := io.Pipe()
	p := &Pipe{reader: reader, size: size, host: host, closed: make(chan struct{})}
	for d, w := range []io.Writer{ToReader: reader, ToHost: toHost} {
		p.lanes[d].queue = make(chan item, 256)
		p.wg.Go(func() {
			// A failure to write shows in the reader's Read too, behind its last frames.
			if err := p.deliver(p.lanes[d].queue, w); Direction(d) == ToHost {
				toHost.CloseWithError(err)
			}
		})
	}
	p.wg.Go(func() {
		chunk := make([]byte, 512)
		for {
			n, err := reader.Read(chunk)
			p.accept(ToHost, chunk[:n])
			if err != nil {
				p.enqueue(ToHost, item{err: err})
				return
			}
		}
	})
	return p
}

// Inject replaces the pending faults, and starts counting and logging frames anew.
func (p *Pipe) Inject(faults ...Fault) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.faults, p.fired = slices.Clone(faults), 0
	p.lanes[ToReader].log, p.lanes[ToHost].log = nil, nil
}

// Fired returns how many faults have met their frame since Inject.
func (p *Pipe) Fired() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.fired
}

// Frames returns the frames sent since Inject, as their sender wrote them.
func (p *Pipe) Frames(d Direction) [][]byte {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.lanes[d].log)
}

// Read implements [io.Reader].
func (p *Pipe) Read(b []byte) (int, error) { return p.host.Read(b) }

// Write implements [io.Writer].
func (p *Pipe) Write(b []byte) (int, error) {
	if chans.IsClosed(p.closed) {
		return 0, io.ErrClosedPipe
	}
	p.accept(ToReader, b)
	return len(b), nil
}

// Close closes both ends.
func (p *Pipe) Close() error {
	var err error
	p.once.Do(func() {
		close(p.closed)
		_ = p.host.Close()
		err = p.reader.Close()
		p.wg.Wait()
	})
	return err
}

func (p *Pipe) accept(d Direction, b []byte) {
	for _, it := range p.cut(d, b) {
		p.enqueue(d, it)
	}
}

func (p *Pipe) cut(d Direction, b []byte) (items []item) {
	p.mu.Lock()
	defer p.mu.Unlock()
	l := &p.lanes[d]
	for l.partial = append(l.partial, b...); len(l.partial) > 0; {
		n := p.size(d, l.partial)
		if n <= 0 || n > len(l.partial) {
			break
		}
		it := item{frame: slices.Clone(l.partial[:n])}
		for i, f := range p.faults {
			if f.Direction == d && f.Frame == len(l.log) {
				it.fault = &p.faults[i]
				p.fired++
			}
		}
		l.log, l.partial = append(l.log, slices.Clone(it.frame)), l.partial[n:]
		items = append(items, it)
	}
	return items
}

func (p *Pipe) enqueue(d Direction, it item) {
	select {
	case p.lanes[d].queue <- it:
	case <-p.closed:
	}
}

func (p *Pipe) deliver(queue <-chan item, w io.Writer) error {
	for {
		var it item
		select {
		case it = <-queue:
		case <-p.closed:
			return io.ErrClosedPipe
		}
		if it.fault != nil {
			it = p.spoil(it, queue, w)
		}
		if len(it.frame) > 0 {
			_, _ = w.Write(it.frame)
		}
		if it.err != nil {
			return it.err
		}
	}
}

// spoil applies a fault, and returns what is left to deliver.
func (p *Pipe) spoil(it item, queue <-chan item, w io.Writer) item {
	f := it.fault
	at := int(f.Seed % uint64(len(it.frame)))
	switch f.Kind {
	case Corrupt:
		it.frame[at] ^= f.Flips()
	case Lose:
		it.frame = nil
	case Delay:
		p.await(nil, f.Wait)
	case Split:
		at = max(at, 1)
		_, _ = w.Write(it.frame[:at])
		it.frame = it.frame[at:]
		p.await(nil, f.Wait)
	case Join:
		next := p.await(queue, f.Wait)
		it.frame, it.err = append(it.frame, next.frame...), next.err
	case Repeat:
		_, _ = w.Write(it.frame)
		p.await(nil, f.Wait)
	case Call:
		f.Do()
	}
	return it
}

func (p *Pipe) await(queue <-chan item, wait time.Duration) (next item) {
	timer := time.NewTimer(wait)
	defer timer.Stop()
	select {
	case next = <-queue:
	case <-timer.C:
	case <-p.closed:
	}
	return next
}
