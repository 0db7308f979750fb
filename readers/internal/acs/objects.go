package acs

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/readers"
)

// The functions (P2) and data objects of PC/SC part 3's command FF C2.
const (
	FnManage   = 0x00
	FnExchange = 0x01
	FnSwitch   = 0x02

	TagVersion      = 0x80
	tagStart        = 0x81
	tagEnd          = 0x82
	TagFieldOff     = 0x83
	TagFieldOn      = 0x84
	TagSwitch       = 0x8F
	TagFlags        = 0x90
	TagTransmitBits = 0x91
	TagReceiveBits  = 0x92
	TagTransmit     = 0x93
	TagReceive      = 0x94
	TagTransceive   = 0x95
	tagAirStatus    = 0x96
	tagCardData     = 0x97
	tagError        = 0xC0
	TagTimer        = 0x5F46
	tagATR          = 0x5F51
	TagGetParameter = 0xFF6D
	TagSetParameter = 0xFF6E

	// The standards of TagSwitch.
	StandardTypeA  = 0x00
	StandardTypeB  = 0x01
	StandardFeliCa = 0x03

	// maxSessionFrame is what one command leaves beside a timer object.
	maxSessionFrame = 255 - 7 - 3
)

// A Reply is the objects that answer FF C2. Its slices last until the next command.
type Reply struct {
	Data, Version, ATR, Parameters []byte

	LastBits    int  // valid bits of the last byte of Data; 0 means all
	AirErrors   byte // of the CRC, a collision, parity and framing, from bit 0 on
	CollisionAt int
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

// Timer returns the value of a timer: microseconds, little-endian as the manuals'
// example has them.
func Timer(d time.Duration) (value [4]byte) {
	binary.LittleEndian.PutUint32(value[:], uint32((d+time.Microsecond-1)/time.Microsecond))
	return value
}

// sendObjects sends the composed objects, and checks the reply's status word and
// its error object.
func (c *Core) sendObjects(ctx context.Context, operation string) (Reply, error) {
	n := len(c.command) - 5
	if n > 255 {
		return Reply{}, fmt.Errorf("%s: %d bytes of data objects are past the limit of 255", operation, n)
	}
	c.command[4] = byte(n)
	reply, err := c.sendToReader(ctx)
	if err != nil {
		return Reply{}, err
	}
	data, status, err := c.split(reply)
	if err != nil {
		return Reply{}, err
	}
	if status.OK() {
		var o Reply
		var ok bool
		if o, status, ok = parseObjects(data); !ok {
			return Reply{}, c.garbled("%s: its data objects are malformed", operation)
		}
		if status.OK() {
			return o, nil
		}
	}
	return Reply{}, c.statusError(operation, status)
}

// parseObjects also returns the status in the error object, which must be there.
func parseObjects(data []byte) (o Reply, status apdu.Status, ok bool) {
	for len(data) > 0 {
		tag, value, rest, whole := NextObject(data)
		if !whole {
			return o, 0, false
		}
		data = rest
		switch {
		case tag == tagError && len(value) == 3:
			if !ok || status.OK() {
				status, ok = apdu.Status(binary.BigEndian.Uint16(value[1:])), true
			}
		case tag == TagReceiveBits && len(value) == 1:
			o.LastBits = int(value[0] & 7)
		case tag == tagAirStatus && len(value) == 2:
			o.AirErrors, o.CollisionAt = value[0]&0x0F, int(value[1])
		case tag == tagError, tag == TagReceiveBits, tag == tagAirStatus:
			return o, 0, false
		case tag == tagCardData:
			o.Data = value
		case tag == TagVersion:
			o.Version = value
		case tag == tagATR:
			o.ATR = value
		case tag == TagGetParameter:
			o.Parameters = value
		}
	}
	return o, status, ok
}

// NextObject splits off one object. It is not package tlv's walk, because the
// values of these constructed tags are not BER.
func NextObject(b []byte) (tag uint16, value, rest []byte, ok bool) {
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
	c.beginObjects(FnManage)
	c.addObject(tagStart)
	_, err := c.sendObjects(ctx, "transparent sessions")
	c.hadSession = c.hadSession || err == nil
	// With no answer the session may be open, and must be ended all the same.
	c.inSession.Store(err == nil || !isStatus(err))
	if err != nil && c.inSession.Load() {
		_ = c.abandonSession(ctx) // The first error says more.
	}
	return err
}

// endSession ends the session, if one is open. Should the reader not answer, the
// next wait or Close tries again.
//
// Without a card the command goes by escape, which some PC/SC drivers refuse. The
// session is then marked as orphaned, and is ended through the next card's handle. The
// same holds if the reader has gone, since only a cut in its power surely ends a session.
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
	c.composeData(insSession, 0, FnManage, tagEnd, 0)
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

// suspectOrphan ends the session that a killed program may have left open, in which a reader
// refuses even to tell the UID. It does so once in a connection, and reports whether it has.
func (c *Core) suspectOrphan(ctx context.Context) bool {
	if c.suspected || c.hadSession || c.inSession.Load() || !slices.Contains(c.profile.Type2, ViaSession) {
		return false
	}
	c.suspected, c.orphaned = true, true
	c.endOrphan(ctx)
	return true
}

// abandonSession ends the session although ctx may be done.
func (c *Core) abandonSession(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), closeGrace)
	defer cancel()
	return c.endSession(ctx)
}

// noteSession tracks a session that the caller manages by raw commands, so that
// it too ends with the tap.
func (c *Core) noteSession(command []byte) {
	if len(command) < 5 || command[3] != FnManage {
		return
	}
	for rest := command[5:]; len(rest) > 0; {
		var tag uint16
		if tag, _, rest, _ = NextObject(rest); tag == tagStart || tag == tagEnd {
			c.inSession.Store(tag == tagStart)
		}
	}
}
