package emv

import (
	"time"

	"github.com/tapkern/tapkern/internal/choice"
)

// A Result is a transaction's outcome, with all that an acquirer and a receipt
// need. It prints, logs and marshals with its card data masked.
//
// A Result owns its slices, and reuses them when it is passed to another run. A
// copy of the struct shares them.
type Result struct {
	Outcome Outcome `json:"outcome"`

	// Reason says why the outcome is neither Approved nor OnlineRequest. It is
	// also nil for a refund that ends in EndApplication with a Record: the card
	// has been read and has, as cards may for a refund, given an AAC.
	Reason error `json:"-"`

	// CVM with CVMOnlinePIN after a tap means that the caller is yet to ask for
	// the PIN. The contact kernel has asked, and OnlinePIN is what it was given.
	CVM       CVM `json:"cvm"`
	OnlinePIN PIN `json:"-"`

	Receipt            bool      `json:"receipt"` // the kernel asks for one
	AlternateInterface Interface `json:"-"`       // with TryAnotherInterface
	UI                 UIRequest `json:"-"`       // as sent with the outcome
	Restart            Restart   `json:"-"`

	Transaction Transaction `json:"-"`
	Time        time.Time   `json:"-"` // as told to the card

	Kernel    KernelID  `json:"kernel,omitzero"` // 0 for contact
	AID       Bytes     `json:"aid"`
	Selected  Bytes     `json:"-"` // the name in a tap's SELECT, with any extended selection
	Label     Text      `json:"label"`
	EntryMode EntryMode `json:"entry_mode,omitzero"`

	PAN         PAN    `json:"pan"`
	PANSequence Bytes  `json:"pan_sequence,omitempty"` // 5F34: two decimal digits in a byte
	Expiry      Expiry `json:"-"`
	Track1      Track  `json:"-"` // in mag-stripe mode, if the card has one
	Track2      Track  `json:"-"`

	// These three are of the first cryptogram. One that is wrapped in a CDA
	// signature is known only if that verifies.
	CryptogramType CryptogramType `json:"cryptogram_type,omitzero"`
	Cryptogram     Bytes          `json:"cryptogram,omitempty"`
	ATC            Bytes          `json:"atc,omitempty"`

	ODA        ODA   `json:"oda"`
	TVR        TVR   `json:"tvr"`
	TSI        TSI   `json:"tsi"`
	CVMResults Bytes `json:"cvm_results,omitempty"` // 9F34

	// Field55 is the chip data for the acquirer in BER-TLV, with the latest
	// cryptogram. It has no PAN, track or name, and is empty in mag-stripe mode. After
	// issuer scripts it ends with their results (9F5B).
	Field55 Bytes `json:"de55"`

	// Record is the kernel's data record: Field55's elements and the card data.
	// Discretionary is what else the kernel learnt, such as an offline balance.
	Record        Record `json:"-"`
	Discretionary Record `json:"-"`

	Completion Completion `json:"completion,omitzero"`

	Exchanges int `json:"exchanges"` // commands sent, over all taps

	pending    *Combination // of an online request that Continue may take up
	insertable bool         // the terminal has a contact application of that card's
}

// Completion is what followed an online request.
type Completion struct {
	// Code is the authorisation response code: the issuer's, or Y3 or Z3 when
	// the terminal was unable to go online.
	Code string `json:"code"`

	CryptogramType CryptogramType `json:"cryptogram_type,omitzero"` // of the second GENERATE AC
	Cryptogram     Bytes          `json:"cryptogram,omitempty"`

	// ScriptResults has five bytes for each issuer script (Book 4, A5).
	ScriptResults Bytes `json:"script_results,omitempty"`

	// Reverse says that the issuer approved and the transaction nevertheless
	// did not end approved. The acquirer must be sent a reversal.
	Reverse bool `json:"reverse"`
}

// IsZero reports whether the transaction has not been completed.
func (c Completion) IsZero() bool { return c.Code == "" }

// Reset wipes the result, and keeps its memory for the next run.
func (r *Result) Reset() {
	r.Record.Reset()
	r.Discretionary.Reset()
	*r = Result{
		AID: wipe(r.AID), Label: wipe(r.Label), PANSequence: wipe(r.PANSequence),
		Cryptogram: wipe(r.Cryptogram), ATC: wipe(r.ATC), CVMResults: wipe(r.CVMResults),
		Field55: wipe(r.Field55), Record: r.Record, Discretionary: r.Discretionary,
		Completion: Completion{Cryptogram: wipe(r.Completion.Cryptogram), ScriptResults: wipe(r.Completion.ScriptResults)},
		Selected:   r.Selected[:0],
	}
}

// A CryptogramType is a card's decision. The values rise with what they allow.
type CryptogramType uint8

// The types of application cryptogram.
const (
	NoCryptogram CryptogramType = iota
	AAC                         // declined
	ARQC                        // ask the issuer
	TC                          // approved
)

// String returns "AAC", "ARQC", "TC" or "none".
func (c CryptogramType) String() string {
	return choice.Name(c, "unknown(%d)", "none", "AAC", "ARQC", "TC")
}

// MarshalText returns what String does.
func (c CryptogramType) MarshalText() ([]byte, error) { return []byte(c.String()), nil }

// ODA is the result of offline data authentication.
type ODA struct {
	Method   ODAMethod `json:"method"`
	Verified bool      `json:"verified"`
	Err      error     `json:"-"` // why it failed, usually an *oda.Error
}

// An ODAMethod is a method of offline data authentication.
type ODAMethod uint8

// The methods.
const (
	NoODA ODAMethod = iota
	SDA
	DDA
	FDDA
	CDA
)

// String returns "none", "SDA", "DDA", "fDDA" or "CDA".
func (m ODAMethod) String() string {
	return choice.Name(m, "unknown(%d)", "none", "SDA", "DDA", "fDDA", "CDA")
}

// MarshalText returns what String does.
func (m ODAMethod) MarshalText() ([]byte, error) { return []byte(m.String()), nil }

// EntryMode is the POS entry mode (9F39): two decimal digits in a byte.
type EntryMode byte

// The entry modes.
const (
	ContactChip          EntryMode = 0x05
	ContactlessChip      EntryMode = 0x07
	ContactlessMagStripe EntryMode = 0x91
)

// String returns the two digits, with which ISO 8583's field 22 starts.
func (m EntryMode) String() string { return Bytes{byte(m)}.String() }

// MarshalText returns what String does.
func (m EntryMode) MarshalText() ([]byte, error) { return []byte(m.String()), nil }
