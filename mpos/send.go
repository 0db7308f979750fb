package mpos

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tapkern/tapkern/internal/chans"
	"github.com/tapkern/tapkern/mpos/acquirer"
	"github.com/tapkern/tapkern/mpos/journal"
)

// batchPoll is how often a payment looks whether a batch has finished closing.
const batchPoll = 20 * time.Millisecond

// An answer is what came of a request. With [acquirer.ErrNotSent] nothing was booked,
// and with any other err the request must be reversed.
type answer struct {
	acquirer.Response
	err error
}

// send records that an order's request is about to leave, and sends it. The error is
// the journal's.
func (m *Merchant) send(ctx context.Context, o *order, request *acquirer.Request) (answer, error) {
	o.Sent = true
	var err error
	if o.Receipt.Kind == Hold || !o.Unbatched {
		err = o.save(ctx)
	} else if err = m.awaitBatch(ctx, o); errors.Is(err, journal.ErrBatchClosed) {
		return answer{err: fmt.Errorf("%w: %w", acquirer.ErrNotSent, errBatchClosing)}, nil
	}
	if err != nil {
		return answer{}, err
	}
	a := m.authorize(ctx, request)
	r := &o.Receipt
	r.ResponseCode, r.AuthorizationCode, r.RRN, o.Reference = a.Code, a.AuthorizationCode, cmp.Or(a.RRN, r.RRN), a.Reference
	if a.err == nil && a.Approved && a.ApprovedAmount != 0 { // What is missing comes off the tip first.
		r.Due, r.Amount.Minor = r.Amount.Minor-a.ApprovedAmount, a.ApprovedAmount
		r.Tip = max(0, r.Tip-r.Due)
	}
	return a, nil
}

func (m *Merchant) authorize(ctx context.Context, request *acquirer.Request) answer {
	ctx, cancel := context.WithTimeout(ctx, m.options.HostTimeout)
	defer cancel()
	response, err := m.acquirer.Authorize(ctx, request)
	if part := response.ApprovedAmount; err == nil && response.Approved && part != 0 && part != request.Amount &&
		(!request.AllowPartial || part < 0 || part > request.Amount) {
		err = fmt.Errorf("the acquirer approved the amount %d, not %d", part, request.Amount)
	}
	return answer{response, err}
}

// record stores the ending of a new order, and ends its claim.
func (m *Merchant) record(ctx context.Context, o *order) error {
	status, ending := o.Receipt.Status, *o
	mayBeBooked := o.Reversal != "" || status == Held || status == Approved && !o.Receipt.Offline
	err := o.finish(ctx, 0)
	if errors.Is(err, journal.ErrClaimLost) && mayBeBooked {
		err = errors.Join(err, m.reverseAgain(ctx, &ending))
	}
	return err
}

var errBatchClosing = errors.New("the batch is being closed")

// saveInBatch puts an order into the open batch as it saves it. While a batch is
// closing it stores nothing, and returns [journal.ErrBatchClosed].
func (m *Merchant) saveInBatch(ctx context.Context, o *order) error {
	for {
		o.Unbatched, o.Batch = false, int(m.batch.Load())
		o.needOpenBatch()
		err := o.save(ctx)
		if !errors.Is(err, journal.ErrBatchClosed) {
			return err
		}
		o.Unbatched, o.Batch = true, 0
		b, readErr := m.journal.Batch(context.WithoutCancel(ctx))
		if readErr != nil || b.Closing {
			return cmp.Or(readErr, err)
		}
		m.batch.Store(int64(b.Number))
	}
}

// awaitBatch repeats saveInBatch while the batch is closing, which takes about as long as a sale.
func (m *Merchant) awaitBatch(ctx context.Context, o *order) error {
	ctx, cancel := context.WithTimeout(ctx, m.options.HostTimeout)
	defer cancel()
	for {
		err := m.saveInBatch(ctx, o)
		if !errors.Is(err, journal.ErrBatchClosed) || chans.Pause(ctx, batchPoll) != nil {
			return err
		}
	}
}

// needOpenBatch makes the order's next write fail if it is in a batch that is not open.
func (o *order) needOpenBatch() { o.claim.InBatch = o.batch() }
