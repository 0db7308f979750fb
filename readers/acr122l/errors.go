package acr122l

import (
	"errors"
	"fmt"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/internal/pn532"
)

// ErrNoCard means that [Reader.Poll] found no card, or that a SAM's socket is empty.
var ErrNoCard = errors.New(model + ": no card found")

// A ChipError is an error code of the PN532, from the manual's appendix A. It
// matches the error of package readers that describes it, if there is one.
type ChipError struct {
	Code byte

	isoDEP bool
}

// Error gives the code and its meaning.
func (e ChipError) Error() string { return model + ": " + pn532.Status(e.Code).Error() }

// Unwrap returns the model-neutral error, or nil.
func (e ChipError) Unwrap() error {
	status := pn532.Status(e.Code)
	cause := status.Unwrap()
	if !e.isoDEP || !errors.Is(cause, readers.ErrRefused) {
		return cause
	}
	// An ISO 14443-4 card refuses with a status word, never with silence or a NAK.
	if status == pn532.Timeout {
		return readers.ErrCardRemoved
	}
	return readers.ErrProtocol
}

// A SlotError is a response whose header says that the command failed.
type SlotError struct {
	Status, Code byte // bStatus and bError, as in CCID
}

// CCID's meaning of bStatus.
const (
	slotOutcome = 0xC0
	slotFailed  = 0x40
	slotCard    = 0x03
	slotEmpty   = 0x02
)

// Error gives both bytes.
func (e SlotError) Error() string {
	return fmt.Sprintf("%s: the command failed (status %02X, error %02X): the SAM is absent, mute or without power", model, e.Status, e.Code)
}

// Unwrap returns [readers.ErrCardRemoved] if the socket is empty.
func (e SlotError) Unwrap() error {
	if e.Status&slotCard == slotEmpty {
		return readers.ErrCardRemoved
	}
	return nil
}

// The failures of Direct Transmit (section 6.1), besides 63 00.
const (
	statusNoAnswer   apdu.Status = 0x6301
	statusChecksum   apdu.Status = 0x6327
	statusBadCommand apdu.Status = 0x637F
)

func statusError(status apdu.Status, isoDEP bool) error {
	switch status {
	case statusNoAnswer:
		return fmt.Errorf("%s: %w: %w", model, ChipError{byte(pn532.Timeout), isoDEP}.Unwrap(), status)
	case statusChecksum:
		return fmt.Errorf("%s: %w: the PN532's answer has a wrong checksum: %w", model, readers.ErrProtocol, status)
	case statusBadCommand:
		return fmt.Errorf("%s: the PN532 does not take this command: %w", model, status)
	}
	return fmt.Errorf("%s: the command failed: %w", model, status)
}

func garbled(format string, args ...any) error {
	return fmt.Errorf("%s: %w: %s", model, readers.ErrProtocol, fmt.Sprintf(format, args...))
}

func unsupported(operation string) error {
	return &readers.UnsupportedError{Model: model, Operation: operation}
}
