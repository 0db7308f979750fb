package readersim

import (
	"context"
	"sync"

	"github.com/tapkern/tapkern/readers"
)

// A port is one slot as PC/SC presents it.
type port struct {
	core *core
	slot *slot

	waiting   chan struct{} // held by the one wait under way
	closed    chan struct{}
	closeOnce sync.Once

	// Guarded by the core's lock.
	connected bool
	seen      bool   // Connect has returned a card that WaitRemoval has not seen off
	changes   uint64 // the field's, at Connect
}

func newPort(c *core, s *slot) *port {
	return &port{core: c, slot: s, waiting: make(chan struct{}, 1), closed: make(chan struct{})}
}

// Name implements [readers.Port].
func (p *port) Name() string { return p.core.model.names[p.slot.kind] }

func (p *port) check(ctx context.Context) error {
	switch {
	case isClosed(p.closed):
		return readers.ErrClosed
	case isClosed(p.core.unplugged):
		return readers.ErrDisconnected
	}
	return ctx.Err()
}

// until waits for done, which runs with the core locked, to report true.
func (p *port) until(ctx context.Context, done func() bool) error {
	if err := p.check(ctx); err != nil {
		return err
	}
	select {
	case p.waiting <- struct{}{}:
		defer func() { <-p.waiting }()
	case <-ctx.Done():
		return ctx.Err()
	}
	for {
		if err := p.check(ctx); err != nil {
			return err
		}
		p.core.mu.Lock()
		finished := done()
		p.core.mu.Unlock()
		if finished {
			return nil
		}
		select {
		case <-p.slot.wake:
		case <-p.closed:
		case <-p.core.unplugged:
		case <-ctx.Done():
		}
	}
}

// polling reports whether the reader would notice a card come.
func (p *port) polling() bool {
	c := p.core
	return p.slot.kind != readers.PICC ||
		!c.blindInSession() && (c.pollingBit(autoPoll) || c.polled == p.slot.field.State().Changes)
}

// Connect implements [readers.Port].
func (p *port) Connect(ctx context.Context, dst []byte) ([]byte, error) {
	c, s := p.core, p.slot
	err := p.until(ctx, func() bool {
		p.connected = p.polling() && c.activate(s)
		if p.connected {
			p.seen, p.changes = true, s.changes
			dst = c.appendATR(dst, s)
		}
		return p.connected
	})
	return dst, err
}

// Reconnect implements [readers.Port]. As in PC/SC, it takes whichever card is
// there now.
func (p *port) Reconnect(ctx context.Context, dst []byte) ([]byte, error) {
	if err := p.usable(ctx); err != nil {
		return dst, err
	}
	out, ok := p.core.powerOn(p.slot.kind, dst)
	if !ok {
		return dst, readers.ErrCardRemoved
	}
	return out, nil
}

func (p *port) usable(ctx context.Context) error {
	if err := p.check(ctx); err != nil {
		return err
	}
	p.core.mu.Lock()
	defer p.core.mu.Unlock()
	if !p.connected {
		return readers.ErrCardRemoved
	}
	return nil
}

// Transmit implements [readers.Port].
func (p *port) Transmit(ctx context.Context, dst, command []byte) ([]byte, error) {
	if err := p.usable(ctx); err != nil {
		return dst, err
	}
	out, err := p.core.transmit(p.slot.kind, dst, command)
	if err != nil {
		return dst, err
	}
	return p.core.delay(out, len(dst)), nil
}

// WaitRemoval implements [readers.Port].
func (p *port) WaitRemoval(ctx context.Context) error {
	c, s := p.core, p.slot
	return p.until(ctx, func() bool {
		p.connected = false
		if s.kind == readers.PICC && c.blindInSession() {
			return false
		}
		s.deactivate()
		if s.field.State().Changes != p.changes || s.kind == readers.PICC && c.dark() {
			p.seen = false
		}
		return !p.seen
	})
}

// Escape implements [readers.Port].
func (p *port) Escape(ctx context.Context, dst, command []byte) ([]byte, error) {
	if err := p.check(ctx); err != nil {
		return dst, err
	}
	out, err := p.core.escape(dst, command)
	if err != nil {
		return dst, err
	}
	return p.core.delay(out, len(dst)), nil
}

// Close implements [readers.Port].
func (p *port) Close() error {
	p.closeOnce.Do(func() { close(p.closed) })
	return nil
}

// lag is the fault of a unit that answers with the reply before.
type lag struct {
	on   bool
	held []byte
	next []byte
}

// delay swaps the reply in out[at:] for the one before, if the reader lags.
func (c *core) delay(out []byte, at int) []byte {
	c.mu.Lock()
	defer c.mu.Unlock()
	l := &c.lag
	if !l.on {
		return out
	}
	l.next = append(l.next[:0], out[at:]...)
	out = append(out[:at], l.held...)
	l.held, l.next = l.next, l.held
	return out
}
