package flow

import (
	"encoding/binary"
	"fmt"
	"io"
	"math"
	"sync"
	"time"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/element"
	"github.com/tapkern/tapkern/kernel/emv/oda"
	"github.com/tapkern/tapkern/tlv"
)

// Setup is what a session starts from.
type Setup struct {
	Card     apdu.Transmitter
	Rules    *Rules
	Terminal *emv.Terminal
	Keys     *oda.KeyStore
	Options  *emv.Options

	// Result has the transaction, its time and the selected AID.
	Result *emv.Result

	// Of the terminal's entry for the application.
	AID, Version []byte
	Data         emv.Elements
}

// A Session is one application's transaction. All its data lies in one arena, so
// that nothing is allocated and one sweep wipes it. Beside the card's data, it has room
// for 32 elements and 4 KiB of a kernel's own.
type Session struct {
	Setup
	Transaction *emv.Transaction

	// These point at the elements, so that a card which asks sees every change.
	TVR          *emv.TVR
	TSI          *emv.TSI
	Capabilities *emv.Capabilities
	CVMResults   *CVMResults

	AIP      AIP
	TTQ      emv.TTQ // once Qualify has set it
	Format   tlv.Tag // the template of the last answer with options or a cryptogram
	Language emv.Language

	// NeedsIssuer rules out an offline approval, whatever the action codes say.
	NeedsIssuer bool

	// StopAtFailedScript makes a failed command end all of the issuer's scripts, and
	// not only its own.
	StopAtFailedScript bool

	// StopAtWarning makes a script's command fail on any status but 9000. ScriptStatus
	// is that of the last one sent.
	StopAtWarning bool
	ScriptStatus  apdu.Status

	// Recovering lets the card answer GET PROCESSING OPTIONS with 6200: see [Session.RecoverAC].
	Recovering bool

	// ShortestFDDAData is the least length of 9F69 with which fDDA can succeed.
	ShortestFDDAData int

	keyless, noContact bool
	options            []byte // the value of their template 77
	today              int    // as YYYYMMDD
	cryptogramTVR      emv.TVR
	pdolData           []byte
	cdolData           [2][]byte
	cryptograms        int // asked for so far
	keys               keyState

	*store // kept for the next session
}

var sessions = sync.Pool{New: func() any { return &Session{store: &store{static: make([]byte, 0, 1024)}} }}

// Begin returns a session that holds the terminal's data. Call End on it, also
// after an error.
func Begin(setup Setup) (*Session, error) {
	s := sessions.Get().(*Session)
	s.Setup, s.Transaction, s.rules = setup, &setup.Result.Transaction, setup.Rules
	s.TVR = (*emv.TVR)(s.Reserve(element.TVR, len(s.TVR)))
	s.TSI = (*emv.TSI)(s.Reserve(element.TSI, len(s.TSI)))
	s.Capabilities = (*emv.Capabilities)(s.Reserve(element.Capabilities, len(s.Capabilities)))
	s.CVMResults = (*CVMResults)(s.Reserve(element.CVMResults, len(s.CVMResults)))
	*s.Capabilities, *s.CVMResults = s.Terminal.Capabilities, CVMResults{MethodNotPerformed}
	s.setTransactionData()
	s.setTerminalData()
	if aid := s.Result.AID; !s.Options.AssumeKeys && (len(aid) < len(oda.RID{}) || !s.Keys.Covers(oda.RID(aid), s.Result.Time)) {
		// The terminal invites no signature that it could not check.
		s.keyless, s.NeedsIssuer = true, true
		for _, method := range [...]emv.CapabilitiesBit{emv.CanSDA, emv.CanDDA, emv.CanCDA, emv.CanEncipheredPIN} {
			s.Capabilities.Clear(method)
		}
	}
	return s, s.Random(s.Reserve(element.UnpredictableNumber, 4))
}

// Activate is Begin for a contactless kernel.
func Activate(a *emv.Activation, rules *Rules, result *emv.Result) (*Session, error) {
	result.EntryMode = emv.ContactlessChip
	c := a.Combination
	s, err := Begin(Setup{a.Card, rules, a.Terminal, a.Keys, &a.Options, result, c.AID, c.ApplicationVersion, c.Data})
	s.noContact = a.NoContactApplication
	return s, err
}

// Resume takes up an online request again, in a kernel that is restarted with the
// issuer's answer. The session gets the elements of the result's data record and of
// its discretionary data, and the next GENERATE AC is the second.
func (s *Session) Resume() {
	r := s.Result
	for _, record := range [...]*emv.Record{&r.Record, &r.Discretionary} {
		for it := tlv.NewIterator(record.Reveal()); it.Next(); {
			value, from := s.keep(it.Value()), element.InAnswer
			if place := s.rules.of(it.Tag()).place; place != element.InAnswer {
				from = element.Terminal
			}
			if old := s.Get(it.Tag()); len(old) == len(value) {
				copy(old, value) // The session points at some of them.
			} else {
				s.put(it.Tag(), value, from)
			}
		}
	}
	copy(s.AIP[:], s.Get(element.AIP))
	*s.TVR, *s.TSI, s.cryptogramTVR, s.cryptograms = r.TVR, r.TSI, *s.TVR, 1
}

// CanInsert reports whether the terminal could take this card on its contact slot.
func (s *Session) CanInsert() bool { return s.Capabilities.Has(emv.CanContact) && !s.noContact }

// End wipes the session, which must not be used again.
func (s *Session) End() {
	s.wipe()
	clear(s.static)
	if s.keys.issuerTried {
		s.verifier.Wipe()
	}
	s.static, *s = s.static[:0], Session{store: s.store}
	sessions.Put(s)
}

// A Failure is the terminal's own, and so an error and no outcome.
type Failure struct{ error }

// Fail marks err as the terminal's own failure.
func Fail(err error) error { return Failure{err} }

// Unwrap returns the cause.
func (f Failure) Unwrap() error { return f.error }

// Random fills b with unpredictable bytes.
func (s *Session) Random(b []byte) error {
	if _, err := io.ReadFull(s.Options.Random, b); err != nil {
		return Fail(fmt.Errorf("emv: no unpredictable number: %w", err))
	}
	return nil
}

// RandomBelow returns an unpredictable number from 0 to n-1.
func (s *Session) RandomBelow(n uint64) (uint64, error) {
	b := s.take(8)
	err := s.Random(b)
	return binary.BigEndian.Uint64(b) % n, err
}

// SetNumber sets an element of format n.
func (s *Session) SetNumber(tag tlv.Tag, size int, value int64) {
	b := s.Reserve(tag, size)
	for i, v := size-1, uint64(value); i >= 0 && v != 0; i, v = i-1, v/100 {
		pair := byte(v % 100)
		b[i] = pair/10<<4 | pair%10
	}
}

func (s *Session) setBinary(tag tlv.Tag, value int64) {
	binary.BigEndian.PutUint32(s.Reserve(tag, 4), uint32(min(value, math.MaxUint32)))
}

func (s *Session) setText(tag tlv.Tag, size int, text string) {
	if text == "" {
		return
	}
	b := s.Reserve(tag, size)
	for i := copy(b, text); i < size; i++ {
		b[i] = ' '
	}
}

func (s *Session) setTransactionData() {
	t := s.Transaction
	s.SetNumber(element.Amount, 6, t.Amount)
	s.SetNumber(element.OtherAmount, 6, t.Cashback)
	s.setBinary(element.BinaryAmount, t.Amount)
	if t.Cashback != 0 {
		s.setBinary(element.BinaryOtherAmount, t.Cashback)
	}
	s.SetNumber(element.Currency, 2, int64(t.Currency.Code))
	s.Reserve(element.CurrencyExponent, 1)[0] = byte(t.Currency.Exponent)
	s.Reserve(element.Type, 1)[0] = byte(t.Type)
	s.Reserve(element.EntryMode, 1)[0] = byte(s.Result.EntryMode)
	if t.Sequence != 0 {
		s.SetNumber(element.Sequence, 4, int64(t.Sequence))
	}
	year, month, day := s.Result.Time.Date()
	hour, minute, second := s.Result.Time.Clock()
	s.today = year*10000 + int(month)*100 + day
	s.SetNumber(element.Date, 3, int64(s.today))
	s.SetNumber(element.Time, 3, int64(hour*10000+minute*100+second))
	s.NeedsIssuer = t.ForceOnline || t.Type == emv.Refund || s.Terminal.Type.OnlineOnly()
}

func (s *Session) setTerminalData() {
	t := s.Terminal
	s.SetNumber(element.Country, 2, int64(t.Country))
	s.Reserve(element.TerminalType, 1)[0] = byte(t.Type)
	s.Set(element.AdditionalCapabilities, t.AdditionalCapabilities)
	s.Set(element.TerminalAID, s.AID)
	s.Set(element.TerminalVersion, s.Version)
	s.setText(element.TerminalID, 8, t.ID)
	s.setText(element.SerialNumber, 8, t.SerialNumber)
	s.setText(element.MerchantID, 15, t.MerchantID)
	s.setText(element.MerchantName, len(t.MerchantName), t.MerchantName)
	if t.MerchantCategory != 0 {
		s.SetNumber(element.MerchantCategory, 2, int64(t.MerchantCategory))
	}
	s.SetFloorLimit(t.FloorLimit)
	s.setElements(t.Data)
	s.setElements(s.Data)
}

// SetFloorLimit sets the floor limit that a card sees.
func (s *Session) SetFloorLimit(limit emv.Limit) {
	if amount, ok := limit.Amount(); ok {
		s.setBinary(element.FloorLimit, amount)
	}
}

// setElements passes over a tag that is the card's in this kernel.
func (s *Session) setElements(elements emv.Elements) {
	if len(elements) == 0 {
		return
	}
	for tag, value := range elements {
		if s.rules.of(tag).place&^element.Terminal == 0 {
			s.Set(tag, value)
		}
	}
}

// MessageHold is how long a message that the cardholder must read stays.
const MessageHold = 1300 * time.Millisecond

// Show sends a user-interface request.
func (s *Session) Show(message emv.Message, status emv.Status) {
	s.Options.UI(emv.UIRequest{Message: message, Status: status, Language: s.Language})
}

// ReleaseCard tells the cardholder that the card may leave the field. Signatures
// are checked only after it.
func (s *Session) ReleaseCard() { s.Show(emv.MessageCardReadOK, emv.StatusCardRead) }
