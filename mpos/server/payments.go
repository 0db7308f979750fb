package server

import (
	"context"
	"errors"
	"net/http"
	"strconv"
	"time"

	"github.com/tapkern/tapkern/internal/chans"
	"github.com/tapkern/tapkern/mpos"
	"github.com/tapkern/tapkern/mpos/internal/index"
)

// lookAgain is the pause between two looks at a payment that another server has.
const lookAgain = 200 * time.Millisecond

type paymentRequest struct {
	target
	mpos.OrderForm
}

type receiptView struct {
	*mpos.Receipt
	AmountText string `json:"amount_text"`
}

func viewOf(r *mpos.Receipt) receiptView { return receiptView{r, r.Amount.String()} }

func (c *call) replyReceipt(r *mpos.Receipt, err error) error {
	if err != nil {
		return err
	}
	return c.reply(viewOf(r))
}

func (s *Server) paymentRoute(kind mpos.Kind) func(*call) error {
	return func(c *call) error { return c.replyReceipt(s.pay(c, kind)) }
}

func (s *Server) pay(c *call, kind mpos.Kind) (*mpos.Receipt, error) {
	p, id := new(payment), idempotencyKey(c.r)
	request, err := parse[paymentRequest](c)
	if err == nil {
		err = s.checkOrder(id)
	}
	if err == nil {
		p.order, err = request.Parse(kind, id)
	}
	if err != nil {
		return nil, problemOf(err, invalidRequest)
	}

	// A repeat needs no reader: the first one's may be busy, or gone.
	ctx := c.r.Context()
	for {
		j := s.order(p.order.ID)
		if j == nil {
			r, err := s.options.Merchant.LookupRepeat(ctx, p.order)
			switch {
			case ctx.Err() != nil: // Its client may have been told "not found" meanwhile.
				err = ctx.Err()
			case errors.Is(err, mpos.ErrNotFound):
				j, err = s.start(p, request.target)
			case err != nil:
			case s.otherMerchantID(request.target, r.MerchantID):
				err = errOtherMerchantID
			case r.Status != mpos.Pending:
				return r, nil
			case chans.Pause(s.open, lookAgain) != nil: // Another server has the payment, or the Merchant is ending a dead server's.
				err = errShuttingDown
			}
			if err != nil {
				return nil, err
			}
		}
		if j == nil {
			continue
		}
		if first := j.payment.order; first != p.order {
			return nil, orderConflict.with("this idempotency key stands for another order, a %s of %v", first.Kind, first.Amount)
		}
		if s.otherMerchantID(request.target, j.payment.station.terminal.MerchantID()) {
			return nil, errOtherMerchantID
		}
		return j.awaitReceipt(ctx)
	}
}

var errOtherMerchantID = orderConflict.with("this idempotency key stands for a payment to another merchant ID")

// otherMerchantID reports whether a request's reader, if it is there, takes payments
// under another merchant ID.
func (s *Server) otherMerchantID(t target, id string) bool {
	st, err := s.station(t.Reader)
	return err == nil && st.terminal.MerchantID() != id
}

// start hands a new payment to its reader, or returns the job that got there first.
func (s *Server) start(p *payment, t target) (j *job, err error) {
	if p.station, err = s.find(t); err != nil {
		return nil, err
	}
	s.mu.Lock()
	if j = s.orders[p.order.ID]; j == nil {
		j = newJob(statePaying)
		j.payment = p
		if err = p.station.submit(j); err == nil {
			s.orders[p.order.ID] = j
		}
	}
	s.mu.Unlock()
	if err == nil && j.payment == p {
		p.station.tapFor(j, t.VirtualCard)
	}
	return j, err
}

func (j *job) awaitReceipt(ctx context.Context) (*mpos.Receipt, error) {
	select {
	case <-j.done:
		return j.payment.receipt, j.err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (s *Server) order(id string) *job {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.orders[id]
}

// idempotencyKey takes the key bare, or quoted as a structured field's string.
func idempotencyKey(r *http.Request) string {
	keys := r.Header.Values("Idempotency-Key")
	if len(keys) != 1 {
		return ""
	}
	if key, err := strconv.Unquote(keys[0]); err == nil && keys[0][0] == '"' {
		return key
	}
	return keys[0]
}

// checkOrder also refuses the IDs that no URL could look up.
func (s *Server) checkOrder(id string) error {
	if s.options.Merchant == nil {
		return errNoPayments
	}
	if !index.IsID(id) || id == "." || id == ".." || id == "/" {
		return invalidRequest.with("an order ID, and the one Idempotency-Key header of a request that moves money, must be 1 to %d bytes of printable text", index.MaxID)
	}
	return nil
}

// receipt looks an order up. It waits for one that is on its way to the journal, so
// that "not found" never comes before a charge.
func (s *Server) receipt(ctx context.Context, id string) (*mpos.Receipt, error) {
	if err := s.checkOrder(id); err != nil {
		return nil, err
	}
	if j := s.order(id); j != nil {
		select {
		case <-j.ready:
		case <-j.done:
		case <-ctx.Done():
		}
	}
	return s.options.Merchant.Lookup(ctx, id)
}

func (s *Server) lookUp(c *call) error {
	return c.replyReceipt(s.receipt(c.r.Context(), c.r.PathValue("order_id")))
}

func (s *Server) cancel(c *call) error {
	id := c.r.PathValue("order_id")
	if j := s.order(id); j != nil {
		j.payment.station.cancelPayment(j, errors.New("canceled by the client"))
		_, _ = j.awaitReceipt(c.r.Context()) // The journal has the last word.
	}
	r, err := s.receipt(c.r.Context(), id)
	if err == nil && r.Status == mpos.Pending {
		return notCancelable.with("the payment is under way on another server: cancel it there")
	}
	return c.replyReceipt(r, err)
}

func (s *Server) void(c *call) error {
	before, err := s.receipt(c.r.Context(), c.r.PathValue("order_id"))
	if err != nil {
		return err
	}
	return c.replyReceipt(s.change(c, func(ctx context.Context, orderID string) (*mpos.Receipt, error) {
		r, err := s.options.Merchant.Void(ctx, orderID)
		if err == nil && before.Status != mpos.Voided {
			s.publishPayment("", r, []stage{})
		}
		return r, err
	}))
}

// change runs f on the order that the URL names. It goes on if the client disconnects.
func (s *Server) change(c *call, f func(ctx context.Context, orderID string) (*mpos.Receipt, error)) (*mpos.Receipt, error) {
	id := c.r.PathValue("order_id")
	if err := s.checkOrder(id); err != nil {
		return nil, err
	}
	return outlast(s, func(ctx context.Context) (*mpos.Receipt, error) { return f(ctx, id) })
}
