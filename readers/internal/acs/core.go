package acs

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/internal/life"
)

// closeGrace bounds the time that Close spends on ending a transparent session.
const closeGrace = time.Second

// A Core is a [readers.Reader] over PC/SC-style ports. It relies on the ports
// for the deadline of each command.
type Core struct {
	profile Profile
	info    readers.Info
	slots   [3]*slot // by readers.SlotKind
	main    *slot

	observer  atomic.Pointer[func(command, response []byte)]
	inSession atomic.Bool // a transparent session is, or may be, open
	spoilt    atomic.Bool // a session has carried frames to the card on the antenna: see pagesInSession
	closeOnce sync.Once
	closed    life.Span

	// turn is held for the whole of a call, and guards everything below as well
	// as the cards. Unlike a mutex, it lets a waiting call give up.
	turn chan struct{}
	*secrets
	type2, felica, topaz router
	noVicinityFrames     error // set once the reader has shown no route for them
	hadSession           bool  // the reader has confirmed a transparent session
	orphaned             bool  // a session that could not be ended may still be open
	suspected            bool  // suspectOrphan has been tried
	inStep               bool  // replies are known to match their commands
}

// secrets are behind a pointer so that fmt, which may follow the one to a Core,
// does not print them.
type secrets struct {
	command, reply []byte
	keys           keyCache
}

// New returns a Core that owns ports. It does not talk to the reader.
func New(profile Profile, ports readers.Ports) (*Core, error) {
	profile.setDefaults()
	c := &Core{
		profile: profile,
		info:    readers.Info{Model: profile.Model, LEDs: profile.LEDs},
		closed:  make(life.Span),
		turn:    make(chan struct{}, 1),
		secrets: &secrets{command: make([]byte, 0, 261), reply: make([]byte, 0, 288), keys: newKeyCache(profile.KeySlots)},
	}
	c.type2 = router{routes: profile.Type2, none: c.Unsupported("native Type 2 commands")}
	c.felica = router{routes: profile.FeliCa, none: c.Unsupported("native FeliCa commands")}
	c.topaz = router{routes: profile.Topaz, none: c.Unsupported("native Topaz commands")}
	for _, r := range []*router{&c.type2, &c.felica, &c.topaz} {
		// A lone route is the model's own: one failure must not rule it out.
		r.guessed = profile.AnyCard || r == &c.type2 && profile.GuessType2
		r.proven = len(r.routes) == 1 && !r.guessed
	}

	for i, port := range []readers.Port{ports.PICC, ports.ICC, ports.SAM} {
		kind := readers.SlotKind(i)
		if port == nil {
			continue
		}
		if !slices.Contains(profile.Slots, kind) {
			return nil, fmt.Errorf("%s has no %s slot: leave that port nil", profile.Model, kind)
		}
		c.slots[kind] = newSlot(c, kind, port)
		c.info.Slots = append(c.info.Slots, kind)
	}
	if len(c.info.Slots) == 0 {
		return nil, fmt.Errorf("%s: no port given: set at least one field of readers.Ports", profile.Model)
	}
	c.main = c.slots[c.info.Slots[0]]
	c.info.Slot, c.info.Name = c.main.kind, c.main.port.Name()
	return c, nil
}

// Info implements [readers.Reader].
func (c *Core) Info() readers.Info { return c.info }

// Slot implements [readers.Reader].
func (c *Core) Slot(kind readers.SlotKind) (readers.Slot, error) {
	s, err := c.slot(kind)
	if err != nil {
		return nil, err
	}
	return s, nil
}

func (c *Core) slot(kind readers.SlotKind) (*slot, error) {
	switch {
	case !slices.Contains(c.profile.Slots, kind):
		return nil, c.Unsupported("a slot of kind " + kind.String())
	case c.slots[kind] == nil:
		return nil, c.Unsupported("the " + kind.String() + " slot, whose port was not opened")
	}
	return c.slots[kind], nil
}

// WaitCard implements [readers.Slot].
func (c *Core) WaitCard(ctx context.Context) (readers.Card, error) { return c.main.WaitCard(ctx) }

// WaitRemoval implements [readers.Slot].
func (c *Core) WaitRemoval(ctx context.Context) error { return c.main.WaitRemoval(ctx) }

// Observe implements [readers.Reader].
func (c *Core) Observe(f func(command, response []byte)) { c.observer.Store(&f) }

// Close ends any transparent session, and closes the ports.
func (c *Core) Close() error {
	var errs []error
	c.closeOnce.Do(func() {
		if c.inSession.Load() {
			ctx, cancel := context.WithTimeout(context.Background(), closeGrace)
			defer cancel()
			if c.lock(ctx) == nil {
				defer c.unlock()
				if err := c.endSession(ctx); !errors.Is(err, readers.ErrDisconnected) {
					errs = append(errs, err)
				}
			}
		}
		close(c.closed)
		for _, kind := range c.info.Slots {
			errs = append(errs, c.slots[kind].port.Close())
		}
	})
	return errors.Join(errs...)
}

// Done returns a channel that Close closes.
func (c *Core) Done() <-chan struct{} { return c.closed }

// Unsupported returns the error for something that the model cannot do.
func (c *Core) Unsupported(operation string) error {
	return &readers.UnsupportedError{Model: c.profile.Model, Operation: operation}
}

func (c *Core) lock(ctx context.Context) error { return c.closed.Take(ctx, c.turn) }

func (c *Core) unlock() { <-c.turn }

// compose starts a command in the Core's own buffer, so that nothing of the
// caller's escapes to the heap.
func (c *Core) compose(head ...byte) { c.command = append(c.command[:0], head...) }

// composeData composes a class FF command with a short data field.
func (c *Core) composeData(ins, p1, p2 byte, data ...byte) {
	c.compose(claReader, ins, p1, p2, byte(len(data)))
	c.command = append(c.command, data...)
}

// garbled reports an answer that cannot be the right one.
func (c *Core) garbled(format string, args ...any) error {
	c.inStep = false
	return fmt.Errorf("%s: %w: %s", c.profile.Model, readers.ErrProtocol, fmt.Sprintf(format, args...))
}

// Refusals are routine in classifying a tag, so their errors are made once.
var (
	errFailed = fmt.Errorf("%w: %w", readers.ErrRefused, apdu.StatusFailed)
	errSilent = fmt.Errorf("%w: %w", readers.ErrRefused, statusSilent)
	errNAK    = fmt.Errorf("%w: it answered NAK", readers.ErrRefused)
)

// statusSilent is PC/SC part 3's status for a card that did not answer.
const statusSilent apdu.Status = 0x6401

// statusError turns the status of a pseudo-APDU into an error that keeps it.
func (c *Core) statusError(operation string, status apdu.Status) error {
	switch {
	case status.OK():
		return nil
	case status == apdu.StatusFailed:
		return errFailed
	case status == statusSilent:
		return errSilent
	case notUnderstood(status):
		return fmt.Errorf("%w: %w", c.Unsupported(operation), status)
	}
	return fmt.Errorf("%s: %s: %w", c.profile.Model, operation, status)
}

func notUnderstood(status apdu.Status) bool {
	return status == apdu.StatusFunctionNotSupported ||
		status == apdu.StatusINSNotSupported || status == apdu.StatusCLANotSupported
}

// split parts a reply into data and status.
func (c *Core) split(reply []byte) ([]byte, apdu.Status, error) {
	n := len(reply) - 2
	if n < 0 {
		return nil, 0, c.garbled("it has no status word")
	}
	return reply[:n], LastStatus(reply), nil
}
