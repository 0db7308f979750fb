package serial_test

import (
	"bytes"
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/creack/pty"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/serial"
)

func openPair(t *testing.T) (*serial.Port, *os.File) {
	device, line, err := pty.Open()
	if err != nil {
		testenv.Missing(t, "there are no pseudo-terminals: "+err.Error())
	}
	defer line.Close()
	port, err := serial.Open(line.Name())
	require.NoError(t, err)
	require.Equal(t, line.Name(), port.Name())
	t.Cleanup(func() {
		assert.NoError(t, port.Close())
		_ = device.Close() // A test may have closed it.
	})
	return port, device
}

func TestEveryByteValuePassesUnchanged(t *testing.T) {
	port, device := openPair(t)
	want := make([]byte, 1024)
	for i := range want {
		want[i] = byte(i)
	}
	for _, way := range []struct {
		io.Writer
		io.Reader
	}{{port, device}, {device, port}} {
		_, err := way.Write(want)
		require.NoError(t, err)
		got := make([]byte, len(want))
		_, err = io.ReadFull(way, got)
		require.NoError(t, err)
		assert.Equal(t, want, got)
	}
}

func TestSetBaudRate(t *testing.T) {
	port, device := openPair(t)
	flags := func() uint32 {
		settings, err := unix.IoctlGetTermios(int(device.Fd()), unix.TCGETS)
		require.NoError(t, err)
		return settings.Cflag & (unix.CBAUD | unix.CSIZE | unix.PARENB | unix.CSTOPB | unix.CRTSCTS)
	}
	assert.EqualValues(t, unix.B115200|unix.CS8, flags())
	require.NoError(t, port.SetBaudRate(9600))
	assert.EqualValues(t, unix.B9600|unix.CS8, flags())
	require.ErrorContains(t, port.SetBaudRate(0), "positive")
}

func TestCloseEndsReadAndWrite(t *testing.T) {
	port, device := openPair(t)
	ended := make(chan error)
	go func() {
		_, err := port.Read(make([]byte, 1))
		ended <- err
	}()
	go func() {
		_, err := port.Write(bytes.Repeat([]byte{1}, 8<<20)) // Nobody reads that much.
		ended <- err
	}()
	_, err := device.Read(make([]byte, 1))
	require.NoError(t, err)
	require.NoError(t, port.Close())
	require.ErrorIs(t, <-ended, readers.ErrClosed)
	require.ErrorIs(t, <-ended, readers.ErrClosed)
	require.ErrorIs(t, port.SetBaudRate(9600), readers.ErrClosed)
}

func TestUnplugged(t *testing.T) {
	port, device := openPair(t)
	require.NoError(t, device.Close())
	_, err := port.Read(make([]byte, 1))
	require.ErrorIs(t, err, readers.ErrDisconnected)
	_, err = port.Write([]byte{1})
	require.ErrorIs(t, err, readers.ErrDisconnected)
}

func TestOpenErrors(t *testing.T) {
	path := filepath.Join(t.TempDir(), "ttyUSB0")
	_, err := serial.Open(path)
	require.ErrorIs(t, err, readers.ErrNoReader)
	require.ErrorContains(t, err, path)

	require.NoError(t, os.WriteFile(path, nil, 0o600))
	_, err = serial.Open(path)
	require.ErrorContains(t, err, "not a serial port")
}

func TestAHighDescriptorWorks(t *testing.T) {
	for fd := uintptr(0); fd < 1024; {
		f, err := os.Open(os.DevNull)
		if err != nil {
			t.Skip("this process may not open 1024 files")
		}
		t.Cleanup(func() { assert.NoError(t, f.Close()) })
		fd = f.Fd()
	}
	port, device := openPair(t)
	testenv.Must(device.Write([]byte{7}))
	got := make([]byte, 2)
	assert.Equal(t, []byte{7}, got[:testenv.Must(port.Read(got))])
}
