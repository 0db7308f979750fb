package jsonview

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/internal/carddata"
	"github.com/tapkern/tapkern/kernel/emv/dict"
	"github.com/tapkern/tapkern/ndef"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/tags"
)

// NDEF is a decoded message.
type NDEF struct {
	Records []Record     `json:"records"`
	Note    string       `json:"note,omitempty"`
	Message ndef.Message `json:"-"`
}

// maxRecords bounds an explanation, since a record of 3 bytes takes a hundred to describe.
const maxRecords = 10_000

// DecodeNDEF explains a message of up to 10,000 records, nested ones included. It
// may be wrapped as it is in a tag's memory.
func DecodeNDEF(data []byte) (NDEF, error) {
	var note string
	data, wrapped := ndef.Unwrap(data)
	if wrapped {
		note = fmt.Sprintf("The input is a tag's memory: this is the message of %d bytes inside its TLV or file.", len(data))
	}
	switch {
	case wrapped && len(data) == 0:
		return NDEF{Records: []Record{}, Note: note}, nil
	case ndef.Validate(data) == nil && ndef.CountRecords(data) > maxRecords:
		return NDEF{}, errors.New("too much to explain: the limit is 10,000 records")
	}
	message, err := ndef.Parse(data)
	if err != nil && wrapped {
		err = fmt.Errorf("inside the TLV: %w", err)
	}
	return NDEF{Records(message), note, message}, err
}

// TLV is decoded BER-TLV.
type TLV struct {
	Elements dict.Tree `json:"elements"`
	Note     string    `json:"note,omitempty"`
}

// DecodeTLV explains BER-TLV. Beside an error it returns the elements before the fault.
func DecodeTLV(data []byte, options dict.Options) (TLV, error) {
	// 90 00 is also an empty certificate, but people paste whole responses.
	if body, ok := bytes.CutSuffix(data, []byte{0x90, 0x00}); ok {
		if tree, err := options.Decode(body); err == nil && len(tree) > 0 {
			return TLV{tree, "The 9000 at the end is taken as a status word."}, nil
		}
	}
	tree, err := options.Decode(data)
	return TLV{Elements: append(dict.Tree{}, tree...)}, err
}

// ATR is a decoded answer to reset.
type ATR struct {
	Protocols   []int    `json:"protocols"`
	Historical  string   `json:"historical"`
	Product     string   `json:"product"`
	Contactless bool     `json:"contactless"`
	Standard    string   `json:"standard,omitempty"` // of a storage card
	Fault       string   `json:"fault,omitempty"`
	Parsed      apdu.ATR `json:"-"`
}

// DecodeATR explains an answer to reset. A wrong end, which many a working card has, is only a Fault.
func DecodeATR(data []byte) (ATR, error) {
	atr, err := apdu.ParseATR(data)
	view := ATR{
		Protocols: append([]int{}, atr.Protocols.Numbers()...), Historical: hexOf(atr.Historical), Parsed: atr,
		Product: string(tags.Classify(readers.Activation{ATR: data}).Product), Contactless: atr.Contactless(),
	}
	if standard, _, ok := atr.Storage(); ok {
		view.Standard = standard.String()
	}
	if errors.Is(err, apdu.ErrATRNoChecksum) || errors.Is(err, apdu.ErrATRChecksum) || errors.Is(err, apdu.ErrATRTrailing) {
		view.Fault, err = err.Error(), nil
	}
	return view, err
}

// A Command is a decoded command APDU.
type Command struct {
	Kind   string `json:"kind"`
	Name   string `json:"name"`
	CLA    string `json:"cla"`
	INS    string `json:"ins"`
	P1     string `json:"p1"`
	P2     string `json:"p2"`
	Case   int    `json:"case"`
	Data   string `json:"data"`
	Ne     int    `json:"ne"`
	Masked bool   `json:"masked"`
	Bytes  []byte `json:"-"` // the data, unless it is masked
}

// DecodeCommand explains a command. It masks the data that a trace would, and any card number.
func DecodeCommand(raw []byte, reveal bool) (*Command, error) {
	c, err := apdu.ParseCommand(raw)
	if err != nil {
		return nil, err
	}
	v := &Command{"command", c.Name(), hexOf(raw[:1]), hexOf(raw[1:2]), hexOf(raw[2:3]), hexOf(raw[3:4]), c.Case(), hexOf(c.Data), c.Ne, false, c.Data}
	if !reveal && len(c.Data) > 0 && (apdu.HoldsSecret(raw) || carddata.Within(c.Data)) {
		v.Data, v.Bytes, v.Masked = carddata.Stars(v.Data), nil, true
	}
	return v, nil
}

// IsResponse reports whether bytes end as a response does, and are no known command.
func IsResponse(raw []byte) bool {
	r, err := apdu.ParseResponse(raw)
	c, commandErr := apdu.ParseCommand(raw)
	sw1 := r.Status.SW1()
	return err == nil && (sw1&0xF0 == 0x90 || sw1 > 0x60 && sw1 <= 0x6F) && (commandErr != nil || c.Name() == "")
}

// A Response is a decoded response APDU.
type Response struct {
	Kind     string    `json:"kind"`
	Status   string    `json:"status"`
	Meaning  string    `json:"meaning"`
	Data     string    `json:"data"`
	Masked   bool      `json:"masked"`
	Elements dict.Tree `json:"elements,omitempty"` // if the data is BER-TLV
}

// DecodeResponse explains a response.
func DecodeResponse(raw []byte, reveal bool) (*Response, error) {
	r, err := apdu.ParseResponse(raw)
	if err != nil {
		return nil, err
	}
	v := &Response{Kind: "response", Status: hexOf(raw[len(raw)-2:]), Meaning: r.Status.Meaning(), Data: hexOf(r.Data)}
	tree, err := dict.Options{Reveal: reveal}.Decode(r.Data)
	if errors.Is(err, dict.ErrTooLarge) {
		return nil, err
	}
	if err == nil && slices.ContainsFunc(tree, func(n dict.Node) bool { return n.Children != nil || n.Name != "Unknown" }) {
		v.Elements = tree
	}
	v.Masked = anyMasked(v.Elements)
	if !reveal && !v.Masked && carddata.Within(r.Data) { // The tree has missed a number, and would show it.
		v.Masked, v.Elements = true, nil
	}
	if v.Masked {
		v.Data = carddata.Stars(v.Data)
	}
	return v, nil
}

func anyMasked(tree dict.Tree) bool {
	return slices.ContainsFunc(tree, func(n dict.Node) bool { return n.Masked || anyMasked(n.Children) })
}
