package auto_test

import (
	"context"
	"errors"
	"io"
	"runtime"
	"sync"
	"testing"
	"time"

	"github.com/creack/pty"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/tapkern/tapkern/internal/rig/bluetest"
	"github.com/tapkern/tapkern/internal/rig/pcscd"
	"github.com/tapkern/tapkern/internal/rig/pcsctest"
	"github.com/tapkern/tapkern/ndef"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/acr1255u"
	"github.com/tapkern/tapkern/readers/amr220"
	"github.com/tapkern/tapkern/readers/auto"
	"github.com/tapkern/tapkern/sim/air"
	"github.com/tapkern/tapkern/sim/readersim"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/ultralight"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type emulator interface {
	Field(readers.SlotKind) *air.Field
	Beeps() (int, time.Duration)
}

func within(t *testing.T, d time.Duration) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), d)
	t.Cleanup(cancel)
	return ctx
}

func open(t *testing.T, address string) readers.Reader {
	t.Helper()
	return openWith(t, address, auto.Options{})
}

func openWith(t *testing.T, address string, opts auto.Options) readers.Reader {
	t.Helper()
	reader, err := auto.OpenWith(within(t, time.Minute), address, opts)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, reader.Close()) })
	return reader
}

// exercise sends escape commands with and without a card, and writes an NTAG in
// one tap that it reads in the next.
func exercise(t *testing.T, reader readers.Reader, e emulator) {
	t.Helper()
	ctx, antenna := within(t, time.Minute), e.Field(readers.PICC)
	firmware, err := reader.Firmware(ctx)
	require.NoError(t, err)
	assert.NotEmpty(t, firmware)

	message, err := ndef.Marshal(ndef.URI("https://example.com/a/path/that/is/longer/than/one/piece/of/twenty/bytes"))
	require.NoError(t, err)
	ntag, err := tagsim.NewType2(tags.NTAG213, nil)
	require.NoError(t, err)
	tap := func(use func(readers.Card)) {
		antenna.Place(ntag)
		card, err := reader.WaitCard(ctx)
		require.NoError(t, err)
		use(card)
		antenna.Remove()
		require.NoError(t, reader.WaitRemoval(ctx))
	}
	tap(func(card readers.Card) {
		require.NoError(t, ultralight.New(card).WriteNDEF(ctx, message))
		before, _ := e.Beeps()
		require.NoError(t, reader.Beep(ctx, 10*time.Millisecond))
		after, _ := e.Beeps()
		assert.Equal(t, before+1, after)
	})
	tap(func(card readers.Card) {
		got, err := ultralight.New(card).ReadNDEF(ctx, nil)
		require.NoError(t, err)
		assert.Equal(t, message, got)
		_, err = tags.Identify(ctx, card) // It leaves some models in a transparent session.
		require.NoError(t, err)
	})

	antenna.Place(ntag)
	card, err := reader.WaitCard(ctx)
	require.NoError(t, err)
	antenna.RemoveAfter(1)
	_, err = ultralight.New(card).ReadNDEF(ctx, nil)
	require.ErrorIs(t, err, readers.ErrCardRemoved)
	require.NoError(t, reader.WaitRemoval(ctx))
}

// expectLoss checks that lose ends a wait for a card, and fails later commands.
func expectLoss(t *testing.T, reader readers.Reader, lose func()) {
	t.Helper()
	ctx, ended := within(t, time.Minute), make(chan error)
	go func() {
		_, err := reader.WaitCard(ctx)
		ended <- err
	}()
	lose()
	require.ErrorIs(t, <-ended, readers.ErrDisconnected)
	require.ErrorIs(t, reader.Beep(ctx, time.Millisecond), readers.ErrDisconnected)
}

func TestEveryModelThroughPCSCD(t *testing.T) {
	type kinds = []readers.SlotKind
	for _, c := range []struct {
		model    string
		emulator interface {
			emulator
			pcscd.Emulator
		}
		slots kinds
	}{
		{"ACR1251U-A1", readersim.NewACR1251U(), kinds{readers.PICC, readers.SAM}},
		{"ACR1255U-J1", readersim.NewACR1255U(), kinds{readers.PICC}},
		{"ACR1281U-C1", readersim.NewACR1281U(), kinds{readers.ICC, readers.PICC, readers.SAM}},
		{"AMR220-C1", readersim.NewAMR220(), kinds{readers.PICC, readers.ICC}},
		{"ACR122U", readersim.NewACR122U(), kinds{readers.PICC}},
		{"ACR1252U", readersim.NewACR1252U(), kinds{readers.PICC, readers.SAM}},
	} {
		t.Run(c.model, func(t *testing.T) {
			daemon := pcsctest.Start(t, pcscd.Device{Emulator: c.emulator, Unplugged: true})
			_, err := auto.Open(t.Context(), "pcsc:")
			require.ErrorIs(t, err, readers.ErrNoReader)
			require.NoError(t, daemon.Plug(0))

			entries, err := auto.List(t.Context())
			require.NoError(t, err)
			require.Len(t, entries, len(c.slots))
			for i, e := range entries {
				assert.Equal(t, auto.Entry{Address: "pcsc:" + e.Name, Name: e.Name, Model: c.model, Slot: c.slots[i], SlotKnown: true}, e)
				info := open(t, e.Address).Info()
				assert.Equal(t, e.Slot, info.Slot)
				assert.Equal(t, e.Name, info.Name)
			}

			reader := open(t, "pcsc:")
			assert.Equal(t, c.model, reader.Info().Model)
			assert.Equal(t, readers.PICC, reader.Info().Slot)
			assert.ElementsMatch(t, c.slots, reader.Info().Slots)
			exercise(t, reader, c.emulator)
			expectLoss(t, reader, func() { require.NoError(t, daemon.Unplug(0)) })
			require.NoError(t, daemon.Plug(0))
			exercise(t, reader, c.emulator)
		})
	}
}

func TestChoosingAmongReaders(t *testing.T) {
	second := readersim.NewACR1251U()
	pcsctest.Start(t,
		pcscd.Device{Emulator: readersim.NewACR122U(), Name: "Some Token"},
		pcscd.Device{Emulator: readersim.NewACR1251U()},
		pcscd.Device{Emulator: second, Driver: pcscd.CCID},
	)
	assert.Equal(t, "ACS ACR1251 1S CL Reader 01 00", open(t, "").Info().Name)
	assert.Equal(t, "PC/SC reader", open(t, "PCSC: token ").Info().Model)
	exercise(t, openWith(t, "pcsc:reader 02", auto.Options{Timeout: time.Minute}), second)
	_, err := auto.Open(t.Context(), "pcsc:acr1281")
	require.ErrorIs(t, err, readers.ErrNoReader)
	require.ErrorContains(t, err, "Some Token 00 00")
}

func j1Peripheral(e *readersim.ACR1255U) bluetest.Peripheral {
	return bluetest.Peripheral{
		Name: "ACR1255U-J1-000016", Service: acr1255u.ServiceUUID, Write: acr1255u.WriteUUID, Notify: acr1255u.NotifyUUID,
		Connect: func() io.ReadWriteCloser { return e.Bluetooth() },
	}
}

func amrPeripheral(e *readersim.AMR220) bluetest.Peripheral {
	return bluetest.Peripheral{
		Service: amr220.ServiceUUID, Write: amr220.WriteUUID, Notify: amr220.NotifyUUID, CommandsOnly: true,
		Connect: func() io.ReadWriteCloser { return e.Bluetooth() },
	}
}

func TestBothModelsThroughBlueZ(t *testing.T) {
	key := [16]byte{1, 2, 3}
	j1, j1v2, amr, amrKeyed := readersim.NewACR1255U(), readersim.NewACR1255U(), readersim.NewAMR220(), readersim.NewAMR220()
	j1v2.SetMasterKey(key)
	amrKeyed.SetFirmware("2.2.11")
	amrKeyed.SetMasterKey(key)
	v2 := j1Peripheral(j1v2)
	v2.Name, v2.Service, v2.Write, v2.Notify = "", acr1255u.ServiceUUIDV2, acr1255u.WriteUUIDV2, acr1255u.NotifyUUIDV2
	lamp := j1Peripheral(nil)
	lamp.Name, lamp.Connect = "Lamp", func() io.ReadWriteCloser { panic("a gadget that shares service FFF0 was connected") }

	for name, c := range map[string]struct {
		model, address string
		emulator       emulator
		peripheral     bluetest.Peripheral
		key            *auto.Key
	}{
		"ACR1255U-J1":     {"ACR1255U-J1", "ble:", j1, j1Peripheral(j1), nil},
		"ACR1255U-J1 V2":  {"ACR1255U-J1", "ble:aa:bb:cc:00:00:02", j1v2, v2, (*auto.Key)(&key)},
		"AMR220-C1":       {"AMR220-C1", "ble:", amr, amrPeripheral(amr), nil},
		"AMR220-C1 keyed": {"AMR220-C1", "ble:amr220", amrKeyed, amrPeripheral(amrKeyed), (*auto.Key)(&key)},
	} {
		t.Run(name, func(t *testing.T) {
			bluez := bluetest.Start(t, lamp, c.peripheral)
			var entry auto.Entry
			for e, err := range auto.Scan(within(t, time.Minute)) {
				require.NoError(t, err)
				entry = e
				break
			}
			assert.Equal(t, auto.Entry{Address: "ble:AA:BB:CC:00:00:02", Name: c.peripheral.Name, Model: c.model, SlotKnown: true}, entry)

			reader := openWith(t, c.address, auto.Options{Key: c.key})
			assert.Equal(t, c.model, reader.Info().Model)
			exercise(t, reader, c.emulator)
			expectLoss(t, reader, func() { bluez.Drop(1) })

			again := openWith(t, entry.Address, auto.Options{Key: c.key})
			_, err := again.Firmware(t.Context())
			require.NoError(t, err)
			require.NoError(t, again.Close())
			assert.False(t, bluez.Connected(1))
		})
	}
}

func TestBatteryThroughBlueZ(t *testing.T) {
	e := readersim.NewACR1255U()
	e.SetCharacteristic(0x2A19, []byte{42})
	bluetest.Start(t, j1Peripheral(e))
	reader := open(t, "ble:J1-000016").(*acr1255u.Reader)
	level, err := reader.Battery(t.Context())
	require.NoError(t, err)
	assert.Equal(t, 42, level)

	levels := make(chan int, 3)
	require.NoError(t, reader.WatchBattery(t.Context(), func(percent int) { levels <- percent }))
	e.SetCharacteristic(0x2A19, []byte{200})
	e.SetCharacteristic(0x2A19, []byte{7})
	for level == 42 { // The read may be signalled late.
		level = <-levels
	}
	assert.Equal(t, 7, level, "a level that makes no sense is dropped")
}

func TestWrongKeyIsTriedOnce(t *testing.T) {
	e := readersim.NewACR1255U()
	bluez := bluetest.Start(t, j1Peripheral(e))
	reader, err := auto.OpenWith(t.Context(), "ble:J1-000016", auto.Options{Key: &auto.Key{9}})
	require.ErrorIs(t, err, acr1255u.ErrAuthentication)
	assert.True(t, reader == nil, "not even a typed nil")
	assert.Equal(t, 1, e.WrongKeys())
	assert.False(t, bluez.Connected(0))

	_, err = auto.Open(within(t, 100*time.Millisecond), "ble:J1-999999")
	require.ErrorIs(t, err, readers.ErrNoReader)
	require.ErrorContains(t, err, "switch it on")
}

func TestNoKeyGoesToAStranger(t *testing.T) {
	mine, theirs := readersim.NewACR1255U(), readersim.NewACR1255U()
	theirs.SetMasterKey([16]byte{7})
	stranger := j1Peripheral(theirs)
	stranger.Name = "ACR1255U-J1-000099"

	t.Run("several", func(t *testing.T) {
		bluetest.Start(t, stranger, j1Peripheral(mine))
		for _, address := range []string{"ble:", "ble:acr1255", "ble:J1-0000"} {
			_, err := auto.Open(t.Context(), address)
			require.ErrorIs(t, err, auto.ErrAddress)
			require.ErrorContains(t, err, `ble:AA:BB:CC:00:00:01 ("ACR1255U-J1-000099"), ble:AA:BB:CC:00:00:02 ("ACR1255U-J1-000016")`)
		}
		require.NoError(t, open(t, "ble:J1-000016").Close())
		open(t, "ble:ACR1255U-J1-000016")
	})
	t.Run("alone", func(t *testing.T) {
		bluetest.Start(t, stranger)
		_, err := auto.OpenWith(t.Context(), "ble:", auto.Options{Key: &auto.Key{9}})
		require.ErrorIs(t, err, auto.ErrAddress)
		require.ErrorContains(t, err, "give ble:AA:BB:CC:00:00:01")
		_, err = auto.Open(within(t, 100*time.Millisecond), "ble:")
		require.ErrorIs(t, err, context.DeadlineExceeded, "a search cut short picks none")
	})
	assert.Zero(t, theirs.WrongKeys())
}

func TestACR122LOverPseudoTerminal(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux's pseudo-terminals take a serial port's settings")
	}
	device, line, err := pty.Open()
	require.NoError(t, err)
	defer line.Close()
	e := readersim.NewACR122L()
	wire := e.Serial()
	var relays sync.WaitGroup // They end with an error when the cable is pulled.
	relays.Go(func() { _, _ = io.Copy(wire, device) })
	relays.Go(func() { _, _ = io.Copy(device, wire) })

	reader := open(t, "serial:"+line.Name())
	assert.Equal(t, "ACR122L", reader.Info().Model)
	assert.Equal(t, line.Name(), reader.Info().Name)
	exercise(t, reader, e)
	expectLoss(t, reader, func() { require.NoError(t, errors.Join(wire.Close(), device.Close())) })
	relays.Wait()
}

func TestBadAddresses(t *testing.T) {
	for _, address := range []string{"usb:1", "/dev/ttyUSB0", "serial:", ":x", "sim:amr220"} {
		_, err := auto.Open(t.Context(), address)
		require.ErrorIs(t, err, auto.ErrAddress, address)
		require.ErrorContains(t, err, "serial:")
	}
	_, err := auto.Open(t.Context(), "serial:"+t.TempDir()+"/absent")
	require.ErrorIs(t, err, readers.ErrNoReader)
}
