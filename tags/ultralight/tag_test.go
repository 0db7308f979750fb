package ultralight_test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/cardtest"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim/air"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/ultralight"
)

type bench struct {
	*ultralight.Tag
	chip *tagsim.Type2
	card *cardtest.Card
	sent map[byte]int // by opcode, since the tap began
}

// newBench presents a new tag, with hex written over it from the given pages on.
func newBench(t *testing.T, product tags.Product, pages map[int]string) *bench {
	t.Helper()
	chip, err := tagsim.NewType2(product, nil)
	require.NoError(t, err)
	img := chip.Image()
	for page, hex := range pages {
		img.Memory.Set(page*4, testenv.Hex(hex))
	}
	chip, err = tagsim.NewType2FromImage(img)
	require.NoError(t, err)
	b := &bench{Tag: new(ultralight.Tag), chip: chip, card: cardtest.New(chip)}
	b.card.OnCommand = func(c []byte) { b.sent[c[0]]++ }
	b.tapAgain()
	return b
}

func (b *bench) tapAgain() {
	b.card.Present(b.chip)
	b.Reset(b.card)
	b.sent = map[byte]int{}
}

func (b *bench) pages(first, count int) []byte {
	return b.chip.Image().Memory.Bytes()[first*4:][:count*4]
}

func (b *bench) requireNoWrite(t *testing.T) {
	t.Helper()
	require.Zero(t, b.sent[0xA2])
}

func (b *bench) requireMessage(t *testing.T, want []byte) {
	t.Helper()
	got, err := b.ReadNDEF(t.Context(), nil)
	require.NoError(t, err)
	require.Equal(t, want, got)
}

func filler(n int) []byte { return bytes.Repeat([]byte{0xEE}, n) }

func TestA29ByteMessageTakesThreeReads(t *testing.T) {
	for _, product := range []tags.Product{tags.NTAG213, tags.NTAG215} {
		b := newBench(t, product, nil)
		require.NoError(t, b.WriteNDEF(t.Context(), filler(29)))
		b.tapAgain()
		b.requireMessage(t, filler(29))
		require.Equal(t, map[byte]int{0x30: 3}, b.sent)
	}
}

// nfccard-tool issue 3.
func TestTheMessageFollowsALockControlTLV(t *testing.T) {
	b := newBench(t, tags.NTAG213, map[int]string{4: "0103A00C 340303D0 0000FE"})
	b.requireMessage(t, testenv.Hex("D00000"))
}

// don/NDEF issue 60.
func TestA256BytePayloadComesBackWhole(t *testing.T) {
	b := newBench(t, tags.NTAG215, nil)
	message := append(testenv.Hex("C5 00 00000100"), filler(256)...)
	require.NoError(t, b.WriteNDEF(t.Context(), message))
	require.Equal(t, testenv.Hex("03FF0106"), b.pages(4, 1))
	b.requireMessage(t, message)
}

// As in libnfc issue 750, the activation says only "Ultralight"; here the
// capability container is wrong as well.
func TestTheChipLimitsACapabilityContainerThatClaimsTooMuch(t *testing.T) {
	for _, noNative := range []bool{false, true} {
		for _, cc := range []string{"E1101200", "E1106D00", "E110FF00"} {
			b := newBench(t, tags.NTAG213, map[int]string{3: cc, 4: "0300FE00 00000000"})
			b.card.NoNative = noNative
			tail := b.pages(40, 5)
			info, err := b.NDEFInfo(t.Context())
			require.NoError(t, err)
			require.Equal(t, 142, info.Capacity)
			require.Equal(t, &tags.CapacityError{Size: 143, Capacity: 142}, b.WriteNDEF(t.Context(), filler(143)))
			require.NoError(t, b.WriteNDEF(t.Context(), filler(142)))
			require.Equal(t, tail, b.pages(40, 5))
		}
	}
}

func TestALockTLVCannotAimAtTheConfiguration(t *testing.T) {
	pages := map[int]string{4: "0103A440 340300FE"}
	b := newBench(t, tags.NTAG213, pages)
	config := b.pages(41, 4)
	require.NoError(t, b.MakeReadOnly(t.Context()))
	require.Equal(t, testenv.Hex("FF0F00BD"), b.pages(40, 1))
	require.Equal(t, config, b.pages(41, 4))

	b = newBench(t, tags.NTAG213, pages)
	b.card.NoNative = true
	require.ErrorIs(t, b.MakeReadOnly(t.Context()), errors.ErrUnsupported)
	b.requireNoWrite(t)
}

func TestAChipThatOnlyLooksSmallIsNotLocked(t *testing.T) {
	b := newBench(t, tags.NTAG215, map[int]string{41: "000000FF", 131: "0400002D 80"})
	b.card.NoNative = true
	require.ErrorIs(t, b.MakeReadOnly(t.Context()), errors.ErrUnsupported)
	require.ErrorIs(t, b.LockPages(t.Context(), 16, 2), errors.ErrUnsupported)
	b.requireNoWrite(t)
}

func TestAReadThatWrapsIsNotTakenForData(t *testing.T) {
	for first := 4; first < 9; first++ {
		b := newBench(t, tags.NTAG215, map[int]string{4: "0312"})
		_, err := b.Authenticate(t.Context(), ultralight.FactoryPassword())
		require.NoError(t, err)
		require.NoError(t, b.Protect(t.Context(), ultralight.Protection{FirstPage: first, Reads: true}))
		b.tapAgain()
		_, err = b.ReadNDEF(t.Context(), nil)
		require.ErrorIs(t, err, tags.ErrAccess)

		img, err := b.Dump(t.Context(), nil)
		require.NoError(t, err)
		require.Equal(t, (135-first)*4, img.Memory.Unknown())
		require.Len(t, img.Version, 8)
	}

	b := newBench(t, tags.Ultralight, nil)
	_, err := b.ReadPages(t.Context(), nil, 14, 4)
	require.ErrorIs(t, err, tags.ErrAccess)
	echo := bytes.Repeat(b.pages(0, 1), 5)
	require.NoError(t, b.WritePages(t.Context(), 5, echo))
	got, err := b.ReadPages(t.Context(), nil, 5, 5)
	require.NoError(t, err)
	require.Equal(t, echo, got, "data that looks like page 0 is still data")
}

func TestRefusalsComeBeforeAnyWrite(t *testing.T) {
	for name, c := range map[string]struct {
		pages map[int]string
		want  error
	}{
		"static lock":      {map[int]string{2: "00000080"}, tags.ErrReadOnly},
		"dynamic lock":     {map[int]string{40: "00080000"}, tags.ErrReadOnly},
		"read-only CC":     {map[int]string{3: "E110120F"}, tags.ErrReadOnly},
		"proprietary CC":   {map[int]string{3: "E1101208"}, tags.ErrAccess},
		"write protection": {map[int]string{41: "04000020"}, tags.ErrAccess},
		"read protection":  {map[int]string{41: "04000020 80"}, tags.ErrAccess},
		"no CC":            {map[int]string{3: "00000000"}, tags.ErrNoNDEF},
		"overlong TLV":     {map[int]string{4: "03F0"}, tags.ErrCorrupt},
	} {
		b := newBench(t, tags.NTAG213, c.pages)
		require.ErrorIs(t, b.WriteNDEF(t.Context(), filler(137)), c.want, name)
		b.requireNoWrite(t)
	}
	b := newBench(t, tags.NTAG213, map[int]string{41: "04000020 80"})
	require.NoError(t, b.WriteNDEF(t.Context(), filler(20)), "it stays below the protected pages")
	b.tapAgain()
	require.ErrorIs(t, b.MakeReadOnly(t.Context()), tags.ErrAccess)
	b.requireNoWrite(t)
}

func TestFormat(t *testing.T) {
	b := newBench(t, tags.Ultralight, map[int]string{3: "00000001"})
	require.ErrorIs(t, b.FormatNDEF(t.Context()), tags.ErrReadOnly)
	b.requireNoWrite(t)

	b = newBench(t, tags.UltralightC, nil)
	require.NoError(t, b.FormatNDEF(t.Context()))
	require.Equal(t, testenv.Hex("E1101200 0103A010 440300FE"), b.pages(3, 3))

	b = newBench(t, tags.NTAG213, map[int]string{4: "0203B002 0303F0"})
	require.NoError(t, b.FormatNDEF(t.Context()))
	require.Equal(t, testenv.Hex("0203B002 030300FE"), b.pages(4, 2), "control TLVs stay")
}

func TestAMirrorDoesNotFailTheVerification(t *testing.T) {
	b := newBench(t, tags.NTAG215, map[int]string{131: "540005FF"})
	require.NoError(t, b.WriteNDEF(t.Context(), []byte("id=00000000000000&x")))
	b.requireMessage(t, []byte("id=04A1B2C3D4E880&x"))
	require.Equal(t, "\x03\x13id=00000000000000&x", string(b.pages(4, 6)[:21]))
}

func TestWritePagesStaysInUserMemory(t *testing.T) {
	b := newBench(t, tags.NTAG213, map[int]string{39: "01020304"})
	for _, c := range [][2]int{{-1, 4}, {0, 4}, {2, 4}, {3, 8}, {39, 5}, {40, 4}, {43, 4}, {1 << 30, 4}} {
		require.ErrorContains(t, b.WritePages(t.Context(), c[0], filler(c[1])), "pages 4 to 39")
	}
	b.requireNoWrite(t)
	require.NoError(t, b.WritePages(t.Context(), 38, filler(6)))
	require.Equal(t, testenv.Hex("EEEEEEEE EEEE0304"), b.pages(38, 2))
	_, err := b.ReadPages(t.Context(), nil, 255, 2)
	require.ErrorContains(t, err, "0 to 255")
}

func TestLockPagesAndOTP(t *testing.T) {
	b := newBench(t, tags.UltralightC, nil)
	for _, c := range [][2]int{{2, 1}, {16, 3}, {17, 3}, {36, 5}, {5, 0}} {
		require.Error(t, b.LockPages(t.Context(), c[0], c[1]), c)
	}
	b.requireNoWrite(t)
	require.NoError(t, b.LockPages(t.Context(), 15, 5))
	require.NoError(t, b.LockPages(t.Context(), 28, 4))
	for page := 4; page < 40; page++ {
		err := b.card.WriteBlock(t.Context(), page, filler(4))
		require.Equal(t, page >= 15 && page < 20 || page/4 == 7, err != nil, page)
		b.tapAgain()
		require.Equal(t, err != nil, errors.Is(b.WritePages(t.Context(), page, []byte{1}), tags.ErrReadOnly), page)
	}
	require.NoError(t, b.SetOTP(t.Context(), [4]byte{1}))
	require.NoError(t, b.SetOTP(t.Context(), [4]byte{2, 3: 8}))
	require.Equal(t, testenv.Hex("03000008"), b.pages(3, 1))

	b = newBench(t, tags.NTAG213, map[int]string{2: "00000200"})
	require.ErrorIs(t, b.LockPages(t.Context(), 4, 1), tags.ErrVerify, "a block-locking bit has frozen it")
}

// foreign is another maker's tag: plain memory, and no command but READ and WRITE.
type foreign []byte

func (f foreign) Activate() air.Identity {
	return air.Identity{Technology: readers.TypeA, UID: testenv.Hex("05313233343536")}
}

func (f foreign) Exchange(dst, c []byte) ([]byte, error) {
	switch {
	case len(c) < 2 || int(c[1])*4 >= len(f):
	case c[0] == 0x30:
		for i := range 16 {
			dst = append(dst, f[(int(c[1])*4+i)%len(f)])
		}
		return dst, nil
	case c[0] == 0xA2:
		copy(f[int(c[1])*4:], c[2:])
		return dst, nil
	}
	return dst, air.ErrNAK
}

func TestAnUnknownChipGoesByItsTLVs(t *testing.T) {
	newTag := func(pages int, content string) (foreign, *ultralight.Tag) {
		mem := make(foreign, pages*4)
		copy(mem[12:], testenv.Hex(content))
		return mem, ultralight.New(cardtest.New(mem))
	}
	// Ten lock bits at byte 82, in the midst of the data.
	mem, tag := newTag(38, "E1101000 0103520A 340300FE")
	require.NoError(t, tag.WriteNDEF(t.Context(), filler(119)))
	require.Equal(t, testenv.Hex("EEEE0000EE"), []byte(mem[80:85]))
	require.Error(t, tag.WritePages(t.Context(), 20, filler(4)))
	require.Error(t, tag.WritePages(t.Context(), 36, filler(4)))
	require.NoError(t, tag.MakeReadOnly(t.Context()))
	require.Equal(t, testenv.Hex("EEEEFF03EE"), []byte(mem[80:85]))

	mem, tag = newTag(38, "E1101000 0300FE")
	require.NoError(t, tag.MakeReadOnly(t.Context()))
	require.Equal(t, testenv.Hex("FF030000"), []byte(mem[144:148]), "the default place")

	_, tag = newTag(38, "00000000")
	require.ErrorIs(t, tag.FormatNDEF(t.Context()), errors.ErrUnsupported)
	require.Error(t, tag.WritePages(t.Context(), 16, filler(4)))

	_, tag = newTag(256, "E110EA00 03FF0500")
	_, err := tag.ReadNDEF(t.Context(), nil)
	require.ErrorIs(t, err, errors.ErrUnsupported)
}

func TestAReadProtectedNTAG213IsNotTakenForAnOlderChip(t *testing.T) {
	for _, auth0 := range []string{"2A", "2C"} { // the sizes of an NTAG203 and an Ultralight C
		b := newBench(t, tags.NTAG213, map[int]string{41: "040000" + auth0 + "80"})
		b.card.NoNative = true
		before := b.pages(0, 45)
		require.ErrorIs(t, b.IncrementCounter(t.Context(), 0, 1), errors.ErrUnsupported)
		require.Equal(t, before, b.pages(0, 45))
		if err := b.LockPages(t.Context(), 28, 4); auth0 == "2A" {
			require.ErrorIs(t, err, tags.ErrAccess)
			require.Equal(t, before, b.pages(0, 45))
		} else {
			require.NoError(t, err)
			require.Equal(t, testenv.Hex("C00000BD"), b.pages(40, 1))
		}
	}
}

func TestALockTLVCannotAimPastTheUserMemoryOfAnInferredChip(t *testing.T) {
	// It shows 43 pages, the size of no known chip, and the TLV names AUTH0.
	b := newBench(t, tags.NTAG213, map[int]string{4: "0103A708 340300FE", 41: "0400002B 80"})
	b.card.NoNative = true
	before := b.pages(0, 45)
	require.ErrorIs(t, b.MakeReadOnly(t.Context()), tags.ErrCorrupt)
	require.Equal(t, before, b.pages(0, 45))
}

// Read protection decides what size a chip seems to have, so it is tried from every page.
func TestNoContainerOrProtectionLetsAWriteLeaveUserMemory(t *testing.T) {
	for product, at := range map[tags.Product]struct{ userEnd, config int }{
		tags.UltralightUL11: {16, 16}, tags.NTAG210: {16, 16}, tags.UltralightUL21: {36, 37},
		tags.NTAG212: {36, 37}, tags.NTAG213: {40, 41}, tags.NTAG215: {130, 131}, tags.NTAG216: {226, 227},
	} {
		for auth0 := 5; auth0 <= at.config+4; auth0++ {
			for _, size := range []string{"7E", "FF"} {
				b := newBench(t, product, map[int]string{3: "E110" + size + "00 0300FE00", at.config: fmt.Sprintf("000000%02X 80", auth0)})
				b.card.NoNative = true
				outside := func() []byte { return slices.Concat(b.pages(0, 4), b.pages(at.userEnd, at.config+4-at.userEnd)) }
				before := outside()
				info, err := b.NDEFInfo(t.Context())
				require.NoError(t, err)
				for _, err := range []error{b.WriteNDEF(t.Context(), filler(info.Capacity)), b.FormatNDEF(t.Context())} {
					require.True(t, err == nil || auth0 < at.userEnd && errors.Is(err, tags.ErrAccess), "%s, AUTH0 %d: %v", product, auth0, err)
				}
				require.Equal(t, before, outside(), "%s, AUTH0 %d", product, auth0)
			}
		}
	}
}
