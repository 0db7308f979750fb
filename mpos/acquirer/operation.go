package acquirer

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
