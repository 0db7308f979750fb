package classic

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/tags"
)

// A Trailer is all that a sector's last block holds. Its keys print masked.
type Trailer struct {
	KeyA     readers.Key
	Access   Access
	UserByte byte // the general purpose byte
	KeyB     readers.Key
}

func (tr Trailer) bytes() []byte {
	access := tr.Access.Bytes()
	return slices.Concat(tr.KeyA[:], access[:], []byte{tr.UserByte}, tr.KeyB[:])
}

// ErrPermanent means that access conditions could never be changed again.
var ErrPermanent = errors.New("the access conditions would be permanent: use FreezeTrailer if that is meant")

// ReadAccess returns a sector's access conditions and general purpose byte. It
// returns no [Trailer], because keys read as zeros, and a trailer written back
// as it was read would change them.
func (t *Tag) ReadAccess(ctx context.Context, sector int) (access Access, userByte byte, err error) {
	if err := t.beginSector(sector); err != nil {
		return Access{}, 0, err
	}
	state, err := t.inspect(ctx, sector)
	if err != nil {
		return Access{}, 0, err
	}
	return state.access, state.userByte, nil
}

// WriteTrailer sets a sector's keys and access conditions with one command, and
// checks them by authenticating. Whoever loses the new keys loses the sector.
//
// It refuses conditions that could not be changed again with [ErrPermanent], and
// a trailer of which the card would take only a part with [tags.ErrReadOnly].
func (t *Tag) WriteTrailer(ctx context.Context, sector int, trailer Trailer) error {
	if trailer.Access.check() == nil && trailer.Access.Permanent() {
		return ErrPermanent
	}
	return t.FreezeTrailer(ctx, sector, trailer)
}

// FreezeTrailer is [Tag.WriteTrailer] for any conditions, permanent ones included.
func (t *Tag) FreezeTrailer(ctx context.Context, sector int, trailer Trailer) error {
	if err := trailer.Access.check(); err != nil {
		return err
	}
	if err := t.beginSector(sector); err != nil {
		return err
	}
	return t.setTrailer(ctx, sector, trailer)
}

// permitTrailer authenticates with a key that can turn the trailer into want.
func (t *Tag) permitTrailer(ctx context.Context, s int, want Trailer) error {
	state, err := t.inspect(ctx, s)
	if err != nil {
		return err
	}
	forKeys, forAccess := state.access.trailerKeys(writeKeys), state.access.trailerKeys(writeAccess)
	if forAccess == 0 && (forKeys == 0 || state.access != want.Access || state.userByte != want.UserByte) {
		return fmt.Errorf("%w: the access bits of sector %d are permanent", tags.ErrReadOnly, s)
	}
	if forKeys == 0 {
		if err := t.proveKeys(ctx, s, want, true); denied(err) {
			return fmt.Errorf("%w: the keys of sector %d cannot change until its access bits have", tags.ErrReadOnly, s)
		} else if err != nil {
			return err
		}
	}
	return t.open(ctx, s, forKeys|forAccess)
}

func (t *Tag) proveKeys(ctx context.Context, s int, want Trailer, both bool) error {
	if both {
		if err := t.try(ctx, s, withB, want.KeyB); err != nil {
			return err
		}
	}
	return t.try(ctx, s, withA, want.KeyA)
}

func (t *Tag) setTrailer(ctx context.Context, s int, want Trailer) error {
	if err := t.permitTrailer(ctx, s, want); err != nil {
		return err
	}
	if err := t.write(ctx, TrailerBlock(s), want.bytes()); err != nil {
		return err
	}
	t.sectors[s] = sector{}
	mismatch := fmt.Errorf("%w: the trailer of sector %d differs", tags.ErrVerify, s)
	if err := t.proveKeys(ctx, s, want, !want.Access.showsB()); denied(err) {
		return mismatch
	} else if err != nil {
		return err
	}
	state, err := t.inspect(ctx, s)
	if err == nil && state.trailer() != want {
		return mismatch
	}
	return err
}

// trailer is right once both keys are known.
func (s *sector) trailer() Trailer { return Trailer{s.keys[0], s.access, s.userByte, s.keys[1]} }

// findKeys finds those of a sector's keys that are not known yet.
func (t *Tag) findKeys(ctx context.Context, s int, set keySet) error {
	for _, as := range [...]keySet{withA, withB} {
		if set&^t.sectors[s].known&as == 0 {
			continue
		}
		if err := t.open(ctx, s, as); err != nil {
			return err
		}
	}
	return nil
}

// A change is a trailer that is to be written.
type change struct {
	sector  int
	trailer Trailer
}

// eachTrailer calls permitTrailer or setTrailer for each change, until one fails.
func eachTrailer(ctx context.Context, changes []change, step func(context.Context, int, Trailer) error) error {
	for _, c := range changes {
		if err := step(ctx, c.sector, c.trailer); err != nil {
			return err
		}
	}
	return nil
}
