package auto_test

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"github.com/creack/pty"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/term"

	"github.com/tapkern/tapkern/internal/rig/bluetest"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/acr1255u"
	"github.com/tapkern/tapkern/readers/auto"
	"github.com/tapkern/tapkern/sim/readersim"
)

func keep(t *testing.T, address string) readers.Reader {
	t.Helper()
	reader, err := auto.Keep(within(t, time.Minute), address, auto.Options{})
	require.NoError(t, err)
	t.Cleanup(func() {
		assert.NoError(t, reader.Close())
		assert.ErrorIs(t, reader.Beep(t.Context(), 0), readers.ErrClosed)
	})
	return reader
}

func lost(t *testing.T, reader readers.Reader) {
	t.Helper()
	_, err := reader.WaitCard(within(t, time.Minute))
	require.ErrorIs(t, err, readers.ErrDisconnected)
}

// outcome asks the reader until it works, or has been given up.
func outcome(t *testing.T, reader readers.Reader) error {
	t.Helper()
	for ctx := within(t, time.Minute); ; time.Sleep(time.Millisecond) {
		_, err := reader.Firmware(ctx)
		if err == nil || errors.Is(err, acr1255u.ErrAuthentication) {
			return err
		}
		require.ErrorIs(t, err, readers.ErrDisconnected)
		require.NoError(t, ctx.Err())
	}
}

func TestKeepReopensABluetoothReaderUntilItRefusesTheKey(t *testing.T) {
	e := readersim.NewACR1255U()
	bluez := bluetest.Start(t, j1Peripheral(e))
	reader := keep(t, "ble:")
	var observed atomic.Int32
	reader.Observe(func(_, _ []byte) { observed.Add(1) })
	bluez.Drop(0)
	lost(t, reader)
	require.NoError(t, outcome(t, reader))
	exercise(t, reader, e)
	assert.NotZero(t, observed.Load(), "the observer follows")

	e.SetMasterKey([16]byte{1})
	bluez.Drop(0)
	lost(t, reader)
	require.ErrorIs(t, outcome(t, reader), readers.ErrDisconnected)
	time.Sleep(100 * time.Millisecond) // That is the time for ten more tries.
	assert.Equal(t, 1, e.WrongKeys())
}

func TestKeepReopensASerialReader(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux's pseudo-terminals take a serial port's settings")
	}
	path := filepath.Join(t.TempDir(), "ttyUSB0")
	plug := func(e *readersim.ACR122L) (pull func()) {
		device, line, err := pty.Open()
		require.NoError(t, err)
		testenv.Must(term.MakeRaw(int(line.Fd())))
		wire := e.Serial()
		go func() { _, _ = io.Copy(wire, device) }()
		go func() { _, _ = io.Copy(device, wire) }()
		require.NoError(t, os.Symlink(line.Name(), path))
		return func() { require.NoError(t, errors.Join(os.Remove(path), wire.Close(), device.Close(), line.Close())) }
	}
	pull := plug(readersim.NewACR122L())
	reader := keep(t, "serial:"+path)
	pull()
	lost(t, reader)

	e := readersim.NewACR122L()
	defer plug(e)()
	require.NoError(t, outcome(t, reader))
	exercise(t, reader, e)
	require.NoError(t, reader.(readers.Display).ShowText(t.Context(), "Back"))
}
