package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tapkern/tapkern/internal/textfile"
	"github.com/tapkern/tapkern/kernel"
	"github.com/tapkern/tapkern/kernel/provision"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim/tagsim"
)

func (a *app) writeBatch(ctx context.Context, f *changeFlags, path string, options provision.Options) error {
	switch {
	case f.save != "" || f.peer:
		return usagef("--batch goes with neither --save nor --peer")
	case f.format && !options.FormatBlank:
		return usagef("formatting may set one-time bits and keys, which cannot be undone: add --yes")
	}
	f.sparing = true // The stock may be mixed.
	if err := f.parse(a.getenv); err != nil {
		return err
	}
	options.Chip = f.chip
	sheet, err := textfile.Load(path, func(data []byte) (*provision.Sheet, error) { return provision.ParseSheet(data, options) })
	if err != nil {
		return err
	}
	if i := slices.IndexFunc(sheet.Rows, provision.Row.Irreversible); i >= 0 && !f.yes {
		return usagef("line %d gives its tag a lock, a password or new keys, which cannot always be undone: add --yes", sheet.Rows[i].Line)
	}
	for _, note := range sheet.Notes {
		a.note("%s", note)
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
	run, err := provision.Open(sheet, stem)
	if err != nil {
		return err
	}
	if done := run.Summary().Written; done > 0 {
		a.note("Rows written in earlier runs: %d. To start again, delete %s.progress.", done, stem)
	}
	if run.Next() != nil {
		err = a.encodeAll(ctx, s, slot, &f.tagFlags, run)
	}
	if err = errors.Join(err, run.Close()); err != nil && run.Next() != nil {
		err = fmt.Errorf("%w\nThe same command goes on from line %d", err, run.Next().Line)
	}
	r := run.Summary()
	return errors.Join(err, a.report(r, func(p *printer) {
		p.printf("%s The results are in %s.\n", p.bold(fmt.Sprintf("Written: %d of %s.", r.Written, count(r.Rows, "row"))), r.Results)
		if len(r.SetAside) > 0 {
			p.printf("%s %s\n", p.warn("Set these tags aside, since a write to them was cut short:"), strings.Join(r.SetAside, ", "))
		}
	}))
}

func (a *app) encodeAll(ctx context.Context, s *station, slot readers.Slot, f *tagFlags, run *provision.Run) error {
	model, isTag := s.card.(tagsim.Tag)
	patience := time.Duration(a.timeout)
	if s.rig != nil && !isTag {
		return usagef("a batch needs tags, and %s is none", a.card)
	} else if isTag {
		patience = a.patience(s)
	}
	present := func() error {
		if !isTag {
			a.note("Present a tag for line %d.", run.Next().Line)
			return nil
		}
		tag, err := tagsim.Twin(model)
		if err != nil {
			return err
		}
		return s.rig.Place(tag)
	}
	if err := present(); err != nil {
		return err
	}
	warned := false
	return a.eachTap(ctx, s, slot, f, patience, func(ctx context.Context, v *kernel.Visit, err error) error {
		row := run.Next()
		if err == nil {
			err = explain(v.Report.Identity, run.Encode(ctx, v))
		}
		switch {
		case err != nil && (isTag || s.lost(err) || errors.Is(err, provision.ErrProgress)): // The next tag would fare no better.
			return err
		case err != nil:
			a.note("%v", err)
		case !a.json:
			a.out.printf("%s %X  %s  %s\n", a.out.dim(fmt.Sprintf("line %-4d", row.Line)), v.Report.UID, a.out.good("written"), provision.Row{Message: v.Report.Message})
		}
		if err == nil && v.Report.PartlyLocked && !warned {
			a.note("%s", partlyLockedNote)
			warned = true
		}
		if run.Next() == nil {
			return errStop
		}
		return present()
	})
}
