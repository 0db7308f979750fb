package emv

import (
	"fmt"
	"io"
	"time"

	"github.com/tapkern/tapkern/internal/carddata"
)

// MaxAmount is the largest amount that EMV's twelve digits hold.
const MaxAmount = 999_999_999_999

// A Currency is an entry of ISO 4217: the euro is Currency{Code: 978, Exponent: 2}.
type Currency struct {
	Code     int // numeric
	Exponent int // digits after the decimal point
}

// TransactionType is the value of tag 9C.
type TransactionType byte

// The types that have rules of their own. Any other pair of decimal digits is
// passed to the card as it is.
const (
	Purchase TransactionType = 0x00
	Cash     TransactionType = 0x01
	Cashback TransactionType = 0x09 // a purchase with cashback
	Refund   TransactionType = 0x20
)

var transactionTypes = map[TransactionType]string{Purchase: "purchase", Cash: "cash", Cashback: "cashback", Refund: "refund"}

// String returns the type's name, or else its two digits.
func (t TransactionType) String() string {
	if name, ok := transactionTypes[t]; ok {
		return name
	}
	return fmt.Sprintf("%02X", byte(t))
}

// MarshalText returns what String does.
func (t TransactionType) MarshalText() ([]byte, error) { return []byte(t.String()), nil }

// UnmarshalText reads what String returns.
func (t *TransactionType) UnmarshalText(text []byte) error {
	for value, name := range transactionTypes {
		if name == string(text) {
			*t = value
			return nil
		}
	}
	if len(text) != 2 || !carddata.IsDigits(text) {
		return fmt.Errorf("want purchase, cash, cashback, refund or two digits, got %.40q", text)
	}
	*t = TransactionType(text[0]<<4 | text[1]&0x0F)
	return nil
}

// A Transaction is what the merchant asks of a card.
type Transaction struct {
	Amount   int64 // in minor units, cashback included
	Cashback int64 // in minor units, with the type Cashback or Purchase
	Currency Currency
	Type     TransactionType

	// Sequence is the transaction sequence counter (9F41), of up to eight
	// digits. Zero leaves it out.
	Sequence int

	// ForceOnline rules out an offline approval.
	ForceOnline bool
}

// WithCashback reports whether this is a purchase with cashback, which acquirers code
// with either type. Kernel 3 always tells the card Purchase.
func (t Transaction) WithCashback() bool { return t.Type == Cashback || t.Cashback != 0 }

// Validate reports what makes the transaction impossible to put to a card.
func (t Transaction) Validate() error {
	switch {
	case t.Amount < 0 || t.Amount > MaxAmount:
		return fmt.Errorf("emv: the amount %d is outside the limits of 0 and %d minor units", t.Amount, int64(MaxAmount))
	case t.Cashback < 0 || t.Cashback > t.Amount:
		return fmt.Errorf("emv: the cashback %d is not a part of the amount %d", t.Cashback, t.Amount)
	case t.Cashback != 0 && t.Type != Cashback && t.Type != Purchase:
		return fmt.Errorf("emv: a transaction of type %s has no cashback", t.Type)
	case t.Currency.Code < 1 || t.Currency.Code > 999:
		return fmt.Errorf("emv: the currency %d is not a numeric ISO 4217 code, such as 978", t.Currency.Code)
	case t.Currency.Exponent < 0 || t.Currency.Exponent > 9:
		return fmt.Errorf("emv: the currency exponent %d is not one digit", t.Currency.Exponent)
	case t.Type>>4 > 9 || t.Type&0x0F > 9:
		return fmt.Errorf("emv: the transaction type %s is not two decimal digits", t.Type)
	case t.Sequence < 0 || t.Sequence > 99_999_999:
		return fmt.Errorf("emv: the sequence counter %d is outside the limit of eight digits", t.Sequence)
	}
	return nil
}

// Options connect the kernels to the terminal around them. Each may be nil. The
// functions are called on the goroutine that runs the transaction.
type Options struct {
	// UI receives each user-interface request. It must not wait: the card may
	// be in the field.
	UI func(UIRequest)

	// Now gives the transaction's local date and time, and times the relay
	// resistance protocol. The default is [time.Now].
	Now func() time.Time

	// Random gives unpredictable numbers. The default is crypto/rand.
	Random io.Reader

	// Blocked is the exception file: it reports whether a card is listed.
	Blocked func(PAN) bool

	// AssumeKeys is for replaying another terminal's trace: the kernels act as if they
	// had the card's CA key, until they need it. Otherwise a card goes online, with no
	// offline authentication, if there is no valid key for its RID.
	AssumeKeys bool
}

// An OnlineResponse is the answer to an online request.
type OnlineResponse struct {
	// Unreachable says that the terminal was unable to go online. The other
	// fields are then ignored.
	Unreachable bool

	// Approved is the issuer's decision. The meaning of a response code differs
	// between acquirers, so the kernels do not derive one from the other.
	Approved bool

	// Code is the authorisation response code (8A), of two characters. If it is
	// empty, it is taken from IssuerData, or else is "00" or "05" by Approved.
	Code string

	// IssuerData is field 55 of the answer as it came, in BER-TLV: the issuer
	// authentication data (91) and any number of scripts (71 and 72).
	IssuerData Bytes
}
