package main

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/tapkern/tapkern/mpos"
	"github.com/tapkern/tapkern/mpos/journal"
)

// An upkeepReport is what looking after a journal has done.
type upkeepReport struct {
	Journal string   `json:"journal"`
	Entries *int     `json:"entries,omitempty"`
	Backup  string   `json:"backup,omitempty"`
	Pruned  *int     `json:"pruned,omitempty"`
	Skipped uint64   `json:"skipped,omitempty"`
	Damage  []string `json:"damage,omitempty"`
}

func (a *app) reportUpkeep(r upkeepReport, summary string) error {
	return a.report(r, func(p *printer) {
		for _, damage := range r.Damage {
			p.printf("%s\n", p.warn(damage))
		}
		p.printf("%s\n", summary)
	})
}

func (a *app) verifyJournal(ctx context.Context, f *journalFlags) error {
	b, err := a.openBooks(ctx, &f.shopFlags, func(c mpos.JournalConfig, ctx context.Context) (*journal.Journal, error) {
		c.Note = nil // The error lists the damage.
		return c.OpenReadOnly(ctx)
	})
	if err != nil {
		return err
	}
	n, err := b.journal.Verify(ctx)
	if err != nil {
		return journalAdvice(err)
	}
	return a.reportUpkeep(upkeepReport{Journal: b.location, Entries: &n}, fmt.Sprintf("%s is whole: %s checked.", b.location, count(n, "record")))
}

func (a *app) backUpJournal(ctx context.Context, f *journalFlags) error {
	if err := a.checkOutput("--backup", f.backup); err != nil {
		return err
	}
	b, err := a.openBooks(ctx, &f.shopFlags, mpos.JournalConfig.OpenReadOnly)
	if err != nil {
		return err
	}
	if err := b.journal.Backup(ctx, f.backup); err != nil {
		return err
	}
	return a.reportUpkeep(upkeepReport{Journal: b.location, Backup: f.backup},
		fmt.Sprintf("Backed up %s to %s. It opens only with the journal's key, so keep that too, apart from it.", b.location, f.backup))
}

// parseAge takes days beside Go's units.
func parseAge(text string) (time.Duration, error) {
	age, err := time.ParseDuration(text)
	if days, ok := strings.CutSuffix(text, "d"); ok {
		var n uint64
		n, err = strconv.ParseUint(days, 10, 16)
		age = time.Duration(n) * 24 * time.Hour
	}
	if err != nil || age < 0 {
		return 0, usagef("--prune takes an age with its unit, such as 400d or 36h")
	}
	return age, nil
}

func (a *app) pruneJournal(ctx context.Context, f *journalFlags) error {
	age, err := parseAge(f.prune)
	if err != nil {
		return err
	}
	b, err := a.openBooks(ctx, &f.shopFlags, mpos.JournalConfig.OpenExisting)
	if err != nil {
		return err
	}
	n, err := b.journal.Prune(ctx, time.Now().Add(-age))
	if err != nil {
		return journalAdvice(err)
	}
	return a.reportUpkeep(upkeepReport{Journal: b.location, Pruned: &n},
		fmt.Sprintf("Pruned %s from %s. Their IDs stay taken.", count(n, "settled order"), b.location))
}

func (a *app) recoverJournal(ctx context.Context, f *journalFlags) error {
	b, err := a.findBooks(&f.shopFlags)
	if err != nil {
		return err
	}
	damage, err := b.config.Recover(ctx, f.skip)
	if err != nil {
		return errors.Join(append(damage, err)...)
	}
	r := upkeepReport{Journal: b.location, Skipped: f.skip}
	for _, d := range damage {
		r.Damage = append(r.Damage, d.Error())
	}
	return a.reportUpkeep(r, fmt.Sprintf("%s is back in service, with every counter moved on by %d. It does not know the payments "+
		"made since its backup: get those from the acquirer, and do not repeat their order IDs.", b.location, f.skip))
}
