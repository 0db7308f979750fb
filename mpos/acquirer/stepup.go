package acquirer

// A StepUp is what an issuer wants before it will approve a tap. It has booked
// nothing, so the first request is not reversed. The second has a new STAN, has
// SteppedUp set, and has the first as its Original.
type StepUp string

// An issuer's demands.
const (
	StepUpPIN  StepUp = "pin"  // take an online PIN, and send the first tap's card data again
	StepUpChip StepUp = "chip" // start again with the card in the contact slot
)
