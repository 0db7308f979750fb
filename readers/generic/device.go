package generic

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/internal/acs"
)

// PC/SC has no commands for peripherals, and a guessed one could mean anything,
// so an unknown reader is sent none.

// Firmware returns the version text of an ACR122U, ACR1252U or ACR1552U.
func (r *Reader) Firmware(ctx context.Context) (string, error) {
	switch r.Info().Model {
	case modelACR122U:
		return r.core.LegacyFirmware(ctx)
	case modelACR1252U, modelACR1552U:
		return r.core.Firmware(ctx)
	}
	return "", r.core.Unsupported("reading the firmware version")
}

// Beep sounds the buzzer of an ACR122U, in steps of 100 ms, or of an ACR1252U or
// ACR1552U, in steps of 10 ms.
func (r *Reader) Beep(ctx context.Context, d time.Duration) error {
	switch r.Info().Model {
	case modelACR122U:
		_, err := r.core.Signal(ctx, acs.Signal{First: d, Repeat: 1, BeepFirst: true})
		return err
	case modelACR1252U, modelACR1552U:
		return r.core.Beep(ctx, d)
	}
	return r.core.Unsupported("the buzzer")
}

// SetBeepOnCard chooses whether an ACR122U beeps when it finds a card, as it does
// by default.
func (r *Reader) SetBeepOnCard(ctx context.Context, on bool) error {
	if r.Info().Model != modelACR122U {
		return r.core.Unsupported("choosing whether to beep for a card")
	}
	return r.core.SetLegacyBeepOnCard(ctx, on)
}

// SetLEDs sets the red (bit 0) and the green (bit 1) LED of an ACR122U or ACR1252U.
// On an ACR1552U, bit 0 is blue.
func (r *Reader) SetLEDs(ctx context.Context, on readers.LEDs) error {
	switch r.Info().Model {
	case modelACR122U:
		_, err := r.core.Signal(ctx, acs.Signal{Change: 0b11, Final: on})
		return err
	case modelACR1252U, modelACR1552U:
		return r.core.SetLEDs(ctx, on)
	}
	return r.core.Unsupported("LEDs")
}

// SetAntenna switches the field of an ACR122U or ACR1552U, and automatic polling with it.
func (r *Reader) SetAntenna(ctx context.Context, on bool) error {
	if r.Info().Model == modelACR1552U {
		return r.core.SetAntenna(ctx, on)
	}
	if r.Info().Model != modelACR122U {
		return r.core.Unsupported("switching the antenna")
	}
	if err := r.changePolling(ctx, func(p *acs.LegacyPolling) { p.Enabled = on }); err != nil {
		return err
	}
	return r.core.SwitchPN532Field(ctx, on)
}

// SetPolling chooses the kinds of card that an ACR122U, ACR1252U or ACR1552U looks
// for. The last looks for ISO 15693 tags when it is given [readers.PollAll].
func (r *Reader) SetPolling(ctx context.Context, kinds readers.Polling) error {
	switch r.Info().Model {
	case modelACR122U:
		return r.changePolling(ctx, func(p *acs.LegacyPolling) { p.Kinds = kinds })
	case modelACR1252U:
		return r.core.SetPolling(ctx, kinds)
	case modelACR1552U:
		return r.setPollingType(ctx, kinds)
	}
	return r.core.Unsupported("choosing the kinds of card to poll for")
}

func (r *Reader) changePolling(ctx context.Context, change func(*acs.LegacyPolling)) error {
	p, err := r.core.LegacyPolling(ctx)
	if err != nil {
		return err
	}
	if p == (acs.LegacyPolling{}) { // Some units answer 90 00, whatever the parameter is.
		p = *cmp.Or(r.polling.Load(), &acs.LegacyPolling{Enabled: true, AutoATS: true, Fast: true, Kinds: readers.PollAll})
	}
	change(&p)
	if err = r.core.SetLegacyPolling(ctx, p); err == nil {
		r.polling.Store(&p)
	}
	return err
}

// setPollingType sends the ACR1552U's own form of escape 20, which has two bytes.
func (r *Reader) setPollingType(ctx context.Context, kinds readers.Polling) error {
	has := func(p readers.Polling) bool { return kinds&p != 0 }
	all := kinds&readers.PollAll == readers.PollAll
	types := []byte{
		acs.Bits(has(readers.PollTypeA), has(readers.PollTypeB), has(readers.PollFeliCa212|readers.PollFeliCa424), false, has(readers.PollTopaz)),
		acs.Bits(all, false, all), // PicoPass and ISO 15693, as from the factory
	}
	reply, err := r.Escape(ctx, nil, append([]byte{0xE0, 0x00, 0x01, 0x20, 2}, types...))
	if err == nil && !bytes.HasSuffix(reply, types) {
		return fmt.Errorf("%s: %w: it did not repeat the kinds of card", modelACR1552U, readers.ErrProtocol)
	}
	return err
}
