package tags_test

import (
	"bytes"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/generic"
	"github.com/tapkern/tapkern/sim"
	"github.com/tapkern/tapkern/sim/air"
	"github.com/tapkern/tapkern/sim/readersim"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/ultralight"
)

// A talkative card gives one answer to every APDU.
type talkative []byte

func (talkative) Activate() air.Identity {
	return air.Identity{Technology: readers.TypeA, UID: []byte{8, 1, 2, 3}, ATQA: 4, SAK: 0x20, ATS: []byte{5, 0x78, 0x80, 0x70, 2}}
}

func (c talkative) Exchange(dst, _ []byte) ([]byte, error) { return append(dst, c...), nil }

func presented(t *testing.T, rig *sim.Rig, card air.Card) readers.Card {
	t.Helper()
	t.Cleanup(func() { require.NoError(t, rig.Close()) })
	require.NoError(t, rig.Place(card))
	c, err := rig.Reader.WaitCard(t.Context())
	require.NoError(t, err)
	return c
}

// nfc-pcsc issue 158: an answer of 83 bytes overran the caller's buffer.
func TestAnAnswerMayOutgrowTheCallersBuffer(t *testing.T) {
	for _, name := range sim.Readers() {
		for _, size := range []int{83, 258} {
			synctest.Test(t, func(t *testing.T) {
				rig, err := sim.Open(t.Context(), name)
				require.NoError(t, err)
				want := append(bytes.Repeat([]byte{0x6F}, size-2), 0x90, 0)
				got, err := presented(t, rig, talkative(want)).Transmit(t.Context(), make([]byte, 0, 40), testenv.Hex("00A4040005A00000000400"))
				require.NoError(t, err, name)
				require.Equal(t, want, got, name)
			})
		}
	}
}

// libnfc issue 750: an ACR1252U calls an NTAG213 an Ultralight, which holds 46 bytes.
func TestTheSizeOfATagDoesNotComeFromItsATR(t *testing.T) {
	emulator := readersim.NewACR1252U()
	reader, err := generic.New(emulator.Ports())
	require.NoError(t, err)
	chip, err := tagsim.NewType2(tags.NTAG213, nil)
	require.NoError(t, err)
	card := presented(t, &sim.Rig{Reader: reader, Emulator: emulator}, chip)
	require.Equal(t, []byte{0x00, 0x03}, card.Activation().ATR[13:15])

	tag, message := ultralight.New(card), bytes.Repeat([]byte{0xEE}, 137)
	require.NoError(t, tag.WriteNDEF(t.Context(), message))
	got, err := tag.ReadNDEF(t.Context(), nil)
	require.NoError(t, err)
	require.Equal(t, message, got)
}
