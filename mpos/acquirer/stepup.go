package acquirer

import "strings"

// A StepUp is what an issuer wants before it will approve a tap. It has booked
// nothing, so the first request is not reversed. The second has a new STAN, has
// SteppedUp set, and has the first as its Original.
type StepUp string

// An issuer's demands.
const (
	StepUpPIN  StepUp = "pin"  // take an online PIN, and send the first tap's card data again
	StepUpChip StepUp = "chip" // start again with the card in the contact slot
)

const amexRID = "A000000025"

// stepUp is the default of [Dialect].StepUp.
func stepUp(code string, r *Request) StepUp {
	amex := strings.HasPrefix(strings.ToUpper(r.AID), amexRID) // For other schemes, 12 and 13 mean "invalid".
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
