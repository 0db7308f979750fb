package webhook

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/tapkern/tapkern/mpos/journal"
)

const placeVersion = 1

// A place is the journal's entry that says which change a webhook last took. It lies in
// a part of the journal that no merchant can have, since a name has no tab.
type place struct {
	journal *journal.Journal
	id      string
}

func placeOf(j *journal.Journal, name string) place {
	return place{j.Named(j.Name() + "\twebhooks"), "webhook " + name}
}

func encodePlace(after int64) []byte {
	return fmt.Appendf(nil, `{"version":%d,"after":%d}`, placeVersion, after)
}

// create puts a place that does not exist yet at the end of the feed.
func (p place) create(ctx context.Context, feed *journal.Journal) error {
	if _, err := p.journal.Lookup(ctx, p.id); !errors.Is(err, journal.ErrNotFound) {
		return err
	}
	var last int64
	for change, err := range feed.Changes(ctx, 0) {
		if change.Sequence == 0 {
			return err
		}
		last = change.Sequence
	}
	// If another server has just made it, Begin would wait for as long as that one runs.
	wait, cancel := context.WithTimeout(ctx, lookAgain)
	defer cancel()
	claim, _, err := p.journal.Begin(wait, journal.Entry{OrderID: p.id, Record: encodePlace(last)}, "webhooks")
	if err == nil {
		claim.Release(ctx)
	} else if _, lookupErr := p.journal.Lookup(ctx, p.id); lookupErr != nil {
		return err
	}
	return nil
}

// claim takes the place from other Senders, and returns the Sequence of the last change.
func (p place) claim(ctx context.Context) (_ *journal.Claim, after int64, err error) {
	claim, err := p.journal.TryClaim(ctx, p.id)
	if err != nil {
		return nil, 0, err
	}
	var stored struct{ Version, After int64 }
	if json.Unmarshal(claim.Entry.Record, &stored) != nil || stored.Version != placeVersion {
		claim.Release(ctx)
		return nil, 0, fmt.Errorf("the webhook's place in the feed is not of version %d: a later release has written it", placeVersion)
	}
	return claim, stored.After, nil
}
