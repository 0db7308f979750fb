package server

import (
	"container/list"
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/tapkern/tapkern/internal/chans"
)

// How long a connection is safe from being closed to make room.
const (
	strangerGrace = 100 * time.Millisecond // from its start, if it has shown no token
	idleGrace     = 2 * time.Second        // from the end of its last request with a token
)

// A boundedListener limits the open connections. At the limit it makes room for a
// new one, so that clients without the token cannot keep out those that have it.
//
//	A connection that             is closed to make room
//	has never shown a token       first, the oldest before the others
//	has, and is between requests  if there is none of the first kind
//	serves a request with one     never: the new connection waits
type boundedListener struct {
	*net.TCPListener
	room semaphore
	open context.Context
	shut context.CancelFunc

	mu              sync.Mutex
	strangers, idle list.List // of *connection, the oldest first
}

func newBoundedListener(tcp *net.TCPListener, limit int) *boundedListener {
	l := &boundedListener{TCPListener: tcp, room: make(semaphore, limit)}
	l.open, l.shut = context.WithCancel(context.Background())
	return l
}

func (l *boundedListener) Accept() (net.Conn, error) {
	tcp, err := l.AcceptTCP()
	if err != nil {
		return nil, err
	}
	for admitted := chans.Offer(l.room); !admitted; {
		wait, cancel := context.WithTimeout(l.open, l.makeRoom())
		admitted = chans.Take(wait, l.room) == nil
		cancel()
		if !admitted && l.open.Err() != nil {
			_ = tcp.Close()
			return nil, net.ErrClosed
		}
	}
	c := &connection{TCPConn: tcp, listener: l}
	l.mu.Lock()
	defer l.mu.Unlock()
	c.join(&l.strangers, strangerGrace)
	return c, nil
}

// makeRoom closes a connection if one is due, and returns when to look again.
func (l *boundedListener) makeRoom() time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	first := l.strangers.Front()
	if first == nil {
		first = l.idle.Front()
	}
	if first != nil {
		c := first.Value.(*connection)
		if left := time.Until(c.safeUntil); left > 0 {
			return left
		}
		_ = c.close()
	}
	return strangerGrace
}

func (l *boundedListener) Close() error {
	l.shut()
	return l.TCPListener.Close()
}

// A connection is one of a boundedListener's, whose lock guards its fields.
type connection struct {
	*net.TCPConn
	listener  *boundedListener
	queue     *list.List // nil while it serves a request with a token
	place     *list.Element
	safeUntil time.Time
	closed    bool
}

func (c *connection) join(queue *list.List, grace time.Duration) {
	c.queue, c.place, c.safeUntil = queue, queue.PushBack(c), time.Now().Add(grace)
}

func (c *connection) leave() {
	if c.queue != nil {
		c.queue.Remove(c.place)
		c.queue = nil
	}
}

func (c *connection) Close() error {
	c.listener.mu.Lock()
	defer c.listener.mu.Unlock()
	return c.close()
}

func (c *connection) close() error {
	if !c.closed {
		c.closed = true
		c.leave()
		defer c.listener.room.release()
	}
	return c.TCPConn.Close()
}

// connectionOf returns nil for a connection of any other listener.
func connectionOf(conn net.Conn) *connection {
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	c, _ := conn.(*connection)
	return c
}

type connectionKey struct{}

func withConnection(ctx context.Context, conn net.Conn) context.Context {
	return context.WithValue(ctx, connectionKey{}, connectionOf(conn))
}

// keepOpen protects the connection of a request that has shown a token, until it is idle again.
func keepOpen(r *http.Request) {
	if c, _ := r.Context().Value(connectionKey{}).(*connection); c != nil {
		c.listener.mu.Lock()
		defer c.listener.mu.Unlock()
		c.leave()
	}
}

// noteIdle ends that protection. Requests without a token earn a connection no more time.
func noteIdle(conn net.Conn, state http.ConnState) {
	if c := connectionOf(conn); c != nil && state == http.StateIdle {
		c.listener.mu.Lock()
		defer c.listener.mu.Unlock()
		if c.queue == nil && !c.closed {
			c.join(&c.listener.idle, idleGrace)
		}
	}
}
