package mastercard

import (
	"bytes"
	"cmp"
	"context"
	"math/bits"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/element"
	"github.com/tapkern/tapkern/kernel/emv/flow"
	"github.com/tapkern/tapkern/kernel/emv/internal/plumbing"
	"github.com/tapkern/tapkern/tlv"
)

var computeChecksum = flow.Command{Name: "COMPUTE CRYPTOGRAPHIC CHECKSUM", CLA: 0x80, INS: 0x2A, P1: 0x8E, P2: 0x80}

const (
	maxUNDigits          = 8
	expiryAndServiceCode = 7 // digits, before the discretionary data
)

// A layout names the elements that say where a track's dynamic digits go.
type layout struct{ checksumMap, numberMap, atcDigits, checksum tlv.Tag }

var (
	track1 = layout{pcvc3Track1, punatcTrack1, natcTrack1, cvc3Track1}
	track2 = layout{pcvc3Track2, punatcTrack2, natcTrack2, cvc3Track2}
)

func (t *transaction) number(tag tlv.Tag) (n uint64) {
	for _, b := range t.Get(tag) {
		n = n<<8 | uint64(b)
	}
	return n
}

// unDigits returns how many digits of the unpredictable number a track carries.
func (t *transaction) unDigits(l layout) (int, error) {
	if err := t.Require(l.checksumMap, l.numberMap, l.atcDigits); err != nil {
		return 0, err
	}
	n := bits.OnesCount64(t.number(l.numberMap)) - int(t.number(l.atcDigits))
	if n < 0 || n > maxUNDigits {
		return 0, flow.BadData("%s leaves %d digits for the unpredictable number, outside the limits of 0 and 8", l.numberMap, n)
	}
	return n, nil
}

func (t *transaction) runMagStripeMode(ctx context.Context) error {
	afl := t.Get(element.AFL)
	if bytes.HasPrefix(afl, magStripeRecord) { // S3.70 to S3.72
		afl = magStripeRecord
	}
	t.Forget(element.CVMResults)
	t.Result.EntryMode = emv.ContactlessMagStripe
	t.Get(element.EntryMode)[0] = byte(emv.ContactlessMagStripe)
	if err := t.ReadRecords(ctx, afl); err != nil || t.overLimit() { // S7.9 to S7.19, S78.10
		return err
	}
	digits, err := t.checkTracks()
	if err != nil {
		return err
	}
	un, err := t.computeChecksum(ctx, digits)
	switch {
	case err != nil:
		return err
	case !t.Has(cvc3Track2) && t.wantsSecondTap(): // S13.41, S13.45
		t.SeePhone(emv.EndApplication)
		return nil
	case !t.Has(cvc3Track2) && t.Has(cardholderInteraction): // S13.43
		return flow.Stop(emv.Declined, emv.ErrCardDeclined)
	}
	t.ReleaseCard()

	const ownerVerified = 0x10
	info := t.Get(cardholderInteraction)
	verified := t.deviceCVM && info != nil && info[1]&ownerVerified != 0
	if err := t.reportTracks(un, digits, verified); err != nil {
		return err
	}
	return t.finishMagStripe(verified)
}

// checkTracks is S7.20 to S7.24.
func (t *transaction) checkTracks() (unDigits int, err error) {
	if err := t.Require(element.MagStripeTrack2); err != nil {
		return 0, err
	}
	if unDigits, err = t.unDigits(track2); err != nil || !t.Has(element.Track1) {
		return unDigits, err
	}
	other, err := t.unDigits(track1)
	if err == nil && other != unDigits {
		err = flow.BadData("the two tracks carry unpredictable numbers of different lengths")
	}
	return unDigits, err
}

func (t *transaction) computeChecksum(ctx context.Context, unDigits int) (un uint64, err error) {
	bound := uint64(1)
	for range unDigits {
		bound *= 10
	}
	if un, err = t.RandomBelow(bound); err != nil { // S78.15
		return 0, err
	}
	t.SetNumber(element.NumericUN, maxUNDigits/2, int64(un))
	if !t.Has(magStripeVersion) {
		t.SetNumber(magStripeVersion, 2, 1)
	}
	if t.deviceCVM && t.overCVMLimit { // S78.19, S78.20
		t.Get(mobileSupport)[0] |= deviceCVMRequired
	}
	t.offerMethods()
	udol := t.Get(element.UDOL)
	if udol == nil {
		udol = []byte(plumbing.DefaultUDOL)
	}
	data, err := t.FillDOL("UDOL", udol, apdu.MaxShortData)
	if err != nil {
		return 0, err
	}
	answer, err := t.Do(ctx, computeChecksum, data)
	if err != nil {
		return 0, err
	}
	return un, cmp.Or(t.StoreAnswer(answer), t.Require(element.ATC)) // S13.11, S13.14.1
}

// fill writes the dynamic digits into discretionary data, given as characters
// (S13.18 to S13.22). Bit 0 of a map stands for the last.
func (t *transaction) fill(data []byte, l layout, un uint64, unDigits int, verified bool) error {
	checksumMap, numberMap := t.number(l.checksumMap), t.number(l.numberMap)
	if len(data) < max(bits.Len64(checksumMap|numberMap), 1) {
		return flow.BadData("%s or %s points outside the track's discretionary data", l.checksumMap, l.numberMap)
	}
	place := func(positions, value uint64, count int) uint64 {
		for ; positions != 0 && count > 0; positions, value, count = positions&(positions-1), value/10, count-1 {
			data[len(data)-1-bits.TrailingZeros64(positions)] = '0' + byte(value%10)
		}
		return positions
	}
	place(checksumMap, t.number(l.checksum), len(data))
	place(place(numberMap, un, unDigits), t.number(element.ATC), len(data))
	if verified { // S13.14.8, S14.24
		unDigits += 5
	}
	data[len(data)-1] = '0' + byte(unDigits%10)
	return t.Require(l.checksum)
}

func (t *transaction) reportTracks(un uint64, unDigits int, verified bool) error {
	packed := t.Get(element.MagStripeTrack2)
	static, err := emv.DecodeTrack2(packed)
	if err != nil {
		return flow.BadData("9F6B: %w", err)
	}
	text := static.AppendRevealed(t.Scratch(2 * len(packed))[:0])
	separator := bytes.IndexByte(text, '=')
	if err := t.fill(text[separator+1+expiryAndServiceCode:], track2, un, unDigits, verified); err != nil {
		return err
	}
	for i, c := range text { // The low half of "=" is the separator D.
		shift := 4 - i%2*4
		packed[i/2] = packed[i/2]&^(0x0F<<shift) | c&0x0F<<shift
	}

	var first emv.Track
	if line := t.Get(element.Track1); line != nil {
		account, rest, _ := bytes.Cut(line, []byte("^"))
		_, rest, _ = bytes.Cut(rest, []byte("^"))
		if len(rest) < expiryAndServiceCode || !bytes.Equal(bytes.TrimPrefix(account, []byte("B")), text[:separator]) {
			return flow.BadData("track 1 (56) is malformed, or not of the card in track 2")
		}
		if err := t.fill(rest[expiryAndServiceCode:], track1, un, unDigits, verified); err != nil {
			return err
		}
		if first, err = emv.DecodeTrack1(line); err != nil {
			return flow.BadData("56: %w", err)
		}
	}
	r := t.Result
	r.PAN, r.Expiry, r.Track1 = static.PAN(), static.Expiry(), first
	r.ATC = append(r.ATC[:0], t.Get(element.ATC)...)
	t.AddTo(&r.Record, element.MagStripeTrack2, element.Track1, element.DFName, element.Label,
		element.PreferredName, element.CodeTable, magStripeVersion, element.AccountReference)
	t.AddTo(&r.Discretionary, applicationCapabilities, thirdPartyData, cardholderInteraction)
	r.Track2, err = emv.DecodeTrack2(packed)
	return err
}

func (t *transaction) finishMagStripe(verified bool) error {
	r := t.Result
	switch {
	case t.Options.Blocked(r.PAN):
		return flow.Stop(emv.Declined, flow.ErrListed)
	case t.Terminal.Type.OfflineOnly():
		return flow.Stop(emv.Declined, emv.ErrOffline)
	case verified: // S14.34
		r.CVM = emv.CVMDevice
	case !t.overCVMLimit: // S13.25, S14.33
	case !t.deviceCVM && t.Capabilities.Has(emv.CanSignature): // S13.26
		r.CVM = emv.CVMSignature
	case !t.deviceCVM && t.Capabilities.Has(emv.CanOnlinePIN):
		r.CVM = emv.CVMOnlinePIN
	case t.deviceCVM: // S14.21: it was told to verify its owner, and has neither done so nor asked for another tap.
		return flow.Stop(emv.EndApplication, emv.ErrCVM)
	case !t.Capabilities.Has(emv.CanNoCVM):
		return flow.Stop(emv.Declined, emv.ErrCVM)
	}
	t.Finish(emv.OnlineRequest, nil)
	return nil
}
