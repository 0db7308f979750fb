package edge

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/tapkern/tapkern/internal/chans"
	"github.com/tapkern/tapkern/internal/safetext"
	"github.com/tapkern/tapkern/kernel"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/readers"
)

// Options configure an edge. Open, Dial and Secret are needed.
type Options struct {
	// Open opens the reader, anew for each connection; the edge closes it. Give
	// server to a Bluetooth driver as its Authenticator, so that the master key
	// stays on the server.
	Open func(ctx context.Context, server readers.Authenticator) (readers.Reader, error)

	// Dial connects to the server. [Dialer] makes one, except in WebAssembly.
	Dial func(ctx context.Context) (Conn, error)

	// Secret is 32 to 128 random characters, made once for each reader and then
	// kept, as [LoadSecret] does. The reader's ID on the server is a hash of it.
	Secret string

	// Name is what the server calls the reader. The default is the reader's own.
	Name string

	// Kernels follow the built-in ones. They must be those of the server's terminal.
	Kernels []emv.Kernel

	// TagKeys open protected tags, unless the server shares keys of its own.
	TagKeys *kernel.Keyring

	// Processors work on each tag first.
	Processors []kernel.Processor

	// PINPad has a secure pad take an online PIN. It may return [emv.ErrCanceled]. It
	// must end the entry when ctx ends, as that does if the server declines the card
	// meanwhile. No PIN in clear ever passes through an edge.
	PINPad func(ctx context.Context, pan emv.PAN) (PINBlock, error)

	// Notify is told what happens, from several goroutines. It must not wait.
	Notify func(event Event, detail string)
}

// An Event is something that an edge's owner may want to show.
type Event string

// The events.
const (
	Ready   Event = "ready"   // the server has attached the reader; the detail is its ID
	Waiting Event = "waiting" // a request waits for a card
	Prompt  Event = "prompt"  // the detail is a message for the cardholder, or empty to clear it
	Done    Event = "done"    // the request has ended
	Removed Event = "removed" // a card that was used has left
	Failed  Event = "failed"  // the detail says what has failed; the edge tries again
)

// ErrRefused means that trying again would not help, or could lock the reader: the
// server does not admit the edge, another has taken its place, or a key is wrong.
var ErrRefused = errors.New("the edge is refused")

// The pauses between two connections: at first, and at most.
const (
	firstPause = 500 * time.Millisecond
	lastPause  = 30 * time.Second
)

// Run serves the reader until ctx ends, and then returns nil. When the network or the
// reader fails it connects again, after a pause. It gives up only on [ErrRefused].
func Run(ctx context.Context, o Options) error {
	for pause := firstPause; ; pause = min(2*pause, lastPause) {
		s := newSession(o)
		err := s.run(ctx)
		switch {
		case errors.Is(err, ErrRefused):
			return err
		case chans.IsClosed(ctx.Done()):
			return nil
		case chans.IsClosed(s.ready):
			pause = firstPause
		}
		s.Notify(Failed, err.Error())
		if chans.Pause(ctx, pause/2+rand.N(pause/2)) != nil { //nolint:gosec // It only keeps a fleet from coming back at once.
			return nil //nolint:nilerr // The end of ctx is no failure.
		}
	}
}

// Serve is one connection of [Run], for a caller that reconnects by itself. It returns
// why the connection has ended. Never call it again unasked after [ErrRefused].
func Serve(ctx context.Context, o Options) error { return newSession(o).run(ctx) }

// run opens the reader and the connection, and serves until either fails.
func (s *session) run(ctx context.Context) (err error) {
	if s.Open == nil || s.Dial == nil || !isSecret(s.Secret) {
		return fmt.Errorf("%w: it needs Open, Dial and a Secret of 32 to 128 characters", ErrRefused)
	}
	defer func() {
		if s.conn != nil {
			_ = s.conn.Close() // The first error is the one that explains.
		}
		if errors.Is(err, readers.ErrAuthentication) && !errors.Is(err, ErrRefused) {
			err = fmt.Errorf("%w: %w", ErrRefused, err)
		}
	}()
	reader, err := s.Open(ctx, s)
	if err != nil {
		return err
	}
	defer func() { _ = reader.Close() }()
	if s.conn == nil {
		if err := s.greet(ctx, ""); err != nil {
			return err
		}
	}
	return s.serve(ctx, reader)
}

// greet connects. A model asks the server to authenticate with the reader.
func (s *session) greet(ctx context.Context, model string) error {
	conn, err := s.Dial(ctx)
	if err != nil {
		return err
	}
	s.conn = conn
	return send(ctx, conn, &message{Type: typeHello, Version: version, Model: model, Secret: s.Secret, Name: s.Name})
}

// authenticationTimeout bounds the server's part in an authentication.
const authenticationTimeout = time.Minute

// Authenticate implements [readers.Authenticator], by passing on the server's steps.
func (s *session) Authenticate(ctx context.Context, model string, step readers.AuthStep) (key [16]byte, err error) {
	if s.conn != nil {
		return key, fmt.Errorf("%w: Open may authenticate only once", ErrRefused)
	}
	ctx, cancel := context.WithTimeout(ctx, authenticationTimeout)
	defer cancel()
	for err = s.greet(ctx, model); err == nil; {
		var m *message
		switch m, err = s.receive(ctx); {
		case err != nil:
		case m.Type == typeSession && len(m.Data) == len(key):
			return [16]byte(m.Data), nil
		case m.Type == typeProve:
			answer := &message{Type: typeProof}
			if answer.Data, err = step(ctx, m.Step, m.Data); err != nil {
				answer.Error = err.Error()
			}
			err = errors.Join(err, send(ctx, s.conn, answer))
		}
	}
	return key, err
}

// receive returns the server's next message, and its bye as an error.
func (s *session) receive(ctx context.Context) (*message, error) {
	m, err := receive(ctx, s.conn)
	switch {
	case err != nil:
		return nil, fmt.Errorf("the connection to the server broke: %w", err)
	case m.Type != typeBye:
		return m, nil
	case m.Retry:
		return nil, errors.New(plain(m.Message, 500))
	}
	return nil, fmt.Errorf("%w: %s", ErrRefused, safetext.Escape(m.Message))
}
