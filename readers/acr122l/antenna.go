package acr122l

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/internal/acs"
	"github.com/tapkern/tapkern/readers/internal/pn532"
)

const (
	pollPause    = 25 * time.Millisecond
	removalPause = 50 * time.Millisecond

	// fieldDelay is how long ISO 14443 gives a card to lose its power, and to start.
	fieldDelay = 5100 * time.Microsecond

	// The items of RFConfiguration, and the values of the first (section 6.19).
	itemField   = 0x01
	itemRetries = 0x05
	fieldOff    = 0x02
	fieldOn     = 0x03

	cascadeTag = 0x88
	randomUID  = 0x08 // the first of four bytes
)

// field is what the driver knows of the antenna.
type field struct {
	kinds      readers.Polling
	dark       bool // the caller has switched it off
	configured bool // a poll makes one try, instead of waiting for ever
	used       bool // a card may be active or halted, and would ignore a poll
	manual     bool // the radio's registers may be as topazBlock set them
}

// pollOrder lists the kinds of card, the commonest first.
var pollOrder = [...]readers.Polling{
	readers.PollTypeA, readers.PollTypeB, readers.PollFeliCa212, readers.PollFeliCa424, readers.PollTopaz,
}

// A Query says what [Reader.Poll] looks for.
type Query struct {
	Kind readers.Polling // exactly one

	UID []byte // Type A: only the card with this UID, of 4, 7 or 10 bytes

	AFI           byte // Type B: the application family, or 0 for all
	Probabilistic bool // Type B: that way of anticollision, instead of time slots

	SystemCode uint16 // FeliCa: the system, where a byte FF matches any; 0 means FFFF
}

// A poll is a Query as the PN532 takes it.
type poll struct {
	modulation pn532.Modulation
	size       int
	data       [12]byte
}

func (q Query) poll() (poll, error) {
	var p poll
	data := p.data[:0]
	switch q.Kind {
	case readers.PollTypeA:
		uid := q.UID
		if n := len(uid); n != 0 && n != 4 && n != 7 && n != 10 {
			return p, fmt.Errorf("%s: a UID has 4, 7 or 10 bytes, not %d", model, n)
		}
		for ; len(uid) > 4; uid = uid[3:] {
			data = append(append(data, cascadeTag), uid[:3]...)
		}
		p.modulation, data = pn532.TypeA, append(data, uid...)
	case readers.PollTypeB:
		p.modulation, data = pn532.TypeB, append(data, q.AFI)
		if q.Probabilistic {
			data = append(data, 1)
		}
	case readers.PollFeliCa212, readers.PollFeliCa424:
		if q.SystemCode == 0 {
			q.SystemCode = 0xFFFF
		}
		const polling, askSystemCode, oneSlot = 0x00, 0x01, 0x00
		p.modulation, data = pn532.FeliCa212, append(data, polling, byte(q.SystemCode>>8), byte(q.SystemCode), askSystemCode, oneSlot)
		if q.Kind == readers.PollFeliCa424 {
			p.modulation = pn532.FeliCa424
		}
	case readers.PollTopaz:
		p.modulation = pn532.Topaz
	default:
		return p, errors.New(model + ": a query names exactly one kind of card")
	}
	p.size = len(data)
	return p, nil
}

// A Target is what a card tells the reader during activation.
type Target struct {
	Technology readers.Technology
	UID        []byte // or the PUPI, or the IDm
	ATQA       uint16 // Type A and Topaz, as data sheets print it
	SAK        byte   // Type A
	ATS        []byte // Type A with ISO 14443-4, from its length byte on
	ATQB       []byte // Type B
	Attrib     []byte // Type B: the answer to ATTRIB
	PMm        []byte // FeliCa
	SystemCode uint16 // FeliCa
}

// same reports whether two activations may be of one card. Phones and some cards
// draw a new UID or PUPI each time, which then proves nothing.
func same(a, b *pn532.Target) bool {
	random := func(t *pn532.Target) bool { return len(t.ATS) > 0 && len(t.UID) == 4 && t.UID[0] == randomUID }
	switch {
	case a.Technology != b.Technology || a.SAK != b.SAK:
		return false
	case a.Technology == readers.TypeB:
		return bytes.Equal(a.ATQB[9:], b.ATQB[9:]) // the protocol information
	case random(a) && random(b):
		return bytes.Equal(a.ATS, b.ATS)
	}
	return bytes.Equal(a.UID, b.UID)
}

// Poll makes one try to activate a card, and returns it as WaitCard would, or
// [ErrNoCard]. The Target's slices live as long as the Card. While another
// goroutine waits on the antenna, so does Poll.
func (r *Reader) Poll(ctx context.Context, q Query) (readers.Card, Target, error) {
	p, err := q.poll()
	if err != nil {
		return nil, Target{}, err
	}
	var target Target
	err = r.antenna.wait(ctx, 1, 0, func(int) (bool, error) {
		if r.field.dark {
			return true, fmt.Errorf("%w: the antenna is switched off", ErrNoCard)
		}
		found, err := r.take(ctx, p)
		if err == nil && !found {
			err = ErrNoCard
		}
		target = Target(r.antenna.card.target)
		return true, err
	})
	if err != nil {
		return nil, Target{}, err
	}
	return &r.antenna.card, target, nil
}

// WaitCard implements [readers.Slot]. It polls for each kind that SetPolling allows.
func (r *Reader) WaitCard(ctx context.Context) (readers.Card, error) {
	err := r.antenna.wait(ctx, len(pollOrder), pollPause, func(i int) (bool, error) {
		if r.field.dark || r.field.kinds&pollOrder[i] == 0 {
			return false, nil
		}
		p, _ := Query{Kind: pollOrder[i]}.poll()
		return r.take(ctx, p)
	})
	if err != nil {
		return nil, err
	}
	return &r.antenna.card, nil
}

// WaitRemoval implements [readers.Slot]. It activates the card again and again, so
// it does not notice a card that leaves and is back before the next look.
func (r *Reader) WaitRemoval(ctx context.Context) error {
	k := &r.antenna.card
	return r.antenna.wait(ctx, 1, removalPause, func(int) (bool, error) {
		if !k.seen {
			return true, nil
		}
		err := r.reactivate(ctx)
		if errors.Is(err, readers.ErrCardRemoved) {
			k.seen = false
			return true, nil
		}
		return false, err
	})
}

// take polls, and starts a tap with the card that answers.
func (r *Reader) take(ctx context.Context, p poll) (bool, error) {
	if err := r.resetField(ctx); err != nil {
		return false, err
	}
	_, body, err := r.list(ctx, p)
	if body == nil {
		return false, err
	}
	k := &r.antenna.card
	k.identity, k.poll = append(k.identity[:0], body...), p
	k.target, _, _ = pn532.ParseTarget(p.modulation, k.identity)
	t := &k.target
	k.begin(readers.Activation{
		Technology: t.Technology, ISODEP: len(t.ATS) > 0 || t.Technology == readers.TypeB,
		HasSAK: t.Technology == readers.TypeA, SAK: t.SAK, ATQA: t.ATQA,
	})
	return true, nil
}

// reactivate activates the card that was last taken, or returns ErrCardRemoved.
func (r *Reader) reactivate(ctx context.Context) error {
	k := &r.antenna.card
	if r.field.dark {
		return readers.ErrCardRemoved
	}
	// A storage card that has refused a command answers a poll as it is. Any other
	// needs its power cut first, and one at the field's edge may miss a poll.
	const tries = 2
	try := 0
	if k.target.Technology == readers.TypeA && !k.activation.ISODEP {
		try--
	}
	for ; try < tries; try++ {
		if try >= 0 {
			if err := r.resetField(ctx); err != nil {
				return err
			}
		}
		switch target, body, err := r.list(ctx, k.poll); {
		case err != nil:
			return err
		case body == nil:
		case same(&target, &k.target):
			return nil
		default:
			k.held = false
			return acs.ErrSwapped
		}
	}
	return readers.ErrCardRemoved
}

// list polls once. It returns the card, with the bytes that describe it until the
// next command, or nil for none.
func (r *Reader) list(ctx context.Context, p poll) (pn532.Target, []byte, error) {
	if err := r.restoreRadio(ctx); err != nil {
		return pn532.Target{}, nil, err
	}
	if !r.field.configured {
		if err := r.configure(ctx, itemRetries, 0, 0, 0); err != nil {
			return pn532.Target{}, nil, err
		}
		r.field.configured = true
	}
	r.compose(pn532.InListPassiveTarget, 1, byte(p.modulation))
	r.command = append(r.command, p.data[:p.size]...)
	body, err := r.chip(ctx, false)
	if err != nil {
		r.field.used = true
		return pn532.Target{}, nil, err
	}
	target, found, err := pn532.ParseTarget(p.modulation, body)
	r.field.used = r.field.used || found || err != nil
	if !found {
		body = nil
	}
	return target, body, err
}

// resetField cuts the power of any card that would ignore a poll.
func (r *Reader) resetField(ctx context.Context) error {
	if !r.field.used {
		return nil
	}
	for _, state := range [...]byte{fieldOff, fieldOn} {
		if err := r.configure(ctx, itemField, state); err != nil {
			return err
		}
		if err := r.sleep(ctx, r.timer, fieldDelay); err != nil {
			return err
		}
	}
	r.field.used = false
	return nil
}

func (r *Reader) configure(ctx context.Context, item ...byte) error {
	r.compose(pn532.RFConfiguration, item...)
	_, err := r.chip(ctx, false)
	return err
}

// SetAntenna implements [readers.Device]. While the field is off, WaitCard does not poll.
func (r *Reader) SetAntenna(ctx context.Context, on bool) error {
	if err := r.lock(ctx); err != nil {
		return err
	}
	defer r.unlock()
	state := byte(fieldOff)
	if on {
		state = fieldOn
	}
	if err := r.configure(ctx, itemField, state); err != nil {
		return err
	}
	r.field.dark = !on
	return nil
}

// SetPolling implements [readers.Device]. The setting is the driver's, and lasts
// until Close.
func (r *Reader) SetPolling(ctx context.Context, kinds readers.Polling) error {
	if kinds != 0 && kinds&readers.PollAll == 0 {
		return unsupported("polling for these kinds of card")
	}
	if err := r.lock(ctx); err != nil {
		return err
	}
	defer r.unlock()
	r.field.kinds = kinds
	return nil
}
