package kernel

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/tapkern/tapkern/ndef"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/dump"

	// Each family registers its processor.
	_ "github.com/tapkern/tapkern/tags/classic"
	_ "github.com/tapkern/tapkern/tags/desfire"
	_ "github.com/tapkern/tapkern/tags/felica"
	_ "github.com/tapkern/tapkern/tags/topaz"
	_ "github.com/tapkern/tapkern/tags/type5"
	_ "github.com/tapkern/tapkern/tags/ultralight"
)

// errTapOver keeps a Tap that was kept too long from writing to the next tag.
var errTapOver = fmt.Errorf("the tap is over: %w", readers.ErrCardRemoved)

// A Tap is one card's stay in a slot. It is for one goroutine at a time. Once it
// is over, its methods fail with [readers.ErrCardRemoved], as the zero Tap's do.
type Tap struct {
	// Identity is what was known when the Tap was handed over: what the card's
	// activation shows, or what an earlier [Processor] has identified. A Tap is
	// a value, so Identify cannot change this field; Known keeps up with it.
	Identity tags.Identity

	// Time is when the card was detected.
	Time time.Time

	session *session
	number  uint64
}

// A session holds what the taps of one loop reuse.
type session struct {
	taps       uint64
	current    atomic.Uint64 // the number of the tap under way, or 0
	card       readers.Card
	known      tags.Identity
	identified bool
	ndef       tags.NDEF           // nil until first needed
	byTag      [256]tags.Processor // by family
}

func (s *session) begin(card readers.Card) Tap {
	s.taps++
	s.card, s.ndef, s.known, s.identified = card, nil, tags.Classify(card.Activation()), false
	s.current.Store(s.taps)
	return Tap{Identity: s.known, Time: time.Now(), session: s, number: s.taps}
}

func (s *session) end() { s.current.Store(0) }

func (t Tap) over() bool { return t.session == nil || t.session.current.Load() != t.number }

// Card returns the card, for APDUs or for a processor under package tags. It is
// nil once the tap is over, and must not be kept past that.
func (t Tap) Card() readers.Card {
	if t.over() {
		return nil
	}
	return t.session.card
}

// UID returns the card's UID, PUPI or IDm, which is valid during the tap.
func (t Tap) UID(ctx context.Context) ([]byte, error) {
	if t.over() {
		return nil, errTapOver
	}
	return t.session.card.UID(ctx)
}

// Identify finds the exact product, as [tags.Identify] does, once in a tap. It
// may select the card again, so call it first.
func (t Tap) Identify(ctx context.Context) (tags.Identity, error) { return t.identify(ctx, nil) }

// An identifier is a processor that can make use of what identifying its tag has read.
type identifier interface {
	Identify(ctx context.Context) (tags.Identity, error)
}

func (t Tap) identify(ctx context.Context, by identifier) (id tags.Identity, err error) {
	if t.over() {
		return t.Identity, errTapOver
	}
	if s := t.session; !s.identified {
		if by != nil {
			s.known, err = by.Identify(ctx)
		} else {
			s.known, err = tags.Identify(ctx, s.card)
		}
		s.identified = err == nil
	}
	return t.session.known, err
}

// Known returns the best that is known of the card so far, and sends nothing.
func (t Tap) Known() tags.Identity {
	if t.over() {
		return t.Identity
	}
	return t.session.known
}

// NDEF returns the tap's processor, which also formats, locks and tells the
// capacity, and must not be kept past the tap. For a family's own calls, assert
// its type, such as *ultralight.Tag, or *desfire.Tag for every ISO 14443-4 card.
// A card that none serves is [tags.ErrNoNDEF].
func (t Tap) NDEF() (tags.NDEF, error) {
	if t.over() {
		return nil, errTapOver
	}
	s, family := t.session, t.Identity.Family
	if s.ndef != nil {
		return s.ndef, nil
	}
	if s.byTag[family] == nil {
		if s.byTag[family] = family.NewProcessor(); s.byTag[family] == nil {
			return nil, fmt.Errorf("%w: no processor serves this card (%s)", tags.ErrNoNDEF, t.Known().Product)
		}
	}
	s.byTag[family].Reset(s.card)
	s.ndef = s.byTag[family]
	return s.ndef, nil
}

// SetNDEF replaces the processor for the rest of this tap. It is how a
// [Processor] adds a kind of tag.
func (t Tap) SetNDEF(p tags.NDEF) {
	if !t.over() {
		t.session.ndef = p
	}
}

// AppendNDEF appends the tag's message to dst, as [tags.NDEF].ReadNDEF does. It
// is the form of ReadNDEF that allocates nothing.
func (t Tap) AppendNDEF(ctx context.Context, dst []byte) ([]byte, error) {
	p, err := t.NDEF()
	if err != nil {
		return dst, err
	}
	return p.ReadNDEF(ctx, dst)
}

// ReadNDEF returns the tag's message, or the one that a peer sent, for the
// caller to keep. An empty tag has no records, and one with no NDEF area is
// [tags.ErrNoNDEF].
func (t Tap) ReadNDEF(ctx context.Context) (ndef.Message, error) {
	data, err := t.AppendNDEF(ctx, nil)
	if err != nil || len(data) == 0 {
		return nil, err
	}
	return ndef.Parse(data)
}

// WriteNDEF writes a message of the given records and verifies it, as
// [tags.NDEF].WriteNDEF does, or sends it to a peer. With none it empties the tag.
func (t Tap) WriteNDEF(ctx context.Context, records ...ndef.Content) error {
	p, err := t.NDEF()
	if err != nil {
		return err
	}
	var message []byte
	if len(records) > 0 {
		if message, err = ndef.Marshal(records...); err != nil {
			return err
		}
	}
	return p.WriteNDEF(ctx, message)
}

// Dump reads as much of the tag as it gives away. The progress may be nil.
func (t Tap) Dump(ctx context.Context, progress dump.Progress) (*dump.Image, error) {
	p, err := t.NDEF()
	if errors.Is(err, errTapOver) {
		return nil, err
	}
	d, ok := p.(interface {
		Dump(context.Context, dump.Progress) (*dump.Image, error)
	})
	if !ok {
		return nil, &readers.UnsupportedError{Model: string(t.Known().Product), Operation: "dumps"}
	}
	return d.Dump(ctx, progress)
}
