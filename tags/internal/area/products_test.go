package area_test

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/cardtest"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim/air"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/classic"
	"github.com/tapkern/tapkern/tags/dump"
	"github.com/tapkern/tapkern/tags/topaz"
	"github.com/tapkern/tapkern/tags/ultralight"
)

// The tests of this package hold all three processors to the rules of tags.NDEF.

type processor interface {
	tags.NDEF
	Reset(readers.Card)
	Dump(context.Context, dump.Progress) (*dump.Image, error)
}

type product struct {
	name     tags.Product
	family   tags.Family
	capacity int
	userEnd  int // Type 2, in pages
	noNative bool
}

func products() []product {
	all := []product{
		{tags.Ultralight, tags.FamilyType2, 46, 16, false},
		{tags.UltralightC, tags.FamilyType2, 137, 40, false},
		{tags.UltralightUL11, tags.FamilyType2, 46, 16, false},
		{tags.UltralightUL21, tags.FamilyType2, 121, 36, false},
		{tags.NTAG203, tags.FamilyType2, 137, 40, false},
		{tags.NTAG210, tags.FamilyType2, 46, 16, false},
		{tags.NTAG212, tags.FamilyType2, 121, 36, false},
		{tags.NTAG213, tags.FamilyType2, 137, 40, false},
		{tags.NTAG215, tags.FamilyType2, 492, 130, false},
		{tags.NTAG216, tags.FamilyType2, 868, 226, false},
		{tags.ClassicMini, tags.FamilyClassic, 190, 0, true},
		{tags.Classic1K, tags.FamilyClassic, 716, 0, true},
		{tags.Classic2K, tags.FamilyClassic, 1436, 0, true},
		{tags.Classic4K, tags.FamilyClassic, 3356, 0, true},
		{tags.Topaz96, tags.FamilyTopaz, 90, 0, false},
		{tags.Topaz512, tags.FamilyTopaz, 462, 0, false},
	}
	for _, p := range all {
		if p.family == tags.FamilyType2 {
			p.noNative = true
			all = append(all, p)
		}
	}
	return all
}

func eachProduct(t *testing.T, test func(*testing.T, product)) {
	t.Helper()
	for _, p := range products() {
		name := string(p.name)
		if p.noNative {
			name += " by blocks"
		}
		t.Run(name, func(t *testing.T) { test(t, p) })
	}
}

// protected reports whether a byte is a UID, lock, OTP, configuration, key,
// trailer or directory byte.
func (p product) protected(at int) bool {
	switch p.family {
	case tags.FamilyType2:
		return at < 16 || at >= p.userEnd*4
	case tags.FamilyTopaz:
		return at < 12 || at >= 104 && at < 128
	}
	block := at / 16
	return block < 4 || block/4 == 16 || block < 128 && block%4 == 3 || block%16 == 15
}

func (p product) factory(t *testing.T) *dump.Image {
	t.Helper()
	var tag tagsim.Tag
	var err error
	switch p.family {
	case tags.FamilyType2:
		tag, err = tagsim.NewType2(p.name, nil)
	case tags.FamilyClassic:
		tag, err = tagsim.NewClassic(p.name, nil)
	default:
		tag, err = tagsim.NewTopaz(p.name, nil)
	}
	require.NoError(t, err)
	return tag.Image()
}

func (p product) holding(t *testing.T, message []byte) *dump.Image {
	t.Helper()
	b := p.present(t, p.factory(t))
	require.NoError(t, b.FormatNDEF(t.Context()))
	require.NoError(t, b.WriteNDEF(t.Context(), message))
	return b.tag.Image()
}

// A bench is a virtual tag under its processor.
type bench struct {
	processor
	tag    tagsim.Tag
	card   *cardtest.Card
	writes int
}

func (p product) present(t *testing.T, img *dump.Image) *bench {
	t.Helper()
	tag, err := tagsim.FromImage(img)
	require.NoError(t, err)
	b := &bench{tag: tag, card: cardtest.New(tag)}
	b.card.NoNative = p.noNative
	b.card.OnCommand = func(c []byte) {
		switch c[0] {
		case 0xA0, 0xA2, 0x53, 0x54:
			b.writes++
		case 0x1A, 0x1B:
			if p.family == tags.FamilyTopaz {
				b.writes++
			}
		}
	}
	b.processor = processorFor(p.family, b.card)
	return b
}

func processorFor(family tags.Family, card readers.Card) processor {
	switch family {
	case tags.FamilyType2:
		return ultralight.New(card)
	case tags.FamilyClassic:
		return classic.New(card)
	}
	return topaz.New(card)
}

func (b *bench) tapAgain() { b.place(b.tag) }

func (b *bench) place(tag air.Card) {
	b.card.Present(tag)
	b.Reset(b.card)
	b.writes = 0
}

func (b *bench) memory() []byte { return b.tag.Image().Memory.Bytes() }

func (b *bench) requireMessage(t *testing.T, want []byte) {
	t.Helper()
	b.tapAgain()
	got, err := b.ReadNDEF(t.Context(), nil)
	require.NoError(t, err)
	require.Equal(t, string(want), string(got))
}

func (p product) requireProtected(t *testing.T, before, after []byte) {
	t.Helper()
	for at := range before {
		if before[at] != after[at] && p.protected(at) {
			t.Fatalf("protected byte %d went from %02X to %02X", at, before[at], after[at])
		}
	}
}

// pattern differs in every byte from that of another seed.
func pattern(n int, seed byte) []byte {
	b := make([]byte, n)
	for i := range b {
		b[i] = byte(i*7) + seed
	}
	return b
}
