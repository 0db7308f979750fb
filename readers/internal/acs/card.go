package acs

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/readers"
)

// The class and instructions of pseudo-APDUs.
const (
	claReader = 0xFF

	insDirect       = 0x00
	insLoadKey      = 0x82
	insAuthenticate = 0x86
	insAuthLegacy   = 0x88
	insRead         = 0xB0
	insReadValue    = 0xB1
	insSession      = 0xC2
	insGetData      = 0xCA
	insUpdate       = 0xD6
	insValue        = 0xD7
)

// The reasons why a card takes no command.
var (
	ErrReleased = fmt.Errorf("%w, or none was taken: call WaitCard", readers.ErrCardRemoved)
	ErrSwapped  = fmt.Errorf("%w: another has taken its place", readers.ErrCardRemoved)
	errNative   = errors.New("the card is in DESFire native mode and takes no APDUs: call Reselect first")
)

// A dialect is the command mode that a DESFire card keeps from its first command on.
type dialect uint8

const (
	undecided dialect = iota
	speaksAPDUs
	speaksNative
)

// A card is a slot's [readers.Card], reused from tap to tap.
type card struct {
	core      *Core
	slot      *slot
	exchanges atomic.Int64

	// activation is written with both this and the Core's turn held.
	activationMu sync.Mutex
	activation   readers.Activation

	held           bool
	classic        bool // blocks have 16 bytes
	dialect        dialect
	uid, ats       []byte
	hasUID, hasATS bool
}

func (k *card) begin(atr []byte) {
	k.held, k.classic, k.dialect, k.hasUID, k.hasATS = true, false, undecided, false, false
	k.exchanges.Store(0)

	k.activationMu.Lock()
	defer k.activationMu.Unlock()
	a := &k.activation
	*a = readers.Activation{ATR: append(a.ATR[:0], atr...)}
	parsed, _ := apdu.ParseATR(a.ATR) // A card with a faulty ATR may still take APDUs.
	standard, name, storage := parsed.Storage()
	switch {
	case k.slot.kind != readers.PICC, k.core.profile.AnyCard && !parsed.Contactless():
		a.Technology = readers.Contact
	case !storage:
		a.ISODEP = true
	default:
		a.Technology = technology(standard, name)
		a.SAK, a.HasSAK = name.SAK()
		k.classic = isClassic(name)
	}
}

func technology(standard apdu.Standard, name apdu.CardName) readers.Technology {
	switch name {
	case apdu.CardTopaz, apdu.CardJewel, apdu.CardACSTopaz:
		return readers.Topaz
	case apdu.CardFeliCa, apdu.CardACSFeliCa212, apdu.CardACSFeliCa424:
		return readers.FeliCa
	}
	switch {
	case standard.IsISO15693(name):
		return readers.ISO15693
	case standard == apdu.StandardFeliCa:
		return readers.FeliCa
	case standard >= 1 && standard <= apdu.StandardISO14443A:
		return readers.TypeA
	case standard >= 5 && standard <= apdu.StandardISO14443B:
		return readers.TypeB
	}
	return readers.Contactless
}

func isClassic(name apdu.CardName) bool {
	const sakClassic, sakPlus = 0x08, 0x10
	switch name {
	case apdu.CardClassic1K, apdu.CardClassic4K, apdu.CardMini,
		apdu.CardPlusSL1Of2K, apdu.CardPlusSL1Of4K, apdu.CardPlusSL2Of2K, apdu.CardPlusSL2Of4K:
		return true
	}
	sak, ok := name.SAK()
	return ok && sak&(sakClassic|sakPlus) != 0
}

func (k *card) takesAPDUs() bool {
	return k.activation.ISODEP || k.activation.Technology == readers.Contact
}

// lock takes the reader's turn for a command to this card.
func (k *card) lock(ctx context.Context) error {
	if err := k.core.lock(ctx); err != nil {
		return err
	}
	if !k.held {
		k.core.unlock()
		return ErrReleased
	}
	if err := k.core.checkStep(ctx, k.slot.kind == readers.PICC); err != nil {
		k.core.unlock()
		return err
	}
	return nil
}

// transmit is the one way to the port, so that the observer sees everything.
func (k *card) transmit(ctx context.Context, dst, command []byte) ([]byte, error) {
	out, err := k.slot.port.Transmit(ctx, dst, command)
	if err != nil {
		k.core.inStep = k.core.inStep && errors.Is(err, readers.ErrCardRemoved)
		return dst, err
	}
	if f := k.core.observer.Load(); f != nil && *f != nil {
		(*f)(command, out[len(dst):])
	}
	return out, nil
}

// sendRaw sends the composed command. The reply lasts until the next one.
func (k *card) sendRaw(ctx context.Context) ([]byte, error) {
	c := k.core
	reply, err := k.transmit(ctx, c.reply[:0], c.command)
	c.reply = reply
	return reply, err
}

func (k *card) send(ctx context.Context) ([]byte, apdu.Status, error) {
	reply, err := k.sendRaw(ctx)
	if err != nil {
		return nil, 0, err
	}
	return k.core.split(reply)
}

// Activation implements [readers.Card].
func (k *card) Activation() readers.Activation {
	k.activationMu.Lock()
	defer k.activationMu.Unlock()
	return k.activation
}

// Exchanges implements [readers.Card].
func (k *card) Exchanges() int { return int(k.exchanges.Load()) }

// Transmit implements [readers.Card]. It takes the caller's own pseudo-APDUs too.
func (k *card) Transmit(ctx context.Context, dst, command []byte) ([]byte, error) {
	if err := CheckAPDU(command); err != nil {
		return dst, err
	}
	if err := k.lock(ctx); err != nil {
		return dst, err
	}
	defer k.core.unlock()

	pseudo := command[0] == claReader
	if k.slot.kind == readers.PICC {
		if err := k.prepare(ctx, command); err != nil {
			return dst, err
		}
	}
	if !pseudo || command[1] != insLoadKey && command[1] != insGetData {
		k.exchanges.Add(1)
	}
	out, err := k.transmit(ctx, dst, command)
	if err == nil && !pseudo && len(out)-len(dst) < 2 {
		return dst, k.core.garbled("it has no status word")
	}
	return out, err
}

// prepare keeps the driver's idea of the reader true across a caller's command.
func (k *card) prepare(ctx context.Context, command []byte) error {
	c := k.core
	switch {
	case command[0] != claReader:
		if k.dialect == speaksNative {
			return errNative
		}
		k.dialect = speaksAPDUs
	case command[1] == insLoadKey:
		c.keys.forget()
	case command[1] == insSession:
		c.noteSession(command)
		return nil
	}
	return c.endSession(ctx)
}

// UID implements [readers.Card].
func (k *card) UID(ctx context.Context) ([]byte, error) {
	if err := k.lock(ctx); err != nil {
		return nil, err
	}
	defer k.core.unlock()
	if k.activation.Technology == readers.Contact {
		return nil, nil
	}
	if err := k.learnUID(ctx); err != nil {
		return nil, err
	}
	return k.uid[:len(k.uid):len(k.uid)], nil
}

func (k *card) learnUID(ctx context.Context) error {
	if k.hasUID {
		return nil
	}
	if k.activation.Technology == readers.FeliCa {
		if err := k.core.endSession(ctx); err != nil {
			return err
		}
	}
	uid, err := k.askUID(ctx)
	if err != nil {
		return err
	}
	k.uid, k.hasUID = append(k.uid[:0], uid...), true
	return nil
}

func (k *card) askUID(ctx context.Context) ([]byte, error) {
	c := k.core
	c.compose(claReader, insGetData, 0, 0, 0)
	uid, status, err := k.send(ctx)
	switch {
	case err != nil:
		return nil, err
	case status == apdu.StatusFailed && c.suspectOrphan(ctx):
		return k.askUID(ctx)
	case !status.OK():
		return nil, c.statusError("reading the UID", status)
	case len(uid) < 4 || len(uid) > 10:
		return nil, c.garbled("a UID of %d bytes", len(uid))
	case k.activation.Technology == readers.ISO15693:
		highByteFirst(uid)
	}
	return uid, nil
}

// ATS implements [readers.Card].
func (k *card) ATS(ctx context.Context) ([]byte, error) {
	if err := k.lock(ctx); err != nil {
		return nil, err
	}
	c := k.core
	defer c.unlock()
	if !k.activation.ISODEP {
		return nil, nil
	}
	if !k.hasATS {
		c.compose(claReader, insGetData, 1, 0, 0)
		ats, status, err := k.send(ctx)
		switch {
		case err != nil:
			return nil, err
		case status == apdu.StatusFailed || notUnderstood(status): // Type B
			ats = nil
		case !status.OK():
			return nil, c.statusError("reading the ATS", status)
		case len(ats) > 0 && int(ats[0]) != len(ats):
			// PC/SC part 3 has this command return the historical bytes alone;
			// the whole ATS is ACS's reading of it.
			if !c.profile.AnyCard {
				return nil, c.garbled("an ATS of %d bytes says that it has %d", len(ats), ats[0])
			}
			ats = nil
		}
		k.ats, k.hasATS = append(k.ats[:0], ats...), true
	}
	return k.ats[:len(k.ats):len(k.ats)], nil
}

// Reselect implements [readers.Card].
func (k *card) Reselect(ctx context.Context) error {
	if err := k.lock(ctx); err != nil {
		return err
	}
	defer k.core.unlock()
	return k.reselect(ctx)
}

func (k *card) reselect(ctx context.Context) error {
	if k.slot.kind == readers.PICC {
		if err := k.core.endSession(ctx); err != nil {
			return err
		}
	}
	if k.takesAPDUs() { // Its UID may be random, and so proves nothing.
		return k.reactivate(ctx)
	}
	// The reader still holds the UID from the last activation. If it will not
	// tell, the ATR is all there is to compare.
	if err := k.learnUID(ctx); err != nil && !isStatus(err) {
		return err
	}
	if err := k.reactivate(ctx); err != nil || !k.hasUID {
		return err
	}
	uid, err := k.askUID(ctx)
	switch {
	case errors.Is(err, readers.ErrRefused):
		return readers.ErrCardRemoved
	case err != nil:
		return err
	case !bytes.Equal(uid, k.uid):
		k.held = false
		return ErrSwapped
	}
	return nil
}

// isStatus reports whether the reader did answer, but with a failure.
func isStatus(err error) bool {
	_, ok := errors.AsType[apdu.Status](err)
	return ok
}
