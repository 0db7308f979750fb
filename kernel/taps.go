package kernel

import (
	"context"
	"errors"
	"iter"
	"time"

	"github.com/tapkern/tapkern/internal/chans"
	"github.com/tapkern/tapkern/readers"
)

// A Processor works on each tap before the body of the loop does, and skips
// those that are not its kind. It may talk to the card, and may teach the tap a
// new kind of tag, or a tag's keys, through [Tap.SetNDEF].
type Processor func(ctx context.Context, tap Tap) error

// How long to leave a failing reader alone: at first, and at most.
const (
	firstPause = 50 * time.Millisecond
	lastPause  = 5 * time.Second
)

// Taps yields each card that is presented to a slot, once, however long it
// stays. A [readers.Reader] is a slot, and so is a [Station]. The Tap is valid
// until the body of the loop ends, and the loop allocates nothing.
//
// A failure is yielded and the loop goes on. A processor's error skips the later
// processors, and comes with its Tap; the reader's own comes with the zero Tap,
// and is followed by a pause. The sequence ends when ctx does, silently, or once
// it has yielded [readers.ErrClosed].
func Taps(ctx context.Context, from readers.Slot, processors ...Processor) iter.Seq2[Tap, error] {
	if station, ok := from.(*Station); ok {
		from = station.slots[0]
	}
	return func(yield func(Tap, error) bool) {
		p := pipeline{yield: yield, processors: processors, pause: firstPause}
		own := &struct { // One allocation serves the whole loop.
			session session
			slot    slot
		}{slot: slot{Slot: from}}
		s, ok := from.(*slot)
		if !ok {
			s = &own.slot
		}
		for more := true; more && ctx.Err() == nil; {
			more = p.run(ctx, &own.session, s)
		}
	}
}

// A pipeline's methods report whether the loop's body wants more.
type pipeline struct {
	yield      func(Tap, error) bool
	processors []Processor
	pause      time.Duration
}

// run serves a slot until ctx ends or a Turn wants it. A Turn interrupts only a wait.
func (p *pipeline) run(ctx context.Context, taps *session, s *slot) bool {
	waits := ctx
	if s.station != nil {
		var err error
		if waits, err = s.hold(ctx); err != nil {
			if ctx.Err() == nil {
				p.yield(Tap{}, err)
			}
			return false
		}
		defer s.letGo()
	}
	for {
		card, err := s.next(waits)
		switch {
		case err == nil:
			p.pause = firstPause
			if !p.process(ctx, taps, card) {
				return false
			}
			s.finish()
		case waits.Err() != nil:
			return true
		case !p.yield(Tap{}, err) || errors.Is(err, readers.ErrClosed):
			return false
		case chans.Pause(waits, p.pause) != nil:
			return true
		default:
			p.pause = min(2*p.pause, lastPause)
		}
	}
}

func (p *pipeline) process(ctx context.Context, s *session, card readers.Card) bool {
	tap := s.begin(card)
	defer s.end()
	for _, process := range p.processors {
		err := process(ctx, tap)
		if tap.Identity = tap.Known(); err != nil {
			return p.yield(tap, err)
		}
	}
	return p.yield(tap, nil)
}
