package transparent

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/internal/acs"
)

// A Session is an open transparent session. It is for one goroutine, and ends
// with the function that received it.
type Session acs.Session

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

// A Parameter is one of the reader's radio parameters.
type Parameter byte

// The parameters. Each has one byte, but for the four of TypeB.
const (
	FSDI       Parameter = 0x01 // the reader's frame size
	FSCI       Parameter = 0x02 // the card's frame size
	FWTI       Parameter = 0x03 // the frame waiting time
	MaxSpeed   Parameter = 0x04
	CardSpeed  Parameter = 0x05
	Modulation Parameter = 0x06
	PCB        Parameter = 0x07
	CID        Parameter = 0x08
	NAD        Parameter = 0x09
	TypeB      Parameter = 0x0A // Param 1 to 4 of ATTRIB
)

// A Setting is a parameter with its value.
type Setting struct {
	Parameter Parameter
	Value     []byte
}

func (s *Session) core() *acs.Session { return (*acs.Session)(s) }

// Version returns the major, minor and build number of the reader's handler.
func (s *Session) Version(ctx context.Context) ([3]byte, error) {
	r, err := s.core().Send(ctx, "the session's version", acs.FnManage, acs.Object{Tag: acs.TagVersion})
	if err != nil {
		return [3]byte{}, err
	}
	if len(r.Version) != 3 {
		return [3]byte{}, s.core().Garbled("a version of %d bytes", len(r.Version))
	}
	return [3]byte(r.Version), nil
}

// SetField switches the antenna's field on or off.
func (s *Session) SetField(ctx context.Context, on bool) error {
	field := acs.Object{Tag: acs.TagFieldOff}
	if on {
		field.Tag = acs.TagFieldOn
	}
	_, err := s.core().Send(ctx, "switching the field", acs.FnManage, field)
	return err
}

// ResetField switches the field off for a time that the reader measures.
func (s *Session) ResetField(ctx context.Context, off time.Duration) error {
	if err := checkTimer(off); err != nil {
		return err
	}
	timer := acs.Timer(off)
	_, err := s.core().Send(ctx, "resetting the field", acs.FnManage,
		acs.Object{Tag: acs.TagFieldOff}, acs.Object{Tag: acs.TagTimer, Value: timer[:]}, acs.Object{Tag: acs.TagFieldOn})
	return err
}

func checkTimer(d time.Duration) error {
	const most = math.MaxUint32 * time.Microsecond
	if d < 0 || d > most {
		return fmt.Errorf("a timer of %v is not within 0 to %v", d, most)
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
		standard = acs.StandardTypeB
	case readers.FeliCa:
		standard = acs.StandardFeliCa
	default:
		return dst, fmt.Errorf("a session switches to Type A, Type B or FeliCa, not to %v", t)
	}
	if layer < 0 || layer == 1 || layer > 4 {
		return dst, fmt.Errorf("layer %d is not 0, 2, 3 or 4", layer)
	}
	r, err := s.core().Send(ctx, "switching the protocol", acs.FnSwitch, acs.Object{Tag: acs.TagSwitch, Value: []byte{standard, byte(layer)}})
	return append(dst, r.ATR...), err
}

func (p Parameter) size() (int, error) {
	switch {
	case p == TypeB:
		return 4, nil
	case p < FSDI || p > TypeB:
		return 0, fmt.Errorf("parameter %02X is not within 01 to 0A", p)
	}
	return 1, nil
}

// Parameter appends the value of a parameter to dst.
func (s *Session) Parameter(ctx context.Context, dst []byte, p Parameter) ([]byte, error) {
	size, err := p.size()
	if err != nil {
		return dst, err
	}
	r, err := s.core().Send(ctx, "reading a parameter", acs.FnManage, acs.Object{Tag: acs.TagGetParameter, Value: []byte{byte(p), 0}})
	if err != nil {
		return dst, err
	}
	tag, value, _, ok := acs.NextObject(r.Parameters)
	if !ok || tag != uint16(p) || len(value) != size {
		return dst, s.core().Garbled("it is not the value of parameter %02X", p)
	}
	return append(dst, value...), nil
}

// SetParameters sets parameters in one command.
func (s *Session) SetParameters(ctx context.Context, settings ...Setting) error {
	if len(settings) == 0 {
		return nil
	}
	return s.set(ctx, acs.FnManage, settings)
}

// Configure sets the flags, and any parameters, in one command.
func (s *Session) Configure(ctx context.Context, flags Flags, settings ...Setting) error {
	// The manuals do not give the order of the two bytes; the timer's is little-endian.
	bits := acs.Bits(flags.NoTransmitCRC, flags.NoReceiveCRC, flags.NoTransmitParity, flags.NoReceiveParity, flags.NoPrologue)
	return s.set(ctx, acs.FnExchange, settings, acs.Object{Tag: acs.TagFlags, Value: []byte{bits, 0}})
}

// set sends the objects, and then the settings.
func (s *Session) set(ctx context.Context, function byte, settings []Setting, objects ...acs.Object) error {
	var list []byte
	for _, setting := range settings {
		size, err := setting.Parameter.size()
		if err != nil {
			return err
		}
		if len(setting.Value) != size {
			return fmt.Errorf("parameter %02X has %d bytes, not %d", setting.Parameter, size, len(setting.Value))
		}
		list = append(append(list, byte(setting.Parameter), byte(size)), setting.Value...)
	}
	if len(list) > 0 {
		objects = append(objects, acs.Object{Tag: acs.TagSetParameter, Value: list})
	}
	_, err := s.core().Send(ctx, "setting parameters", function, objects...)
	return err
}

// Transceive sends a frame and receives the answer, whose Data is dst with the
// answer appended. Silence is [readers.ErrRefused].
func (s *Session) Transceive(ctx context.Context, dst, frame []byte, options FrameOptions) (Reception, error) {
	return s.frame(ctx, dst, acs.TagTransceive, frame, options)
}

// Transmit sends a frame that has no answer.
func (s *Session) Transmit(ctx context.Context, frame []byte, options FrameOptions) error {
	_, err := s.frame(ctx, nil, acs.TagTransmit, frame, options)
	return err
}

// Receive waits for a frame, as Transceive does after sending.
func (s *Session) Receive(ctx context.Context, dst []byte, options FrameOptions) (Reception, error) {
	return s.frame(ctx, dst, acs.TagReceive, nil, options)
}

func (s *Session) frame(ctx context.Context, dst []byte, tag uint16, frame []byte, o FrameOptions) (Reception, error) {
	none := Reception{Data: dst}
	switch {
	case tag != acs.TagReceive && len(frame) == 0:
		return none, errors.New("the frame is empty")
	case o.TransmitBits < 0 || o.TransmitBits > 7 || o.ReceiveBits < 0 || o.ReceiveBits > 7:
		return none, errors.New("the count of valid bits is not within 0 to 7")
	}
	if err := checkTimer(o.Timeout); err != nil {
		return none, err
	}
	objects, timer, bits := make([]acs.Object, 0, 4), acs.Timer(o.Timeout), [2]byte{byte(o.TransmitBits), byte(o.ReceiveBits)}
	if o.TransmitBits != 0 && tag != acs.TagReceive {
		objects = append(objects, acs.Object{Tag: acs.TagTransmitBits, Value: bits[:1]})
	}
	if o.ReceiveBits != 0 && tag != acs.TagTransmit {
		objects = append(objects, acs.Object{Tag: acs.TagReceiveBits, Value: bits[1:]})
	}
	if tag == acs.TagReceive { // Its timer follows it.
		objects = append(objects, acs.Object{Tag: tag})
	}
	if o.Timeout != 0 {
		objects = append(objects, acs.Object{Tag: acs.TagTimer, Value: timer[:]})
	}
	if tag != acs.TagReceive {
		objects = append(objects, acs.Object{Tag: tag, Value: frame})
	}
	r, err := s.core().Send(ctx, "exchanging a frame", acs.FnExchange, objects...)
	if err != nil {
		return none, err
	}
	return Reception{
		Data: append(dst, r.Data...), LastBits: r.LastBits, CollisionAt: r.CollisionAt,
		CRCError: acs.Bit(r.AirErrors, 0), Collision: acs.Bit(r.AirErrors, 1),
		ParityError: acs.Bit(r.AirErrors, 2), FramingError: acs.Bit(r.AirErrors, 3),
	}, nil
}
