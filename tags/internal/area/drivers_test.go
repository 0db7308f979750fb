package area_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/classic"
	"github.com/tapkern/tapkern/tags/ultralight"
)

// throughDrivers presents a new tag to each emulated reader, under its real driver. On
// the ACR122U, other libraries' users met failing key loads (pcsc-sharp issue 102) and native
// frames (nfc-pcsc issues 36 and 59).
func throughDrivers(t *testing.T, p product, test func(*testing.T, readers.Card)) {
	t.Helper()
	t.Parallel()
	for _, name := range sim.Readers() {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			rig, err := sim.Open(t.Context(), name)
			require.NoError(t, err)
			t.Cleanup(func() { require.NoError(t, rig.Close()) })
			tag, err := tagsim.FromImage(p.factory(t))
			require.NoError(t, err)
			require.NoError(t, rig.Place(tag))
			card, err := rig.Reader.WaitCard(t.Context())
			require.NoError(t, err)
			test(t, card)
		})
	}
}

func lifeOfATag(t *testing.T, tag processor, unknown int) {
	t.Helper()
	ctx, message := t.Context(), pattern(100, 1)
	require.NoError(t, tag.FormatNDEF(ctx))
	require.NoError(t, tag.WriteNDEF(ctx, message))
	require.NoError(t, tag.MakeReadOnly(ctx))
	require.ErrorIs(t, tag.WriteNDEF(ctx, nil), tags.ErrReadOnly)
	got, err := tag.ReadNDEF(ctx, nil)
	require.NoError(t, err)
	require.Equal(t, message, got)
	img, err := tag.Dump(ctx, nil)
	require.NoError(t, err)
	require.Equal(t, unknown, img.Memory.Unknown())
}

// hasNativeFrames checks the outcome of a call that needs them.
func hasNativeFrames(t *testing.T, err error) bool {
	t.Helper()
	if strings.HasSuffix(t.Name(), "/acr1251u") {
		require.ErrorIs(t, err, errors.ErrUnsupported)
		return false
	}
	require.NoError(t, err)
	return true
}

func TestPasswordsThroughDrivers(t *testing.T) {
	throughDrivers(t, product{name: tags.NTAG213, family: tags.FamilyType2}, func(t *testing.T, card readers.Card) {
		ctx, tag, password := t.Context(), ultralight.New(card), ultralight.Password{0x11, 0x22, 0x33, 0x44}
		if err := tag.SetPassword(ctx, password, ultralight.PACK{1, 2}); hasNativeFrames(t, err) {
			require.NoError(t, tag.Protect(ctx, ultralight.Protection{FirstPage: 4, Reads: true}))
			_, err = tag.Authenticate(ctx, ultralight.FactoryPassword())
			require.ErrorIs(t, err, tags.ErrAccess)
			_, err = tag.ReadNDEF(ctx, nil)
			require.ErrorIs(t, err, tags.ErrAccess)
			require.NoError(t, tag.AuthenticatePACK(ctx, password, ultralight.PACK{1, 2}))
		}
		lifeOfATag(t, tag, 8)
	})
}

func TestTripleDESThroughDrivers(t *testing.T) {
	throughDrivers(t, product{name: tags.UltralightC, family: tags.FamilyType2}, func(t *testing.T, card readers.Card) {
		ctx, tag := t.Context(), ultralight.New(card)
		if err := tag.SetKey(ctx, ultralight.Key{2, 4, 6, 15: 8}); hasNativeFrames(t, err) {
			require.NoError(t, tag.Protect(ctx, ultralight.Protection{FirstPage: 4, Reads: true}))
		}
		lifeOfATag(t, tag, 16)
	})
}

func TestClassicThroughDrivers(t *testing.T) {
	throughDrivers(t, product{name: tags.ClassicMini, family: tags.FamilyClassic}, func(t *testing.T, card readers.Card) {
		ctx, tag := t.Context(), classic.New(card)
		require.NoError(t, tag.StoreValue(ctx, 16, -5))
		_, err := tag.Increment(ctx, 16, 300)
		require.NoError(t, err)
		require.NoError(t, tag.CopyValue(ctx, 16, 17))
		left, err := tag.Decrement(ctx, 17, 1)
		require.NoError(t, err)
		require.EqualValues(t, 294, left)
		lifeOfATag(t, tag, 0)
	})
}
