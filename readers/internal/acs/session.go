package acs

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/tapkern/tapkern/readers"
)

// A Session is a transparent session of PC/SC part 3, in which the host drives
// the antenna and the reader does not poll. It is for one goroutine.
type Session struct{ core *Core }

// FrameOptions say how a frame is sent and its answer received. The zero value
// leaves everything as it is.
type FrameOptions struct {
	Timeout      time.Duration // for the answer; 0 leaves it to the FWTI parameter, or 302 µs
	TransmitBits int           // valid bits of the last byte sent, 1 to 7; 0 means all
	ReceiveBits  int           // the same, expected of the last byte received
}

// Flags say what the reader leaves to the host. They last until changed.
type Flags struct {
	NoTransmitCRC    bool
	NoReceiveCRC     bool
	NoTransmitParity bool
	NoReceiveParity  bool
	NoPrologue       bool // the PCB, CID and NAD of ISO 14443-4
}

// A Reception is what the reader received from a card.
type Reception struct {
	Data         []byte
	LastBits     int // valid bits of the last byte; 0 means all
	CRCError     bool
	Collision    bool
	ParityError  bool
	FramingError bool
	CollisionAt  int
}

// A Setting is one of the reader's parameters with its value.
type Setting struct {
	Parameter byte
	Value     []byte
}

// The parameters. Each has one byte, but for the four of ParamTypeB.
const (
	ParamFSDI       = 0x01
	ParamFSCI       = 0x02
	ParamFWTI       = 0x03
	ParamMaxSpeed   = 0x04
	ParamCardSpeed  = 0x05
	ParamModulation = 0x06
	ParamPCB        = 0x07
	ParamCID        = 0x08
	ParamNAD        = 0x09
	ParamTypeB      = 0x0A
)

const maxTimer = math.MaxUint32 * time.Microsecond

var errSessionOver = errors.New("the transparent session has ended: use it only within its function")

// Transparent runs f in a session, with or without a card, and ends the session
// however f returns. Other commands wait meanwhile, so f must not call the
// reader or its cards.
func (c *Core) Transparent(ctx context.Context, f func(*Session) error) (err error) {
	if _, err := c.slot(readers.PICC); err != nil {
		return err
	}
	if err := c.lock(ctx); err != nil {
		return err
	}
	defer c.unlock()
	if !c.inSession.Load() {
		if err := c.startSession(ctx); err != nil {
			return err
		}
	}
	c.spoilt.Store(c.slots[readers.PICC].card.held)
	s := &Session{core: c}
	defer func() {
		s.core = nil
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), closeGrace)
		defer cancel()
		if ended := c.endSession(ctx); err == nil {
			err = ended
		}
	}()
	return f(s)
}

func (s *Session) begin(function byte) (*Core, error) {
	if s.core == nil {
		return nil, errSessionOver
	}
	s.core.beginObjects(function)
	return s.core, nil
}

// one sends a single data object.
func (s *Session) one(ctx context.Context, operation string, function byte, tag uint16, value ...byte) (objects, error) {
	c, err := s.begin(function)
	if err != nil {
		return objects{}, err
	}
	c.addObject(tag, value...)
	return c.sendObjects(ctx, operation)
}

// Version returns the major, minor and build number of the reader's handler.
func (s *Session) Version(ctx context.Context) ([3]byte, error) {
	o, err := s.one(ctx, "the session's version", fnManage, tagVersion)
	if err != nil {
		return [3]byte{}, err
	}
	if len(o.version) != 3 {
		return [3]byte{}, s.core.garbled("a version of %d bytes", len(o.version))
	}
	return [3]byte(o.version), nil
}

// SetField switches the antenna's field on or off.
func (s *Session) SetField(ctx context.Context, on bool) error {
	tag := uint16(tagFieldOff)
	if on {
		tag = tagFieldOn
	}
	_, err := s.one(ctx, "switching the field", fnManage, tag)
	return err
}

// ResetField switches the field off for a time that the reader measures.
func (s *Session) ResetField(ctx context.Context, off time.Duration) error {
	c, err := s.begin(fnManage)
	if err != nil {
		return err
	}
	if err := checkTimer(off); err != nil {
		return err
	}
	c.addObject(tagFieldOff)
	c.addTimer(off)
	c.addObject(tagFieldOn)
	_, err = c.sendObjects(ctx, "resetting the field")
	return err
}

func checkTimer(d time.Duration) error {
	if d < 0 || d > maxTimer {
		return fmt.Errorf("a timer of %v is not within 0 to %v", d, maxTimer)
	}
	return nil
}

// SwitchProtocol chooses TypeA, TypeB or FeliCa, and a layer: 2, 3, 4, or 0 for
// no separation. It appends the ATR to dst, if the reader reports one.
func (s *Session) SwitchProtocol(ctx context.Context, dst []byte, t readers.Technology, layer int) ([]byte, error) {
	var standard byte
	switch t {
	case readers.TypeA:
	case readers.TypeB:
		standard = standardTypeB
	case readers.FeliCa:
		standard = standardFeliCa
	default:
		return dst, fmt.Errorf("a session switches to Type A, Type B or FeliCa, not to %v", t)
	}
	if layer < 0 || layer == 1 || layer > 4 {
		return dst, fmt.Errorf("layer %d is not 0, 2, 3 or 4", layer)
	}
	o, err := s.one(ctx, "switching the protocol", fnSwitch, tagSwitch, standard, byte(layer))
	return append(dst, o.atr...), err
}

func parameterSize(parameter byte) (int, error) {
	switch {
	case parameter == ParamTypeB:
		return 4, nil
	case parameter < ParamFSDI || parameter > ParamTypeB:
		return 0, fmt.Errorf("parameter %02X is not within 01 to 0A", parameter)
	}
	return 1, nil
}

// Parameter appends the value of a parameter to dst.
func (s *Session) Parameter(ctx context.Context, dst []byte, parameter byte) ([]byte, error) {
	size, err := parameterSize(parameter)
	if err != nil {
		return dst, err
	}
	o, err := s.one(ctx, "reading a parameter", fnManage, tagGetParameter, parameter, 0)
	if err != nil {
		return dst, err
	}
	tag, value, _, ok := nextObject(o.parameters)
	if !ok || tag != uint16(parameter) || len(value) != size {
		return dst, s.core.garbled("it is not the value of parameter %02X", parameter)
	}
	return append(dst, value...), nil
}

// SetParameters sets parameters in one command.
func (s *Session) SetParameters(ctx context.Context, settings ...Setting) error {
	c, err := s.begin(fnManage)
	if err != nil || len(settings) == 0 {
		return err
	}
	return c.sendSettings(ctx, settings)
}

// Configure sets the flags, and any parameters, in one command.
func (s *Session) Configure(ctx context.Context, flags Flags, settings ...Setting) error {
	c, err := s.begin(fnExchange)
	if err != nil {
		return err
	}
	// The manuals do not give the order of the two bytes; the timer's is
	// little-endian.
	c.addObject(tagFlags, Bits(flags.NoTransmitCRC, flags.NoReceiveCRC,
		flags.NoTransmitParity, flags.NoReceiveParity, flags.NoPrologue), 0)
	return c.sendSettings(ctx, settings)
}

func (c *Core) sendSettings(ctx context.Context, settings []Setting) error {
	var list []byte
	for _, s := range settings {
		size, err := parameterSize(s.Parameter)
		if err != nil {
			return err
		}
		if len(s.Value) != size {
			return fmt.Errorf("parameter %02X has %d bytes, not %d", s.Parameter, size, len(s.Value))
		}
		list = append(append(list, s.Parameter, byte(size)), s.Value...)
	}
	if len(list) > 0 {
		c.addObject(tagSetParameter, list...)
	}
	_, err := c.sendObjects(ctx, "setting parameters")
	return err
}

// Transceive sends a frame and receives the answer, whose Data is dst with the
// answer appended. Silence is [readers.ErrRefused].
func (s *Session) Transceive(ctx context.Context, dst, frame []byte, options FrameOptions) (Reception, error) {
	return s.frame(ctx, dst, tagTransceive, frame, options)
}

// Transmit sends a frame that has no answer.
func (s *Session) Transmit(ctx context.Context, frame []byte, options FrameOptions) error {
	_, err := s.frame(ctx, nil, tagTransmit, frame, options)
	return err
}

// Receive waits for a frame, as Transceive does after sending.
func (s *Session) Receive(ctx context.Context, dst []byte, options FrameOptions) (Reception, error) {
	return s.frame(ctx, dst, tagReceive, nil, options)
}

func (s *Session) frame(ctx context.Context, dst []byte, tag uint16, frame []byte, o FrameOptions) (Reception, error) {
	none := Reception{Data: dst}
	c, err := s.begin(fnExchange)
	if err != nil {
		return none, err
	}
	switch {
	case tag != tagReceive && len(frame) == 0:
		return none, errors.New("the frame is empty")
	case o.TransmitBits < 0 || o.TransmitBits > 7 || o.ReceiveBits < 0 || o.ReceiveBits > 7:
		return none, errors.New("the count of valid bits is not within 0 to 7")
	}
	if err := checkTimer(o.Timeout); err != nil {
		return none, err
	}
	if o.TransmitBits != 0 && tag != tagReceive {
		c.addObject(tagTransmitBits, byte(o.TransmitBits))
	}
	if o.ReceiveBits != 0 && tag != tagTransmit {
		c.addObject(tagReceiveBits, byte(o.ReceiveBits))
	}
	if tag == tagReceive { // Its timer follows it.
		c.addObject(tag)
	}
	if o.Timeout != 0 {
		c.addTimer(o.Timeout)
	}
	if tag != tagReceive {
		c.addObject(tag, frame...)
	}
	r, err := c.sendObjects(ctx, "exchanging a frame")
	if err != nil {
		return none, err
	}
	r.Data = append(dst, r.Data...)
	return r.Reception, nil
}
