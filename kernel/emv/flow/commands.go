package flow

import (
	"cmp"
	"context"
	"fmt"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/element"
	"github.com/tapkern/tapkern/tlv"
)

// A Command is the header of one of EMV's commands.
type Command struct {
	Name             string
	CLA, INS, P1, P2 byte
	NoAnswer         bool // it has no Le
}

// With returns the command with its parameters.
func (c Command) With(p1, p2 byte) Command {
	c.P1, c.P2 = p1, p2
	return c
}

// The instructions of the two commands that a session sends through steps of its own.
const (
	INSGetProcessingOptions = 0xA8
	INSGenerateAC           = 0xAE
)

// The commands of Book 3, 6.5.
var (
	ExternalAuthenticate = Command{Name: "EXTERNAL AUTHENTICATE", INS: 0x82, NoAnswer: true}
	GetChallenge         = Command{Name: "GET CHALLENGE", INS: 0x84}
	GetData              = Command{Name: "GET DATA", CLA: 0x80, INS: 0xCA}
	InternalAuthenticate = Command{Name: "INTERNAL AUTHENTICATE", INS: 0x88}
	ReadRecord           = Command{Name: "READ RECORD", INS: 0xB2}
	Verify               = Command{Name: "VERIFY", INS: 0x20, NoAnswer: true}

	generateAC           = Command{Name: "GENERATE AC", CLA: 0x80, INS: INSGenerateAC}
	getProcessingOptions = Command{Name: "GET PROCESSING OPTIONS", CLA: 0x80, INS: INSGetProcessingOptions}
)

// RecordOf returns READ RECORD for a record of a short file.
func RecordOf(sfi, record byte) Command {
	const byNumber = 0x04
	return ReadRecord.With(record, sfi<<3|byNumber)
}

// Unanswered is the reason after a transmitter's error, or a [Failure] if the
// context has ended.
func Unanswered(ctx context.Context, command string, err error) error {
	if ctx.Err() != nil {
		return Fail(ctx.Err())
	}
	return fmt.Errorf("%w: %s: %w", emv.ErrCommunication, command, err)
}

// Refused is the reason after a status word that a step cannot go on from.
func Refused(command string, status apdu.Status) error {
	return fmt.Errorf("%w: %s: %w", emv.ErrCardRefused, command, status)
}

func errTooMuch() error {
	return BadData("more than the limit of %d KiB is exchanged", maxExchanged>>10)
}

// Try sends a command of up to 255 bytes of data once. The answer lasts as long
// as the session.
func (s *Session) Try(ctx context.Context, c Command, data []byte) ([]byte, apdu.Status, error) {
	command := append(s.arena[s.used:s.used], c.CLA, c.INS, c.P1, c.P2)
	if len(data) > 0 {
		command = append(append(command, byte(len(data))), data...)
	}
	if !c.NoAnswer {
		command = append(command, 0)
	}
	command = s.take(len(command))
	s.exchanged += len(command)
	room := max(maxExchanged-s.exchanged, 0)
	if room == 0 {
		return nil, 0, errTooMuch()
	}
	free := s.arena[s.used : s.used : s.used+room+2]
	answer, status, err := apdu.Exchange(ctx, s.Card, free, command)
	clear(command) // It may hold a PIN.
	switch {
	case err != nil:
		s.dirty = true
		return nil, 0, Unanswered(ctx, c.Name, err)
	case len(answer) > room:
		s.dirty = true
		clear(answer)
		return nil, 0, errTooMuch()
	}
	kept := s.take(len(answer))
	if len(answer) > 0 && &kept[0] != &answer[0] {
		copy(kept, answer)
	}
	s.exchanged += len(kept)
	return kept, status, nil
}

// Send is Try for a command that must be answered 9000.
func (s *Session) Send(ctx context.Context, c Command, data []byte) ([]byte, error) {
	answer, status, err := s.Try(ctx, c, data)
	if err == nil && !status.OK() {
		return nil, Refused(c.Name, status)
	}
	return answer, err
}

// Fill returns the data that a list asks for, which may be up to limit bytes.
func (s *Session) Fill(name string, dol []byte, limit int) ([]byte, error) {
	size, err := tlv.DOL(dol).Size()
	switch {
	case err != nil:
		return nil, BadData("the %s: %w", name, err)
	case size > limit:
		return nil, BadData("the %s asks for %d bytes, past the limit of %d", name, size, limit)
	}
	s.exchanged += size
	return tlv.DOL(dol).Fill(s.take(size)[:0], s.lookUp)
}

// Scratch returns zeroed memory, of up to 255 bytes, that is wiped with the session.
func (s *Session) Scratch(size int) []byte {
	s.exchanged += size
	b := s.take(size)
	clear(b)
	return b
}

// StoreAnswer stores the answer to a command of the kernel's own. In format 1 it has
// the fields in order, each of its one length but for the last, which takes the rest.
// With no fields it must be in format 2.
func (s *Session) StoreAnswer(answer []byte, fields ...tlv.Tag) error {
	_, err := s.storeAnswer(answer, element.InAnswer, fields...)
	return err
}

// storeAnswer also returns the template's value, if the answer is in format 2.
func (s *Session) storeAnswer(answer []byte, from element.Place, fields ...tlv.Tag) (_ []byte, err error) {
	var value []byte
	s.forgetAnswer()
	switch s.Format, value, err = Unwrap(answer, from); {
	case err != nil:
		return nil, err
	case s.Format == element.Format2:
		return value, s.acceptAll(value, from)
	case s.Format != element.Format1 || len(fields) == 0:
		return nil, BadData("%s is in the wrong format", from)
	}
	for i, tag := range fields {
		size := len(value)
		if i < len(fields)-1 {
			size = min(size, int(s.rules.of(tag).max))
		}
		err, value = cmp.Or(err, s.accept(tag, value[:size], from)), value[size:]
	}
	return nil, err
}

// GetData returns a counter of the card's, or nil if it has none of that size.
func (s *Session) GetData(ctx context.Context, tag tlv.Tag, size int) ([]byte, error) {
	answer, status, err := s.Try(ctx, GetData.With(byte(tag>>8), byte(tag)), nil)
	if err != nil || !status.OK() {
		return nil, err
	}
	if value, _ := UnwrapAs(tag, answer, element.InAnswer); len(value) == size {
		return value, nil
	}
	return nil, nil
}
