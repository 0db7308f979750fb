package analyze

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/internal/carddata"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/dict"
	"github.com/tapkern/tapkern/kernel/emv/element"
	"github.com/tapkern/tapkern/kernel/emv/flow"
	"github.com/tapkern/tapkern/kernel/emv/internal/plumbing"
	"github.com/tapkern/tapkern/tlv"
)

// A stepper explains one exchange, and adds what it shows to the attempt.
type stepper struct {
	*analysis
	*exchange
	step Step
	sent elements // by a data object list
}

func (a *analysis) explain(e *exchange) Step {
	s := stepper{a, e, Step{Line: e.Line, Name: "Unknown command", Meaning: "no answer"}, elements{}}
	if e.Answered {
		s.step.Status, s.step.Meaning = fmt.Sprintf("%04X", uint16(e.Status)), e.Status.Meaning()
	}
	if e.Malformed {
		s.step.Summary = fmt.Sprintf("%d bytes that are no APDU", len(e.Raw))
		return s.step
	}
	s.step.Name, s.step.Header = cmp.Or(e.Name(), s.step.Name), hexOf(e.Raw[:4])
	s.dispatch()
	if t := s.current; t != nil {
		t.commands = append(t.commands, emv.RecordedCommand{Command: e.Command, Sent: s.sent, Status: e.Status})
	}
	if e.Folded > 0 {
		s.note("it took %d exchanges, as in T=0", e.Folded+1)
	}
	if e.Masked {
		s.note("the recorder masked some of these bytes")
		showMasked(s.step.Sent)
		showMasked(s.step.Received)
	}
	return s.step
}

func (s *stepper) dispatch() {
	const channel = 0x03
	switch code := uint16(s.CLA&^channel)<<8 | uint16(s.INS); {
	case code == 0x00A4 && s.P1 == 0x04:
		s.selectByName()
	case code == 0x80A8:
		s.getProcessingOptions()
	case code == 0x00B2:
		s.readRecord()
	case code == 0x80AE:
		s.generateAC()
	case code == 0x0088:
		s.internalAuthenticate()
	case code == 0x802A:
		s.computeChecksum()
	case code == 0x80EA:
		s.exchangeRelayData()
	case code == 0x80DF:
		s.step.Name, s.step.Summary = "ECHO", "asks the card to repeat its last answer to GENERATE AC"
		s.receive(nil)
	case code == 0x0020:
		s.verify()
	case code == 0x0082:
		s.step.Summary = "passes the issuer's cryptogram to the card"
		s.send(element.IssuerAuthData)
		s.attempt().issuerAuth = s.exchange
	case code == 0x0084:
		s.step.Summary = "asks for a random number, to encipher the PIN with"
	case code == 0x80CA, code == 0x00CA:
		tag := tlv.Tag(s.P1)<<8 | tlv.Tag(s.P2)
		s.step.Summary = fmt.Sprintf("asks for %v, %s", tag, s.dictionary().Describe(tag, nil).Name)
		s.receive(nil)
	case s.CLA&0x7C == 0x04, s.CLA&0x7C == 0x0C:
		s.step.Summary = "a command of an issuer script"
		s.step.Sent = dict.Tree{s.dictionary().Describe(element.ScriptCommand, s.Raw)}
		t := s.attempt()
		t.scripts++
		if !s.OK() && !s.Status.Warning() {
			t.failedScripts++
		}
	default:
		s.step.Summary = fmt.Sprintf("not part of an EMV transaction: %d bytes sent, %d received", len(s.Data), len(s.Answer))
	}
}

// attempt returns the current attempt. A trace may start without its SELECT.
func (s *stepper) attempt() *attempt {
	if s.current == nil {
		s.current = newAttempt()
		s.lastSelected = s.current
	}
	s.current.masked = s.current.masked || s.Masked
	return s.current
}

func (s *stepper) dictionary() dict.Options {
	o := dict.Options{Reveal: s.Reveal, PANs: s.pans}
	if s.current != nil {
		o.Elements = s.schemes.Of(s.schemes.KernelFor(s.current.aid)).Elements
	}
	return o
}

func (s *stepper) note(format string, args ...any) {
	s.step.Notes = append(s.step.Notes, fmt.Sprintf(format, args...))
}

// fault notes what a kernel would not go on from.
func (s *stepper) fault(format string, args ...any) {
	s.note(format, args...)
	t := s.attempt()
	t.faults = append(t.faults, fmt.Sprintf("at line %d, ", s.Line)+fmt.Sprintf(format, args...))
}

// essential reports whether the command succeeded, and remembers it if not.
func (s *stepper) essential() bool {
	if !s.OK() {
		s.attempt().refused = s.exchange
	}
	return s.OK()
}

// send shows the command's data as one element.
func (s *stepper) send(tag tlv.Tag) { s.step.Sent = dict.Tree{s.dictionary().Describe(tag, s.Data)} }

// sendList shows data that answers a data object list, and returns its elements.
func (s *stepper) sendList(name string, list tlv.DOL, data []byte) elements {
	t, sent := s.attempt(), s.sent
	if len(list) > maxList {
		s.note("the card's %s is longer than the limit of %d bytes", name, maxList)
		return sent
	}
	hidden := t.hidden(data)
	err := list.Split(data, func(tag tlv.Tag, value []byte) {
		if hidden || len(value) == 0 {
			return
		}
		sent[tag] = value
		if t.terminal[tag] == nil || len(t.cryptograms) == 0 {
			t.terminal[tag] = value
		}
	})
	switch {
	case err != nil && list == nil:
		s.note("the trace has no %s, so the %d bytes sent cannot be split", name, len(data))
	case err != nil:
		s.note("the %d bytes sent do not match the card's %s", len(data), name)
	default:
		s.step.Sent, _ = s.dictionary().DecodeDOL(list, data) // Split has accepted the same input.
	}
	return sent
}

// receive shows the answer, and returns it with format 1 rewritten by fields.
func (s *stepper) receive(fields []field) (data []byte, wellFormed bool) {
	if s.Masked && len(s.Answer) > 0 && len(bytes.Trim(s.Answer, "*")) == 0 {
		return nil, true
	}
	data, rewritten := tagged(s.Answer, fields)
	tree, err := s.dictionary().Decode(data)
	if errors.Is(err, dict.ErrTooLarge) {
		s.lines += dict.MaxLines
	}
	if rewritten {
		_, value := template(s.Answer)
		tree = dict.Tree{{Tag: element.Format1, Name: s.dictionary().Describe(element.Format1, nil).Name, Length: len(value), Children: tree}}
	}
	s.step.Received = tree
	if err != nil {
		s.note("%v", err)
	}
	return data, err == nil
}

// absorb shows the answer, and adds it to the elements.
func (s *stepper) absorb(into elements, fields []field) {
	data, wellFormed := s.receive(fields)
	if !wellFormed {
		s.fault("the card's answer is malformed")
	}
	if tag := into.Add(data); tag != 0 {
		s.fault("the card sent %v a second time", tag)
	}
}

// showMasked keeps the recorder's filler from being read as a value.
func showMasked(tree dict.Tree) {
	for i := range tree {
		n := &tree[i]
		if n.Length > 1 && n.Value == strings.Repeat("2A", n.Length) {
			n.Value, n.Text, n.Details, n.Masked = carddata.Stars(n.Value), "", nil, true
		}
		showMasked(n.Children)
	}
}

func (s *stepper) selectByName() {
	s.current = nil
	s.selections++
	switch string(s.Data) {
	case "2PAY.SYS.DDF01":
		s.step.Summary = "asks for the directory of contactless applications"
	case "1PAY.SYS.DDF01":
		s.step.Summary = "asks for the directory of contact applications"
	default:
		s.step.Summary = "selects an application"
		if s.P2&0x03 == 0x02 {
			s.step.Summary = "selects the next application whose name starts so"
		}
		s.send(element.DFName)
		if s.OK() {
			t := s.attempt()
			t.fci, t.aid = collect(s.Answer), s.Data
			if name := t.fci[element.DFName]; len(name) >= 5 && len(name) <= 16 && (bytes.HasPrefix(name, s.Data) || bytes.HasPrefix(s.Data, name)) {
				t.aid = name
			}
		}
	}
	s.receive(nil)
}

func (s *stepper) getProcessingOptions() {
	s.step.Summary = "starts the transaction"
	t := s.attempt()
	if t.start != nil {
		again := newAttempt()
		again.aid, again.fci, again.masked = t.aid, t.fci, t.masked
		t, s.current = again, again
	}
	if s.lastStarted != nil {
		s.earlier = append(s.earlier[max(len(s.earlier)-maxListed+1, 0):], s.lastStarted)
	}
	t.start, s.lastStarted = s.exchange, t
	if tag, value := template(s.Data); tag == element.CommandTemplate {
		t.pdolData = value
		s.sendList("PDOL", t.fci[element.PDOL], value)
	} else if !t.hidden(s.Data) {
		s.note("the command's data is not a template 83")
	}
	if !s.essential() {
		return
	}
	s.absorb(t.card, optionsFields)
	if t.card[element.Cryptogram] == nil && (t.card[element.CID] == nil || t.card[element.DynamicSignature] == nil) {
		return
	}
	s.step.Summary = "starts the transaction, and the card answers with its cryptogram at once"
	c := &cryptogram{early: true, terminal: t.terminal, value: t.card[element.Cryptogram], data: t.card}
	_, c.template = template(s.Answer)
	if cid, iad := t.card[element.CID], t.card[element.IAD]; len(cid) == 1 {
		c.kind = flow.CryptogramType(cid[0])
	} else if len(iad) >= 5 {
		c.kind = flow.CryptogramType(iad[4] << 2)
		s.note("there is no CID (9F27): the cryptogram's type is taken from the issuer application data")
	}
	t.cryptograms = append(t.cryptograms, c)
}

func (s *stepper) readRecord() {
	id := [2]byte{s.P2 >> 3, s.P1}
	s.step.Summary = fmt.Sprintf("reads record %d of file %d", id[1], id[0])
	if s.current == nil {
		s.receive(nil)
		return
	}
	t := s.attempt()
	listed, signed := t.locate(id)
	if signed {
		s.step.Summary += ", which is signed"
	}
	// A card reader that takes no payment reads records without asking for the list.
	if t.start == nil {
		data, _ := s.receive(nil)
		t.card.Add(data)
		return
	}
	old, seen := t.records[id]
	switch {
	case !listed:
		s.receive(nil)
		s.note("the AFL does not list this record")
	case !s.essential():
	case seen && !bytes.Equal(old, s.Answer):
		s.receive(nil)
		s.fault("the record differs from when it was first read")
	case seen, id[0] > lastEMVFile:
		t.records[id] = s.Answer
		s.receive(nil)
	default:
		t.records[id] = s.Answer
		s.absorb(t.card, nil)
	}
}

const (
	lastEMVFile = 10  // the highest SFI whose records must be BER-TLV
	maxList     = 252 // bytes in an AFL or a data object list
)

// aflEntries returns the AFL's whole entries, as many as an AFL may have.
func (t *attempt) aflEntries() [][]byte {
	afl := t.card[element.AFL]
	return slices.Collect(slices.Chunk(afl[:min(len(afl), maxList)&^3], 4))
}

func (t *attempt) locate(id [2]byte) (listed, signed bool) {
	for _, e := range t.aflEntries() {
		if e[0]>>3 == id[0] && e[1] <= id[1] && id[1] <= e[2] {
			listed, signed = true, signed || id[1]-e[1] < e[3]
		}
	}
	return listed, signed
}

func (s *stepper) generateAC() {
	t := s.attempt()
	c := &cryptogram{asked: flow.CryptogramType(s.P1), cdaAsked: s.P1&flow.SignatureRequested != 0, sent: s.Data, data: elements{}}
	s.step.Summary = "asks for " + withArticle(c.asked)
	if c.cdaAsked {
		s.step.Summary += ", signed with CDA"
	}
	if len(t.cryptograms) == 0 {
		c.terminal = s.sendList("CDOL1", t.card[element.CDOL1], s.Data)
	} else {
		c.terminal = s.sendList("CDOL2", t.card[element.CDOL2], s.Data)
	}
	if !s.essential() {
		return
	}
	s.absorb(c.data, cryptogramFields)
	if tag, value := template(s.Answer); tag == element.Format2 {
		c.template = value
	}
	if cid := c.data[element.CID]; len(cid) == 1 {
		c.kind = flow.CryptogramType(cid[0])
	}
	if c.kind != emv.NoCryptogram {
		s.step.Summary += "; the card gives " + withArticle(c.kind)
	}
	c.value = c.data[element.Cryptogram]
	if len(t.cryptograms) == 2 {
		s.fault("the card gave a third cryptogram")
		return
	}
	t.cryptograms = append(t.cryptograms, c)
}

func (s *stepper) internalAuthenticate() {
	s.step.Summary = "asks the card to sign a challenge (DDA)"
	t := s.attempt()
	list := t.card[element.DDOL]
	if list == nil && len(s.Data) == 4 {
		list = []byte(plumbing.DefaultDDOL)
		s.note("the card has no DDOL: the data is taken to be the unpredictable number")
	}
	s.sendList("DDOL", list, s.Data)
	t.ddaAsked, t.ddaData, t.ddaSignature = true, s.Data, nil
	if s.essential() {
		answer := elements{}
		s.absorb(answer, signatureFields)
		t.ddaSignature = answer[element.DynamicSignature]
	}
}

func (s *stepper) computeChecksum() {
	s.step.Summary = "asks for the dynamic code of mag-stripe mode"
	t := s.attempt()
	list := t.card[element.UDOL]
	if list == nil {
		list = []byte(plumbing.DefaultUDOL)
	}
	s.sendList("UDOL", list, s.Data)
	if s.essential() {
		t.checksum = elements{}
		s.absorb(t.checksum, nil)
	}
}

func (s *stepper) exchangeRelayData() {
	s.step.Summary = "times the card's answer, to detect a relay"
	t := s.attempt()
	s.send(plumbing.TerminalEntropy)
	if s.essential() {
		s.receive(relayFields)
		_, value := template(s.Answer)
		t.relay = slices.Concat(s.Data, value)
	}
}

func (s *stepper) verify() {
	const enciphered = 0x88
	s.step.Summary = "presents the PIN in plaintext"
	if s.P2 == enciphered {
		s.step.Summary = "presents the PIN, enciphered"
	}
	s.send(element.PINData)
	s.attempt().pin = s.exchange
	if s.Answered {
		s.step.Summary += "; " + pinVerdict(s.Status)
	}
}

func pinVerdict(status apdu.Status) string {
	left, counts := status.Counter()
	switch {
	case status.OK():
		return "the card accepted the PIN"
	case counts:
		return fmt.Sprintf("the PIN was wrong, and the tries left are %d", left)
	case status == apdu.StatusAuthenticationBlocked, status == apdu.StatusReferenceDataUnusable:
		return "the PIN is blocked"
	}
	return "the card refused the PIN with " + status.String()
}

func withArticle(kind emv.CryptogramType) string {
	return [...]string{emv.NoCryptogram: "a reserved type", emv.AAC: "an AAC", emv.ARQC: "an ARQC", emv.TC: "a TC"}[kind]
}
