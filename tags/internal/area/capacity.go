package area

import (
	"context"
	"errors"

	"github.com/tapkern/tapkern/tags"
)

// Capacity returns the size of the largest message, if no unit is closed to writes.
func (a *Area) Capacity() int { return largest(a.Free(a.lengthAt, a.limit)) }

// largest returns the size of the largest message that fits n bytes with its length.
func largest(n int) int {
	if n > longLength {
		return max(longLength-1, n-3)
	}
	return max(0, n-1)
}

// Usable is Capacity for a message that ends, with its terminator, before the
// first closed unit. If the length's own unit is closed, the tag is read-only or
// wants a key, and the result is the size of the whole area.
func (a *Area) Usable(closed func(at int) bool) int {
	first := a.unitOf(a.lengthAt)
	for at := first; at < a.limit; at += a.unit {
		if a.Free(at, at+a.unit) == 0 || !closed(at) {
			continue
		}
		if at == first {
			break
		}
		return largest(a.Free(a.lengthAt, at) - 1)
	}
	return a.Capacity()
}

// Loaded reports whether a byte has been read since the last Reset.
func (a *Area) Loaded(at int) bool { return a.flags[at]&loaded != 0 }

// Survey is Usable with the device's own checks, as a write makes them. With read,
// it reads each unit first, for a device that learns only then what is closed.
func (a *Area) Survey(ctx context.Context, read bool) (capacity int, err error) {
	capacity = a.Usable(func(at int) bool {
		if read && !a.Loaded(at) {
			if err = a.device.Load(ctx, at, a.limit); errors.Is(err, tags.ErrAccess) { // It may have refused a later unit.
				err = a.device.Load(ctx, at, at+a.unit)
			}
		}
		if err == nil {
			err = a.device.Check(ctx, at)
		}
		return err != nil
	})
	for _, refusal := range [...]error{tags.ErrReadOnly, tags.ErrAccess, tags.ErrCorrupt, errors.ErrUnsupported} {
		if errors.Is(err, refusal) {
			return capacity, nil
		}
	}
	return capacity, err
}
