package relaytest

import (
	"context"
	"net"
	"slices"
	"sync"
	"time"
)

// A Network is a listener in memory. Unlike a socket, it lets the clock of
// testing/synctest run.
type Network struct {
	// Delay is how long bytes take each way. Set it before the first connection.
	Delay time.Duration

	calls  chan net.Conn
	closed chan struct{}
	once   sync.Once
}

// NewNetwork returns a Network that listens.
func NewNetwork() *Network {
	return &Network{calls: make(chan net.Conn), closed: make(chan struct{})}
}

// DialContext connects to the Network, whatever the address.
func (n *Network) DialContext(ctx context.Context, _, _ string) (net.Conn, error) {
	near, far := net.Pipe()
	select {
	case n.calls <- far:
		client, middle := net.Pipe()
		go n.forward(middle, near)
		go n.forward(near, middle)
		return client, nil
	case <-n.closed:
		return nil, net.ErrClosed
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// forward takes a few writes ahead of their reader, as a socket's buffer does.
func (n *Network) forward(to, from net.Conn) {
	type write struct {
		data []byte
		due  time.Time
	}
	room := 8
	if n.Delay > 0 {
		room = 1024 // All that is on its way takes the same time.
	}
	ahead := make(chan write, room)
	go func() {
		defer close(ahead)
		for buffer := make([]byte, 32<<10); ; {
			size, err := from.Read(buffer)
			if err != nil {
				return
			}
			ahead <- write{slices.Clone(buffer[:size]), time.Now().Add(n.Delay)}
		}
	}()
	for w := range ahead {
		time.Sleep(time.Until(w.due))
		_, _ = to.Write(w.data) // Once the reader has gone, the other direction closes from.
	}
	_ = to.Close()
}

// Accept implements [net.Listener].
func (n *Network) Accept() (net.Conn, error) {
	select {
	case conn := <-n.calls:
		return conn, nil
	case <-n.closed:
		return nil, net.ErrClosed
	}
}

// Close implements [net.Listener].
func (n *Network) Close() error {
	n.once.Do(func() { close(n.closed) })
	return nil
}

// Addr implements [net.Listener].
func (*Network) Addr() net.Addr { return &net.UnixAddr{Name: "localhost"} }
