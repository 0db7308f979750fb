package tags

import (
	"context"
	"errors"
	"fmt"
)

// NDEF is a tag that can hold an NDEF message. Each family's processor is one.
// Messages are raw bytes, which package ndef reads and builds.
type NDEF interface {
	// NDEFInfo describes the tag's NDEF area, or returns ErrNoNDEF. After a
	// ReadNDEF it costs no further command, unless a Type 2 tag states a size that
	// no chip has, or has not named its chip to kernel's Tap.Open. It goes by what the
	// read has seen, and believes the tag for the rest. It may do the same after a
	// write. Called first, it measures the area: the capacity then ends where the memory
	// does, or at the first block that is locked or needs a key that was not given.
	NDEFInfo(ctx context.Context) (NDEFInfo, error)

	// ReadNDEF appends the message to dst. A formatted, empty tag appends
	// nothing; one with no NDEF area returns ErrNoNDEF.
	ReadNDEF(ctx context.Context, dst []byte) ([]byte, error)

	// WriteNDEF replaces the message, skipping units that are already right,
	// and reads it back. Whenever the tag is pulled, it holds the old message,
	// an empty one or the new one. A [*CapacityError], ErrReadOnly, ErrNoNDEF
	// and ErrAccess are returned before anything is written. Lock, OTP,
	// configuration, key and trailer bytes are never changed.
	WriteNDEF(ctx context.Context, message []byte) error

	// FormatNDEF gives the tag an empty NDEF area. On a tag that has one, it
	// only empties it. On others it may set one-time bits, keys and access
	// conditions, and so cannot always be undone.
	FormatNDEF(ctx context.Context) error

	// MakeReadOnly write-protects the NDEF area. It cannot be undone.
	MakeReadOnly(ctx context.Context) error
}

// NDEFInfo describes a tag's NDEF area.
type NDEFInfo struct {
	// Capacity is the size of the largest message, in bytes. If the tag is read-only
	// or wants a key for every write, it is what the area would hold.
	Capacity int

	// ReadOnly says that the tag declares that it is not free to write, or that the
	// start of its message is locked. A key that it does not declare does not count.
	ReadOnly bool
}

// Processors wrap these errors, so test for them with [errors.Is].
var (
	// ErrNoNDEF means that the tag has no NDEF area.
	ErrNoNDEF = errors.New("the tag has no NDEF area")

	// ErrReadOnly means that the tag is write-protected.
	ErrReadOnly = errors.New("the tag is read-only")

	// ErrAccess means that a key or password is missing or wrong.
	ErrAccess = errors.New("the tag denies access")

	// ErrCorrupt means that the tag's content or answer breaks its format.
	ErrCorrupt = errors.New("the tag's data is corrupt")

	// ErrVerify means that what was read back differs from what was written.
	ErrVerify = errors.New("the tag does not hold what was written")
)

// A CapacityError reports a message that does not fit. Nothing was written.
type CapacityError struct {
	Size, Capacity int // in bytes
}

// Error gives both sizes.
func (e *CapacityError) Error() string {
	return fmt.Sprintf("the message has %d bytes, but the tag holds at most %d", e.Size, e.Capacity)
}
