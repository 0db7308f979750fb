package type5_test

import (
	"errors"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/cardtest"
	"github.com/tapkern/tapkern/internal/rig/ndefsuite"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim/air"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/dump"
	"github.com/tapkern/tapkern/tags/type5"
)

func must[T any](v T, err error) T { return testenv.Must(v, err) }

func blank(product tags.Product) *tagsim.Type5 { return must(tagsim.NewType5(product, nil)) }

func open(tag air.Card) *type5.Tag { return type5.New(cardtest.New(tag)) }

// holding returns a tag whose memory starts with the given hex.
func holding(product tags.Product, start string) *tagsim.Type5 {
	img := blank(product).Image()
	img.Memory.Set(0, testenv.Hex(start))
	return must(tagsim.NewType5FromImage(img))
}

// unknownChip is of a maker that no table has.
func unknownChip(blocks, blockSize int) *tagsim.Type5 {
	return must(tagsim.NewType5FromImage(&dump.Image{
		Family: tags.FamilyType5, UID: testenv.Hex("E016010203040506"),
		Memory: dump.MemoryOf(make([]byte, blocks*blockSize)), Type5: &dump.Type5{BlockSize: blockSize},
	}))
}

var suite = ndefsuite.Suite{
	Open:   func(card readers.Card) ndefsuite.Processor { return type5.New(card) },
	Writes: func(c []byte) bool { return c[1]&^0x10 == 0x21 || c[1]&^0x10 == 0x22 },
	Erase: func(img *dump.Image) {
		start, end := 4, img.Memory.Len()
		if img.Memory.Bytes()[2] == 0 {
			start = 8
		}
		if img.Product == tags.ICODESLIX2 {
			end -= 4
		}
		img.Memory.Forget(start, end-start)
	},
}

func TestTheContractOfNDEF(t *testing.T) {
	for name, c := range map[string]struct {
		tag      *tagsim.Type5
		capacity int
	}{
		"SLIX":                 {blank(tags.ICODESLIX), 102},
		"SLIX2":                {blank(tags.ICODESLIX2), 308},
		"ST25DV04KC":           {blank(tags.ST25DV04KC), 500},
		"Tag-it Plus":          {blank(tags.TagItPlus), 246},
		"Tag-it Standard":      {blank(tags.TagItStandard), 22},
		"blocks of 8 bytes":    {unknownChip(20, 8), 150},
		"blocks of 32 bytes":   {unknownChip(12, 32), 372},
		"a container of eight": {holding(tags.ST25DV16KC, "E2400000 00000010"), 126},
	} {
		t.Run(name, func(t *testing.T) { suite.Run(t, c.tag, c.capacity) })
	}
}

func TestTheContainerThatFormattingWrites(t *testing.T) {
	for product, want := range map[tags.Product]string{
		tags.ICODESLIX:  "E1400D01 0300FE00",
		tags.ICODESLIX2: "E1402701 0300FE00", // as it is sold
		tags.ST25DV04KC: "E1403F00 0300FE00",
		tags.ST25DV64KC: "E2400000 000003FF 0300FE00",
		tags.TagItPlus:  "E1401F10 0300FE00",
	} {
		tag := blank(product)
		require.NoError(t, open(tag).FormatNDEF(t.Context()))
		require.Equal(t, testenv.Hex(want), tag.Image().Memory.Bytes()[:len(testenv.Hex(want))], product)
	}
}

func TestContainersAsOthersWriteThem(t *testing.T) {
	for name, c := range map[string]struct {
		product tags.Product
		start   string
		want    tags.NDEFInfo
		err     error
	}{
		"Android's, which overruns":   {tags.ICODESLIX, "E1400E01 0300FE", tags.NDEFInfo{Capacity: 106}, nil},
		"one that claims the counter": {tags.ICODESLIX2, "E1402801 0300FE", tags.NDEFInfo{Capacity: 308}, nil},
		"more than 2040 bytes":        {tags.ST25DV64KC, "E140FF04 0300FE", tags.NDEFInfo{Capacity: 8184}, nil},
		"eight bytes after E1":        {tags.ST25DV64KC, "E1400000 000003FF 0300FE", tags.NDEFInfo{Capacity: 8180}, nil},
		"a password for writing":      {tags.ICODESLIX, "E1420D01 0300FE", tags.NDEFInfo{Capacity: 102, ReadOnly: true}, nil},
		"version 2":                   {tags.ICODESLIX, "E1800D01 0300FE", tags.NDEFInfo{}, tags.ErrNoNDEF},
		"a TLV and no container":      {tags.ICODESLIX, "030A82ED", tags.NDEFInfo{}, tags.ErrNoNDEF},
		"a TLV that overruns":         {tags.ICODESLIX, "E1400D01 0370", tags.NDEFInfo{}, tags.ErrCorrupt},
	} {
		ctx, tag := t.Context(), holding(c.product, c.start)
		info, err := open(tag).NDEFInfo(ctx)
		require.ErrorIs(t, err, c.err, name)
		require.Equal(t, c.want, info, name)
		if err == nil && !info.ReadOnly {
			message := ndefsuite.Message(1, info.Capacity)
			require.NoError(t, open(tag).WriteNDEF(ctx, message), name)
			require.Equal(t, message, must(open(tag).ReadNDEF(ctx, nil)), name)
		}
	}
}

func TestFrames(t *testing.T) {
	const uid = "273A1F5E005102E0"
	ctx, card := t.Context(), cardtest.New(blank(tags.ST25DV64KC))
	var sent [][]byte
	card.OnCommand = func(c []byte) { sent = append(sent, slices.Clone(c)) }
	require.NoError(t, type5.New(card).WriteBlocks(ctx, 0x123, []byte{1, 2, 3, 4}))
	require.Equal(t, [][]byte{
		testenv.Hex("22 2B" + uid), testenv.Hex("22 3B 1F" + uid),
		testenv.Hex("62 33" + uid + "2301 0300"), testenv.Hex("22 31" + uid + "2301 01020304"), testenv.Hex("62 33" + uid + "2301 0300"),
	}, sent)
}

// This is a real SLIX2's answer, from a public log.
func TestSystemInfo(t *testing.T) {
	tag := must(tagsim.NewType5(tags.ICODESLIX2, testenv.Hex("E0040108662ED4CF")))
	require.Equal(t, testenv.Hex("00 0F CFD42E66080104E0 00 00 4F 03 01"), must(tag.Exchange(nil, []byte{0x02, 0x2B})))
	require.Equal(t, type5.SystemInfo{ICReference: 1, Blocks: 80, BlockSize: 4}, must(open(tag).SystemInfo(t.Context())))
}

func TestBlocks(t *testing.T) {
	ctx, tag := t.Context(), blank(tags.ICODESLIX2)
	p := open(tag)
	require.NoError(t, p.WriteBlocks(ctx, 77, []byte("abcdefgh")))
	require.NoError(t, p.WriteBlocks(ctx, 77, []byte("ABCDE")))
	require.Equal(t, "xABCDEfgh", string(must(p.ReadBlocks(ctx, []byte("x"), 77, 2))))
	require.ErrorContains(t, p.WriteBlocks(ctx, 78, []byte("12345")), "beyond the 316 bytes", "block 79 is a counter")
	require.NoError(t, errors.Join(p.LockBlock(ctx, 78), p.LockBlock(ctx, 78)))
	require.Equal(t, []bool{false, true}, must(p.Locked(ctx, 77, 2)))
	require.ErrorIs(t, p.WriteBlocks(ctx, 77, []byte("12345678")), tags.ErrReadOnly)
	require.Equal(t, "ABCDEfgh", string(tag.Image().Memory.Bytes()[77*4:79*4]), "nothing was written")
	_, err := p.ReadBlocks(ctx, nil, 79, 2)
	require.ErrorContains(t, err, "within blocks 0 to 79")

	require.ErrorIs(t, open(blank(tags.ST25DV04KC)).LockBlock(ctx, 2), type5.Error(0x10))
	_, err = type5.New(cardtest.New(must(tagsim.NewType2(tags.NTAG213, nil)))).ReadNDEF(ctx, nil)
	require.ErrorIs(t, err, errors.ErrUnsupported)
}

func TestLockingProtectsTheMessage(t *testing.T) {
	for product, want := range map[tags.Product][]int{tags.ICODESLIX: {0, 1, 2, 3}, tags.TagItPlus: {0, 1, 2, 3}, tags.ST25DV04KC: {0, 1}} {
		ctx, tag := t.Context(), blank(product)
		p := open(tag)
		require.NoError(t, errors.Join(p.FormatNDEF(ctx), p.WriteNDEF(ctx, make([]byte, 6)), p.MakeReadOnly(ctx)))
		require.Equal(t, want, tag.Image().Type5.Locked, product)
		require.EqualValues(t, 0x43, tag.Image().Memory.Bytes()[1])
	}
}

func TestAReaderWithOnlyBlockCommands(t *testing.T) {
	for tag, capacity := range map[*tagsim.Type5]int{blank(tags.ICODESLIX): 102, unknownChip(53, 4): 206, blank(tags.ST25DV64KC): 1012} {
		ctx, message := t.Context(), ndefsuite.Message(1, capacity)
		tap := func() *type5.Tag {
			card := cardtest.New(tag)
			card.NoNative = true
			return type5.New(card)
		}
		require.NoError(t, tap().FormatNDEF(ctx))
		require.Equal(t, capacity, must(tap().NDEFInfo(ctx)).Capacity)
		require.NoError(t, tap().WriteNDEF(ctx, message))
		require.Equal(t, message, must(open(tag).ReadNDEF(ctx, nil)))
		before := tag.Image()
		require.ErrorIs(t, tap().MakeReadOnly(ctx), errors.ErrUnsupported)
		require.Equal(t, before, tag.Image())
	}
}

func TestAChipWithNoOptionOrSystemInformation(t *testing.T) {
	ctx, tag := t.Context(), unknownChip(40, 4)
	plain := ndefsuite.Altered{Card: tag, Change: func(c []byte, exchange func([]byte) []byte) []byte {
		if c[0]&0x40 != 0 || c[1] == 0x2B {
			return nil
		}
		return exchange(c)
	}}
	require.NoError(t, errors.Join(open(plain).FormatNDEF(ctx), open(plain).WriteNDEF(ctx, []byte("hello"))))
	require.Equal(t, "hello", string(must(open(plain).ReadNDEF(ctx, nil))))
	require.Equal(t, 150, must(open(plain).NDEFInfo(ctx)).Capacity)
}

func TestAWriteThatATagItIgnoresIsCaught(t *testing.T) {
	deaf := ndefsuite.Altered{Card: blank(tags.TagItPlus), Change: func(c []byte, exchange func([]byte) []byte) []byte {
		if suite.Writes(c) {
			return nil
		}
		return exchange(c)
	}}
	require.ErrorIs(t, open(deaf).FormatNDEF(t.Context()), tags.ErrVerify)
	require.ErrorIs(t, open(deaf).LockBlock(t.Context(), 1), tags.ErrVerify)
}

func TestIdentify(t *testing.T) {
	for _, product := range []tags.Product{
		tags.ICODESLIX, tags.ICODESLIX2, tags.ICODESLIXL, tags.ST25DV04KC, tags.ST25DV16KC, tags.ST25DV64KC,
		tags.ST25TV02KC, tags.TagItPlus, tags.TagItStandard,
	} {
		want := tags.Identity{Family: tags.FamilyType5, Product: product, Exact: true}
		require.Equal(t, want, must(tags.Identify(t.Context(), cardtest.New(blank(product)))))
	}
	for uid, want := range map[string]tags.Product{
		"E0040100": tags.ICODESLI, "E0040120": tags.ICODE3, "E0040118": tags.ICODEDNA, "E0040250": tags.ICODESLIXS,
		"E007C500": tags.TagItPro, "E0022700": tags.ST25DV, "E0160000": tags.Type5Tag, "04040150": tags.Type5Tag,
	} {
		id, _ := tags.ClassifyType5(testenv.Hex(uid+"01020304"), 0)
		require.Equal(t, want, id.Product, uid)
	}
	for atr, want := range map[string]tags.Family{
		"3B8F8001804F0CA0000003060B00140000000077": tags.FamilyType5,
		"3B8F8001804F0CA0000003060B00000000000063": tags.FamilyType5,
		"3B8F8001804F0CA0000003060A0018000000007A": tags.FamilyUnknown, // iCLASS
	} {
		require.Equal(t, want, tags.Classify(readers.Activation{ATR: testenv.Hex(atr)}).Family, atr)
	}
}

func TestReadingAllocatesNothing(t *testing.T) {
	ctx, card := t.Context(), cardtest.New(holding(tags.ICODESLIX, "E1400D01 0303D00000 FE"))
	p, buffer := new(type5.Tag), make([]byte, 0, 16)
	require.Zero(t, testing.AllocsPerRun(10, func() {
		p.Reset(card)
		buffer = must(p.ReadNDEF(ctx, buffer[:0]))
	}))
	require.Len(t, buffer, 3)
}

func TestATagTooSmallForNDEF(t *testing.T) {
	ctx, tag := t.Context(), unknownChip(15, 1)
	require.ErrorIs(t, open(tag).FormatNDEF(ctx), errors.ErrUnsupported)
	require.NoError(t, open(tag).WriteBlocks(ctx, 10, []byte("lot 7")))
	require.Equal(t, tag.Image(), must(open(tag).Dump(ctx, nil)))
}
