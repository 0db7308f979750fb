package acs

import (
	"bytes"
	"context"

	"github.com/tapkern/tapkern/readers"
)

type slot struct {
	core *Core
	kind readers.SlotKind
	port readers.Port

	waiting chan struct{} // held by the one wait under way; guards atr
	atr     []byte
	card    card
}

func newSlot(c *Core, kind readers.SlotKind, port readers.Port) *slot {
	s := &slot{core: c, kind: kind, port: port, waiting: make(chan struct{}, 1)}
	s.card.core, s.card.slot = c, s
	return s
}

// WaitCard implements [readers.Slot].
func (s *slot) WaitCard(ctx context.Context) (readers.Card, error) {
	c := s.core
	if err := c.closed.Take(ctx, s.waiting); err != nil {
		return nil, err
	}
	defer func() { <-s.waiting }()
	if err := s.release(ctx); err != nil {
		return nil, err
	}
	atr, err := s.port.Connect(ctx, s.atr[:0])
	if err != nil {
		return nil, err
	}
	s.atr = atr

	if err := c.lock(ctx); err != nil {
		return nil, err
	}
	defer c.unlock()
	s.card.begin(atr)
	if s.kind == readers.PICC {
		// Between taps the reader is not ours alone: another program, or sleep,
		// may have changed its key slots.
		c.keys.forget()
		c.endOrphan(ctx)
	}
	return &s.card, nil
}

// WaitRemoval implements [readers.Slot].
func (s *slot) WaitRemoval(ctx context.Context) error {
	if err := s.core.closed.Take(ctx, s.waiting); err != nil {
		if ctx.Err() != nil {
			s.abandon(ctx)
		}
		return err
	}
	defer func() { <-s.waiting }()
	if err := s.release(ctx); err != nil {
		if ctx.Err() != nil {
			s.abandon(ctx)
		}
		return err
	}
	err := s.port.WaitRemoval(ctx)
	if err == nil && s.kind == readers.PICC {
		s.core.spoilt.Store(false)
	}
	return err
}

// release ends the tap. A reader does not poll during a transparent session, so
// it would see neither this card leave nor the next one come.
func (s *slot) release(ctx context.Context) error {
	c := s.core
	if err := c.lock(ctx); err != nil {
		return err
	}
	defer c.unlock()
	var err error
	if s.kind == readers.PICC {
		c.endOrphan(ctx)
		err = c.endSession(ctx)
	}
	s.card.held = false
	return err
}

// abandon ends the session of a tap whose context is already done.
func (s *slot) abandon(ctx context.Context) {
	if s.kind != readers.PICC || !s.core.inSession.Load() {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), closeGrace)
	defer cancel()
	_ = s.release(ctx) // The next wait, or Close, tries again.
}

// reactivate resets the card, and checks that its ATR is the same. A contact
// card may answer a warm reset with another.
func (k *card) reactivate(ctx context.Context) error {
	c := k.core
	atr, err := k.slot.port.Reconnect(ctx, c.reply[:0])
	if err != nil {
		return err
	}
	k.dialect = undecided
	if k.activation.Technology != readers.Contact && !bytes.Equal(atr, k.activation.ATR) {
		k.held = false
		return ErrSwapped
	}
	return nil
}
