package server

import (
	"cmp"
	"context"

	"github.com/tapkern/tapkern/mpos"
)

// A stepFunc is a Merchant's method that moves money on an existing order, under a key.
type stepFunc func(m *mpos.Merchant, ctx context.Context, orderID, key string, amount mpos.Amount) (*mpos.Receipt, error)

type stepRequest struct {
	Amount   string `json:"amount"`
	Currency string `json:"currency"` // the order's, if it is left out
}

func (s *Server) stepRoute(take stepFunc) func(*call) error {
	return withBody(func(c *call, request stepRequest) error {
		key := idempotencyKey(c.r)
		if err := s.checkOrder(key); err != nil {
			return err
		}
		order, err := s.receipt(c.r.Context(), c.r.PathValue("order_id"))
		if err != nil {
			return err
		}
		amount, err := mpos.ParseAmount(request.Amount, cmp.Or(request.Currency, order.Amount.Currency))
		if err != nil {
			return err
		}
		return c.replyReceipt(s.change(c, func(ctx context.Context, orderID string) (*mpos.Receipt, error) {
			return take(s.options.Merchant, ctx, orderID, key, amount)
		}))
	})
}

// publishStep tells the streams what has happened to an order with no card. It hears
// of that from the Merchant, so a repeated request publishes nothing.
func (s *Server) publishStep(c mpos.Change) {
	switch r := c.Receipt; {
	case c.Event == mpos.EventIncremented, c.Event == mpos.EventTipped: // The payment has been counted.
		s.events.publish("", "payment", paymentEvent{Time: c.Time, Receipt: viewOf(r), Stages: []stage{}})
	case c.Event != mpos.Event(r.Status), r.Status == mpos.Voided: // A void's request publishes it.
	case r.Status == mpos.Expired, r.Original != "", !r.CapturedAt.IsZero():
		s.publishPayment("", r, []stage{})
	}
}

func (s *Server) closeBatch(c *call, _ struct{}) error {
	key := idempotencyKey(c.r)
	switch {
	case s.options.Merchant == nil:
		return errNoPayments
	case key == "" && len(c.r.Header.Values("Idempotency-Key")) > 0:
		return invalidRequest.with("give one Idempotency-Key that is not empty, or none")
	}
	settlement, err := outlast(s, func(ctx context.Context) (*mpos.Settlement, error) { return s.options.Merchant.CloseBatch(ctx, key) })
	if err != nil {
		return err
	}
	return c.reply(settlement)
}

// outlast runs f to its end even if the client disconnects. A shutdown waits for it.
func outlast[T any](s *Server, f func(context.Context) (*T, error)) (*T, error) {
	if err := s.enter(); err != nil {
		return nil, err
	}
	defer s.work.Done()
	result, err := f(s.working)
	if err != nil && s.working.Err() != nil {
		err = errShuttingDown
	}
	return result, err
}
