package acquirer

import (
	"errors"
	"fmt"
	"slices"
)

// An Operation is what a [Request] asks of the host. Each but Payment may be given
// only to an Acquirer that [Supports] it, since another would take it for a sale.
//
// Each operation is a message with a STAN and a Time of its own. Those that go
// through Authorize are sent once, and after any doubt are reversed alone: Reverse
// takes the same Request, with a Reason. Those that go through Advise are repeated
// until acknowledged.
type Operation string

// The operations. Where Original is needed, it is the Request of the payment that
// the operation follows, with the references that the host gave.
const (
	// Payment is a sale or a refund with a card, through Authorize or Advise.
	Payment Operation = ""

	// Cashback is a sale whose Amount includes the Request's Cashback.
	Cashback Operation = "cashback"

	// Hold reserves Amount on a card, through Authorize. To release the hold and
	// its increments, Reverse it with the Reason Voided and the Amount now held.
	Hold Operation = "hold"

	// Increment adds Amount to the Original, a Hold whose Amount is what is held so
	// far. It goes through Authorize, with no card.
	Increment Operation = "increment"

	// Capture takes Amount, less or more than the Original holds, and ends that
	// hold. It goes through Advise. From then on the Capture is the payment: a void
	// reverses it, and it is the Original of a tip or a refund.
	Capture Operation = "capture"

	// Tip sets the tip of the Original, through Advise. Amount is the new total,
	// and the Request's Tip is the part of it that replaces any earlier tip. A void
	// then reverses the Original, with the new total as its Amount.
	Tip Operation = "tip"

	// ReferencedRefund gives Amount back to the card that paid the Original,
	// through Authorize and with no card. It is a payment with an RRN of its own.
	ReferencedRefund Operation = "referenced_refund"

	// ScriptReport brings the Original's ScriptResults to the issuer, through
	// Advise, when no other message follows that could carry them. It moves no money.
	ScriptReport Operation = "script_report"

	// Reconciliation is the work of a [Reconciler]. A dialect sees it in the Request
	// of a message with a batch's totals.
	Reconciliation Operation = "reconciliation"
)

// An Extended acquirer does more than sales and refunds with a card. A wrapper of
// one must pass Supports on, or it hides those operations.
type Extended interface {
	Acquirer
	Supports(Operation) bool
}

// Supports reports whether a can be given a Request for an operation.
func Supports(a Acquirer, op Operation) bool {
	extended, ok := a.(Extended)
	return op == Payment || ok && extended.Supports(op)
}

// An operation's form is how it travels.
type form struct {
	processing string // the first two digits of field 3, unless it is a refund
	follows    bool   // it needs an Original
	part       bool   // it is part of the Original, whose references it quotes as its own
	calls      call
	fields     []int // without which the host would take it for something else
}

// A call is a set of the methods of [Acquirer].
type call uint8

const (
	authorize call = 1 << iota
	advise
	reverse
)

var forms = map[Operation]form{
	Payment:          {"00", false, false, authorize | advise | reverse, nil},
	Cashback:         {"09", false, false, authorize | advise | reverse, []int{fieldProcessingCode, fieldAmounts}},
	Hold:             {"00", false, false, authorize | reverse, []int{fieldCondition}},
	Increment:        {"00", true, true, authorize | reverse, []int{fieldCondition, fieldPrivate, fieldOriginal}},
	Capture:          {"00", true, true, advise | reverse, []int{fieldCondition, fieldOriginal}},
	Tip:              {"02", true, true, advise, []int{fieldProcessingCode, fieldAmounts, fieldOriginal}},
	ReferencedRefund: {"20", true, false, authorize | reverse, []int{fieldProcessingCode, fieldOriginal}},
	ScriptReport:     {"00", true, true, advise, []int{fieldICCData, fieldOriginal}},
	Reconciliation:   {fields: []int{fieldProcessingCode, fieldBatch}},
}

// fittingOperations returns the operations for which the Spec has the fields.
func (d Dialect) fittingOperations() (all []Operation) {
	for op, f := range forms {
		if !slices.ContainsFunc(f.fields, func(id int) bool { return d.Spec.Fields[id] == nil }) {
			all = append(all, op)
		}
	}
	return all
}

// Supports implements [Extended], as the [Dialect]'s Operations say.
func (c *Client) Supports(op Operation) bool {
	_, known := forms[op]
	return op == Payment || known && slices.Contains(c.options.Dialect.Operations, op)
}

func unsupported(op Operation) error {
	return fmt.Errorf("the dialect's Operations lack %q: %w", op, errors.ErrUnsupported)
}

// check refuses a request that the host would misunderstand.
func (c *Client) check(by call, r *Request) error {
	switch f := forms[r.Operation]; {
	case !c.Supports(r.Operation):
		return unsupported(r.Operation)
	case f.calls&by == 0:
		return fmt.Errorf("the operation %q does not go through this method", r.Operation)
	case f.follows && by != reverse && r.Original == nil:
		return fmt.Errorf("the operation %q needs its Original", r.Operation)
	case r.Cashback > 0 && r.Operation == Payment:
		return fmt.Errorf("a sale with cashback needs the operation %q", Cashback)
	case r.Refund && r.Operation != Payment && r.Operation != ReferencedRefund && r.Operation != ScriptReport:
		return fmt.Errorf("the operation %q cannot be a refund", r.Operation)
	case r.Tip < 0 || r.Cashback < 0 || r.Tip+r.Cashback > r.Amount:
		return fmt.Errorf("a tip of %d and cashback of %d are not part of the amount %d", r.Tip, r.Cashback, r.Amount)
	}
	return nil
}
