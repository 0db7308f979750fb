package mpos

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tapkern/tapkern/mpos/acquirer"
	"github.com/tapkern/tapkern/mpos/internal/index"
	"github.com/tapkern/tapkern/mpos/journal"
)

// maxSteps bounds the increments and tips of one order, whose record holds them all.
const maxSteps = 50

// A StepKind is what a [Step] does.
type StepKind string

// The kinds of step.
const (
	IncrementStep = StepKind(acquirer.Increment)
	CaptureStep   = StepKind(acquirer.Capture)
	TipStep       = StepKind(acquirer.Tip)
)

// A Step is a change to a payment after its card has gone. Only with the status
// Approved has it taken effect. Otherwise the payment stands as it did.
type Step struct {
	Key          string   `json:"key"`
	Kind         StepKind `json:"kind"`
	Amount       int64    `json:"amount"` // in minor units: the sum added, the final sum, or the tip
	Status       Status   `json:"status"`
	Reason       string   `json:"reason,omitempty"`
	ResponseCode string   `json:"response_code,omitempty"`
}

// A message is how the acquirer knows one of an order's later messages.
type message struct {
	STAN int       `json:"stan"`
	Time time.Time `json:"time"`
}

// A step is a Step as it is stored.
type step struct {
	Step
	message
	AmountBefore      int64  `json:"amount_before"`
	TipBefore         int64  `json:"tip_before,omitempty"`
	AuthorizationCode string `json:"authorization_code,omitempty"`

	// Owed says that the acquirer has yet to acknowledge the advice of a capture or a
	// tip, or the reversal of an increment.
	Owed bool `json:"owed,omitempty"`
}

// owedStep returns the first step that is owed, or -1.
func (r *record) owedStep() int {
	return slices.IndexFunc(r.Steps, func(s step) bool { return s.Owed })
}

func (r *record) findStep(key string) int {
	return slices.IndexFunc(r.Steps, func(s step) bool { return s.Key == key })
}

// pendingStep returns the increment whose answer is awaited, or nil.
func (r *record) pendingStep() *step {
	if n := len(r.Steps); n > 0 && r.Steps[n-1].Status == Pending {
		return &r.Steps[n-1]
	}
	return nil
}

// Increment adds an amount to a hold, if the issuer agrees. key names this step among
// the order's: repeating it returns the same outcome and asks for nothing more. The
// outcome is the receipt's Step. If the answer is lost, the increment alone is reversed.
func (m *Merchant) Increment(ctx context.Context, orderID, key string, amount Amount) (*Receipt, error) {
	return m.step(ctx, orderID, Step{Key: key, Kind: IncrementStep}, amount, func(ctx context.Context, o *order, s Step) error {
		if err := o.requireHeld(); err != nil {
			return err
		}
		return m.increment(ctx, o, s)
	})
}

// Capture takes a final amount from a hold, and releases the rest. The order is then
// Approved. An amount beyond the hold and its CaptureTolerance is first put to the
// issuer as an increment. If that is not approved, the receipt's Step says so, and the
// hold stays. key is as for [Merchant.Increment].
func (m *Merchant) Capture(ctx context.Context, orderID, key string, amount Amount) (*Receipt, error) {
	return m.step(ctx, orderID, Step{Key: key, Kind: CaptureStep}, amount, func(ctx context.Context, o *order, s Step) error {
		if err := o.requireHeld(); err != nil {
			return err
		}
		r := &o.Receipt
		if more := s.Amount - r.Amount.Minor; more > r.Amount.Minor*int64(m.options.CaptureTolerance)/100 {
			own := key + "\t" // No caller's key has a tab.
			if o.findStep(own) < 0 {
				if err := m.increment(ctx, o, Step{Key: own, Kind: IncrementStep, Amount: more}); err != nil {
					return err
				}
			}
			if increment := o.Steps[o.findStep(own)]; increment.Status != Approved {
				s.Status, s.Reason, s.ResponseCode = increment.Status, increment.Reason, increment.ResponseCode
				return m.addStep(ctx, o, s)
			}
		}
		s.Status = Approved
		return m.addStep(ctx, o, s)
	})
}

// Tip sets the tip of an approved sale or a captured hold, in place of any earlier
// one, while its batch is open. The tip may be zero, and at most TipLimit of the bill.
// key is as for [Merchant.Increment].
func (m *Merchant) Tip(ctx context.Context, orderID, key string, amount Amount) (*Receipt, error) {
	return m.step(ctx, orderID, Step{Key: key, Kind: TipStep}, amount, func(ctx context.Context, o *order, s Step) error {
		r := &o.Receipt
		if err := m.countRefunds(ctx, o); err != nil {
			return err
		}
		switch bill := r.Amount.Minor - r.Tip - r.Cashback; {
		case r.Status != Approved || r.Kind == Refund:
			return fmt.Errorf("%w: order %q is a %s that is %s, so it takes no tip", ErrNotAllowed, orderID, r.Kind, r.Status)
		case r.Due > 0:
			return fmt.Errorf("%w: order %q was approved only in part, so the card cannot cover a tip", ErrNotAllowed, orderID)
		case s.Amount > bill*int64(m.options.TipLimit)/100 || r.Amount.Minor-r.Tip+s.Amount > maxMinor:
			return fmt.Errorf("%w: a tip after the payment is at most %d%% of the bill", ErrNotAllowed, m.options.TipLimit)
		case r.Amount.Minor-r.Tip+s.Amount < r.Refunded:
			return fmt.Errorf("%w: order %q would come to less than has been refunded", ErrNotAllowed, orderID)
		}
		o.needOpenBatch()
		s.Status = Approved
		return m.addStep(ctx, o, s)
	})
}

func (o *order) requireHeld() error {
	if r := &o.Receipt; r.Status != Held {
		return fmt.Errorf("%w: order %q is a %s that is %s, and not held", ErrNotAllowed, r.OrderID, r.Kind, r.Status)
	}
	return nil
}

// step has take add a step to an order, unless its key is there already. It then
// stores the order, and delivers what is owed.
func (m *Merchant) step(ctx context.Context, orderID string, s Step, amount Amount, take func(context.Context, *order, Step) error) (*Receipt, error) {
	if s.Amount = amount.Minor; s.Kind == TipStep && s.Amount == 0 {
		amount.Minor = 1 // Only its currency is to be checked.
	}
	if checkOrderID(s.Key) != nil {
		return nil, fmt.Errorf("%w: a step's key is 1 to %d bytes of printable text, with no space at either end", ErrInvalid, index.MaxID)
	} else if err := amount.check(); err != nil {
		return nil, err
	}
	var outcome Step
	r, err := m.change(ctx, orderID, func(ctx context.Context, o *order) (err error) {
		switch i := o.findStep(s.Key); {
		case i >= 0 && (o.Steps[i].Kind != s.Kind || o.Steps[i].Amount != s.Amount || amount.Currency != o.Receipt.Amount.Currency):
			first := o.Steps[i]
			return fmt.Errorf("%w: the key %q stands for a step %q of %v", ErrConflict, s.Key, first.Kind, Amount{first.Amount, o.Receipt.Amount.Currency})
		case i >= 0 && o.Receipt == o.stored && o.Receipt.Settled:
		case i >= 0: // What recovery has changed must be stored before it is told.
			err = o.finish(ctx, 0)
		case amount.Currency != o.Receipt.Amount.Currency:
			return fmt.Errorf("%w: order %q is in %s, not %s", ErrInvalid, orderID, o.Receipt.Amount.Currency, amount.Currency)
		case len(o.Steps) >= maxSteps && s.Kind != CaptureStep, len(o.Steps) >= 2*maxSteps:
			return fmt.Errorf("%w: order %q has had its limit of %d steps", ErrNotAllowed, orderID, maxSteps)
		default:
			if err = m.supports(acquirer.Operation(s.Kind)); err == nil {
				err = take(ctx, o, s)
			}
			if err == nil {
				err = m.settle(ctx, o)
			}
		}
		if err == nil {
			outcome = o.Steps[o.findStep(s.Key)].Step
		}
		return err
	})
	if errors.Is(err, journal.ErrBatchClosed) {
		return nil, fmt.Errorf("%w: the batch of order %q is closing or closed", ErrNotAllowed, orderID)
	} else if err != nil {
		return nil, err
	}
	r.Step = outcome
	return r, nil
}

// addStep appends a step, unstored. An approved one takes effect, and its advice is owed.
func (m *Merchant) addStep(ctx context.Context, o *order, s Step) error {
	r := &o.Receipt
	stan, _, err := m.nextTrace(ctx, r.TerminalID)
	if err != nil {
		return err
	}
	added := step{Step: s, message: message{stan, time.Now().In(o.zone()).Truncate(time.Millisecond)}, AmountBefore: r.Amount.Minor, TipBefore: r.Tip}
	if !o.owesAcquirer() { // Any attempts so far were at the script report, and do not count for this step.
		o.nextMessage()
	}
	o.Asked = new(o.asked())
	if added.Owed = s.Status == Approved; added.Owed && s.Kind == CaptureStep {
		r.Status, r.Amount.Minor, r.Due, r.CapturedAt, r.CaptureSTAN = Approved, s.Amount, 0, added.Time, stan
	} else if added.Owed {
		r.Amount.Minor, r.Tip, o.event = r.Amount.Minor-r.Tip+s.Amount, s.Amount, EventTipped
	}
	o.Steps = append(o.Steps, added)
	return nil
}

// undoSteps takes back an advised step that the acquirer has not booked, with those
// that followed it.
func (o *order) undoSteps(first int) {
	r := &o.Receipt
	r.Amount.Minor, r.Tip = o.Steps[first].AmountBefore, o.Steps[first].TipBefore
	if o.Steps[first].Kind == CaptureStep {
		r.Status, r.CapturedAt, r.CaptureSTAN, o.Unbatched = Held, time.Time{}, 0, true
	}
	for i := first; i < len(o.Steps); i++ {
		o.Steps[i].Status, o.Steps[i].Reason, o.Steps[i].Owed = Failed, "the acquirer has not booked it", false
	}
}

// increment asks the issuer, and leaves the answer in a new step, unstored.
func (m *Merchant) increment(ctx context.Context, o *order, s Step) error {
	switch err := m.supports(acquirer.Increment); {
	case err != nil:
		return err
	case o.owesAcquirer(): // The host's hold may be another sum than ours.
		return fmt.Errorf("%w: an earlier increment of order %q has yet to be reversed", ErrNotAllowed, o.Receipt.OrderID)
	case o.Receipt.Amount.Minor+s.Amount > maxMinor:
		return fmt.Errorf("%w: the hold would have more than 12 digits", ErrInvalid)
	}
	s.Status = Pending
	if err := m.addStep(ctx, o, s); err != nil {
		return err
	}
	if err := o.save(ctx); err != nil {
		return err
	}
	added := o.pendingStep()
	a := m.authorize(ctx, o.stepRequest(len(o.Steps)-1))
	added.ResponseCode, added.AuthorizationCode = a.Code, a.AuthorizationCode
	switch {
	case errors.Is(a.err, acquirer.ErrNotSent):
		added.Status, added.Reason = Failed, a.err.Error()
	case a.err != nil:
		added.reverse(doubtReason(ctx, a.err))
	case !a.Approved:
		added.Status, added.Reason = Declined, declineReason(a.Response)
	default:
		added.Status, o.Receipt.Amount.Minor, o.event = Approved, o.Receipt.Amount.Minor+s.Amount, EventIncremented
	}
	return nil
}

func (s *step) reverse(reason string) { s.Status, s.Reason, s.Owed = Reversed, reason, true }
