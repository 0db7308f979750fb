package ble_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/tapkern/tapkern/internal/rig/bluetest"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/ble"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var (
	service = ble.Service{
		UUID:   "12340001-AAAA-4BBB-8CCC-DDDDEEEEFFFF",
		Write:  "12340002-AAAA-4BBB-8CCC-DDDDEEEEFFFF",
		Notify: "12340003-AAAA-4BBB-8CCC-DDDDEEEEFFFF",
	}
	otherService = ble.Service{UUID: "56780001-AAAA-4BBB-8CCC-DDDDEEEEFFFF", Write: service.Write, Notify: service.Notify}
)

type withBattery struct{ net.Conn }

func (withBattery) ReadCharacteristic(context.Context, uint16) ([]byte, error) {
	return []byte{87}, nil
}

// A rig is a device whose end of each connection the test holds.
type rig struct {
	*bluetest.BlueZ
	t    *testing.T
	ctx  context.Context
	ends chan net.Conn
}

func newRig(t *testing.T, commandsOnly bool) *rig { return newOvertakenRig(t, commandsOnly, "") }

func newOvertakenRig(t *testing.T, commandsOnly bool, overtaken string) *rig {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	r := &rig{t: t, ctx: ctx, ends: make(chan net.Conn, 4)}
	r.BlueZ = bluetest.Start(t,
		bluetest.Peripheral{
			Name: "gadget", Service: service.UUID, Write: service.Write, Notify: service.Notify, CommandsOnly: commandsOnly, Overtaken: overtaken,
			Connect: func() io.ReadWriteCloser {
				ours, theirs := net.Pipe()
				r.ends <- ours
				return withBattery{theirs}
			},
		},
		bluetest.Peripheral{Address: "00:00:00:00:00:01", Name: "far away", Service: service.UUID, Away: true},
	)
	return r
}

func (r *rig) find() ble.Device {
	for device, err := range ble.Scan(r.ctx) {
		require.NoError(r.t, err)
		require.Equal(r.t, "AA:BB:CC:00:00:01", device.Address, "a device that is only remembered is not in range")
		if device.Name != "" {
			return device
		}
	}
	r.t.Fatal("the device was not found")
	return ble.Device{}
}

func (r *rig) dial() (*ble.Conn, net.Conn) {
	conn, err := ble.Dial(r.ctx, r.find(), otherService, service)
	require.NoError(r.t, err)
	r.t.Cleanup(func() { assert.NoError(r.t, conn.Close()) })
	return conn, <-r.ends
}

func scanError(ctx context.Context) error {
	for _, err := range ble.Scan(ctx) {
		if err != nil {
			return err
		}
	}
	return nil
}

func TestWritesGoInPieces(t *testing.T) {
	for _, commandsOnly := range []bool{false, true} {
		r := newRig(t, commandsOnly)
		assert.True(t, r.find().Advertises(service.UUID))
		conn, device := r.dial()
		assert.Equal(t, service, conn.Service())
		assert.Equal(t, "gadget", conn.Name())

		message := []byte("0123456789abcdefghijABCDEFGHIJ!@#$%^&*()tail")
		pieces := make(chan string, 3)
		go func() {
			for buf := make([]byte, 100); ; {
				n, _ := device.Read(buf)
				if pieces <- string(buf[:n]); n < 20 {
					return
				}
			}
		}()
		n, err := conn.Write(message)
		require.NoError(t, err)
		assert.Equal(t, len(message), n)
		assert.Equal(t, []string{string(message[:20]), string(message[20:40]), "tail"}, []string{<-pieces, <-pieces, <-pieces})
		require.NoError(t, conn.Close())
		assert.False(t, r.Connected(0))
	}
}

func TestNotificationsKeepTheirOrder(t *testing.T) {
	conn, device := newRig(t, false).dial()
	burst := make([]byte, 3000*20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(burst)
	_, err := device.Write(burst)
	require.NoError(t, err)
	require.NoError(t, device.Close())
	got, err := io.ReadAll(conn)
	require.ErrorIs(t, err, readers.ErrDisconnected)
	assert.True(t, bytes.Equal(burst, got), "all that came before the link was lost, in order")
}

func TestReadCharacteristic(t *testing.T) {
	r := newRig(t, false)
	conn, device := r.dial()
	level, err := conn.ReadCharacteristic(r.ctx, 0x2A19)
	require.NoError(t, err)
	assert.Equal(t, []byte{87}, level)
	_, err = conn.ReadCharacteristic(r.ctx, 0x2A00)
	require.ErrorIs(t, err, errors.ErrUnsupported)

	_, err = device.Write([]byte{1})
	require.NoError(t, err)
	buf := make([]byte, 8)
	n, err := conn.Read(buf)
	require.NoError(t, err)
	assert.Equal(t, []byte{1}, buf[:n], "a value that was read is not part of the stream")
}

func TestEndsOfALink(t *testing.T) {
	for name, c := range map[string]struct {
		end  func(*rig, *ble.Conn)
		want error
	}{
		"closed":        {func(r *rig, c *ble.Conn) { assert.NoError(r.t, c.Close()) }, readers.ErrClosed},
		"out of range":  {func(r *rig, _ *ble.Conn) { r.Drop(0) }, readers.ErrDisconnected},
		"adapter off":   {func(r *rig, _ *ble.Conn) { r.SetPowered(false) }, readers.ErrDisconnected},
		"BlueZ crashed": {func(r *rig, _ *ble.Conn) { r.Stop() }, readers.ErrDisconnected},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, false)
			conn, device := r.dial()
			ended := make(chan error)
			go func() {
				_, err := conn.Read(make([]byte, 1))
				ended <- err
			}()
			go func() {
				_, err := conn.Write([]byte{1, 2})
				ended <- err
			}()
			_, err := device.Read(make([]byte, 1)) // The write is now stuck.
			require.NoError(t, err)
			c.end(r, conn)
			require.ErrorIs(t, <-ended, c.want)
			require.ErrorIs(t, <-ended, c.want)
			_, err = conn.ReadCharacteristic(r.ctx, 0x2A19)
			require.ErrorIs(t, err, c.want)
		})
	}
}

func TestDeviceThatIsAlreadyConnected(t *testing.T) {
	r := newRig(t, false)
	r.find()
	r.Orphan(0)
	stale := <-r.ends
	conn, _ := r.dial()
	_, err := stale.Read(make([]byte, 1))
	require.ErrorIs(t, err, io.EOF, "the reader's old session is ended")

	_, err = ble.Dial(r.ctx, r.find(), service)
	require.ErrorContains(t, err, "another program")
	_, err = conn.ReadCharacteristic(r.ctx, 0x2A19)
	require.NoError(t, err)

	// Closing a lost link leaves its successor alone.
	r.Drop(0)
	_, err = conn.Read(make([]byte, 1))
	require.ErrorIs(t, err, readers.ErrDisconnected)
	r.dial()
	require.NoError(t, conn.Close())
	assert.True(t, r.Connected(0))
}

func TestAnotherProgramsConnectIsLeftAlone(t *testing.T) {
	r := newOvertakenRig(t, false, "InProgress")
	_, err := ble.Dial(r.ctx, r.find(), service)
	require.ErrorContains(t, err, "another program")
	assert.True(t, r.Connected(0))
}

func TestALinkThatComesAndGoesByItself(t *testing.T) {
	r := newOvertakenRig(t, false, "AlreadyConnected")
	r.find()
	r.Orphan(0)
	<-r.ends
	conn, _ := r.dial()
	_, err := conn.ReadCharacteristic(r.ctx, 0x2A19)
	require.NoError(t, err)
}

func TestFailuresSayWhatToDo(t *testing.T) {
	r := newRig(t, false)
	_, err := ble.Dial(r.ctx, r.find(), otherService)
	require.ErrorIs(t, err, readers.ErrNoReader)
	assert.False(t, r.Connected(0))
	_, err = ble.Dial(r.ctx, ble.Device{Address: "11:22:33:44:55:66"}, service)
	require.ErrorIs(t, err, readers.ErrNoReader)
	_, err = ble.Dial(r.ctx, ble.Device{Address: "00:00:00:00:00:01"}, service)
	require.ErrorContains(t, err, "00:00:00:00:00:01")

	short, cancel := context.WithTimeout(r.ctx, 20*time.Millisecond)
	defer cancel()
	require.NoError(t, scanError(short))
	_, err = ble.Dial(short, r.find(), service)
	require.ErrorIs(t, err, context.DeadlineExceeded)

	expect := func(advice string) {
		t.Helper()
		err := scanError(r.ctx)
		require.ErrorIs(t, err, ble.ErrUnavailable)
		require.ErrorContains(t, err, advice)
	}
	r.SetPowered(false)
	expect("bluetoothctl power on")
	r.Stop()
	expect("BlueZ")
	t.Setenv("DBUS_SYSTEM_BUS_ADDRESS", "unix:path="+filepath.Join(t.TempDir(), "absent"))
	expect("systemctl start bluetooth")
}
