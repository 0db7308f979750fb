package mpos_test

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"io"
	"os"
	"path"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	bolt "go.etcd.io/bbolt"

	"github.com/tapkern/tapkern/internal/rig/pgtest"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/mpos"
	"github.com/tapkern/tapkern/mpos/acquirer"
	"github.com/tapkern/tapkern/mpos/journal"
	"github.com/tapkern/tapkern/sim/emvsim"
	"github.com/tapkern/tapkern/sim/hostsim"
)

// releasedJournal puts a journal at location that release af1b7da wrote. That process died
// as it sent the order "crashed".
func releasedJournal(t *testing.T, location string) {
	t.Helper()
	if strings.Contains(location, "://") {
		pgtest.Exec(t, location, string(must(os.ReadFile("testdata/version1.sql"))))
	} else {
		packed := must(os.Open("testdata/version1.journal.gz"))
		defer packed.Close()
		require.NoError(t, os.WriteFile(location, must(io.ReadAll(must(gzip.NewReader(packed)))), 0o600))
	}
}

func history(t *testing.T, j *journal.Journal, f mpos.Filter) []*mpos.Receipt {
	t.Helper()
	page := must(mpos.List(t.Context(), j, f, "", 0))
	require.Empty(t, page.Unread)
	return page.Receipts
}

func ids(receipts []*mpos.Receipt) (all []string) {
	for _, r := range receipts {
		all = append(all, r.OrderID)
	}
	return all
}

func TestDamageToAReleasedFileIsNotGivenAChecksum(t *testing.T) {
	t.Parallel()
	for whole, damaged := range map[string]string{
		`"reversal":"voided"`: `"reversal":"voidef"`, `"reversal":`: `"reversam":`, `"status":"voided"`: `"status":"vkided"`,
		`"minor":`: `"minos":`, `{"version":1`: `{"version":0`, `"void owed"`: `"void owef"`, `"000000000006"`: `"000000000004"`,
	} {
		path, ctx := filepath.Join(t.TempDir(), "journal.db"), t.Context()
		releasedJournal(t, path)
		db := must(bolt.Open(path, 0o600, nil))
		require.NoError(t, db.Update(func(tx *bolt.Tx) error {
			entries, key := tx.Bucket([]byte("entries")), tx.Bucket([]byte("orders")).Get([]byte("void owed"))
			var e struct{ Record []byte }
			require.NoError(t, json.Unmarshal(entries.Get(key), &e))
			after := bytes.Replace(e.Record, []byte(whole), []byte(damaged), 1)
			return entries.Put(key, bytes.Replace(entries.Get(key), must(json.Marshal(e.Record)), must(json.Marshal(after)), 1))
		}))
		require.NoError(t, db.Close())

		j := must(journal.Open(ctx, path, testKey))
		_, err := j.Verify(ctx)
		require.ErrorContains(t, err, `order "void owed"`, damaged)
		_, _, err = j.Begin(ctx, journal.Entry{OrderID: "void owed"}, "trace")
		require.ErrorIs(t, err, journal.ErrDamaged)
		require.Len(t, must(mpos.List(ctx, j, mpos.Filter{}, "", 0)).Receipts, 8)
		require.NoError(t, j.Close())
	}
}

func TestAReleasedJournalOpensWholeAndPaysWhatItOwes(t *testing.T) {
	t.Parallel()
	pgtest.EachJournal(t, func(t *testing.T, location string) {
		releasedJournal(t, location)
		want := string(must(os.ReadFile("testdata/version1-" + path.Base(t.Name()) + ".json"))) // what its History gave
		ctx := t.Context()
		before, _ := os.ReadFile(location)
		j := must(journal.OpenReadOnly(ctx, location, testKey))
		require.JSONEq(t, want, string(must(json.Marshal(history(t, j, mpos.Filter{})))))
		require.Equal(t, 9, must(j.Verify(ctx)))
		require.Equal(t, []string{"crashed", "reversal owed", "advice owed", "void owed"}, ids(history(t, j, mpos.Filter{Unsettled: true})))
		require.Equal(t, []string{"PIN é"}, ids(history(t, j, mpos.Filter{RRN: "000000000002", LastFour: "1111"})))
		require.Empty(t, history(t, j.Named("shop"), mpos.Filter{}))
		require.NoError(t, j.Close())
		after, _ := os.ReadFile(location)
		require.Equal(t, before, after, "reading has changed the file")

		sent := new(syncBuffer)
		s := &shop{location: location, config: mpos.Config{MerchantID: "SHOP", TerminalID: "T1"}}
		s.wrap = tapped(func(kind string, r *acquirer.Request, call func() error) error {
			if r.STAN > 9 {
				return call()
			}
			must(io.WriteString(sent, strings.Join([]string{kind, r.RRN[11:], r.PAN.Reveal(), string(r.Reason)}, " ")+"\n"))
			return nil
		})
		s.open(t)
		s.settled()
		require.ElementsMatch(t, []string{
			"reverse 6 4111111111111111 voided", "advise 7 4111111111111111 ",
			"reverse 8 4111111111111111 no_answer", "reverse 9 4111111111111111 no_answer", "",
		}, strings.Split(string(sent.all), "\n"))
		require.Equal(t, 1, s.sell(card(emvsim.Config{}), "online", medium).STAN, "a repeat")
		require.Equal(t, 10, s.sell(card(emvsim.Config{}), "new", medium).STAN)
		requireSecret(t, s, "online", true)

		fresh := new(shop).open(t).journal
		pin, pan := must(emv.ParsePIN("1234")), must(emv.ParsePAN("4111111111111111"))
		first := must(must(hostsim.NewAESDevice(fresh)).EncryptPIN(ctx, pin, pan))
		next := must(must(hostsim.NewAESDevice(s.journal)).EncryptPIN(ctx, pin, pan))
		require.Greater(t, string(next.KSN), string(first.KSN), "the key serial number goes on")
	})
}
