package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/tapkern/tapkern/mpos"
	"github.com/tapkern/tapkern/mpos/printout"
)

func (a *app) voidCommand() *cobra.Command {
	f := shopFlags{existing: true}
	var order string
	cmd := &cobra.Command{
		Use:   "void ORDER",
		Short: "Undo an approved payment or release a hold, with no card",
		Example: `  tapdemo void 1001 --journal shop.journal
  tapdemo void 1001 --acquirer tls://host.example:5000`,
		Args: argumentFor("order", "order"),
		RunE: a.action(func(ctx context.Context, _ []string) error {
			if order == "" {
				return usagef("name the order to void; 'tapdemo journal' lists them")
			}
			shop, err := a.openShop(ctx, &f, mpos.Options{})
			if err != nil {
				return err
			}
			receipt, err := shop.merchant.Void(ctx, order)
			if err != nil {
				return err
			}
			var r paymentReport
			r.setReceipt(a.deliver(ctx, shop, receipt), shop)
			if err := a.report(r, r.print); err != nil || !r.Receipt.NeedsPerson {
				return err
			}
			return fmt.Errorf("the acquirer has not undone the payment, so the card is still charged: %w", mpos.ErrNeedsPerson)
		}),
	}
	cmd.Flags().StringVar(&order, "order", "", "the same as `ORDER`")
	f.registerBooks(cmd)
	return cmd
}

type journalFlags struct {
	shopFlags
	order  string
	limit  int
	cursor string
	filter mpos.Filter

	totals, csv bool

	flush, verify, recover bool
	backup, prune          string
	skip                   uint64
	resolve, note          string
}

func (a *app) journalCommand() *cobra.Command {
	f := journalFlags{shopFlags: shopFlags{existing: true}}
	cmd := &cobra.Command{
		Use:   "journal [ORDER]",
		Short: "List, sum up or export past payments, or look after the journal",
		Example: `  tapdemo journal --journal shop.journal
  tapdemo journal 1001 --journal shop.journal --json
  tapdemo journal --journal shop.journal --from today --last-four 1111
  tapdemo journal --journal shop.journal --totals
  tapdemo journal --journal shop.journal --from 2026-03-01 --until 2026-04-01 --csv > march.csv
  tapdemo journal --acquirer tls://host.example:5000 --flush --unsettled
  tapdemo journal 1001 --journal shop.journal --resolve not_charged --note "undone by the acquirer"
  tapdemo journal --journal shop.journal --backup monday.journal`,
		Args: argumentFor("order", "order"),
		RunE: a.action(func(ctx context.Context, _ []string) error {
			return usageIf(a.useJournal(ctx, &f), mpos.ErrInvalid)
		}),
	}
	s := cmd.Flags()
	s.SortFlags = false
	s.StringVar(&f.order, "order", "", "the same as `ORDER`")
	s.IntVar(&f.limit, "limit", 0, "list at most this `number` (default: all)")
	s.StringVar(&f.cursor, "cursor", "", "go on from this `place`, where a list with --limit has ended")
	registerFilter(cmd, &f.filter)
	s.BoolVar(&f.totals, "totals", false, "sum up by currency: the open batch, unless a batch or a time is given")
	s.BoolVar(&f.csv, "csv", false, "export for a spreadsheet")
	s.BoolVar(&f.flush, "flush", false, "first deliver the reversals and advices that wait")
	s.StringVar(&f.resolve, "resolve", "", "say `how` ORDER stands with the acquirer: charged, not_charged or retry")
	s.StringVar(&f.note, "note", "", "`text` to keep with --resolve")
	s.BoolVar(&f.verify, "verify", false, "check the whole journal for damage")
	s.StringVar(&f.backup, "backup", "", "write a consistent copy to this new `file`, even while the journal is in use")
	s.StringVar(&f.prune, "prune", "", "remove the settled orders of more than this `age`, such as 400d")
	s.BoolVar(&f.recover, "recover", false, "put a restored or damaged journal back into service")
	s.Uint64Var(&f.skip, "skip", 100_000, "for --recover: a `number` above that of any terminal's payments since the backup")
	cmd.MarkFlagsMutuallyExclusive("flush", "resolve", "verify", "backup", "prune", "recover")
	cmd.MarkFlagsMutuallyExclusive("totals", "csv", "cursor", "verify", "backup", "prune", "recover")
	cmd.MarkFlagsMutuallyExclusive("totals", "limit")
	f.registerBooks(cmd)
	return cmd
}

func (a *app) useJournal(ctx context.Context, f *journalFlags) (err error) {
	switch wholeJournal := f.verify || f.recover || f.backup != "" || f.prune != ""; {
	case f.limit < 0:
		return usagef("--limit cannot be negative")
	case wholeJournal && (f.order != "" || f.filter != mpos.Filter{}):
		return usagef("--verify, --backup, --prune and --recover take no order and no filter")
	case f.order != "" && (f.totals || f.csv):
		return usagef("--totals and --csv take no order")
	case f.csv && a.json:
		return usagef("choose one of --csv and --json")
	case f.resolve != "" && f.order == "":
		return usagef("name the order to resolve; --needs-person lists them")
	case f.verify:
		return a.verifyJournal(ctx, f)
	case f.backup != "":
		return a.backUpJournal(ctx, f)
	case f.prune != "":
		return a.pruneJournal(ctx, f)
	case f.recover:
		return a.recoverJournal(ctx, f)
	}
	s := &shop{acquirer: f.acquirer}
	if f.flush || f.resolve != "" {
		s, err = a.openShop(ctx, &f.shopFlags, mpos.Options{})
	} else {
		s.books, err = a.openBooks(ctx, &f.shopFlags, mpos.JournalConfig.OpenReadOnly)
	}
	switch {
	case err != nil:
		return err
	case f.flush:
		err = s.merchant.Flush(ctx)
	case f.resolve != "":
		if _, err := s.merchant.Resolve(ctx, f.order, mpos.Resolution(f.resolve), f.note); err != nil {
			return err
		}
	}
	return errors.Join(err, a.listPayments(ctx, s, f))
}

func (a *app) listPayments(ctx context.Context, s *shop, f *journalFlags) error {
	switch {
	case f.totals:
		return a.printTotals(ctx, s.books, f.filter)
	case f.csv:
		return printout.WriteCSV(ctx, rawOutput{a.out}, s.journal, f.filter, f.limit)
	case f.order != "":
		receipt, err := mpos.Lookup(ctx, s.journal, f.order)
		if err != nil {
			return fmt.Errorf("%w in %s", err, s.location)
		}
		var r paymentReport
		r.setReceipt(receipt, s)
		return a.report(r, r.print)
	}
	page, err := mpos.List(ctx, s.journal, f.filter, f.cursor, f.limit)
	if err != nil {
		return err
	}
	payments, failures := page.Receipts, errors.Join(page.Unread...)
	return errors.Join(failures, a.report(struct {
		Payments []*mpos.Receipt `json:"payments"`
		Next     string          `json:"next,omitempty"`
	}{payments, page.Next}, func(p *printer) {
		width := len("ORDER")
		for _, r := range payments {
			width = max(width, len(r.OrderID))
		}
		p.printf("%s\n", p.dim(fmt.Sprintf("%-19s  %-*s  %-6s %16s  %-8s  %s", "TIME", width, "ORDER", "KIND", "AMOUNT", "STATUS", "CARD")))
		for _, r := range payments {
			remarks := r.PAN
			if r.MerchantID == mpos.SimulatedMerchantID {
				remarks += "  simulated"
			}
			if !r.Settled {
				remarks += "  unsettled"
			}
			if r.NeedsPerson {
				remarks += ", needs a person"
			}
			p.printf("%s  %-*s  %-6s %16s  %s  %s\n",
				r.Time.Local().Format(time.DateTime), width, r.OrderID, string(r.Kind), r.Amount, p.status(r.Status, 8), remarks)
		}
		p.printf("%s\n", p.dim(count(len(payments), "payment")+" in "+s.location))
		if page.Next != "" {
			p.printf("%s\n", p.dim("For older ones, add --cursor "+page.Next))
		}
	}))
}
