package desfire

import (
	"context"
	"errors"
	"fmt"
)

const (
	cmdCommit = 0xC7
	cmdAbort  = 0xA7
)

// A transaction is what is known of the changes that wait on the card for Commit.
// A card keeps them across a new authentication, and reads do not show them. A
// caller who starts again after a failure would therefore make each change twice,
// unless the earlier ones are dropped first.
//
//	state      reached by                       a change or Commit   Authenticate
//	noChanges  selecting, Commit, Abort         goes ahead           goes ahead
//	pending    a change                         goes ahead           keeps the changes
//	unwanted   a refusal, or a card used before aborts first         aborts first
//	inDoubt    a lost or garbled answer         ErrSessionLost       aborts first
type transaction uint8

const (
	noChanges transaction = iota
	pending
	unwanted
	inDoubt
)

// dropStale aborts a transaction that is unwanted or in doubt. The command goes
// bare, since t has no session then but a legacy one, which adds no MAC. A card that
// is still in another session, or in a chain of frames, refuses once and leaves it.
func (t *Tag) dropStale(ctx context.Context) error {
	if t.changes != unwanted && t.changes != inDoubt {
		return nil
	}
	_, _, err := t.frame(ctx, cmdAbort, nil)
	if refused(err) && !errors.Is(err, StatusNoChanges) && !errors.Is(err, StatusIllegalCommand) {
		_, _, err = t.frame(ctx, cmdAbort, nil)
	}
	if err != nil && !refused(err) {
		return fmt.Errorf("dropping the changes that were not committed: %w", err)
	}
	t.changes = noChanges
	return nil
}

// Commit makes all the changes to the application's value, backup and record
// files take effect, or none. After an error other than a [Status], either may be
// so: select or authenticate again, and read a file to tell.
func (t *Tag) Commit(ctx context.Context) error {
	return t.finish(ctx, request{what: "committing", code: cmdCommit, changes: true})
}

// Abort drops the changes since the last Commit. After a lost answer it is the
// way on for a caller who has no key to prove.
func (t *Tag) Abort(ctx context.Context) error {
	if t.changes == inDoubt {
		return t.dropStale(ctx)
	}
	return t.finish(ctx, request{what: "aborting", code: cmdAbort})
}

func (t *Tag) finish(ctx context.Context, r request) error {
	err := t.do(ctx, r)
	if err == nil {
		t.changes = noChanges
	}
	return err
}
