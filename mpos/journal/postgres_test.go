package journal_test

import (
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/pgtest"
	"github.com/tapkern/tapkern/mpos/journal"
)

func TestServersThatStartTogetherShareOneJournal(t *testing.T) {
	t.Parallel()
	url := pgtest.URL(t)
	var wg sync.WaitGroup
	for range 4 {
		wg.Go(func() {
			j, err := journal.Open(t.Context(), url, key)
			if assert.NoError(t, err) {
				assert.NoError(t, j.Close())
			}
		})
	}
	wg.Wait()
	require.Equal(t, []string{"2"}, pgtest.Exec(t, url, "SELECT version FROM tapkern_meta"))
}

func TestALivingServerKeepsItsClaim(t *testing.T) {
	t.Parallel()
	url := pgtest.URL(t)
	a, b := open(t, url), open(t, url)
	c := begin(t, a, "order", noon)
	require.Empty(t, due(t, b, noon))
	_, err := b.TryClaim(t.Context(), "order")
	require.ErrorIs(t, err, journal.ErrClaimed)

	var wg sync.WaitGroup
	wg.Go(func() {
		repeat, created, err := b.Begin(t.Context(), journal.Entry{OrderID: "order"}, "trace")
		if assert.NoError(t, err) {
			assert.False(t, created)
			assert.Equal(t, "approved", string(repeat.Entry.Record))
		}
	})
	c.Entry.Record = []byte("approved")
	require.NoError(t, c.Finish(t.Context()))
	wg.Wait()
}

func TestAServerTakenForDeadCannotWriteAndComesBack(t *testing.T) {
	t.Parallel()
	url := pgtest.URL(t)
	a := open(t, url)
	stale := begin(t, a, "order", noon)
	b := open(t, url)

	const lockOfA = `FROM pg_locks, tapkern_entries WHERE locktype = 'advisory' AND mode = 'ExclusiveLock'
		AND order_id = 'order' AND (classid::bigint << 32 | objid::bigint) = owner`
	var taken *journal.Claim
	require.Eventually(t, func() bool { // Its heartbeat may win a round.
		pgtest.Exec(t, url, "SELECT pg_terminate_backend(pid, 5000) "+lockOfA)
		taken, _ = b.TryClaim(t.Context(), "order")
		return taken != nil
	}, time.Minute, time.Millisecond)
	taken.Entry.Record = []byte("reversed")
	require.NoError(t, taken.Finish(t.Context()))

	stale.Entry.Record = []byte("approved")
	require.ErrorIs(t, stale.Finish(t.Context()), journal.ErrClaimLost)
	again, err := a.Claim(t.Context(), "order")
	require.NoError(t, err)
	require.Equal(t, "reversed", string(again.Entry.Record))
	require.Eventually(t, func() bool {
		return len(pgtest.Exec(t, url, "SELECT pid "+lockOfA)) == 1
	}, time.Minute, 200*time.Millisecond)
	_, err = b.TryClaim(t.Context(), "order")
	require.ErrorIs(t, err, journal.ErrClaimed)
}

func TestASecretCannotBeMovedToAnotherOrder(t *testing.T) {
	t.Parallel()
	url := pgtest.URL(t)
	j := open(t, url)
	for _, id := range []string{"a", "b"} {
		c := begin(t, j, id, noon)
		c.Entry.Secret = []byte("card of " + id)
		require.NoError(t, c.Finish(t.Context()))
	}
	pgtest.Exec(t, url, "UPDATE tapkern_entries SET sealed = (SELECT sealed FROM tapkern_entries WHERE order_id = 'a')")
	_, err := j.Claim(t.Context(), "b")
	require.ErrorContains(t, err, "is damaged")
}

func TestAClaimThatCouldNotBeReleasedIsGivenUpLater(t *testing.T) {
	t.Parallel()
	url := pgtest.URL(t)
	a, b := open(t, url), open(t, url)
	c := begin(t, a, "settled", time.Time{})
	pgtest.Exec(t, url, "ALTER TABLE tapkern_entries ADD CONSTRAINT stuck CHECK (owner IS NOT NULL)")
	c.Release(t.Context())
	due(t, a, noon) // This try fails too.
	_, err := b.TryClaim(t.Context(), "settled")
	require.ErrorIs(t, err, journal.ErrClaimed)

	pgtest.Exec(t, url, "ALTER TABLE tapkern_entries DROP CONSTRAINT stuck")
	due(t, a, noon)
	_, err = b.TryClaim(t.Context(), "settled")
	require.NoError(t, err)
}
