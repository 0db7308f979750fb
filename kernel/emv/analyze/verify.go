package analyze

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/element"
	"github.com/tapkern/tapkern/kernel/emv/flow"
	"github.com/tapkern/tapkern/kernel/emv/internal/plumbing"
	"github.com/tapkern/tapkern/kernel/emv/oda"
	"github.com/tapkern/tapkern/tlv"
)

// beforeAnyExpiry is the earliest date that EMV can write.
var beforeAnyExpiry = time.Date(1950, time.January, 1, 0, 0, 0, 0, time.UTC)

// signedByCDA reports whether a cryptogram has a signature or ought to. A card
// need not sign a refusal.
func (c *cryptogram) signedByCDA() bool {
	return c.earlyCDA || !c.early && (c.data[element.DynamicSignature] != nil || c.cdaAsked && c.kind != emv.AAC)
}

// fast reports whether the cryptogram came with GET PROCESSING OPTIONS.
func (t *attempt) fast() bool { return len(t.cryptograms) > 0 && t.cryptograms[0].early }

func (t *attempt) method() Method {
	switch {
	case slices.ContainsFunc(t.cryptograms, (*cryptogram).signedByCDA):
		return CDA
	case t.card[element.DynamicSignature] != nil:
		return FDDA
	case t.ddaAsked:
		return DDA
	case t.card[element.StaticSignature] != nil:
		return SDA
	}
	return None
}

// date returns the day to judge expiry on, if one is known.
func (t *attempt) date(o Options) (time.Time, bool) {
	if date, ok := plumbing.ParseDate(t.terminal[element.Date]); ok {
		return date, true
	}
	return o.Date, !o.Date.IsZero()
}

// A checker makes the checks of one attempt.
type checker struct {
	*attempt
	verifier oda.Verifier
	checks   []Check
}

func (t *attempt) authenticate(o Options, early emv.ODAMethod) ODA {
	if t.fast() {
		t.cryptograms[0].earlyCDA = early == emv.CDA && t.card[element.DynamicSignature] != nil
	}
	result := ODA{Method: t.method()}
	if result.Method == None && t.card[element.IssuerCertificate] == nil {
		result.Summary = "the trace holds no signature"
		return result
	}
	date, dated := t.date(o)
	if !dated {
		date = beforeAnyExpiry
	}
	c := checker{attempt: t}
	defer c.verifier.Wipe()
	c.run(o.Keys, date)
	result.Checks = c.checks

	failed := slices.IndexFunc(c.checks, func(c Check) bool { return !c.Passed })
	switch {
	case failed >= 0 && result.Method == None:
		result.Summary = fmt.Sprintf("the trace holds no signature, and its certificates are not verified: %s", c.checks[failed].Detail)
	case failed >= 0:
		result.Summary = fmt.Sprintf("%s is not verified: %s: %s", result.Method, c.checks[failed].Name, c.checks[failed].Detail)
	case result.Method == None:
		result.Summary = "the certificates verify, but the trace holds no signature"
	default:
		result.Verified = true
		result.Summary = fmt.Sprintf("%s verifies under CA key %X of %X", result.Method, t.card[element.CAIndex], t.aid[:len(oda.RID{})])
		if result.Method == SDA || result.Method == DDA {
			result.Summary += "; it vouches for the card's data, and not the amount"
		}
		if !dated {
			result.Summary += "; the trace has no date, so expiry was not judged"
		}
	}
	return result
}

// record adds a check, under the name of the object that failed if one did.
func (c *checker) record(object oda.Object, err error, detail string) bool {
	if e, ok := errors.AsType[*oda.Error](err); ok {
		object, detail = e.Object, strings.TrimPrefix(e.Error(), "oda: "+string(e.Object)+": ")
	}
	c.checks = append(c.checks, Check{Name: string(object), Passed: err == nil, Detail: detail, Err: err})
	return err == nil
}

func (c *checker) recordKey(object oda.Object, info oda.KeyInfo, err error) bool {
	return c.record(object, err, fmt.Sprintf("a key of %d bits, serial number %X, valid until %s", info.Bits, info.Serial, info.Expires.Format(time.DateOnly)))
}

func (c *checker) certificate(data, remainder, exponent tlv.Tag) oda.Certificate {
	return oda.Certificate{Data: c.card[data], Remainder: c.card[remainder], Exponent: c.card[exponent]}
}

func (c *checker) run(keys *oda.KeyStore, date time.Time) {
	if slices.ContainsFunc([]tlv.Tag{element.PAN, element.ICCCertificate, element.StaticSignature}, func(tag tlv.Tag) bool { return c.hidden(c.card[tag]) }) {
		c.record("trace", apdu.ErrMasked, "it was recorded masked, without the PAN and the signatures; record it again with card data revealed")
		return
	}
	if len(c.faults) > 0 {
		c.record(oda.ObjectStaticData, &oda.Error{Object: "card data", Err: oda.ErrFormat, Detail: c.faults[0]}, "")
	}
	v := &c.verifier
	info, err := v.RecoverIssuerKey(keys, date, oda.Card{AID: c.aid, CAIndex: c.card[element.CAIndex], PAN: c.card[element.PAN]},
		c.certificate(element.IssuerCertificate, element.IssuerRemainder, element.IssuerExponent))
	if !c.recordKey(oda.ObjectIssuerCertificate, info, err) {
		return
	}
	static, err := c.staticData()
	if err != nil {
		c.record(oda.ObjectStaticData, err, "")
		return
	}
	method := c.method()
	if signature := c.card[element.StaticSignature]; signature != nil && (method == SDA || flow.AIP(c.card.Fixed(element.AIP, 2)).Has(flow.AIPSDA)) {
		code, err := v.VerifySDA(signature, static)
		c.record(oda.ObjectStaticSignature, err, fmt.Sprintf("SDA over %d bytes, data authentication code %X", len(static), code))
	}
	if c.card[element.PINCertificate] != nil {
		info, err := v.RecoverPINKey(c.certificate(element.PINCertificate, element.PINRemainder, element.PINExponent))
		c.recordKey(oda.ObjectPINCertificate, info, err)
	}
	if c.card[element.ICCCertificate] == nil && (method == SDA || method == None) {
		return
	}
	info, err = v.RecoverICCKey(c.certificate(element.ICCCertificate, element.ICCRemainder, element.ICCExponent), static)
	if c.recordKey(oda.ObjectICCCertificate, info, err) {
		c.dynamicSignatures()
	}
}

// staticData gathers the signed records in the AFL's order, not the terminal's.
func (t *attempt) staticData() (data []byte, err error) {
	fail := func(check error, detail string) error {
		return &oda.Error{Object: oda.ObjectStaticData, Err: check, Detail: detail}
	}
	entries := t.aflEntries()
	if len(t.card[element.AFL]) != 4*len(entries) {
		return nil, fail(oda.ErrLength, "the AFL (94) is not up to 63 entries of 4 bytes")
	}
	for _, e := range entries {
		sfi, first, last, signed := e[0]>>3, int(e[1]), int(e[2]), int(e[3])
		if first == 0 || last < first || first+signed > last+1 {
			return nil, fail(oda.ErrFormat, fmt.Sprintf("the AFL entry %X is invalid", e))
		}
		for number := first; number < first+signed; number++ {
			record, ok := t.records[[2]byte{sfi, byte(number)}]
			switch {
			case !ok:
				return nil, fail(oda.ErrMissing, fmt.Sprintf("the trace lacks record %d of file %d, which is signed", number, sfi))
			case len(record) > apdu.MaxShortNe:
				return nil, fail(oda.ErrLength, fmt.Sprintf("record %d of file %d is longer than 256 bytes", number, sfi))
			}
			if data, err = oda.AppendRecord(data, sfi, record); err != nil {
				return nil, err
			}
		}
	}
	return oda.AppendTagList(data, t.card[element.SDATagList], t.card[element.AIP])
}

func (c *checker) dynamicSignatures() {
	record := func(what string, d oda.Dynamic, err error) bool {
		return c.record(oda.ObjectDynamicSignature, err, fmt.Sprintf("%s, dynamic number %X", what, d.Number()))
	}
	if c.ddaAsked {
		d, err := c.verifier.VerifyDDA(c.ddaSignature, c.ddaData)
		if list := tlv.DOL(c.card[element.DDOL]); err == nil && list != nil && !list.Contains(element.UnpredictableNumber) {
			err = &oda.Error{Object: oda.ObjectDynamicSignature, Err: oda.ErrMissing, Detail: "the DDOL does not ask for the unpredictable number"}
		}
		record("DDA", d, err)
	}
	if signature := c.card[element.DynamicSignature]; signature != nil && (!c.fast() || !c.cryptograms[0].earlyCDA) {
		d, err := c.verifier.VerifyFDDA(oda.FDDA{
			Signature: signature, UnpredictableNumber: c.terminal[element.UnpredictableNumber],
			Amount: c.terminal[element.Amount], Currency: c.terminal[element.Currency], CardData: c.card[element.FDDAData],
			Online: c.fast() && c.cryptograms[0].kind == emv.ARQC, AllowVersion0: true,
		})
		if c.card[element.FDDAData] == nil {
			record("fDDA version 00, which does not sign the amount and which current readers refuse", d, err)
		} else {
			record("fDDA over the amount and currency", d, err)
		}
	}
	for i, ac := range c.cryptograms {
		if !ac.signedByCDA() {
			continue
		}
		in := oda.CDA{
			Response: ac.template, UnpredictableNumber: ac.terminal[element.UnpredictableNumber],
			PDOLData: c.pdolData, CDOL1Data: c.cryptograms[0].sent, RelayData: c.relay,
		}
		if in.UnpredictableNumber == nil {
			in.UnpredictableNumber = c.terminal[element.UnpredictableNumber]
		}
		if i > 0 {
			in.CDOL2Data = ac.sent
		}
		d, err := c.verifier.VerifyCDA(in)
		if record("CDA on the "+[...]string{"first", "second"}[i]+" cryptogram", d, err) {
			ac.value = d.Cryptogram[:]
		}
	}
}
