package main

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tapkern/tapkern/kernel"
	"github.com/tapkern/tapkern/kernel/provision"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/dump"
)

// changeFlags belong to the commands that change a tag.
type changeFlags struct {
	tagFlags
	save        string
	yes, format bool
}

func (f *changeFlags) register(cmd *cobra.Command, yes string) {
	f.tagFlags.register(cmd)
	cmd.Flags().StringVar(&f.save, "save", "", "store the virtual card in this `file` afterwards")
	cmd.Flags().BoolVar(&f.yes, "yes", false, yes)
}

func (a *app) writeCommand() *cobra.Command {
	var (
		f                    changeFlags
		keys                 issuerFlags
		generic              []string
		hex, batch, password string
		options              provision.Options
	)
	f.sending = true
	cmd := &cobra.Command{
		Use:   "write",
		Short: "Write an NDEF message and verify it",
		Long: `Write an NDEF message and verify it. A tag that is pulled away holds the old message,
an empty one or the new one.

Each record flag adds a record, in order. Fields follow its value as ";name=value".
In a value, {uid} becomes the tag's UID, and an NTAG21x fills in {ctr} at each tap.

With --batch, each row of a CSV file goes to one tag. Its columns are named as the flags,
the flags hold for every row, and {NAME} in a value is the row's cell in column NAME.`,
		Example: `  tapdemo write --uri https://example.com
  tapdemo write --card ntag215 --text "Grüezi" --lang de-CH --save hello.nfc
  tapdemo write --wifi 'Cafe;password=espresso1'
  tapdemo write --vcard 'Ada Lovelace;phone=+44 20 7946 0000;email=ada@example.com'
  tapdemo write --record uri=https://example.com --record text=Welcome
  tapdemo write --card ntag213 --uri https://example.com/t?m={uid}x{ctr}
  tapdemo write --batch badges.csv
  tapdemo write --batch serials.csv --uri 'https://example.com/p/{serial}?u={uid}' --blank --lock --yes`,
	}
	s := cmd.Flags()
	s.SortFlags = false
	for _, kind := range provision.Kinds() { // The records keep the order of their flags.
		s.Func(kind.Name, kind.Help, func(value string) error {
			options.Records = append(options.Records, provision.Record{Kind: kind.Name, Value: value})
			return nil
		})
	}
	s.StringArrayVar(&generic, "record", nil, "a further record of any kind above, as `KIND=VALUE`")
	s.StringVar(&hex, "hex", "", "a whole message in `hex`; \"\" empties the tag")
	s.StringVar(&options.Lang, "lang", "en", "the `language` of text")
	s.BoolVar(&options.Handover, "handover", false, "wrap the Bluetooth and Wi-Fi records in a handover select message")
	s.StringVar(&batch, "batch", "", "write each row of this CSV `file` to one tag, resuming where it stopped")
	s.StringVar(&options.CodePage, "encoding", "", "the `name` of the CSV file's code page, if it is not Unicode (default windows-1252)")
	s.BoolVar(&f.format, "format", false, "format a blank tag first")
	s.BoolVar(&f.peer, "peer", false, "send the message to a phone, peer to peer (ACR1251U)")
	s.BoolVar(&options.Blank, "blank", false, "refuse a tag that holds records")
	s.BoolVar(&options.Original, "original", false, "refuse a chip that lacks its maker's signature")
	s.BoolVar(&options.Mirror, "mirror", false, "have an NTAG21x fill in {uid} itself; with no placeholder, turn its mirror off")
	s.BoolVar(&options.Lock, "lock", false, "then make the tag read-only for good")
	s.StringVar(&password, "new-password", "", "then protect it against writing with this `hex` password")
	keys.register(cmd)
	f.register(cmd, "allow locks, passwords and keys, and --format on a real tag")

	cmd.RunE = a.action(func(ctx context.Context, _ []string) (err error) {
		if s.Changed("uri") && s.Changed("text") {
			return usagef("give --uri or --text; for both, use --record uri=... --record text=..., or --poster 'URI;title=...'")
		}
		for _, text := range generic {
			name, value, _ := strings.Cut(text, "=")
			options.Records = append(options.Records, provision.Record{Kind: name, Value: value})
		}
		if password != "" {
			if options.Password, err = kernel.ParsePassword(password); err != nil {
				return usagef("--new-password: %w", err)
			}
		}
		options.FormatBlank = a.formatsBlank(&f)
		if options.Issuer, err = keys.issuer(a.getenv); err != nil {
			return err
		}
		switch records, whole, rows := len(options.Records) > 0, s.Changed("hex"), s.Changed("batch"); {
		case whole && (records || rows):
			return usagef("give only one of --hex and the record flags or --batch")
		case rows:
			return a.writeBatch(ctx, &f, batch, options)
		case whole:
			options.Records = []provision.Record{{Kind: "hex", Value: hex}}
		case !records:
			return usagef("say what to write: --uri, --text, --hex, another record flag or --batch")
		}
		row, err := provision.NewRow(options)
		if err != nil {
			return usageError{err}
		}
		if row.Irreversible() && !f.yes {
			return usagef("a lock, a password or new keys cannot always be undone: add --yes")
		}
		return a.change(ctx, &f, "Written and verified", row.Apply)
	})
	return cmd
}

func (a *app) formatCommand() *cobra.Command {
	var keyB string
	f, task := changeFlags{format: true}, kernel.Task{Action: kernel.Format, NewKeys: new(kernel.Keyring)}
	cmd := &cobra.Command{
		Use:   "format",
		Short: "Give a tag an empty NDEF area",
		Long: `Give a tag an empty NDEF area. One that has an area is only emptied. On a blank tag this
may set one-time bits, keys and access conditions, so a real one needs --yes.`,
		Example: `  tapdemo format --yes
  tapdemo format --card classic1k-blank --save formatted.mct`,
		RunE: a.action(func(ctx context.Context, _ []string) error {
			if keyB != "" && task.NewKeys.AddText(keyB) != nil {
				return usagef("--key-b must be 6 bytes of hex")
			}
			if task.Capacity < 0 {
				return usagef("--capacity cannot be negative")
			}
			task.FormatBlank = a.formatsBlank(&f)
			return a.change(ctx, &f, "Formatted", doing(task))
		}),
	}
	f.register(cmd, "format a real tag that is blank, which cannot always be undone")
	cmd.Flags().StringVar(&keyB, "key-b", "", "the `hex` key that is to guard a blank MIFARE Classic's trailers and directory; a formatted one keeps its keys")
	cmd.Flags().IntVar(&task.Capacity, "capacity", 0, "make the NDEF area of a DESFire or a Type 2 tag just large enough for so many `bytes`")
	return cmd
}

func (a *app) lockCommand() *cobra.Command {
	var f changeFlags
	cmd := &cobra.Command{
		Use:   "lock",
		Short: "Make a tag read-only for good",
		Example: `  tapdemo lock --yes
  tapdemo lock --card ntag213 --yes --save locked.nfc`,
		RunE: a.action(func(ctx context.Context, _ []string) error {
			if !f.yes {
				return usagef("a locked tag can never be written again: add --yes")
			}
			return a.change(ctx, &f, "Locked for good", doing(kernel.Task{Action: kernel.Lock}))
		}),
	}
	f.register(cmd, "confirm it: it cannot be undone")
	return cmd
}

type changeReport struct {
	*readReport
	Saved       string `json:"saved,omitempty"`
	SavedFormat string `json:"saved_format,omitempty"`

	PartlyLocked bool `json:"partly_locked,omitempty"`
}

const partlyLockedNote = "This chip can lock only its first blocks. Phones obey the read-only mark, but a program that ignores it can still change the message."

func (a *app) formatsBlank(f *changeFlags) bool { return f.format && (f.yes || a.virtual()) }

func doing(task kernel.Task) func(context.Context, *kernel.Visit) error {
	return func(ctx context.Context, v *kernel.Visit) error { return v.Do(ctx, task) }
}

// change works on one tag, and reports what the tag then holds.
func (a *app) change(ctx context.Context, f *changeFlags, done string, work func(context.Context, *kernel.Visit) error) error {
	if f.save != "" && a.card == "" {
		return usagef("--save stores a virtual card, and needs --card; 'tapdemo dump' saves a real one")
	}
	if err := a.checkOutput("--save", f.save, a.trace); err != nil {
		return err
	}
	return a.oneTap(ctx, &f.tagFlags, func(ctx context.Context, s *station, v *kernel.Visit) error {
		virtual, isTag := s.card.(tagsim.Tag)
		if f.save != "" && !isTag {
			return usagef("--save stores tags only, and %s is none", a.card)
		}
		switch err := work(ctx, v); {
		case f.format && !a.formatsBlank(f) && (errors.Is(err, tags.ErrNoNDEF) || errors.Is(err, tags.ErrCorrupt) && !f.sending):
			return usagef("formatting this %s may set one-time bits and keys, which cannot be undone: add --yes", v.Report.Identity.Product)
		case err != nil:
			return err
		case v.Report.Identity.Family == tags.FamilyPeer:
			done = "Sent"
		case v.Report.PartlyLocked:
			done = "Marked read-only"
		}
		r := changeReport{readReport: s.readReport(&v.Report), PartlyLocked: v.Report.PartlyLocked}
		if f.save != "" {
			format, err := dump.Save(f.save, virtual.Image(), dump.Options{})
			if err != nil {
				return fmt.Errorf("--save: %w", err)
			}
			r.Saved, r.SavedFormat = f.save, format.String()
		}
		return a.report(r, func(p *printer) {
			r.print(p, a.reveal)
			p.printf("%s\n", p.good(done+"."))
			if r.PartlyLocked {
				p.printf("%s\n", p.warn(partlyLockedNote))
			}
			if r.Saved != "" {
				p.printf("Saved to %s, in the %s format.\n", r.Saved, r.SavedFormat)
			} else if isTag {
				p.printf("%s\n", p.dim("The card is virtual: --save FILE keeps it."))
			}
		})
	})
}
