package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/tapkern/tapkern/kernel"
	"github.com/tapkern/tapkern/kernel/jsonview"
	"github.com/tapkern/tapkern/ndef"
	"github.com/tapkern/tapkern/readers"
)

func (a *app) readCommand() *cobra.Command {
	var f tagFlags
	var watch bool
	cmd := &cobra.Command{
		Use:   "read",
		Short: "Classify a tag and print its NDEF message",
		Example: `  tapdemo read
  tapdemo read --watch --json
  tapdemo read --reader sim:amr220-ble --card saved.nfc
  tapdemo read --password 1A2B3C4D`,
		RunE: a.action(func(ctx context.Context, _ []string) error {
			if watch {
				return a.watch(ctx, &f)
			}
			return a.oneTap(ctx, &f, func(ctx context.Context, s *station, v *kernel.Visit) error {
				if err := v.Do(ctx, kernel.Task{Action: kernel.Read}); err != nil {
					return err
				}
				r := s.readReport(&v.Report)
				if r.Protected {
					a.noteFileGaps()
				}
				return a.report(r, func(p *printer) { r.print(p, a.reveal) })
			})
		}),
	}
	f.register(cmd)
	cmd.Flags().BoolVar(&watch, "watch", false, "read each tag presented, until Ctrl-C or until none comes within --timeout")
	cmd.Flags().BoolVar(&f.peer, "peer", false, "take a message from a phone, peer to peer (ACR1251U)")
	return cmd
}

type readReport struct {
	tagReport
	Capacity  *int              `json:"capacity"`
	ReadOnly  bool              `json:"read_only"`
	NDEF      *string           `json:"ndef"`
	Records   []jsonview.Record `json:"records"`
	NDEFError string            `json:"ndef_error,omitempty"` // why the message has no records
	Protected bool              `json:"protected"`
	OpensWith string            `json:"opens_with,omitempty"` // a flag

	message ndef.Message
}

func (s *station) readReport(r *kernel.Report) *readReport {
	message, err := r.Records()
	view := &readReport{tagReport: s.tagReport(r), Records: jsonview.Records(message), Protected: r.Protected, message: message}
	if err != nil {
		view.NDEFError = err.Error()
	}
	if r.Protected {
		view.OpensWith = keyFlag(r.Identity)
	}
	if r.HasMessage {
		view.NDEF = new(hexOf(r.Message))
	}
	if r.Area != nil {
		view.Capacity, view.ReadOnly = &r.Area.Capacity, r.Area.ReadOnly
	}
	return view
}

func (r *readReport) print(p *printer, reveal bool) {
	r.printMessage(p, reveal)
	p.stages(r.Stages, r.Exchanges)
}

func (r *readReport) printMessage(p *printer, reveal bool) {
	r.printHead(p)
	switch {
	case r.Protected:
		p.field("NDEF", "protected against reading: open it with "+r.OpensWith)
	case r.NDEF == nil && r.Capacity != nil:
		p.field("NDEF", "read-only, and not read, since that would count as a tap")
	case r.NDEF == nil:
		p.field("NDEF", "none: the card is not formatted for it")
	default:
		size := count(len(*r.NDEF)/2, "byte")
		if *r.NDEF == "" {
			size = "empty, 0 bytes"
		}
		if r.Capacity != nil {
			size += fmt.Sprintf(" of %d", *r.Capacity)
		}
		if r.ReadOnly {
			size += ", read-only"
		}
		p.field("NDEF", size)
	}
	if r.NDEFError != "" {
		p.field("Malformed", r.NDEFError)
		p.field("Bytes", *r.NDEF)
	}
	p.records(r.message, reveal)
}

func (a *app) watch(ctx context.Context, f *tagFlags) error {
	s, slot, err := a.openTagReader(ctx, f)
	if err != nil {
		return err
	}
	if s.card != nil {
		a.note("Watching %v. The virtual card stays there, so it is read once. Ctrl-C ends.", s)
	} else {
		a.note("Watching %v. Ctrl-C ends.", s)
	}
	taps, lastFailure := 0, ""
	err = a.eachTap(ctx, s, slot, f, time.Duration(a.timeout), func(ctx context.Context, v *kernel.Visit, err error) error {
		if err == nil {
			err = v.Do(ctx, kernel.Task{Action: kernel.Read})
		}
		switch {
		case s.lost(err):
			return err
		case err != nil:
			if v != nil || err.Error() != lastFailure {
				a.note("%v", err)
			}
			lastFailure = err.Error()
			return nil
		case a.json:
			err = a.out.json(s.readReport(&v.Report), false)
		default:
			s.readReport(&v.Report).print(a.out, a.reveal)
			a.out.printf("\n")
		}
		taps, lastFailure = taps+1, ""
		if err == nil && a.out.failed() {
			return errStop
		}
		return err
	})
	if errors.Is(err, context.Canceled) || errors.Is(err, errNoCard) && taps > 0 {
		return nil
	}
	return err
}

// lost reports whether the reader is gone for good. Only PC/SC finds one again.
func (s *station) lost(err error) bool {
	return errors.Is(err, readers.ErrClosed) || errors.Is(err, readers.ErrDisconnected) && !strings.HasPrefix(strings.ToLower(s.address), "pcsc:")
}

// records prints each record on a line, and below it what that line leaves out.
func (p *printer) records(message ndef.Message, reveal bool) {
	for i, r := range message {
		p.printf("  %s %s\n", p.dim(fmt.Sprintf("%-12s", fmt.Sprint("Record ", i+1))), p.accent(r.String()))
		detail := func(name, value string) {
			if value != "" {
				p.printf("  %12s   %s %s\n", "", p.dim(name+":"), value)
			}
		}
		detail("ID", string(r.ID))
		if r.Padded() {
			detail("note", jsonview.PaddingNote)
		}
		switch content, _ := r.Decode(); c := content.(type) { // The line above names a fault.
		case ndef.URI, ndef.Text, ndef.AndroidApp, ndef.Bluetooth, ndef.BluetoothLE, ndef.Signature:
		case ndef.SmartPoster:
			for _, title := range c.Titles[min(1, len(c.Titles)):] {
				detail("title", title.String())
			}
			if c.Action != ndef.ActionNone {
				detail("action", c.Action.String())
			}
		case ndef.WiFi:
			if reveal {
				detail("password", string(c.Key))
			} else if c.Key != "" {
				detail("password", "masked; --reveal shows it")
			}
		case ndef.VCard:
			detail("organization", c.Organization)
			detail("title", c.Title)
			for j, values := range [][]ndef.VCardValue{c.Phones, c.Emails, c.URLs} {
				for _, v := range values {
					detail([]string{"phone", "email", "url"}[j], v.String())
				}
			}
			for _, address := range c.Addresses {
				detail("address", address.String())
			}
			detail("note", c.Note)
		case ndef.Handover:
			for _, carrier := range c.Carriers {
				detail("carrier", carrier.String())
			}
		case ndef.DeviceInfo:
			detail("name", c.Name)
			detail("firmware", c.Firmware)
		default:
			detail("payload", preview(r.Payload))
		}
	}
}

// preview returns the start of a payload: as text if it is that, or else in hex.
func preview(b []byte) string {
	const most = 120
	text := string(b)
	if !isText(b) {
		text = hexOf(b)
	}
	if runes := []rune(text); len(runes) > most {
		return string(runes[:most]) + "... (--json has it all)"
	}
	return text
}
