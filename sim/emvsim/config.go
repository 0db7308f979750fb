package emvsim

import (
	"errors"
	"fmt"
	"time"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/tlv"
)

// DefaultPIN is the PIN of a card whose Config names none.
const DefaultPIN = "1234"

// A Scheme is a payment system.
type Scheme int

// The schemes. Their contactless cards are for kernels 3, 2, 4, 5, 6 and 7.
const (
	Visa Scheme = iota
	Mastercard
	Amex
	JCB
	Discover
	UnionPay
)

// A profile is what sets one scheme's cards apart. Its functions are for contactless
// cards and phones, and each may be nil.
type profile struct {
	name, label, aid, pan string
	kernel                byte
	version               uint16

	personalise func(*Card) // adds to the card's data, or changes it

	// pay answers GET PROCESSING OPTIONS with the cryptogram. Without it the card takes
	// GENERATE AC, and extend adds to its answer in format 2.
	pay    func(*Card) ([]byte, apdu.Status)
	extend func(c *Card, dst []byte, locked bool) []byte
}

var schemes = [...]profile{
	Visa: {
		name: "Visa", label: "VISA CREDIT", aid: "\xA0\x00\x00\x00\x03\x10\x10", pan: "4111111111111111", kernel: 3, version: 0x00A0,
		personalise: (*Card).personaliseVisa, pay: (*Card).payFast,
	},
	Mastercard: {
		name: "Mastercard", label: "MASTERCARD", aid: "\xA0\x00\x00\x00\x04\x10\x10", pan: "5555555555554444", kernel: 2, version: 0x0002,
		personalise: (*Card).personaliseMastercard, extend: (*Card).appendInteraction,
	},
	Amex: {
		name: "American Express", label: "AMERICAN EXPRESS", aid: "\xA0\x00\x00\x00\x25\x01\x08\x01", pan: "378282246310005", kernel: 4, version: 0x0001,
		personalise: (*Card).personaliseAmex,
	},
	JCB: {
		name: "JCB", label: "JCB CREDIT", aid: "\xA0\x00\x00\x00\x65\x10\x10", pan: "3530111333300000", kernel: 5, version: 0x0200,
		personalise: (*Card).personaliseJCB, extend: (*Card).appendJCB,
	},
	Discover: {
		name: "Discover", label: "DISCOVER", aid: "\xA0\x00\x00\x01\x52\x30\x10", pan: "6011111111111117", kernel: 6, version: 0x0001,
		personalise: (*Card).personaliseDiscover, pay: (*Card).payDiscover,
	},
	UnionPay: {
		name: "UnionPay", label: "UNIONPAY DEBIT", aid: "\xA0\x00\x00\x03\x33\x01\x01\x01", pan: "6212345678901232", kernel: 7, version: 0x0020,
		personalise: (*Card).personaliseUnionPay, pay: (*Card).payFast,
	},
}

func (s Scheme) valid() bool { return s >= 0 && int(s) < len(schemes) }

// String returns the scheme's name.
func (s Scheme) String() string {
	if !s.valid() {
		return fmt.Sprintf("Scheme(%d)", int(s))
	}
	return schemes[s].name
}

// PAN returns the nth card number of the scheme's test range, with its check
// digit. They differ for n from 0 to 99,999,999. An unknown scheme gives "".
func (s Scheme) PAN(n int) string {
	if !s.valid() {
		return ""
	}
	model := schemes[s].pan
	digits := fmt.Sprintf("%s%0*d", model[:6], len(model)-7, uint(n)%1e8)
	sum := 0
	for i := range len(digits) {
		d := int(digits[len(digits)-1-i]-'0') << (1 - i%2)
		sum += d/10 + d%10
	}
	return fmt.Sprint(digits, (10-sum%10)%10)
}

// Authentication is the best offline data authentication that a card offers.
type Authentication int

// The methods. A contactless Visa or UnionPay card does fDDA for both DDA and CDA.
const (
	CDA Authentication = iota // and DDA, on a contact card
	DDA
	SDA
	NoAuthentication
)

// A CVM is a cardholder verification method, by its code in the CVM list.
type CVM byte

// The methods.
const (
	PlainPIN      CVM = 0x01
	OnlinePIN     CVM = 0x02
	EncipheredPIN CVM = 0x04
	Signature     CVM = 0x1E
	NoCVM         CVM = 0x1F
)

// Faults is a set of ways in which a card refuses or misbehaves.
type Faults uint32

// The faults.
const (
	Declines              Faults = 1 << iota // its first cryptogram is an AAC
	GoesOnline                               // it never approves without its issuer
	DeclinesAfterApproval                    // its second cryptogram is an AAC
	ApprovesAnyway                           // it answers TC whatever was asked for
	WantsOtherInterface                      // contactless: Mastercard and American Express answer with an AAC, the others 6984
	RefusesTransaction                       // GET PROCESSING OPTIONS is answered 6985
	CardBlocked                              // SELECT is answered 6A81
	PINBlocked                               // no offline PIN try is left
	Expired                                  // the application expired in 2001
	ExpiredCertificate                       // so did the issuer's certificate
	UnknownCA                                // it names a key that is not in [CAKeys]
	BadIssuerCertificate                     // a bit of it is changed
	BadCardCertificate                       // a bit of it is changed
	BadSignature                             // a bit of the static or dynamic signature is changed
	BadCryptogram                            // its cryptograms are under another key, as a clone's are
	BadRelayData                             // it signs other relay resistance data than it sent
	RejectsIssuer                            // issuer authentication fails
	RejectsScripts                           // script commands are answered 6988
)

// An Application is one entry of a card's directory. All of a card's
// applications share its account and its counter.
type Application struct {
	AID      []byte // the scheme's if empty
	Label    string // the scheme's if empty
	Priority int    // 1 is best, 15 worst, 0 none
	Confirm  bool   // the cardholder must confirm it
	Blocked  bool   // SELECT is answered 6283
	Refuses  bool   // GET PROCESSING OPTIONS is answered 6985
}

// RelayTiming is what a card claims about its own speed, in steps of 100 µs.
type RelayTiming struct {
	Min, Max time.Duration // to process the command
	Transmit time.Duration // to send the answer
}

// Config describes a card. The zero value is a sound Visa card.
type Config struct {
	Scheme Scheme
	PAN    string    // a well-known test number if empty; see also [Scheme.PAN]
	PIN    string    // DefaultPIN if empty
	Expiry time.Time // the end of 2049 if zero
	ATC    uint16    // the counter before the first transaction
	Faults Faults

	Authentication Authentication

	// Exponent65537 puts the card under CA key 7B, with that exponent throughout
	// in place of 3.
	Exponent65537 bool

	// CryptogramVersion is in decimal: for Visa 10 or 18, for Mastercard 16, 17,
	// 20 or 21, for Discover 21, for the others 1. Zero picks the first.
	CryptogramVersion int

	// CVMs are in order of preference, each to be used if the terminal supports
	// it. If nil, the card offers all that suit its interface.
	CVMs []CVM

	// Applications is the directory. If nil, it has the scheme's main application.
	Applications []Application

	// NoDirectory leaves out the PPSE or PSE.
	NoDirectory bool

	// MagStripe makes a contactless Mastercard lack EMV mode.
	MagStripe bool

	// RelayResistance makes a contactless Mastercard support that protocol, with
	// RelayTiming. If that is zero, it claims 0 to 200 ms, and 2.4 ms to transmit.
	RelayResistance bool
	RelayTiming     RelayTiming

	// SeePhone is how many taps a phone answers with "see phone" before its owner
	// has unlocked it.
	SeePhone int

	// T0 makes a contact card speak T=0, with its answers 61xx and 6Cxx.
	T0 bool

	// PINKey gives a contact card a separate key for an enciphered PIN.
	PINKey bool

	// Data replaces or adds data elements before the card is signed, and a nil
	// value removes one. The card obeys the object lists that it is given. An
	// element that it does not know goes into a signed record.
	Data map[tlv.Tag][]byte

	// Tamper, if set, sees each exchange and returns the response to send, with its
	// status word, or nil for silence. It may change response, but not keep it.
	Tamper func(command, response []byte) []byte
}

// Must returns v, and panics if err is not nil. It is for a Config in a test or
// an example.
func Must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

const (
	maxElement      = 240
	maxApplications = 6 // as many as one answer to SELECT PPSE holds
	relayUnit       = 100 * time.Microsecond
)

func (c *Config) validate(f form) error {
	tappedMastercard := c.Scheme == Mastercard && f != formContact
	switch {
	case !c.Scheme.valid():
		return fmt.Errorf("unknown %v", c.Scheme)
	case c.PAN != "" && !isDigits(c.PAN, 12, 19):
		return errors.New("a PAN has 12 to 19 digits")
	case c.PIN != "" && !isDigits(c.PIN, 4, 12):
		return errors.New("a PIN has 4 to 12 digits")
	case !c.Expiry.IsZero() && (c.Expiry.Year() < 1950 || c.Expiry.Year() > 2049):
		return errors.New("the Expiry must lie in the years 1950 to 2049")
	case c.Authentication < CDA || c.Authentication > NoAuthentication:
		return fmt.Errorf("unknown Authentication %d", c.Authentication)
	case findVersion(c.Scheme, c.CryptogramVersion) == nil:
		return fmt.Errorf("no CryptogramVersion %d for %v", c.CryptogramVersion, c.Scheme)
	case (c.MagStripe || c.RelayResistance) && !tappedMastercard:
		return errors.New("MagStripe and RelayResistance are for a contactless Mastercard")
	case c.MagStripe && len(c.PAN) > maxStripePAN:
		return fmt.Errorf("with MagStripe, a PAN has at most %d digits", maxStripePAN)
	case c.SeePhone < 0, c.SeePhone > 0 && f != formPhone:
		return errors.New("SeePhone is a number of taps, for a phone")
	case (c.T0 || c.PINKey) && f != formContact:
		return errors.New("T0 and PINKey are for a contact card")
	case len(c.Applications) > maxApplications:
		return fmt.Errorf("more than the limit of %d Applications", maxApplications)
	case len(c.CVMs) > 100:
		return errors.New("more than the limit of 100 CVMs")
	}
	for _, d := range []time.Duration{c.RelayTiming.Min, c.RelayTiming.Max, c.RelayTiming.Transmit} {
		if d < 0 || d > 0xFFFF*relayUnit {
			return errors.New("each RelayTiming must lie between 0 and 6.5 s")
		}
	}
	for i, a := range c.Applications {
		if len(a.AID) > 16 || len(a.AID) > 0 && len(a.AID) < 5 || len(a.Label) > 16 || a.Priority < 0 || a.Priority > 15 {
			return fmt.Errorf("application %d: an AID has 5 to 16 bytes, a label at most 16, and a priority is 0 to 15", i+1)
		}
	}
	total := 0
	for tag, value := range c.Data {
		if total += len(value) + 8; !tag.Valid() || len(value) > maxElement || total > 4096 {
			return fmt.Errorf("element %v of Data: the tag must be valid, a value at most %d bytes, and all at most 4096", tag, maxElement)
		}
	}
	return nil
}
