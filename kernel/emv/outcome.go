package emv

import (
	"errors"
	"fmt"
	"time"

	"github.com/tapkern/tapkern/internal/choice"
)

// An Outcome is how a transaction ended (Book A, 6).
type Outcome uint8

// The outcomes. The zero value approves nothing.
const (
	EndApplication Outcome = iota // neither accepted nor refused: see Result.Reason
	Approved                      // offline, or after the issuer's answer
	Declined
	OnlineRequest // the issuer must decide
	TryAnotherInterface
	RequestOnlinePIN // the issuer wants the same request again, with the PIN

	// Entry Point acts on these two, and never returns them.
	TryAgain
	SelectNext
)

// String returns a name such as "online_request".
func (o Outcome) String() string {
	return choice.Name(o, "unknown(%d)", "end_application", "approved", "declined", "online_request", "try_another_interface",
		"request_online_pin", "try_again", "select_next")
}

// MarshalText returns what String does.
func (o Outcome) MarshalText() ([]byte, error) { return []byte(o.String()), nil }

// The causes that [Result.Reason] wraps. Test for them with [errors.Is]. Where a
// status word or a transmitter's error is behind one, that is wrapped too.
var (
	ErrNoApplication  = errors.New("the card has no application that this terminal accepts")
	ErrNoKernel       = errors.New("the card needs a kernel that this terminal lacks")
	ErrAmount         = errors.New("the amount is not allowed without contact")
	ErrCommunication  = errors.New("the card did not answer")
	ErrCardRefused    = errors.New("the card refused a command")
	ErrCardBlocked    = errors.New("the card or its application is blocked")
	ErrCardData       = errors.New("the card's data breaks the rules")
	ErrSeePhone       = errors.New("the cardholder must act on the phone and tap again")
	ErrExpired        = errors.New("the card has expired")
	ErrNotAllowed     = errors.New("the card is not allowed for this transaction")
	ErrODA            = errors.New("the card could not be authenticated offline")
	ErrCVM            = errors.New("the cardholder could not be verified")
	ErrRelay          = errors.New("the relay resistance check failed")
	ErrActionCodes    = errors.New("the verification results call for a decline")
	ErrCardDeclined   = errors.New("the card declined")
	ErrIssuerDeclined = errors.New("the issuer declined")
	ErrOffline        = errors.New("the issuer must decide, and the terminal cannot go online")
	ErrCanceled       = errors.New("the cardholder cancelled")
)

// A Start is a point at which Entry Point begins (Book B, 3).
type Start uint8

// The starts.
const (
	NoStart Start = iota
	StartA        // pre-processing, as for a new transaction
	StartB        // the field is reset and a card presented
	StartC        // selection, among the remaining applications
	StartD        // the same kernel, with the card still in the field
)

// String returns the start's letter.
func (s Start) String() string { return choice.Name(s, "unknown(%d)", "none", "A", "B", "C", "D") }

// A Restart is how a kernel wants the transaction to go on. After
// [OnlineRequest], a Start says that the card wants the issuer's answer: see
// [EntryPoint.Continue].
type Restart struct {
	Start Start
	UI    UIRequest // shown on restarting

	// AnyResponse asks for the restart after every answer of the issuer's, and
	// not only one with data for the card.
	AnyResponse bool

	// ScriptsOnly asks for it only after an answer with an issuer script.
	ScriptsOnly bool

	// WithoutCard, at Start D, says that the kernel needs only the answer, or the
	// news that the issuer is unreachable. The card may have left.
	WithoutCard bool

	FieldOff       time.Duration // how long the field stays off first
	RemovalTimeout time.Duration // how long the card is to stay, for Start D
}

// A CVM is the way in which the cardholder was, or is yet to be, verified.
type CVM uint8

// The methods.
const (
	CVMNone      CVM = iota
	CVMSignature     // the merchant must take one
	CVMOnlinePIN     // it goes with the online request
	CVMDevice        // the phone or watch has done it: "confirmation code verified"
	CVMOfflinePIN
	CVMOfflinePINAndSignature
)

// String returns a name such as "online_pin".
func (c CVM) String() string {
	return choice.Name(c, "unknown(%d)", "none", "signature", "online_pin", "confirmation_code_verified", "offline_pin", "offline_pin_and_signature")
}

// MarshalText returns what String does.
func (c CVM) MarshalText() ([]byte, error) { return []byte(c.String()), nil }

// An Interface is a way of reading a card other than by a tap.
type Interface uint8

// The alternate interfaces.
const (
	AnyInterface Interface = iota
	ContactInterface
	MagStripeInterface
)

// String returns "any", "contact" or "mag_stripe".
func (i Interface) String() string {
	return choice.Name(i, "unknown(%d)", "any", "contact", "mag_stripe")
}

// MarshalText returns what String does.
func (i Interface) MarshalText() ([]byte, error) { return []byte(i.String()), nil }

// A UIRequest asks the terminal to show a message, and its lights and tones a
// status (Book A, 7.1). The zero value is no request.
type UIRequest struct {
	Message  Message
	Status   Status
	Hold     time.Duration // the least time for which the message stays
	Language Language      // the cardholder's, if the card has told
}

// Language is a card's language preference (5F2D): up to four two-letter codes
// of ISO 639, the best first.
type Language [8]byte

// String returns the codes, as in "enfr".
func (l Language) String() string { return Text(l[:]).String() }

// MarshalText returns what String does.
func (l Language) MarshalText() ([]byte, error) { return []byte(l.String()), nil }

// A Message is the identifier of a standard message.
type Message byte

// The messages of Book A, 9.4, and those of Book 4, 11.2 that contact adds.
const (
	NoMessage              Message = 0x00
	MessageApproved        Message = 0x03
	MessageCallYourBank    Message = 0x04
	MessageCardError       Message = 0x06
	MessageDeclined        Message = 0x07
	MessageEnterPIN        Message = 0x09
	MessageIncorrectPIN    Message = 0x0A
	MessageNotAccepted     Message = 0x0C
	MessagePINOK           Message = 0x0D
	MessageProcessingError Message = 0x0F
	MessageRemoveCard      Message = 0x10
	MessageTryAgain        Message = 0x13
	MessageWelcome         Message = 0x14
	MessagePresentCard     Message = 0x15
	MessageProcessing      Message = 0x16
	MessageCardReadOK      Message = 0x17
	MessageInsertOrSwipe   Message = 0x18
	MessageOneCardOnly     Message = 0x19
	MessageApprovedSign    Message = 0x1A
	MessageAuthorising     Message = 0x1B
	MessageTryAnotherCard  Message = 0x1C
	MessageInsertCard      Message = 0x1D
	MessageClearDisplay    Message = 0x1E
	MessageSeePhone        Message = 0x20
	MessagePresentAgain    Message = 0x21
)

var messages = [...]string{
	MessageApproved: "Approved", MessageCallYourBank: "Call your bank", MessageCardError: "Card error", MessageDeclined: "Not authorised",
	MessageEnterPIN: "Enter your PIN", MessageIncorrectPIN: "Incorrect PIN", MessageNotAccepted: "Not accepted",
	MessagePINOK: "PIN OK", MessageProcessingError: "Processing error", MessageRemoveCard: "Remove card",
	MessageTryAgain: "Try again", MessageWelcome: "Welcome", MessagePresentCard: "Present card",
	MessageProcessing: "Processing", MessageCardReadOK: "Card read OK, remove card",
	MessageInsertOrSwipe: "Insert or swipe card", MessageOneCardOnly: "Present one card only",
	MessageApprovedSign: "Approved, please sign", MessageAuthorising: "Authorising, please wait",
	MessageTryAnotherCard: "Insert, swipe or try other card", MessageInsertCard: "Insert card",
	MessageSeePhone: "See phone for instructions", MessagePresentAgain: "Present card again",
}

// String returns the message in English, in at most 32 characters. It is empty
// for NoMessage and MessageClearDisplay.
func (m Message) String() string {
	if int(m) < len(messages) && (messages[m] != "" || m == NoMessage || m == MessageClearDisplay) {
		return messages[m]
	}
	return fmt.Sprintf("Message %02X", byte(m))
}

// A Status is what a reader's lights and tones show.
type Status uint8

// The statuses of Book A, 9.1.
const (
	NoStatus Status = iota // lights and tones stay as they are
	StatusNotReady
	StatusIdle
	StatusReadyToRead
	StatusProcessing
	StatusCardRead // all lights and the success tone: the card may leave
	StatusError    // the alert tone
)

// String returns a name such as "ready_to_read".
func (s Status) String() string {
	return choice.Name(s, "unknown(%d)", "none", "not_ready", "idle", "ready_to_read", "processing", "card_read", "error")
}

// MarshalText returns what String does.
func (s Status) MarshalText() ([]byte, error) { return []byte(s.String()), nil }
