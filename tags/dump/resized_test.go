package dump_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/ndefsuite"
	"github.com/tapkern/tapkern/sim"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/dump"
)

// holding returns a built-in tag with a message of at most size bytes, and the address
// at which that message ends.
func holding(t *testing.T, name string, size int) (m *dump.Image, message []byte, end int) {
	t.Helper()
	tag := must(tagsim.FromImage(sample(name)))
	message = ndefsuite.Message(1, min(size, must(processor(tag).NDEFInfo(t.Context())).Capacity))
	require.NoError(t, processor(tag).WriteNDEF(t.Context(), message))
	m, other := tag.Image(), slices.Clone(message)
	other[len(other)-1]++
	require.NoError(t, processor(tag).WriteNDEF(t.Context(), other))
	for changed := tag.Image().Memory.Bytes(); changed[end] == m.Memory.Bytes()[end]; {
		end++
	}
	return m, message, end + 1
}

// resized cuts a tag's memory to size, or pads it with fill.
func resized(m *dump.Image, size int, fill byte) []byte {
	file := bytes.Repeat([]byte{fill}, size)
	copy(file, m.Memory.Bytes())
	return file
}

func TestARawFileOfAnyLengthGivesItsMessageOrAnError(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	chipSizes := []int{64, 80, 120, 164, 168, 176, 180, 184, 192, 240, 304, 320, 512, 540, 924, 944, 1024, 1940, 2048, 4096, 8192}
	for _, card := range sim.Cards() {
		if card.Kind != sim.Tag || sample(card.Name).Memory.Len() == 0 {
			continue
		}
		for _, length := range []int{20, 129, 300, 8192} {
			want, message, end := holding(t, card.Name, length)
			whole := want.Memory.Len()
			sizes := append([]int{16, end - 4, end - 1, end, end + 1, end + 17, whole - 8, whole - 1, whole + 1, whole + 32}, chipSizes...)
			for range 10 {
				sizes = append(sizes, 16+random.IntN(whole), whole+random.IntN(2048))
			}
			for _, size := range sizes {
				for _, fill := range []byte{0x00, 0xFF} {
					which := fmt.Sprintf("%s with a message up to byte %d, in %d bytes, padded with %02X", card.Name, end, size, fill)
					got, _, err := dump.Parse(resized(want, size, fill))
					if size < end {
						if err != nil {
							require.ErrorContains(t, err, "cut short", which)
						} else {
							_, err = processor(must(tagsim.FromImage(got))).ReadNDEF(t.Context(), nil)
							require.Error(t, err, which)
						}
						break
					}
					require.NoError(t, err, which)
					require.Equal(t, want.Family, got.Family, which)
					read, err := processor(must(tagsim.FromImage(got))).ReadNDEF(t.Context(), nil)
					require.NoError(t, err, which)
					require.Equal(t, message, read, which)
					if size <= whole { // There is no padding to vary.
						break
					}
				}
			}
		}
	}
}

func TestContentOutweighsARawFilesSize(t *testing.T) {
	for name, sizes := range map[string][]int{
		"ultralight":      {164, 180, 512, 540},
		"ultralight-c":    {64, 164, 176, 180, 540},
		"ultralight-ev1":  {64, 80, 180},
		"ntag203":         {180, 540, 1024},
		"ntag213":         {64, 120, 164, 168, 192},
		"ntag215":         {64, 180, 184, 240},
		"ntag216":         {64, 540},
		"classic-mini":    {120, 512, 540, 4096},
		"classic1k":       {120, 320, 512, 4096},
		"classic1k-blank": {512, 4096},
		"classic4k":       {1088, 2048},
		"topaz":           {64, 125, 512, 1024},
		"topaz-blank":     {125, 512, 1024},
		"topaz512":        {64, 120, 320, 517, 1024},
		"topaz512-blank":  {120, 1024},
	} {
		want := sample(name)
		for _, size := range sizes {
			for _, fill := range []byte{0x00, 0xFF} {
				got := parse(t, string(resized(want, size, fill)))
				require.Equal(t, want.Product, got.Product, "%s in %d bytes", name, size)
				require.Equal(t, max(0, want.Memory.Len()-size), got.Memory.Unknown(), "%s in %d bytes", name, size)
			}
		}
	}
	nameless := sample("classic1k")
	nameless.Memory.Set(0, make([]byte, 16))
	requireLink(t, tapped(t, resized(nameless, 512, 0)), tags.Classic1K, sim.SampleURI)
}

// A container may claim any size, so it does not outweigh what shows the chip.
func TestAWholeRawFileKeepsItsChipWhateverItClaims(t *testing.T) {
	for name, claims := range map[string]string{
		"ultralight": "\x12", "ntag203": "\x06\x3E", "ultralight-c": "\x06\x3E", "ntag213": "\x06\x3E", "ntag215": "\x06\x12\x6D", "topaz512": "\x0E",
	} {
		want, at := sample(name), 14
		if want.Family == tags.FamilyTopaz {
			at = 10
		}
		for _, claim := range []byte(claims) {
			want.Memory.Set(at, []byte{claim})
			require.Equal(t, want.Product, parse(t, string(want.Memory.Bytes())).Product, "it claims %02X", claim)
		}
	}
}

func TestUnknownBytesAreNeverPartOfAMessage(t *testing.T) {
	for name, unit := range map[string]int{"ultralight": 4, "ntag203": 4, "ntag215": 4, "classic1k": 16, "topaz512": 128, "st25dv": 4} {
		m, _, end := holding(t, name, 300)
		last := (end - 1) / unit * unit
		for _, unknown := range []int{unit, m.Memory.Len() - last} {
			withheld := m.Clone()
			withheld.Memory.Forget(last, unknown)
			tag := must(tagsim.FromImage(parse(t, textOf(withheld, dump.Native))))
			_, err := processor(tag).ReadNDEF(t.Context(), nil)
			require.ErrorIs(t, err, tags.ErrAccess, name)
			again := must(processor(tag).(ndefsuite.Processor).Dump(t.Context(), nil))
			require.False(t, again.Memory.Known(last, 1), "a dump of the %s invents bytes", name)
		}
		m.Memory.Forget(last+1, m.Memory.Len()-last-1)
		if _, _, err := dump.Parse([]byte(textOf(m, dump.Native))); end > last+1 {
			require.ErrorContains(t, err, fmt.Sprint("lacks byte ", last+1), name)
		} else {
			require.NoError(t, err, name)
		}
	}
	m, _, _ := holding(t, "classic1k", 300)
	lines := strings.SplitAfter(textOf(m, dump.EML), "\n")
	_, err := processor(must(tagsim.FromImage(parse(t, strings.Join(lines[:8], ""))))).ReadNDEF(t.Context(), nil)
	require.ErrorIs(t, err, tags.ErrAccess)
}

// The first release saved such files: of a tag whose read protection made it look
// smaller, and of one whose message claims more bytes than the chip has.
func TestADumpThatEndsWithinItsMessageOpensWhole(t *testing.T) {
	protected, _, _ := holding(t, "ntag215", 400)
	overrun, _, _ := holding(t, "ultralight", 20)
	overrun.Memory.Set(14, []byte{0x12, 0x00, 0x03, 100})
	for _, file := range [][]byte{protected.Memory.Bytes()[:64], protected.Memory.Bytes()[:80], overrun.Memory.Bytes()} {
		got := parse(t, string(file))
		require.True(t, got.Memory.Known(0, len(file)))
		require.Equal(t, file, got.Memory.Bytes()[:len(file)])
	}
}
