package mpos_test

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/mpos"
	"github.com/tapkern/tapkern/mpos/acquirer"
	"github.com/tapkern/tapkern/mpos/journal"
	"github.com/tapkern/tapkern/sim/emvsim"
)

func TestAJournalThatIsDeletedOrEmptiedIsRefused(t *testing.T) {
	t.Parallel()
	for witness, key := range map[string]*journal.Key{".key": nil, ".made": &testKey} {
		for _, lose := range []func(string) error{os.Remove, func(path string) error { return os.Truncate(path, 0) }} {
			c := mpos.JournalConfig{Location: filepath.Join(t.TempDir(), "shop.journal"), Key: key}
			require.NoError(t, must(c.Open(t.Context())).Close())
			require.NoError(t, lose(c.Location))
			_, err := c.Open(t.Context())
			require.ErrorIs(t, err, mpos.ErrJournalGone)
			require.ErrorContains(t, err, "delete "+c.Location+witness)

			require.NoError(t, os.Remove(c.Location+witness))
			require.NoError(t, must(c.Open(t.Context())).Close())
		}
	}
}

func TestALostJournalIsRefusedHoweverItsKeyIsGiven(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "shop.journal")
	require.NoError(t, must(mpos.JournalConfig{Location: path}.Open(t.Context())).Close())
	require.NoError(t, os.Remove(path))
	key := must(journal.ParseKey(strings.TrimSpace(string(must(os.ReadFile(path + ".key"))))))
	for _, c := range []mpos.JournalConfig{{Location: path, KeyFile: path + ".key"}, {Location: path, Key: &key}} {
		_, err := c.Open(t.Context())
		require.ErrorIs(t, err, mpos.ErrJournalGone)
		require.NoFileExists(t, path)
	}
}

func TestACreationThatWasCutShortIsNoLoss(t *testing.T) {
	t.Parallel()
	c := mpos.JournalConfig{Location: filepath.Join(t.TempDir(), "shop.journal")}
	require.NoError(t, os.Mkdir(c.Location, 0o700)) // The key can be drafted, but the journal cannot be made.
	require.NoError(t, os.WriteFile(c.Location+".key.new", []byte("01"+strings.Repeat("00", 31)), 0o600))
	_, err := c.Open(t.Context())
	require.Error(t, err)
	require.NoFileExists(t, c.Location+".key")

	require.NoError(t, os.Remove(c.Location))
	require.NoError(t, os.WriteFile(c.Location, nil, 0o600))
	require.NoError(t, must(c.Open(t.Context())).Close())
	require.NoFileExists(t, c.Location+".key.new")
	require.NoError(t, must(journal.Open(t.Context(), c.Location, journal.Key{1})).Close())
}

func TestThoseWhoMakeAJournalTogetherShareItsKey(t *testing.T) {
	t.Parallel()
	c := mpos.JournalConfig{Location: filepath.Join(t.TempDir(), "shop.journal"), Wait: time.Minute}
	var all sync.WaitGroup
	for range 8 {
		all.Go(func() {
			if j, err := c.Open(t.Context()); assert.NoError(t, err) {
				assert.NoError(t, j.Close())
			}
		})
	}
	all.Wait()
	require.Equal(t, []string{c.Location, c.Location + ".key", c.Location + ".made"}, must(filepath.Glob(c.Location+"*")))
}

func TestARestoredJournalRepeatsNoNumberAndUndoesNoLaterApproval(t *testing.T) {
	t.Parallel()
	ctx, backup := t.Context(), filepath.Join(t.TempDir(), "backup")
	s := &shop{config: mpos.Config{EnterPIN: enter("1234")}}
	s.wrap = tapped(func(_ string, r *acquirer.Request, call func() error) error {
		if r.OrderID == "under way" {
			assert.NoError(t, s.journal.Backup(ctx, backup))
		}
		return call()
	})
	withPIN := emvsim.Config{CVMs: []emvsim.CVM{emvsim.OnlinePIN}}
	s.open(t).sell(card(emvsim.Config{}), "before", medium)
	requireStatus(t, mpos.Approved, s.sell(card(emvsim.Config{}), "under way", medium))
	requireStatus(t, mpos.Approved, s.sell(card(withPIN), "after", large))

	copied := must(journal.Open(ctx, backup, testKey))
	require.Equal(t, []string{"under way", "before"}, ids(history(t, copied, mpos.Filter{})))
	_, err := copied.Next(ctx, "any")
	require.ErrorIs(t, err, journal.ErrReadOnly)
	require.NoError(t, copied.Close())
	require.Empty(t, must(mpos.JournalConfig{Location: backup, Key: &testKey}.Recover(ctx, 1000)))

	restored := (&shop{location: backup, config: s.config}).open(t)
	require.Equal(t, 1003, restored.sell(card(withPIN), "new", large).STAN)
	require.ErrorIs(t, restored.Merchant().Flush(ctx), mpos.ErrNeedsPerson)
	require.Equal(t, []string{"0200"}, restored.sent())
	require.Greater(t, string(restored.messages[0].KSN), string(s.messages[2].KSN))
	requireStatus(t, mpos.Approved, must(restored.Merchant().Resolve(ctx, "under way", mpos.Charged, "")))
	require.NoError(t, restored.Merchant().Flush(ctx))
}

func TestAPrunedOrderIsNotChargedAgain(t *testing.T) {
	t.Parallel()
	s := new(shop).open(t)
	s.sell(card(emvsim.Config{}), "old", medium)
	require.Equal(t, 1, must(s.journal.Prune(t.Context(), time.Now())))
	_, err := s.Lookup(t.Context(), "old")
	require.ErrorIs(t, err, mpos.ErrNotFound)
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	_, err = s.Sale(ctx, "old", medium)
	require.ErrorIs(t, err, mpos.ErrConflict)
	require.Equal(t, []string{"0200"}, s.sent())
}
