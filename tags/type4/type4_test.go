package type4_test

import (
	"encoding/hex"
	"errors"
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/cardtest"
	"github.com/tapkern/tapkern/internal/rig/ndefsuite"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/ndef"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim/air"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/dump"
	"github.com/tapkern/tapkern/tags/type4"
)

var suite = ndefsuite.Suite{
	Open:   func(card readers.Card) ndefsuite.Processor { return type4.New(card) },
	Writes: func(command []byte) bool { return command[1]&^1 == 0xD6 },
	Erase:  func(img *dump.Image) { img.Applications[0].Files[1].Data = dump.Memory{} },
}

func must[T any](v T, err error) T { return testenv.Must(v, err) }

func open(tag air.Card) *type4.Tag { return type4.New(cardtest.New(tag)) }

func withFiles(container, file string, size int) *tagsim.Type4 {
	img := must(tagsim.NewType4(tagsim.Type4Config{})).Image()
	a, cc, data := &img.Applications[0], testenv.Hex(container), make([]byte, size)
	copy(data, testenv.Hex(file))
	if a.Files[0].Data, a.Files[1].Data = dump.MemoryOf(cc), dump.MemoryOf(data); len(cc) > 2 && cc[2]>>4 == 1 {
		a.Name[6] = 0
	}
	return must(tagsim.NewType4FromImage(img))
}

func TestNDEF(t *testing.T) {
	for mapping := 1; mapping <= 3; mapping++ {
		for _, typeB := range []bool{false, true} {
			t.Run(fmt.Sprint("mapping ", mapping, " Type B ", typeB), func(t *testing.T) {
				config := tagsim.Type4Config{Mapping: mapping, Capacity: 600, TypeB: typeB}
				if typeB {
					config.MaxRead, config.MaxWrite = 59, 52
				}
				tag := must(tagsim.NewType4(config))
				suite.Run(t, tag, 600)
				require.Equal(t, typeB, must(open(tag).Dump(t.Context(), nil)).TypeB != nil)
			})
		}
	}
	t.Run("the least MLe and MLc", func(t *testing.T) {
		suite.Run(t, must(tagsim.NewType4(tagsim.Type4Config{Capacity: 40, MaxRead: 15, MaxWrite: 1})), 40)
	})
	t.Run("offset objects", func(t *testing.T) {
		suite.Run(t, must(tagsim.NewType4(tagsim.Type4Config{Mapping: 3, Capacity: 70000, MaxRead: 0xFFFF, MaxWrite: 0xFFFF})), 70000)
	})
}

func TestOffsetObjectsOfEverySize(t *testing.T) {
	ctx := t.Context()
	for _, limit := range []int{15, 129, 130, 131, 135, 136, 137} {
		tag := must(tagsim.NewType4(tagsim.Type4Config{Mapping: 3, Capacity: 0x8200, MaxRead: limit, MaxWrite: limit}))
		message := ndefsuite.Message(1, 0x8200)
		require.NoError(t, open(tag).WriteNDEF(ctx, message))
		require.Equal(t, message, tag.Image().Applications[0].Files[1].Data.Bytes()[4:])
	}
}

func TestCommandsOnTheAir(t *testing.T) {
	for mapping, want := range map[int][]string{
		1: {"00A4040007D276000085010100", "00A4040007D2760000850100", "00A4000002E103", "00B000000F", "00A4000002E104", "00B0000002", "00B0000203"},
		2: {"00A4040007D276000085010100", "00A4000C02E103", "00B000000F", "00A4000C02E104", "00B0000002", "00B0000203"},
	} {
		card := cardtest.New(withFiles(fmt.Sprintf("000F %d0 003B 0034 0406 E104 0040 0000", mapping), "0003 D00000", 64))
		var sent []string
		card.OnCommand = func(c []byte) { sent = append(sent, fmt.Sprintf("%X", c)) }
		require.Equal(t, []byte{0xD0, 0, 0}, must(type4.New(card).ReadNDEF(t.Context(), nil)))
		require.Equal(t, want, sent)
	}
}

func TestRefusalsComeBeforeAnyWrite(t *testing.T) {
	for container, want := range map[string]error{
		"000F 20 003B 0034 0406 E104 0400 00FF": tags.ErrReadOnly,
		"000F 20 003B 0034 0406 E104 0400 0080": tags.ErrAccess,
		"000F 20 003B 0034 0406 E104 0400 8000": tags.ErrAccess,
		"000F 20 003B 0001 0406 E104 0400 0000": errors.ErrUnsupported, // The length would change in two steps.
		"000F 20 003B 0034 0406 E103 0400 0000": tags.ErrNoNDEF,        // The message would overwrite the container.
		"000F 20 003B 0034 0406 E105 0400 0000": tags.ErrNoNDEF,
		"000F 20 000E 0034 0406 E104 0400 0000": tags.ErrNoNDEF,
		"000F 20 003B 0000 0406 E104 0400 0000": tags.ErrNoNDEF,
		"000F 20 003B 0034 0406 E104 0001 0000": tags.ErrNoNDEF,
		"000F 20 003B":                          tags.ErrNoNDEF,
	} {
		require.Zero(t, suite.CountWrites(withFiles(container, "", 1024), func(p ndefsuite.Processor) {
			require.ErrorIs(t, p.WriteNDEF(t.Context(), make([]byte, 257)), want, container)
		}))
	}
	err := open(withFiles("0000", "", 8)).FormatNDEF(t.Context())
	require.ErrorIs(t, err, errors.ErrUnsupported)
}

func TestLengthsAreNotTrusted(t *testing.T) {
	ctx := t.Context()
	_, err := open(withFiles("000F 20 003B 0034 0406 E104 0040 0000", "003F", 64)).ReadNDEF(ctx, nil)
	require.ErrorIs(t, err, tags.ErrCorrupt)
	require.Equal(t, 0x7FFE, must(open(withFiles("000F 20 003B 0034 0406 E104 FFFE 0000", "", 0xFFFE)).NDEFInfo(ctx)).Capacity)

	const huge = "0011 30 00FF 00FF 0608 E104 FFFFFFFE 0000"
	require.Len(t, must(open(withFiles(huge, "00100000", 4+1<<20)).ReadNDEF(ctx, nil)), 1<<20)
	p := open(withFiles(huge, "00100001", 5+1<<20))
	_, err = p.ReadNDEF(ctx, nil)
	require.ErrorIs(t, err, ndef.ErrTooLarge)
	_, err = p.Dump(ctx, nil)
	require.ErrorIs(t, err, ndef.ErrTooLarge)
	p.MaxMessage = 2 << 20
	require.Len(t, must(p.ReadNDEF(ctx, nil)), 1+1<<20)
}

func TestOddChips(t *testing.T) {
	ctx, message := t.Context(), ndefsuite.Message(1, 300)
	chip := func(change func(c []byte, exchange func([]byte) []byte) []byte) (*type4.Tag, *tagsim.Type4) {
		tag := must(tagsim.NewType4(tagsim.Type4Config{}))
		return open(ndefsuite.Altered{Card: tag, Change: change}), tag
	}
	p, tag := chip(func(c []byte, exchange func([]byte) []byte) []byte {
		if c[1] == 0xD6 && len(c) > 20 {
			c[20] ^= 1
		}
		return exchange(c)
	})
	require.ErrorIs(t, p.WriteNDEF(ctx, message), tags.ErrVerify)
	require.Empty(t, must(open(tag).ReadNDEF(ctx, nil)), "a wrong message is withdrawn")

	p, _ = chip(func(c []byte, exchange func([]byte) []byte) []byte { // It answers with fewer bytes than asked.
		if c[1] == 0xB0 {
			c[4] = min(c[4], 7)
		}
		return exchange(c)
	})
	require.NoError(t, p.WriteNDEF(ctx, message))

	p, _ = chip(func(c []byte, exchange func([]byte) []byte) []byte { // It answers SELECT at length (nfc-pcsc issue 158).
		if c[1] == 0xA4 {
			return append(make([]byte, 256), exchange(c)...)
		}
		return exchange(c)
	})
	require.NoError(t, p.WriteNDEF(ctx, message))

	p, _ = chip(func([]byte, func([]byte) []byte) []byte { return []byte{0x90, 0} })
	_, err := p.ReadNDEF(ctx, nil)
	require.ErrorIs(t, err, tags.ErrCorrupt)

	for answer, want := range map[string]error{"6982": errors.ErrUnsupported, "9000": tags.ErrVerify} {
		p, _ = chip(func(c []byte, exchange func([]byte) []byte) []byte {
			if c[1] == 0xD6 {
				return testenv.Hex(answer)
			}
			return exchange(c)
		})
		require.ErrorIs(t, p.MakeReadOnly(ctx), want)
	}
}

func TestReadAllocatesNothing(t *testing.T) {
	if testenv.Race {
		t.Skip("the race detector allocates")
	}
	tag := must(tagsim.NewType4(tagsim.Type4Config{}))
	require.NoError(t, open(tag).WriteNDEF(t.Context(), ndefsuite.Message(1, 500)))
	card, p, dst := cardtest.New(tag), type4.New(nil), make([]byte, 0, 512)
	require.Zero(t, testing.AllocsPerRun(10, func() {
		p.Reset(card)
		must(p.ReadNDEF(t.Context(), dst))
	}))
}

func TestReferenceMemory(t *testing.T) {
	seen := 0
	for _, c := range testenv.VectorJSON[[]struct {
		Name, CC, Memory         string
		NDEF                     *string
		Type, Capacity, MLe, MLc int
		FileID                   string `json:"file_id"`
		Read                     byte   `json:"read_access"`
		Write                    byte   `json:"write_access"`
	}](t, "tags/memory.json") {
		if c.Type != 4 {
			continue
		}
		seen++
		t.Run(c.Name, func(t *testing.T) {
			p := open(withFiles(c.CC, c.Memory, c.Capacity+64))
			got, err := p.ReadNDEF(t.Context(), nil)
			if c.NDEF == nil {
				require.ErrorIs(t, err, tags.ErrNoNDEF)
				return
			}
			require.NoError(t, err)
			require.Equal(t, *c.NDEF, hex.EncodeToString(got))
			require.Equal(t, tags.NDEFInfo{Capacity: c.Capacity, ReadOnly: c.Write != 0}, must(p.NDEFInfo(t.Context())))
			cc := must(p.Container(t.Context()))
			require.Equal(t, []int{c.MLe, c.MLc, int(c.Read), int(c.Write)}, []int{cc.MaxRead, cc.MaxWrite, int(cc.ReadAccess), int(cc.WriteAccess)})
			require.Equal(t, c.FileID, fmt.Sprintf("%04x", cc.FileID))
		})
	}
	require.NotZero(t, seen)
}

func TestTheLengthIsNotWrittenWithMoreThanAFrameOfData(t *testing.T) {
	for size, want := range map[int][]int{117: {119}, 118: {2, 118, 2}} {
		card := cardtest.New(must(tagsim.NewType4(tagsim.Type4Config{})))
		p := type4.New(card)
		require.NoError(t, p.WriteNDEF(t.Context(), ndefsuite.Message(1, 9)))
		var written []int
		card.OnCommand = func(c []byte) {
			if c[1] == 0xD6 {
				written = append(written, int(c[4]))
			}
		}
		require.NoError(t, p.WriteNDEF(t.Context(), ndefsuite.Message(2, size)))
		require.Equal(t, want, written)
	}
}

func TestAnApplicationThatWantsAKeyIsNotUnformatted(t *testing.T) {
	guarded := ndefsuite.Altered{Card: testenv.Must(tagsim.NewType4(tagsim.Type4Config{})), Change: func(c []byte, exchange func([]byte) []byte) []byte {
		if c[1] == 0xA4 && c[2] == 0x04 && c[11] == 0x01 {
			return []byte{0x69, 0x82}
		}
		return exchange(c)
	}}
	_, err := type4.New(cardtest.New(guarded)).ReadNDEF(t.Context(), nil)
	require.ErrorIs(t, err, tags.ErrAccess)
	require.NotErrorIs(t, err, tags.ErrNoNDEF)
}
