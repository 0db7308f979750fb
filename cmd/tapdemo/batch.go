package main

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tapkern/tapkern/internal/textfile"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/dump"
)

// A batch writes one row to each tag. A tag is bound to its row on disk before the
// first byte is written, and a row is done only once it has been read back.
type batch struct {
	*app
	*progress
	flags *changeFlags
	rows  []row
	next  int // all rows before it are written

	results   string
	lastSaved time.Time
}

type batchReport struct {
	Rows    int    `json:"rows"`
	Written int    `json:"written"`
	Results string `json:"results"`
	// SetAside lists the tags that may hold a row, or may not.
	SetAside []string `json:"set_aside"`
}

func (a *app) writeBatch(ctx context.Context, f *changeFlags, path string, options csvOptions) error {
	switch {
	case f.save != "" || f.peer:
		return usagef("--batch goes with neither --save nor --peer")
	case f.format && !f.yes && !a.virtual():
		return usagef("formatting may set one-time bits and keys, which cannot be undone: add --yes")
	}
	data, err := textfile.ReadFile(path)
	if err != nil {
		return err
	}
	sheet, err := parseSheet(data, options)
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	if sheet.guessed {
		a.note("%s is not Unicode, so it is read as Windows-1252. --encoding names another code page.", path)
	}
	if sheet.ignored != nil {
		a.note("These columns are not written: %s.", strings.Join(sheet.ignored, ", "))
	}
	stem := path
	if a.virtual() { // A rehearsal must not count as the real thing.
		stem, a.card = path+".sim", cmp.Or(a.card, "ntag215")
	}
	if err := a.checkOutput("--trace", a.trace, path, stem+".progress", stem+".results.csv"); err != nil {
		return err
	}
	s, slot, err := a.openTagReader(ctx, &f.tagFlags)
	if err != nil {
		return err
	}
	b := &batch{app: a, flags: f, rows: sheet.rows, results: stem + ".results.csv"}
	if b.progress, err = openProgress(stem + ".progress"); err != nil {
		return err
	}
	a.onExit(b.progress.log.Close)
	if done := b.summary().Written; done > 0 {
		a.note("Rows written in earlier runs: %d. To start again, delete %s.progress.", done, stem)
	}
	if b.pending() {
		err = b.run(ctx, s, slot)
	}
	err = errors.Join(err, b.saveResults(b.results, b.rows))
	r := b.summary()
	if err != nil && r.Written < r.Rows {
		err = fmt.Errorf("%w\nThe same command goes on from line %d", err, b.rows[b.next].line)
	}
	return errors.Join(err, a.report(r, func(p *printer) {
		p.printf("%s The results are in %s.\n", p.bold(fmt.Sprintf("Written: %d of %s.", r.Written, count(r.Rows, "row"))), r.Results)
		if len(r.SetAside) > 0 {
			p.printf("%s %s\n", p.warn("Set these tags aside, since a write to them was cut short:"), strings.Join(r.SetAside, ", "))
		}
	}))
}

// pending moves to the first row that is on no tag, and reports whether there is one.
func (b *batch) pending() bool {
	for b.next < len(b.rows) && b.written[b.rows[b.next].id] {
		b.next++
	}
	return b.next < len(b.rows)
}

func (b *batch) summary() batchReport {
	r := batchReport{Rows: len(b.rows), Results: b.results, SetAside: []string{}}
	for _, row := range b.rows {
		if b.written[row.id] {
			r.Written++
		}
	}
	for uid, a := range b.tags {
		if a.Result == resultUnknown {
			r.SetAside = append(r.SetAside, uid)
		}
	}
	slices.Sort(r.SetAside)
	return r
}

func (b *batch) run(ctx context.Context, s *station, slot readers.Slot) error {
	patience, present := time.Duration(b.timeout), func() error {
		b.note("Present a tag for line %d.", b.rows[b.next].line)
		return nil
	}
	if s.rig != nil {
		model, ok := s.card.(tagsim.Tag)
		if !ok {
			return usagef("a batch needs tags, and %s is none", b.card)
		}
		patience, present = b.patience(s), func() error {
			tag, err := freshTag(model.Image())
			if err != nil {
				return err
			}
			return s.rig.Place(tag)
		}
	}
	if err := present(); err != nil {
		return err
	}
	return b.eachTap(ctx, s, slot, &b.flags.tagFlags, patience, func(ctx context.Context, v *visit, failure error) (err error) {
		if failure == nil {
			if failure, err = b.write(ctx, v); err != nil {
				return err
			}
		}
		switch {
		case failure == nil:
		case s.rig != nil, s.lost(failure): // The next virtual tag would fare no better.
			return failure
		default:
			b.note("%v", failure)
		}
		if !b.pending() {
			return errStop
		}
		if time.Since(b.lastSaved) > time.Second {
			_ = b.saveResults(b.results, b.rows) // A spreadsheet may have it open; the last save counts.
			b.lastSaved = time.Now()
		}
		return present()
	})
}

// write gives the next row to a tag. The batch goes on after a failure, which is the
// tag's, but not after an error.
func (b *batch) write(ctx context.Context, v *visit) (failure, err error) {
	r, earlier := b.rows[b.next], b.tags[v.uid]
	switch {
	case v.uid == "" || len(v.uid) == 8 && strings.HasPrefix(v.uid, "08") && v.Identity.Family != tags.FamilyTopaz:
		return fmt.Errorf("this %s has a random UID or none, so it could not be told from the others", v.product), nil
	case earlier.Result == resultWritten:
		b.note("Tag %s holds line %d already, and is left as it is.", v.uid, earlier.Line)
		return nil, nil
	case earlier.Result == resultUnknown && earlier.Row != r.id:
		b.note("Tag %s may hold line %d, so it gets no other: set it aside.", v.uid, earlier.Line)
		return nil, nil
	}
	if err := b.record(v.uid, r, resultUnknown, nil); err != nil {
		return nil, err
	}
	tag, failure := v.NDEF()
	if failure == nil {
		failure = b.writeMessage(ctx, b.flags, v, tag, r.message)
	}
	result := resultUnknown
	switch _, tooLarge := errors.AsType[*tags.CapacityError](failure); {
	case failure == nil:
		result = resultWritten
	case earlier.Result == resultUnknown:
	case tooLarge, errors.Is(failure, tags.ErrReadOnly), errors.Is(failure, tags.ErrNoNDEF), errors.Is(failure, tags.ErrAccess):
		result = resultRefused
	}
	if err := b.record(v.uid, r, result, failure); err != nil {
		return nil, err
	}
	if failure != nil {
		return fmt.Errorf("line %d is not on tag %s: %w", r.line, v.uid, v.explain(failure)), nil
	}
	if !b.json {
		b.out.printf("%s %s  %s  %s\n", b.out.dim(fmt.Sprintf("line %-4d", r.line)), v.uid, b.out.good(result), describeMessage(r.message))
	}
	return nil, nil
}

// freshTag returns a virtual tag like the image, with a UID of its own.
func freshTag(image *dump.Image) (tagsim.Tag, error) {
	uid := image.UID
	if len(uid) < 4 {
		return nil, errors.New("the virtual card has no UID")
	}
	serial := uid[len(uid)-3:]
	if image.Family == tags.FamilyTopaz {
		serial = uid[1:4]
	}
	_, _ = rand.Read(serial) // It never fails.
	switch {
	case image.Family == tags.FamilyType2 && len(uid) == 7:
		image.Memory.Set(4, append(slices.Clone(uid[3:]), uid[3]^uid[4]^uid[5]^uid[6]))
	case image.Family == tags.FamilyClassic && len(uid) == 4:
		image.Memory.Set(0, append(slices.Clone(uid), uid[0]^uid[1]^uid[2]^uid[3]))
	case image.Family == tags.FamilyClassic, image.Family == tags.FamilyTopaz:
		image.Memory.Set(0, uid)
	}
	return tagsim.FromImage(image)
}
