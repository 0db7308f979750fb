package replay

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/element"
	"github.com/tapkern/tapkern/kernel/emv/flow"
	"github.com/tapkern/tapkern/kernel/emv/internal/plumbing"
	"github.com/tapkern/tapkern/tlv"
)

const (
	insVerify       = 0x20
	insChecksum     = 0x2A
	insExternalAuth = 0x82
	insInternalAuth = 0x88
	insSelect       = 0xA4
	insGPO          = flow.INSGetProcessingOptions
	insGenerateAC   = flow.INSGenerateAC
	insGetData      = 0xCA
	insRelay        = 0xEA

	ppse = "2PAY.SYS.DDF01"
	pse  = "1PAY.SYS.DDF01"

	maxExchanges = 4096
)

// An exchange is a command with its whole answer, however many steps that took.
type exchange struct {
	plumbing.Exchange
	dol    tlv.DOL // by which the command's data was made, if any
	played bool
}

func (e *exchange) selects(name string) bool { return e.INS == insSelect && string(e.Data) == name }

// values returns the data that the command's list describes.
func (e *exchange) values(data []byte) []byte {
	if e.INS == insGPO {
		data, _ = tlv.FindPath(data, element.CommandTemplate)
	}
	return data
}

type recording []*exchange

// fold joins the steps of T=0's procedures, and drops what went to the reader.
func fold(trace *apdu.Trace) (recording, error) {
	const classReader = 0xFF
	var steps []apdu.Step
	for _, step := range trace.Steps {
		if len(step.Command) > 0 && step.Command[0] == classReader && !step.Masked {
			continue
		}
		_, err := apdu.ParseCommand(step.Command)
		if step.Masked {
			err = apdu.ErrMasked
		} else if err == nil && step.Response != nil {
			_, err = apdu.ParseResponse(step.Response)
		}
		if err != nil {
			return nil, fmt.Errorf("replay: line %d: %w", step.Line, err)
		}
		steps = append(steps, step)
	}
	var r recording
	for _, e := range plumbing.Fold(steps) {
		if len(r) == maxExchanges {
			return nil, fmt.Errorf("replay: line %d: more than the limit of %d commands", e.Line, maxExchanges)
		}
		r = append(r, &exchange{Exchange: e})
	}
	if r.first(insSelect) == nil {
		return nil, errors.New("replay: the trace has no SELECT, so it is not of a payment")
	}
	return r, nil
}

func (r recording) all(ins byte) recording {
	return slices.DeleteFunc(slices.Clone(r), func(e *exchange) bool { return e.INS != ins })
}

func (r recording) first(ins byte) *exchange {
	if i := slices.IndexFunc(r, func(e *exchange) bool { return e.INS == ins }); i >= 0 {
		return r[i]
	}
	return nil
}

func (r recording) selection(name string) *exchange {
	if i := slices.IndexFunc(r, func(e *exchange) bool { return e.selects(name) }); i >= 0 {
		return r[i]
	}
	return nil
}

// fromCard returns the first value that the card gave for each tag.
func (r recording) fromCard() emv.Values {
	v := emv.Values{}
	for _, e := range r {
		v.Add(e.Answer)
	}
	return v
}

// attempts returns each run from a SELECT to the next in which a transaction was
// started, and notes the list behind each of its commands.
func (r recording) attempts() []recording {
	var attempts []recording
	for start, e := range r {
		if e.INS != insSelect {
			continue
		}
		end := start + 1
		for end < len(r) && r[end].INS != insSelect {
			end++
		}
		if a := r[start:end]; a.first(insGPO) != nil {
			a.noteLists()
			attempts = append(attempts, a)
		}
	}
	return attempts
}

func (r recording) noteLists() {
	card := r.fromCard()
	list := func(tag tlv.Tag, fallback string) tlv.DOL { return tlv.DOL(cmp.Or(string(card[tag]), fallback)) }
	lists := map[byte]tlv.DOL{
		insGPO: card[element.PDOL], insGenerateAC: card[element.CDOL1],
		insInternalAuth: list(element.DDOL, plumbing.DefaultDDOL), insChecksum: list(element.UDOL, plumbing.DefaultUDOL),
	}
	for _, e := range r {
		e.dol = lists[e.INS]
		if e.INS == insGenerateAC {
			lists[e.INS] = card[element.CDOL2]
		}
	}
}

// fromTerminal gathers the values up to and including the first cryptogram.
func (r recording) fromTerminal() emv.Values {
	v := emv.Values{}
	for _, e := range r {
		maps.Copy(v, e.sent())
		if e.INS == insGenerateAC {
			break
		}
	}
	return v
}

// recovers reports whether an attempt asks for no cryptogram, after the same
// application's answer to GENERATE AC was lost in the one before.
func (r recording) recovers(before recording) bool {
	torn := before.first(insGenerateAC)
	return torn != nil && !torn.Answered && r.first(insGenerateAC) == nil && bytes.Equal(r[0].Data, before[0].Data)
}

// signedNumber returns the unpredictable number that the card signed. Some terminals
// draw another for GENERATE AC after DDA, and our kernels have only one.
func (r recording) signedNumber() []byte {
	if e := r.first(insInternalAuth); e != nil && e.sent()[element.UnpredictableNumber] != nil {
		return e.sent()[element.UnpredictableNumber]
	}
	return r.fromTerminal()[element.UnpredictableNumber]
}

// sent returns nothing of a command that does not fit its list. The kernel's own
// command will then differ, and the report says so.
func (e *exchange) sent() emv.Values {
	v := emv.Values{}
	_ = e.dol.Split(e.values(e.Data), func(tag tlv.Tag, value []byte) {
		if len(value) > 0 {
			v[tag] = value
		}
	})
	return v
}

func isZero(value []byte) bool { return len(bytes.TrimLeft(value, "\x00")) == 0 }

// numberIn returns a value of format n, or 0 if it is absent.
func numberIn(v emv.Values, tag tlv.Tag) (int64, error) {
	n, err := strconv.ParseInt(fmt.Sprintf("0%X", v[tag]), 10, 64)
	if err != nil || n > emv.MaxAmount {
		return 0, fmt.Errorf("replay: the recorded %s is not a number of up to 12 digits", tag)
	}
	return n, nil
}
