package relaytest

import (
	"context"
	"net"
	"slices"
	"sync"
)

// A Network is a listener in memory. Unlike a socket, it lets the clock of
// testing/synctest run.
type Network struct {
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
		go forward(middle, near)
		go forward(near, middle)
		return client, nil
	case <-n.closed:
		return nil, net.ErrClosed
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// forward takes a few writes ahead of their reader, as a socket's buffer does.
func forward(to, from net.Conn) {
	ahead := make(chan []byte, 8)
	go func() {
		defer close(ahead)
		for buffer := make([]byte, 32<<10); ; {
			n, err := from.Read(buffer)
			if err != nil {
				return
			}
			ahead <- slices.Clone(buffer[:n])
		}
	}()
	for data := range ahead {
		_, _ = to.Write(data) // Once the reader has gone, the other direction closes from.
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
