package acs

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/readers"
)

// The functions (P2) and data objects of PC/SC part 3's command FF C2.
const (
	fnManage   = 0x00
	fnExchange = 0x01
	fnSwitch   = 0x02

	tagVersion      = 0x80
	tagStart        = 0x81
	tagEnd          = 0x82
	tagFieldOff     = 0x83
	tagFieldOn      = 0x84
	tagSwitch       = 0x8F
	tagFlags        = 0x90
	tagTransmitBits = 0x91
	tagReceiveBits  = 0x92
	tagTransmit     = 0x93
	tagReceive      = 0x94
	tagTransceive   = 0x95
	tagAirStatus    = 0x96
	tagCardData     = 0x97
	tagError        = 0xC0
	tagTimer        = 0x5F46
	tagATR          = 0x5F51
	tagGetParameter = 0xFF6D
	tagSetParameter = 0xFF6E

	// The standards of tagSwitch.
	standardTypeA, standardTypeB, standardFeliCa = 0x00, 0x01, 0x03

	// maxSessionFrame is what one command leaves beside a timer object.
	maxSessionFrame = 255 - 7 - 3
)

// objects is the reply to FF C2. Its slices last until the next command.
type objects struct {
	Reception
	version, atr, parameters []byte
}

func (c *Core) beginObjects(function byte) { c.compose(claReader, insSession, 0, function, 0) }

func (c *Core) addObject(tag uint16, value ...byte) {
	if tag > 0xFF {
		c.command = append(c.command, byte(tag>>8))
	}
	c.command = append(c.command, byte(tag))
	if len(value) > 0x7F {
		c.command = append(c.command, 0x81)
	}
	c.command = append(append(c.command, byte(len(value))), value...)
}

// addTimer adds microseconds, little-endian as the manuals' example has them.
func (c *Core) addTimer(d time.Duration) {
	var value [4]byte
	binary.LittleEndian.PutUint32(value[:], uint32((d+time.Microsecond-1)/time.Microsecond))
	c.addObject(tagTimer, value[:]...)
}

// sendObjects sends the composed objects, and checks the reply's status word and
// its error object.
func (c *Core) sendObjects(ctx context.Context, operation string) (objects, error) {
	n := len(c.command) - 5
	if n > 255 {
		return objects{}, fmt.Errorf("%s: %d bytes of data objects are past the limit of 255", operation, n)
	}
	c.command[4] = byte(n)
	reply, err := c.sendToReader(ctx)
	if err != nil {
		return objects{}, err
	}
	data, status, err := c.split(reply)
	if err != nil {
		return objects{}, err
	}
	if status.OK() {
		var o objects
		var ok bool
		if o, status, ok = parseObjects(data); !ok {
			return objects{}, c.garbled("%s: its data objects are malformed", operation)
		}
		if status.OK() {
			return o, nil
		}
	}
	return objects{}, c.statusError(operation, status)
}

// parseObjects also returns the status in the error object, which must be there.
func parseObjects(data []byte) (o objects, status apdu.Status, ok bool) {
	for len(data) > 0 {
		tag, value, rest, whole := nextObject(data)
		if !whole {
			return o, 0, false
		}
		data = rest
		switch {
		case tag == tagError && len(value) == 3:
			if !ok || status.OK() {
				status, ok = apdu.Status(binary.BigEndian.Uint16(value[1:])), true
			}
		case tag == tagReceiveBits && len(value) == 1:
			o.LastBits = int(value[0] & 7)
		case tag == tagAirStatus && len(value) == 2:
			o.CRCError, o.Collision = value[0]&1 != 0, value[0]&2 != 0
			o.ParityError, o.FramingError = value[0]&4 != 0, value[0]&8 != 0
			o.CollisionAt = int(value[1])
		case tag == tagError, tag == tagReceiveBits, tag == tagAirStatus:
			return o, 0, false
		case tag == tagCardData:
			o.Data = value
		case tag == tagVersion:
			o.version = value
		case tag == tagATR:
			o.atr = value
		case tag == tagGetParameter:
			o.parameters = value
		}
	}
	return o, status, ok
}

// nextObject splits off one object. It is not package tlv's walk, because the
// values of these constructed tags are not BER.
func nextObject(b []byte) (tag uint16, value, rest []byte, ok bool) {
	if len(b) > 1 && b[0]&0x1F == 0x1F {
		tag, b = uint16(b[0])<<8, b[1:]
	}
	if len(b) < 2 {
		return 0, nil, nil, false
	}
	tag |= uint16(b[0])
	n, b := int(b[1]), b[2:]
	switch {
	case n == 0x81 && len(b) >= 1:
		n, b = int(b[0]), b[1:]
	case n == 0x82 && len(b) >= 2:
		n, b = int(binary.BigEndian.Uint16(b)), b[2:]
	case n >= 0x80:
		return 0, nil, nil, false
	}
	if n > len(b) {
		return 0, nil, nil, false
	}
	return tag, b[:n], b[n:], true
}

func (c *Core) startSession(ctx context.Context) error {
	c.beginObjects(fnManage)
	c.addObject(tagStart)
	_, err := c.sendObjects(ctx, "transparent sessions")
	c.hadSession = c.hadSession || err == nil
	// With no answer the session may be open, and must be ended all the same.
	c.inSession.Store(err == nil || !isStatus(err))
	if err != nil && c.inSession.Load() {
		c.abandonSession(ctx)
	}
	return err
}

// endSession ends the session, if one is open. Should the reader not answer, the
// next wait or Close tries again.
//
// Without a card the command goes by escape, which some PC/SC drivers refuse. The
// session is then an orphan, which the next card's handle ends. So is that of a
// reader that has gone: only a cut in its power is sure to have ended it.
func (c *Core) endSession(ctx context.Context) error {
	if !c.inSession.Load() {
		return nil
	}
	byEscape, err := c.sendEnd(ctx)
	// A firmware with no sessions may fail every such command, and must not be
	// asked for ever.
	unknown := c.type2.guessed && !c.hadSession && errors.Is(err, readers.ErrProtocol)
	switch {
	case err == nil, unknown: // A status that refuses means that none was open.
		c.inSession.Store(false)
		return nil
	case errors.Is(err, readers.ErrDisconnected):
		c.orphaned = true
		c.inSession.Store(false)
	case byEscape && ctx.Err() == nil && !errors.Is(err, readers.ErrTimeout) && !errors.Is(err, readers.ErrClosed):
		c.orphaned = true
		c.inSession.Store(false)
		return nil
	}
	return fmt.Errorf("%s: ending the transparent session: %w", c.profile.Model, err)
}

func (c *Core) sendEnd(ctx context.Context) (byEscape bool, err error) {
	c.composeData(insSession, 0, fnManage, tagEnd, 0)
	if s := c.slots[readers.PICC]; s != nil && s.card.held {
		if _, err := s.card.sendRaw(ctx); !errors.Is(err, readers.ErrCardRemoved) {
			return false, err
		}
	}
	_, err = c.sendEscape(ctx)
	return true, err
}

// InheritSession says that an earlier connection may have been cut during a
// transparent session, in which the reader would refuse every APDU. The first wait
// then ends it. Call it before any other method.
func (c *Core) InheritSession() { c.orphaned = true }

// endOrphan ignores the answer, because no manual says what a reader makes of the
// command outside a session. It gives up once a card's handle has failed too.
func (c *Core) endOrphan(ctx context.Context) {
	if c.orphaned && !c.inSession.Load() {
		byEscape, err := c.sendEnd(ctx)
		c.orphaned = err != nil && (byEscape || ctx.Err() != nil)
	}
}

// abandonSession ends the session although ctx may be done.
func (c *Core) abandonSession(ctx context.Context) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), closeGrace)
	defer cancel()
	_ = c.endSession(ctx) // The caller has an error to report already.
}

// noteSession tracks a session that the caller manages by raw commands, so that
// it too ends with the tap.
func (c *Core) noteSession(command []byte) {
	if len(command) < 5 || command[3] != fnManage {
		return
	}
	for rest := command[5:]; len(rest) > 0; {
		var tag uint16
		if tag, _, rest, _ = nextObject(rest); tag == tagStart || tag == tagEnd {
			c.inSession.Store(tag == tagStart)
		}
	}
}
