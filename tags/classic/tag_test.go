package classic_test

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/cardtest"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/classic"
)

var keyA, keyB = readers.Key{1, 2, 3, 4, 5, 6}, readers.Key{7, 8, 9, 10, 11, 12}

type bench struct {
	*classic.Tag
	chip *tagsim.Classic
	card *cardtest.Card
	sent map[byte]int // by opcode, since the tap began
}

// newBench presents a new card, with hex written over it from the given blocks on.
func newBench(t *testing.T, product tags.Product, blocks map[int]string) *bench {
	t.Helper()
	chip, err := tagsim.NewClassic(product, nil)
	require.NoError(t, err)
	b := &bench{Tag: new(classic.Tag), chip: chip, card: cardtest.New(chip)}
	b.card.OnCommand = func(c []byte) { b.sent[c[0]]++ }
	b.patch(t, blocks)
	return b
}

func (b *bench) patch(t *testing.T, blocks map[int]string) {
	t.Helper()
	img := b.chip.Image()
	for block, hex := range blocks {
		img.Memory.Set(block*16, testenv.Hex(hex))
	}
	var err error
	b.chip, err = tagsim.NewClassicFromImage(img)
	require.NoError(t, err)
	b.tapAgain()
}

func (b *bench) tapAgain() {
	b.card.Present(b.chip)
	b.Reset(b.card)
	b.sent = map[byte]int{}
}

func (b *bench) blocks(first, count int) string {
	return fmt.Sprintf("%X", b.chip.Image().Memory.Bytes()[first*16:][:count*16])
}

func (b *bench) requireNoWrite(t *testing.T) {
	t.Helper()
	require.Zero(t, b.sent[0xA0]+b.sent[0xB0])
}

func filler(n int) []byte { return bytes.Repeat([]byte{0xEE}, n) }

func trailer(access classic.Access) string {
	return fmt.Sprintf("010203040506 %X 00 0708090A0B0C", access.Bytes())
}

const factoryTrailer = "FFFFFFFFFFFFFF078069FFFFFFFFFFFF"

// nfc-pcsc issues 119 and 25.
func TestWriteBlocksSkipsTrailersAuthenticatesAndPads(t *testing.T) {
	b := newBench(t, tags.Classic4K, nil)
	for _, first := range []int{4, 126, 141} {
		require.NoError(t, b.WriteBlocks(t.Context(), first, filler(64)))
		require.NoError(t, b.WriteBlocks(t.Context(), first, filler(50)))
		require.Equal(t, factoryTrailer, b.blocks(classic.TrailerBlock(classic.SectorOf(first)), 1))
		got, err := b.ReadBlocks(t.Context(), nil, first, 4)
		require.NoError(t, err)
		require.Equal(t, append(filler(50), make([]byte, 14)...), got)
		require.Equal(t, "EEEE0000000000000000000000000000", b.blocks(first+4, 1))
	}
	b.tapAgain()
	for _, c := range [][2]int{{-1, 16}, {0, 16}, {7, 16}, {143, 16}, {254, 17}, {256, 16}} {
		require.Error(t, b.WriteBlocks(t.Context(), c[0], filler(c[1])), c)
	}
	require.Error(t, b.StoreValue(t.Context(), 7, 1))
	require.Error(t, b.CopyValue(t.Context(), 4, 7))
	require.Empty(t, b.sent)
}

func TestAccessBytes(t *testing.T) {
	require.Equal(t, [3]byte{0xFF, 0x07, 0x80}, classic.FactoryAccess().Bytes())
	for n := range 1 << 12 {
		a := classic.Access{classic.Condition(n & 7), classic.Condition(n >> 3 & 7), classic.Condition(n >> 6 & 7), classic.Condition(n >> 9)}
		b := a.Bytes()
		back, err := classic.ParseAccess(b)
		require.NoError(t, err)
		require.Equal(t, a, back)
		b[n%3] ^= 1 << (n % 8)
		_, err = classic.ParseAccess(b)
		require.ErrorIs(t, err, tags.ErrCorrupt)
	}
}

// The processor and the virtual card each have their own copy of the data sheet's tables.
func TestEveryConditionIsForeseen(t *testing.T) {
	ctx := t.Context()
	for n := range 64 {
		data := classic.Condition(n & 7)
		access := classic.Access{classic.DataClosed, data, classic.DataClosed, classic.Condition(n >> 3)}
		for _, at := range [][2]int{{5, 7}, {137, 143}} {
			block := at[0]
			b := newBench(t, tags.Classic4K, map[int]string{block: "09000000F6FFFFFF0900000005FA05FA", at[1]: trailer(access)})
			b.AddKeys(keyA, keyB)
			for i, c := range []struct{ raw, call func() error }{
				{
					func() error { _, err := b.card.ReadBlocks(ctx, nil, block, 1); return err },
					func() error { _, err := b.ReadBlocks(ctx, nil, block, 1); return err },
				},
				{
					func() error { return b.card.ChangeValue(ctx, readers.Store, block, 1) },
					func() error { return b.StoreValue(ctx, block, 2) },
				},
				{
					func() error { return b.card.ChangeValue(ctx, readers.Increment, block, 1) },
					func() error { _, err := b.Increment(ctx, block, 1); return err },
				},
				{
					func() error { return b.card.ChangeValue(ctx, readers.Decrement, block, 1) },
					func() error { _, err := b.Decrement(ctx, block, 1); return err },
				},
			} {
				possible := false
				for which, key := range map[readers.KeyType]readers.Key{readers.KeyA: keyA, readers.KeyB: keyB} {
					require.NoError(t, b.card.Authenticate(ctx, block, which, key))
					possible = c.raw() == nil || possible
					require.NoError(t, b.card.Reselect(ctx))
				}
				err := c.call()
				require.Equal(t, possible, err == nil, "%v, operation %d: %v", access, i, err)
				require.NotErrorIs(t, err, readers.ErrRefused)
			}
		}
	}
}

func TestValues(t *testing.T) {
	ctx, b := t.Context(), newBench(t, tags.Classic1K, nil)
	_, err := b.Increment(ctx, 4, 1)
	require.ErrorIs(t, err, classic.ErrNotValue)
	require.NoError(t, b.StoreValue(ctx, 4, 100))
	require.Equal(t, "640000009BFFFFFF6400000004FB04FB", b.blocks(4, 1))
	_, err = b.Increment(ctx, 4, math.MaxInt32-99)
	require.ErrorContains(t, err, "overflow")
	_, err = b.Decrement(ctx, 4, -1)
	require.ErrorContains(t, err, "negative")
	left, err := b.Decrement(ctx, 4, 130)
	require.NoError(t, err)
	require.EqualValues(t, -30, left)
	require.NoError(t, b.CopyValue(ctx, 4, 6))
	require.Error(t, b.CopyValue(ctx, 4, 8))
	left, err = b.Value(ctx, 6)
	require.NoError(t, err)
	require.EqualValues(t, -30, left)

	for n, done := 0, false; !done; n++ {
		require.NoError(t, b.StoreValue(ctx, 4, 100))
		b.tapAgain()
		b.card.Field.RemoveDuring(n)
		_, err := b.Decrement(ctx, 4, 1)
		done = err == nil
		require.LessOrEqual(t, b.sent[0xC0], 1)
		b.tapAgain()
		left, err := b.Value(ctx, 4)
		require.NoError(t, err)
		require.True(t, left == 99 || left == 100 && !done)
	}
}

func TestTrailers(t *testing.T) {
	ctx, b := t.Context(), newBench(t, tags.Classic1K, nil)
	want := classic.Trailer{KeyA: keyA, KeyB: keyB, UserByte: 9}
	require.ErrorIs(t, b.WriteTrailer(ctx, 1, want), classic.ErrPermanent)
	want.Access = classic.Access{8, 3: classic.TrailerByB}
	require.ErrorContains(t, b.WriteTrailer(ctx, 1, want), "three bits")
	want.Access = classic.Access{classic.DataOnlyB, 3: classic.TrailerAccessByB}
	require.ErrorContains(t, b.WriteTrailer(ctx, 16, want), "sectors 0 to 15")
	require.Empty(t, b.sent)
	require.NoError(t, b.WriteTrailer(ctx, 1, want))

	b.tapAgain()
	require.ErrorIs(t, b.WriteBlocks(ctx, 2, filler(32)), tags.ErrAccess)
	require.ErrorIs(t, b.Authenticate(ctx, 1, readers.KeyB, keyA), tags.ErrAccess)
	require.NoError(t, b.Authenticate(ctx, 1, readers.KeyB, keyB))
	access, userByte, err := b.ReadAccess(ctx, 1)
	require.NoError(t, err)
	require.Equal(t, want, classic.Trailer{KeyA: keyA, Access: access, UserByte: userByte, KeyB: keyB})
	other := classic.Trailer{KeyA: keyA, Access: classic.FactoryAccess()}
	require.ErrorIs(t, b.WriteTrailer(ctx, 1, other), tags.ErrReadOnly, "the card would keep its key B")
	b.requireNoWrite(t)

	want.Access[3] = classic.TrailerFrozen
	require.NoError(t, b.FreezeTrailer(ctx, 1, want))
	require.ErrorIs(t, b.WriteTrailer(ctx, 1, other), tags.ErrReadOnly)
	require.NotRegexp(t, `[0-9]`, fmt.Sprintf("%v %+v %#v %x", b.Tag, *b.Tag, b.Tag, want.KeyA))
}

func TestDumpLeavesUnknownWhatItCannotOpen(t *testing.T) {
	b := newBench(t, tags.Classic1K, map[int]string{
		7:  trailer(classic.Access{1: classic.DataOnlyB, 3: classic.TrailerByB}),
		11: "AAAAAAAAAAAA 7F0788 00 BBBBBBBBBBBB",
		15: "FFFFFFFFFFFF 000000", // blocked
	})
	b.AddKeys(keyA)
	img, err := b.Dump(t.Context(), nil)
	require.NoError(t, err)
	for at := range 1024 {
		block := at / 16
		unknown := block == 5 || block == 7 && at%16 >= 10 || block/4 == 2 || block/4 == 3 && (block != 15 || at%16 >= 6)
		require.Equal(t, !unknown, img.Memory.Known(at, 1), at)
	}
}

func TestAnotherFamilyIsSentNothing(t *testing.T) {
	chip, err := tagsim.NewType2(tags.NTAG213, nil)
	require.NoError(t, err)
	card := cardtest.New(chip)
	require.ErrorIs(t, classic.New(card).FormatNDEF(t.Context()), errors.ErrUnsupported)
	require.Zero(t, card.Exchanges())
}
