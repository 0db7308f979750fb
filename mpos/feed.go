package mpos

import (
	"context"
	"iter"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/tapkern/tapkern/mpos/journal"
)

// An Event is what has happened to an order. It is one of the constants below, or the
// [Status] that the order has reached.
type Event string

// The events that are no change of status.
const (
	EventIncremented Event = "incremented"
	EventTipped      Event = "tipped"
	EventSettled     Event = "settled"      // the acquirer has acknowledged all that it was owed
	EventNeedsPerson Event = "needs_person" // see [Merchant.Resolve]
	EventResolved    Event = "resolved"     // a person has said how the acquirer's books stand
)

// A Change is an event, with the receipt as it then stood.
type Change struct {
	// Sequence rises from each change of a Merchant's to the next, with gaps. It is
	// zero in what [Merchant.Notify] gives.
	Sequence int64     `json:"sequence"`
	Event    Event     `json:"event"`
	Time     time.Time `json:"time"`
	Receipt  *Receipt  `json:"receipt"`
}

// Changes yields the changes whose Sequence is above after, oldest first, until none is
// left. Each was stored in the same write as its order, so a client that remembers
// the last Sequence misses none, whatever crashes. One that cannot be read yields an
// error with its Sequence; an error with none ends the feed.
func Changes(ctx context.Context, j *journal.Journal, after int64) iter.Seq2[Change, error] {
	return func(yield func(Change, error) bool) {
		for c, err := range j.Changes(ctx, after) {
			change := Change{Sequence: c.Sequence, Time: c.Time}
			if err == nil {
				var r record
				r, err = decodeRecord(journal.Entry{OrderID: c.OrderID, Number: c.Number, Record: c.Record})
				change.Event, change.Receipt = r.Event, &r.Receipt
			}
			if !yield(change, err) {
				return
			}
		}
	}
}

// Notify has f told of each change that this Merchant makes, as soon as it is stored,
// until stop is called. f must not wait, nor call the Merchant. For a feed that
// survives a restart and covers every server, see [Changes].
func (m *Merchant) Notify(f func(Change)) (stop func()) {
	l := &m.listeners
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.all == nil {
		l.all = make(map[*func(Change)]bool)
	}
	l.all[&f] = true
	return func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		delete(l.all, &f)
	}
}

type listeners struct {
	mu  sync.Mutex
	all map[*func(Change)]bool
}

func (l *listeners) tell(r *record) {
	l.mu.Lock()
	all := slices.Collect(maps.Keys(l.all))
	l.mu.Unlock()
	for _, f := range all {
		(*f)(Change{Event: r.Event, Time: time.Now(), Receipt: r.receipt()})
	}
}
