package analyze

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/internal/carddata"
	"github.com/tapkern/tapkern/internal/safetext"
	"github.com/tapkern/tapkern/kernel/emv/dict"
	"github.com/tapkern/tapkern/kernel/emv/oda"
)

// Options says how to analyse a trace.
type Options struct {
	// Keys are the CA keys to trust. Without them nothing verifies.
	Keys *oda.KeyStore

	// Date is the day on which to judge expiry if the commands carry no date. If it
	// is zero too, expiry is not judged, and the report says so.
	Date time.Time

	// Reveal shows the PAN, track data, the cardholder's name and PINs.
	Reveal bool
}

// Trace explains a trace, and keeps none of its bytes. Whatever the card or the
// terminal did wrong is in the report: the only error is an empty trace.
func Trace(trace *apdu.Trace, options Options) (*Report, error) {
	if trace == nil || len(trace.Steps) == 0 {
		return nil, errors.New("analyze: the trace has no commands")
	}
	exchanges := fold(trace.Steps)
	a := analysis{Options: options, pans: findPANs(exchanges)}
	report := &Report{Steps: make([]Step, len(exchanges))}
	for i := range exchanges {
		report.Steps[i] = a.explain(&exchanges[i])
	}
	t := cmp.Or(a.lastStarted, a.lastSelected, newAttempt())
	report.ODA = t.authenticate(options)
	a.facts(report, t)
	report.Conclusion = a.conclude(t, report.ODA, &exchanges[len(exchanges)-1])
	if !options.Reveal {
		report.hide(carddata.NewSet(a.pans))
	}
	return report, nil
}

// An analysis is the state of one walk through a trace.
type analysis struct {
	Options
	pans []string // to mask wherever they turn up

	current      *attempt // nil outside an application
	lastSelected *attempt
	lastStarted  *attempt
	earlier      []*attempt // the last few that were started before lastStarted
	selections   int
}

func (a *analysis) facts(r *Report, t *attempt) {
	r.AID = hexOf(t.aid)
	r.Label = safetext.Escape(cmp.Or(string(t.fci[tagLabel]), string(t.card[tagLabel])))
	r.PAN, r.PANSequence, r.Expiry = t.pan(), hexOf(t.card[tagSequence]), t.expiry()
	if name := t.card[tagName]; !t.hidden(name) {
		r.Cardholder = safetext.Escape(string(name))
	}
	if !a.Reveal {
		r.PAN, r.Cardholder = dict.MaskPAN(r.PAN), carddata.Stars(r.Cardholder)
		if carddata.Resembles([]byte(r.Label), true) {
			r.Label = carddata.Stars(r.Label)
		}
	}
	if len(t.cryptograms) > 0 {
		c := t.cryptograms[0]
		r.CryptogramType, r.Cryptogram, r.IAD = c.kind, hexOf(c.value), hexOf(c.data[tagIAD])
		r.ATC = hexOf(c.data[tagATC])
	} else {
		r.ATC = hexOf(t.checksum[tagATC])
	}
	if len(t.cryptograms) > 1 {
		r.SecondCryptogramType = t.cryptograms[1].kind
	}
	r.Amount, r.Currency, r.Date = hexOf(t.terminal[tagAmount]), hexOf(t.terminal[tagCurrency]), hexOf(t.terminal[tagDate])
	r.UnpredictableNumber, r.TVR = hexOf(t.terminal[tagUnpredictableNumber]), hexOf(t.terminal[tagTVR])
	if len(t.cryptograms) > 0 {
		// The TVR may have grown since GET PROCESSING OPTIONS.
		r.TVR = cmp.Or(hexOf(t.cryptograms[0].terminal[tagTVR]), r.TVR)
	}
}

// hide masks the numbers in all text but the steps' elements, which have masked
// themselves. A card can put its number anywhere.
func (r *Report) hide(known carddata.Set) {
	texts := []*string{
		&r.AID, &r.Label, &r.PANSequence, &r.Cryptogram, &r.ATC, &r.IAD,
		&r.Amount, &r.Currency, &r.Date, &r.UnpredictableNumber, &r.TVR, &r.ODA.Summary,
	}
	for i := range r.ODA.Checks {
		texts = append(texts, &r.ODA.Checks[i].Detail)
	}
	for i := range r.Conclusion {
		texts = append(texts, &r.Conclusion[i])
	}
	for _, text := range texts {
		*text = known.Hide(*text)
	}
}

// An exchange is a command and its whole answer.
type exchange struct {
	apdu.Command
	raw       []byte
	malformed bool // the command is no APDU
	line      int
	masked    bool

	answered bool
	data     []byte
	status   apdu.Status
	folded   int // further exchanges that it took
}

func (e *exchange) ok() bool { return e.answered && e.status.OK() }

// fold joins each command with its GET RESPONSE, and with its repeat after 6Cxx.
func fold(steps []apdu.Step) []exchange {
	const insGetResponse, moreData, wrongLe = 0xC0, 0x61, 0x6C
	var list []exchange
	for _, s := range steps {
		command, err := apdu.ParseCommand(s.Command)
		response, responseErr := apdu.ParseResponse(s.Response)
		e := exchange{
			Command: command, raw: s.Command, malformed: err != nil, line: s.Line, masked: s.Masked,
			answered: responseErr == nil, data: bytes.Clone(response.Data), status: response.Status,
		}
		if len(list) == 0 || e.malformed {
			list = append(list, e)
			continue
		}
		last := &list[len(list)-1]
		sw1, fetches := last.status.SW1(), e.INS == insGetResponse
		repeats := !last.malformed && bytes.Equal(last.raw[:4], e.raw[:4]) && bytes.Equal(last.Data, e.Data)
		switch {
		case fetches && last.status.Warning() && len(last.data) == 0:
			// T=0 gives a warning first and the data afterwards.
			if e.ok() || e.status.SW1() == wrongLe {
				e.status = last.status
			}
		case fetches && sw1 == moreData, sw1 == wrongLe && (repeats || fetches && last.folded > 0):
		default:
			list = append(list, e)
			continue
		}
		last.data = append(last.data, e.data...)
		last.status, last.answered, last.masked = e.status, e.answered, last.masked || e.masked
		last.folded++
	}
	return list
}

// findPANs looks ahead for the cards' numbers, which may also be in earlier answers.
func findPANs(exchanges []exchange) (list []string) {
	for i := range exchanges {
		list = carddata.Find(list, exchanges[i].data)
	}
	for i := range exchanges { // The card's own counts however many others there are.
		t := attempt{card: collect(exchanges[i].data)}
		if pan := t.pan(); len(pan) >= carddata.MinPAN {
			return append(list, pan)
		}
	}
	return list
}

func hexOf(b []byte) string { return fmt.Sprintf("%X", b) }
