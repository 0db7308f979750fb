package topaz_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/cardtest"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/dump"
	"github.com/tapkern/tapkern/tags/topaz"
)

func tap(product tags.Product) (*tagsim.Topaz, *cardtest.Card) {
	chip, err := tagsim.NewTopaz(product, nil)
	if err != nil {
		log.Fatal(err)
	}
	return chip, cardtest.New(chip)
}

func filler(n int) []byte { return bytes.Repeat([]byte{0xEE}, n) }

func Example() {
	ctx := context.Background()
	_, card := tap(tags.Topaz512) // It stands in for a reader's WaitCard.
	tag := topaz.New(card)
	if err := tag.FormatNDEF(ctx); err != nil {
		log.Fatal(err)
	}
	fmt.Println(tag.NDEFInfo(ctx))
	// Output: {462 false} <nil>
}

func TestCommands(t *testing.T) {
	ctx := t.Context()
	chip, card := tap(tags.Topaz512)
	tag := topaz.New(card)
	require.NoError(t, tag.FormatNDEF(ctx))
	require.NoError(t, tag.Write(ctx, 135, []byte{1, 2}))
	require.NoError(t, tag.WriteNoErase(ctx, 135, []byte{4, 4, 4}))
	require.NoError(t, tag.WriteNoErase(ctx, 103, []byte{9}))
	require.NoError(t, tag.SetOTP(ctx, [6]byte{5: 0x80}))
	mem := chip.Image().Memory.Bytes()
	require.Equal(t, testenv.Hex("E1103F00 0103F23033 0203F00203 0300FE"), mem[8:25])
	require.Equal(t, []byte{0, 5, 6, 4, 0}, mem[134:139])
	require.EqualValues(t, 0x80, mem[119])

	id, err := tag.ReadID(ctx)
	require.NoError(t, err)
	require.Equal(t, topaz.ID{HeaderROM: [2]byte{0x12, 0x4C}, UID: [4]byte(mem)}, id)
	b, err := tag.ReadAt(ctx, 103)
	require.NoError(t, err)
	require.EqualValues(t, 9, b)
	got, err := tag.ReadAll(ctx, nil)
	require.NoError(t, err)
	got, err = tag.ReadBlock(ctx, got, 15)
	require.NoError(t, err)
	got, err = tag.ReadSegment(ctx, got, 1)
	require.NoError(t, err)
	require.Equal(t, mem[:256], got)
	_, err = tag.ReadSegment(ctx, nil, 4)
	require.ErrorIs(t, err, readers.ErrRefused)
	_, err = tag.ReadAt(ctx, 128)
	require.ErrorContains(t, err, "0 to 127")
}

func TestRefusalsChangeNothing(t *testing.T) {
	ctx := t.Context()
	for _, block := range []int{12, 40} {
		chip, card := tap(tags.Topaz512)
		tag := topaz.New(card)
		require.NoError(t, tag.FormatNDEF(ctx))
		require.NoError(t, tag.LockBlock(ctx, block))
		before := chip.Image()
		require.ErrorIs(t, tag.WriteNDEF(ctx, filler(400)), tags.ErrReadOnly)
		require.ErrorIs(t, tag.WriteNoErase(ctx, block*8-1, filler(2)), tags.ErrReadOnly)
		for _, c := range [][2]int{{-1, 1}, {7, 1}, {103, 2}, {112, 1}, {127, 2}, {511, 2}} {
			require.ErrorContains(t, tag.Write(ctx, c[0], filler(c[1])), "beyond data memory")
			require.ErrorContains(t, tag.WriteNoErase(ctx, c[0], filler(c[1])), "beyond data memory")
		}
		require.Error(t, tag.LockBlock(ctx, 14))
		require.Equal(t, before, chip.Image())
	}
}

// narrow is a reader that has only the byte commands, as a PN532 has.
type narrow struct{ readers.Card }

func (narrow) Lacks(frame []byte) bool {
	return slices.Contains([]byte{0x02, 0x10, 0x54, 0x1B}, frame[0])
}

func (n narrow) Transceive(ctx context.Context, dst, frame []byte) ([]byte, error) {
	if n.Lacks(frame) {
		return dst, errors.ErrUnsupported
	}
	return n.Card.Transceive(ctx, dst, frame)
}

func TestAReaderWithOnlyByteCommands(t *testing.T) {
	ctx := t.Context()
	chip, card := tap(tags.Topaz512)
	tag := topaz.New(narrow{card})
	require.NoError(t, tag.FormatNDEF(ctx))
	require.NoError(t, tag.WriteNDEF(ctx, filler(79)))
	before := chip.Image()
	require.ErrorIs(t, tag.WriteNDEF(ctx, make([]byte, 80)), errors.ErrUnsupported)
	require.ErrorIs(t, tag.MakeReadOnly(ctx), errors.ErrUnsupported)
	require.Equal(t, before, chip.Image())

	card.Present(chip)
	got, err := tag.ReadNDEF(ctx, nil)
	require.NoError(t, err)
	require.Equal(t, filler(79), got)
	require.Equal(t, 1, card.Exchanges())
	info, err := tag.NDEFInfo(ctx)
	require.NoError(t, err)
	require.Equal(t, 79, info.Capacity, "no more than a write accepts")
	img, err := tag.Dump(ctx, nil)
	require.NoError(t, err)
	require.Equal(t, 512-120, img.Memory.Unknown())

	card.NoNative = true
	_, err = tag.ReadNDEF(ctx, nil)
	require.ErrorIs(t, err, errors.ErrUnsupported)
}

func TestAJewelIsNotFormatted(t *testing.T) {
	chip, err := tagsim.NewTopazFromImage(&dump.Image{Family: tags.FamilyTopaz, HeaderROM: [2]byte{0x01, 0x3C}})
	require.NoError(t, err)
	card := cardtest.New(chip)
	require.ErrorIs(t, topaz.New(card).FormatNDEF(t.Context()), tags.ErrNoNDEF)
	require.Equal(t, 1, card.Exchanges())
}

// segmentsOnly is a reader with RSEG, but without READ8.
type segmentsOnly struct{ readers.Card }

func (c segmentsOnly) Transceive(ctx context.Context, dst, frame []byte) ([]byte, error) {
	if frame[0] == 0x02 {
		return dst, errors.ErrUnsupported
	}
	return c.Card.Transceive(ctx, dst, frame)
}

func TestByteCommandsNeverWrapIntoTheFirstSegment(t *testing.T) {
	chip, card := tap(tags.Topaz512)
	before := chip.Image()
	require.ErrorIs(t, topaz.New(segmentsOnly{card}).Write(t.Context(), 256+8, filler(120)), errors.ErrUnsupported)
	require.Equal(t, before, chip.Image())
}
