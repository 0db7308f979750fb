package acquirer

import (
	"context"
	"iter"
	"time"
)

// A Reconciler closes a terminal's batch with the host.
type Reconciler interface {
	// Reconcile gives the host the batch's totals, and its payments too if the host
	// disagrees. When it returns nil, the batch is closed. After an error it is
	// called again with the same batch, which the host must close only once.
	//
	// The host's batch is all that it has booked since the last one. So the caller
	// first delivers the advices and reversals that wait, and takes no payment on the
	// terminal until the batch is closed.
	Reconcile(ctx context.Context, b *Batch) (Verdict, error)
}

// A Batch is what one terminal has taken since it last reconciled. Voided payments
// and open holds are no part of it.
type Batch struct {
	MerchantID, TerminalID string
	Number                 int            // from 1; only its last six digits are sent
	Zone                   *time.Location // the terminal's; nil for this machine's
	Totals                 []Total        // one for each currency; none if the batch is empty

	// Payments yields each payment that Totals counts, as a void would describe it.
	// It is used only for an upload, once for each currency that is out of balance.
	Payments iter.Seq2[*Request, error]

	// NextSTAN draws one of the terminal's trace numbers, for each message.
	NextSTAN func(ctx context.Context) (int, error)
}

// A Total counts a batch's payments in one currency. Sales include captures, tips
// and cashback.
type Total struct {
	Currency       int // the ISO 4217 number
	Sales, Refunds Sum
}

// A Sum is a number of payments, and their amount in minor units.
type Sum struct {
	Count  int
	Amount int64
}

// A Verdict is how a batch was closed.
type Verdict struct {
	Balanced bool    // the host's own totals were the same, so nothing was uploaded
	Uploaded int     // the number of payments that were sent again
	Host     []Total // the host's totals where they differed, if it told them
}
