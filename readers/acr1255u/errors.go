package acr1255u

import (
	"errors"
	"fmt"

	"github.com/tapkern/tapkern/readers"
)

var (
	// ErrAuthentication means that the reader does not take the host's master
	// key, or no longer knows the session. Each wrong key brings the reader
	// closer to locking for good, so the driver never tries again by itself.
	ErrAuthentication = fmt.Errorf("%w", readers.ErrAuthentication)

	// ErrLocked means that the reader has had too many wrong keys. It matches
	// ErrAuthentication too.
	ErrLocked = fmt.Errorf("%w: it is locked after too many wrong keys", ErrAuthentication)

	// ErrAsleep comes with [readers.ErrTimeout] from a reader that has said it
	// is going to sleep.
	ErrAsleep = errors.New("the reader is asleep: press its ANT key")
)

// A LinkError is the code of the reader's error message (5.6.6). Unauthorized
// matches [ErrAuthentication], TooManyTries [ErrLocked], and the others
// [readers.ErrProtocol].
type LinkError byte

// The codes. The last is not in the manual.
const (
	BadChecksum LinkError = iota + 1
	FrameTimeout
	BadCommand
	Unauthorized
	Undefined
	BadData
	TooManyTries
)

// Error gives the code and its meaning.
func (e LinkError) Error() string {
	meanings := [...]string{
		"unknown", "wrong checksum", "timeout", "the command is wrong or unknown", "unauthorized",
		"undefined", "the data was not received intact", "too many wrong keys",
	}
	meaning := meanings[0]
	if int(e) < len(meanings) {
		meaning = meanings[e]
	}
	return fmt.Sprintf("the reader reports error %02X: %s", byte(e), meaning)
}

// Unwrap returns the kind of error.
func (e LinkError) Unwrap() error {
	switch e {
	case Unauthorized:
		return ErrAuthentication
	case TooManyTries:
		return ErrLocked
	}
	return readers.ErrProtocol
}

// isRefusal reports whether the reader could not read a frame, so that its command
// cannot have run. A timeout is no proof: it could be the card's.
func isRefusal(err error) bool { return errors.Is(err, BadChecksum) || errors.Is(err, BadData) }
