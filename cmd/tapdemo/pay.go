package main

import (
	"cmp"
	"context"
	"errors"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/contact"
	"github.com/tapkern/tapkern/mpos"
)

type payFlags struct {
	shopFlags
	form       mpos.OrderForm
	order, pin string
	metadata   []string
}

func (a *app) payCommand() *cobra.Command {
	return a.paymentCommand(mpos.Sale, &cobra.Command{
		Use:   "pay --amount 12.34 --currency EUR",
		Short: "Take one payment",
		Long: `Take one payment, by a tap or in the contact slot. With no --acquirer a simulated issuer
answers, and nothing is kept unless --journal says where. Repeating an --order prints its
first receipt and charges nothing.`,
		Example: `  tapdemo pay --card visa --amount 12.34 --currency EUR
  tapdemo pay --card contact --amount 250 --currency USD --journal shop.journal --order 1001
  tapdemo pay --card mastercard --amount 40 --tip 4 --currency EUR --metadata table=7
  tapdemo pay --card visa-online --amount 20 --currency EUR --step-up 70
  tapdemo pay --amount 12,34 --currency EUR --acquirer tls://host.example:5000 --capk keys.json`,
	})
}

func (a *app) refundCommand() *cobra.Command {
	return a.paymentCommand(mpos.Refund, &cobra.Command{
		Use:   "refund [SALE] --amount 12.34",
		Short: "Give money back, under an order ID of its own",
		Long: `Give money back. With a sale's order ID it needs no card, and cannot exceed what that sale
charged. Without one it goes to the next card, and needs --currency.`,
		Example: `  tapdemo refund 1001 --amount 5 --journal shop.journal
  tapdemo refund --card visa --amount 5 --currency EUR --journal shop.journal`,
	})
}

func (a *app) holdCommand() *cobra.Command {
	return a.paymentCommand(mpos.Hold, &cobra.Command{
		Use:     "hold --amount 200 --currency EUR",
		Short:   "Reserve money on a card, to capture or void later",
		Example: `  tapdemo hold --card visa --amount 200 --currency EUR --journal shop.journal --order room-12`,
	})
}

func (a *app) paymentCommand(kind mpos.Kind, cmd *cobra.Command) *cobra.Command {
	var f payFlags
	s := cmd.Flags()
	s.SortFlags = false
	s.StringVar(&f.form.Amount, "amount", "", "the `sum`, such as 12.34 or 12,34")
	s.StringVar(&f.form.Currency, "currency", "", "its ISO 4217 `code`, such as EUR")
	s.StringVar(&f.order, "order", "", "your own `ID` for the payment (default: a new one)")
	s.StringVar(&f.pin, "pin", "", "the PIN's `digits`, tried once (default: asked for; a virtual card's is known)")
	s.StringArrayVar(&f.metadata, "metadata", nil, "a `key=value` of your own to keep with the order; repeat it for more")
	if kind == mpos.Sale {
		s.StringVar(&f.form.Tip, "tip", "", "a `sum` on top of the amount")
		s.StringVar(&f.form.Cashback, "cashback", "", "a `sum` on top of the amount, which the cardholder gets in cash")
	}
	if kind == mpos.Refund {
		cmd.Args = cobra.MaximumNArgs(1)
	} else {
		s.BoolVar(&f.form.AllowPartial, "allow-partial", false, "let the issuer approve less, and show what is still due")
	}
	f.register(cmd)
	cmd.RunE = a.action(func(ctx context.Context, args []string) error {
		if len(args) > 0 {
			return a.refundOrder(ctx, &f, args[0])
		}
		return a.pay(ctx, kind, &f)
	})
	return cmd
}

// parseOrder leaves the ID empty if the flags do.
func (f *payFlags) parseOrder(kind mpos.Kind) (mpos.Order, error) {
	if f.form.Amount == "" || f.form.Currency == "" {
		return mpos.Order{}, errors.New("give the sum, as in --amount 12.34 --currency EUR")
	}
	f.form.Metadata = map[string]string{}
	for _, pair := range f.metadata {
		key, value, ok := strings.Cut(pair, "=")
		if !ok {
			return mpos.Order{}, errors.New("--metadata takes key=value")
		}
		f.form.Metadata[key] = value
	}
	return f.form.Parse(kind, f.order)
}

func (a *app) pay(ctx context.Context, kind mpos.Kind, f *payFlags) error {
	order, err := f.parseOrder(kind)
	if err != nil {
		return usageError{err}
	}
	enterPIN, err := a.pinSource(f.pin)
	if err != nil {
		return err
	}
	kept := cmp.Or(f.journal, a.getenv(envJournal))
	if kept == "" && f.acquirer != "" && a.trace != "" {
		kept, _ = a.defaultJournal(f.acquirer) // Opening it reports a failure.
	}
	if err := a.checkOutput("--trace", a.trace, kept, kept+".key", f.keyFile, f.acquirerCA); err != nil {
		return err
	}
	s, err := a.openReader(ctx)
	if err == nil {
		err = a.checkCard(s)
	}
	if err != nil {
		return err
	}
	shop, err := a.openShop(ctx, &f.shopFlags, mpos.Options{})
	if err != nil {
		return err
	}
	if order.ID == "" {
		order.ID = newOrderID()
		if !shop.temporary { // After a crash, this is how the payment is found.
			a.note("Order %s.", order.ID)
		}
	}
	r, clock := &paymentReport{Reader: s.reader.Info().Model, station: s.String()}, newTimeline()
	config := shop.terminalConfig(s.rig != nil)
	config.CardTimeout = a.patience(s)
	if enterPIN == nil {
		config.PINEncryptor = nil
	} else {
		config.EnterPIN = func(ctx context.Context, request contact.PINRequest) (emv.PIN, error) {
			defer clock.mark("enter the PIN")
			return enterPIN(ctx, request)
		}
	}
	if in, ok := a.keyboard(); ok {
		config.Choose = func(ctx context.Context, candidates []contact.Candidate) (int, error) {
			defer clock.mark("choose the application")
			return a.askApplication(ctx, in, candidates)
		}
	}
	shop.answered = func() { clock.mark("authorise online") }
	a.follow(s, &config, r, clock)
	terminal, err := shop.merchant.NewTerminal(s.reader, config)
	if err != nil {
		return err
	}
	a.onExit(terminal.Close)

	receipt, err := terminal.Pay(ctx, order)
	if err != nil && shop.temporary && !errors.Is(err, mpos.ErrInvalid) { // No later run could tell more.
		return err
	} else if err != nil {
		return refusalOrDoubt(err, "--order", order.ID)
	}
	if r.Repeated = r.Outcome == ""; !r.Repeated {
		clock.mark("record in the journal")
		r.Stages = clock.stages
	}
	return a.reportPayment(r, a.deliver(ctx, shop, receipt), shop)
}

// reportPayment prints how a payment or a step has ended, which decides the exit status.
func (a *app) reportPayment(r *paymentReport, receipt *mpos.Receipt, shop *shop) error {
	a.receipt = receipt
	r.setReceipt(receipt, shop)
	if err := a.report(r, r.print); err != nil || r.Outcome == emv.Approved.String() {
		return err
	}
	return errNotApproved
}

// follow times a payment's stages, shows its prompts and copies the kernel's result.
func (a *app) follow(s *station, config *mpos.Config, r *paymentReport, clock *timeline) {
	var last emv.Message
	waiting := false // The kernel does not say when a card has come, but by its first command.
	s.observe(func(command, _ []byte) {
		c, err := apdu.ParseCommand(command)
		if err != nil || c.CLA == 0xFF { // An ACR122U's lights and tones come this way, from another goroutine.
			return
		}
		name := cmp.Or(c.Name(), "card command")
		if waiting {
			name, waiting = "wait for the card, "+name, false
		}
		clock.mark(name)
	})
	config.Prompt = func(_ context.Context, request emv.UIRequest) {
		if len(clock.stages) == 0 {
			clock.mark("open the order")
		}
		waiting = waiting || request.Status == emv.StatusReadyToRead
		if text := request.Message.String(); s.rig == nil && text != "" && request.Message != last {
			a.note("%s", text)
		}
		last = request.Message
	}
	config.Inspect = func(_ context.Context, result *emv.Result) {
		clock.mark("decide")
		r.resultReport = describeResult(result, a.reveal)
	}
}

// deliver sends what the acquirer is yet to hear, says what is left, and returns the
// receipt as it then stands.
func (a *app) deliver(ctx context.Context, shop *shop, receipt *mpos.Receipt) *mpos.Receipt {
	ctx = context.WithoutCancel(ctx)
	patience, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	if err := shop.merchant.Flush(patience); err != nil {
		a.note("Left unsettled: %v", err)
		if errors.Is(err, mpos.ErrNeedsPerson) {
			a.note("'tapdemo journal --needs-person' lists such orders.")
		} else {
			a.note("It waits in %s for the next payment, or for 'tapdemo journal --flush'.", shop.location)
		}
	}
	if now, err := shop.merchant.Lookup(ctx, receipt.OrderID); err == nil {
		return now
	}
	return receipt
}
