package mpos

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/tapkern/tapkern/mpos/acquirer"
)

// declines explains the common response codes to a cashier. It does not tell that a
// card is lost or stolen, which could put the cashier in danger.
var declines = map[string]string{
	"01": "the cardholder should call their bank",
	"02": "the cardholder should call their bank",
	"03": "the bank does not know this merchant",
	"12": "this kind of payment is not possible",
	"13": "this amount is not possible",
	"14": "the card's number is not valid",
	"1A": "the card must be inserted, with its PIN",
	"33": "the card has expired",
	"38": "the PIN has been wrong too often",
	"51": "there is not enough money in the account",
	"54": "the card has expired",
	"55": "the PIN is wrong",
	"57": "the card is not allowed this kind of payment",
	"58": "the terminal is not allowed this kind of payment",
	"61": "the amount is above the card's limit",
	"65": "the card has reached a limit, or needs its PIN",
	"70": "the card needs its PIN",
	"75": "the PIN has been wrong too often",
	"91": "the card's bank cannot be reached, so try again",
	"96": "the bank has a fault, so try again",
}

// declineReason is a receipt's Reason for the host's decline.
func declineReason(response acquirer.Response) string {
	return fmt.Sprintf("the issuer declined: %s (code %s)", cmp.Or(declines[response.Code], "ask for another card"), response.Code)
}

// cancelReason says why ctx has ended, in words where its cause has none.
func cancelReason(ctx context.Context) string {
	switch cause := context.Cause(ctx); {
	case errors.Is(cause, context.Canceled):
		return "canceled by the merchant"
	case errors.Is(cause, context.DeadlineExceeded):
		return "the time for the payment ran out"
	default:
		return cause.Error()
	}
}

// doubtReason is a receipt's Reason for a request that has left, and has failed with err.
func doubtReason(ctx context.Context, err error) string {
	switch {
	case ctx.Err() != nil && errors.Is(err, ctx.Err()):
		return cancelReason(ctx) + ", before the issuer had answered"
	case errors.Is(err, context.DeadlineExceeded):
		return "no answer came from the issuer in time"
	}
	return err.Error()
}
