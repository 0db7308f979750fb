package analyze

import (
	"encoding/json"
	"fmt"
	"strings"

	"github.com/tapkern/tapkern/internal/safetext"
	"github.com/tapkern/tapkern/kernel/emv/dict"
)

// A Report explains a trace. Bytes are in upper-case hex, and text is safe to print
// on a terminal. A fact that the trace does not hold is empty, and null in JSON.
type Report struct {
	AID         string
	Label       string
	PAN         string
	PANSequence string
	Expiry      string // YYMM
	Cardholder  string

	// These four are of the first cryptogram. With CDA, the cryptogram itself is
	// known only if its signature verifies.
	CryptogramType string // TC, ARQC or AAC
	Cryptogram     string
	ATC            string
	IAD            string

	SecondCryptogramType string

	// These are from the terminal's commands.
	Amount              string // 12 digits, in minor units
	Currency            string // 4 digits
	AmountText          string // both as people write them, such as "12.34 EUR"
	Date                string // YYMMDD
	UnpredictableNumber string
	TVR                 string

	ODA   ODA
	Steps []Step

	// Conclusion says in sentences how the transaction ended, and then why.
	Conclusion []string

	// Notes are those of [apdu.ParseLog], in a report from [Log].
	Notes []string
}

// A Method is a kind of offline data authentication.
type Method string

// The methods.
const (
	None Method = "none"
	SDA  Method = "SDA"
	DDA  Method = "DDA"
	FDDA Method = "fDDA"
	CDA  Method = "CDA"
)

// ODA is the result of offline data authentication.
type ODA struct {
	// Method is the strongest that the trace has a signature for, or that the
	// terminal asked for. The terminal itself may not have checked it.
	Method Method `json:"method"`

	// Verified says that this method's signature and every other check passed.
	Verified bool `json:"verified"`

	Summary string  `json:"summary"`
	Checks  []Check `json:"checks,omitempty"`
}

// A Check is the verification of one certificate or signature.
type Check struct {
	Name   string `json:"name"`
	Passed bool   `json:"passed"`
	Detail string `json:"detail,omitempty"`
	Err    error  `json:"-"` // why it failed: an *oda.Error, or apdu.ErrMasked
}

// A Step is one command and its answer, with T=0's extra exchanges folded in.
type Step struct {
	Line     int       `json:"line"`   // of the command in the file
	Name     string    `json:"name"`   // such as "SELECT"
	Header   string    `json:"header"` // CLA, INS, P1 and P2
	Summary  string    `json:"summary"`
	Status   string    `json:"status"`  // the status word; empty if no answer came
	Meaning  string    `json:"meaning"` // of the status
	Sent     dict.Tree `json:"sent,omitempty"`
	Received dict.Tree `json:"received,omitempty"`
	Notes    []string  `json:"notes,omitempty"`
}

// MarshalJSON writes the fields under their names in snake case.
func (r Report) MarshalJSON() ([]byte, error) {
	type n = safetext.OrNull
	return json.Marshal(struct {
		AID        n        `json:"aid"`
		Label      n        `json:"label"`
		PAN        n        `json:"pan"`
		Sequence   n        `json:"pan_sequence"`
		Expiry     n        `json:"expiry"`
		Cardholder n        `json:"cardholder"`
		Type       n        `json:"cryptogram_type"`
		Cryptogram n        `json:"cryptogram"`
		ATC        n        `json:"atc"`
		IAD        n        `json:"iad"`
		Second     n        `json:"second_cryptogram_type"`
		Amount     n        `json:"amount"`
		Currency   n        `json:"currency"`
		AmountText n        `json:"amount_text"`
		Date       n        `json:"date"`
		Number     n        `json:"unpredictable_number"`
		TVR        n        `json:"tvr"`
		ODA        ODA      `json:"oda"`
		Conclusion []string `json:"conclusion"`
		Steps      []Step   `json:"steps"`
		Notes      []string `json:"notes,omitempty"`
	}{
		n(r.AID), n(r.Label), n(r.PAN), n(r.PANSequence), n(r.Expiry), n(r.Cardholder),
		n(r.CryptogramType), n(r.Cryptogram), n(r.ATC), n(r.IAD), n(r.SecondCryptogramType),
		n(r.Amount), n(r.Currency), n(r.AmountText), n(r.Date), n(r.UnpredictableNumber), n(r.TVR), r.ODA, r.Conclusion, r.Steps, r.Notes,
	})
}

// String returns the report as plain text: the steps, the facts, the checks and
// the conclusion.
func (r Report) String() string {
	var b strings.Builder
	tree := func(title string, t dict.Tree) {
		if len(t) > 0 {
			b.WriteString("   " + title + "\n")
		}
		for line := range strings.Lines(t.String()) {
			b.WriteString("     " + line)
		}
	}
	for i, s := range r.Steps {
		fmt.Fprintf(&b, "%d. %s (line %d): %s\n", i+1, s.Name, s.Line, s.Summary)
		tree("sent", s.Sent)
		fmt.Fprintf(&b, "   %s\n", strings.TrimSpace(s.Status+" "+s.Meaning))
		tree("received", s.Received)
		for _, note := range s.Notes {
			b.WriteString("   note: " + note + "\n")
		}
		b.WriteByte('\n')
	}
	for _, fact := range [][2]string{
		{"Application", r.AID + " " + r.Label}, {"PAN", r.PAN}, {"Amount", r.AmountText},
		{"Cryptogram", r.CryptogramType + " " + r.Cryptogram}, {"ATC", r.ATC}, {"Authentication", r.ODA.Summary},
	} {
		if value := strings.TrimSpace(fact[1]); value != "" {
			fmt.Fprintf(&b, "%-15s %s\n", fact[0], value)
		}
	}
	for _, c := range r.ODA.Checks {
		verdict := "FAILED"
		if c.Passed {
			verdict = "ok"
		}
		fmt.Fprintf(&b, "  %-6s %s: %s\n", verdict, c.Name, c.Detail)
	}
	b.WriteString("\n" + strings.Join(r.Conclusion, "\n") + "\n")
	return b.String()
}
