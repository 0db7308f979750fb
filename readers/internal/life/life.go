// Package life lets a driver's Close end the calls that are waiting.
package life

import (
	"context"
	"time"

	"github.com/tapkern/tapkern/internal/chans"
	"github.com/tapkern/tapkern/readers"
)

// A Span is a channel that a driver closes in its Close.
type Span chan struct{}

// Err returns the reason why a call cannot go on, if there is one.
func (s Span) Err(ctx context.Context) error {
	if chans.IsClosed(s) {
		return readers.ErrClosed
	}
	return ctx.Err()
}

// Take waits for a token, as [chans.Take] does. It allocates nothing if one is free.
func (s Span) Take(ctx context.Context, token chan<- struct{}) error {
	if err := s.Err(ctx); err != nil || chans.Offer(token) {
		return err
	}
	select {
	case token <- struct{}{}:
		return nil
	case <-s:
		return readers.ErrClosed
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Pause waits for d, and returns what Err does.
func (s Span) Pause(ctx context.Context, d time.Duration) error {
	if d > 0 {
		select {
		case <-time.After(d):
		case <-s:
		case <-ctx.Done():
		}
	}
	return s.Err(ctx)
}
