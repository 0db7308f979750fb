package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/spf13/cobra"

	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/kernels"
	"github.com/tapkern/tapkern/kernel/emv/oda"
	"github.com/tapkern/tapkern/mpos"
	"github.com/tapkern/tapkern/mpos/acquirer"
	"github.com/tapkern/tapkern/mpos/journal"
	"github.com/tapkern/tapkern/mpos/pin"
	"github.com/tapkern/tapkern/sim/emvsim"
	"github.com/tapkern/tapkern/sim/hostsim"
)

// shopFlags say where payments go and where they are kept.
type shopFlags struct {
	linkFlags
	journal, keyFile string
	merchant         string
	pinKey, pinKSN   string

	existing bool // the command makes no journal
}

// registerBooks adds the flags of a command that works on past payments.
func (f *shopFlags) registerBooks(cmd *cobra.Command) {
	f.registerLink(cmd)
	s := cmd.Flags()
	s.StringVar(&f.journal, "journal", "", "where payments are kept: a `path` or postgres://... [$"+envJournal+"]")
	s.StringVar(&f.merchant, "merchant", "", "the `name` that keeps these orders apart from other merchants' in the journal")
	s.StringVar(&f.keyFile, "journal-key-file", "", "`file` with the journal's key (default: $"+envJournalKey+", or PATH.key)")
}

// register adds the flags of a command that takes payments.
func (f *shopFlags) register(cmd *cobra.Command) {
	f.registerBooks(cmd)
	s := cmd.Flags()
	s.StringVar(&f.stepUp, "step-up", "", "have the simulated issuer answer each tap that has no PIN with this `code`, such as 65")
	s.StringVar(&f.pinKey, "pin-key", "", "the acquirer's initial DUKPT key for online PINs, in `hex` [$"+envPINKey+"]")
	s.StringVar(&f.pinKSN, "pin-ksn", "", "that key's serial number in `hex`: 10 bytes for TDES, 12 for AES")
}

// A shop is all that payments need but a reader.
type shop struct {
	merchant *mpos.Merchant
	*books
	simulated bool   // the simulated issuer answers
	acquirer  string // as the flag gave it

	link
	base     mpos.Config
	liveEMV  atomic.Pointer[emv.Config] // the service may replace it while readers attach
	answered func()                     // if set, called when a request for authorisation has ended
}

// openShop opens the journal and the acquirer, and starts a merchant on them. All
// are closed as the run ends.
func (a *app) openShop(ctx context.Context, f *shopFlags, options mpos.Options) (*shop, error) {
	s := &shop{simulated: f.acquirer == "", acquirer: f.acquirer, base: mpos.Config{CardTimeout: a.cardTimeout()}}
	if s.simulated && f.pinKey+f.pinKSN != "" {
		return nil, usagef("--pin-key and --pin-ksn need --acquirer: the simulated issuer has a key of its own")
	}
	config, err := a.emvConfig()
	if err != nil {
		return nil, err
	}
	s.liveEMV.Store(config)
	if s.link, err = a.openLink(&f.linkFlags); err != nil {
		return nil, err
	}
	open := mpos.JournalConfig.Open
	if f.existing {
		open = mpos.JournalConfig.OpenExisting
	}
	if s.books, err = a.openBooks(ctx, f, open); err != nil {
		return nil, err
	}
	if s.simulated {
		s.base.PINEncryptor, err = hostsim.NewAESDevice(s.journal)
	} else {
		s.base.PINEncryptor, err = a.pinEncryptor(f, s.journal)
	}
	if s.keys != nil && (s.simulated || s.base.PINEncryptor == nil) {
		s.base.PINEncryptor = s.keys
	}
	if err == nil {
		err = s.journal.CheckWritable(ctx)
	}
	if err == nil {
		options.Name = f.merchant
		s.merchant, err = a.openMerchant(ctx, s, options)
	}
	if err != nil {
		return nil, journalAdvice(err)
	}
	return s, nil
}

func (s *shop) world() mpos.World {
	if s.simulated {
		return mpos.Simulated
	}
	return mpos.Real
}

// openMerchant starts the merchant that the options name, until the run ends.
func (a *app) openMerchant(ctx context.Context, s *shop, options mpos.Options) (*mpos.Merchant, error) {
	j := s.journal.Named(options.Name)
	options.World = s.world()
	if s.simulated {
		if err := s.host.RestoreFrom(ctx, j); err != nil {
			return nil, err
		}
	}
	m, err := mpos.NewMerchant(timed{s.client, s}, j, options)
	if err == nil {
		a.onExit(m.Close)
	}
	return m, err
}

// terminalConfig returns a terminal's configuration, without callbacks.
func (s *shop) terminalConfig(virtualReader bool) mpos.Config {
	config := s.base
	config.EMV = s.trusted(s.liveEMV.Load(), virtualReader)
	return config
}

// trusted returns a copy of config. Anybody can sign under the simulator's CA keys, so
// they are added only where both the reader and the issuer are simulated.
func (s *shop) trusted(config *emv.Config, virtualReader bool) *emv.Config {
	config = config.Clone()
	if virtualReader && s.simulated {
		config.Keys = addKeys(config.Keys, emvsim.CAKeys())
	}
	return config
}

// emvConfig returns the configuration of --config, with the keys of --capk.
func (a *app) emvConfig() (config *emv.Config, err error) {
	config = kernels.Schemes().DefaultConfig()
	if a.config != "" {
		if config, err = kernels.Schemes().LoadConfig(a.config); err != nil {
			return nil, fmt.Errorf("--config: %w", err)
		}
	}
	if a.capk != "" {
		file, err := oda.LoadKeyFile(a.capk)
		if err != nil {
			return nil, fmt.Errorf("--capk: %w", err)
		}
		a.noteAll(a.capk, file.Warnings)
		config.Keys = file.Merge(config.Keys)
	}
	return config, nil
}

// addKeys adds those of more whose RID and index are not taken.
func addKeys(keys, more []oda.CAKey) []oda.CAKey { return (&oda.KeyFile{Keys: keys}).Merge(more) }

// pinEncryptor returns nil without a key, and the terminal then offers no online PIN.
func (a *app) pinEncryptor(f *shopFlags, counter *journal.Journal) (pin.Encryptor, error) {
	text := cmp.Or(f.pinKey, a.getenv(envPINKey))
	if text == "" && f.pinKSN == "" {
		return nil, nil
	}
	raw, keyErr := secret("--pin-key", text, 16, 24, 32)
	ksn, ksnErr := secret("--pin-ksn", f.pinKSN, 10, 12)
	if err := errors.Join(keyErr, ksnErr); err != nil {
		return nil, err
	}
	newKey := pin.NewAESKey
	if len(ksn) == 10 {
		newKey = pin.NewTDESKey
	}
	key, err := newKey(raw)
	if err != nil {
		return nil, usageError{err}
	}
	return pin.NewDUKPT(key, ksn, counter)
}

// timed tells a shop when each request for authorisation ends.
type timed struct {
	*acquirer.Client
	shop *shop
}

func (t timed) Authorize(ctx context.Context, r *acquirer.Request) (acquirer.Response, error) {
	if t.shop.answered != nil {
		defer t.shop.answered()
	}
	return t.Client.Authorize(ctx, r)
}
