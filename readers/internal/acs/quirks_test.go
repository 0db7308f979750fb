package acs_test

import (
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/pcscd"
	"github.com/tapkern/tapkern/internal/rig/pcsctest"
	"github.com/tapkern/tapkern/internal/rig/porttest"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/auto"
	"github.com/tapkern/tapkern/sim/readersim"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
)

// This file holds the drivers to what real readers do, or may do.

// noEscapes is a port under libccid as it is installed.
type noEscapes struct{ readers.Port }

func (noEscapes) Escape(_ context.Context, dst, _ []byte) ([]byte, error) {
	return dst, readers.ErrProtocol
}

func TestATagPulledInASessionLeavesTheReaderUsable(t *testing.T) {
	ctx, r := t.Context(), newRig(t, acr1252)
	r.device.SetQuirks(readersim.PollsInSession)
	r.reader = openGeneric(readers.Ports{PICC: noEscapes{r.spy}})
	for range 2 {
		card := r.tap(ntag(1))
		assert.False(t, r.device.InSession())
		assert.True(t, must(tags.Identify(ctx, card)).Exact)
		r.field.Remove()
		require.ErrorIs(t, card.WriteBlock(ctx, 4, make([]byte, 4)), readers.ErrCardRemoved)
		require.NoError(t, r.reader.WaitRemoval(ctx))
		assert.True(t, r.device.InSession(), "nothing could end it yet")
	}
}

func TestAReaderUnpluggedInASessionWorksWhenItIsBack(t *testing.T) {
	ctx, device := t.Context(), readersim.NewACR1252U()
	device.SetQuirks(readersim.PollsInSession) // The emulator keeps its session through the unplugging.
	daemon := pcsctest.Start(t, pcscd.Device{Emulator: device, Driver: pcscd.CCIDLocked})
	reader := must(auto.Open(ctx, "pcsc:"))
	defer func() { assert.NoError(t, reader.Close()) }()
	device.Field(readers.PICC).Place(ntag(1))
	assert.True(t, must(tags.Identify(ctx, must(reader.WaitCard(ctx)))).Exact)
	require.True(t, device.InSession())

	require.NoError(t, daemon.Unplug(0))
	require.ErrorIs(t, reader.WaitRemoval(ctx), readers.ErrDisconnected)
	require.NoError(t, daemon.Plug(0))
	assert.True(t, must(tags.Identify(ctx, must(reader.WaitCard(ctx)))).Exact)
}

func TestASessionThatAKilledProgramLeftOpenIsEnded(t *testing.T) {
	ctx, r := t.Context(), newRig(t, acr1252)
	r.device.SetQuirks(readersim.PollsInSession) // Otherwise no card is reported to the next driver.
	tag := ntag(1)
	assert.True(t, must(tags.Identify(ctx, r.tap(tag))).Exact)
	require.True(t, r.device.InSession())

	next := openGeneric(readers.Ports{PICC: noEscapes{r.spy}}) // The first driver never gets to close.
	card := must(next.WaitCard(ctx))
	require.Equal(t, tag.Image().UID, must(card.UID(ctx)))
	assert.False(t, r.device.InSession())
	assert.True(t, must(tags.Identify(ctx, card)).Exact)
}

// The bytes are those of a real unit's log.
func TestTheACR1281UTakesBareFrames(t *testing.T) {
	ctx, r := t.Context(), newRig(t, acr1281)
	card := r.tap(must(tagsim.NewType2(tags.NTAG216, nil)))
	must(card.Transceive(ctx, nil, hex("60")))
	must(card.Transceive(ctx, nil, hex("1B FF FF FF FF")))
	must(card.Transceive(ctx, nil, hex("A2 04 01 02 03 04")))
	assert.Equal(t, []porttest.Exchange{
		{Command: "FF 00 00 00 01 60", Reply: "00 04 04 02 01 00 13 03 90 00"},
		{Command: "FF 00 00 00 05 1B FF FF FF FF", Reply: "00 00 90 00"},
		{Command: "FF D6 00 04 04 01 02 03 04", Reply: "90 00"},
	}, r.spy.Take())

	assert.Equal(t, hex("63 00"), must(card.Transmit(ctx, nil, hex("FF 00 00 00 06 A2 04 05 06 07 08"))))
	assert.Equal(t, hex("05 06 07 08"), must(card.ReadBlocks(ctx, nil, 4, 1)), "a raw WRITE writes all the same")
	_, err := card.Transceive(ctx, nil, hex("A5 00 01 00 00 00"))
	require.ErrorIs(t, err, errors.ErrUnsupported, "a count would look refused")
	assert.Equal(t, hex("63 00"), must(card.Transmit(ctx, nil, hex(chipVersion))))
}

func TestARefusedFirstFrameIsSentOnceAndRulesNothingOut(t *testing.T) {
	const wrongPassword = "1B 01 02 03 04"
	for _, guardsPage0 := range []bool{false, true} {
		ctx, r := t.Context(), newRig(t, acr1281)
		r.device.(*readersim.ACR1281U).AddSessions()
		if guardsPage0 {
			card := r.tap(ntag(1))
			require.NoError(t, errors.Join(card.WriteBlock(ctx, 0x84, hex("80 00 00 00")), card.WriteBlock(ctx, 0x83, hex("04 00 00 00"))))
		} else {
			r.field.Place(ntag(1))
		}
		card := r.tap(r.field.Card())
		_, err := card.Transceive(ctx, nil, hex(wrongPassword))
		require.ErrorIs(t, err, readers.ErrRefused)
		assert.Equal(t, 1, strings.Count(strings.Join(r.spy.Commands(), ","), wrongPassword))
		require.NoError(t, card.Reselect(ctx))
		assert.Len(t, must(card.Transceive(ctx, nil, hex("1B FF FF FF FF"))), 2)
	}
}

func TestPagesAreReadAfterASession(t *testing.T) {
	ctx, r := t.Context(), newRig(t, acr1252)
	r.device.SetQuirks(readersim.StaleAfterSession)
	card := r.tap(must(tagsim.NewType2(tags.Ultralight, nil)))
	must(tags.Identify(ctx, card)) // The tag refuses GET_VERSION, so this ends a session.
	require.False(t, r.device.InSession())
	require.Equal(t, hex("63 00"), must(card.Transmit(ctx, nil, hex("FF B0 00 04 04"))))
	require.NoError(t, card.WriteBlock(ctx, 4, hex("01 02 03 04")))
	assert.Equal(t, hex("01 02 03 04"), must(must(r.reader.WaitCard(ctx)).ReadBlocks(ctx, nil, 4, 1)))

	r.field.Remove()
	require.NoError(t, r.reader.WaitRemoval(ctx))
	must(r.tap(ntag(1)).ReadBlocks(ctx, nil, 4, 1))
	assert.Equal(t, []string{"FF B0 00 04 04"}, r.spy.Commands(), "the next tag needs no session")
}

func TestASessionActivatesTheCardAsTheManualDoes(t *testing.T) {
	ctx, r := t.Context(), newRig(t, acr1252)
	r.device.SetQuirks(readersim.SessionsNeedActivation)
	card := r.tap(ntag(1))
	assert.Len(t, must(card.Transceive(ctx, nil, hex("1B FF FF FF FF"))), 2)
	assert.Equal(t, []string{startSession, "FF C2 00 00 02 84 00", "FF C2 00 02 04 8F 02 00 03"}, r.spy.Commands()[1:4])

	require.NoError(t, card.Reselect(ctx))
	r.spy.Override(func(_ context.Context, command string) (string, error) {
		if strings.HasPrefix(command, "FF C2 00 02") {
			r.field.Remove()
		}
		return porttest.Pass, nil
	})
	_, err := card.Transceive(ctx, nil, hex("1B FF FF FF FF"))
	require.ErrorIs(t, err, readers.ErrCardRemoved, "it is no wrong password")
}

func TestAnACR122UMayAnswerItsParameterInThreeWays(t *testing.T) {
	for quirk, reply := range map[readersim.Quirks]string{0: "90 7F", readersim.OneByteParameter: "7F", readersim.UnrepeatedParameter: "90 00"} {
		ctx, r := t.Context(), newRig(t, acr122)
		r.device.SetQuirks(quirk)
		require.NoError(t, r.reader.SetAntenna(ctx, false))
		assert.Contains(t, r.spy.Take(), porttest.Exchange{Command: "FF 00 51 7F 00", Reply: reply})
		require.NoError(t, r.reader.SetPolling(ctx, readers.PollTypeA))
		require.NoError(t, r.reader.SetAntenna(ctx, true))
		assert.Contains(t, r.spy.Commands(), "FF 00 51 E1 00")
	}
}
