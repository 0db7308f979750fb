package hostsim

import (
	"context"
	"errors"
	"strconv"

	"github.com/bojanz/currency"

	"github.com/tapkern/tapkern/mpos"
	"github.com/tapkern/tapkern/mpos/journal"
)

// Recall restores the payments of a journal that earlier Hosts have answered, so that
// a simulation can go on in a new process. Call it before a Merchant is started.
func (h *Host) Recall(ctx context.Context, j *journal.Journal) error {
	for r, err := range mpos.History(ctx, j) {
		switch {
		case errors.Is(err, journal.ErrDamaged):
		case err != nil:
			return err
		case r.Status == mpos.Approved && r.Settled, r.Status != mpos.Approved && r.Status != mpos.Pending && !r.Settled:
			h.Restore(bookingOf(r))
		}
	}
	return nil
}

func bookingOf(r *mpos.Receipt) Booking {
	b := Booking{MerchantID: r.MerchantID, TerminalID: r.TerminalID, STAN: r.STAN, Time: r.Time, RRN: r.RRN, Charged: r.Amount.Minor}
	numeric, _ := currency.GetNumericCode(r.Amount.Currency)
	b.Currency, _ = strconv.Atoi(numeric) // The terminal has checked it.
	if r.Kind == mpos.Refund {
		b.Charged = -b.Charged
	}
	return b
}
