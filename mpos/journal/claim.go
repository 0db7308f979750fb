package journal

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"
)

const (
	// claimPoll is how often to ask whether another server has released an order.
	claimPoll = 50 * time.Millisecond

	// claimTimeout bounds taking or releasing a claim, which the caller's context
	// does not cut short.
	claimTimeout = 10 * time.Second
)

// errInDoubt marks a failure after which the order may be this server's.
var errInDoubt = errors.New("journal: claiming the order failed")

// A Claim is the sole right to change an entry. It is for one goroutine, which
// must end it with Finish or Release.
type Claim struct {
	// Entry is the entry as it was claimed. Save and Finish store all of it but its
	// OrderID, Number and Time.
	Entry Entry

	// Restored says that the entry was due when [Recover] ran, and has not been
	// written since. What became of the order after the backup is unknown.
	Restored bool

	// Publish makes the next write add the entry to the feed of changes.
	Publish bool

	// InBatch, unless it is zero, makes the next write fail with [ErrBatchClosed]
	// unless the batch of that number is open.
	InBatch int

	journal *Journal
	stored  row
	ended   bool
}

// Begin claims an order, adding e as its entry if it has none; the new entry's
// Number is the next value of counter. If the order exists, Begin waits as
// Claim does, and created is false.
func (j *Journal) Begin(ctx context.Context, e Entry, counter string) (c *Claim, created bool, err error) {
	fresh := row{Entry: e, merchant: j.merchant}
	if e.Time.IsZero() {
		e.Time = time.Now()
	}
	fresh.Time, fresh.Secret, fresh.Sums = timeOf(micros(e.Time)), j.sealer.seal(fresh.ref(), e.Secret), nil
	c, err = j.acquire(ctx, e.OrderID, true, func(ctx context.Context, id ref) (row, error) {
		r, inserted, err := j.store.insert(ctx, fresh, counter)
		if err != nil {
			j.health.doubt()
		}
		if created = inserted; created || err != nil {
			return r, err
		}
		return j.store.claim(ctx, id)
	})
	return c, created && err == nil, err
}

// Claim claims an existing order, waiting while somebody else has it.
func (j *Journal) Claim(ctx context.Context, orderID string) (*Claim, error) {
	return j.acquire(ctx, orderID, true, j.store.claim)
}

// TryClaim is like Claim, but returns ErrClaimed rather than wait.
func (j *Journal) TryClaim(ctx context.Context, orderID string) (*Claim, error) {
	return j.acquire(ctx, orderID, false, j.store.claim)
}

// acquire takes the order from this process's goroutines, and then, through
// claim, from other servers.
func (j *Journal) acquire(ctx context.Context, orderID string, wait bool, claim func(context.Context, ref) (row, error)) (*Claim, error) {
	id := ref{j.merchant, orderID}
	if j.readOnly != nil {
		return nil, j.readOnly
	}
	if err := j.lock(ctx, id, wait); err != nil {
		return nil, err
	}
	take := func() (row, error) {
		// A statement that is abandoned may still run, later, and oust a newer claim.
		call, cancel := context.WithTimeout(context.WithoutCancel(ctx), claimTimeout)
		defer cancel()
		r, err := claim(call, id)
		if errors.Is(err, errInDoubt) {
			j.noteStray(id)
		}
		return r, err
	}
	r, err := take()
	for wait && errors.Is(err, ErrClaimed) {
		select {
		case <-ctx.Done():
			err = ctx.Err()
		case <-time.After(claimPoll):
			r, err = take()
		}
	}
	if err != nil {
		j.unlock(id)
		return nil, err
	}
	c := &Claim{Entry: r.Entry, Restored: r.restored, journal: j, stored: r}
	c.stored.Terms, c.stored.Sums = slices.Clone(r.Terms), maps.Clone(r.Sums)
	c.Entry.Secret, err = j.sealer.open(id, r.Secret)
	if r.pruned {
		err = ErrPruned
	}
	if err != nil {
		c.Release(ctx)
		return nil, err
	}
	return c, nil
}

func (s *shared) lock(ctx context.Context, id ref, wait bool) error {
	for ctx.Err() == nil {
		s.mu.Lock()
		released, held := s.held[id]
		if !held {
			s.held[id] = make(chan struct{})
		}
		s.mu.Unlock()
		if !held {
			return nil
		}
		if !wait {
			return ErrClaimed
		}
		select {
		case <-released:
		case <-ctx.Done():
		}
	}
	return ctx.Err()
}

func (s *shared) unlock(id ref) {
	s.mu.Lock()
	defer s.mu.Unlock()
	close(s.held[id])
	delete(s.held, id)
}

// Save stores the entry and keeps the claim. After any error but ErrClaimLost
// and ErrBatchClosed the entry may or may not have been stored: release the
// claim, and let the next one find out.
func (c *Claim) Save(ctx context.Context) error { return c.write(ctx, c.row(), false) }

// Finish stores the entry and ends the claim, in one write. It fails as Save
// does, and ends the claim all the same.
func (c *Claim) Finish(ctx context.Context) error { return c.finish(ctx, c.row()) }

func (c *Claim) finish(ctx context.Context, r row) error {
	if err := c.write(ctx, r, true); err != nil {
		c.Release(ctx)
		return err
	}
	c.ended = true
	c.journal.unlock(c.stored.ref())
	return nil
}

// Release ends the claim without storing anything, even if ctx has ended. On an
// ended claim it does nothing.
func (c *Claim) Release(ctx context.Context) {
	if c.ended {
		return
	}
	c.ended = true
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), claimTimeout)
	defer cancel()
	if c.journal.store.release(ctx, c.stored) != nil {
		c.journal.noteStray(c.stored.ref())
	}
	c.journal.unlock(c.stored.ref())
}

func (s *shared) noteStray(id ref) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.strays[id] = true
}

// releaseStrays claims and releases each stray order, for which other servers
// would otherwise wait as long as this one lives. One that fails is noted again.
func (j *Journal) releaseStrays(ctx context.Context) {
	j.mu.Lock()
	ids := slices.Collect(maps.Keys(j.strays))
	j.mu.Unlock()
	for _, id := range ids {
		if ctx.Err() != nil {
			return
		}
		j.mu.Lock()
		delete(j.strays, id)
		j.mu.Unlock()
		if c, err := j.Named(id.merchant).TryClaim(context.WithoutCancel(ctx), id.orderID); err == nil {
			c.Release(ctx)
		}
	}
}

// row returns the claim's Entry as it is to be stored.
func (c *Claim) row() row {
	r, e := c.stored, &c.Entry
	r.Record, r.Due, r.Queue, r.EraseAt, r.restored = e.Record, e.Due, e.Queue, e.EraseAt, false
	r.Secret, r.Terms, r.Sums = c.journal.sealer.seal(r.ref(), e.Secret), slices.Clone(e.Terms), maps.Clone(e.Sums)
	return r
}

func (c *Claim) write(ctx context.Context, r row, release bool) error {
	if c.ended {
		return errors.New("journal: the claim has ended")
	}
	u := update{before: c.stored, after: r, release: release, publish: c.Publish, inBatch: c.InBatch}
	c.Publish, c.InBatch = false, 0
	if err := c.journal.write(ctx, func(ctx context.Context) error { return c.journal.store.update(ctx, u) }); err != nil {
		return err
	}
	c.stored = r
	c.stored.revision++
	return nil
}
