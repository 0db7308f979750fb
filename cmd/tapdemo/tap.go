package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/tapkern/tapkern/kernel"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/acr1251u"
	"github.com/tapkern/tapkern/sim/readersim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/ultralight"
)

var errNoCard = errors.New("no card was presented")

// tagFlags open a protected tag.
type tagFlags struct {
	password string
	keys     []string
	chipName string
	peer     bool

	sending   bool // a peer is to take a message, not to give one
	flagsOnly bool // the environment's secrets are not used
	sparing   bool // a password goes only to a tag that demands it

	// These are set by parse.
	keyring kernel.Keyring
	chip    tags.Product
}

func (f *tagFlags) register(cmd *cobra.Command) {
	f.registerKeys(cmd)
	cmd.Flags().StringVar(&f.chipName, "chip", "", "the `name`, such as ntag213, of a Type 2 chip that does not say what it is")
}

func (f *tagFlags) registerKeys(cmd *cobra.Command) {
	s := cmd.Flags()
	s.StringVar(&f.password, "password", "", "NTAG or Ultralight EV1 password, 4 bytes of `hex` [$"+envPassword+"]")
	s.StringArrayVar(&f.keys, "key", nil,
		"a file of keys, or a key in `hex`: 6 bytes each for Classic, 16 for Ultralight C, or aes:HEX or des:HEX for DESFire [$"+envTagKey+"]")
}

func (f *tagFlags) parse(getenv func(string) string) (err error) {
	f.keyring = kernel.Keyring{}
	if f.chipName != "" {
		if f.chip, err = ultralight.ParseChip(f.chipName); err != nil {
			return usageError{err}
		}
	}
	if f.flagsOnly {
		getenv = func(string) string { return "" }
	}
	texts := slices.Clip(f.keys)
	if len(texts) == 0 && getenv(envTagKey) != "" {
		texts = strings.Split(strings.Trim(getenv(envTagKey), "; "), ";")
	}
	if text := cmp.Or(f.password, getenv(envPassword)); text != "" {
		texts = append(texts, "password:"+text)
	}
	for _, text := range texts {
		err := f.keyring.AddText(text)
		if _, missing := os.Stat(text); err != nil && missing == nil {
			err = f.keyring.AddFile(text)
		}
		if err != nil {
			return usageError{err}
		}
	}
	return nil
}

// open identifies a tag, and gives it the user's keys and name.
func (f *tagFlags) open(ctx context.Context, tap kernel.Tap) (*kernel.Visit, error) {
	v, err := tap.Open(ctx, &f.keyring)
	if err != nil || f.sparing {
		return v, err
	}
	if err := v.Prove(ctx); err != nil {
		return v, explain(v.Report.Identity, err)
	}
	if err := v.Check(ctx, kernel.Task{Chip: f.chip}); !errors.Is(err, tags.ErrAccess) { // What follows reports that.
		return v, err
	}
	return v, nil
}

// keyFlag names the flag that opens a tag.
func keyFlag(id tags.Identity) string {
	if slices.Contains(id.KeyKinds(), "password") {
		return "--password"
	}
	return "--key"
}

// explain adds what to do about a tag's refusal.
func explain(id tags.Identity, err error) error {
	switch {
	case errors.Is(err, tags.ErrAccess) && keyFlag(id) == "--key" && id.KeyKinds() != nil:
		return fmt.Errorf("%w\nA protected %s opens with --key %s:HEX", err, id.Product, strings.Join(id.KeyKinds(), ":HEX or --key "))
	case errors.Is(err, tags.ErrAccess):
		return fmt.Errorf("%w\nA protected %s opens with %s", err, id.Product, keyFlag(id))
	case errors.Is(err, tags.ErrNoNDEF):
		return fmt.Errorf("%w\nA blank tag gets one from 'tapdemo format', or 'tapdemo write --format'", err)
	case errors.Is(err, ultralight.ErrUnnamed):
		return fmt.Errorf("%w\nIf you know it, name it, as in --chip ntag213", err)
	case errors.Is(err, kernel.ErrOption):
		return usagef("%s: %w", id.Product, err)
	}
	return err
}

// openTagReader opens the reader, and the slot in which tags are awaited.
func (a *app) openTagReader(ctx context.Context, f *tagFlags) (*station, readers.Slot, error) {
	if err := f.parse(a.getenv); err != nil {
		return nil, nil, err
	}
	s, err := a.openReader(ctx)
	if err == nil {
		err = a.checkCard(s)
	}
	if err != nil {
		return nil, nil, err
	}
	if _, peer := s.card.(*readersim.Peer); !peer && !f.peer {
		slot, err := s.slot()
		return s, slot, err
	}
	switch r, ok := s.reader.(*acr1251u.Reader); {
	case !ok:
		return nil, nil, &readers.UnsupportedError{Model: s.reader.Info().Model, Operation: "peer-to-peer exchanges"}
	case f.sending:
		return s, r.Initiator(acr1251u.PeerOptions{Timeout: min(a.cardTimeout(), 10*time.Minute)}), nil
	default:
		return s, r.Target(acr1251u.PeerOptions{}), nil
	}
}

// checkCard spares the user a wait that only a time-out can end.
func (a *app) checkCard(s *station) error {
	if s.rig != nil && s.card == nil && a.timeout == 0 {
		return fmt.Errorf("%w: %s is empty until --card puts one on it, such as --card ntag215 or --card visa", errNoCard, s.address)
	}
	return nil
}

// errStop ends eachTap with no error.
var errStop = errors.New("stop")

// eachTap calls handle for each tap and each failure, until that returns an error.
// With patience, it gives up once no card has come for so long.
//
// Ctrl-C ends the wait, but not the work on a tag, which would be left half written.
func (a *app) eachTap(ctx context.Context, s *station, slot readers.Slot, f *tagFlags, patience time.Duration,
	handle func(context.Context, *kernel.Visit, error) error,
) error {
	wait, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	var timer *time.Timer
	if patience > 0 {
		timer = time.AfterFunc(patience, func() { cancel(fmt.Errorf("%w to the %s within %v", errNoCard, s.reader.Info().Model, patience)) })
		defer timer.Stop()
	}
	work, since := context.WithoutCancel(ctx), time.Now()
	for tap, err := range kernel.Taps(wait, slot) {
		var v *kernel.Visit
		if err == nil {
			if timer != nil {
				timer.Stop()
			}
			v, err = f.open(work, tap)
			v.Report.Stages = slices.Insert(v.Report.Stages, 0, kernel.Stage{Name: "wait for the card", Duration: tap.Time.Sub(since)})
		}
		if err := handle(work, v, err); errors.Is(err, errStop) {
			return nil
		} else if err != nil {
			return err
		}
		if since = time.Now(); timer != nil && tap.Card() != nil {
			timer.Reset(patience)
		}
	}
	err := cmp.Or(ctx.Err(), context.Cause(wait), readers.ErrClosed)
	if errors.Is(err, errNoCard) && s.card != nil {
		err = fmt.Errorf("%w: this model may not see the card's kind, so try --card with no --reader", err)
	}
	return err
}

// oneTap waits for a tag and calls handle.
func (a *app) oneTap(ctx context.Context, f *tagFlags, handle func(context.Context, *station, *kernel.Visit) error) error {
	s, slot, err := a.openTagReader(ctx, f)
	if err != nil {
		return err
	}
	if s.rig == nil && a.log.terminal {
		a.note("Present a tag to the %s.", s.reader.Info().Model)
	}
	return a.eachTap(ctx, s, slot, f, a.patience(s), func(ctx context.Context, v *kernel.Visit, err error) error {
		if err != nil {
			return err
		}
		return cmp.Or(explain(v.Report.Identity, handle(ctx, s, v)), errStop)
	})
}

// patience is how long to wait for one card. A virtual card that is not seen at once
// is of a kind that the model cannot see.
func (a *app) patience(s *station) time.Duration {
	if s.card != nil && a.timeout == 0 {
		return 10 * time.Second
	}
	return a.cardTimeout()
}

// tagReport is what every tag command says of its tap.
type tagReport struct {
	Reader    string  `json:"reader"`
	Product   string  `json:"product"`
	UID       string  `json:"uid"`
	Exchanges int     `json:"exchanges"`
	Stages    []stage `json:"stages"`

	station string
}

func (s *station) tagReport(r *kernel.Report) tagReport {
	view := tagReport{s.reader.Info().Model, string(r.Identity.Product), hexOf(r.UID), r.Exchanges, nil, s.String()}
	for _, step := range r.Stages {
		name := strings.Replace(step.Name, string(kernel.Write), "write and verify", 1)
		view.Stages = append(view.Stages, stage{Name: name, Microseconds: step.Duration.Microseconds()})
	}
	return view
}

func (r tagReport) printHead(p *printer) {
	p.printf("%s\n", p.bold(r.Product))
	p.field("Reader", r.station)
	p.field("UID", r.UID)
}
