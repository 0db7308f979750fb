package tags

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/tapkern/tapkern/readers"
)

// Identify finds the exact product, asking the card where [Classify] leaves it
// open. It changes nothing on the card, but may select it again, so call it
// before authenticating or selecting an application, and never in the course of
// a payment. An NTAG costs one command and no allocation.
//
// Where the reader cannot send the probes, or the card ignores them, the result
// is the best that is known, and not Exact. With an error, it is Classify's.
func Identify(ctx context.Context, card readers.Card) (Identity, error) {
	known := Classify(card.Activation())
	identify := families[known.Family].Identify
	if known.Exact {
		return known, nil
	}
	if identify == nil {
		identify = probe
	}
	id, err := identify(ctx, card, known)
	if err != nil {
		return known, fmt.Errorf("identifying the card: %w", err)
	}
	return id, nil
}

// A prober's buffers pass through an interface, and so cannot be on the stack.
type prober struct {
	card    readers.Card
	command [8]byte
	answer  [258]byte
}

var probers = sync.Pool{New: func() any { return new(prober) }}

// probe is the Identify of a family that has declared none.
func probe(ctx context.Context, card readers.Card, id Identity) (Identity, error) {
	if int(id.Family) >= len(builtIn) || builtIn[id.Family].probe == nil {
		return id, nil
	}
	p := probers.Get().(*prober)
	p.card = card
	defer func() { p.card = nil; probers.Put(p) }()
	return builtIn[id.Family].probe(p, ctx, id)
}

func (p *prober) felica(ctx context.Context, id Identity) (Identity, error) {
	// Polling for any system is answered by length, code, IDm and PMm.
	answer, err := p.ask(ctx, "\x06\x00\xFF\xFF\x00\x00")
	if len(answer) >= 18 && answer[1] == 0x01 {
		id = ClassifyFeliCa(answer[11])
	}
	return id, unlessUnsupported(err)
}

func (p *prober) topaz(ctx context.Context, id Identity) (Identity, error) {
	answer, err := p.ask(ctx, "\x78") // RID
	if len(answer) < 2 && unlessUnsupported(err) == nil {
		answer, err = p.ask(ctx, "\x00") // RALL, for readers that keep RID to themselves
	}
	if len(answer) >= 2 {
		id = ClassifyTopaz(answer[0])
	}
	return id, unlessUnsupported(err)
}

func unlessUnsupported(err error) error {
	if errors.Is(err, errors.ErrUnsupported) {
		return nil
	}
	return err
}

// ask sends a native frame. A refusal is an empty answer, from a card that has
// been selected again.
func (p *prober) ask(ctx context.Context, frame string) ([]byte, error) {
	answer, err := p.card.Transceive(ctx, p.answer[:0], append(p.command[:0], frame...))
	return answer, p.unlessRefused(ctx, err)
}

// read is ask for four Type 2 pages.
func (p *prober) read(ctx context.Context, page int) ([]byte, error) {
	answer, err := p.card.ReadBlocks(ctx, p.answer[:0], page, 4)
	return answer, p.unlessRefused(ctx, err)
}

func (p *prober) unlessRefused(ctx context.Context, err error) error {
	if errors.Is(err, readers.ErrRefused) {
		return p.card.Reselect(ctx)
	}
	return err
}

func (p *prober) type2(ctx context.Context, id Identity) (Identity, error) {
	for _, frame := range [...]string{"\x60", "\x1A\x00"} { // GET_VERSION, AUTHENTICATE
		answer, err := p.ask(ctx, frame)
		switch {
		case errors.Is(err, errors.ErrUnsupported):
			return p.guessType2(ctx, id)
		case err != nil:
			return id, err
		case frame == "\x60" && len(answer) == 8:
			return ClassifyVersion(answer), nil
		case len(answer) == 0:
			continue
		}
		// The tag is half-way through an authentication, or the reader has
		// passed on a NAK as data.
		isC := len(answer) == 9 && answer[0] == 0xAF
		if err := p.card.Reselect(ctx); err != nil || isC {
			return exactly(FamilyType2, UltralightC), err
		}
	}
	return p.plainType2(ctx, id)
}

// plainType2 tells the two NXP chips that answer no probe apart by where their
// memory ends. Not every reader can tell a NAK from silence, which would do too.
func (p *prober) plainType2(ctx context.Context, id Identity) (Identity, error) {
	uid, err := p.card.UID(ctx)
	if err != nil {
		return id, err
	}
	if len(uid) != 7 || uid[0] != vendorNXP {
		return roughly(FamilyType2, Type2Tag), nil
	}
	if data, err := p.read(ctx, 16); len(data) == 0 {
		return exactly(FamilyType2, Ultralight), err
	}
	last, err := p.read(ctx, 41)
	if err != nil {
		return id, err
	}
	if len(last) > 0 {
		if past, err := p.read(ctx, 42); len(past) == 0 {
			return exactly(FamilyType2, NTAG203), err
		}
	}
	return p.guessType2(ctx, id)
}

// guessType2 names the chip that leaves the factory with this capability
// container and first TLV.
func (p *prober) guessType2(ctx context.Context, id Identity) (Identity, error) {
	data, err := p.read(ctx, 2) // An NDEF call begins with these pages too, and may take them over.
	if len(data) < 16 || data[4] != 0xE1 || id.Product != UltralightOrNTAG {
		return id, err
	}
	switch data[6] {
	case 0x06:
		id.Product = Ultralight
	case 0x10:
		id.Product = NTAG212
	case 0x12:
		id.Product = NTAG213
		if string(data[8:13]) == "\x01\x03\xA0\x10\x44" {
			id.Product = NTAG203
		}
	case 0x3E, 0x3F:
		id.Product = NTAG215
	case 0x6D, 0x6F:
		id.Product = NTAG216
	}
	return id, nil
}

func (p *prober) isoDEP(ctx context.Context, id Identity) (Identity, error) {
	a := p.card.Activation()
	if a.Technology == readers.TypeB || !a.ISODEP {
		return id, nil
	}
	ats, err := p.card.ATS(ctx)
	if unlessUnsupported(err) != nil {
		return id, err
	}
	if id = refineByATS(id, ats); id.Exact {
		return id, nil
	}
	// GetVersion, wrapped in an APDU. Its other two frames are fetched as well,
	// since a DESFire would answer the next command with "aborted".
	ins := byte(0x60)
	for range 3 {
		answer, err := p.card.Transmit(ctx, p.answer[:0], append(p.command[:0], 0x90, ins, 0, 0, 0))
		if err != nil || len(answer) < 9 || string(answer[len(answer)-2:]) != "\x91\xAF" {
			return id, p.unlessRefused(ctx, unlessUnsupported(err))
		}
		if ins == 0x60 {
			id, ins = ClassifyVersion(answer[:7]), 0xAF
		}
	}
	return id, nil
}
