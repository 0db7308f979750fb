package main

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"sync/atomic"

	"golang.org/x/term"

	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/contact"
	"github.com/tapkern/tapkern/mpos/edge"
	"github.com/tapkern/tapkern/sim/emvsim"
	"github.com/tapkern/tapkern/sim/hostsim"
)

// keyboard returns standard input, if it is a terminal.
func (a *app) keyboard() (*os.File, bool) {
	in, ok := a.stdin.(*os.File)
	return in, ok && term.IsTerminal(int(in.Fd()))
}

// askApplication has the cardholder pick one of a contact card's applications, or
// confirm the only one. A terminal gives one line a read, so nothing typed ahead is lost.
func (a *app) askApplication(ctx context.Context, keyboard io.Reader, candidates []contact.Candidate) (int, error) {
	for i, c := range candidates {
		name := c.Label.String()
		if preferred := string(c.PreferredName); !strings.ContainsFunc(preferred, func(r rune) bool { return r > '~' }) {
			name = cmp.Or(c.PreferredName.String(), name) // All the code tables agree on ASCII.
		}
		a.log.printf("%2d  %s  %s\n", i+1, a.log.bold(name), a.log.dim(c.AID.String()))
	}
	lines := bufio.NewScanner(keyboard)
	for {
		a.log.printf("Pay with which? Type its number (Enter alone cancels): ")
		typed := make(chan string, 1)
		go func() {
			lines.Scan() // A failure reads as nothing typed.
			typed <- strings.TrimSpace(lines.Text())
		}()
		var text string
		select {
		case text = <-typed:
		case <-ctx.Done():
			a.log.printf("\n")
		}
		if text == "" {
			return 0, emv.ErrCanceled
		}
		if n, err := strconv.Atoi(text); err == nil && n >= 1 && n <= len(candidates) {
			return n - 1, nil
		}
		a.note("That is not in the list.")
	}
}

type pinFunc func(context.Context, contact.PINRequest) (emv.PIN, error)

// pinSource returns nil if there is nobody to ask.
func (a *app) pinSource(digits string) (pinFunc, error) {
	if digits == "" && a.virtual() {
		digits = emvsim.DefaultPIN
	}
	if digits == "" {
		if in, ok := a.keyboard(); ok {
			return func(ctx context.Context, request contact.PINRequest) (emv.PIN, error) {
				return a.askPIN(ctx, int(in.Fd()), request)
			}, nil
		}
		return nil, nil
	}
	return fixedPIN(digits)
}

// fixedPIN enters the same digits for each payment.
func fixedPIN(digits string) (pinFunc, error) {
	pin, err := emv.ParsePIN(digits)
	if err != nil {
		return nil, usagef("--pin must be 4 to 12 digits")
	}
	return func(_ context.Context, request contact.PINRequest) (emv.PIN, error) {
		if request.Retry { // The same digits again would block the card.
			return emv.PIN{}, fmt.Errorf("%w: the PIN is wrong, and is not tried again", emv.ErrCanceled)
		}
		return pin, nil
	}, nil
}

func (a *app) askPIN(ctx context.Context, fd int, request contact.PINRequest) (emv.PIN, error) {
	state, err := term.GetState(fd)
	if err != nil {
		return emv.PIN{}, err
	}
	if request.Retry && request.TriesLeft > 0 {
		a.note("Wrong PIN. Tries left: %d.", request.TriesLeft)
	}
	for {
		a.log.printf("PIN (Enter alone cancels): ")
		typed := make(chan []byte, 1)
		go func() {
			digits, _ := term.ReadPassword(fd) // A failure reads as nothing typed.
			typed <- digits
		}()
		var digits []byte
		select {
		case digits = <-typed:
		case <-ctx.Done():
			err = term.Restore(fd, state)
		}
		if a.log.printf("\n"); len(digits) == 0 {
			return emv.PIN{}, errors.Join(emv.ErrCanceled, err)
		}
		pin, err := emv.ParsePIN(digits)
		if clear(digits); err == nil {
			return pin, nil
		}
		a.note("A PIN has 4 to 12 digits.")
	}
}

// A virtualPad is an edge's secure pad, on which a virtual card's PIN is entered. Its
// key is the simulated issuer's, so it need not keep its count of blocks.
type virtualPad struct{ blocks atomic.Uint64 }

func (p *virtualPad) Next(context.Context, string) (uint64, error) { return p.blocks.Add(1), nil }

func (p *virtualPad) readPIN(ctx context.Context, pan emv.PAN) (edge.PINBlock, error) {
	device, err := hostsim.NewAESDevice(p)
	if err != nil {
		return edge.PINBlock{}, err
	}
	digits, _ := emv.ParsePIN(emvsim.DefaultPIN) // It is a PIN.
	block, err := device.EncryptPIN(ctx, digits, pan)
	return edge.PINBlock{ISOFormat: int(block.Format), Data: block.Data, KSN: block.KSN}, err
}
