package remote

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/tapkern/tapkern/readers"
)

var errClosing = &farewell{"closed", true, errors.New("the server has closed the connection")}

// A connection is what a relay's and an edge's have in common.
type connection struct {
	hub      *Hub
	socket   *socket
	hello    Hello
	attempt  attempt
	released chan struct{} // closed once another connection may have the ID
	once     sync.Once
	cleanUp  func() // called last, as the connection ends
}

// A Reader is a driver on a relay's connection. It is safe for use by many goroutines.
type Reader struct {
	// Reader is the driver: an *amr220.Reader or an *acr1255u.Reader.
	readers.Reader
	*connection
}

// Hello returns the reader's ID, and what its relay or edge has said of it.
func (c *connection) Hello() Hello { return c.hello }

// Done returns a channel that is closed once the connection is ending.
func (c *connection) Done() <-chan struct{} { return c.socket.alive.Done() }

// Serve tells the other end that its reader is ready, and watches the connection
// until that or ctx ends. It then closes the connection, and returns the reason.
// Use the reader from another goroutine meanwhile.
func (c *connection) Serve(ctx context.Context) error {
	defer context.AfterFunc(ctx, func() { c.socket.end(errClosing) })()
	c.socket.send(ready{"ready", c.hello.ID})
	pings := time.NewTicker(2 * c.socket.timeout)
	defer pings.Stop()
	for {
		select {
		case <-pings.C:
			c.socket.ping(c.socket.alive)
		case <-c.Done():
			c.finish(errClosing)
			return context.Cause(c.socket.alive)
		}
	}
}

// Report takes note of an error that the reader has returned. If the link cannot
// recover from it, the Reader is closed, and the relay is told whether to come
// back. A failed authentication blocks the reader, as in [Hub.Accept].
func (r *Reader) Report(err error) {
	if errors.Is(err, readers.ErrAuthentication) || errors.Is(err, readers.ErrDisconnected) {
		r.finish(explain(err))
	}
}

// Close closes the driver and the connection. The relay may connect again.
func (r *Reader) Close() error { return r.connection.Close() }

// Refuse is like Close, but tells the other end that it is not admitted, as an
// error from Options.Admit would have.
func (c *connection) Refuse() { c.finish(&farewell{"refused", false, refusal{}}) }

// Close closes the connection. The other end may connect again.
func (c *connection) Close() error {
	c.finish(errClosing)
	return nil
}

func (c *connection) finish(f *farewell) {
	c.once.Do(func() {
		c.socket.end(f)
		block := errors.Is(f, readers.ErrAuthentication)
		if !block {
			f, _ = errors.AsType[*farewell](context.Cause(c.socket.alive))
		}
		c.hub.release(c, block)
		c.socket.close(f)
		c.cleanUp()
	})
}
