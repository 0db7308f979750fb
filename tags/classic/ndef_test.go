package classic_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/cardtest"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/classic"
)

func TestReferenceCRCs(t *testing.T) {
	cases := testenv.VectorJSON[struct {
		Cases []struct{ Data, CRC string } `json:"mad_crc"`
	}](t, "tags/tagcrypto.json").Cases
	require.NotEmpty(t, cases)
	for _, c := range cases {
		require.Equal(t, testenv.Hex(c.CRC)[0], classic.CRC(testenv.Hex(c.Data)))
	}
}

func TestFormatLayout(t *testing.T) {
	b := newBench(t, tags.Classic4K, nil)
	_, err := b.ReadNDEF(t.Context(), nil)
	require.ErrorIs(t, err, classic.ErrNoDirectory)
	require.Equal(t, 2, b.card.Exchanges())

	require.NoError(t, b.FormatNDEFWithKey(t.Context(), keyB))
	require.Equal(t, "0F00"+strings.Repeat("03E1", 15)+"A0A1A2A3A4A5787788C20708090A0B0C", b.blocks(1, 3))
	require.Equal(t, "9E00"+strings.Repeat("03E1", 23)+"A0A1A2A3A4A5787788C20708090A0B0C", b.blocks(64, 4))
	require.Equal(t, "D3F7D3F7D3F77F0788400708090A0B0C", b.blocks(255, 1))

	b.tapAgain()
	require.ErrorIs(t, b.MakeReadOnly(t.Context()), tags.ErrAccess)
	b.requireNoWrite(t)
	require.NoError(t, b.WriteNDEF(t.Context(), filler(29)), "key A is enough")
	b.tapAgain()
	_, err = b.ReadNDEF(t.Context(), nil)
	require.NoError(t, err)
	require.Equal(t, map[byte]int{0x60: 3, 0x30: 9}, b.sent)

	b.AddKeys(keyB)
	require.NoError(t, b.MakeReadOnly(t.Context()))
	require.Equal(t, "A0A1A2A3A4A5078F0FC20708090A0B0C", b.blocks(3, 1))
	require.Equal(t, "D3F7D3F7D3F7078F0F430708090A0B0C", b.blocks(255, 1))
}

func TestOneClosedSectorStopsAllWriting(t *testing.T) {
	closed := map[int]string{63: trailer(classic.Access{3: classic.TrailerByB})}
	b := newBench(t, tags.Classic1K, closed)
	err := b.FormatNDEF(t.Context())
	require.ErrorIs(t, err, tags.ErrAccess)
	require.ErrorContains(t, err, "sector 15")
	b.requireNoWrite(t)

	b.AddKeys(keyB)
	require.NoError(t, b.FormatNDEF(t.Context()))
	b.patch(t, closed)
	require.ErrorIs(t, b.WriteNDEF(t.Context(), filler(700)), tags.ErrAccess)
	b.patch(t, map[int]string{63: "D3F7D3F7D3F7078F0F43"})
	require.ErrorIs(t, b.WriteNDEF(t.Context(), filler(700)), tags.ErrReadOnly)
	b.requireNoWrite(t)
}

// shared returns a 1K card whose directory gives some sectors to another application.
func shared(t *testing.T, taken ...int) *bench {
	t.Helper()
	listing := make([]byte, 32)
	blocks := map[int]string{3: "A0A1A2A3A4A5787788C1FFFFFFFFFFFF"}
	for _, s := range taken {
		listing[2*s], listing[2*s+1] = 0x01, 0x48
		blocks[4*s], blocks[4*s+3] = "0301AA", trailer(classic.Access{3: classic.TrailerByB})
	}
	listing[1] = byte(taken[0])
	listing[0] = classic.CRC(listing[1:])
	blocks[1] = fmt.Sprintf("%X", listing)
	return newBench(t, tags.Classic1K, blocks)
}

func TestOtherApplicationsAreKept(t *testing.T) {
	ctx, b := t.Context(), shared(t, 1, 3)
	before := b.blocks(4, 4) + b.blocks(12, 4) + b.blocks(3, 1)
	require.NoError(t, b.FormatNDEF(ctx))
	d, err := b.Directory(ctx)
	require.NoError(t, err)
	require.Equal(t, []classic.AID{classic.AIDAbsent, 0x4801, classic.AIDNDEF, 0x4801}, d.AIDs[:4])
	require.Equal(t, 1, d.Publisher)
	require.False(t, d.BadCRC)
	require.NoError(t, b.WriteNDEF(ctx, filler(13*48-4)))
	require.NoError(t, b.MakeReadOnly(ctx))
	got, err := b.ReadNDEF(ctx, nil)
	require.NoError(t, err)
	require.Equal(t, filler(13*48-4), got)
	require.Equal(t, before, b.blocks(4, 4)+b.blocks(12, 4)+b.blocks(3, 1))
}

func TestATornDirectoryUpdateCanBeFinished(t *testing.T) {
	ctx := t.Context()
	for _, taken := range [][]int{{1}, {1, 2, 3, 4, 5, 6, 7}} {
		whole := shared(t, taken...)
		require.NoError(t, whole.FormatNDEF(ctx))
		for n := range whole.card.Exchanges() {
			b := shared(t, taken...)
			b.card.Field.RemoveDuring(n)
			require.ErrorIs(t, b.FormatNDEF(ctx), readers.ErrCardRemoved)
			b.tapAgain()
			got, err := b.ReadNDEF(ctx, nil)
			if require.Empty(t, got); err != nil {
				require.ErrorIs(t, err, tags.ErrNoNDEF)
			}
			require.NoError(t, b.FormatNDEF(ctx))
			require.Equal(t, whole.blocks(0, 64), b.blocks(0, 64))
		}
	}
}

// Proxmark3 pull request 109.
func TestAWrongCRCIsReportedAndTolerated(t *testing.T) {
	b := newBench(t, tags.Classic1K, nil)
	require.NoError(t, b.FormatNDEF(t.Context()))
	b.patch(t, map[int]string{1: "55"})
	d, err := b.Directory(t.Context())
	require.NoError(t, err)
	require.True(t, d.BadCRC)
	require.NoError(t, b.WriteNDEF(t.Context(), filler(5)))

	b = shared(t, 1)
	b.patch(t, map[int]string{1: "55"})
	require.ErrorIs(t, b.FormatNDEF(t.Context()), tags.ErrCorrupt)
	b.requireNoWrite(t)
}

func TestADirectoryUnderTheFactoryKeyIsNotTakenForABlankCard(t *testing.T) {
	const factory = "FFFFFFFFFFFFFF0780C1FFFFFFFFFFFF"
	b := shared(t, 1)
	b.patch(t, map[int]string{3: factory, 7: factory})
	for range 2 {
		require.ErrorIs(t, b.FormatNDEF(t.Context()), tags.ErrAccess)
		b.requireNoWrite(t)
	}

	// An NDEF card whose keys were reset has nothing else to lose.
	b = newBench(t, tags.Classic1K, nil)
	require.NoError(t, b.FormatNDEF(t.Context()))
	want := b.blocks(0, 64)
	b.patch(t, map[int]string{3: factory})
	require.NoError(t, b.FormatNDEF(t.Context()))
	require.Equal(t, want, b.blocks(0, 64))
}

func TestACardThatRefusesEveryKeyIsNotUnformatted(t *testing.T) {
	ctx, own := t.Context(), readers.Key{1, 2, 3, 4, 5, 6}
	chip := testenv.Must(tagsim.NewClassic(tags.Classic1K, nil))
	tap := func() *classic.Tag { return classic.New(cardtest.New(chip)) }
	require.NoError(t, errors.Join(tap().FormatNDEF(ctx), tap().WriteNDEF(ctx, []byte("hello"))))
	access, userByte, err := tap().ReadAccess(ctx, 0)
	require.NoError(t, err)
	require.NoError(t, tap().WriteTrailer(ctx, 0, classic.Trailer{KeyA: own, Access: access, UserByte: userByte, KeyB: own}))

	before, wrong, right := chip.Image(), tap(), tap()
	wrong.AddKeys(readers.Key{9})
	for _, tag := range []*classic.Tag{tap(), wrong} {
		_, readErr := tag.ReadNDEF(ctx, nil)
		for _, err := range []error{readErr, tag.WriteNDEF(ctx, nil), tag.FormatNDEF(ctx)} {
			require.ErrorIs(t, err, tags.ErrAccess)
			require.NotErrorIs(t, err, tags.ErrNoNDEF)
		}
	}
	require.Equal(t, before, chip.Image())
	right.AddKeys(own)
	require.Equal(t, "hello", string(testenv.Must(right.ReadNDEF(ctx, nil))))
}
