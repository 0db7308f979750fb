package printout

import (
	"context"
	"errors"
	"io"
	"strconv"
	"time"

	"github.com/tapkern/tapkern/internal/csvsafe"
	"github.com/tapkern/tapkern/internal/safetext"
	"github.com/tapkern/tapkern/mpos"
	"github.com/tapkern/tapkern/mpos/journal"
)

// ErrIncomplete means that [WriteCSV] has written all that it could read, but not all.
var ErrIncomplete = errors.New("some payments cannot be read")

const rowsPerWrite = 500

// Later releases may add columns at the end, and move none.
var header = []string{
	"time", "order_id", "kind", "status", "currency", "amount", "net", "tip", "cashback", "due", "refunded", "original",
	"scheme", "last_four", "entry", "authorization_code", "rrn", "merchant_id", "terminal_id", "stan", "settled", "reason", "metadata",
}

func row(r *mpos.Receipt) []string {
	number := func(minor int64) string { return mpos.Amount{Minor: minor, Currency: r.Amount.Currency}.Number() }
	var net int64
	if r.Status == mpos.Approved {
		net = r.Amount.Minor
	}
	if r.Kind == mpos.Refund {
		net = -net
	}
	var metadata []byte
	if r.Metadata != (mpos.Metadata{}) {
		metadata, _ = r.Metadata.MarshalJSON() // It cannot fail.
	}
	return []string{
		r.Time.Format(time.RFC3339), r.OrderID, string(r.Kind), string(r.Status), r.Amount.Currency,
		number(r.Amount.Minor), number(net), number(r.Tip), number(r.Cashback), number(r.Due), number(r.Refunded), r.Original,
		scheme(r), lastFour(r), string(r.Entry), r.AuthorizationCode, r.RRN, r.MerchantID, r.TerminalID, strconv.Itoa(r.STAN),
		strconv.FormatBool(r.Settled), r.Reason, string(metadata),
	}
}

func appendRow(dst []byte, cells []string) []byte {
	for i, cell := range cells {
		cells[i] = safetext.Escape(cell)
	}
	return csvsafe.AppendRow(dst, cells...)
}

// WriteCSV writes the payments that a filter selects, newest first: up to limit, or with 0
// all. The file is UTF-8 with a byte-order mark, and no cell can run as a formula. The
// column "net" is what the payment has moved, so its sum is the takings in a currency.
//
// A filter that is refused writes nothing. A record that cannot be read gets a row with
// the status "unreadable", and the error is then [ErrIncomplete].
func WriteCSV(ctx context.Context, w io.Writer, j *journal.Journal, f mpos.Filter, limit int) error {
	var unread []error
	text := csvsafe.AppendRow([]byte(csvsafe.BOM), header...)
	for cursor, left := "", limit; ; text = text[:0] {
		size := rowsPerWrite
		if limit > 0 {
			size = min(size, left)
		}
		page, err := mpos.List(ctx, j, f, cursor, size)
		if err != nil {
			return err
		}
		for _, r := range page.Receipts {
			text = appendRow(text, row(r))
		}
		for _, err := range page.Unread {
			text, unread = appendRow(text, unreadable(err)), append(unread, err)
		}
		if _, err := w.Write(text); err != nil {
			return err
		}
		cursor, left = page.Next, left-size
		if cursor == "" || left == 0 {
			break
		}
	}
	if len(unread) > 0 {
		return errors.Join(append([]error{ErrIncomplete}, unread...)...)
	}
	return nil
}

func unreadable(why error) []string {
	cells := make([]string, len(header))
	for i, name := range header {
		cells[i] = map[string]string{"status": "unreadable", "reason": why.Error()}[name]
	}
	return cells
}
