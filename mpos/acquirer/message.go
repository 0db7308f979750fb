package acquirer

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/moov-io/iso8583"
)

// The message types. A repeat has the next number.
const (
	authorizationRequest = 100
	financialRequest     = 200
	financialAdvice      = 220
	reversalRequest      = 400
	networkRequest       = 800
)

const (
	sentLayout = "0102150405"
	echoTest   = "301"
)

var entryModes = map[Entry]string{Contact: "05", Contactless: "07", ContactlessMagStripe: "91"}

// reasonCodes are the response codes with which a reversal gives its reason.
var reasonCodes = map[Reason]string{NoAnswer: "68", CardDeclined: "06", Voided: "17"}

// fields are a message's values by field number. Empty ones are left out.
type fields map[int]string

func (d Dialect) requestType() int {
	if d.DualMessage {
		return authorizationRequest
	}
	return financialRequest
}

// paymentFields returns the fields of a request, an advice or a reversal.
func (d Dialect) paymentFields(mti int, r *Request) fields {
	f := fields{
		fieldPAN:            r.PAN.Reveal(),
		fieldProcessingCode: "000000",
		fieldAmount:         fmt.Sprintf("%012d", r.Amount),
		fieldSent:           r.Time.UTC().Format(sentLayout),
		fieldSTAN:           fmt.Sprintf("%06d", r.STAN),
		fieldLocalTime:      r.Time.Format("150405"),
		fieldLocalDate:      r.Time.Format("0102"),
		fieldExpiry:         r.Expiry,
		fieldEntryMode:      entryModes[r.Entry] + r.pinDigit(),
		fieldRRN:            r.RRN,
		fieldTerminalID:     r.TerminalID,
		fieldMerchantID:     r.MerchantID,
		fieldPrivate:        private{tagReference: r.Reference}.String(),
		fieldCurrency:       fmt.Sprintf("%03d", r.Currency),
		fieldICCData:        string(r.ICCData),
	}
	if r.Refund {
		f[fieldProcessingCode] = "200000"
	}
	if r.Sequence != "" {
		f[fieldSequence] = fmt.Sprintf("%03s", r.Sequence)
	}
	switch mti {
	case financialAdvice:
		f[fieldResponseCode] = r.ResponseCode
	case reversalRequest:
		original := d.requestType()
		if r.approvedOffline() {
			original = financialAdvice
		}
		f[fieldOriginal] = fmt.Sprintf("%04d%s%s%022d", original, f[fieldSTAN], f[fieldSent], 0)
		f[fieldSent] = time.Now().UTC().Format(sentLayout)
		f[fieldAuthorization] = r.AuthorizationCode
		f[fieldResponseCode] = reasonCodes[r.Reason]
	default:
		f[fieldTrack2] = r.Track2.Reveal()
		f[fieldPIN], f[fieldKSN] = string(r.PIN.Data), string(r.PIN.KSN)
	}
	return f
}

// pinDigit returns the third digit of field 22.
func (r *Request) pinDigit() string {
	switch {
	case r.PINEntry == PINIncapable:
		return "2"
	case r.PINEntry == PINCapable, len(r.PIN.Data) > 0: // A PIN proves what the caller has left unspecified.
		return "1"
	}
	return "0"
}

func (r *Request) approvedOffline() bool { return r.ResponseCode == "Y1" || r.ResponseCode == "Y3" }

// An outgoing message is ready for the wire.
type outgoing struct {
	frame []byte
	key   answerKey
	marks marks
}

func (d Dialect) encode(mti int, f fields, r *Request) (outgoing, error) {
	if r != nil && r.Repeat && mti != d.requestType() {
		mti++
	}
	if f[fieldPIN] != "" && d.Spec.Fields[fieldPIN] == nil && d.Encode == nil {
		return outgoing{}, errors.New("the message spec has no field 52 for the PIN")
	}
	m := iso8583.NewMessage(d.Spec)
	m.MTI(fmt.Sprintf("%04d", mti))
	for id, value := range f {
		if spec := d.Spec.Fields[id]; spec != nil && value != "" && m.Field(id, value) != nil {
			return outgoing{}, fmt.Errorf("field %d", id) // The cause may quote card data.
		}
	}
	if d.Encode != nil {
		if err := d.Encode(m, r); err != nil {
			return outgoing{}, err
		}
	}
	frame, err := d.frame(m)
	return outgoing{frame: frame, key: keyOf(m), marks: marksOf(m)}, err
}

func (d Dialect) frame(m *iso8583.Message) ([]byte, error) {
	packed, err := m.Pack()
	if err != nil {
		// Name the field, but not the cause, which may quote card data.
		where, _, _ := strings.Cut(err.Error(), "): ")
		return nil, errors.New(where + ")")
	}
	var frame bytes.Buffer
	if _, err := d.WriteLength(&frame, len(packed)); err != nil {
		return nil, err
	}
	return append(frame.Bytes(), packed...), nil
}

// get returns a field as text, or nothing if the message lacks it.
func get(m *iso8583.Message, id int) string {
	s, _ := m.GetString(id)
	return strings.TrimSpace(s)
}
