// Package plumbing holds what Entry Point, the kernels, replay and the analyser have in
// common.
package plumbing

import (
	"bytes"
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/kernel/emv/element"
	"github.com/tapkern/tapkern/tlv"
)

// CardTLV reads what cards send, which they pad with FF as well as 00.
var CardTLV = tlv.Options{FFPadding: true}

// The lists of a card that has none: each asks for an unpredictable number.
const (
	DefaultDDOL = "\x9F\x37\x04"
	DefaultUDOL = "\x9F\x6A\x04"
)

// The elements of Mastercard's relay resistance command, and those of its answer.
const (
	TerminalEntropy tlv.Tag = 0xDF8301 + iota
	DeviceEntropy
	RelayMinTime
	RelayMaxTime
	RelayTransmission
)

// A CountingCard counts its commands, and sends none once the context has ended.
type CountingCard struct {
	apdu.Transmitter
	Exchanges int
}

// Transmit implements [apdu.Transmitter].
func (c *CountingCard) Transmit(ctx context.Context, dst, command []byte) ([]byte, error) {
	if err := ctx.Err(); err != nil {
		return dst, err
	}
	c.Exchanges++
	return c.Transmitter.Transmit(ctx, dst, command)
}

// FillOptions gives a default to each field of an emv.Options that is nil.
func FillOptions[UIRequest, PAN any](ui *func(UIRequest), now *func() time.Time, random *io.Reader, blocked *func(PAN) bool) {
	if *ui == nil {
		*ui = func(UIRequest) {}
	}
	if *now == nil {
		*now = time.Now
	}
	if *random == nil {
		*random = rand.Reader
	}
	if *blocked == nil {
		*blocked = func(PAN) bool { return false }
	}
}

// An Exchange is a recorded command and its whole answer.
type Exchange struct {
	apdu.Command
	Raw       []byte
	Malformed bool // the command is no APDU
	Line      int
	Masked    bool

	Answered bool
	Answer   []byte
	Status   apdu.Status
	Folded   int // further exchanges that it took
}

// OK reports whether the card answered 9000.
func (e *Exchange) OK() bool { return e.Answered && e.Status.OK() }

// Fold joins each command with its GET RESPONSE, and with its repeat after 6Cxx.
func Fold(steps []apdu.Step) []Exchange {
	const insGetResponse, moreData, wrongLe = 0xC0, 0x61, 0x6C
	var list []Exchange
	for _, s := range steps {
		command, err := apdu.ParseCommand(s.Command)
		response, responseErr := apdu.ParseResponse(s.Response)
		e := Exchange{
			Command: command, Raw: s.Command, Malformed: err != nil, Line: s.Line, Masked: s.Masked,
			Answered: responseErr == nil, Answer: bytes.Clone(response.Data), Status: response.Status,
		}
		if len(list) == 0 || e.Malformed {
			list = append(list, e)
			continue
		}
		last := &list[len(list)-1]
		sw1, fetches := last.Status.SW1(), e.INS == insGetResponse
		repeats := !last.Malformed && bytes.Equal(last.Raw[:4], e.Raw[:4]) && bytes.Equal(last.Data, e.Data)
		switch {
		case fetches && last.Status.Warning() && len(last.Answer) == 0:
			// T=0 gives a warning first and the data afterwards.
			if e.OK() || e.Status.SW1() == wrongLe {
				e.Status = last.Status
			}
		case fetches && sw1 == moreData, sw1 == wrongLe && (repeats || fetches && last.Folded > 0):
		default:
			list = append(list, e)
			continue
		}
		last.Answer = append(last.Answer, e.Answer...)
		last.Status, last.Answered, last.Masked = e.Status, e.Answered, last.Masked || e.Masked
		last.Folded++
	}
	return list
}

// ReportScripts adds the results of the issuer's scripts to field 55 (Book 4, 6.3.9).
// A script that has no result yet was never sent, and gets one that says so.
func ReportScripts(field55, results, issuerData []byte) (newField55, allResults []byte) {
	const size = 5
	var scripts [][size]byte
	for it := tlv.NewIterator(issuerData); it.Next(); {
		if it.Tag() == element.ScriptBefore || it.Tag() == element.ScriptAfter {
			var notPerformed [size]byte
			if id, _ := tlv.FindPath(it.Value(), element.ScriptID); len(id) == size-1 {
				copy(notPerformed[1:], id)
			}
			scripts = append(scripts, notPerformed)
		}
	}
	for result := range slices.Chunk(results, size) {
		if i := slices.IndexFunc(scripts, func(s [size]byte) bool { return bytes.Equal(s[1:], result[1:]) }); len(scripts) > 0 {
			scripts = slices.Delete(scripts, max(i, 0), max(i, 0)+1)
		}
	}
	for _, result := range scripts {
		results = append(results, result[:]...)
	}
	if len(results) > 0 && len(field55) > 0 {
		field55 = tlv.Append(field55, element.ScriptResults, results)
	}
	return field55, results
}

// ParseDate reads YYMMDD, with the years from 50 in the 1900s (Book 4, 6.7.3).
func ParseDate(value []byte) (time.Time, bool) {
	century := 20
	if len(value) > 0 && value[0] >= 0x50 {
		century = 19
	}
	date, err := time.Parse("20060102", fmt.Sprintf("%d%X", century, value))
	return date, err == nil
}
