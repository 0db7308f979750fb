package mpos

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/tapkern/tapkern/internal/safetext"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/contact"
	"github.com/tapkern/tapkern/kernel/emv/kernels"
	"github.com/tapkern/tapkern/mpos/pin"
)

// Config configures a [Terminal]. The zero value takes the cards of each
// built-in kernel online, with no PIN.
//
// The functions are called on the goroutine of the payment, with its context.
type Config struct {
	// EMV is the kernels' configuration; the default takes all their schemes. The
	// terminal uses a copy, less the capabilities that it lacks: PIN entry without
	// the fields below, and contact without a slot. See also [Terminal.Reconfigure].
	EMV *emv.Config

	// Kernels are registered after the built-in ones, and so can replace them.
	Kernels []emv.Kernel

	// TerminalID and MerchantID are those that the acquirer has given, of up to 8
	// and 15 characters. The defaults are EMV.Terminal's, or else "00000001" and
	// "000000000000001".
	TerminalID, MerchantID string

	// Zone is the terminal's time zone, for receipts and the acquirer. The default is
	// this machine's.
	Zone *time.Location

	// CardTimeout bounds each wait for a card. The default is one minute.
	CardTimeout time.Duration

	// Blocked is the exception file: it reports whether a card is listed.
	Blocked func(emv.PAN) bool

	// Started is called once a new order is in the journal, and the reader's next
	// card is that order's. From then on, cancelling leaves a receipt.
	Started func(ctx context.Context)

	// Prompt is told what to show the cardholder, as the reader's own LEDs, buzzer
	// and screen are. It hears of an approval only once that is in the journal. It
	// must not wait: the card may be in the field.
	Prompt func(ctx context.Context, request emv.UIRequest)

	// EnterPIN asks the cardholder for a PIN. It may return [emv.ErrCanceled], or
	// for a contact card [contact.ErrBypass]. An online PIN needs PINEncryptor too.
	EnterPIN     func(ctx context.Context, request contact.PINRequest) (emv.PIN, error)
	PINEncryptor pin.Encryptor

	// PINPad, if set, takes online PINs in place of EnterPIN and PINEncryptor.
	PINPad pin.Pad

	// Choose lets the cardholder pick among a contact card's applications.
	Choose func(ctx context.Context, candidates []contact.Candidate) (int, error)

	// Inspect is shown the kernel's result as each payment ends, before it is
	// wiped. It must not keep or change it. The receipt, not the result, says
	// whether money has moved.
	Inspect func(ctx context.Context, result *emv.Result)
}

// prepare returns the configuration with its defaults, and its own copy of EMV.
func (c Config) prepare(hasContact, atEdge bool) (Config, error) {
	c.EMV = cmp.Or(c.EMV, emv.SchemesOf(append(kernels.Default(), c.Kernels...)...).DefaultConfig()).Clone()
	terminal := &c.EMV.Terminal
	c.TerminalID = cmp.Or(c.TerminalID, terminal.ID, "00000001")
	c.MerchantID = cmp.Or(c.MerchantID, terminal.MerchantID, "000000000000001")
	c.CardTimeout = cmp.Or(c.CardTimeout, time.Minute)
	if err := errors.Join(checkID("TerminalID", c.TerminalID, 8), checkID("MerchantID", c.MerchantID, 15)); err != nil {
		return c, err
	}
	switch {
	case c.CardTimeout < 0:
		return c, errors.New("mpos: CardTimeout cannot be negative")
	case c.PINEncryptor != nil && c.EnterPIN == nil:
		return c, errors.New("mpos: PINEncryptor needs EnterPIN")
	}
	terminal.ID, terminal.MerchantID = fmt.Sprintf("%-8s", c.TerminalID), fmt.Sprintf("%-15s", c.MerchantID)

	lack := func(capability emv.CapabilitiesBit, qualifier emv.TTQBit) {
		terminal.Capabilities.Clear(capability)
		for i := range c.EMV.Contactless {
			c.EMV.Contactless[i].TTQ.Clear(qualifier)
		}
	}
	if c.PINPad == nil && c.PINEncryptor == nil {
		lack(emv.CanOnlinePIN, emv.TTQOnlinePIN)
	}
	if c.EnterPIN == nil || !hasContact {
		lack(emv.CanPlaintextPIN, emv.TTQContactOfflinePIN)
		lack(emv.CanEncipheredPIN, emv.TTQContactOfflinePIN)
	}
	if atEdge {
		for _, method := range []emv.CapabilitiesBit{emv.CanSDA, emv.CanDDA, emv.CanPlaintextPIN} {
			terminal.Capabilities.Clear(method)
		}
	}
	if !hasContact {
		lack(emv.CanContact, emv.TTQContact)
	}
	return c, nil
}

func checkID(name, id string, size int) error {
	if len(id) > size || id != strings.TrimSpace(id) || !safetext.IsASCII(id) {
		return fmt.Errorf("mpos: %s %q must be at most %d characters of ASCII, with no space at either end", name, id, size)
	}
	return nil
}
