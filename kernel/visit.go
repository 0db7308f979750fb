package kernel

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tapkern/tapkern/ndef"
	"github.com/tapkern/tapkern/tags"
)

// A Report is what has been learnt of a tag in one tap. It is plain data, which
// outlives the tap and survives JSON.
type Report struct {
	Identity tags.Identity
	UID      []byte // empty if the card has none

	HasMessage bool           // Message is what the tag holds, though it may be empty or malformed
	Message    []byte         // as read or written
	Area       *tags.NDEFInfo // nil if the tag has not told its capacity
	Protected  bool           // the tag refuses to be read with the keys at hand

	// PartlyLocked is set by a Lock that has marked the tag read-only, on a chip
	// that cannot lock all of the message. It stops no writer that ignores the mark.
	PartlyLocked bool `json:",omitempty"`

	Description *tags.Description // nil unless a task has asked for it

	Exchanges int // commands sent to the card
	Stages    []Stage
}

// A Stage is one step of a tap.
type Stage struct {
	Name     string
	Duration time.Duration
}

// StageIdentify is the first stage of every report.
const StageIdentify = "identify"

// Records parses the message. An empty one has no records.
func (r *Report) Records() (ndef.Message, error) {
	if len(r.Message) == 0 {
		return nil, nil
	}
	return ndef.Parse(r.Message)
}

// A Visit is a tap whose tag has been identified and has been given its keys.
// Each call brings the Report up to date, also when it fails.
type Visit struct {
	Tap    Tap
	Report Report

	keys     hidden[tags.Key]
	unproved func(context.Context) error // presents the keys that Open has held back
	marked   time.Time
}

// Open identifies the tag, runs the processors, and gives the tag's family the
// keys. A tag that may count wrong tries is sent none until it refuses a task,
// or until [Visit.Prove]. The Visit is not nil, even beside an error.
func (t Tap) Open(ctx context.Context, keys *Keyring, processors ...Processor) (v *Visit, err error) {
	v = &Visit{Tap: t, Report: Report{Identity: t.Identity}, marked: time.Now()}
	defer v.Mark(StageIdentify)
	uid, err := t.UID(ctx)
	if err != nil && !errors.Is(err, errors.ErrUnsupported) {
		return v, err
	}
	processor, _ := processorAs[identifier](v, "")
	id, err := t.identify(ctx, processor)
	v.Tap.Identity, v.Report.Identity, v.Report.UID = id, id, slices.Clone(uid)
	for i := 0; err == nil && i < len(processors); i++ {
		err = processors[i](ctx, v.Tap)
	}
	if err != nil {
		return v, err
	}
	return v, v.give(ctx, keys)
}

func (v *Visit) give(ctx context.Context, keys *Keyring) error {
	id := v.Tap.Identity
	v.keys, v.unproved = keys.orEmpty().keys, nil
	opener, lacks := processorAs[tags.Opener](v, "")
	if lacks != nil {
		return nil //nolint:nilerr // Such a card needs no key.
	}
	if counter, ok := opener.(keyCounter); ok && counter.CountsTries(id, v.keys.list()) {
		v.unproved = func(ctx context.Context) error { return opener.Open(ctx, id, v.keys.list()) }
		return opener.Open(ctx, id, nil)
	}
	return opener.Open(ctx, id, v.keys.list())
}

// A keyCounter is a [tags.Opener] that tells whether its Open would spend a try.
type keyCounter interface {
	CountsTries(id tags.Identity, keys []tags.Key) bool
}

// Prove presents, once, the keys that Open has held back.
func (v *Visit) Prove(ctx context.Context) error {
	prove := v.unproved
	if v.unproved = nil; prove == nil {
		return nil
	}
	defer v.Mark("authenticate")
	if err := prove(ctx); err != nil {
		return fmt.Errorf("opening the %s: %w", v.Report.Identity.Product, err)
	}
	return nil
}

// Mark ends a stage of the report. It is for work done directly on the Tap.
func (v *Visit) Mark(stage string) {
	now := time.Now()
	v.Report.Stages, v.marked = append(v.Report.Stages, Stage{stage, now.Sub(v.marked)}), now
	if card := v.Tap.Card(); card != nil {
		v.Report.Exchanges = card.Exchanges()
	}
}
