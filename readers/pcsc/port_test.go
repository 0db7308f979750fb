package pcsc_test

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/internal/rig/pcscd"
	"github.com/tapkern/tapkern/internal/rig/pcsctest"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/pcsc"
	"github.com/tapkern/tapkern/sim/readersim"
)

func TestTap(t *testing.T) {
	b := newRig(t, pcscd.ACS)
	_, err := b.port.Transmit(b.ctx, nil, unhex("00 00 00 00"))
	require.ErrorIs(t, err, readers.ErrCardRemoved)
	require.NoError(t, b.port.WaitRemoval(b.ctx), "with no card taken")

	arrival := b.connecting()
	pending(t, arrival)
	b.expectFirmware() // A wait holds up no command.
	b.antenna.Place(new(counter))
	require.NoError(t, <-arrival)
	b.expect(b.port, 7, 1)
	b.expectFirmware()
	b.expect(b.port, 8, 2)

	atr, err := b.port.Reconnect(b.ctx, nil)
	require.NoError(t, err)
	assert.Equal(t, unhex("3B 81 80 01 80 80"), atr)
	b.expect(b.port, 9, 1)
	assert.Equal(t, atr, b.connect(b.port))
	b.expect(b.port, 10, 1) // Connect resets a card that was already there.

	removal := background(func() error { return b.port.WaitRemoval(b.ctx) })
	pending(t, removal)
	b.expectFirmware()
	b.antenna.Remove()
	require.NoError(t, <-removal)
	require.NoError(t, b.port.WaitRemoval(b.ctx))
}

func TestSwappedCardEndsTheWaitForRemoval(t *testing.T) {
	b := newRig(t, pcscd.ACS)
	b.tap()
	for range 10 {
		b.antenna.Place(new(counter))
		require.NoError(t, b.port.WaitRemoval(b.ctx))
		b.connect(b.port)
		b.expect(b.port, 1, 1)
	}
}

func TestCardLeavesInMidCommand(t *testing.T) {
	b := newRig(t, pcscd.ACS)
	b.tap()
	b.antenna.RemoveDuring(0)
	for range 2 {
		_, err := b.port.Transmit(b.ctx, nil, unhex("00 00 00 00"))
		require.ErrorIs(t, err, readers.ErrCardRemoved)
	}
	assert.Equal(t, 1, b.antenna.Traffic().Commands)
	_, err := b.port.Reconnect(b.ctx, nil)
	require.ErrorIs(t, err, readers.ErrCardRemoved)
	b.expectFirmware()
	require.NoError(t, b.port.WaitRemoval(b.ctx))
	b.tap()
	b.expect(b.port, 1, 1)
}

func TestMuteCardIsWaitedOut(t *testing.T) {
	b := newRig(t, pcscd.ACS)
	b.mute.Store(true)
	b.antenna.Place(new(counter))
	<-b.stalled
	_, err := b.port.Connect(within(t, 10*moment), nil)
	require.ErrorIs(t, err, context.DeadlineExceeded)
	require.ErrorContains(t, err, "does not answer a reset")
	b.mute.Store(false)
	b.tap()
	b.expect(b.port, 1, 1)
}

func TestContactCardIsResetOnRelease(t *testing.T) {
	b := newRig(t, pcscd.ACS)
	slot, port := b.Field(readers.ICC), b.open(contactName, pcsc.Options{})
	slot.Place(&counter{contact: true})
	assert.Equal(t, counterATR, b.connect(port))
	b.expect(port, 1, 1)
	before := slot.Traffic().Activations
	require.ErrorIs(t, port.WaitRemoval(within(t, 4*moment)), context.DeadlineExceeded)
	require.NoError(t, port.Close())
	assert.Equal(t, before+1, slot.Traffic().Activations)
}

func TestCancelAndClose(t *testing.T) {
	b := newRig(t, pcscd.ACS)
	for i := range 40 { // The cancellation falls on every stage of the wait.
		_, err := b.port.Connect(within(t, time.Duration(i)*50*time.Microsecond), nil)
		require.ErrorIs(t, err, context.DeadlineExceeded)
	}
	b.tap()
	removal := background(func() error { return b.port.WaitRemoval(b.ctx) })
	pending(t, removal)
	require.NoError(t, b.port.Close())
	require.ErrorIs(t, <-removal, readers.ErrClosed)
	_, err := b.port.Escape(b.ctx, nil, getFirmware)
	require.ErrorIs(t, err, readers.ErrClosed)
	require.ErrorIs(t, <-b.connecting(), readers.ErrClosed)
}

func TestLateAnswerIsNeverTheNextCommands(t *testing.T) {
	b := newRig(t, pcscd.ACS)
	b.port = b.open(antennaName, pcsc.Options{Timeout: 500 * time.Millisecond})
	b.tap()
	b.stall.Store(true)
	out, err := b.port.Transmit(b.ctx, []byte{1}, unhex("00 00 11 00"))
	require.ErrorIs(t, err, readers.ErrTimeout)
	assert.Equal(t, []byte{1}, out)
	_, err = b.port.Transmit(within(t, moment), nil, unhex("00 00 22 00"))
	require.ErrorIs(t, err, context.DeadlineExceeded)
	close(b.resume)
	b.expect(b.port, 0x33, 2)
}

func TestEscapeCodeOfEachDriver(t *testing.T) {
	for name, driver := range map[string]pcscd.Driver{"acsccid": pcscd.ACS, "unlisted": pcscd.ACSUnlisted, "libccid": pcscd.CCID} {
		t.Run(name, func(t *testing.T) {
			b := newRig(t, driver)
			_, err := b.port.Escape(b.ctx, nil, unhex("E0 00 00 FE 00"))
			require.ErrorIs(t, err, readers.ErrProtocol)
			b.expectFirmware()
			assert.Equal(t, 2, b.Traffic().Escapes, "a refused escape is not tried under another code")
		})
	}
	t.Run("locked", func(t *testing.T) {
		b := newRig(t, pcscd.CCIDLocked)
		_, err := b.port.Escape(b.ctx, nil, getFirmware)
		require.ErrorContains(t, err, "ifdDriverOptions")
		var code pcsc.Error
		require.ErrorAs(t, err, &code)
		assert.Equal(t, pcsc.Error(0x80100016), code)
	})
}

func TestSharing(t *testing.T) {
	b := newRig(t, pcscd.ACS)
	b.tap()
	other := b.open(antennaName, pcsc.Options{Timeout: 400 * time.Millisecond})
	_, err := other.Connect(b.ctx, nil)
	require.ErrorIs(t, err, pcsc.ErrInUse)
	b.expect(b.port, 1, 1)
	require.NoError(t, b.port.Close())

	// An idle handle rules out exclusive mode, and a transaction serves instead.
	idler := pcsc.ConnectShared(t, antennaName)
	b.port = b.open(antennaName, pcsc.Options{})
	b.connect(b.port)
	b.expect(b.port, 2, 1)
	_, err = other.Connect(b.ctx, nil)
	require.ErrorIs(t, err, readers.ErrTimeout)
	require.ErrorContains(t, err, "transaction")
	intrusion := background(idler)
	pending(t, intrusion)
	_, err = b.port.Reconnect(b.ctx, nil)
	require.NoError(t, err)
	pending(t, intrusion)
	b.expect(b.port, 3, 1)
	require.NoError(t, b.port.Close())
	require.ErrorContains(t, <-intrusion, "SCARD_W_RESET_CARD")
}

func TestHotPlug(t *testing.T) {
	b := newRig(t, pcscd.ACS)
	names, err := pcsc.List(b.ctx)
	require.NoError(t, err)
	require.Equal(t, []string{contactName, antennaName, samName}, names)

	arrival := b.connecting()
	pending(t, arrival)
	require.NoError(t, b.daemon.Unplug(0))
	require.ErrorIs(t, <-arrival, readers.ErrDisconnected)
	_, err = b.port.Escape(b.ctx, nil, getFirmware)
	require.ErrorIs(t, err, readers.ErrDisconnected)
	_, err = pcsc.List(b.ctx)
	require.ErrorIs(t, err, readers.ErrNoReader)
	require.ErrorContains(t, err, "plug one in")

	require.NoError(t, b.daemon.Plug(0))
	b.tap()
	b.expect(b.port, 1, 1)

	b.stall.Store(true)
	command := background(func() error {
		_, err := b.port.Transmit(b.ctx, nil, unhex("00 00 00 00"))
		return err
	})
	<-b.stalled
	require.NoError(t, b.daemon.Unplug(0))
	require.ErrorIs(t, <-command, readers.ErrDisconnected)
	require.ErrorIs(t, b.port.WaitRemoval(b.ctx), readers.ErrDisconnected)
}

func TestWatch(t *testing.T) {
	daemon := pcsctest.Start(t, pcscd.Device{Emulator: readersim.NewACR1281U(), Unplugged: true})
	ctx, cancel := context.WithCancel(within(t, time.Minute))
	type event struct {
		slots int
		err   error
	}
	events := make(chan event, 16)
	go func() {
		defer close(events)
		for names, err := range pcsc.Watch(ctx) {
			if len(names)%3 == 0 {
				events <- event{len(names), err}
			}
		}
	}()
	require.Equal(t, event{0, nil}, <-events)
	require.NoError(t, daemon.Plug(0))
	require.Equal(t, event{3, nil}, <-events)
	require.NoError(t, daemon.Unplug(0))
	require.Equal(t, event{0, nil}, <-events)
	require.NoError(t, daemon.Stop())
	require.ErrorIs(t, (<-events).err, pcsc.ErrNoService)
	require.NoError(t, daemon.Restart())
	require.Equal(t, event{0, nil}, <-events)
	cancel()
	_, more := <-events
	assert.False(t, more)
}

func TestServiceStopsAndReturns(t *testing.T) {
	b := newRig(t, pcscd.ACS)
	b.tap()
	require.NoError(t, b.daemon.Stop())
	_, err := b.port.Transmit(b.ctx, nil, unhex("00 00 00 00"))
	require.ErrorIs(t, err, readers.ErrDisconnected)
	_, err = pcsc.List(b.ctx)
	require.ErrorIs(t, err, pcsc.ErrNoService)
	require.ErrorContains(t, err, "systemctl start pcscd")
	require.NoError(t, b.daemon.Restart())
	b.connect(b.port)
	b.expect(b.port, 1, 1)

	require.NoError(t, b.daemon.Restart()) // This time unnoticed.
	b.expectFirmware()
	b.connect(b.port)
	b.expect(b.port, 2, 1)
}

func TestOpenUnknownName(t *testing.T) {
	b := newRig(t, pcscd.ACS)
	_, err := pcsc.Open(b.ctx, "ACS", pcsc.Options{})
	require.ErrorIs(t, err, readers.ErrNoReader)
	require.ErrorContains(t, err, antennaName)
}

func TestLimits(t *testing.T) {
	b := newRig(t, pcscd.ACS)
	b.tap()
	longest, err := apdu.Command{INS: 0x01, Data: make([]byte, apdu.MaxData), Ne: apdu.MaxNe}.Bytes()
	require.NoError(t, err)
	response, err := b.port.Transmit(b.ctx, nil, longest)
	require.NoError(t, err)
	assert.Len(t, response, apdu.MaxNe+2)
	_, err = b.port.Transmit(b.ctx, nil, append(longest, 0))
	require.ErrorIs(t, err, apdu.ErrLimit)
	_, err = b.port.Escape(b.ctx, nil, nil)
	require.ErrorIs(t, err, apdu.ErrMalformed)
	b.expect(b.port, 1, 2)
}

func TestCommandsDoNotAllocate(t *testing.T) {
	if testenv.Race {
		t.Skip("the race detector allocates")
	}
	b := newRig(t, pcscd.ACS)
	b.tap()
	command, buf := unhex("00 00 00 00"), make([]byte, 0, 64)
	assert.Zero(t, testing.AllocsPerRun(100, func() {
		if _, err := b.port.Transmit(b.ctx, buf, command); err != nil {
			t.Fatal(err)
		}
	}))
}
