package desfire_test

import (
	"bytes"
	"errors"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/cardtest"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/desfire"
)

// A file whose rights name a key holds the old message, an empty one or the new one,
// whenever the tag is pulled.
func TestNDEFWithAKey(t *testing.T) {
	ctx, old, next := t.Context(), []byte("\xD1\x01\x04U\x05112"), bytes.Repeat([]byte{0xEE}, 250)
	secret, err := desfire.NewKey(desfire.AES, bytes.Repeat([]byte{0x11}, 16))
	require.NoError(t, err)
	factory := desfire.FactoryKey(desfire.AES)
	wrong, err := secret.Diversify([]byte{1})
	require.NoError(t, err)
	for _, settings := range []desfire.FileSettings{
		{Rights: desfire.Rights{Read: desfire.Free, Write: 3, ReadWrite: desfire.Never}},
		{Rights: desfire.Rights{Read: desfire.Free, Write: 1, ReadWrite: 3}, Mode: desfire.MAC},
		{Rights: desfire.Rights{Read: 3, Write: 3, ReadWrite: 3}, Mode: desfire.Enciphered},
	} {
		for n, done := 0, false; !done; n++ {
			chip, err := tagsim.NewNTAG424(nil)
			require.NoError(t, err)
			card := cardtest.New(chip)
			tap := func(key desfire.Key) *desfire.Tag {
				card.Present(chip)
				tag := desfire.New(card)
				tag.SetNDEFKey(key)
				return tag
			}
			tag := tap(factory)
			require.NoError(t, errors.Join(tag.WriteNDEF(ctx, old), tag.SelectNDEF(ctx), tag.Authenticate(ctx, 0, factory),
				tag.ChangeKey(ctx, 3, factory, secret), tag.ChangeFileSettings(ctx, 2, settings)))
			require.ErrorIs(t, tap(wrong).WriteNDEF(ctx, next), tags.ErrAccess)

			tag = tap(secret)
			card.Field.RemoveDuring(n)
			done = tag.WriteNDEF(ctx, next) == nil
			got, err := tap(secret).ReadNDEF(ctx, nil)
			require.NoError(t, err)
			require.True(t, bytes.Equal(got, next) || !done && (len(got) == 0 || bytes.Equal(got, old)), n)
			require.Less(t, n, 60)
		}
	}
}
