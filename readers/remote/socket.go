package remote

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/coder/websocket"

	"github.com/tapkern/tapkern/readers"
)

// closeGrace bounds the bye and the closing handshake.
const closeGrace = time.Second

// A socket is a relay's connection. It queues nothing: a write returns once it is
// on the wire, and a message is read only as fast as the driver takes it.
type socket struct {
	ws      *websocket.Conn
	timeout time.Duration

	alive context.Context // its cause is the first *farewell
	end   context.CancelCauseFunc

	wire   context.Context // ending it drops the connection
	hangUp context.CancelFunc
}

func newSocket(ws *websocket.Conn, conn net.Conn, timeout time.Duration) *socket {
	s := &socket{ws: ws, timeout: timeout}
	s.alive, s.end = context.WithCancelCause(context.Background())
	s.wire, s.hangUp = context.WithCancel(context.Background())
	// The library's Close reads the rest of a frame that has begun, and heeds no context.
	context.AfterFunc(s.wire, func() { _ = conn.SetDeadline(time.Now()) })
	ws.SetReadLimit(-1) // The limits are ours, so that the bye can name them.
	return s
}

func lost(err error) *farewell {
	// As text only, lest the socket's own time-out pass for the caller's.
	return &farewell{"lost", true, fmt.Errorf("%w: the relay has gone: %s", readers.ErrDisconnected, err.Error())}
}

func (s *socket) hello(ctx context.Context, fromEdge bool) (Hello, *farewell) {
	ctx, cancel := context.WithTimeout(ctx, s.timeout)
	defer cancel()
	kind, message, err := s.ws.Reader(ctx)
	if err != nil {
		return Hello{}, lost(err)
	}
	data, err := io.ReadAll(io.LimitReader(message, maxHello+1))
	switch {
	case err != nil:
		return Hello{}, lost(err)
	case kind != websocket.MessageText:
		return Hello{}, badMessage("the first message must be a hello, as text")
	case len(data) > maxHello:
		return Hello{}, badMessage("the hello is past the limit of %d bytes", maxHello)
	}
	return parseHello(data, fromEdge)
}

// receive passes the relay's bytes to the driver until the connection ends.
func (s *socket) receive(driver io.Writer) *farewell {
	buffer := make([]byte, 512)
	for {
		kind, message, err := s.ws.Reader(s.wire)
		if err != nil {
			return lost(err)
		}
		if kind != websocket.MessageBinary {
			return badMessage("after the hello, a relay sends binary messages only")
		}
		for size := 0; err == nil; {
			var n int
			n, err = message.Read(buffer)
			if size += n; size > maxMessage {
				return badMessage("a message is past the limit of 2 MiB")
			}
			if n > 0 {
				_, _ = driver.Write(buffer[:n]) // A driver that has closed needs no more.
			}
		}
		if !errors.Is(err, io.EOF) {
			return lost(err)
		}
	}
}

func (s *socket) write(kind websocket.MessageType, data []byte) error {
	ctx, cancel := context.WithTimeout(s.wire, s.timeout)
	defer cancel()
	err := s.ws.Write(ctx, kind, data)
	if err != nil {
		s.end(lost(err))
	}
	return err
}

func (s *socket) send(message any) {
	data, _ := json.Marshal(message) // Strings and booleans cannot fail.
	_ = s.write(websocket.MessageText, data)
}

func (s *socket) ping(ctx context.Context) {
	limited, cancel := context.WithTimeout(ctx, s.timeout)
	defer cancel()
	if err := s.ws.Ping(limited); err != nil && ctx.Err() == nil {
		s.end(lost(err))
	}
}

// close tells the relay why, if it still listens.
func (s *socket) close(f *farewell) {
	defer s.hangUp()
	defer time.AfterFunc(closeGrace, s.hangUp).Stop()
	if f.code == "lost" {
		_ = s.ws.CloseNow()
		return
	}
	s.send(bye{"bye", f.code, f.Error(), f.retry})
	_ = s.ws.Close(websocket.StatusNormalClosure, f.code)
}

// A pipe is the driver's end of a socket. Closing it leaves the socket open for the bye.
type pipe struct {
	*io.PipeReader
	socket *socket
	name   string
}

func (p pipe) Name() string { return p.name }

// CutsWrites has each frame sent as one message, for the relay to cut. A reader drops
// a frame that pauses halfway, as one in several messages would on a poor network.
func (pipe) CutsWrites() {}

func (p pipe) Write(b []byte) (int, error) {
	if err := context.Cause(p.socket.alive); err != nil {
		return 0, err
	}
	if err := p.socket.write(websocket.MessageBinary, b); err != nil {
		return 0, err
	}
	return len(b), nil
}
