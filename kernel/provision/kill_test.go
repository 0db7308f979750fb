package provision_test

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/kernel/provision"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags/dump"
)

// A watchedTag calls look before each command.
type watchedTag struct {
	tagsim.Tag
	look func()
}

func (w watchedTag) Exchange(dst, command []byte) ([]byte, error) {
	w.look()
	return w.Tag.Exchange(dst, command)
}

// remains are all that outlasts a killed process.
type remains struct {
	progress []byte
	stock    []*dump.Image
}

// everyKill does a whole run, and returns what a kill would leave between each two
// durable steps: a change to a tag, a record's line, and the header that covers it.
func everyKill(t *testing.T, sheet *provision.Sheet, stock []tagsim.Tag) (kills []remains) {
	stem := filepath.Join(t.TempDir(), "b")
	run, err := provision.Open(sheet, stem)
	require.NoError(t, err)
	look := func() {
		progress, err := os.ReadFile(stem + ".progress")
		require.NoError(t, err)
		now := remains{progress: progress}
		for _, tag := range stock {
			now.stock = append(now.stock, tag.Image())
		}
		if len(kills) == 0 {
			kills = append(kills, now)
		}
		// The last command has taken effect before any record that follows it.
		last := kills[len(kills)-1]
		if !reflect.DeepEqual(last.stock, now.stock) {
			kills = append(kills, remains{last.progress, now.stock})
		}
		if !bytes.Equal(last.progress, progress) {
			kills = append(kills, remains{slices.Concat(last.progress, progress[len(last.progress):]), now.stock}, now)
		}
	}
	for _, tag := range stock {
		require.NoError(t, present(t, run, watchedTag{tag, look}, -1))
		look()
	}
	require.NoError(t, run.Close())
	return kills
}

func TestKilledRunResumes(t *testing.T) {
	t.Parallel()
	if runtime.GOOS == "windows" {
		t.Skip("Windows lets nobody read the progress while a run has it")
	}
	for card, file := range map[string]string{
		"ntag213-blank": "serial,url,blank,lock,password\nS1,a:{serial},yes,yes,01020304\nS2,a:{serial},yes,no,\n",
		"icode-slix":    "serial,url,lock\nS1,a:{serial},yes\nS2,a:{serial},no\n",
		"ntag424-blank": "serial,url,blank,lock\nS1,a:{serial}/{picc}{mac},yes,yes\n",
	} {
		t.Run(card, func(t *testing.T) {
			t.Parallel()
			sheet, folder := parse(t, file, provision.Options{Issuer: issuer(t)}), t.TempDir()
			var whole []tagsim.Tag
			for range sheet.Rows {
				whole = append(whole, newTag(t, card))
			}
			kills := everyKill(t, sheet, whole)
			require.Greater(t, len(kills), 10)
			for n, left := range kills {
				stem := filepath.Join(folder, fmt.Sprint(n))
				require.NoError(t, os.WriteFile(stem+".progress", left.progress, 0o600))
				run, err := provision.Open(sheet, stem)
				require.NoError(t, err, n)
				for i, image := range left.stock { // The operator starts again with the first tag.
					tag, err := tagsim.FromImage(image)
					require.NoError(t, err)
					if done := run.Summary().Written > i; done {
						require.Error(t, present(t, run, tag, -1), n)
					} else {
						require.NoError(t, present(t, run, tag, -1), n)
					}
					want, got := whole[i].Image(), tag.Image()
					got.Counters = want.Counters // A tag counts that it has come back.
					require.Equal(t, want, got, "kill %d, tag %d", n, i)
				}
				lines := results(t, run)
				require.Len(t, lines, len(whole), n)
				for i, line := range lines {
					require.Equal(t, []string{fmt.Sprint("S", i+1), uidOf(whole[i]), "written"}, []string{line["serial"], line["uid"], line["result"]}, n)
				}
			}
		})
	}
}
