package readersim

import (
	"bytes"
	"slices"

	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim/air"
)

// An ACR1552U emulates the ACR1552U, with its PICC and SAM slots, as far as
// package generic uses it. It is the one model that sees ISO 15693 tags. It is
// written from programs that cite the manual, not from the manual itself.
type ACR1552U struct {
	*core
	kinds [2]byte // of card to poll for; guarded by the core's lock
}

const swDenied = 0x6982

// NewACR1552U returns a reader with its factory settings and no cards.
func NewACR1552U() *ACR1552U {
	r := &ACR1552U{kinds: [2]byte{0x07, 0x05}}
	r.core = newCore(model{
		names: [3]string{
			readers.PICC: "ACS ACR1552 1S CL Reader 00 00",
			readers.SAM:  "ACS ACR1552 1S CL Reader 00 01",
		},
		firmware: "ACR1552 R FW 1.01.01",
		leds:     2,
		settings: map[byte][]byte{escPolling: {0x8B}},

		antennaCode: escAntenna,
		valueLe:     4,
		sessions:    true,

		escape: r.pollingType,
		pseudo: r.vicinityCommand,
		sees:   r.sees,
	})
	return r
}

// RemoveSessions takes away the transparent sessions, so that the emulator stands
// for a reader that reaches ISO 15693 tags by block commands only.
func (r *ACR1552U) RemoveSessions() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.model.sessions = false
}

func (r *ACR1552U) sees(t readers.Technology) bool {
	switch t {
	case readers.TypeA:
		return r.kinds[0]&0x01 != 0
	case readers.TypeB:
		return r.kinds[0]&0x02 != 0
	case readers.FeliCa:
		return r.kinds[0]&0x04 != 0
	case readers.Topaz:
		return r.kinds[0]&0x10 != 0
	}
	return t == readers.ISO15693 && r.kinds[1]&0x04 != 0
}

// pollingType is the escape that reads or sets the kinds of card.
func (r *ACR1552U) pollingType(dst, command []byte) ([]byte, bool) {
	rest, ok := bytes.CutPrefix(command, []byte{0xE0, 0x00, 0x01, escKinds})
	switch {
	case ok && len(rest) == 3 && rest[0] == 2:
		r.kinds = [2]byte(rest[1:])
	case !ok || len(rest) != 1 || rest[0] != 0:
		return dst, false
	}
	return envelope(dst, r.kinds[:]...), true
}

// vicinityName is the card name in the ATR of an ISO 15693 tag, by its maker.
func vicinityName(id *air.Identity) uint16 {
	return map[byte]uint16{0x04: 0x0014, 0x07: 0x0012, 0x02: 0x0013, 0x05: 0x000E}[id.UID[1]]
}

// vicinityCommand answers Get Data, Read Binary and Update Binary for an ISO 15693 tag.
func (r *ACR1552U) vicinityCommand(dst, command []byte) ([]byte, bool) {
	s := r.slots[readers.PICC]
	if s.id.Technology != readers.ISO15693 {
		return dst, false
	}
	var code byte
	data, isWrite := shortData(command)
	switch {
	case bytes.Equal(command, []byte{classReader, 0xCA, 0, 0, 0}):
		dst = append(dst, s.id.UID...)
		slices.Reverse(dst[len(dst)-len(s.id.UID):])
		return status(dst, swOK), true
	case command[1] == 0xB0 && len(command) == 5 && command[4] == 4:
		code = 0x20
	case command[1] == 0xD6 && isWrite:
		code = 0x21
	default:
		return dst, false
	}
	r.frame = append(r.frame[:0], 0x02, code, command[3])
	if command[2] != 0 {
		r.frame = append(r.frame[:0], 0x02, code|0x10, command[3], command[2])
	}
	answer, err := s.field.Exchange(r.answer[:0], append(r.frame, data...))
	r.answer = answer
	switch {
	case err != nil || len(answer) == 0:
		return status(dst, swFailed), true
	case answer[0] != 0:
		return status(dst, swDenied), true
	}
	return status(append(dst, answer[1:]...), swOK), true
}
