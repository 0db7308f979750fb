package mpos

import (
	"time"

	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/mpos/acquirer"
)

// Kind is the direction of a payment.
type Kind string

// The kinds of payment.
const (
	Sale   Kind = "sale"
	Refund Kind = "refund"
)

var kinds = []Kind{Sale, Refund}

// Status is how a payment stands. Only with Approved does money move for good.
// Pending changes to another status, and Approved can change to Voided. The
// others are final, unless a person resolves an order that is not settled.
type Status string

// The statuses.
const (
	Pending  Status = "pending" // under way; only a look-up sees this
	Approved Status = "approved"
	Declined Status = "declined" // by the card, the terminal or the issuer
	Canceled Status = "canceled" // by the caller or the cardholder, or no card came in time
	Failed   Status = "failed"   // something broke, before any request reached the acquirer
	Reversed Status = "reversed" // the acquirer may have booked it, and is told to undo it
	Voided   Status = "voided"   // approved, and then undone at the merchant's wish
)

var statuses = []Status{Pending, Approved, Declined, Canceled, Failed, Reversed, Voided}

// A Receipt is all that the journal shows of a payment. Bytes are in upper-case
// hex, and what the payment did not reach is empty.
type Receipt struct {
	OrderID string    `json:"order_id"`
	Kind    Kind      `json:"kind"`
	Amount  Amount    `json:"amount"`
	Time    time.Time `json:"time"`
	Status  Status    `json:"status"`
	Reason  string    `json:"reason,omitempty"` // in words, why it is not approved

	// Settled says that the acquirer's books agree with Status. Until they do, an
	// advice or a reversal is repeated, and DeliveryError says why it last failed.
	Settled       bool   `json:"settled"`
	DeliveryError string `json:"delivery_error,omitempty"`

	// NeedsPerson says that the order will not settle by itself, or has long failed
	// to. Somebody must ask the acquirer, and call [Merchant.Resolve]. Resolution is
	// what they then said.
	NeedsPerson bool   `json:"needs_person,omitempty"`
	Resolution  string `json:"resolution,omitempty"`

	MerchantID        string `json:"merchant_id"`
	TerminalID        string `json:"terminal_id"`
	STAN              int    `json:"stan"`
	RRN               string `json:"rrn"`               // the host's, if it gave one
	Offline           bool   `json:"offline,omitempty"` // the card approved by itself
	ResponseCode      string `json:"response_code,omitempty"`
	AuthorizationCode string `json:"authorization_code,omitempty"`

	Entry acquirer.Entry `json:"entry,omitempty"`
	PAN   string         `json:"pan,omitempty"` // masked
	AID   string         `json:"aid,omitempty"`
	Label string         `json:"label,omitempty"`

	// CVM is how the cardholder was verified, as [emv.CVM] names it. With
	// NeedsSignature the merchant must take one, and void the payment if refused.
	CVM            string `json:"cvm,omitempty"`
	NeedsSignature bool   `json:"needs_signature,omitempty"`

	CryptogramType string `json:"cryptogram_type,omitempty"` // of the card's last cryptogram
	Cryptogram     string `json:"cryptogram,omitempty"`
	ATC            string `json:"atc,omitempty"`
	TVR            string `json:"tvr,omitempty"`
	TSI            string `json:"tsi,omitempty"`
}

var entries = map[emv.EntryMode]acquirer.Entry{
	emv.ContactChip:          acquirer.Contact,
	emv.ContactlessChip:      acquirer.Contactless,
	emv.ContactlessMagStripe: acquirer.ContactlessMagStripe,
}

// describeCard copies what a receipt shows of the kernel's result.
func (r *Receipt) describeCard(k *emv.Result) {
	if k.PAN.IsZero() {
		return
	}
	r.Entry, r.PAN, r.AID, r.Label = entries[k.EntryMode], k.PAN.String(), k.AID.String(), k.Label.String()
	r.CVM, r.NeedsSignature = k.CVM.String(), k.CVM == emv.CVMSignature || k.CVM == emv.CVMOfflinePINAndSignature
	r.ATC, r.TVR, r.TSI = k.ATC.String(), k.TVR.String(), k.TSI.String()
	switch {
	case len(k.Completion.Cryptogram) > 0:
		r.CryptogramType, r.Cryptogram = k.Completion.CryptogramType.String(), k.Completion.Cryptogram.String()
	case len(k.Cryptogram) > 0:
		r.CryptogramType, r.Cryptogram = k.CryptogramType.String(), k.Cryptogram.String()
	}
}
