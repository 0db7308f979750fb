// Package mpos is a payment terminal that never loses or doubles a charge. It
// does what lies between the EMV kernel's outcome and the money:
//
//	terminal, err := mpos.New(reader, config, acquirer, journal)
//	receipt, err := terminal.Sale(ctx, "order-1001", mpos.Amount{Minor: 1234, Currency: "EUR"})
//
// Each payment goes under the caller's own order ID, and repeating an ID returns
// the first result. The intent is in the journal before a request leaves, and
// whatever is left in doubt, by a time-out or a crash, is reversed. So the
// cardholder ends up charged if, and only if, the journal says [Approved].
//
// A [Merchant] is the side that needs no reader: it voids and refunds payments,
// captures holds, adds tips, delivers reversals and advices, closes the day's batch,
// and serves any number of terminals. [Search], [Totals] and [Changes] read a journal.
package mpos
