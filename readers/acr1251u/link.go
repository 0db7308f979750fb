package acr1251u

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/tapkern/tapkern/internal/chans"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/internal/life"
)

const (
	// askInterval paces the questions to a reader that announces no peer.
	askInterval = 50 * time.Millisecond

	// tapInterval paces the initiator's taps, as the reader paces its polling.
	tapInterval = 250 * time.Millisecond

	// retryPeriod is the five tries, 250 ms apart, that the reader gives a message.
	retryPeriod = 5 * 250 * time.Millisecond

	// grace bounds tidying up after the caller's context has ended.
	grace = time.Second

	defaultTimeout = 10 * time.Second
)

// ErrNoPeer means that no peer took a message within the timeout.
var ErrNoPeer = errors.New("no peer took the message: hold a device to the reader")

// link is the reader's one peer-to-peer radio, which all its peer slots share.
type link struct {
	initiator, target atomic.Bool // the mode is, or may be, on
	conductance       atomic.Uint32
	closing           life.Span

	turn   chan struct{} // held for a whole exchange; guards the rest
	sentAt time.Time
	tapAt  time.Time // when an initiator's WaitCard last asked the reader
	stale  []byte    // a message that the reader goes on repeating
	early  []byte    // one that came right behind the last
}

func (l *link) lock(ctx context.Context) error { return l.closing.Take(ctx, l.turn) }

func (l *link) unlock() { <-l.turn }

// closeLink ends any exchange, and returns the reader to cards. One that is busy
// as an initiator does so by itself, at its timeout.
func (r *Reader) closeLink() error {
	l := &r.link
	close(l.closing)
	ctx, cancel := context.WithTimeout(context.Background(), grace)
	defer cancel()
	if chans.Take(ctx, l.turn) == nil {
		defer l.unlock()
	}
	err := r.leaveModes(ctx)
	if errors.Is(err, readers.ErrDisconnected) || errors.Is(err, readers.ErrTimeout) && !l.target.Load() {
		return nil
	}
	return err
}

// tidy returns the reader to cards although ctx may be done. Should that fail,
// the next exchange, WaitRemoval and Close try again.
func (r *Reader) tidy(ctx context.Context) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), grace)
	defer cancel()
	_ = r.leaveModes(ctx)
}

// backToCards returns the reader to cards, but not before it has had its tries with
// the last message: nothing confirms that it is done with them.
func (r *Reader) backToCards(ctx context.Context) error {
	if err := r.link.closing.Pause(ctx, time.Until(r.link.sentAt.Add(retryPeriod))); err != nil {
		return err
	}
	return r.leaveModes(ctx)
}

// offer readies an initiator's tap. Nothing has to happen before the next one, so
// a loop that sends nothing would spin if it were not paced.
func (r *Reader) offer(ctx context.Context) error {
	if err := r.link.closing.Pause(ctx, time.Until(r.link.tapAt.Add(tapInterval))); err != nil {
		return err
	}
	r.link.tapAt = time.Now()
	_, err := r.Firmware(ctx) // An unplugged reader must not yield taps.
	return err
}

// receive waits in target mode for a message, and appends it.
func (r *Reader) receive(ctx context.Context, dst []byte, conductance byte) ([]byte, error) {
	l := &r.link
	if len(l.early) > 0 {
		dst = append(dst, l.early...)
		l.stale, l.early = l.early, nil
		return dst, nil
	}
	if err := r.backToCards(ctx); err != nil {
		return dst, err
	}
	defer r.tidy(ctx)
	if err := r.EnterTargetMode(ctx, conductance); err != nil {
		return dst, err
	}
	for {
		out, err := r.ReceivedMessage(ctx, dst)
		if err != nil {
			return dst, err
		}
		switch message := out[len(dst):]; {
		case len(message) == 0:
			l.stale = nil
		case !bytes.Equal(message, l.stale):
			r.lookAgain(ctx, message)
			return out, nil
		}
		if err := l.closing.Pause(ctx, askInterval); err != nil {
			return dst, err
		}
	}
}

// lookAgain finds out whether reading a message has cleared it, which the manual
// does not say. One that stays must not pass for the next tap.
func (r *Reader) lookAgain(ctx context.Context, message []byte) {
	l := &r.link
	again, err := r.ReceivedMessage(ctx, nil)
	if err != nil || bytes.Equal(again, message) {
		l.stale = bytes.Clone(message)
		return
	}
	l.stale, l.early = nil, again
}

// send offers a message as the initiator. The reader reports no outcome, but it
// "stops all other tasks" until the message is sent or its time is up: so an
// answer before the timeout is taken to mean that a peer has the message.
func (r *Reader) send(ctx context.Context, message []byte, o PeerOptions) error {
	if err := checkMessage(message); err != nil {
		return err
	}
	if err := r.backToCards(ctx); err != nil {
		return err
	}
	if o.Timeout == 0 {
		o.Timeout = defaultTimeout
	}
	// Nothing interrupts the reader, so it must give up when the caller does.
	expired := ErrNoPeer
	if deadline, ok := ctx.Deadline(); ok && time.Until(deadline) < o.Timeout {
		o.Timeout, expired = max(time.Until(deadline), timeoutUnit), context.DeadlineExceeded
	}
	if err := r.SetInitiatorTimeout(ctx, o.Timeout); err != nil {
		return err
	}
	if err := r.StoreMessage(ctx, message); err != nil {
		return err
	}
	start := time.Now()
	if err := r.EnterInitiatorMode(ctx, o.Passive, o.Speed); err != nil {
		return err
	}
	for {
		_, err := r.Firmware(ctx)
		switch waited := time.Since(start); {
		case err == nil && waited < o.Timeout:
			r.link.sentAt = time.Now()
			return nil
		case err == nil:
			r.tidy(ctx)
			return fmt.Errorf("%s: after %v: %w", model, o.Timeout, expired)
		case !errors.Is(err, readers.ErrTimeout) || waited > o.Timeout+retryPeriod+grace:
			return err
		}
		if err := r.link.closing.Pause(ctx, askInterval); err != nil {
			return err
		}
	}
}
