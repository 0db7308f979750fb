package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/auto"
	"github.com/tapkern/tapkern/sim"
	"github.com/tapkern/tapkern/sim/air"
)

const simScheme = "sim:"

// A station is the reader that the shared flags name.
type station struct {
	reader  readers.Reader
	address string

	rig  *sim.Rig // nil for a real reader
	card air.Card // what --card has put on the emulator, or nil

	observers []func(command, response []byte)
}

// observe adds an observer of the reader's APDUs.
func (s *station) observe(f func(command, response []byte)) {
	s.observers = append(s.observers, f)
	all := s.observers
	s.reader.Observe(func(command, response []byte) {
		for _, f := range all {
			f(command, response)
		}
	})
}

// virtual reports whether the flags name an emulator.
func (a *app) virtual() bool {
	return strings.HasPrefix(strings.ToLower(a.reader), simScheme) || a.reader == "" && a.card != ""
}

func (a *app) cardIsFile() bool {
	return a.card != "" && !slices.Contains(cardNames(), strings.TrimSuffix(strings.ToLower(a.card), "-blank"))
}

// noteFileGaps gives the other reason for which a tag from a file may refuse to be read.
func (a *app) noteFileGaps() {
	if a.cardIsFile() {
		a.note("If %s lacks a part of the memory, as a file that was cut short does, its virtual tag refuses that part to any key.", a.card)
	}
}

// openReader opens the reader, places the card and starts the trace. All are
// closed as the run ends.
func (a *app) openReader(ctx context.Context) (s *station, err error) {
	if err := a.checkOutput("--trace", a.trace); err != nil {
		return nil, err
	}
	if a.virtual() {
		s, err = a.openEmulator(ctx)
	} else {
		s, err = a.openAttached(ctx)
	}
	if err != nil || a.trace == "" {
		return s, err
	}
	record, err := a.openTrace()
	if err != nil {
		return nil, err
	}
	s.observe(record)
	a.onExit(func() error {
		s.reader.Observe(nil)
		return nil
	})
	return s, nil
}

// openTrace returns the observer that writes --trace, or nil without that flag.
func (a *app) openTrace() (func(command, response []byte), error) {
	if a.trace == "" {
		return nil, nil
	}
	f, err := os.OpenFile(a.trace, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return nil, fmt.Errorf("--trace: %w", err)
	}
	recorder := apdu.NewRecorder(f, apdu.RecorderOptions{Reveal: a.reveal})
	a.tracing = true
	a.onExit(func() error { return errors.Join(recorder.Err(), f.Close()) })
	return recorder.Observe, nil
}

func (a *app) openEmulator(ctx context.Context) (s *station, err error) {
	s = &station{address: strings.ToLower(a.reader)}
	if a.reader != "" && !slices.Contains(emulators(), s.address) {
		return nil, usagef("no emulator is called %q: choose from %s", a.reader, strings.Join(emulators(), ", "))
	}
	if a.card != "" {
		if s.card, err = sim.LoadCard(a.card); err != nil {
			return nil, usageIf(err, sim.ErrUnknownCard)
		}
		s.address = cmp.Or(s.address, simScheme+sim.ReaderFor(s.card))
	}
	if s.rig, err = sim.Open(ctx, s.address); err != nil {
		return nil, err
	}
	s.reader = s.rig.Reader
	a.onExit(s.rig.Close)
	switch {
	case s.card == nil:
	case a.inSocket > 0:
		err = s.rig.PlaceSAM(a.inSocket, s.card)
	default:
		err = s.rig.Place(s.card)
	}
	return s, err
}

// parseMasterKey returns the Bluetooth readers' key, or nil if none is given.
func (a *app) parseMasterKey() (*[16]byte, error) {
	text := cmp.Or(a.masterKey, a.getenv(envMasterKey))
	if text == "" {
		return nil, nil
	}
	key, err := secret("the master key", text, 16)
	if err != nil {
		return nil, err
	}
	return (*[16]byte)(key), nil
}

func (a *app) openAttached(ctx context.Context) (*station, error) {
	if a.card != "" {
		return nil, usagef("--card puts a virtual card on an emulator, and %s is none: drop --reader, or use sim:MODEL", a.reader)
	}
	key, err := a.parseMasterKey()
	if err != nil {
		return nil, err
	}
	options := auto.Options{Key: (*auto.Key)(key)}
	if key == nil {
		options.Authenticator = a.authenticator
	}
	open := auto.OpenWith
	if a.unattended {
		open = auto.Keep
	}
	reader, err := open(ctx, a.reader, options)
	switch {
	case errors.Is(err, auto.ErrAddress):
		return nil, usagef("%w\nThe emulators are %s", err, strings.Join(emulators(), ", "))
	case err != nil && a.reader == "" && ctx.Err() == nil:
		return nil, fmt.Errorf("%w\nTo try it with no reader, add a virtual card, such as --card ntag215 or --card visa", err)
	case err != nil:
		return nil, err
	}
	a.onExit(reader.Close)
	return &station{reader: reader, address: cmp.Or(a.reader, "pcsc:")}, nil
}

// slot returns where cards are awaited: the virtual card's slot, or the reader's own.
func (s *station) slot() (readers.Slot, error) {
	if s.rig != nil {
		return s.rig.CardSlot()
	}
	return s.reader, nil
}

// String names the reader for a person.
func (s *station) String() string {
	if s.rig != nil {
		return fmt.Sprintf("%s, emulated (%s)", s.reader.Info().Model, s.address)
	}
	return fmt.Sprintf("%s (%s)", s.reader.Info().Model, cmp.Or(s.reader.Info().Name, s.address))
}
