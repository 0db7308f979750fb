package sun_test

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/cardtest"
	"github.com/tapkern/tapkern/ndef"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/desfire"
	"github.com/tapkern/tapkern/tags/dump"
	"github.com/tapkern/tapkern/tags/sun"
)

type bench struct {
	*testing.T
	chip *tagsim.NTAG424
	card *cardtest.Card
}

// newBench presents a new tag, once change has worked on its image.
func newBench(t *testing.T, change func(*dump.Image)) *bench {
	chip, err := tagsim.NewNTAG424(nil)
	require.NoError(t, err)
	if img := chip.Image(); change != nil {
		change(img)
		chip, err = tagsim.NewNTAG424FromImage(img)
		require.NoError(t, err)
	}
	return &bench{t, chip, cardtest.New(chip)}
}

func (b *bench) tap() *desfire.Tag {
	b.card.Present(b.chip)
	return desfire.New(b.card)
}

func (b *bench) url() string {
	data, err := b.tap().ReadNDEF(b.Context(), nil)
	require.NoError(b, err)
	if len(data) == 0 {
		return ""
	}
	message, err := ndef.Parse(data)
	require.NoError(b, err)
	return message[0].String()
}

func (b *bench) provision(s sun.Setup) error {
	_, _, err := s.Provision(b.Context(), b.tap())
	return err
}

func setup(t testing.TB, master byte, text string) sun.Setup {
	issuer, err := sun.NewIssuer(bytes.Repeat([]byte{master}, 16))
	require.NoError(t, err)
	template, err := sun.ParseTemplate(text)
	require.NoError(t, err)
	return sun.Setup{Issuer: issuer, Template: template}
}

const usual = "https://example.com/t?e={picc}&c={mac}"

func TestProvisionEachLayout(t *testing.T) {
	for _, text := range []string{
		usual,
		"https://www.example.com/?picc_data={picc}&enc={enc}&cmac={mac}",
		"https://example.com/tag?e={picc}{enc}{mac}",
		"https://example.com/?uid={uid}&ctr={ctr}&enc={enc}&cmac={mac}&lang=de",
		"https://^example.com/{uid}x{ctr}/{mac}",
		"https://example.com/?uid={uid}&count={ctr}&mac={mac}",
		"https://^example.com/?picc={picc}&enc={enc}&mac={mac}",
		"lnurlw://example.com/ln?c={mac}&p={picc}",
	} {
		b, s := newBench(t, nil), setup(t, 1, text)
		if strings.Contains(text, "{enc}") {
			s.Data = []byte("serial number 1234567")
		}
		require.NoError(t, b.provision(s), text)
		for i, template := range []*sun.Template{nil, s.Template} {
			v := s.Issuer.Verifier()
			v.Template = template
			tap, err := v.Verify(b.url())
			require.NoError(t, err, text)
			require.Equal(t, b.chip.Image().UID, tap.UID)
			require.EqualValues(t, i+1, tap.Counter)
			require.Equal(t, string(s.Data), strings.TrimRight(string(tap.FileData), "0"))
		}
		_, err := setup(t, 2, text).Issuer.Verifier().Verify(b.url())
		require.ErrorIs(t, err, sun.ErrNotAuthentic)
		require.ErrorIs(t, b.tap().WriteNDEF(t.Context(), nil), tags.ErrAccess)
	}
}

func TestProvisioningAgainKeepsTheCounter(t *testing.T) {
	b, s := newBench(t, nil), setup(t, 1, usual)
	for i := range 2 {
		require.NoError(t, b.provision(s))
		tap, err := s.Issuer.Verifier().Verify(b.url())
		require.NoError(t, err)
		require.EqualValues(t, i+1, tap.Counter)
	}
	before := b.chip.Image()
	require.ErrorIs(t, b.provision(setup(t, 2, usual)), tags.ErrAccess)
	require.Equal(t, before, b.chip.Image())
}

func TestTornProvisioningAndReset(t *testing.T) {
	ctx, s := t.Context(), setup(t, 1, usual)
	for name, change := range map[string]func(*dump.Image){
		"factory":     nil,
		"random UID":  func(img *dump.Image) { img.UID = []byte{0x08, 1, 2, 3} },
		"free rights": func(img *dump.Image) { img.Applications[0].Files[1].Settings[2] = 0xEE },
	} {
		for n, done := 0, false; !done; n++ {
			b := newBench(t, change)
			require.NoError(t, b.tap().WriteNDEF(ctx, []byte("\xD1\x01\x04U\x05112")))
			tag := b.tap()
			b.card.Field.RemoveDuring(n)
			_, _, err := s.Provision(ctx, tag)
			done = err == nil
			if url := b.url(); url != "" && url != "tel:112" {
				_, err := s.Issuer.Verifier().Verify(url)
				require.NoError(t, err, "%s, pulled at %d", name, n)
			}
			require.NoError(t, b.provision(s), "%s, pulled at %d", name, n)
			for slot, key := range s.Issuer.Keys(b.chip.Image().Version[14:21]) {
				require.Equal(t, key[:], b.chip.Image().Applications[0].Keys[slot].Bytes(), name)
			}

			tag = b.tap()
			b.card.Field.RemoveDuring(n)
			_, err = s.Reset(ctx, tag)
			done = done && err == nil
			_, err = s.Reset(ctx, b.tap())
			require.NoError(t, err, "%s, pulled at %d", name, n)
			app, fresh := b.chip.Image().Applications[0], newBench(t, nil).chip.Image().Applications[0]
			require.Equal(t, fresh.Files, app.Files)
			require.Equal(t, fresh.KeyVersions, app.KeyVersions)
			require.Equal(t, slices.Repeat([]dump.Memory{dump.MemoryOf(make([]byte, 16))}, 5), app.Keys)
		}
	}
}

func TestTagWithOtherKeys(t *testing.T) {
	secret := bytes.Repeat([]byte{0x11}, 16)
	b, s := newBench(t, func(img *dump.Image) {
		img.Applications[0].Keys = []dump.Memory{dump.MemoryOf(secret), dump.MemoryOf(secret)}
		img.Applications[0].KeyVersions = []byte{0, 0, 1, 0, 0}
	}), setup(t, 1, usual)
	require.ErrorContains(t, b.provision(s), "key 0 is neither")
	key, err := desfire.NewKey(desfire.AES, secret)
	require.NoError(t, err)
	s.OtherKeys = []desfire.Key{key}
	require.NoError(t, b.provision(s))
	_, err = s.Issuer.Verifier().Verify(b.url())
	require.NoError(t, err)

	b = newBench(t, nil)
	require.NoError(t, b.tap().MakeReadOnly(t.Context()))
	require.ErrorIs(t, b.provision(s), tags.ErrReadOnly)
	require.Empty(t, b.chip.Image().Applications[0].Keys)
}

func TestBadTemplates(t *testing.T) {
	for text, says := range map[string]string{
		"https://a.example/{picc}":                      "needs {mac}",
		"https://a.example/{mac}":                       "either {picc}",
		"https://a.example/{picc}{uid}{mac}":            "either {picc}",
		"https://a.example/{picc}{mac}{mac}":            "at most once",
		"https://a.example/{serial}{picc}{mac}":         "{serial}",
		"https://a.example/{picc{mac}":                  "stray brace",
		"https://a.example/{uid}{enc}{mac}":             "both {uid} and {ctr}",
		"https://a.example/{picc}{mac}{enc}":            "in that order",
		"^https://a.example/{picc}{mac}":                "put ^ after it",
		"a:" + strings.Repeat("x", 200) + "{picc}{mac}": "at most 254",
	} {
		_, err := sun.ParseTemplate(text)
		require.ErrorContains(t, err, says)
	}
	require.ErrorContains(t, setup(t, 1, "a:{ctr}{mac}").Check(), "follow from its UID")
}

// A template that parses is one that the chip accepts, and whose URLs verify.
func FuzzTemplate(f *testing.F) {
	for _, seed := range []string{usual, "a:^{uid}x{ctr}{enc}/{mac}", "{picc}{enc}{mac}", `a:\{picc}é{mac}$`} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		s := setup(t, 1, usual)
		_, _ = s.Issuer.Verifier().Verify(text)
		var err error
		if s.Template, err = sun.ParseTemplate(text); err != nil || s.Check() != nil {
			return
		}
		b, v := newBench(t, nil), s.Issuer.Verifier()
		require.NoError(t, b.provision(s))
		data, err := b.tap().ReadNDEF(t.Context(), nil)
		require.NoError(t, err)
		url, err := ndef.DecodeURI(nil, data[4:])
		require.NoError(t, err)
		v.Template = s.Template
		_, err = v.Verify(string(url))
		require.NoError(t, err)
	})
}

func TestGuard(t *testing.T) {
	path, b, s := filepath.Join(t.TempDir(), "guard"), newBench(t, nil), setup(t, 1, usual)
	require.NoError(t, b.provision(s))
	guard, err := sun.OpenGuard(path)
	require.NoError(t, err)
	v, older, url := s.Issuer.Verifier(), b.url(), b.url()
	v.Guard = guard
	var accepted atomic.Int32
	var all sync.WaitGroup
	for range 16 {
		all.Go(func() {
			if _, err := v.Verify(url); err == nil {
				accepted.Add(1)
			} else {
				assert.ErrorIs(t, err, sun.ErrReplay)
			}
		})
	}
	all.Wait()
	require.EqualValues(t, 1, accepted.Load())
	for counter := range uint32(270) { // The file is rewritten on the way.
		require.NoError(t, guard.Advance([]byte{1}, counter+1))
	}
	require.NoError(t, guard.Close())
	_, err = v.Verify(b.url())
	require.ErrorContains(t, err, "replay guard", "what cannot be stored is not accepted")

	guard, err = sun.OpenGuard(path)
	require.NoError(t, err)
	v.Guard = guard
	require.ErrorIs(t, guard.Advance([]byte{1}, 270), sun.ErrReplay)
	for _, used := range []string{older, url} {
		_, err = v.Verify(used)
		require.ErrorIs(t, err, sun.ErrReplay)
	}
	_, err = v.Verify(b.url())
	require.NoError(t, err)
	require.NoError(t, guard.Close())

	info, err := os.Stat(path)
	require.NoError(t, err)
	require.Less(t, info.Size(), int64(2000))
	require.NoError(t, os.Truncate(path, info.Size()-1))
	_, err = sun.OpenGuard(path)
	require.ErrorContains(t, err, "damaged")
}
