package mpos

import "errors"

// These errors mean that the call changed nothing. Test for them with
// [errors.Is]. After any other, repeat the call with the same order ID, or look
// the order up.
var (
	// ErrInvalid means that an amount, an order ID or a filter is malformed.
	ErrInvalid = errors.New("invalid payment")

	// ErrConflict means that the order ID stands for another amount, kind or
	// MerchantID, or for a payment that has been pruned.
	ErrConflict = errors.New("the order ID is taken")

	// ErrNotFound means that no payment has the order ID.
	ErrNotFound = errors.New("no such order")

	// ErrNotVoidable means that the payment is neither approved nor held, is too
	// old, has a refund, or is in a batch that is no longer open.
	ErrNotVoidable = errors.New("the payment cannot be voided")

	// ErrNotAllowed means that the order is not in a state for what was asked.
	ErrNotAllowed = errors.New("the order does not allow that")

	// ErrBusy means that the terminal is taking another order's payment.
	ErrBusy = errors.New("the terminal is busy with another order")

	// ErrClosed means that Close was called.
	ErrClosed = errors.New("the terminal is closed")
)

// ErrNeedsPerson is part of [Merchant.Flush]'s error while a receipt has NeedsPerson.
var ErrNeedsPerson = errors.New("an order needs a person")
