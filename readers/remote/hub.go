package remote

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync"
	"time"

	"github.com/coder/websocket"

	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/acr1255u"
	"github.com/tapkern/tapkern/readers/amr220"
)

// maxBlocked bounds the memory of failed authentications. None is ever dropped:
// at the limit, new relays are refused instead.
const maxBlocked = 1 << 16

// Options configure a [Hub]. The zero value admits every relay, with the
// ACR1255U-J1's factory key and no key for the AMR220-C1.
type Options struct {
	// Admit is asked about each relay before a byte goes to its reader. It returns
	// the reader's master key, or nil for the driver's default. An error refuses
	// the relay, which is not told its text. It is asked about each edge too.
	Admit func(ctx context.Context, hello Hello) (masterKey *[16]byte, err error)

	// Timeout bounds the wait for the hello, for each of the reader's answers and
	// for a pong. A ping goes out every two Timeouts. The default is 10 seconds.
	Timeout time.Duration

	// PollInterval is that of [amr220.Options].
	PollInterval time.Duration

	// AnyOrigin turns off the check that a browser's Origin is the request's own
	// host, for a caller that has made its own.
	AnyOrigin bool
}

// A Hub accepts relays. It keeps one connection for each ID, and remembers the
// readers that have failed to authenticate. It is safe for use by many goroutines.
type Hub struct {
	options Options

	mu      sync.Mutex
	current map[string]*connection
	blocked map[attempt]struct{}
}

// An attempt is a reader's ID and a hash of the key that was tried on it.
type attempt struct {
	id  string
	key [sha256.Size]byte
}

// NewHub returns a Hub, which needs no closing.
func NewHub(options Options) (*Hub, error) {
	if options.Timeout < 0 || options.PollInterval < 0 {
		return nil, errors.New("remote: Timeout and PollInterval cannot be negative")
	}
	options.Timeout = cmp.Or(options.Timeout, 10*time.Second)
	return &Hub{options: options, current: map[string]*connection{}, blocked: map[attempt]struct{}{}}, nil
}

// Accept upgrades a relay's request, reads its hello and opens the driver. ctx
// bounds only that. On an error, the relay has been answered. Otherwise call
// [Reader.Serve], or else Close.
//
// An earlier connection with the same secret is closed. A reader that has failed
// to authenticate is refused untouched, until its key changes or [Hub.Unblock].
func (h *Hub) Accept(ctx context.Context, w http.ResponseWriter, request *http.Request) (*Reader, error) {
	c, err := h.upgrade(w, request, Subprotocol)
	if err != nil {
		return nil, err
	}
	r := &Reader{connection: c}
	if f := r.open(ctx); f != nil {
		return nil, c.turnAway(ctx, f)
	}
	return r, nil
}

func (h *Hub) upgrade(w http.ResponseWriter, request *http.Request, subprotocol string) (*connection, error) {
	upgrade := &upgrade{ResponseWriter: w}
	ws, err := websocket.Accept(upgrade.writer(), request, &websocket.AcceptOptions{
		Subprotocols: []string{subprotocol}, InsecureSkipVerify: h.options.AnyOrigin,
	})
	if err != nil {
		return nil, fmt.Errorf("remote: %w", err)
	}
	return &connection{hub: h, socket: newSocket(ws, upgrade.conn, h.options.Timeout), released: make(chan struct{}), cleanUp: func() {}}, nil
}

// turnAway ends a connection that has failed to open, and returns the reason.
func (c *connection) turnAway(ctx context.Context, f *farewell) error {
	if ctx.Err() != nil && !errors.Is(f, readers.ErrAuthentication) {
		f = errClosing
	}
	c.finish(f)
	if refused, ok := errors.AsType[refusal](f); ok {
		return fmt.Errorf("remote: %s is not admitted: %w", c.hello.ID, refused.cause)
	}
	if errors.Is(f, readers.ErrAuthentication) { // It outweighs whatever ended the connection first.
		return fmt.Errorf("remote: %s: %w", c.hello.ID, f)
	}
	return fmt.Errorf("remote: %w", context.Cause(c.socket.alive))
}

// Unblock lets a reader that has failed to authenticate try once more, and reports
// whether it was blocked. Check its key first: wrong ones lock an ACR1255U-J1 for good.
func (h *Hub) Unblock(id string) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	before := len(h.blocked)
	for a := range h.blocked {
		if a.id == id {
			delete(h.blocked, a)
		}
	}
	return len(h.blocked) < before
}

func (r *Reader) open(ctx context.Context) (f *farewell) {
	if r.hello, f = r.socket.hello(ctx, false); f != nil {
		return f
	}
	in, out := io.Pipe()
	link := pipe{in, r.socket, r.hello.Name}
	context.AfterFunc(r.socket.alive, func() { _ = out.CloseWithError(context.Cause(r.socket.alive)) })
	var receiver sync.WaitGroup
	receiver.Go(func() { r.socket.end(r.socket.receive(out)) })
	r.cleanUp = func() {
		if r.Reader != nil {
			_ = r.Reader.Close() // Its pipe closes without error.
		}
		receiver.Wait()
	}

	key, f := r.admit(ctx)
	if f != nil {
		return f
	}
	var err error
	options := r.hub.options
	var driver readers.Reader
	if r.hello.Model == modelAMR220 {
		driver, err = amr220.OpenBluetooth(ctx, link, amr220.Options{
			Key: (*amr220.Key)(key), Timeout: options.Timeout, PollInterval: options.PollInterval,
		})
	} else {
		driver, err = acr1255u.OpenBluetooth(ctx, link, acr1255u.Options{Key: (*acr1255u.Key)(key), Timeout: options.Timeout})
	}
	if err != nil {
		return explain(err)
	}
	r.Reader = driver
	return nil
}

// admit returns the reader's master key, once the connection has its ID to itself.
func (c *connection) admit(ctx context.Context) (key *[16]byte, _ *farewell) {
	var err error
	if admit := c.hub.options.Admit; admit != nil {
		key, err = admit(ctx, c.hello)
	}
	if err == nil && key != nil && c.hello.Model == "" {
		err = errors.New("it has a master key here, and its edge does not offer to prove it")
	}
	if err != nil {
		return nil, &farewell{"refused", false, refusal{err}}
	}
	if c.attempt.id = c.hello.ID; key != nil {
		c.attempt.key = sha256.Sum256(key[:])
	}
	return key, c.hub.claim(ctx, c)
}

// A refusal keeps the text of Admit's error from the relay.
type refusal struct{ cause error }

func (refusal) Error() string { return "the server does not admit this reader" }

// claim makes r the one connection of its ID. It waits for the verdict on the last
// one's authentication, so that no two are ever under way.
func (h *Hub) claim(ctx context.Context, r *connection) *farewell {
	for {
		h.mu.Lock()
		_, blocked := h.blocked[r.attempt]
		last, full := h.current[r.hello.ID], len(h.blocked) >= maxBlocked
		if last == nil && !blocked && !full {
			h.current[r.hello.ID] = r
		}
		h.mu.Unlock()
		switch {
		case blocked:
			err := amr220.ErrAuthentication
			if r.hello.Model == modelACR1255U {
				err = acr1255u.ErrAuthentication
			}
			return explain(fmt.Errorf("%w before, so %s is blocked: check its master key, and then unblock it", err, r.hello.ID))
		case full:
			return &farewell{"refused", false, fmt.Errorf("the limit of %d blocked readers is reached", maxBlocked)}
		case last == nil:
			return nil
		}
		last.socket.end(&farewell{"replaced", false, fmt.Errorf("%w: it has connected again", readers.ErrDisconnected)})
		select {
		case <-last.released:
		case <-r.socket.alive.Done():
			return lost(context.Cause(r.socket.alive))
		case <-ctx.Done():
			return errClosing
		}
	}
}

func (h *Hub) release(r *connection, block bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.current[r.hello.ID] == r {
		delete(h.current, r.hello.ID)
		if block {
			h.blocked[r.attempt] = struct{}{}
		}
	}
	close(r.released)
}
