package sim_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/kernel"
	"github.com/tapkern/tapkern/ndef"
	"github.com/tapkern/tapkern/sim"
	"github.com/tapkern/tapkern/tags/sun"
	"github.com/tapkern/tapkern/tags/ultralight"
)

// An operation is a row of the second table in docs/tags.md.
type operation struct {
	name, card string
	tasks      []kernel.Task                    // each in a tap of its own
	check      func(*testing.T, *kernel.Report) // on what a last tap, with no keys, finds
}

func operations() []operation {
	password, key := must(kernel.ParsePassword("01020304")), must(kernel.ParsePassword(strings.Repeat("42", 16)))
	setup := &sun.Setup{Issuer: must(sun.NewIssuer([]byte("0123456789abcdef"))), Template: must(sun.ParseTemplate("a:{picc}/{mac}"))}
	protect := func(secret *kernel.Keyring) kernel.Task {
		return kernel.Task{Action: kernel.Protect, NewKeys: secret, ProtectReads: true}
	}
	provision := kernel.Task{Action: kernel.Provision, SUN: setup}
	closed := func(t *testing.T, r *kernel.Report) { require.True(t, r.Protected) }
	open := func(t *testing.T, r *kernel.Report) { require.True(t, r.HasMessage && !r.Description.WriteProtected) }
	uri := func(r *kernel.Report) string { return must(r.Records())[0].String() }
	return []operation{
		{"Protect an NTAG213", "ntag213", []kernel.Task{protect(password)}, closed},
		{"Unprotect it", "ntag213", []kernel.Task{protect(password), {Action: kernel.Unprotect, Keys: password}}, open},
		{"Protect an Ultralight C", "ultralight-c", []kernel.Task{protect(key)}, closed},
		{"Unprotect that", "ultralight-c", []kernel.Task{protect(key), {Action: kernel.Unprotect, Keys: key}}, open},
		{
			"Mirror the UID and counter", "ntag215",
			[]kernel.Task{{Action: kernel.Write, Mirror: true, Message: must(ndef.Marshal(ndef.URI(ultralight.MarkMirrors("a:{uid}x{ctr}"))))}},
			func(t *testing.T, r *kernel.Report) {
				require.Regexp(t, fmt.Sprintf("^a:%Xx00000[1-9]$", r.UID), uri(r))
			},
		},
		{
			"Format an Ultralight to a size", "ultralight-blank", []kernel.Task{{Action: kernel.Format, FormatBlank: true, Capacity: 30}},
			func(t *testing.T, r *kernel.Report) { require.Equal(t, 30, r.Area.Capacity) },
		},
		{"Provision an NTAG 424 DNA", "ntag424", []kernel.Task{provision}, func(t *testing.T, r *kernel.Report) {
			require.Equal(t, r.UID, must(setup.Issuer.Verifier().Verify(uri(r))).UID)
		}},
		{"Reset it", "ntag424", []kernel.Task{provision, {Action: kernel.Reset, SUN: setup}}, open},
	}
}

func (o operation) cell(t *testing.T, rig *sim.Rig) string {
	card := must(sim.NewCard(o.card))
	var report kernel.Report
	for _, task := range append(o.tasks, kernel.Task{Action: kernel.Inspect}) {
		require.NoError(t, rig.Place(card))
		err := withTap(t, rig, func(tap tap) error {
			v, err := tap.Open(t.Context(), nil)
			if err == nil {
				err = v.Do(t.Context(), task)
			}
			report = v.Report
			return err
		})
		if errors.Is(err, errors.ErrUnsupported) {
			require.ErrorContains(t, err, rig.Reader.Info().Model)
			return "unsupported"
		}
		require.NoError(t, err)
	}
	o.check(t, &report)
	return "yes"
}

func TestEveryOperationOnEveryReader(t *testing.T) {
	doc := strings.ReplaceAll(string(must(os.ReadFile(filepath.Join(testenv.Root(t), "docs", "tags.md")))), "\r", "")
	has := func(t *testing.T, cells ...string) {
		row := "\n| " + strings.Join(cells, " | ") + " |\n"
		assert.True(t, strings.Contains(doc, row), "docs/tags.md lacks the row%s", row)
	}
	has(t, append([]string{"Operation"}, sim.Readers()...)...)
	for _, o := range operations() {
		t.Run(o.name, func(t *testing.T) {
			t.Parallel()
			cells := []string{o.name}
			for _, reader := range sim.Readers() {
				t.Run(reader, func(t *testing.T) {
					synctest.Test(t, func(t *testing.T) { cells = append(cells, o.cell(t, open(t, reader))) })
				})
			}
			has(t, cells...)
		})
	}
}
