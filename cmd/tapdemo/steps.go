package main

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/tapkern/tapkern/mpos"
)

// A step moves money on an existing order, with no card.
type step struct {
	take     func(m *mpos.Merchant, ctx context.Context, orderID, key string, amount mpos.Amount) (*mpos.Receipt, error)
	keyFlag  string // the flag that makes a repeat harmless
	takesAll bool   // the amount is the order's unless given, and the key follows from it
}

func (a *app) incrementCommand() *cobra.Command {
	return a.stepCommand(step{take: (*mpos.Merchant).Increment}, "the `sum` to add", &cobra.Command{
		Use:     "increment ORDER --amount 20",
		Short:   "Add to a hold, with no card",
		Example: `  tapdemo increment room-12 --amount 20 --key minibar --journal shop.journal`,
	})
}

func (a *app) captureCommand() *cobra.Command {
	return a.stepCommand(step{take: (*mpos.Merchant).Capture, takesAll: true}, "the final `sum` (default: all that is held)", &cobra.Command{
		Use:   "capture ORDER",
		Short: "Take the money of a hold, and release the rest",
		Long: `Take the money of a hold, for less or more than is held. Repeating it takes nothing more.
To try a declined capture again, give it a new --key.`,
		Example: `  tapdemo capture room-12 --amount 184.50 --journal shop.journal`,
	})
}

func (a *app) tipCommand() *cobra.Command {
	return a.stepCommand(step{take: (*mpos.Merchant).Tip}, "the tip's `sum`, in place of any earlier one", &cobra.Command{
		Use:     "tip ORDER --amount 5",
		Short:   "Set the tip of an approved payment, with no card",
		Example: `  tapdemo tip 1001 --amount 5 --journal shop.journal`,
	})
}

func (a *app) stepCommand(st step, amountUsage string, cmd *cobra.Command) *cobra.Command {
	var f payFlags
	var key string
	st.keyFlag = "--key"
	s := cmd.Flags()
	s.SortFlags = false
	s.StringVar(&f.form.Amount, "amount", "", amountUsage)
	s.StringVar(&f.form.Currency, "currency", "", "its ISO 4217 `code` (default: the order's)")
	s.StringVar(&key, "key", "", "your own `name` for this step, so that repeating it moves nothing more")
	s.StringVar(&f.order, "order", "", "the same as `ORDER`")
	f.registerBooks(cmd)
	cmd.Args = argumentFor("order", "order")
	cmd.RunE = a.action(func(ctx context.Context, _ []string) error { return a.takeStep(ctx, st, &f, f.order, key) })
	return cmd
}

// refundOrder gives money back against a sale. The refund is an order of its own.
func (a *app) refundOrder(ctx context.Context, f *payFlags, sale string) error {
	if a.card != "" || a.reader != "" || f.pin != "" || len(f.metadata) > 0 {
		return usagef("a refund against an order needs no card, and takes none of --card, --reader, --pin and --metadata")
	}
	return a.takeStep(ctx, step{take: (*mpos.Merchant).Refund, keyFlag: "--order"}, f, sale, f.order)
}

func (a *app) takeStep(ctx context.Context, st step, f *payFlags, order, key string) error {
	switch {
	case order == "":
		return usagef("name the order; 'tapdemo journal' lists them")
	case f.form.Amount == "" && !st.takesAll:
		return usagef("give the sum, as in --amount 12.34")
	}
	f.existing = true
	shop, err := a.openShop(ctx, &f.shopFlags, mpos.Options{})
	if err != nil {
		return err
	}
	before, err := shop.merchant.Lookup(ctx, order)
	if err != nil {
		return fmt.Errorf("%w in %s", err, shop.location)
	}
	amount, err := mpos.ParseAmount(cmp.Or(f.form.Amount, before.Amount.Number()), cmp.Or(f.form.Currency, before.Amount.Currency))
	switch {
	case err != nil:
		return usageError{err}
	case key != "":
	case st.takesAll:
		key = "capture-" + amount.Number()
	default:
		key = newOrderID()
		a.note("To repeat this safely, add %s %s.", st.keyFlag, key)
	}
	receipt, err := st.take(shop.merchant, ctx, order, key, amount)
	if err != nil {
		return refusalOrDoubt(err, st.keyFlag, key)
	}
	now := a.deliver(ctx, shop, receipt)
	now.Step = receipt.Step
	var r paymentReport
	return a.reportPayment(&r, now, shop)
}

func newOrderID() string { return time.Now().Format("20060102-") + rand.Text()[:10] }

// refusalOrDoubt passes on an error after which nothing has changed. To any other it adds
// how to learn what has.
func refusalOrDoubt(err error, keyFlag, key string) error {
	switch {
	case errors.Is(err, mpos.ErrInvalid):
		return usageError{err}
	case errors.Is(err, mpos.ErrConflict), errors.Is(err, mpos.ErrNotAllowed), errors.Is(err, errors.ErrUnsupported):
		return err
	}
	return fmt.Errorf("%w\nTo learn how it ended, repeat the command with %s %s", err, keyFlag, key)
}
