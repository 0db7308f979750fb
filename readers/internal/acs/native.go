package acs

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/internal/pn532"
)

const (
	// maxPN532Frame is what the ACR122U's 254-byte frame leaves for the card.
	maxPN532Frame = 251

	// frameWait outlasts an EEPROM write. Without a timer, a reader in a
	// session waits only 302 µs.
	frameWait = 200 * time.Millisecond

	ack     = 0x0A
	ackBits = 4
)

// errNoRoute says that the reader did not understand a route, so that the frame
// cannot have been executed.
var errNoRoute = errors.New("the reader does not know this route")

// A router finds, and then remembers, the route for one family's frames.
type router struct {
	routes  []Route // those not yet ruled out
	proven  bool    // routes[0] has worked
	guessed bool    // no manual gives the routes
	none    error
}

// Transceive implements [readers.Card].
func (k *card) Transceive(ctx context.Context, dst, frame []byte) ([]byte, error) {
	if err := CheckFrame(k.Activation().Technology, frame); err != nil {
		return dst, err
	}
	if err := k.lock(ctx); err != nil {
		return dst, err
	}
	defer k.core.unlock()
	answer, err := k.transceive(ctx, frame)
	if err != nil {
		return dst, err
	}
	return append(dst, answer...), nil
}

func (k *card) transceive(ctx context.Context, frame []byte) ([]byte, error) {
	c := k.core
	switch t := k.activation.Technology; {
	case k.activation.ISODEP:
		return k.desfire(ctx, frame)
	case t == readers.FeliCa:
		return k.felica(ctx, frame)
	case t == readers.ISO15693:
		return k.vicinityFrame(ctx, frame)
	case t == readers.Topaz:
		return k.route(ctx, &c.topaz, frame)
	case k.classic:
		return nil, c.Unsupported("native MIFARE Classic frames")
	case t != readers.TypeA:
		return nil, c.Unsupported("native frames to a " + t.String() + " card")

	// Every model has commands of its own for READ and WRITE. A PN532 could not
	// even report WRITE's ACK in a raw exchange.
	case frame[0] == type2Read && len(frame) == 2:
		return k.readPages(ctx, frame[1], pagesPerRead)
	case frame[0] == type2Write && len(frame) == 2+pageSize:
		return nil, k.write(ctx, frame[1], frame[2:])
	}
	return k.route(ctx, &c.type2, frame)
}

// route sends a frame by the first route that the reader understands. The frame
// is its own probe, so that probing costs the card nothing.
func (k *card) route(ctx context.Context, r *router, frame []byte) ([]byte, error) {
	if len(r.routes) == 0 {
		return nil, r.none
	}
	routes, disturbed := r.routes, false
	for i, route := range routes {
		if disturbed {
			if err := k.reselect(ctx); err != nil {
				return nil, err
			}
		}
		answer, err := k.via(ctx, r, route, frame)
		if !errors.Is(err, errNoRoute) {
			if err == nil || errors.Is(err, readers.ErrRefused) && route != ViaDirect {
				r.routes, r.proven = routes[i:i+1], true
			}
			return answer, err
		}
		// A reader may have passed the wrapping on to the card, which then halts.
		disturbed = route != ViaSession
	}
	// A reader that has just lost the card fails every route too, so the verdict
	// stands only if the card is still there.
	if err := k.reselect(ctx); err != nil {
		return nil, err
	}
	r.routes = nil
	return nil, r.none
}

func (k *card) via(ctx context.Context, r *router, route Route, frame []byte) ([]byte, error) {
	if route == ViaSession {
		return k.viaSession(ctx, r, frame)
	}
	if err := k.core.endSession(ctx); err != nil {
		return nil, err
	}
	switch type2 := r == &k.core.type2; {
	case type2 && endsInACK(frame[0]):
		return nil, k.core.Unsupported("Type 2 commands that a bare ACK answers, whose success would look like a failure")
	case route == ViaPN532:
		return k.throughPN532(ctx, r, frame)
	case type2 && !r.proven:
		return k.tryDirect(ctx, r, frame)
	}
	return k.direct(ctx, frame, r.proven)
}

// endsInACK reports whether a Type 2 command is COMPATIBILITY WRITE, INCR_CNT,
// WRITE_SIG, LOCK_SIG or SECTOR_SELECT. Only a session reports their ACK.
func endsInACK(code byte) bool {
	return code == 0xA0 || code == 0xA5 || code == 0xA9 || code == 0xAC || code == 0xC2
}

// tryDirect sends the first Type 2 frame by the direct route. A reader answers 63 00
// both if the tag refuses the frame and if it does not know the route, so a READ
// by the same route then tells which. Only a frame that cannot have reached the
// tag may go on to the next route, since it may be a password try.
func (k *card) tryDirect(ctx context.Context, r *router, frame []byte) ([]byte, error) {
	before := k.exchanges.Load()
	answer, err := k.direct(ctx, frame, false)
	if err == nil && len(answer) > 1 || !failedRoute(err) {
		return answer, err
	}
	answer = bytes.Clone(answer)
	if err := k.reselect(ctx); err != nil {
		return nil, err
	}
	switch page, probe := k.direct(ctx, []byte{type2Read, 0}, false); {
	case probe == nil && len(page) == blockSize:
		r.routes, r.proven = []Route{ViaDirect}, true
		return answer, err
	case !failedRoute(probe):
		return nil, probe
	}
	k.exchanges.Store(before)
	// A tag may guard even page 0, but each such tag answers GET_VERSION.
	if frame[0] != type2GetVersion {
		if err := k.reselect(ctx); err != nil {
			return nil, err
		}
		if _, err := k.readPages(ctx, 0, 1); err != nil {
			return nil, err
		}
	}
	return nil, errNoRoute
}

// failedRoute reports whether a firmware that lacks a route may end it with err. It
// may even report success.
func failedRoute(err error) bool {
	return err == nil || isStatus(err) || errors.Is(err, readers.ErrProtocol)
}

// disowned reports whether err may be how a firmware fails a command that it does
// not know: by a bare acknowledgement, or with an error of the transport.
func (r *router) disowned(err error) bool {
	return r.guessed && !r.proven && errors.Is(err, readers.ErrProtocol)
}

func (k *card) viaSession(ctx context.Context, r *router, frame []byte) ([]byte, error) {
	c := k.core
	if len(frame) > maxSessionFrame {
		return nil, c.Unsupported(fmt.Sprintf("native frames of more than %d bytes", maxSessionFrame))
	}
	if err := k.openSession(ctx); err != nil {
		if !r.proven && isStatus(err) || r.disowned(err) {
			return nil, errNoRoute
		}
		return nil, err
	}
	answer, err := k.throughSession(ctx, frame)
	if !r.proven && errors.Is(err, errors.ErrUnsupported) {
		// It has sessions but no exchange in them. Left open, this one would take
		// the block commands too.
		k.exchanges.Add(-1)
		return nil, cmp.Or(c.endSession(ctx), errNoRoute)
	}
	c.spoilt.Store(true)
	return answer, err
}

func (k *card) openSession(ctx context.Context) error {
	if k.core.inSession.Load() {
		return nil
	}
	// No manual says that Get Data works within a session. Leaving one for it could
	// cost a Type 2 tag its authentication, but costs a FeliCa nothing.
	if k.activation.Technology != readers.FeliCa {
		if err := k.learnUID(ctx); err != nil && !isStatus(err) {
			return err
		}
	}
	if err := k.core.startSession(ctx); err != nil {
		return err
	}
	err := k.activateInSession(ctx)
	if err != nil {
		_ = k.core.abandonSession(ctx) // The first error says more.
	}
	return err
}

// activateInSession switches the field on and activates the card, as the manuals'
// example does. A firmware that has neither step must have kept the card active.
func (k *card) activateInSession(ctx context.Context) error {
	c := k.core
	c.beginObjects(FnManage)
	c.addObject(TagFieldOn)
	if _, err := c.sendObjects(ctx, "switching the field"); err != nil && !isStatus(err) {
		return err
	}
	c.beginObjects(FnSwitch)
	switch k.activation.Technology {
	case readers.FeliCa:
		c.addObject(TagSwitch, StandardFeliCa, 0)
	case readers.ISO15693:
		c.addObject(TagSwitch, standardISO15693, 3)
	default:
		c.addObject(TagSwitch, StandardTypeA, 3)
	}
	switch _, err := c.sendObjects(ctx, "activating the card"); {
	case errors.Is(err, statusSilent):
		return readers.ErrCardRemoved
	case err != nil && !isStatus(err):
		return err
	}
	return nil
}

// throughSession exchanges a frame in the open session.
func (k *card) throughSession(ctx context.Context, frame []byte) ([]byte, error) {
	c := k.core
	c.beginObjects(FnExchange)
	timer := Timer(frameWait)
	c.addObject(TagTimer, timer[:]...)
	c.addObject(TagTransceive, frame...)
	k.exchanges.Add(1)
	r, err := c.sendObjects(ctx, "exchanging a frame")
	switch {
	case err != nil:
		return nil, err
	case r.LastBits == ackBits && len(r.Data) == 1: // It has no CRC to be wrong.
		if r.Data[0]&0x0F != ack {
			return nil, errNAK
		}
		return nil, nil
	case r.AirErrors != 0 || r.LastBits != 0:
		return nil, c.garbled("the card's answer was damaged on the air: hold one card still")
	case len(r.Data) == 0:
		return nil, errSilent
	}
	return r.Data, nil
}

func (k *card) throughPN532(ctx context.Context, r *router, frame []byte) ([]byte, error) {
	c := k.core
	if len(frame) > maxPN532Frame {
		return nil, c.Unsupported(fmt.Sprintf("native frames of more than %d bytes", maxPN532Frame))
	}
	code := byte(pn532.InDataExchange)
	switch k.activation.Technology {
	case readers.TypeA: // InDataExchange would take 60h for a MIFARE authentication.
		code = pn532.InCommunicateThru
		c.composeData(insDirect, 0, 0, pn532.ToChip, code)
	case readers.Topaz:
		if !pn532KnowsTopaz(frame[0]) {
			return nil, c.Unsupported("the 8-byte and segment commands of Topaz 512")
		}
		if frame[0] == topazRID && len(frame) == 1 { // The chip takes this one only in full, as nfcpy sends it.
			frame = paddedRID
		}
		fallthrough
	default:
		c.composeData(insDirect, 0, 0, pn532.ToChip, code, 1)
	}
	c.command = append(c.command, frame...)
	c.command[4] = byte(len(c.command) - 5)

	data, status, err := k.send(ctx)
	fromChip := status.OK() && (!r.guessed || bytes.HasPrefix(data, []byte{pn532.ToChip + 1}))
	// errNoRoute makes the caller try the next route, which could send the frame a second
	// time. So an error counts as no route only for Type 2, where this route is the last.
	if err == nil && !r.proven && !fromChip || r == &c.type2 && r.disowned(err) {
		return nil, errNoRoute
	}
	k.exchanges.Add(1)
	switch {
	case err != nil:
		return nil, err
	case !status.OK():
		return nil, c.statusError("exchanging a frame", status)
	}
	answer, more, err := pn532.CardAnswer(code, data)
	switch {
	case more:
		return nil, c.garbled("the PN532 holds back part of the answer")
	case errors.Is(err, readers.ErrProtocol):
		c.inStep = false
	}
	return answer, err
}

const topazRID = 0x78

var paddedRID = []byte{topazRID, 0, 0, 0, 0, 0, 0}

// Lacks implements [readers.FrameChecker]. A PN532 is the only route to a Topaz.
func (k *card) Lacks(frame []byte) bool {
	return k.Activation().Technology == readers.Topaz && len(frame) > 0 && !pn532KnowsTopaz(frame[0])
}

// pn532KnowsTopaz reports whether an opcode is one of the static-memory commands
// that the chip frames by itself.
func pn532KnowsTopaz(opcode byte) bool {
	const rall, read, writeNoErase, writeErase = 0x00, 0x01, 0x1A, 0x53
	switch opcode {
	case rall, read, writeNoErase, writeErase, topazRID:
		return true
	}
	return false
}

func (k *card) direct(ctx context.Context, frame []byte, proven bool) ([]byte, error) {
	c := k.core
	c.composeData(insDirect, 0, 0, frame...)
	reply, err := k.sendRaw(ctx)
	if err != nil {
		k.exchanges.Add(1)
		return nil, err
	}
	// The ACR1251U's manual shows a FeliCa answer with no status word.
	if k.activation.Technology == readers.FeliCa && len(reply) > 2 && int(reply[0]) == len(reply) {
		k.exchanges.Add(1)
		return reply, nil
	}
	data, status, err := c.split(reply)
	if err == nil && !proven && notUnderstood(status) {
		return nil, errNoRoute
	}
	k.exchanges.Add(1)
	if err != nil {
		return nil, err
	}
	return data, c.statusError("exchanging a frame", status)
}

func (k *card) felica(ctx context.Context, frame []byte) ([]byte, error) {
	answer, err := k.route(ctx, &k.core.felica, frame)
	if err == nil && !AnswersFeliCa(frame, answer) {
		return nil, k.core.garbled("it is not the answer to FeliCa command %02X", frame[1])
	}
	return answer, err
}

// desfire exchanges a native frame, answered by a status byte and data. The
// card's first command fixes its dialect, so once it has had an APDU the frame is
// wrapped on every model.
func (k *card) desfire(ctx context.Context, frame []byte) ([]byte, error) {
	c := k.core
	if err := c.endSession(ctx); err != nil {
		return nil, err
	}
	if c.profile.NativeDESFire && k.dialect != speaksAPDUs {
		return k.bareDESFire(ctx, frame)
	}
	k.dialect = speaksAPDUs
	c.command = WrapDESFire(c.command[:0], frame)
	k.exchanges.Add(1)
	data, status, err := k.send(ctx)
	if err == nil {
		err = CheckDESFire(status)
	}
	if err != nil {
		return nil, err
	}
	answer := data[:len(data)+1]
	copy(answer[1:], data)
	answer[0] = status.SW2()
	return answer, nil
}

func (k *card) bareDESFire(ctx context.Context, frame []byte) ([]byte, error) {
	c := k.core
	if frame[0] == claReader {
		return nil, errors.New("no DESFire command has code FF: send pseudo-APDUs with Transmit")
	}
	k.dialect = speaksNative
	c.compose(frame...)
	k.exchanges.Add(1)
	reply, err := k.sendRaw(ctx)
	if err != nil {
		return nil, err
	}
	data, status, err := c.split(reply)
	switch {
	case err != nil:
		return nil, err
	case len(data) == 1 && status.OK(): // The reader pads a lone status byte.
		return data, nil
	case len(data) == 0 && status == apdu.StatusFailed:
		return nil, errFailed
	}
	return reply, nil
}
