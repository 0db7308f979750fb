package desfire

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/tapkern/tapkern/tags"
)

// A Status is the code with which a card refuses a command. Any refusal aborts
// the open transaction, and ends any session but a legacy one.
// StatusAuthentication and StatusPermissionDenied match [tags.ErrAccess], and
// StatusIllegalCommand matches [errors.ErrUnsupported].
type Status byte

// The status codes.
const (
	StatusNoChanges           Status = 0x0C
	StatusOutOfMemory         Status = 0x0E
	StatusIllegalCommand      Status = 0x1C
	StatusIntegrity           Status = 0x1E
	StatusNoSuchKey           Status = 0x40
	StatusLength              Status = 0x7E
	StatusPermissionDenied    Status = 0x9D
	StatusParameter           Status = 0x9E
	StatusApplicationNotFound Status = 0xA0
	StatusAuthenticationDelay Status = 0xAD
	StatusAuthentication      Status = 0xAE
	StatusBoundary            Status = 0xBE
	StatusAborted             Status = 0xCA
	StatusTooManyApplications Status = 0xCE
	StatusDuplicate           Status = 0xDE
	StatusMemoryFailure       Status = 0xEE
	StatusFileNotFound        Status = 0xF0

	statusOK        Status = 0x00
	statusSignature Status = 0x90 // the success of ReadSignature on some chips
	statusMore      Status = 0xAF
)

var statusMeanings = map[Status]string{
	StatusNoChanges:           "there is no change to commit or abort",
	StatusOutOfMemory:         "the card's memory is full",
	StatusIllegalCommand:      "the chip lacks this command",
	StatusIntegrity:           "wrong CRC, MAC or padding: check the mode and the old key",
	StatusNoSuchKey:           "no such key number",
	StatusLength:              "wrong length: check the mode",
	StatusPermissionDenied:    "the settings forbid this",
	StatusParameter:           "wrong parameter",
	StatusApplicationNotFound: "no such application",
	StatusAuthenticationDelay: "too many wrong keys: keep the card on the reader and try again",
	StatusAuthentication:      "the key is wrong, or another is needed",
	StatusBoundary:            "past the file's end or its limits",
	StatusAborted:             "the command before was not finished",
	StatusTooManyApplications: "too many applications",
	StatusDuplicate:           "it exists already",
	StatusMemoryFailure:       "the memory could not be written",
	StatusFileNotFound:        "no such file",
}

// Error gives the code and its meaning.
func (s Status) Error() string {
	return fmt.Sprintf("DESFire status %02X (%s)", byte(s), cmp.Or(statusMeanings[s], "unknown"))
}

// Is implements [errors.Is].
func (s Status) Is(target error) bool {
	return target == tags.ErrAccess && (s == StatusAuthentication || s == StatusPermissionDenied) ||
		target == errors.ErrUnsupported && s == StatusIllegalCommand
}

func refused(err error) bool {
	_, ok := errors.AsType[Status](err)
	return ok
}

var (
	// ErrIntegrity means that an answer's MAC or CRC is wrong: the mode is not
	// the file's, or the answer was altered. The command may have been executed.
	ErrIntegrity = errors.New("the card's answer fails its MAC or CRC")

	// ErrSessionLost means that an earlier command broke off, so that the card's
	// state is in doubt. Nothing was sent. Selecting or authenticating again drops
	// the changes that were not committed, so the transaction must start afresh.
	ErrSessionLost = errors.New("the session with the card is lost: select an application or authenticate again")

	errNoSession = fmt.Errorf("%w: authenticate first", tags.ErrAccess)
)

func wrongSize(got int) error {
	return fmt.Errorf("%w: an answer of %d bytes does not fit the command or its mode", tags.ErrCorrupt, got)
}
