package printout

import (
	"cmp"
	"fmt"
	"strings"
	"sync"

	"github.com/tapkern/tapkern/internal/carddata"
	"github.com/tapkern/tapkern/internal/hextext"
	"github.com/tapkern/tapkern/internal/safetext"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/kernels"
	"github.com/tapkern/tapkern/mpos"
	"github.com/tapkern/tapkern/mpos/acquirer"
)

// A Shop is what a receipt says of the merchant. Address and Footer may have several lines.
type Shop struct {
	Name    string `json:"name"`
	Address string `json:"address"`
	Footer  string `json:"footer"` // such as the refund policy
}

// A Copy says whom a receipt is for.
type Copy string

// The copies. The merchant's adds the line for a signature, and what helps in a dispute.
const (
	CardholderCopy Copy = "cardholder"
	MerchantCopy   Copy = "merchant"
)

// DescriptionKey is the key in an order's metadata whose value names the goods.
const DescriptionKey = "description"

// The bounds of [Options].Width.
const (
	MinWidth = 24
	MaxWidth = 120
)

// Options say how a receipt is printed. The zero value gives the cardholder's copy.
type Options struct {
	Shop Shop
	Copy Copy

	// Width is the number of columns of [Text]. The default is 42, for a roll of 80 mm.
	// One of 58 mm has 32.
	Width int
}

// A role is what a line is for, and so how it is set.
type role string

const (
	plain     role = "plain" // a label at the left, and a value at the right
	total     role = "total"
	centered  role = "centered"
	heading   role = "heading"
	alert     role = "alert" // a heading that must not be missed
	signature role = "signature"
)

type line struct {
	Role         role
	Label, Value string
}

// A section is the lines between two rules.
type section []line

// add leaves out a line that has no value.
func (s *section) add(r role, label, value string) {
	for text := range strings.Lines(value) {
		if text = strings.TrimSpace(text); text != "" {
			*s = append(*s, line{r, label, safetext.Escape(text)})
		}
	}
}

// slip returns what a receipt says, which is the same as text and as HTML.
func slip(r *mpos.Receipt, o Options) ([]section, error) {
	o.Copy = cmp.Or(o.Copy, CardholderCopy)
	if o.Copy != CardholderCopy && o.Copy != MerchantCopy {
		return nil, fmt.Errorf("%w: a receipt's copy is %q or %q", mpos.ErrInvalid, CardholderCopy, MerchantCopy)
	}
	var top, end section
	top.add(heading, "", o.Shop.Name)
	top.add(centered, "", o.Shop.Address)
	if r.MerchantID == mpos.SimulatedMerchantID {
		top.add(centered, "", "Simulated: no money moves")
	}
	end.add(centered, "", o.Shop.Footer)
	end.add(heading, "", strings.ToUpper(string(o.Copy))+" COPY")
	end.add(centered, "", "Please retain for your records")
	var all []section
	for _, s := range []section{top, order(r), amounts(r), result(r, o.Copy), card(r, o.Copy), end} {
		if len(s) > 0 {
			all = append(all, s)
		}
	}
	return all, nil
}

const timeLayout = "2006-01-02 15:04:05"

func title(r *mpos.Receipt) string {
	switch {
	case r.Kind == mpos.Refund:
		return "REFUND"
	case r.Kind == mpos.Hold && r.CapturedAt.IsZero():
		return "PRE-AUTHORISATION"
	}
	return "SALE"
}

// order gives the times in the terminal's own zone, as they were stored.
func order(r *mpos.Receipt) (s section) {
	if r.Kind == mpos.Refund {
		s.add(alert, "", title(r))
	} else {
		s.add(heading, "", title(r))
	}
	s.add(plain, "Date", r.Time.Format(timeLayout))
	if !r.CapturedAt.IsZero() {
		s.add(plain, "Completed", r.CapturedAt.Format(timeLayout))
	}
	s.add(plain, "Order", r.OrderID)
	s.add(plain, "Refund of", r.Original)
	s.add(plain, "For", r.Metadata.Map()[DescriptionKey])
	return s
}

func amounts(r *mpos.Receipt) (s section) {
	add := func(role role, label string, minor int64) {
		if minor != 0 {
			s.add(role, label, mpos.Amount{Minor: minor, Currency: r.Amount.Currency}.String())
		}
	}
	if r.Tip+r.Cashback > 0 {
		add(plain, "Amount", r.Amount.Minor-r.Tip-r.Cashback)
		add(plain, "Tip", r.Tip)
		add(plain, "Cashback", r.Cashback)
	}
	switch {
	case r.Kind == mpos.Refund:
		add(total, "REFUND TOTAL", -r.Amount.Minor)
	case r.Status == mpos.Held:
		add(total, "RESERVED", r.Amount.Minor)
	default:
		add(total, "TOTAL", r.Amount.Minor)
	}
	if r.Status == mpos.Approved || r.Status == mpos.Held {
		add(total, "STILL DUE", r.Due)
	}
	add(plain, "Refunded since", -r.Refunded)
	return s
}

// verdict says how the payment stands, and what that means for the cardholder's money.
func verdict(r *mpos.Receipt) (status, meaning string) {
	status, moved := strings.ToUpper(string(r.Status)), "charged"
	if r.Kind == mpos.Refund {
		moved = "credited"
	}
	switch {
	case r.Status == mpos.Pending:
		return status, "This is no proof of payment"
	case r.Status == mpos.Held:
		return status, "Not charged yet. Reserved until " + r.ExpiresAt.In(r.Time.Location()).Format("2006-01-02")
	case r.Status == mpos.Approved && r.Kind == mpos.Refund:
		return "REFUND APPROVED", "Your card will be credited"
	case r.Status == mpos.Approved && r.Due > 0:
		return "APPROVED IN PART", ""
	case r.Status == mpos.Approved:
		return status, ""
	case !r.Settled:
		return status, "The bank has yet to confirm that your card is not " + moved
	}
	return status, "Your card is not " + moved
}

func result(r *mpos.Receipt, c Copy) (s section) {
	status, meaning := verdict(r)
	stands := r.Status == mpos.Approved || r.Status == mpos.Held
	if stands {
		s.add(heading, "", status)
	} else {
		s.add(alert, "", status)
	}
	s.add(centered, "", meaning)
	if stands && r.NeedsSignature && c == MerchantCopy {
		s.add(signature, "", "Cardholder's signature")
	}
	return s
}

var (
	entries = map[acquirer.Entry]string{
		acquirer.Contact: "Chip", acquirer.Contactless: "Contactless", acquirer.ContactlessMagStripe: "Contactless (stripe)",
	}
	verifications = map[string]string{
		emv.CVMNone.String():                   "None",
		emv.CVMSignature.String():              "Signature",
		emv.CVMOnlinePIN.String():              "PIN",
		emv.CVMOfflinePIN.String():             "PIN",
		emv.CVMOfflinePINAndSignature.String(): "PIN and signature",
		emv.CVMDevice.String():                 "On the device",
	}
	schemes = sync.OnceValue(kernels.Schemes)
)

func card(r *mpos.Receipt, c Copy) (s section) {
	if digits := lastFour(r); digits != "" {
		s.add(plain, "Card", "**** "+digits)
	}
	s.add(plain, "Scheme", scheme(r))
	s.add(plain, "Application", label(r))
	s.add(plain, "AID", r.AID)
	if r.Original != "" {
		s.add(plain, "Entry", "No card presented")
	} else {
		s.add(plain, "Entry", entries[r.Entry])
	}
	s.add(plain, "Verification", verifications[r.CVM])
	s.add(plain, "Authorisation", r.AuthorizationCode)
	s.add(plain, "Response", r.ResponseCode)
	s.add(plain, "Reference", r.RRN)
	s.add(plain, "Sequence", fmt.Sprintf("%06d", r.STAN))
	s.add(plain, "Merchant", r.MerchantID)
	s.add(plain, "Terminal", r.TerminalID)
	s.add(plain, "TVR", r.TVR)
	s.add(plain, "TSI", r.TSI)
	s.add(plain, r.CryptogramType, r.Cryptogram)
	if c == MerchantCopy {
		s.add(plain, "ATC", r.ATC)
		s.add(plain, "Reason", r.Reason)
	}
	return s
}

func lastFour(r *mpos.Receipt) string { return r.PAN[max(0, len(r.PAN)-4):] }

// scheme is empty for a domestic application.
func scheme(r *mpos.Receipt) string {
	aid, _ := hextext.Parse(r.AID) // Without one there is no scheme.
	return schemes().Of(schemes().KernelFor(aid)).Name
}

// label hides a number that the card may have put into its application's name.
func label(r *mpos.Receipt) string { return string(carddata.MaskNumbers([]byte(r.Label))) }
