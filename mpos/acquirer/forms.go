//go:build !(386 || arm || mips || mipsle)

package acquirer

import (
	"encoding/hex"
	"errors"
	"fmt"
	"slices"

	"github.com/tapkern/tapkern/kernel/emv"
)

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

// stepUp is the default of [Dialect].StepUp.
func stepUp(code string, r *Request) StepUp {
	aid, _ := hex.DecodeString(r.AID)
	amex := emv.DefaultKernel(aid) == emv.KernelAmex // For other schemes, 12 and 13 mean "invalid".
	mayTakePIN := r.PINEntry != PINIncapable && len(r.PIN.Data) == 0
	switch wantsPIN := code == "65" || code == "70" || amex && code == "13"; {
	case mayTakePIN && (wantsPIN || code == "55"):
		return StepUpPIN
	case wantsPIN, code == "1A", amex && code == "12":
		return StepUpChip
	}
	return ""
}

// mayStepUp reports whether the request is a first tap that takes or holds money.
func (r *Request) mayStepUp() bool {
	return r.Entry != Contact && !r.SteppedUp && !r.Refund && !forms[r.Operation].follows
}
