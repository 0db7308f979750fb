package emvsim

import (
	"crypto/sha1"
	"slices"
	"time"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/tlv"
)

type stage int

const (
	stageSelected stage = iota
	stageStarted        // after GET PROCESSING OPTIONS
	stageOnline         // after an ARQC
	stageFinished
)

const (
	formatDynamic = 0x05
	formatOnline  = 0x95
)

// A transaction is what a card forgets at a reset or a SELECT.
type transaction struct {
	stage    stage
	terminal elements // the latest value of each element that the card asked for
	hashed   []byte   // the data of the commands so far, for CDA
	first    session

	challenge    []byte
	relay        []byte // both sides' relay resistance data
	relayRounds  int
	cardAuthData []byte

	recovering                bool // ECHO has been answered
	pinPerformed              bool
	issuerHeard, issuerAgrees bool
}

// take splits a command's data by the object list that asked for it.
func (t *transaction) take(dol, data []byte) bool {
	if t.terminal == nil {
		t.terminal = elements{}
	}
	if tlv.DOL(dol).Split(data, func(tag tlv.Tag, value []byte) { t.terminal[tag] = value }) != nil {
		return false
	}
	t.hashed = append(t.hashed, data...)
	return true
}

func (c *Card) getProcessingOptions(command apdu.Command) ([]byte, apdu.Status) {
	switch {
	case command.P1 != 0 || command.P2 != 0:
		return nil, apdu.StatusIncorrectP1P2
	case c.selected < 0, c.tx.stage != stageSelected, c.state.ATC == 0xFFFF,
		c.has(RefusesTransaction), c.config.Applications[c.selected].Refuses:
		return nil, apdu.StatusConditionsNotSatisfied
	}
	it := tlv.NewIterator(command.Data)
	if !it.Next() || it.Tag() != tagCommandTemplate || len(it.Raw()) != len(command.Data) {
		return nil, apdu.StatusWrongData
	}
	if !c.tx.take(c.data[tagPDOL], it.Value()) {
		return nil, apdu.StatusWrongLength
	}
	if c.fast() {
		return c.scheme.pay(c)
	}
	status := apdu.StatusOK
	if c.tx.recovering {
		const recovered = 0x6200
		c.tx.stage, status = stageFinished, recovered
	} else {
		c.begin()
	}
	c.layOut()
	if !c.answersInFormat2() && c.form != formPhone {
		return tlv.Append(nil, tagFormat1, slices.Concat(c.data[tagAIP], c.value(tagAFL, c.afl))), apdu.StatusOK
	}
	response := c.put(c.put(nil, tagAIP, c.data[tagAIP]), tagAFL, c.afl)
	if c.config.Scheme == Amex {
		const performed, successful = 0x01, 0x02
		response = c.put(response, tagMobileCVMResults, []byte{performed, 0, successful})
	}
	return tlv.Append(nil, tagFormat2, response), status
}

func (c *Card) answersInFormat2() bool { return c.config.Scheme == Mastercard || c.jcbEMVMode() }

// hold keeps a contactless transaction that goes online for the issuer's update, which may come on another tap.
func (c *Card) hold(first session) {
	if c.state.First == ARQC {
		c.held = new(c.tx)
		c.held.stage, c.held.first = stageOnline, first
	}
}

func (c *Card) begin() {
	c.tx.stage, c.held, c.lastAnswer = stageStarted, nil, nil
	c.state.ATC++
	c.state.First, c.state.Second, c.state.IssuerAuthenticated = "", "", false
}

// decideFirst is the card's own risk management. It may be stricter than the terminal's.
func (c *Card) decideFirst(asked CryptogramType) CryptogramType {
	switch {
	case c.has(ApprovesAnyway):
		return TC
	case c.has(Declines), c.has(WantsOtherInterface) && c.form != formContact,
		c.state.ApplicationBlocked, c.config.Applications[c.selected].Blocked:
		return AAC
	case asked == TC && (c.has(GoesOnline) || c.tapped(JCB) && c.jcbMethod() == jcbOnlinePIN):
		return ARQC
	}
	return asked
}

func (c *Card) decideSecond(asked CryptogramType) CryptogramType {
	code := string(c.tx.terminal[tagResponseCode])
	offline := code == "Y3" || code == "Z3"
	switch {
	case c.has(ApprovesAnyway):
		return TC
	case c.has(DeclinesAfterApproval), c.state.ApplicationBlocked, c.state.CardBlocked,
		c.tx.issuerHeard && !c.tx.issuerAgrees, offline && c.has(GoesOnline):
		return AAC
	}
	if asked == TC && !offline {
		c.lastOnline = c.state.ATC
	}
	return asked
}

// cryptogram computes the cryptogram for the verdicts in c.state, and its IAD.
func (c *Card) cryptogram() (session, []byte) {
	cvr := c.state.First.code()<<4 | cvrNoSecond
	if c.state.Second != "" {
		cvr = c.state.First.code()<<4 | c.state.Second.code()<<6
	}
	if c.tx.pinPerformed {
		cvr |= cvrPINPerformed
	}
	iad := c.version.iad(cvr)
	if c.config.Scheme == Discover && c.form == formPhone {
		const ownerVerified = 0x02
		iad[3] = ownerVerified
	}
	c.tx.terminal[tagAIP], c.tx.terminal[tagATC] = c.data[tagAIP], counterBytes(c.state.ATC)
	return c.version.compute(c.masterKey(c.sequence), c.tx.terminal, iad), iad
}

func (c *Card) generateAC(command apdu.Command) ([]byte, apdu.Status) {
	const wantCDA = 0x10
	asked, second := cryptogramTypes[command.P1>>6], c.tx.stage == stageOnline
	dol := c.data[tagCDOL1]
	if second {
		dol = c.data[tagCDOL2]
	}
	switch {
	case c.tx.stage != stageStarted && !second:
		return nil, apdu.StatusConditionsNotSatisfied
	case asked == "", asked == ARQC && second, command.P1&0x2F != 0, command.P2 != 0:
		return nil, apdu.StatusIncorrectP1P2
	case command.P1&wantCDA != 0 && c.config.Authentication != CDA:
		return nil, apdu.StatusConditionsNotSatisfied
	case !c.tx.take(dol, command.Data):
		return nil, apdu.StatusWrongLength
	}
	c.tx.stage = stageFinished
	locked := c.seePhone()
	var verdict CryptogramType
	switch {
	case locked && c.config.Scheme == Amex, c.has(WantsOtherInterface) && c.tapped(JCB):
		return nil, apdu.StatusReferenceDataUnusable
	case locked && c.config.Scheme == JCB:
		return nil, apdu.StatusCommandNotAllowed
	case locked:
		verdict, c.state.First = AAC, AAC
	case second:
		if data := c.tx.terminal[tagIssuerAuthData]; !c.tx.issuerHeard && slices.ContainsFunc(data, func(b byte) bool { return b != 0 }) {
			c.authenticateIssuer(data)
		}
		verdict = c.decideSecond(asked)
		c.state.Second = verdict
	default:
		verdict = c.decideFirst(asked)
		c.state.First = verdict
	}
	s, iad := c.cryptogram()
	if !second {
		c.tx.first = s
	}
	if verdict == ARQC && c.form == formContact {
		c.tx.stage = stageOnline
	}
	// Only a contactless Mastercard signs an AAC, and only one that was asked for.
	signed := command.P1&wantCDA != 0 && (verdict != AAC || asked == AAC && c.tapped(Mastercard))
	response := c.cryptogramResponse(verdict, s, iad, signed, locked)
	if c.jcbEMVMode() && !second {
		c.lastAnswer = response
		c.hold(s)
	}
	return response, apdu.StatusOK
}

func (c *Card) cryptogramResponse(verdict CryptogramType, s session, iad []byte, signed, locked bool) []byte {
	cid := []byte{verdict.code() << 6}
	if !signed && !c.answersInFormat2() {
		return tlv.Append(nil, tagFormat1,
			slices.Concat(c.value(tagCID, cid), c.value(tagATC, s.atc), c.value(tagCryptogram, s.cryptogram), c.value(tagIAD, iad)))
	}
	head := c.put(c.put(nil, tagCID, cid), tagATC, s.atc)
	tail := c.put(nil, tagIAD, iad)
	if c.scheme.extend != nil {
		tail = c.scheme.extend(c, tail, locked)
	}
	if !signed {
		return tlv.Append(nil, tagFormat2, append(c.put(head, tagCryptogram, s.cryptogram), tail...))
	}
	hash := sha1.Sum(slices.Concat(c.tx.hashed, head, tail))
	relay := c.tx.relay
	if relay != nil {
		relay = c.damagedBy(BadRelayData, relay)
	}
	signature := c.sign(formatDynamic, slices.Concat(cid, s.cryptogram, hash[:], relay), c.tx.terminal[tagUnpredictableNumber])
	return tlv.Append(nil, tagFormat2, append(c.put(head, tagSignature, signature), tail...))
}

// appendInteraction adds what a Mastercard phone says of its owner.
func (c *Card) appendInteraction(dst []byte, locked bool) []byte {
	const codeRequired, verified = 0x01, 0x10
	var info []byte
	switch {
	case c.form != formPhone:
	case locked:
		info = []byte{0, codeRequired, 0}
	default:
		info = []byte{0, verified, 0}
	}
	return c.put(dst, tagInteractionInfo, info)
}

func (c *Card) exchangeRelayData(command apdu.Command) ([]byte, apdu.Status) {
	const maxRounds = 3
	switch {
	case command.P1 != 0 || command.P2 != 0:
		return nil, apdu.StatusIncorrectP1P2
	case len(command.Data) != 4:
		return nil, apdu.StatusWrongLength
	case c.tx.stage != stageStarted || c.tx.relayRounds == maxRounds:
		return nil, apdu.StatusConditionsNotSatisfied
	}
	answer, t := c.random()[:4], c.config.RelayTiming
	for _, d := range []time.Duration{t.Min, t.Max, t.Transmit} {
		answer = append(answer, counterBytes(uint16(d/relayUnit))...)
	}
	c.tx.relay = slices.Concat(command.Data, answer)
	c.tx.relayRounds++
	return tlv.Append(nil, tagFormat1, answer), apdu.StatusOK
}
