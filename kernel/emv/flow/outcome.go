package flow

import (
	"errors"
	"fmt"

	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/element"
	"github.com/tapkern/tapkern/tlv"
)

var (
	field55 = [...]tlv.Tag{
		element.Cryptogram, element.CID, element.IAD, element.UnpredictableNumber, element.ATC,
		element.Date, element.Type, element.Amount, element.Currency, element.AIP, element.Country,
		element.OtherAmount, element.Capabilities, element.TerminalType, element.SerialNumber,
		element.DFName, element.TerminalVersion, element.Sequence, element.PANSequence,
	}
	cardData = [...]tlv.Tag{
		element.PAN, element.Track2, element.ExpiryDate, element.CardholderName, element.Label,
		element.PreferredName, element.CodeTable, element.UsageControl, element.IssuerCountry,
		element.AccountReference, element.TokenRequestor, element.ResponseCode,
	}
)

// ReportCryptogram puts the first cryptogram in the result.
func (s *Session) ReportCryptogram(t emv.CryptogramType) {
	r := s.Result
	r.CryptogramType = t
	r.Cryptogram = append(r.Cryptogram[:0], s.Get(element.Cryptogram)...)
	r.ATC = append(r.ATC[:0], s.Get(element.ATC)...)
}

// FreezeTVR makes the present TVR the one to report, where no GENERATE AC has carried one.
func (s *Session) FreezeTVR() { s.cryptogramTVR = *s.TVR }

// ReportData writes field 55, with the kernel's own further elements, and the data
// record. Their TVR is the one under the cryptogram, which the issuer recomputes.
func (s *Session) ReportData(more ...tlv.Tag) {
	r := s.Result
	field := s.appendElements(r.Field55[:0], field55[:])
	field = tlv.Append(field, element.TVR, s.cryptogramTVR[:])
	r.Field55 = s.appendElements(field, more)
	r.Record.Reset()
	r.Record.AddRaw(r.Field55)
	s.AddTo(&r.Record, cardData[:]...)
}

func (s *Session) appendElements(dst []byte, tags []tlv.Tag) []byte {
	for _, tag := range tags {
		if value := s.Get(tag); len(value) > 0 {
			dst = tlv.Append(dst, tag, value)
		}
	}
	return dst
}

// AddTo adds those of the elements that are present to a record.
func (s *Session) AddTo(record *emv.Record, tags ...tlv.Tag) {
	for _, tag := range tags {
		if value := s.Get(tag); len(value) > 0 {
			record.Add(tag, value)
		}
	}
}

// Finish sets an outcome, with the message that goes with it unless it is
// EndApplication.
func (s *Session) Finish(outcome emv.Outcome, reason error) {
	r := s.Result
	r.Outcome, r.Reason, r.TVR, r.TSI = outcome, reason, *s.TVR, *s.TSI
	r.UI = emv.UIRequest{Status: emv.StatusNotReady, Hold: MessageHold, Language: s.Language}
	r.CVMResults = append(r.CVMResults[:0], s.Get(element.CVMResults)...)
	switch outcome {
	case emv.Approved:
		r.UI.Message = emv.MessageApproved
		if r.CVM == emv.CVMSignature || r.CVM == emv.CVMOfflinePINAndSignature {
			r.UI.Message = emv.MessageApprovedSign
		}
		return
	case emv.OnlineRequest, emv.RequestOnlinePIN:
		r.UI.Message, r.UI.Hold = emv.MessageAuthorising, 0
		if r.CVM == emv.CVMOnlinePIN && r.EntryMode != emv.ContactChip {
			r.UI.Message = emv.MessageEnterPIN
		}
		return
	case emv.Declined:
		r.UI.Message = emv.MessageDeclined
	case emv.TryAnotherInterface:
		r.UI.Message, r.UI.Status = emv.MessageInsertOrSwipe, emv.StatusError
		if r.AlternateInterface == emv.ContactInterface {
			r.UI.Message = emv.MessageInsertCard
		}
	case emv.EndApplication:
		r.UI.Message, r.UI.Status = emv.MessageTryAnotherCard, emv.StatusError
		if reason == nil {
			r.UI = emv.UIRequest{Message: emv.MessageClearDisplay, Status: emv.StatusNotReady}
		}
	default:
		r.UI = emv.UIRequest{}
	}
	// No signature or PIN is to be taken for a payment that does not go ahead.
	if r.EntryMode != emv.ContactChip {
		r.CVM = emv.CVMNone
	}
	r.OnlinePIN = emv.PIN{}
}

// SwitchToContact asks for the card to be inserted.
func (s *Session) SwitchToContact(reason error) {
	s.Result.AlternateInterface = emv.ContactInterface
	s.Finish(emv.TryAnotherInterface, reason)
}

// presentAgain asks for another tap after a torn exchange.
func (s *Session) presentAgain(outcome emv.Outcome, reason error) {
	s.Finish(outcome, reason)
	s.Result.UI = emv.UIRequest{}
	s.Result.Restart = s.SecondTap()
}

// SecondTap returns the restart that asks for the card again.
func (s *Session) SecondTap() emv.Restart {
	return emv.Restart{Start: emv.StartB, UI: emv.UIRequest{Message: emv.MessagePresentAgain, Status: emv.StatusReadyToRead, Language: s.Language}}
}

// SeePhone asks for another tap once the cardholder has unlocked the phone.
func (s *Session) SeePhone(outcome emv.Outcome) {
	s.presentAgain(outcome, emv.ErrSeePhone)
	s.Result.UI = emv.UIRequest{Message: emv.MessageSeePhone, Status: emv.StatusError, Hold: MessageHold, Language: s.Language}
	s.Result.Restart.FieldOff = MessageHold
}

type stop struct {
	outcome emv.Outcome
	reason  error
}

func (s stop) Error() string { return fmt.Sprintf("%v: %v", s.outcome, s.reason) }

// Stop returns an error that [Session.Abandon] turns into an outcome.
func Stop(outcome emv.Outcome, reason error) error { return stop{outcome, reason} }

// Abandon ends a tap on a step's error, if there is one. A torn exchange gets the outcome torn and
// another tap. Only the terminal's own failure is returned.
func (s *Session) Abandon(err error, torn emv.Outcome) error {
	if err == nil {
		return nil
	}
	if failure, ok := errors.AsType[Failure](err); ok {
		s.Finish(emv.EndApplication, failure.error)
		return failure.error
	}
	if early, ok := errors.AsType[stop](err); ok {
		s.Finish(early.outcome, early.reason)
	} else if errors.Is(err, emv.ErrCommunication) {
		s.presentAgain(torn, err)
	} else {
		s.Finish(emv.EndApplication, err)
	}
	return nil
}

// AbandonAloud is [Session.Abandon] for a book that shows a torn exchange as an error,
// before it asks for the card again.
func (s *Session) AbandonAloud(err error, torn emv.Outcome) error {
	failure := s.Abandon(err, torn)
	if failure == nil && errors.Is(err, emv.ErrCommunication) {
		s.Result.UI = emv.UIRequest{Message: emv.MessagePresentAgain, Status: emv.StatusError, Hold: MessageHold, Language: s.Language}
	}
	return failure
}

// ElsewhereOr returns a [Stop] with TryAnotherInterface if the card could be inserted
// or swiped, and with another outcome if not.
func (s *Session) ElsewhereOr(otherwise emv.Outcome, reason error) error {
	if s.CanInsert() || s.Capabilities.Has(emv.CanMagStripe) {
		return Stop(emv.TryAnotherInterface, reason)
	}
	return Stop(otherwise, reason)
}

// FinishAs sets the outcome that a believed cryptogram stands for. A card may
// answer a refund with an AAC, which is then no decline.
func (s *Session) FinishAs(want, got emv.CryptogramType) {
	switch {
	case got == emv.TC:
		s.Finish(emv.Approved, nil)
	case got == emv.ARQC:
		s.Finish(emv.OnlineRequest, nil)
	case s.Transaction.Type == emv.Refund && !s.TVR.Has(emv.OnExceptionFile):
		s.Finish(emv.EndApplication, nil)
	default:
		s.Finish(emv.Declined, s.DeclineReason(want))
	}
}

// DeclineReason says why there is an AAC, when want was asked for.
func (s *Session) DeclineReason(want emv.CryptogramType) error {
	if want != emv.AAC {
		return emv.ErrCardDeclined
	}
	reason := fmt.Errorf("%w (TVR %s)", emv.ErrActionCodes, s.TVR)
	for _, cause := range [...]struct {
		holds bool
		err   error
	}{
		{s.TVR.Has(emv.OnExceptionFile) || s.TVR.Has(emv.ServiceNotAllowed), emv.ErrNotAllowed},
		{s.TVR.Has(emv.ApplicationExpired), emv.ErrExpired},
		{s.TVR.Has(emv.CardholderNotVerified), emv.ErrCVM},
		{s.NeedsIssuer && s.Terminal.Type.OfflineOnly(), emv.ErrOffline},
	} {
		if cause.holds {
			reason = fmt.Errorf("%w: %w", reason, cause.err)
		}
	}
	if s.Result.ODA.Err != nil {
		reason = fmt.Errorf("%w: %w", reason, s.ODAFailure())
	}
	return reason
}
