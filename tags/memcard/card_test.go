package memcard_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/acr1281u"
	"github.com/tapkern/tapkern/sim/air"
	"github.com/tapkern/tapkern/sim/memsim"
	"github.com/tapkern/tapkern/sim/readersim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/memcard"
)

var hex = testenv.Hex

func second[T any](_ T, err error) error { return err }

// A rig is a blank card in an emulated ACR1281U.
type rig struct {
	*memcard.Card
	memory []byte
	field  *air.Field
	raw    readers.Card
	log    []string
}

func insert(t *testing.T, chip memcard.Chip) *rig {
	device, virtual := readersim.NewACR1281U(), must(memsim.New(chip))
	r := &rig{memory: virtual.Memory(), field: device.Field(readers.ICC)}
	r.field.Place(virtual)
	reader := must(acr1281u.New(readers.Ports{ICC: device.Ports().ICC}))
	reader.Observe(func(command, _ []byte) { r.log = append(r.log, fmt.Sprintf("% X", command)) })
	r.raw = must(reader.WaitCard(t.Context()))
	r.Card = must(memcard.Open(t.Context(), r.raw, chip))
	return r
}

// sent returns the commands since the last call that start with prefix.
func (r *rig) sent(prefix string) []string {
	log := slices.DeleteFunc(r.log, func(c string) bool { return !strings.HasPrefix(c, prefix) })
	r.log = nil
	return log
}

func factory(chip memcard.Chip) memcard.Code {
	if chip == memcard.SLE4428 || chip == memcard.SLE4404 {
		return memcard.Code{0xFF, 0xFF}
	}
	return memcard.Code{0xFF, 0xFF, 0xFF}
}

func wrong(chip memcard.Chip) memcard.Code { return make(memcard.Code, len(factory(chip))) }

func unlocked(t *testing.T, chip memcard.Chip) *rig {
	r := insert(t, chip)
	if err := r.PresentCode(t.Context(), factory(chip)); !errors.Is(err, errors.ErrUnsupported) {
		require.NoError(t, err)
	}
	r.log = nil
	return r
}

func TestEveryChipIsSelectedAndRead(t *testing.T) {
	const types = "\x01\x01\x01\x01\x01\x02\x02\x02\x02\x02\x02\x05\x05\x06\x06\x07\x07\x07\x08"
	for chip := memcard.I2C1K; chip <= memcard.SLE4404; chip++ {
		r, size := insert(t, chip), chip.Size()
		assert.Equal(t, []string{fmt.Sprintf("FF A4 00 00 01 %02X", types[chip-1])}, r.sent("FF A4"), chip)
		require.Len(t, r.memory, size, chip)
		assert.Len(t, must(r.Read(t.Context(), nil, 0, size)), size)
		for _, span := range [][2]int{{size, 1}, {0, size + 1}, {-1, 1}, {1, -1}} {
			assert.ErrorContains(t, second(r.Read(t.Context(), nil, span[0], span[1])), "do not lie within")
		}
	}
	assert.Equal(t, "I2C 16 kbit", memcard.I2C16K.String())
	assert.ErrorContains(t, second(memcard.Open(t.Context(), nil, 0)), "Chip(0)")
}

func TestWriteAnywhere(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for chip := memcard.I2C1K; chip <= memcard.SLE4442; chip++ {
		r, end := unlocked(t, chip), chip.Size()-3
		want := bytes.Clone(r.memory)
		for range 10 {
			address := random.IntN(end)
			data := make([]byte, random.IntN(min(300, end-address)+1))
			for i := range data {
				data[i] = byte(random.Uint32())
			}
			require.NoError(t, r.Write(t.Context(), address, data), chip)
			copy(want[address:], data)
		}
		assert.True(t, bytes.Equal(want, r.memory), chip)
	}
}

func TestI2C(t *testing.T) {
	ctx, r := t.Context(), insert(t, memcard.I2C1024K)
	assert.Equal(t, []string{"FF 01 00 00 01 03"}, r.sent("FF 01"))
	require.NoError(t, r.Write(ctx, 0xFFFF, []byte{1, 2}))
	assert.Equal(t, []string{"FF D0 FF FF 01 01", "FF D1 00 00 01 02", "FF B0 FF FF 01", "FF B1 00 00 01"}, r.sent(""))

	require.NoError(t, r.SetPageSize(ctx, 128))
	require.NoError(t, r.Write(ctx, 0, make([]byte, 256)))
	assert.Len(t, r.sent("FF D0"), 2)
	for _, size := range []int{4, 24, 256, -8} {
		require.ErrorContains(t, r.SetPageSize(ctx, size), "a page has")
	}

	r = insert(t, memcard.I2C2K)
	require.NoError(t, r.SetPageSize(ctx, 16))
	require.ErrorIs(t, r.Write(ctx, 0, []byte("0123456789ABCDEF")), tags.ErrVerify, "its page has 8 bytes")
}

func TestProtection(t *testing.T) {
	for _, chip := range []memcard.Chip{memcard.SLE4418, memcard.SLE4428, memcard.SLE4432, memcard.SLE4442} {
		ctx, r := t.Context(), unlocked(t, chip)
		require.NoError(t, r.Write(ctx, 9, []byte{1, 2}))
		require.ErrorContains(t, r.Protect(ctx, 9, []byte{1, 3}), "byte 10 does not hold")
		assert.Empty(t, r.sent("FF D1"))

		require.NoError(t, r.Protect(ctx, 9, []byte{1, 2}))
		assert.Equal(t, []string{"FF D1 00 09 02 01 02"}, r.sent("FF D1"))
		assert.Equal(t, []bool{false, true, true, false}, must(r.Protected(ctx, 8, 4)))
		require.ErrorIs(t, r.Write(ctx, 5, make([]byte, 40)), tags.ErrReadOnly)
		assert.Empty(t, r.sent("FF D0"))

		if chip.Size() == 256 {
			require.ErrorContains(t, r.Protect(ctx, 31, hex("FF FF")), "within its 32")
			continue
		}
		require.NoError(t, r.Protect(ctx, 700, hex("FF")))
		assert.Equal(t, 700-11, slices.Index(must(r.Protected(ctx, 11, 1013)), true))
	}
}

func TestOrdinaryWritesDoNotReachCodes(t *testing.T) {
	ctx, r := t.Context(), unlocked(t, memcard.SLE4428)
	require.ErrorContains(t, r.Write(ctx, 1020, hex("00 00")), "within its 1021")
	require.ErrorContains(t, r.Protect(ctx, 1021, hex("FF")), "within its 1021")
	assert.Empty(t, r.sent(""))
	require.NoError(t, r.Write(ctx, 1020, hex("00")))

	r = unlocked(t, memcard.SLE4404)
	for _, address := range []int{7, 11, 39, 50} {
		require.ErrorContains(t, r.ClearBits(ctx, address, hex("00 00")), "hold its codes")
	}
	require.ErrorContains(t, r.EraseScratchPad(ctx, 8), "user code")
	require.ErrorIs(t, r.Write(ctx, 14, hex("00")), errors.ErrUnsupported)
	assert.Empty(t, r.sent(""))
}

func TestTries(t *testing.T) {
	for chip, tries := range map[memcard.Chip]int{memcard.SLE4428: 8, memcard.SLE4442: 3, memcard.SLE4404: 4} {
		ctx, r := t.Context(), insert(t, chip)
		spendAllButOne := func() {
			for left := tries - 1; left >= 1; left-- {
				err := r.PresentCode(ctx, wrong(chip))
				rejected, ok := errors.AsType[*memcard.WrongCodeError](err)
				require.True(t, ok, err)
				require.Equal(t, left, rejected.TriesLeft)
				require.ErrorIs(t, err, tags.ErrAccess)
				require.NotErrorIs(t, err, memcard.ErrBlocked)
			}
		}
		require.ErrorContains(t, r.PresentCode(ctx, memcard.Code{1}), "not 1")
		spendAllButOne()
		r.sent("")
		require.ErrorIs(t, r.PresentCode(ctx, factory(chip)), memcard.ErrLastTry)
		assert.Empty(t, r.sent("FF 20"))
		require.NoError(t, r.PresentCodeOnLastTry(ctx, factory(chip)))
		assert.Equal(t, tries, must(r.Tries(ctx)))

		spendAllButOne() // An unlocked chip would take any code.
		require.ErrorIs(t, r.PresentCodeOnLastTry(ctx, wrong(chip)), memcard.ErrBlocked)
		r.sent("")
		require.ErrorIs(t, r.PresentCodeOnLastTry(ctx, factory(chip)), memcard.ErrBlocked)
		assert.Empty(t, r.sent("FF 20"))
	}
}

func TestALockedCardIsNotWritten(t *testing.T) {
	ctx, r := t.Context(), insert(t, memcard.SLE4442)
	one := insert(t, memcard.SLE4404)
	for _, err := range []error{
		r.Write(ctx, 40, hex("00")), r.Protect(ctx, 8, hex("FF")), r.ChangeCode(ctx, hex("01 02 03")),
		one.ClearBits(ctx, 14, hex("00")), one.EraseScratchPad(ctx, 2), one.EraseUserArea(ctx, hex("FF FF FF FF")),
	} {
		require.ErrorIs(t, err, tags.ErrAccess)
	}
	assert.Empty(t, r.sent("FF D"))
}

func TestChangeCode(t *testing.T) {
	for chip, want := range map[memcard.Chip]string{
		memcard.SLE4428: "FF D0 03 FE 02 00 00", memcard.SLE4442: "FF D2 00 01 03 00 00 00",
	} {
		ctx, r := t.Context(), unlocked(t, chip)
		require.NoError(t, r.ChangeCode(ctx, wrong(chip)))
		assert.Equal(t, []string{want}, r.sent("FF D"))
		require.NoError(t, r.Write(ctx, 40, hex("01")))
		require.ErrorIs(t, r.PresentCode(ctx, factory(chip)), tags.ErrAccess)

		// Reset by somebody else, the chip ignores writes without a word.
		r = unlocked(t, chip)
		must(memcard.Open(ctx, r.raw, chip))
		require.ErrorIs(t, r.Write(ctx, 40, hex("01")), tags.ErrVerify)
		require.ErrorIs(t, r.Protect(ctx, 8, hex("FF")), tags.ErrVerify)
		require.ErrorIs(t, r.ChangeCode(ctx, wrong(chip)), tags.ErrVerify)
	}
}

func TestAPulledCardCostsOneTry(t *testing.T) {
	ctx, r := t.Context(), insert(t, memcard.SLE4428)
	r.field.RemoveDuring(1)
	require.ErrorIs(t, r.PresentCode(ctx, wrong(memcard.SLE4428)), readers.ErrCardRemoved)
	assert.EqualValues(t, 0xFE, r.memory[1021])
}

func TestPrepaid(t *testing.T) {
	ctx, r := t.Context(), insert(t, memcard.SLE4436)
	require.ErrorIs(t, r.ClearBits(ctx, 3, hex("12")), tags.ErrVerify, "it needs the transport code")
	require.NoError(t, r.PresentCode(ctx, factory(memcard.SLE4436)))
	assert.Equal(t, []string{"FF 20 00 00 04 09 FF FF FF"}, r.sent("FF 20"))
	assert.Equal(t, 4, must(r.Tries(ctx)))

	require.NoError(t, r.ClearBits(ctx, 3, hex("12 FF FF FF FF 00 00 00 03 01")))
	assert.Equal(t, "FF D0 00 03 02 00 12", r.sent("FF D0")[0])
	require.NoError(t, r.WriteCounter(ctx, 12, 0, memcard.CounterOptions{}))
	require.NoError(t, r.WriteCounter(ctx, 11, 1, memcard.CounterOptions{Carry: true, Backup: true}))
	assert.Equal(t, []string{"FF D0 00 0C 02 00 00", "FF D0 00 0B 02 03 01"}, r.sent("FF D0"))
	assert.Equal(t, hex("00 00 00 01 FF"), r.memory[8:13])

	require.ErrorContains(t, r.WriteCounter(ctx, 11, 3, memcard.CounterOptions{}), "from 0 to 1")
	require.ErrorContains(t, r.WriteCounter(ctx, 11, 1, memcard.CounterOptions{Carry: true}), "must clear a bit")
	require.ErrorContains(t, r.WriteCounter(ctx, 12, 1, memcard.CounterOptions{Carry: true}), "can carry")
	assert.Empty(t, r.sent("FF D0"))

	r = insert(t, memcard.SLE4406)
	require.ErrorIs(t, r.ClearBits(ctx, 8, hex("FF 00")), tags.ErrAccess)
	require.ErrorIs(t, r.WriteCounter(ctx, 9, 0, memcard.CounterOptions{}), tags.ErrAccess)
	assert.Empty(t, r.sent("FF D0"), "byte 9 is still the error counter")
	require.NoError(t, r.PresentCode(ctx, wrong(memcard.SLE4406)))
	require.ErrorIs(t, r.PresentCode(ctx, wrong(memcard.SLE4406)), memcard.ErrLastTry, "the number of tries is unconfirmed")
	require.NoError(t, r.PresentCodeOnLastTry(ctx, wrong(memcard.SLE4406)))
	assert.Len(t, r.sent("FF 20"), 2)

	r = insert(t, memcard.SLE4406)
	r.memory[8] = 0
	require.ErrorIs(t, r.PresentCode(ctx, factory(memcard.SLE4406)), memcard.ErrLastTry, "it would spend units")
	require.NoError(t, r.WriteCounter(ctx, 9, 0, memcard.CounterOptions{}))
	require.ErrorIs(t, r.PresentCodeOnLastTry(ctx, factory(memcard.SLE4406)), memcard.ErrBlocked)
	assert.Empty(t, r.sent("FF 20"))
}

func TestAnSLE4404WithAnotherMapKeepsItsLastTry(t *testing.T) {
	for _, counter := range []struct {
		at    int
		first byte
		want  error
	}{{10, 0x10, tags.ErrAccess}, {11, 0x01, tags.ErrCorrupt}, {3, 0x10, tags.ErrCorrupt}} {
		memory, spent := bytes.Repeat([]byte{0xFF}, 52), 0
		chip := apdu.TransmitterFunc(func(_ context.Context, dst, command []byte) ([]byte, error) {
			switch command[1] {
			case 0xB0:
				dst = append(dst, memory[command[3]:][:command[4]]...)
			case 0x20:
				memory[counter.at] &^= counter.first << spent
				spent++
			}
			return append(dst, 0x90, 0), nil
		})
		ctx, code := t.Context(), wrong(memcard.SLE4404)
		card := must(memcard.Open(ctx, chip, memcard.SLE4404))
		require.ErrorIs(t, card.PresentCode(ctx, code), counter.want)
		for range 5 {
			require.Error(t, card.PresentCode(ctx, code))
		}
		require.ErrorIs(t, card.PresentCode(ctx, code), memcard.ErrLastTry)
		assert.Less(t, spent, 4)
	}
}

func TestAuthenticate(t *testing.T) {
	ctx, r := t.Context(), insert(t, memcard.SLE5536)
	challenge := memcard.Challenge{Data: [6]byte{1, 2, 3, 4, 5, 6}, SecondKey: true, Chained: true, Clocks: 0xA0}
	r.sent("")
	proof := must(r.Authenticate(ctx, challenge))
	assert.Equal(t, []string{"FF 84 00 00 08 81 A0 01 02 03 04 05 06", "FF C0 00 00 02"}, r.sent(""))
	challenge.Data[0]++
	assert.NotEqual(t, proof, must(r.Authenticate(ctx, challenge)))
}

func TestSLE4404(t *testing.T) {
	ctx, r, code := t.Context(), insert(t, memcard.SLE4404), memcard.Code(hex("FF FF FF FF"))
	require.NoError(t, r.PresentCode(ctx, factory(memcard.SLE4404)))
	require.NoError(t, r.EraseUserArea(ctx, code))
	assert.Equal(t, []string{"FF 20 04 08 02 FF FF"}, r.sent("FF 20"), "a blank area costs no erasure")

	require.NoError(t, r.ClearBits(ctx, 12, hex("0F 0F 0F")))
	require.ErrorContains(t, r.ClearBits(ctx, 13, hex("00 F0")), "byte 14 would need")
	require.NoError(t, r.EraseScratchPad(ctx, 2))
	assert.Equal(t, []string{"FF D0 00 0C 03 0F 0F 0F", "FF D2 00 02 00"}, r.sent("FF D"))
	assert.Equal(t, hex("FF FF 0F"), r.memory[12:15])

	require.ErrorContains(t, r.EraseUserArea(ctx, make(memcard.Code, 4)), "tries left: 63")
	assert.Equal(t, []string{"FF 20 40 28 04 00 00 00 00"}, r.sent("FF 20"))
	require.NoError(t, r.EraseUserArea(ctx, code))
	assert.Equal(t, 62, must(r.Erasures(ctx)))

	copy(r.memory[44:], hex("00 00 00 00 00 00 00 80"))
	r.memory[39] = 0
	require.ErrorIs(t, r.EraseUserArea(ctx, code), memcard.ErrLastTry)
	require.NoError(t, r.EraseUserAreaOnLastTry(ctx, code))
	r.memory[39] = 0
	require.ErrorIs(t, r.EraseUserAreaOnLastTry(ctx, code), memcard.ErrBlocked)
}

// The same bytes are other commands on other chips, so none may be sent.
func TestWhatAChipLacks(t *testing.T) {
	ctx := t.Context()
	i2c, sle4442, sle4404 := unlocked(t, memcard.I2C2K), unlocked(t, memcard.SLE4442), unlocked(t, memcard.SLE4404)
	sle4406, sle4436 := unlocked(t, memcard.SLE4406), unlocked(t, memcard.SLE4436)
	for i, err := range []error{
		second(i2c.Tries(ctx)), second(i2c.Protected(ctx, 0, 1)), i2c.Protect(ctx, 0, hex("FF")), i2c.PresentCode(ctx, nil),
		sle4442.EraseScratchPad(ctx, 1), sle4442.SetPageSize(ctx, 8), sle4442.ClearBits(ctx, 0, hex("00")),
		sle4442.EraseUserArea(ctx, nil), sle4404.ChangeCode(ctx, hex("00 00")),
		sle4404.WriteCounter(ctx, 9, 0, memcard.CounterOptions{}),
		sle4406.WriteCounter(ctx, 9, 0, memcard.CounterOptions{Backup: true}),
		second(sle4406.Authenticate(ctx, memcard.Challenge{})),
		second(sle4436.Authenticate(ctx, memcard.Challenge{Chained: true})),
	} {
		assert.ErrorIs(t, err, errors.ErrUnsupported, i)
	}
	assert.Empty(t, slices.Concat(i2c.log, sle4442.log, sle4404.log, sle4406.log, sle4436.log))
}

func TestTheWrongChip(t *testing.T) {
	r := insert(t, memcard.SLE4442)
	require.ErrorIs(t, second(memcard.Open(t.Context(), r.raw, memcard.SLE4428)), apdu.StatusFailed)

	// A chip with no error counter lets the data line float high.
	floating := apdu.TransmitterFunc(func(_ context.Context, dst, command []byte) ([]byte, error) {
		require.NotEqualValues(t, 0x20, command[1])
		if len(command) == 5 {
			dst = append(dst, bytes.Repeat([]byte{0xFF}, int(command[4]))...)
		}
		return append(dst, 0x90, 0), nil
	})
	card := must(memcard.Open(t.Context(), floating, memcard.SLE4442))
	require.ErrorIs(t, card.PresentCode(t.Context(), hex("01 02 03")), tags.ErrCorrupt)
	assert.Len(t, must(card.Read(t.Context(), nil, 0, 8)), 8, "the protection bits may be absent")
}

func TestCodePrintsMasked(t *testing.T) {
	code := memcard.Code("777")
	var out bytes.Buffer
	fmt.Fprintf(&out, "%v %s %x %d %#v %s", code, code, code, code, code, must(json.Marshal(code)))
	assert.Equal(t, strings.Repeat("****** ", 5)+`"******"`, out.String())
	assert.Equal(t, "******", slog.AnyValue(code).Resolve().String())
}
