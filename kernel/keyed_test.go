package kernel_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/cardtest"
	"github.com/tapkern/tapkern/internal/rig/ndefsuite"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/kernel"
	"github.com/tapkern/tapkern/sim/air"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/desfire"
	"github.com/tapkern/tapkern/tags/sun"
)

const (
	keyedMessage = "\xD1\x01\x04U\x05112"
	fileSecret   = "12345678123456781122334411223344"
)

// keyedTag returns a tag whose NDEF file has the settings, and its key 0 as text.
func keyedTag(t *testing.T, name string, settings desfire.FileSettings) (tagsim.Tag, string) {
	ctx, tag, cipher, kind := t.Context(), builtIn(t, name), desfire.DES, "des:"
	if name == "ntag424-blank" {
		cipher, kind = desfire.AES, "aes:"
	}
	p, factory := desfire.New(cardtest.New(tag)), desfire.FactoryKey(cipher)
	require.NoError(t, errors.Join(p.FormatNDEF(ctx), p.WriteNDEF(ctx, []byte(keyedMessage)), p.SelectNDEF(ctx), p.Authenticate(ctx, 0, factory),
		p.ChangeFileSettings(ctx, 2, settings), p.ChangeKey(ctx, 0, factory, testenv.Must(desfire.NewKey(cipher, testenv.Hex(fileSecret))))))
	return tag, kind + fileSecret
}

// doTask carries out one task in a tap of its own.
func doTask(t *testing.T, tag air.Card, task kernel.Task, keys ...string) (r kernel.Report, err error) {
	visit(t, tag, keyring(t, keys...), func(v *kernel.Visit) {
		err = v.Do(t.Context(), task)
		r = v.Report
	})
	return r, err
}

func TestEachActionOnAFileThatNeedsAKey(t *testing.T) {
	next := []byte("\xD1\x01\x04U\x05911")
	for _, name := range []string{"ntag424-blank", "desfire-blank"} {
		for _, settings := range []desfire.FileSettings{
			{Rights: desfire.Rights{Read: desfire.Free}},
			{Rights: desfire.Rights{Read: desfire.Free, ReadWrite: desfire.Never}, Mode: desfire.MAC},
			{Rights: desfire.Rights{Write: desfire.Free}},
			{Rights: desfire.Rights{Read: desfire.Never, Write: desfire.Never}, Mode: desfire.Enciphered},
		} {
			for _, c := range []struct {
				task kernel.Task
				want string
			}{
				{kernel.Task{Action: kernel.Read}, keyedMessage},
				{kernel.Task{Action: kernel.Write, Message: next}, string(next)},
				{kernel.Task{Action: kernel.Format}, ""},
				{kernel.Task{Action: kernel.Format, FormatBlank: true, Capacity: 99}, ""},
				{kernel.Task{Action: kernel.Lock}, keyedMessage},
			} {
				what := fmt.Sprint(name, settings, c.task.Action)
				tag, key := keyedTag(t, name, settings)
				before := tag.Image()
				if _, err := doTask(t, tag, c.task); c.task.Action != kernel.Read {
					require.ErrorIs(t, err, tags.ErrAccess, what)
				}
				r, err := doTask(t, tag, kernel.Task{Action: kernel.Inspect}, key)
				require.NoError(t, err, what)
				require.True(t, r.Description.WriteProtected, what)
				require.Equal(t, before, tag.Image(), what)

				for _, task := range []kernel.Task{c.task, {Action: kernel.Read}} {
					r, err = doTask(t, tag, task, key)
					require.NoError(t, err, what)
					require.True(t, r.HasMessage, what)
					require.Equal(t, c.want, string(r.Message), what)
					require.Equal(t, c.task.Action == kernel.Lock, r.Area.ReadOnly, what)
				}
			}
		}
	}
}

func TestOnlyTheLastKeyIsTriedAndTheErrorSaysSo(t *testing.T) {
	for _, name := range []string{"ntag424-blank", "desfire-blank"} {
		for _, action := range []kernel.Action{kernel.Write, kernel.Lock} {
			tag, right := keyedTag(t, name, desfire.FileSettings{Rights: desfire.Rights{Read: desfire.Free}})
			task, wrong := kernel.Task{Action: action}, right[:4]+strings.Repeat("42", 16)
			_, err := doTask(t, tag, task, right, wrong)
			require.ErrorIs(t, err, tags.ErrAccess)
			require.ErrorContains(t, err, "only the last")
			_, err = doTask(t, tag, task, wrong, "FFFFFFFFFFFF")
			require.ErrorIs(t, err, tags.ErrAccess)
			require.NotContains(t, err.Error(), "only the last")
			_, err = doTask(t, tag, task, wrong, right)
			require.NoError(t, err)
		}
	}
}

func TestNTAG424HasOnlyAESKeys(t *testing.T) {
	tag, key := keyedTag(t, "ntag424-blank", desfire.FileSettings{Rights: desfire.Rights{Read: desfire.Free}})
	r, err := doTask(t, tag, kernel.Task{Action: kernel.Write}, key, "des:"+fileSecret)
	require.NoError(t, err)
	require.Equal(t, []string{"aes"}, r.Identity.KeyKinds())
	require.Equal(t, []string{"aes", "des"}, tags.Identity{Family: tags.FamilyISODEP, Product: tags.DESFireEV1}.KeyKinds())
}

// provisioned returns a tag, its message as stored and its key 0 as text.
func provisioned(t *testing.T, template string) (tagsim.Tag, []byte, string) {
	tag := builtIn(t, "ntag424-blank")
	setup := &sun.Setup{Issuer: testenv.Must(sun.NewIssuer([]byte("0123456789abcdef"))), Template: testenv.Must(sun.ParseTemplate(template))}
	r, err := doTask(t, tag, kernel.Task{Action: kernel.Provision, SUN: setup})
	require.NoError(t, err)
	key := setup.Issuer.Keys(r.UID)[0]
	return tag, r.Message, fmt.Sprintf("aes:%X", key[:])
}

func TestLockingSpendsNoTap(t *testing.T) {
	tag, stored, key := provisioned(t, "https://e.com/?e={picc}&c={mac}")
	watched := ndefsuite.Altered{Card: tag, Change: func(command []byte, exchange func([]byte) []byte) []byte {
		answer := exchange(command)
		require.Zero(t, tag.Image().Counters[2].Value, "after %X", command) // Locking would set it back later.
		return answer
	}}
	lock := kernel.Task{Action: kernel.Lock}
	_, err := doTask(t, watched, lock)
	require.ErrorIs(t, err, tags.ErrAccess)

	r, err := doTask(t, watched, lock, key)
	require.NoError(t, err)
	require.True(t, r.HasMessage && r.Area.ReadOnly)
	require.Equal(t, stored, r.Message)

	r, err = doTask(t, watched, lock)
	require.NoError(t, err, "a tag that is locked already needs no key")
	require.True(t, r.Area.ReadOnly)
	require.False(t, r.HasMessage)
}

func TestLockingAFileThatAnotherKeyReads(t *testing.T) {
	ctx, factory := t.Context(), desfire.FactoryKey(desfire.AES)
	for _, mirror := range []string{"", "81FFEF020000"} {
		tag := builtIn(t, "ntag424-blank")
		p := desfire.New(cardtest.New(tag))
		settings := desfire.FileSettings{Rights: desfire.Rights{Read: 3, ReadWrite: desfire.Never}, Mode: desfire.Enciphered, Mirror: testenv.Hex(mirror)}
		require.NoError(t, errors.Join(p.WriteNDEF(ctx, []byte(keyedMessage)), p.Authenticate(ctx, 0, factory), p.ChangeFileSettings(ctx, 2, settings)))
		_, err := doTask(t, tag, kernel.Task{Action: kernel.Lock})
		require.ErrorIs(t, err, tags.ErrAccess)
		r, err := doTask(t, tag, kernel.Task{Action: kernel.Lock}, "aes:"+strings.Repeat("00", 16))
		require.NoError(t, err)
		require.True(t, r.Area.ReadOnly)
		require.Equal(t, keyedMessage, string(r.Message))
	}
}

func TestLockingATagWithNoMirrorCostsOneReadMore(t *testing.T) {
	ctx := t.Context()
	for _, name := range []string{"ntag424-blank", "desfire-blank", "type4-blank", "ntag213-blank"} {
		tag := builtIn(t, name)
		_, err := doTask(t, tag, kernel.Task{Action: kernel.Write, Message: []byte(keyedMessage), FormatBlank: true})
		require.NoError(t, err)
		var commands int
		visit(t, testenv.Must(tagsim.FromImage(tag.Image())), nil, func(v *kernel.Visit) {
			p := testenv.Must(v.Tap.NDEF())
			testenv.Must(p.ReadNDEF(ctx, nil))
			require.NoError(t, p.MakeReadOnly(ctx))
			testenv.Must(p.NDEFInfo(ctx))
			commands = v.Tap.Card().Exchanges()
		})
		r, err := doTask(t, tag, kernel.Task{Action: kernel.Lock})
		require.NoError(t, err)
		require.Equal(t, keyedMessage, string(r.Message), name)
		require.Equal(t, commands, r.Exchanges, name)
	}
}

func TestInspectNamesWhatIsMirrored(t *testing.T) {
	for template, want := range map[string]string{
		"a:{picc}{mac}":      `"mirror":"C1FF12090000290000290000","mirrored":"UID and counter enciphered with key 1, MAC with key 2"`,
		"a:{picc}{enc}{mac}": `"mirrored":"UID and counter enciphered with key 1, data enciphered with key 2, MAC with key 2"`,
		"a:{uid}{ctr}{mac}":  `"mirrored":"UID and counter in clear, MAC with key 2"`,
		"a:{uid}{mac}":       `"mirrored":"UID in clear, MAC with key 2"`,
	} {
		tag, _, _ := provisioned(t, template)
		r, err := doTask(t, tag, kernel.Task{Action: kernel.Inspect})
		require.NoError(t, err)
		require.Contains(t, string(testenv.Must(json.Marshal(r.Description.Facts))), want)
	}
}
