package emvsim

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha1"
	"fmt"
	"slices"
	"sync"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim/air"
	"github.com/tapkern/tapkern/tlv"
)

type form int

const (
	formCard form = iota
	formPhone
	formContact
)

const (
	claISO         = 0x00
	claProprietary = 0x80
	claSecure      = 0x84

	maxPINTries = 3
)

// A Card is a virtual payment card or phone. It is safe for use by many goroutines.
type Card struct {
	config   Config
	form     form
	scheme   *profile
	version  *version
	sequence string
	data     elements

	mu    sync.Mutex
	files [sfiCount][][]byte // each record without its template
	afl   []byte
	state State
	draws int

	locked     int // taps until the phone is unlocked
	lastOnline uint16
	pending    []byte // for GET RESPONSE, with the status word
	directory  bool   // the PSE is selected
	selected   int    // an index of config.Applications, or -1
	tx         transaction
	held       *transaction // awaits the issuer's update
	lastAnswer []byte       // to GENERATE AC, for ECHO
}

// State is what a card has been through.
type State struct {
	ATC                 uint16
	PINTries            int            // left
	First, Second       CryptogramType // of the latest transaction; empty if not made
	IssuerAuthenticated bool           // in the latest transaction
	ScriptCommands      int            // accepted, in all
	ApplicationBlocked  bool
	CardBlocked         bool
}

// NewCard returns a contactless card.
func NewCard(config Config) (*Card, error) { return newCard(config, formCard) }

// NewPhone returns a phone wallet, which verifies its owner itself.
func NewPhone(config Config) (*Card, error) { return newCard(config, formPhone) }

// NewContactCard returns a card for a contact slot.
func NewContactCard(config Config) (*Card, error) { return newCard(config, formContact) }

func newCard(config Config, f form) (*Card, error) {
	if err := config.validate(f); err != nil {
		return nil, fmt.Errorf("emvsim: %w", err)
	}
	c := &Card{
		config: config.complete(f), form: f, scheme: &schemes[config.Scheme], version: findVersion(config.Scheme, config.CryptogramVersion),
		state: State{ATC: config.ATC, PINTries: maxPINTries}, locked: config.SeePhone, selected: -1,
	}
	c.state.CardBlocked = c.has(CardBlocked)
	if c.has(PINBlocked) {
		c.state.PINTries = 0
	}
	c.personalise()
	if digits := hexOf(c.data[tagSequence]); isDigits(digits, 2, 2) {
		c.sequence = digits
	}
	return c, nil
}

// complete returns a deep copy with the defaults filled in.
func (c Config) complete(f form) Config {
	scheme := schemes[c.Scheme]
	c.PAN, c.PIN = cmp.Or(c.PAN, scheme.pan), cmp.Or(c.PIN, DefaultPIN)
	c.RelayTiming = cmp.Or(c.RelayTiming, RelayTiming{Max: 2000 * relayUnit, Transmit: 24 * relayUnit})
	c.CVMs = slices.Clone(c.CVMs)
	if c.CVMs == nil {
		c.CVMs = []CVM{OnlinePIN, Signature, NoCVM}
		// On an American Express phone, this code stands for the phone's own method.
		if f == formContact || f == formPhone && c.Scheme == Amex {
			c.CVMs = slices.Insert(c.CVMs, 0, PlainPIN)
		}
		if f == formContact && (c.Authentication <= DDA || c.PINKey) {
			c.CVMs = slices.Insert(c.CVMs, 0, EncipheredPIN)
		}
	}
	c.Applications = slices.Clone(c.Applications)
	if c.Applications == nil {
		c.Applications = []Application{{Priority: 1}}
	}
	for i := range c.Applications {
		a := &c.Applications[i]
		a.AID, a.Label = []byte(cmp.Or(string(a.AID), scheme.aid)), cmp.Or(a.Label, scheme.label)
	}
	data := make(map[tlv.Tag][]byte, len(c.Data))
	for tag, value := range c.Data {
		data[tag] = bytes.Clone(value)
	}
	c.Data = data
	return c
}

// PAN returns the card's number.
func (c *Card) PAN() string { return c.config.PAN }

// PANSequence returns the PAN sequence number as two digits, or "" if there is none.
func (c *Card) PANSequence() string { return c.sequence }

// PIN returns the cardholder's PIN.
func (c *Card) PIN() string { return c.config.PIN }

// State returns the card's counters and its latest verdicts.
func (c *Card) State() State {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.state
}

// String names the card by its scheme and last four digits.
func (c *Card) String() string {
	kind := [...]string{formCard: "card", formPhone: "phone", formContact: "contact card"}[c.form]
	return fmt.Sprintf("virtual %v %s ending in %s", c.config.Scheme, kind, c.config.PAN[len(c.config.PAN)-4:])
}

// Activate resets the card, as a new tap does.
func (c *Card) Activate() air.Identity {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.deselect()
	c.pending = nil
	switch {
	case c.config.T0:
		return air.Identity{Technology: readers.Contact, ATR: []byte("\x3B\x67\x00\x00tapkern")}
	case c.form == formContact:
		atr := []byte("\x3B\xE7\x00\x00\x81\x31\xFE\x45tapkern")
		var check byte
		for _, b := range atr[1:] {
			check ^= b
		}
		return air.Identity{Technology: readers.Contact, ATR: append(atr, check)}
	}
	uid := sha1.Sum([]byte(c.config.PAN))
	uid[0] |= 0x0F // a fixed UID that is not unique
	if c.form == formPhone {
		uid = [sha1.Size]byte(append(c.random(), uid[8:]...))
		uid[0] = 0x08 // a random UID
	}
	return air.Identity{Technology: readers.TypeA, UID: uid[:4], ATQA: 0x0004, SAK: 0x20, ATS: []byte{0x05, 0x78, 0x80, 0x70, 0x02}}
}

// Exchange appends the answer to a command APDU to dst.
func (c *Card) Exchange(dst, command []byte) ([]byte, error) {
	c.mu.Lock()
	response := c.respond(command)
	c.mu.Unlock()
	if c.config.Tamper != nil {
		if response = c.config.Tamper(command, response); response == nil {
			return dst, air.ErrSilent
		}
	}
	return append(dst, response...), nil
}

// Transmit is [Card.Exchange] as an apdu.Transmitter, for use without a reader.
func (c *Card) Transmit(ctx context.Context, dst, command []byte) ([]byte, error) {
	if err := ctx.Err(); err != nil {
		return dst, err
	}
	return c.Exchange(dst, command)
}

// respond is the transport layer.
func (c *Card) respond(raw []byte) []byte {
	const insGetResponse, moreData, wrongLe = 0xC0, 0x61, 0x6C
	pending := c.pending
	c.pending = nil
	command, err := apdu.ParseCommand(bytes.Clone(raw))
	if err != nil || command.Extended {
		return apdu.StatusWrongLength.Append(nil)
	}
	if command.CLA == claISO && command.INS == insGetResponse && pending != nil {
		if size := len(pending) - 2; command.Ne != size {
			c.pending = pending
			return []byte{wrongLe, byte(size)}
		}
		return pending
	}
	data, status := c.execute(command)
	response := status.Append(slices.Clip(data))
	switch {
	case len(data) > apdu.MaxShortNe:
		return apdu.StatusNoDiagnosis.Append(nil)
	case len(data) == 0:
	case c.config.T0 && len(command.Data) > 0:
		c.pending = response
		return []byte{moreData, byte(len(data))}
	case c.config.T0 && command.Ne != len(data):
		return []byte{wrongLe, byte(len(data))}
	}
	return response
}

func (c *Card) execute(command apdu.Command) ([]byte, apdu.Status) {
	// A challenge is good for the next command only.
	challenge := c.tx.challenge
	c.tx.challenge = nil

	contact := c.form == formContact
	is := func(cla, ins byte) bool { return command.CLA == cla && command.INS == ins }
	if c.held != nil && c.selected >= 0 && (is(claProprietary, 0xAE) || command.CLA == claSecure) {
		c.tx, c.held = *c.held, nil
	}
	switch {
	case is(claISO, 0xA4):
		return c.selectFile(command)
	case is(claISO, 0xB2):
		return c.readRecord(command)
	case is(claProprietary, 0xA8):
		return c.getProcessingOptions(command)
	case is(claProprietary, 0xCA):
		return c.getData(command)
	case is(claProprietary, 0xAE) && !c.fast() && !c.config.MagStripe:
		return c.generateAC(command)
	case is(claProprietary, 0xDF) && c.jcbEMVMode():
		return c.echo()
	case is(claProprietary, 0x2A) && c.tapped(Mastercard):
		return c.computeChecksum(command)
	case is(claProprietary, 0xEA) && c.config.RelayResistance:
		return c.exchangeRelayData(command)
	case is(claISO, 0x88) && contact && c.dynamic():
		return c.internalAuthenticate(command)
	case is(claISO, 0x84) && contact:
		return c.getChallenge(command)
	case is(claISO, 0x20) && contact:
		return nil, c.verify(command, challenge)
	case is(claISO, 0x82) && contact:
		return nil, c.externalAuthenticate(command)
	case command.CLA == claSecure && (contact || c.tapped(JCB) || c.tapped(Discover)):
		return nil, c.runScript(command)
	case command.CLA == claISO, command.CLA == claProprietary:
		return nil, apdu.StatusINSNotSupported
	}
	return nil, apdu.StatusCLANotSupported
}

func (c *Card) has(f Faults) bool { return c.config.Faults&f != 0 }

func (c *Card) tapped(s Scheme) bool { return c.form != formContact && c.config.Scheme == s }

// fast reports whether the cryptogram comes with GET PROCESSING OPTIONS.
func (c *Card) fast() bool { return c.form != formContact && c.scheme.pay != nil }

func (c *Card) dynamic() bool { return c.config.Authentication <= DDA }

// seePhone reports whether the phone is still locked, and counts the tap.
func (c *Card) seePhone() bool {
	if c.locked == 0 {
		return false
	}
	c.locked--
	return true
}

// random returns eight bytes that differ from call to call, but not from run to run.
func (c *Card) random() []byte {
	c.draws++
	sum := sha1.Sum(fmt.Append(nil, c.config.PAN, "/", c.state.ATC, c.draws))
	return sum[:8:8]
}

func (c *Card) masterKey(sequence string) desKey {
	key := defaultMasterKey
	if c.has(BadCryptogram) {
		key[0] ^= 0x80
	}
	return key.cardKey(c.config.PAN, sequence, c.version.optionB)
}
