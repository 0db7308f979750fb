package ndef

import (
	"encoding/binary"
	"slices"
	"strconv"

	"github.com/tapkern/tapkern/internal/choice"
)

// A HandoverKind is the part that a handover record plays.
type HandoverKind uint8

// The kinds. A tag holds a select record.
const (
	HandoverSelect HandoverKind = iota
	HandoverRequest
	HandoverMediation
	HandoverInitiate
)

var handoverTypes = []string{HandoverSelect: "Hs", HandoverRequest: "Hr", HandoverMediation: "Hm", HandoverInitiate: "Hi"}

// String names the kind.
func (k HandoverKind) String() string {
	return choice.Name(k, "kind %d", "select", "request", "mediation", "initiate")
}

// A PowerState says whether a carrier's radio is on.
type PowerState uint8

// The power states.
const (
	PowerInactive PowerState = iota
	PowerActive
	PowerActivating
	PowerUnknown
)

// String names the state.
func (p PowerState) String() string {
	return choice.Name(p, "power state %d", "inactive", "active", "activating", "unknown")
}

// Types that have a meaning only inside a handover record.
const (
	handoverAlternative = "ac"
	handoverCollision   = "cr"
	handoverError       = "err"
)

const (
	defaultHandoverVersion = 0x13
	collisionVersion       = 0x12 // requests carry a collision number from here on
)

// An AlternativeCarrier refers to the records that describe one carrier, by
// their IDs in the outer message. See [Message.ByID].
type AlternativeCarrier struct {
	Power     PowerState
	ID        string
	Auxiliary []string
}

// String gives the ID and the power state.
func (c AlternativeCarrier) String() string { return describe("carrier %s (%v)", c.ID, c.Power) }

// A Handover opens a connection handover message and lists the carriers on offer.
type Handover struct {
	Kind      HandoverKind
	Version   byte   // major and minor, as 0x12; 0 is written as 1.3
	Collision uint16 // a request's random number
	Carriers  []AlternativeCarrier

	// ErrorReason is not 0 in a select record that reports a failure. ErrorData
	// is then a wait in milliseconds (reasons 1 and 3) or a size (reason 2).
	ErrorReason byte
	ErrorData   []byte

	Extra Message // other records
}

// NewHandoverSelect returns the message of a pairing tag: a select record, then
// each carrier, such as a [Bluetooth] or a [WiFi], marked active.
func NewHandoverSelect(carriers ...Content) (Message, error) {
	records, err := NewMessage(carriers...)
	if err != nil {
		return nil, err
	}
	var h Handover
	for i := range records {
		id := strconv.Itoa(i)
		records[i].ID = []byte(id)
		h.Carriers = append(h.Carriers, AlternativeCarrier{Power: PowerActive, ID: id})
	}
	first, err := h.Encode()
	if err != nil {
		return nil, err
	}
	return append(Message{first}, records...), nil
}

// Encode returns the handover record alone, without the records that it refers to.
func (h Handover) Encode() (Record, error) {
	if int(h.Kind) >= len(handoverTypes) {
		return Record{}, invalid("handover %v is unknown", h.Kind)
	}
	if h.Version == 0 {
		h.Version = defaultHandoverVersion
	}
	var m Message
	if h.Kind == HandoverRequest && (h.Version >= collisionVersion || h.Collision != 0) {
		m = append(m, wellKnown(handoverCollision, binary.BigEndian.AppendUint16(nil, h.Collision)))
	}
	for _, c := range h.Carriers {
		r, err := c.encode()
		if err != nil {
			return Record{}, err
		}
		m = append(m, r)
	}
	m = append(m, h.Extra...)
	if h.ErrorReason != 0 {
		if h.Kind != HandoverSelect {
			return Record{}, invalid("only a handover select record can report an error")
		}
		m = append(m, wellKnown(handoverError, append([]byte{h.ErrorReason}, h.ErrorData...)))
	}
	if _, err := handoverOf(h.Kind, h.Version, m); err != nil { // Write nothing that would be refused.
		return Record{}, err
	}
	return nest(handoverTypes[h.Kind], []byte{h.Version}, m)
}

func (c AlternativeCarrier) encode() (Record, error) {
	if c.Power > PowerUnknown {
		return Record{}, invalid("power state %d is unknown", c.Power)
	}
	w := writer{buf: []byte{byte(c.Power)}}
	w.prefixed("a carrier's ID", c.ID)
	w.length("a carrier's auxiliary list", len(c.Auxiliary))
	for _, id := range c.Auxiliary {
		w.prefixed("an auxiliary ID", id)
	}
	return w.record(wellKnown(handoverAlternative, w.buf))
}

// String gives the kind, the version and the number of carriers.
func (h Handover) String() string {
	if h.Version == 0 {
		h.Version = defaultHandoverVersion
	}
	return describe("handover %v %d.%d, %d carriers", h.Kind, h.Version>>4, h.Version&0x0F, len(h.Carriers))
}

func decodeHandover(typ string, payload []byte) (Handover, error) {
	if len(payload) == 0 {
		return Handover{}, invalid("a handover record has no version")
	}
	var m Message
	if len(payload) > 1 {
		var err error
		if m, err = parseNested("handover record", payload[1:]); err != nil {
			return Handover{}, err
		}
	}
	return handoverOf(HandoverKind(slices.Index(handoverTypes, typ)), payload[0], m)
}

func handoverOf(kind HandoverKind, version byte, m Message) (Handover, error) {
	h := Handover{Kind: kind, Version: version}
	if version>>4 != 1 {
		return h, invalid("handover version %02X is not supported, only 1.x", version)
	}
	lacksCollision := kind == HandoverRequest && version >= collisionVersion
	for _, r := range m {
		s := scanner{rest: r.Payload}
		switch typ := string(r.Type); {
		case r.TNF != TNFWellKnown:
			h.Extra = append(h.Extra, r)
		case typ == handoverAlternative:
			c := AlternativeCarrier{Power: PowerState(s.byte() & 3), ID: string(s.prefixed(1))}
			for n := s.byte(); n > 0 && !s.short; n-- {
				c.Auxiliary = append(c.Auxiliary, string(s.prefixed(1)))
			}
			h.Carriers = append(h.Carriers, c)
		case typ == handoverCollision && kind == HandoverRequest:
			h.Collision, lacksCollision = uint16(s.number(2)), false
		case typ == handoverError && kind == HandoverSelect:
			if h.ErrorReason = s.byte(); h.ErrorReason == 0 {
				return h, invalid("a handover error gives no reason")
			}
			h.ErrorData = s.rest
		default:
			h.Extra = append(h.Extra, r)
		}
		if s.short {
			return h, invalid("a handover's %q record is cut short", r.Type)
		}
	}
	if lacksCollision {
		return h, invalid("a handover request of version 1.2 or later lacks its collision number")
	}
	return h, nil
}

// A HandoverCarrier names a carrier for which a requester has no configuration.
type HandoverCarrier struct {
	TNF  TNF // how to read Type
	Type string
	Data []byte
}

// Encode returns a handover carrier record.
func (c HandoverCarrier) Encode() (Record, error) {
	if c.TNF > tnfMask {
		return Record{}, invalid("TNF %d cannot be written", c.TNF)
	}
	w := writer{buf: []byte{byte(c.TNF)}}
	w.prefixed("a carrier's type", c.Type)
	return w.record(wellKnown(typeHandoverCarrier, append(w.buf, c.Data...)))
}

// String gives the carrier's type.
func (c HandoverCarrier) String() string { return describe("handover carrier %s", c.Type) }

func decodeHandoverCarrier(payload []byte) (HandoverCarrier, error) {
	s := scanner{rest: payload}
	c := HandoverCarrier{TNF: TNF(s.byte() & tnfMask), Type: string(s.prefixed(1))}
	if s.short {
		return c, invalid("a handover carrier record is cut short")
	}
	c.Data = s.rest
	return c, nil
}
