package mpos

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tapkern/tapkern/mpos/acquirer"
	"github.com/tapkern/tapkern/mpos/internal/index"
	"github.com/tapkern/tapkern/mpos/journal"
)

// Options configure a [Merchant]. Each field that is left zero has a default.
type Options struct {
	// Name keeps this Merchant's orders apart from those of others on the same journal:
	// their IDs, look-ups, history and deliveries. Merchants that share a name, on
	// several servers, must have the same acquirer. It is up to 128 bytes of text.
	// Journals from before names belong to the Merchant whose name is empty.
	Name string

	// World, if set, makes the Merchant refuse payments of the other one: see [ErrMixedWorlds].
	World World

	// HostTimeout bounds each call to the acquirer. The default is 30 seconds.
	HostTimeout time.Duration

	// RetryInterval is the pause after a reversal or advice has first failed. It
	// doubles each time, up to five minutes. The default is one second.
	RetryInterval time.Duration

	// VoidWindow is how long a payment can be voided. The default is 24 hours.
	VoidWindow time.Duration

	// HoldLifetime is how long a hold lasts before it is released. The default is five
	// days. Issuers let one lapse after 2 to 30, by scheme and trade: ask the acquirer.
	HoldLifetime time.Duration

	// CaptureTolerance is by how many percent a capture may exceed its hold without an
	// increment. The default is 20, and a negative value means none.
	CaptureTolerance int

	// TipLimit is the largest tip that can be added after a payment, in percent of the
	// bill. The default is 100, which only guards against a slip: ask the acquirer.
	TipLimit int

	// KeepCardData keeps an approved payment's encrypted card data until its
	// VoidWindow ends, for an acquirer that wants the PAN in a void, a tip, a refund
	// or an upload. Otherwise the data is erased once the payment is settled and no
	// longer held, and those messages go by reference.
	KeepCardData bool

	// Logger is told of each ending and each failed delivery, and of no card data.
	Logger *slog.Logger
}

// A Merchant keeps a journal and an acquirer's books in step. In the background
// it ends the payments of terminals that have died, and delivers reversals and
// advices. It is safe for use by many goroutines, and Merchants on several
// servers can share a PostgreSQL journal.
type Merchant struct {
	acquirer acquirer.Acquirer
	journal  *journal.Journal
	options  Options

	calls      gate
	batch      atomic.Int64 // the open one, when last seen
	listeners  listeners
	lanes      [3]*lane // by queue
	stopWorker context.CancelFunc
	worker     sync.WaitGroup
}

// NewMerchant starts a Merchant, which at once takes up what the journal has
// left unsettled. The caller still owns the acquirer and the journal.
func NewMerchant(a acquirer.Acquirer, j *journal.Journal, o Options) (*Merchant, error) {
	switch {
	case a == nil || j == nil:
		return nil, errors.New("mpos: an acquirer and a journal are needed")
	case o.HostTimeout < 0 || o.RetryInterval < 0 || o.VoidWindow < 0 || o.HoldLifetime < 0 || o.TipLimit < 0:
		return nil, errors.New("mpos: HostTimeout, RetryInterval, VoidWindow, HoldLifetime and TipLimit cannot be negative")
	case max(o.CaptureTolerance, o.TipLimit) > 10_000:
		return nil, errors.New("mpos: CaptureTolerance and TipLimit are at most 10000 percent")
	case o.Name != "" && checkOrderID(o.Name) != nil:
		return nil, fmt.Errorf("mpos: a Merchant's name is up to %d bytes of printable text, with no space at either end", index.MaxID)
	case o.World != "" && o.World != Real && o.World != Simulated:
		return nil, fmt.Errorf("mpos: the World %q is neither %q nor %q", o.World, Real, Simulated)
	}
	j = j.Named(cmp.Or(o.Name, j.Name()))
	if err := o.World.check(context.Background(), j); err != nil {
		return nil, err
	}
	o.HostTimeout = cmp.Or(o.HostTimeout, 30*time.Second)
	o.RetryInterval = min(cmp.Or(o.RetryInterval, time.Second), longestRetry)
	o.VoidWindow = cmp.Or(o.VoidWindow, 24*time.Hour)
	o.HoldLifetime = cmp.Or(o.HoldLifetime, 5*24*time.Hour)
	o.CaptureTolerance, o.TipLimit = max(0, cmp.Or(o.CaptureTolerance, 20)), cmp.Or(o.TipLimit, 100)
	o.Logger = cmp.Or(o.Logger, slog.New(slog.DiscardHandler))
	m := &Merchant{acquirer: a, journal: j, options: o, calls: newGate()}
	m.batch.Store(1)
	for queue := range m.lanes {
		m.lanes[queue] = newLane(journal.Queue(queue))
	}
	var ctx context.Context
	ctx, m.stopWorker = context.WithCancel(context.Background())
	for _, l := range m.lanes {
		m.worker.Go(func() { m.work(ctx, l) })
	}
	return m, nil
}

// Close cancels the payments under way, and gives the acquirer two seconds to
// acknowledge what is due. The rest waits in the journal for the next Merchant.
func (m *Merchant) Close() error {
	if m.calls.close() {
		ctx, cancel := context.WithTimeout(context.Background(), closeGrace)
		defer cancel()
		_ = m.pass(ctx, time.Now()) // Each failure is in its receipt and in the log.
	}
	m.stopWorker()
	m.worker.Wait()
	return nil
}

// Journal returns the Merchant's part of its journal, for [Search] and the like.
func (m *Merchant) Journal() *journal.Journal { return m.journal }

// Lookup returns an order's receipt as it stands, or [ErrNotFound].
func (m *Merchant) Lookup(ctx context.Context, orderID string) (*Receipt, error) {
	return Lookup(ctx, m.journal, orderID)
}

// change claims an existing order for f, which ends the claim if it writes. It returns
// the receipt as f leaves it.
func (m *Merchant) change(ctx context.Context, orderID string, f func(context.Context, *order) error) (*Receipt, error) {
	if err := checkOrderID(orderID); err != nil {
		return nil, err
	}
	ctx, leave, err := m.calls.enter(ctx)
	if err != nil {
		return nil, err
	}
	defer leave()
	o, err := m.claim(ctx, orderID)
	if err != nil {
		return nil, err
	}
	defer o.claim.Release(ctx)
	o.recover()
	if err := f(ctx, o); err != nil {
		return nil, err
	}
	o.claim.Release(ctx)
	m.recountSale(ctx, &o.Receipt)
	return o.receipt(), nil
}

// Void undoes an approved payment or releases a hold, waiting for it if it is under way.
// Once Void has returned a receipt, the reversal is repeated until acknowledged;
// Settled says whether it is already. If the acquirer says that it cannot undo the
// payment, the card is still charged, and the receipt has NeedsPerson. Voiding again
// changes nothing.
func (m *Merchant) Void(ctx context.Context, orderID string) (*Receipt, error) {
	r, err := m.change(ctx, orderID, func(ctx context.Context, o *order) error {
		if err := m.countRefunds(ctx, o); err != nil {
			return err
		}
		switch r := &o.Receipt; {
		case r.Status == Voided:
			return nil
		case r.Status == Held:
		case r.Status != Approved:
			return fmt.Errorf("%w: order %q is %s, so nothing is charged", ErrNotVoidable, orderID, r.Status)
		case time.Since(r.charged()) > m.options.VoidWindow:
			return fmt.Errorf("%w: order %q is older than %v: make a refund", ErrNotVoidable, orderID, m.options.VoidWindow)
		case r.Refunded > 0:
			return fmt.Errorf("%w: order %q has a refund: void that first, or refund the rest", ErrNotVoidable, orderID)
		}
		if !o.owesAcquirer() { // Any attempts so far were at the script report, and do not count for the reversal.
			o.nextMessage()
		}
		o.end(Voided, "voided by the merchant")
		o.Reversal = acquirer.Voided
		o.needOpenBatch()
		return m.settle(ctx, o)
	})
	if errors.Is(err, journal.ErrBatchClosed) {
		return nil, fmt.Errorf("%w: the batch of order %q is closing or closed: make a refund", ErrNotVoidable, orderID)
	}
	return r, err
}
