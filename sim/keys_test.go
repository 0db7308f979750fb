package sim_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/kernel"
	"github.com/tapkern/tapkern/mpos/journal"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/acr1255u"
	"github.com/tapkern/tapkern/readers/amr220"
	"github.com/tapkern/tapkern/sim"
	"github.com/tapkern/tapkern/sim/readersim"
	"github.com/tapkern/tapkern/tags/classic"
)

// printings returns v under each verb: by itself, and from an unexported field.
func printings(v any) (text string) {
	for _, verb := range strings.Fields("%v %+v %#v %s %q %x %X %d %t") {
		text += fmt.Sprintf(verb+verb+verb, v, struct{ field any }{v}, &struct{ field any }{v})
	}
	return text
}

// showsKey looks for the bytes A1 B2 C3 in each way that fmt writes them.
func showsKey(text string) bool {
	return slices.ContainsFunc([]string{"161 178 195", "a1b2c3", "A1B2C3", "0xa1, 0xb2", `\xa1\xb2`, "\xa1\xb2\xc3", "=161) %!t(uint8=178"},
		func(form string) bool { return strings.Contains(text, form) })
}

func TestNoReaderOrTagPrintsAKey(t *testing.T) {
	key := readers.Key{0xA1, 0xB2, 0xC3, 0xD4, 0xE5, 0xF6}
	eachReader(t, func(t *testing.T, rig *sim.Rig) {
		ctx := t.Context()
		card := present(t, rig, must(sim.NewCard("classic1k-blank")))
		tag := classic.New(card)
		for _, step := range []func() error{
			func() error { return tag.FormatNDEFWithKey(ctx, key) },
			func() error { return card.Authenticate(ctx, 4, readers.KeyB, key) },
			func() error { return card.WriteBlock(ctx, 4, append(key[:], make([]byte, 10)...)) },
		} {
			require.NoError(t, step())
			for _, v := range []any{rig.Reader, card, must(rig.Reader.Slot(readers.PICC))} {
				assert.False(t, showsKey(printings(v)), "%T", v)
			}
		}
	})

	tag := classic.New(present(t, open(t, "amr220"), must(sim.NewCard("classic1k-blank"))))
	tag.AddKeys(key)
	require.NoError(t, tag.FormatNDEFWithKey(t.Context(), key))
	assert.False(t, showsKey(printings(tag)+printings(*tag)))

	var keyring kernel.Keyring
	require.NoError(t, keyring.AddText("A1B2C3D4E5F6"))
	assert.False(t, showsKey(printings(keyring)+printings(&keyring)))

	master := acr1255u.Key{0xA1, 0xB2, 0xC3}
	emulator := readersim.NewACR1255U()
	emulator.SetMasterKey(master)
	reader := must(acr1255u.OpenBluetooth(t.Context(), emulator.Bluetooth(), acr1255u.Options{Key: &master}))
	assert.False(t, showsKey(printings(reader)))
	require.NoError(t, reader.Close())
}

// This is the exception that docs/architecture.md describes, and its two remedies.
func TestAKeyPrintsInClearOnlyFromAnUnexportedField(t *testing.T) {
	for _, key := range []any{readers.Key{0xA1, 0xB2, 0xC3}, acr1255u.Key{0xA1, 0xB2, 0xC3}, amr220.Key{0xA1, 0xB2, 0xC3}, journal.Key{0xA1, 0xB2, 0xC3}} {
		assert.True(t, showsKey(fmt.Sprint(struct{ key any }{key})))
		assert.False(t, showsKey(fmt.Sprintf("%v %#v %x", key, key, struct{ Key any }{key})))
		assert.False(t, showsKey(printings(func() any { return key })))
	}
}
