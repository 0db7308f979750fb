package acquirer

import (
	"context"
	"errors"
	"time"

	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/mpos/pin"
)

// An Acquirer moves money. It must be safe for use by many goroutines, and must
// obey its contexts.
type Acquirer interface {
	// Authorize asks for a payment, once: it never sends the request again. A
	// decline is a Response, not an error. After any error but ErrNotSent the
	// payment may have been made, and the caller reverses it. If the host gave an
	// answer that leaves doubt, its references come beside the error.
	Authorize(ctx context.Context, r *Request) (Response, error)

	// Advise reports a payment that the card approved offline. It is called
	// until it returns nil, so the host must book a repeat only once.
	Advise(ctx context.Context, r *Request) error

	// Reverse undoes a payment, in full, and is called until it returns nil.
	//
	// A host may answer that it knows no such payment. If the request is Booked,
	// a known charge then still stands, and Reverse returns ErrNotUndone.
	// Otherwise it returns nil, and the host must refuse the payment, should it
	// still arrive.
	Reverse(ctx context.Context, r *Request) error
}

// ErrNotSent means that no byte of a request has left, so that there is nothing
// to reverse. An Acquirer wraps it only when that is certain.
var ErrNotSent = errors.New("the request was not sent")

// ErrUnfit comes beside ErrNotSent when the fault lies in the request, and not in
// the link. A terminal then approves nothing offline: else a card could keep
// itself from its issuer with data that no message holds.
var ErrUnfit = errors.New("it does not fit the acquirer's messages")

// ErrRefused means that the host has answered an advice, a reversal or the sign-on
// before one, and has not accepted it. It is worth a few more tries, and then needs a person.
var ErrRefused = errors.New("the host refused it")

// ErrNotUndone comes beside ErrRefused when the host says that it cannot undo a
// payment that it is known to have booked. Another try would not help.
var ErrNotUndone = errors.New("the payment still stands")

// A Request describes one payment. Its advice and its reversal describe it with
// the same TerminalID, STAN and Time, and with the references that the host gave.
type Request struct {
	Operation Operation
	Original  *Request // the payment that the Operation follows, or the request before a step-up

	Refund   bool  // the money goes to the cardholder
	Amount   int64 // in the currency's minor unit
	Tip      int64 // the part of Amount that is a tip
	Cashback int64 // the part of Amount that is paid out in cash
	Currency int   // the ISO 4217 number

	OrderID    string // the merchant's own
	MerchantID string
	TerminalID string
	STAN       int    // the system trace audit number, 1 to 999999
	RRN        string // the retrieval reference number, 12 characters; the host's, once it has given one
	Time       time.Time
	Zone       *time.Location // the terminal's, for the local time; nil for that of Time

	Entry    Entry
	PINEntry PINEntry // the same in all messages of a payment
	PAN      emv.PAN  // empty in the reversal of a settled payment whose card data is erased
	Sequence string   // the PAN sequence number in decimal; may be empty
	Expiry   string   // YYMM; may be empty
	ICCData  []byte   // field 55, passed on untouched
	AID      string   // of the card's application, in hex; may be empty
	CVM      string   // how the cardholder was verified, as [emv.CVM] names it; may be empty

	// For Authorize only, since they are never stored.
	Track2 emv.Track
	PIN    pin.Block

	// For Authorize only.
	AllowPartial bool // the merchant accepts an approval of less than Amount
	SteppedUp    bool // this is the second request, which meets the issuer's [StepUp]

	// For Advise and Reverse only.
	AuthorizationCode string // if the host gave one
	ResponseCode      string // the host's, or Y1 or Y3 for an offline approval; empty if no answer came
	Reason            Reason // for Reverse
	Repeat            bool   // an earlier attempt may have reached the host
	Reference         string // the Response's, if the host gave one
	Booked            bool   // for Reverse: the host has approved the payment, or acknowledged its advice
	ScriptResults     []byte // five bytes for each issuer script that the card was given, unless ICCData has them in 9F5B
}

// Entry is the way in which the card was read.
type Entry string

// The ways of reading a card.
const (
	Contact              Entry = "contact"
	Contactless          Entry = "contactless"
	ContactlessMagStripe Entry = "contactless_mag_stripe"
)

// PINEntry says whether the terminal is able to take a PIN, and not whether one
// was typed. The zero value leaves that unspecified.
type PINEntry string

// A terminal's abilities.
const (
	PINCapable   PINEntry = "capable"
	PINIncapable PINEntry = "incapable"
)

// Reason is why a payment is reversed.
type Reason string

// The reasons for a reversal.
const (
	NoAnswer     Reason = "no_answer"     // after a time-out, a lost link or a crash
	CardDeclined Reason = "card_declined" // the host approved, but the card did not
	Voided       Reason = "voided"        // the merchant asked for it
)

// A Response is the host's decision.
type Response struct {
	Approved          bool   // for the whole amount, unless ApprovedAmount is set
	Code              string // such as "00" or "51"
	AuthorizationCode string
	ICCData           []byte // field 55: the issuer's authentication data and scripts

	// RRN is the host's retrieval reference number, which may differ from the
	// request's. Reference is whatever else a dialect needs quoted back, such as a
	// scheme's transaction ID. Both are stored in clear, and either may be empty.
	RRN, Reference string

	// ApprovedAmount is set in a partial approval, which only a Request with
	// AllowPartial gets. It is then the Amount of that payment's later messages.
	ApprovedAmount int64

	// StepUp, in a decline, is what would let the issuer decide again.
	StepUp StepUp
}
