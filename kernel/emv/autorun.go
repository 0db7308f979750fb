package emv

import (
	"context"
	"errors"
	"iter"

	"github.com/tapkern/tapkern/apdu"
)

// Autorun takes one payment after another for a fixed amount, as a gate or a vending
// machine does: the field stays on, and each card starts its own transaction at
// Start B (Book A, 8.1.1.6). Each combination's TTQ is sent with the bits that it was
// configured with (Book B, 3.2.1.1), and with those that its limits call for.
//
// Taps are numbered on across payments, so card must let each card leave before it
// returns the next: see [CardFunc]. A result lasts until the next is yielded, and
// the loop's body may pass it to [EntryPoint.Continue]. The loop ends when card
// returns [ErrNoCard], after an error, and if no combination allows the amount.
func (e *EntryPoint) Autorun(ctx context.Context, t Transaction, card CardFunc) iter.Seq2[*Result, error] {
	return func(yield func(*Result, error) bool) {
		var result Result
		defer result.Reset()
		for taps, presented := 0, true; presented; {
			presented = false
			err := e.start(ctx, StartB, t, func(ctx context.Context, request CardRequest) (apdu.Transmitter, error) {
				if card == nil {
					return nil, errNilCardFunc
				}
				taps++
				request.Tap = taps
				tapped, err := card(ctx, request)
				presented = presented || !errors.Is(err, ErrNoCard)
				return tapped, err
			}, &result)
			if !presented && errors.Is(result.Reason, ErrNoCard) || !yield(&result, err) || err != nil {
				return
			}
		}
	}
}
