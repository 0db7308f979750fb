// Package index names what the journal indexes and sums up for an order. Package mpos
// uses it for each write, and package journal to convert format version 1, so the
// names here are part of the stored format.
package index

import (
	"strconv"
	"strings"
	"time"

	"github.com/tapkern/tapkern/internal/safetext"
)

// The terms that stand alone, and the beginnings of those that have a value.
const (
	Unsettled   = "unsettled"
	NeedsPerson = "person"

	Status        = "status="
	Kind          = "kind="
	Terminal      = "terminal="
	LastFour      = "last4="
	Authorization = "auth="
	RRN           = "rrn="
	Batch         = "batch="
)

// An Order is the part of a receipt that is indexed.
type Order struct {
	Kind   string `json:"kind"`
	Amount struct {
		Minor    int64  `json:"minor"`
		Currency string `json:"currency"`
	} `json:"amount"`
	Time              time.Time `json:"time"`
	Status            string    `json:"status"`
	Settled           bool      `json:"settled"`
	MerchantID        string    `json:"merchant_id"`
	TerminalID        string    `json:"terminal_id"`
	AuthorizationCode string    `json:"authorization_code"`
	PAN               string    `json:"pan"` // masked

	RRN           string
	NeedsPerson   bool
	Batch         int // 0 until the acquirer may have booked the order in one
	Tip, Cashback int64
}

// Term joins the beginning of a term and a value, which may have come from a host.
func Term(beginning, value string) string {
	return beginning + strings.ReplaceAll(strings.ToValidUTF8(strings.TrimSpace(value), "?"), "\x00", "?")
}

// Terms returns the words under which the order is found.
func (o Order) Terms() []string {
	terms := append(make([]string, 0, 8), Status+o.Status, Term(Terminal, o.TerminalID))
	add := func(applies bool, beginning, value string) {
		if applies {
			terms = append(terms, Term(beginning, value))
		}
	}
	add(!o.Settled, Unsettled, "")
	add(o.NeedsPerson, NeedsPerson, "")
	add(o.Kind != "sale", Kind, o.Kind) // Nearly all are sales, so an index of them would spare no work.
	add(o.PAN != "", LastFour, o.PAN[max(0, len(o.PAN)-4):])
	add(o.AuthorizationCode != "", Authorization, o.AuthorizationCode)
	add(o.Status != "pending", RRN, o.RRN)
	add(o.Batch != 0, Batch, strconv.Itoa(o.Batch))
	return terms
}

// The figures that are summed up.
const (
	Sales         = "sales"
	Refunds       = "refunds"
	VoidedSales   = "voided_sales"
	VoidedRefunds = "voided_refunds"
	Tips          = "tips"
	Cashback      = "cashback"
)

// A Sum names one running sum of a batch.
type Sum struct{ MerchantID, TerminalID, Currency, Figure string }

// SumsOf returns what the names of a batch's sums start with.
func SumsOf(batch int) string { return strconv.Itoa(batch) + "\t" }

// ParseSum reads a name that [Order.Sums] gave.
func ParseSum(name string) (s Sum, ok bool) {
	parts := strings.Split(name, "\t")
	if len(parts) != 5 {
		return s, false
	}
	return Sum{parts[1], parts[2], parts[3], parts[4]}, true
}

// Sums returns what the order adds to the totals of its batch.
func (o Order) Sums() map[string]int64 {
	if o.Status != "approved" && o.Status != "voided" {
		return nil
	}
	sums := make(map[string]int64, 1)
	add := func(applies bool, figure string, minor int64) {
		if applies {
			sums[SumsOf(o.Batch)+o.MerchantID+"\t"+o.TerminalID+"\t"+o.Amount.Currency+"\t"+figure] = minor
		}
	}
	approved, refund := o.Status == "approved", o.Kind == "refund"
	add(approved && !refund, Sales, o.Amount.Minor)
	add(approved && refund, Refunds, o.Amount.Minor)
	add(!approved && !refund && o.Batch != 0, VoidedSales, o.Amount.Minor) // A hold that is released was in no batch.
	add(!approved && refund, VoidedRefunds, o.Amount.Minor)
	add(approved && o.Tip != 0, Tips, o.Tip)
	add(approved && o.Cashback != 0, Cashback, o.Cashback)
	return sums
}

// MaxID is the most bytes that an order's ID has.
const MaxID = 128

// IsID reports whether text can be an order's ID: printable, with no space at either end.
func IsID(id string) bool { return id != "" && safetext.Fits(id, MaxID) && id == strings.TrimSpace(id) }
