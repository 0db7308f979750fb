package tags_test

import (
	"encoding/json"
	"errors"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/cardtest"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim"
	"github.com/tapkern/tapkern/sim/air"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/classic"
	"github.com/tapkern/tapkern/tags/desfire"
)

func processorOf(card *cardtest.Card) tags.Processor {
	p := tags.Classify(card.Activation()).Family.NewProcessor()
	p.Reset(card)
	return p
}

// describe returns the description with its facts in JSON, having checked that
// the tag stays as it was.
func describe(t *testing.T, tag air.Card, keys ...tags.Key) (tags.Description, string) {
	t.Helper()
	before, card := tag.(tagsim.Tag).Image(), cardtest.New(tag)
	card.OnCommand = func(c []byte) {
		if card.Activation().ISODEP {
			require.NotContains(t, []byte{0x0A, 0x1A, 0xAA, 0x71}, c[1], "a key is tried")
		}
	}
	p := processorOf(card)
	if opener, ok := p.(tags.Opener); ok {
		require.NoError(t, opener.Open(t.Context(), tags.Identity{}, keys))
	}
	d, err := p.(tags.Describer).Describe(t.Context())
	require.NoError(t, err)
	require.Equal(t, before, tag.(tagsim.Tag).Image())
	return d, string(testenv.Must(json.Marshal(d.Facts)))
}

func TestEachFamilyDescribesItsTags(t *testing.T) {
	for name, want := range map[string][2]string{
		"classic1k": {
			`{"sector":1,"application":"NDEF","key_a":"public","key_b":"factory","access_bits":"7F078840","read":"key A or B","write":"key A or B","permanent":false}`,
			`"access_bits":"078F0F43","read":"key A or B","write":"no key","permanent":true}`,
		},
		"topaz512":        {`"header_rom":"124C","memory":512,"capability_container":"E1103F00"`, `"locked_blocks":"0-63"`},
		"felica":          {`"ndef_flag":true,"locked_blocks":"none","keyed_blocks":"none"`, `"locked_blocks":"0-13"`},
		"felica-standard": {`"systems":[{"code":"12FC","open_services":"0009 000B","keyed_services":""}]`, `"pmm":"0020000000014300"`},
		"type4":           {`"mapping_version":"2.0","max_read":255,"max_write":255,"ndef_file":"E104"`, `"write_access":"never"`},
		"desfire": {
			`"applications":[{"id":"000001","name":"D2760000850101","keys":1,"cipher":"DES","key_settings":"0F","key_versions":"00","files":[{"number":2,`,
			`"read":"free","write":"never","read_write":"never","change":"never","size":4096}`,
		},
		"ntag424":    {`{"number":3,"type":"standard","mode":"enciphered","read":"key 2","write":"key 3"`, `"write":"never"`},
		"icode-slix": {`"blocks":28,"block_size":4,"dsfid":"00","afi":"00","ic_reference":"01","capability_container":"E1400D01"`, `"locked_blocks":"0-7"`},
	} {
		t.Run(name, func(t *testing.T) {
			d, _ := describe(t, testenv.Must(sim.NewCard(name+"-blank")))
			require.False(t, d.WriteProtected)

			tag := testenv.Must(sim.NewCard(name))
			d, facts := describe(t, tag)
			require.False(t, d.WriteProtected)
			require.Contains(t, facts, want[0])

			require.NoError(t, processorOf(cardtest.New(tag)).MakeReadOnly(t.Context()))
			d, facts = describe(t, tag)
			require.True(t, d.WriteProtected)
			require.Contains(t, facts, want[1])
		})
	}
}

func TestADescriptionGivesNoKeyAway(t *testing.T) {
	ctx, key, tag := t.Context(), readers.Key{0x4B, 0x4B, 0x4B, 0x4B, 0x4B, 0x4B}, testenv.Must(sim.NewCard("classic-mini-blank"))
	trailer := classic.Trailer{KeyA: key, KeyB: key, Access: classic.Access{classic.DataOnlyB, 0, 0, classic.TrailerByB}}
	require.NoError(t, classic.New(cardtest.New(tag)).WriteTrailer(ctx, 2, trailer))
	_, facts := describe(t, tag)
	require.Contains(t, facts, `{"sector":2,"key_a":"unknown","key_b":"unknown"}`)
	_, facts = describe(t, tag, key)
	require.Contains(t, facts, `{"sector":2,"key_a":"given","key_b":"given","access_bits":"6F069900","read":"by block"`)
	require.NotContains(t, facts, "4B4B")
}

func TestAKeyedFileIsWriteProtectedWhateverTheContainerSays(t *testing.T) {
	ctx, tag, key := t.Context(), testenv.Must(sim.NewCard("ntag424")), desfire.FactoryKey(desfire.AES)
	p := desfire.New(cardtest.New(tag))
	require.NoError(t, errors.Join(
		p.SelectNDEF(ctx), p.Authenticate(ctx, 0, key),
		p.ChangeFileSettings(ctx, 2, desfire.FileSettings{Rights: desfire.Rights{Read: desfire.Free}}),
	))
	d, _ := describe(t, tag, key)
	require.True(t, d.WriteProtected)
	require.Equal(t, new(false), d.Original, "a virtual tag has no signature of NXP's")
}

func TestACardThatHidesItsApplications(t *testing.T) {
	ctx, tag := t.Context(), testenv.Must(sim.NewCard("desfire"))
	p := desfire.New(cardtest.New(tag))
	require.NoError(t, errors.Join(p.Authenticate(ctx, 0, desfire.Key{}), p.ChangeKeySettings(ctx, desfire.SettingsChangeable)))
	_, facts := describe(t, tag)
	require.Contains(t, facts, `"memory":4096`)
	require.NotContains(t, facts, "applications")
}
