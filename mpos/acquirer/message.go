//go:build !(386 || arm || mips || mipsle)

package acquirer

import (
	"cmp"
	"crypto/des"
	"fmt"
	"maps"
	"time"

	"github.com/tapkern/tapkern/kernel/emv/element"
	"github.com/tapkern/tapkern/mpos/pin"
	"github.com/tapkern/tapkern/tlv"
)

// The message types. A repeat has the next number.
const (
	authorizationRequest  = 100
	financialRequest      = 200
	financialAdvice       = 220
	uploadAdvice          = 320
	reversalRequest       = 400
	reconciliationRequest = 500
	administrativeAdvice  = 620
	networkRequest        = 800
)

const (
	sentLayout    = "0102150405"
	preauthorized = "06" // in field 25
)

// The types of amount in field 54.
const (
	amountCashback = "40"
	amountHeld     = "43"
	amountTip      = "80"
)

var entryModes = map[Entry]string{Contact: "05", Contactless: "07", ContactlessMagStripe: "91"}

// reasonCodes are the response codes with which a reversal gives its reason.
var reasonCodes = map[Reason]string{NoAnswer: "68", CardDeclined: "06", Voided: "17"}

// fields are a message's values by field number. Empty ones are left out.
type fields map[int]string

// typeOf returns the type of the message in which the host first hears of r.
func (d Dialect) typeOf(r *Request) int {
	switch {
	case r.Operation == ScriptReport:
		return administrativeAdvice
	case r.Operation == Capture, r.Operation == Tip, r.approvedOffline():
		return financialAdvice
	case r.Operation == Hold, r.Operation == Increment, d.DualMessage:
		return authorizationRequest
	}
	return financialRequest
}

// compose returns the type and the fields of the message that a call sends.
func (d Dialect) compose(by call, r *Request) (int, fields) {
	f := d.paymentFields(r)
	switch {
	case by == reverse:
		d.nameItself(f, r)
		f[fieldResponseCode] = reasonCodes[r.Reason]
		return reversalRequest, f
	case by == authorize:
		f[fieldTrack2] = r.Track2.Reveal()
		d.addPIN(f, r.PIN)
		return d.typeOf(&Request{Operation: r.Operation}), f
	case r.Operation == ScriptReport:
		return administrativeAdvice, f
	}
	f[fieldResponseCode] = r.payment().ResponseCode
	return financialAdvice, f
}

func (d Dialect) addPIN(f fields, block pin.Block) {
	if !d.privatePIN {
		f[fieldPIN], f[fieldKSN] = string(block.Data), string(block.KSN)
		return
	}
	p := private{tagKSN: fmt.Sprintf("%X", block.KSN)}
	if len(block.Data) == des.BlockSize {
		f[fieldPIN] = string(block.Data)
	} else {
		p[tagAESBlock] = fmt.Sprintf("%X", block.Data)
	}
	f[fieldPrivate] += p.String()
}

// header returns the fields that say who sends a message, and when.
func (r *Request) header() fields {
	local := r.localTime()
	return fields{
		fieldSent:       r.Time.UTC().Format(sentLayout),
		fieldSTAN:       fmt.Sprintf("%06d", r.STAN),
		fieldLocalTime:  local.Format("150405"),
		fieldLocalDate:  local.Format("0102"),
		fieldTerminalID: r.TerminalID,
		fieldMerchantID: r.MerchantID,
	}
}

func (r *Request) localTime() time.Time { return r.Time.In(cmp.Or(r.Zone, r.Time.Location())) }

// payment returns the request that has the references of r's payment.
func (r *Request) payment() *Request {
	if forms[r.Operation].part && r.Original != nil {
		return r.Original.payment()
	}
	return r
}

// paymentFields returns the fields that all messages about r have.
func (d Dialect) paymentFields(r *Request) fields {
	f, form := r.header(), forms[r.Operation]
	maps.Copy(f, d.Constants)
	f[fieldProcessingCode] = processingCode(form.processing, false)
	if r.Refund {
		f[fieldProcessingCode] = processingCode(forms[ReferencedRefund].processing, false)
	}
	f[fieldAmount], f[fieldCurrency] = fmt.Sprintf("%012d", r.Amount), fmt.Sprintf("%03d", r.Currency)
	f[fieldAmounts] = r.additional(amountCashback, r.Cashback) + r.additional(amountTip, r.Tip)
	f[fieldEntryMode] = cmp.Or(entryModes[r.Entry], "00") + r.pinDigit()
	f[fieldPAN], f[fieldExpiry], f[fieldICCData] = r.PAN.Reveal(), r.Expiry, string(r.ICCData)
	if r.Sequence != "" {
		f[fieldSequence] = fmt.Sprintf("%03s", r.Sequence)
	}
	if len(r.ScriptResults) > 0 {
		f[fieldICCData] += string(tlv.Append(nil, element.ScriptResults, r.ScriptResults))
	}
	f[fieldRRN], f[fieldPrivate] = r.payment().RRN, d.private(r).String()
	if r.Operation == Hold || r.Operation == Increment || r.Operation == Capture {
		f[fieldCondition] = preauthorized
	}
	if !form.follows || r.Original == nil {
		return f
	}
	f[fieldOriginal], f[fieldAuthorization] = d.name(r.Original), r.Original.payment().AuthorizationCode
	switch r.Operation {
	case Increment:
		f[fieldAmounts] += r.additional(amountHeld, r.Original.Amount+r.Amount)
	case Capture:
		f[fieldReplacement] = fmt.Sprintf("%012d%012dC%08dC%08d", r.Amount, 0, 0, 0)
	}
	return f
}

// name returns field 90 of a message that refers to r.
func (d Dialect) name(r *Request) string {
	return fmt.Sprintf("%04d%06d%s%022d", d.typeOf(r), r.STAN, r.Time.UTC().Format(sentLayout), 0)
}

// nameItself turns r's fields into those of a later message about r: its reversal,
// or its upload.
func (d Dialect) nameItself(f fields, r *Request) {
	f[fieldOriginal], f[fieldAuthorization] = d.name(r), r.payment().AuthorizationCode
	f[fieldSent] = time.Now().UTC().Format(sentLayout)
	delete(f, fieldReplacement) // In a reversal it would say how much stays.
}

// additional returns one amount of field 54, or nothing for zero.
func (r *Request) additional(kind string, amount int64) string {
	if amount == 0 {
		return ""
	}
	return fmt.Sprintf("00%s%03dD%012d", kind, r.Currency, amount)
}

func (d Dialect) private(r *Request) private {
	p := private{tagReference: r.payment().Reference}
	if r.Original != nil && !forms[r.Operation].part {
		first := r.Original.payment()
		p[tagOriginalRRN], p[tagReference] = first.RRN, cmp.Or(r.Reference, first.Reference)
	}
	p.flag(tagIncrement, r.Operation == Increment)
	p.flag(tagAllowPartial, r.AllowPartial)
	p.flag(tagSteppedUp, r.SteppedUp)
	if d.Details {
		p[tagOrderID], p[tagCVM], p[tagZone] = r.OrderID, r.CVM, r.localTime().Format("-0700")
		p.flag(tagMayStepUp, r.mayStepUp() && r.PINEntry == PINCapable)
	}
	return p
}

// pinDigit returns the third digit of field 22.
func (r *Request) pinDigit() string {
	switch {
	case r.PINEntry == PINIncapable:
		return "2"
	case r.PINEntry == PINCapable, len(r.PIN.Data) > 0: // A PIN proves what the caller has left unspecified.
		return "1"
	}
	return "0"
}

func (r *Request) approvedOffline() bool { return r.ResponseCode == "Y1" || r.ResponseCode == "Y3" }
