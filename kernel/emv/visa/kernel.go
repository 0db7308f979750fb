package visa

import (
	"context"
	"errors"
	"fmt"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/element"
	"github.com/tapkern/tapkern/kernel/emv/flow"
	"github.com/tapkern/tapkern/kernel/emv/oda"
)

// Kernel is Kernel 3. The zero value is ready.
type Kernel struct{}

// ID returns [emv.KernelVisa].
func (Kernel) ID() emv.KernelID { return emv.KernelVisa }

// Process implements [emv.Kernel].
func (Kernel) Process(ctx context.Context, a *emv.Activation, result *emv.Result) error {
	s, err := flow.Activate(a, rules, result)
	defer s.End()
	t := transaction{Session: s}
	switch {
	case a.Response != nil:
		return t.updateCard(ctx, a.Response)
	case err == nil:
		err = t.run(ctx, a)
	}
	return s.Abandon(err, emv.TryAgain)
}

type transaction struct {
	*flow.Session
	ttq emv.TTQ
	ctq ctq
}

func (t *transaction) run(ctx context.Context, a *emv.Activation) error {
	t.qualify(a.Indicators.TTQ)
	if err := t.StoreFCI(a.FCI); err != nil {
		t.Finish(emv.SelectNext, err)
		return nil
	}
	if err := t.GetProcessingOptions(ctx); err != nil {
		return t.refused(err)
	}
	if err := t.ReadRecords(ctx, t.Get(element.AFL)); err != nil {
		return err
	}
	t.ReleaseCard()

	if err := t.Require(element.Track2, element.IAD, element.Cryptogram, element.ATC); err != nil {
		return err
	}
	if err := t.IdentifyCard(); err != nil {
		return err
	}
	copy(t.ctq[:], t.Get(element.CTQ))
	cryptogram := t.cryptogramType()
	outcome, reason := t.decide(cryptogram)
	t.report(cryptogram)
	t.Finish(outcome, reason)
	if outcome == emv.OnlineRequest && t.ttq.Has(emv.TTQIssuerUpdate) && t.ctq.has(ctqIssuerUpdate) {
		t.Result.Restart = emv.Restart{
			Start: emv.StartB,
			UI:    emv.UIRequest{Message: emv.MessagePresentAgain, Status: emv.StatusReadyToRead, Language: t.Language},
		}
	}
	return nil
}

// qualify sets the TTQ, which promises nothing that the terminal lacks.
func (t *transaction) qualify(ttq emv.TTQ) {
	if !t.Capabilities.Has(emv.CanContact) {
		ttq.Clear(emv.TTQContact)
	}
	if !t.Capabilities.Has(emv.CanOnlinePIN) {
		ttq.Clear(emv.TTQOnlinePIN)
	}
	if !t.Capabilities.Has(emv.CanSignature) {
		ttq.Clear(emv.TTQSignature)
	}
	if t.Terminal.Type.OfflineOnly() {
		ttq.Set(emv.TTQOfflineOnly)
	}
	if kind := t.Transaction.Type; t.NeedsIssuer || kind == emv.Cash || kind == emv.Cashback {
		ttq.Set(emv.TTQOnlineCryptogram)
	}
	if t.Transaction.Type == emv.Refund {
		ttq.Clear(emv.TTQCVMRequired)
	}
	t.ttq, t.NeedsIssuer = ttq, ttq.Has(emv.TTQOnlineCryptogram)
	t.Set(element.TTQ, ttq[:])
}

// refused handles the status words by which a card steers the reader.
func (t *transaction) refused(err error) error {
	switch {
	case !errors.Is(err, emv.ErrCardRefused):
		return err
	case errors.Is(err, apdu.StatusReferenceDataUnusable):
		t.SwitchToContact(err)
	case errors.Is(err, apdu.StatusConditionsNotSatisfied):
		t.Finish(emv.SelectNext, err)
	case errors.Is(err, apdu.StatusCommandNotAllowed):
		t.SeePhone(emv.TryAgain)
	default:
		return err
	}
	return nil
}

// cryptogramType falls back on the card's verification results in the IAD.
func (t *transaction) cryptogramType() emv.CryptogramType {
	const verificationResults = 4
	if cid := t.Get(element.CID); cid != nil {
		return flow.TypeOf(cid[0] >> 6)
	}
	iad := t.Get(element.IAD)
	if len(iad) <= verificationResults {
		return emv.NoCryptogram
	}
	cryptogram := flow.TypeOf(iad[verificationResults] >> 4)
	if cryptogram != emv.NoCryptogram {
		t.Reserve(element.CID, 1)[0] = flow.CodeOf(cryptogram)
	}
	return cryptogram
}

// A verdict ends the checks early. The zero value lets them go on.
type verdict struct {
	outcome emv.Outcome
	reason  error
}

func (t *transaction) decide(cryptogram emv.CryptogramType) (emv.Outcome, error) {
	refund := t.Transaction.Type == emv.Refund
	switch {
	case t.Options.Blocked(t.Result.PAN):
		return emv.Declined, fmt.Errorf("%w: it is on the exception file", emv.ErrNotAllowed)
	case refund && cryptogram == emv.AAC:
		return emv.EndApplication, nil
	case cryptogram != emv.TC && cryptogram != emv.ARQC:
		return emv.Declined, emv.ErrCardDeclined
	}
	t.NeedsIssuer = t.NeedsIssuer || cryptogram == emv.ARQC
	if !refund {
		v := t.checkRestrictions(cryptogram)
		if v.reason == nil {
			v = t.authenticate(cryptogram)
		}
		if v.reason == nil {
			v = t.verifyCardholder(cryptogram)
		}
		if v.reason != nil {
			return v.outcome, v.reason
		}
	}
	switch {
	case !t.NeedsIssuer:
		return emv.Approved, nil
	case t.ttq.Has(emv.TTQOfflineOnly):
		return emv.Declined, emv.ErrOffline
	}
	return emv.OnlineRequest, nil
}

func (t *transaction) checkRestrictions(cryptogram emv.CryptogramType) verdict {
	if cryptogram == emv.TC && t.Expired() {
		if !t.ctq.has(ctqOnlineIfExpired) {
			return verdict{emv.Declined, emv.ErrExpired}
		}
		t.NeedsIssuer = true
	}
	var switchInterface bool
	switch {
	case t.Transaction.Type == emv.Cash && !t.Allows(flow.UseCash):
		switchInterface = t.ctq.has(ctqSwitchForCash)
	case t.Transaction.Cashback != 0 && !t.Allows(flow.UseCashback):
		switchInterface = t.ctq.has(ctqSwitchForCashback)
	default:
		return verdict{}
	}
	if switchInterface {
		return verdict{emv.TryAnotherInterface, emv.ErrNotAllowed}
	}
	return verdict{emv.Declined, emv.ErrNotAllowed}
}

var errNoDDA = fmt.Errorf("%w: the card's AIP offers no DDA", oda.ErrMissing)

// authenticate does fDDA. On the way to the issuer its result is only reported.
func (t *transaction) authenticate(cryptogram emv.CryptogramType) verdict {
	online := t.NeedsIssuer
	if online && !t.Has(element.DynamicSignature) {
		return verdict{}
	}
	err := errNoDDA
	if t.AIP.Has(flow.AIPDDA) {
		err = t.VerifyFDDA(cryptogram == emv.ARQC)
	}
	t.Authenticated(emv.FDDA, err)
	switch {
	case err == nil, online, t.ctq.has(ctqOnlineIfODAFails) && !t.ttq.Has(emv.TTQOfflineOnly):
		return verdict{}
	case t.ctq.has(ctqSwitchIfODAFails) && t.ttq.Has(emv.TTQContact):
		t.Result.AlternateInterface = emv.ContactInterface
		return verdict{emv.TryAnotherInterface, t.ODAFailure()}
	}
	return verdict{emv.Declined, t.ODAFailure()}
}

func (t *transaction) verifyCardholder(cryptogram emv.CryptogramType) verdict {
	required, asked := t.ttq.Has(emv.TTQCVMRequired), t.Has(element.CTQ)
	pin, signature := t.ttq.Has(emv.TTQOnlinePIN), t.ttq.Has(emv.TTQSignature)
	r := t.Result
	signed, _ := t.signedCTQ() // Whoever relays a stolen card can strike the PIN from the other.
	switch {
	case pin && (t.ctq.has(ctqOnlinePIN) || r.ODA.Verified && signed.has(ctqOnlinePIN)), pin && required && !asked && !signature:
		r.CVM, t.NeedsIssuer = emv.CVMOnlinePIN, true
	case t.ctq.has(ctqDeviceCVM) && t.ttq.Has(emv.TTQDeviceCVM):
		if !t.vouchesForCTQ(cryptogram) {
			return verdict{emv.Declined, fmt.Errorf("%w: nothing vouches for the device's claim to have done it", emv.ErrCVM)}
		}
		r.CVM = emv.CVMDevice
	case signature && t.ctq.has(ctqSignature), signature && required && !asked:
		r.CVM, r.Receipt = emv.CVMSignature, true
	case required:
		return verdict{emv.Declined, fmt.Errorf("%w: the card and the terminal share no method", emv.ErrCVM)}
	}
	return verdict{}
}

// vouchesForCTQ reports whether the unsigned CTQ is repeated in the signed data,
// or else will be seen by the issuer.
func (t *transaction) vouchesForCTQ(cryptogram emv.CryptogramType) bool {
	if signed, ok := t.signedCTQ(); ok {
		return signed == t.ctq
	}
	return cryptogram == emv.ARQC
}

// signedCTQ returns the copy of the CTQ in 9F69, which fDDA covers.
func (t *transaction) signedCTQ() (ctq, bool) {
	const start, end = 5, 7
	if data := t.Get(element.FDDAData); len(data) >= end {
		return ctq(data[start:end]), true
	}
	return ctq{}, false
}

func (t *transaction) report(cryptogram emv.CryptogramType) {
	const technology = 0x0F // zero for contactless
	if indicator := t.Get(formFactor); indicator != nil {
		indicator[3] &^= technology
	}
	t.ReportCryptogram(cryptogram)
	t.ReportData(formFactor, customerData)
	t.AddTo(&t.Result.Discretionary, offlineBalance, programID, element.CTQ)
}

// updateCard passes the issuer's data to the card on a second tap. The payment is
// decided by then, so nothing that the card does changes the outcome.
func (t *transaction) updateCard(ctx context.Context, response *emv.OnlineResponse) error {
	if t.AuthenticateIssuer(ctx, response.IssuerData, true) == nil &&
		t.RunScripts(ctx, response.IssuerData, true, true) == nil {
		t.ReleaseCard()
	}
	return ctx.Err()
}
