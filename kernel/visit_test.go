package kernel_test

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/cardtest"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/kernel"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim"
	"github.com/tapkern/tapkern/sim/air"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/desfire"
	"github.com/tapkern/tapkern/tags/ultralight"
)

// visit opens a virtual tag with the keys, and calls f.
func visit(t *testing.T, tag air.Card, keys *kernel.Keyring, f func(*kernel.Visit)) {
	t.Helper()
	for tap, err := range kernel.Taps(t.Context(), cardtest.New(tag)) {
		require.NoError(t, err)
		v, err := tap.Open(t.Context(), keys)
		require.NoError(t, err)
		f(v)
		break
	}
}

func builtIn(t *testing.T, name string) tagsim.Tag {
	card, err := sim.NewCard(name)
	require.NoError(t, err)
	return card.(tagsim.Tag)
}

func keyring(t *testing.T, texts ...string) *kernel.Keyring {
	keys := new(kernel.Keyring)
	for _, text := range texts {
		require.NoError(t, keys.AddText(text))
	}
	return keys
}

func TestPasswordIsSentOnlyToATagThatDemandsIt(t *testing.T) {
	ctx, read := t.Context(), kernel.Task{Action: kernel.Read}
	tag, right, wrong := builtIn(t, "ntag213"), keyring(t, "password:01020304"), keyring(t, "password:0BADC0DE")
	protect := func(reads bool) {
		visit(t, tag, nil, func(v *kernel.Visit) {
			ntag := ultralight.New(v.Tap.Card())
			if reads {
				_, err := ntag.Authenticate(ctx, ultralight.Password{1, 2, 3, 4})
				require.NoError(t, err)
			}
			require.NoError(t, ntag.SetPassword(ctx, ultralight.Password{1, 2, 3, 4}, ultralight.PACK{}))
			require.NoError(t, ntag.SetAuthLimit(ctx, 7))
			require.NoError(t, ntag.Protect(ctx, ultralight.Protection{FirstPage: 4, Reads: reads}))
		})
	}
	protect(false)
	visit(t, tag, wrong, func(v *kernel.Visit) {
		require.NoError(t, v.Do(ctx, read))
		require.True(t, v.Report.HasMessage)
	})
	require.Zero(t, tag.Image().AuthFailures)

	protect(true)
	visit(t, tag, wrong, func(v *kernel.Visit) {
		for range 2 {
			require.NoError(t, v.Do(ctx, read))
			require.True(t, v.Report.Protected && !v.Report.HasMessage)
		}
	})
	require.Equal(t, 1, tag.Image().AuthFailures)
	visit(t, tag, right, func(v *kernel.Visit) {
		require.NoError(t, v.Do(ctx, kernel.Task{Action: kernel.Write, Message: []byte{0xD0, 0, 0}}))
		require.NoError(t, v.Do(ctx, read))
		require.Equal(t, []byte{0xD0, 0, 0}, v.Report.Message)

		data, err := json.Marshal(v.Report)
		require.NoError(t, err)
		var back kernel.Report
		require.NoError(t, json.Unmarshal(data, &back))
		require.Equal(t, v.Report, back)
	})
}

func TestBlankTagIsFormattedOnlyIfAllowed(t *testing.T) {
	for _, action := range []kernel.Action{kernel.Write, kernel.Format} {
		visit(t, builtIn(t, "classic1k-blank"), nil, func(v *kernel.Visit) {
			require.ErrorIs(t, v.Do(t.Context(), kernel.Task{Action: action}), tags.ErrNoNDEF)
			require.ErrorIs(t, v.Do(t.Context(), kernel.Task{Action: action, FormatBlank: true, Capacity: 9}), kernel.ErrOption)
			require.NoError(t, v.Do(t.Context(), kernel.Task{Action: action, FormatBlank: true}))
			require.Equal(t, 716, v.Report.Area.Capacity)
		})
	}
}

func TestIdentifyIsRemembered(t *testing.T) {
	identify := func(ctx context.Context, tap kernel.Tap) error {
		require.False(t, tap.Known().Exact)
		_, err := tap.Identify(ctx)
		require.Equal(t, tags.NTAG215, tap.Known().Product)
		return err
	}
	for tap, err := range kernel.Taps(t.Context(), cardtest.New(builtIn(t, "ntag215")), identify) {
		require.NoError(t, err)
		require.Equal(t, tags.NTAG215, tap.Identity.Product)
		_, err = tap.Identify(t.Context())
		require.NoError(t, err)
		require.Equal(t, 1, tap.Card().Exchanges())
		break
	}
}

func TestKeyFile(t *testing.T) {
	path, keys := filepath.Join(t.TempDir(), "std.keys"), new(kernel.Keyring)
	add := func(text string) error {
		require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
		return keys.AddFile(path)
	}
	require.NoError(t, add("\uFEFF# Standard keys\r\nFFFFFFFFFFFF\r\n\r\na0a1a2a3a4a5 # MAD\r\n"))
	require.Equal(t, []string{"FFFFFFFFFFFF", "a0a1a2a3a4a5 "}, keys.Reveal())
	require.Equal(t, "Keyring(2) Keyring(2)", fmt.Sprintf("%v %#v", keys, *keys))
	require.ErrorContains(t, add("# nothing\n"), "no key")
	err := add("#\nC0FFEE123\n")
	require.ErrorContains(t, err, "line 2")
	require.NotContains(t, err.Error(), "C0FFEE")
}

func FuzzKeyring(f *testing.F) {
	for _, seed := range []string{"FF:FF:FF:FF:FF:FF", "password:01020304", "des:0011223344556677", "AES:" + strings.Repeat("0", 32)} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		var keys kernel.Keyring
		require.Equal(t, keys.AddText(text) == nil, fmt.Sprint(keys) != "Keyring(0)")
	})
}

// A sealKey belongs to a family that the library does not know.
type sealKey struct{ readers.Key }

// A seal is such a family's processor, which has no NDEF calls.
type seal struct {
	tags.NDEF
	opened []tags.Key
}

func (*seal) Reset(readers.Card) {}

func (s *seal) Open(_ context.Context, _ tags.Identity, keys []tags.Key) error {
	s.opened = keys
	return nil
}

func init() {
	tags.Register(tags.FamilyCustom+7, tags.Declaration{
		New: func() tags.Processor { return new(seal) },
		ParseKey: func(kind string, value []byte) ([]tags.Key, error) {
			if kind != "seal" || len(value) != 1 {
				return nil, nil
			}
			return []tags.Key{sealKey{readers.Key{value[0]}}}, nil
		},
	})
}

func TestEachFamilyReadsItsOwnKeys(t *testing.T) {
	zeros := func(n int) string { return strings.Repeat("00", n) }
	keys := keyring(t, " Seal: 0x07", "01:00:00:00:00:00 020000000000", "PASSWORD:03:00:00:00", "04"+zeros(15), "aes:"+zeros(16), "des:"+zeros(24))
	processor := new(seal)
	for tap, err := range kernel.Taps(t.Context(), cardtest.New(builtIn(t, "ntag213"))) {
		require.NoError(t, err)
		tap.SetNDEF(processor)
		testenv.Must(tap.Open(t.Context(), keys))
		break
	}
	require.Len(t, processor.opened, 7)
	require.Equal(t, []tags.Key{sealKey{readers.Key{7}}, readers.Key{1}, readers.Key{2}, ultralight.Password{3}, ultralight.Key{4}}, processor.opened[:5])
	require.Equal(t, testenv.Must(desfire.NewKey(desfire.AES, make([]byte, 16))), processor.opened[5])
	require.Equal(t, testenv.Must(desfire.NewKey(desfire.ThreeKey3DES, make([]byte, 24))), processor.opened[6])

	for text, want := range map[string]string{
		"": "must be hex", "C0FFEEx": "must be hex", "C0FFEEx:" + zeros(6): "must be hex", ":" + zeros(2) + "x": "must be hex", "aes:C0FFEEx": "must be hex",
		"seal:C0FFEE": "must be hex", "C0FFEE": "not 3", "aes:C0FFEE": "16", "password:C0FFEE": "4 bytes", "password:C0FFEE00x": "4 bytes",
	} {
		err := new(kernel.Keyring).AddText(text)
		require.ErrorContains(t, err, want, text)
		require.NotContains(t, strings.ToUpper(err.Error()), "C0FFEE")
	}
}
