//go:build !(386 || arm || mips || mipsle)

package acquirer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/moov-io/iso8583"
	connection "github.com/moov-io/iso8583-connection"
)

// A link is one connection to the host. It pairs answers with requests itself:
// Connection.Send takes no context, cannot say whether a request has left, and
// pairs by trace number alone.
type link struct {
	dialect Dialect
	socket  net.Conn
	conn    *connection.Connection
	past    *past
	inbox   chan incoming // what the host sends of its own accord

	signing  chan struct{} // held during a sign-on
	signedOn atomic.Bool

	mu      sync.Mutex
	waiting map[answerKey]*waiter
	cause   error // why the link ended
}

// inboxSize bounds the host's messages that await their turn. More go unanswered.
const inboxSize = 64

type waiter struct {
	marks   marks
	rivals  []marks // of earlier requests with the same key
	outcome chan outcome
	garbled error // why a message that may have been the answer was dropped
}

// An outcome is an answer, or the reason why it cannot be read.
type outcome struct {
	answer incoming
	err    error
}

// timedConn bounds each write, since a host may stop reading.
type timedConn struct {
	net.Conn
	timeout time.Duration
}

func (c timedConn) Write(p []byte) (int, error) {
	if err := c.SetWriteDeadline(time.Now().Add(c.timeout)); err != nil {
		return 0, err
	}
	return c.Conn.Write(p)
}

func newLink(socket net.Conn, o Options, p *past, idle func(*link)) (*link, error) {
	l := &link{dialect: o.Dialect, socket: socket, past: p, waiting: make(map[answerKey]*waiter)}
	l.inbox, l.signing = make(chan incoming, inboxSize), make(chan struct{}, 1)
	l.mu.Lock() // The connection's goroutines start before l.conn is set.
	defer l.mu.Unlock()
	var err error
	l.conn, err = connection.NewFrom(timedConn{socket, o.Timeout}, o.Dialect.Spec, nil, nil,
		connection.SetMessageReader(l),
		connection.IdleTime(o.EchoInterval),
		connection.PingHandler(func(*connection.Connection) { idle(l) }))
	return l, err
}

// ReadMessage implements connection.MessageReader. It delivers an answer before
// it reads on, so that one that is followed by the end of the link is not lost.
func (l *link) ReadMessage(r io.Reader) (*iso8583.Message, error) {
	length, err := l.dialect.ReadLength(r)
	if err == nil && (length < 0 || length > maxMessage) {
		err = fmt.Errorf("the host announced a message of %d bytes; the limit is %d", length, maxMessage)
	}
	var packed []byte
	if err == nil {
		if packed, err = io.ReadAll(io.LimitReader(r, int64(length))); err == nil && len(packed) < length {
			err = io.ErrUnexpectedEOF
		}
	}
	if err != nil {
		l.end(err)
		return nil, err
	}
	if length > 0 { // Some hosts send empty messages to keep the line open.
		l.receive(packed)
	}
	return nil, nil
}

func (l *link) receive(body []byte) {
	in, err := l.dialect.unpack(body)
	m := in.message
	key := keyOf(m)
	l.mu.Lock()
	defer l.mu.Unlock()
	switch w := l.waiting[key]; {
	case err != nil:
		l.blame(m, err)
	case isRequest(m):
		select {
		case l.inbox <- in:
		default:
		}
	case isAnswer(m) && w != nil && w.owns(marksOf(m)) && !l.namesAnother(key, marksOf(m).rrn):
		delete(l.waiting, key)
		w.outcome <- outcome{answer: in}
	}
}

// namesAnother reports whether an answer echoes the RRN of another waiting request,
// as it does when a damaged trace number has given it the wrong key.
func (l *link) namesAnother(key answerKey, rrn string) bool {
	if rrn == "" || rrn == l.waiting[key].marks.rrn {
		return false
	}
	for other, w := range l.waiting {
		if other.stan = key.stan; other == key && w.marks.rrn == rrn {
			return true
		}
	}
	return false
}

// blame fails the request that an unreadable message answers, if the fields before
// the fault single it out. Otherwise the requests that it may answer wait on, and
// only they name the cause if their time runs out.
func (l *link) blame(m *iso8583.Message, cause error) {
	if get(m, 0) != "" && !isAnswer(m) {
		return
	}
	read, marks := keyOf(m), marksOf(m)
	var suspects []answerKey
	for key, w := range l.waiting {
		if key.extends(read) && w.owns(marks) {
			w.garbled, suspects = cause, append(suspects, key)
		}
	}
	if len(suspects) == 1 && read.stan != "" {
		l.waiting[suspects[0]].outcome <- outcome{err: fmt.Errorf("the answer is unreadable: %w", cause)}
		delete(l.waiting, suspects[0])
	}
}

// exchange sends a message and waits for its answer.
func (l *link) exchange(ctx context.Context, out outgoing) (incoming, error) {
	key, w := keyOf(out.message), &waiter{marks: marksOf(out.message), outcome: make(chan outcome, 1)}
	if err := l.await(ctx, key, w); err != nil {
		return incoming{}, notSent(err)
	}
	go func() {
		if _, err := l.conn.Write(out.frame); err != nil {
			l.end(err)
		}
	}()
	select {
	case o := <-w.outcome:
		return o.answer, o.err
	case <-ctx.Done():
	case <-l.conn.Done():
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(w.outcome) > 0 {
		o := <-w.outcome
		return o.answer, o.err
	}
	delete(l.waiting, key)
	l.past.abandon(key, w.marks)
	switch {
	case ctx.Err() == nil && l.cause != nil:
		return incoming{}, fmt.Errorf("the link was lost before the answer came: %w", l.cause)
	case ctx.Err() == nil:
		return incoming{}, errors.New("the link was lost before the answer came")
	case w.garbled != nil:
		return incoming{}, fmt.Errorf("no readable answer (%w): %w", w.garbled, ctx.Err())
	}
	return incoming{}, fmt.Errorf("no answer: %w", ctx.Err())
}

func (l *link) await(ctx context.Context, key answerKey, w *waiter) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case l.cause != nil:
		return l.cause
	case l.waiting[key] != nil:
		return fmt.Errorf("trace number %s of terminal %q is already awaiting an answer", key.stan, key.terminal)
	}
	w.rivals = l.past.enter(key, w.marks)
	l.waiting[key] = w
	return nil
}

func (l *link) alive() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.cause == nil
}

// end closes the socket, upon which the connection winds itself up.
func (l *link) end(cause error) {
	l.mu.Lock()
	if l.cause == nil {
		l.cause = cause
	}
	l.mu.Unlock()
	_ = l.socket.Close()
}
