package amex

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/element"
	"github.com/tapkern/tapkern/kernel/emv/flow"
	"github.com/tapkern/tapkern/tlv"
)

// The bits of the contactless reader capabilities (9F6D).
const (
	readerEMVMode     = 0xC0
	readerCVMRequired = 0x08
)

// The bits of the enhanced contactless reader capabilities (9F6E), as one number.
const (
	hasContact       = 0x80_00_00_00
	hasPartialOnline = 0x10_00_00_00
	hasMobile        = 0x08_00_00_00
	hasMobileCVM     = 0x00_80_00_00
	hasOnlinePIN     = 0x00_40_00_00
	hasSignature     = 0x00_20_00_00
	isOfflineOnly    = 0x00_00_80_00
	needsCVM         = 0x00_00_40_00
	kernelVersion    = 0x00_00_00_03
)

// Kernel is Kernel 4. The zero value is ready.
type Kernel struct{}

// ID returns [emv.KernelAmex].
func (Kernel) ID() emv.KernelID { return emv.KernelAmex }

// Process implements [emv.Kernel].
func (Kernel) Process(ctx context.Context, a *emv.Activation, result *emv.Result) error {
	s, err := flow.Activate(a, rules, result)
	defer s.End()
	if err == nil {
		t := transaction{s, a.Indicators.CVMLimitReached && a.Transaction.Type != emv.Refund}
		err = t.run(ctx, a)
	}
	return s.Abandon(err, emv.TryAgain)
}

type transaction struct {
	*flow.Session
	cvmRequired bool
}

func (t transaction) run(ctx context.Context, a *emv.Activation) error {
	if err := t.StoreFCI(a.FCI); err != nil {
		t.Finish(emv.SelectNext, err)
		return nil
	}
	if err := t.getProcessingOptions(ctx); errors.Is(err, apdu.StatusConditionsNotSatisfied) {
		t.Finish(emv.SelectNext, err)
		return nil
	} else if err != nil {
		return err
	}
	if !t.AIP.Has(flow.AIPEMVMode) {
		t.Finish(emv.TryAnotherInterface, fmt.Errorf("%w: it has only mag-stripe mode: %w", emv.ErrNoApplication, errors.ErrUnsupported))
		return nil
	}
	if err := t.readCard(ctx); err != nil {
		return err
	}
	withCDA := t.PrepareCDA()
	t.CheckRestrictions()
	if err := t.verifyCardholder(); err != nil {
		return err
	}
	if t.cvmRequired && t.Result.CVM == emv.CVMNone {
		t.TVR.Set(emv.CardholderNotVerified)
		if t.Capabilities.Has(emv.CanContact) && !t.AIP.Has(flow.AIPMobile) {
			t.SwitchToContact(emv.ErrCVM)
			return nil
		}
		t.NeedsIssuer = true
	}
	if t.cvmRequired && t.Result.CVM == emv.CVMDevice && !t.Has(element.SDATagList) {
		t.NeedsIssuer = true // The AIP is not signed, so any card could pose as a phone.
	}
	t.ManageRisk(a.Indicators.FloorLimitExceeded)
	t.NeedsIssuer = t.NeedsIssuer || a.Indicators.StatusCheck || a.Indicators.ZeroAmount

	want := t.AnalyseActions(&a.Combination.ActionCodes)
	ac, err := t.GenerateAC(ctx, want, withCDA && want != emv.AAC)
	if err != nil {
		if errors.Is(err, apdu.StatusReferenceDataUnusable) {
			t.SeePhone(emv.TryAgain)
			return nil
		}
		return err
	}
	t.ReleaseCard()

	if ac.Signed && !t.VerifyCDA(ac, nil) {
		t.Finish(emv.Declined, t.ODAFailure())
		return nil
	}
	t.ReportCryptogram(ac.Type)
	t.ReportData(element.CVMResults, enhancedCapabilities)
	t.AddTo(&t.Result.Discretionary, mobileCVMResults)
	t.FinishAs(want, ac.Type)
	return nil
}

// getProcessingOptions tells the card what the reader can do. A card that does
// not ask for 9F6E learns it from spare bits of the terminal type.
func (t transaction) getProcessingOptions(ctx context.Context) error {
	when := func(holds bool, bits uint32) uint32 {
		if holds {
			return bits
		}
		return 0
	}
	enhanced := hasPartialOnline | hasMobile | hasMobileCVM | kernelVersion |
		when(t.Capabilities.Has(emv.CanContact), hasContact) |
		when(t.Capabilities.Has(emv.CanOnlinePIN), hasOnlinePIN) |
		when(t.Capabilities.Has(emv.CanSignature), hasSignature) |
		when(t.Terminal.Type.OfflineOnly(), isOfflineOnly)
	if configured := t.Get(enhancedCapabilities); len(configured) == 4 {
		enhanced = binary.BigEndian.Uint32(configured) &^ needsCVM
	}
	binary.BigEndian.PutUint32(t.Reserve(enhancedCapabilities, 4), enhanced|when(t.cvmRequired, needsCVM))
	basic := byte(readerEMVMode | when(t.cvmRequired, readerCVMRequired))
	t.Reserve(readerCapabilities, 1)[0] = basic

	terminalType := t.Get(element.TerminalType)
	if !tlv.DOL(t.Get(element.PDOL)).Contains(enhancedCapabilities) {
		terminalType[0] |= basic
	}
	err := t.GetProcessingOptions(ctx)
	terminalType[0] = byte(t.Terminal.Type)
	return err
}

func (t transaction) readCard(ctx context.Context) error {
	if err := t.ReadRecords(ctx, t.Get(element.AFL)); err != nil {
		return err
	}
	if err := t.Require(element.AFL, element.PAN, element.ExpiryDate, element.CDOL1); err != nil {
		return err
	}
	return t.IdentifyCard()
}

// verifiedOnPhone believes 9F71 only from a device whose AIP says that it is a phone.
func (t transaction) verifiedOnPhone() bool {
	results := t.Get(mobileCVMResults)
	return t.AIP.Has(flow.AIPMobile) && results != nil &&
		results[0] == flow.MethodPlaintextPIN && results[2] == flow.ResultSuccessful
}

func (t transaction) verifyCardholder() error {
	if !t.cvmRequired {
		*t.CVMResults = flow.CVMResults{flow.MethodNotPerformed, 0, flow.ResultSuccessful}
		if t.verifiedOnPhone() {
			t.Result.CVM, t.CVMResults[0] = emv.CVMDevice, flow.MethodPlaintextPIN
		}
		return nil
	}
	offer := *t.Capabilities
	offer.Clear(emv.CanNoCVM)
	offer.Clear(emv.CanEncipheredPIN)
	offer.Clear(emv.CanPlaintextPIN)
	if t.AIP.Has(flow.AIPMobile) {
		offer.Set(emv.CanPlaintextPIN) // whose code stands for the phone's own method
	}
	return t.VerifyCardholder(offer, func(method byte) (emv.CVM, bool, error) {
		if method == flow.MethodOnlinePIN {
			return emv.CVMOnlinePIN, true, nil
		}
		return emv.CVMDevice, method == flow.MethodPlaintextPIN && t.verifiedOnPhone(), nil
	})
}
