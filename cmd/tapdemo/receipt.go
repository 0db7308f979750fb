package main

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/tapkern/tapkern/internal/safetext"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/dict"
	"github.com/tapkern/tapkern/mpos"
)

// A fact is text that is null in JSON when the transaction did not reach it.
type fact = safetext.OrNull

// A resultReport is a kernel's result.
type resultReport struct {
	Outcome        string  `json:"outcome"`
	Reason         string  `json:"reason,omitempty"`
	Kernel         int     `json:"kernel,omitzero"`
	AID            fact    `json:"aid"`
	Label          fact    `json:"label"`
	PAN            fact    `json:"pan"`
	CryptogramType fact    `json:"cryptogram_type"`
	Cryptogram     fact    `json:"cryptogram"`
	ATC            fact    `json:"atc"`
	ODA            emv.ODA `json:"oda"`
	CVM            string  `json:"cvm"`
	TVR            string  `json:"tvr"`
	DE55           string  `json:"de55"`
	Exchanges      int     `json:"exchanges"`

	kernel   string
	tvrWords []string
}

func describeResult(r *emv.Result, reveal bool) resultReport {
	view := resultReport{
		Outcome: r.Outcome.String(), Kernel: int(r.Kernel), AID: fact(r.AID.String()), Label: fact(r.Label.String()),
		PAN: fact(r.PAN.String()), Cryptogram: fact(r.Cryptogram.String()), ATC: fact(r.ATC.String()), ODA: r.ODA,
		CVM: r.CVM.String(), TVR: r.TVR.String(), DE55: r.Field55.String(), Exchanges: r.Exchanges,
		tvrWords: dict.Options{Kernel: dict.KernelFor(r.AID)}.Describe(0x95, r.TVR[:]).Details,
	}
	if reveal {
		view.PAN = fact(r.PAN.Reveal())
	}
	if r.Reason != nil {
		view.Reason = r.Reason.Error()
	}
	if r.CryptogramType != emv.NoCryptogram {
		view.CryptogramType = fact(r.CryptogramType.String())
	}
	if r.Kernel != 0 {
		view.kernel = r.Kernel.String()
	} else if r.EntryMode == emv.ContactChip {
		view.kernel = "contact"
	}
	return view
}

func words(name string) string { return strings.ReplaceAll(name, "_", " ") }

func (r *resultReport) printCard(p *printer) {
	p.field("Card", strings.TrimSpace(string(r.Label+" "+r.PAN)))
	if r.AID == "" {
		return
	}
	p.field("AID", string(r.AID))
	p.field("Kernel", r.kernel)
	switch {
	case r.ODA.Verified:
		p.field("Signature", r.ODA.Method.String()+" verified")
	case r.ODA.Err != nil:
		p.field("Signature", fmt.Sprintf("%v failed: %v", r.ODA.Method, r.ODA.Err))
	case r.Exchanges > 0:
		p.field("Signature", "not checked offline")
	}
	p.field("CVM", strings.ReplaceAll(words(r.CVM), "pin", "PIN"))
	if r.CryptogramType != "" {
		p.field("Cryptogram", fmt.Sprintf("%s %s, ATC %s", r.CryptogramType, cmp.Or(r.Cryptogram, "(unverified)"), r.ATC))
	}
	p.field("TVR", r.TVR)
	for _, meaning := range r.tvrWords {
		p.printf("  %12s   %s\n", "", p.dim(meaning))
	}
}

// A paymentReport is a receipt and, for a card that has just been read, the kernel's result.
type paymentReport struct {
	resultReport
	Order     string        `json:"order"`
	Receipt   *mpos.Receipt `json:"receipt"`
	Simulated bool          `json:"simulated"`
	Repeated  bool          `json:"repeated"` // an earlier run took the payment
	Journal   fact          `json:"journal"`
	Reader    string        `json:"reader,omitempty"`
	Stages    []stage       `json:"stages,omitempty"`

	station, acquirer string
}

// setReceipt lets the receipt decide the outcome, since only it says whether money has moved.
func (r *paymentReport) setReceipt(receipt *mpos.Receipt, s *shop) {
	if r.Outcome == "" {
		r.resultReport = resultReport{
			AID: fact(receipt.AID), Label: fact(receipt.Label), PAN: fact(receipt.PAN), CVM: receipt.CVM, TVR: receipt.TVR,
			CryptogramType: fact(receipt.CryptogramType), Cryptogram: fact(receipt.Cryptogram), ATC: fact(receipt.ATC),
		}
		r.station = ""
	}
	r.Order, r.Receipt, r.Reason = receipt.OrderID, receipt, receipt.Reason
	r.Simulated, r.acquirer = receipt.MerchantID == mpos.SimulatedMerchantID, s.acquirer
	if !s.temporary {
		r.Journal = fact(s.location)
	}
	switch step := receipt.Step; {
	case step.Status == mpos.Declined:
		r.Outcome, r.Reason = emv.Declined.String(), step.Reason
	case step.Status != "" && step.Status != mpos.Approved:
		r.Outcome, r.Reason = emv.EndApplication.String(), step.Reason
	case receipt.Status == mpos.Approved, receipt.Status == mpos.Held:
		r.Outcome = emv.Approved.String()
	case r.Outcome == emv.TryAnotherInterface.String(), r.Outcome == emv.Declined.String():
	case receipt.Status == mpos.Declined:
		r.Outcome = emv.Declined.String()
	default:
		r.Outcome = emv.EndApplication.String()
	}
}

func (p *printer) status(s mpos.Status, width int) styled {
	text := fmt.Sprintf("%-*s", width, strings.ToUpper(string(s)))
	switch s {
	case mpos.Approved, mpos.Held:
		return p.good(text)
	case mpos.Voided, mpos.Expired, mpos.Pending:
		return p.warn(text)
	}
	return p.bad(text)
}

// orderDetails prints what only some orders have.
func (p *printer) orderDetails(r *mpos.Receipt) {
	sum := func(name string, minor int64) {
		if minor != 0 {
			p.field(name, mpos.Amount{Minor: minor, Currency: r.Amount.Currency}.String())
		}
	}
	sum("Tip", r.Tip)
	sum("Cashback", r.Cashback)
	sum("Still due", r.Due)
	sum("Refunded", r.Refunded)
	p.field("Refund of", r.Original)
	if r.Status == mpos.Held {
		p.field("Expires", r.ExpiresAt.Local().Format(time.DateTime))
	}
	metadata := r.Metadata.Map()
	for _, key := range slices.Sorted(maps.Keys(metadata)) {
		p.field("Metadata", key+"="+metadata[key])
	}
}

func (r *paymentReport) print(p *printer) {
	receipt := r.Receipt
	if step := receipt.Step; step.Kind != "" {
		p.printf("%s  %s of %s\n", p.status(step.Status, 0), string(step.Kind), p.bold(mpos.Amount{Minor: step.Amount, Currency: receipt.Amount.Currency}.String()))
		p.field("Reason", step.Reason)
		p.printf("The payment now stands as:\n")
	}
	p.printf("%s  %s of %s\n", p.status(receipt.Status, 0), string(receipt.Kind), p.bold(receipt.Amount.String()))
	p.field("Reason", receipt.Reason)
	p.field("Order", receipt.OrderID)
	p.orderDetails(receipt)
	p.field("Time", receipt.Time.Local().Format(time.DateTime))
	p.field("Reader", r.station)
	r.printCard(p)
	switch {
	case receipt.Offline:
		p.field("Decided", "offline, by the card")
	case receipt.AuthorizationCode != "":
		p.field("Decided", "online: response "+receipt.ResponseCode+", authorisation "+receipt.AuthorizationCode)
	case receipt.ResponseCode != "":
		p.field("Decided", "online: response "+receipt.ResponseCode)
	}
	if receipt.SteppedUp {
		p.field("Step-up", "the issuer asked for a PIN or the chip")
	}
	p.field("Reference", receipt.RRN)
	if r.Simulated {
		p.field("Acquirer", "a simulated issuer: no money moves")
	} else {
		p.field("Acquirer", r.acquirer)
	}
	if !receipt.Settled {
		p.field("Unsettled", cmp.Or(receipt.DeliveryError, "the acquirer is yet to acknowledge it"))
	}
	p.field("Resolved", receipt.Resolution)
	p.field("Journal", string(cmp.Or(r.Journal, "not kept: add --journal FILE to void or list it later")))
	if r.Stages != nil {
		p.stages(r.Stages, r.Exchanges)
	}
	if r.Repeated {
		p.printf("%s\n", p.warn("This order was taken before. That is its receipt, and nothing was charged now."))
	}
	if receipt.NeedsPerson {
		p.printf("%s\n", p.bad("This order needs a person: the acquirer's books may not agree with it. Ask the acquirer, then use 'tapdemo journal ORDER --resolve'."))
	}
	if receipt.NeedsSignature && r.Outcome == emv.Approved.String() && receipt.Step.Kind == "" {
		p.printf("%s\n", p.warn("Take the cardholder's signature, and void the payment if it is refused."))
	}
}
