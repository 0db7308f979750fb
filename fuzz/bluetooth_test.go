package fuzz

import (
	"context"
	"errors"
	"io"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/acr1255u"
	"github.com/tapkern/tapkern/readers/amr220"
	"github.com/tapkern/tapkern/sim/readersim"
)

// A bluetoothNoise is a pipe into whose reading side a test can write too.
type bluetoothNoise struct {
	*io.PipeReader
	device io.WriteCloser
}

func (n bluetoothNoise) Write(b []byte) (int, error) { return n.device.Write(b) }

func (n bluetoothNoise) Close() error { return errors.Join(n.PipeReader.Close(), n.device.Close()) }

// fuzzBluetooth lets any bytes reach the driver as it waits for an answer, or the
// emulator. The call must end in time with a typed error or none, and the reader
// must work afterwards.
func fuzzBluetooth(f *testing.F, pipe func() *readersim.Pipe, connect func(context.Context, io.ReadWriteCloser) (readers.Reader, error)) {
	f.Fuzz(func(t *testing.T, noise []byte, toReader bool) {
		synctest.Test(t, func(t *testing.T) {
			device := pipe()
			from, to := io.Pipe()
			go func() { _, _ = io.Copy(to, device) }()
			r, err := connect(t.Context(), bluetoothNoise{from, device})
			require.NoError(t, err)
			defer func() { require.NoError(t, r.Close()) }()
			want, err := r.Firmware(t.Context())
			require.NoError(t, err)

			var target io.Writer = to
			if toReader {
				target = device
			}
			go func() { _, _ = target.Write(noise) }()
			start := time.Now()
			if err := r.SetLEDs(t.Context(), 1); !errors.Is(err, readers.ErrTimeout) && !errors.Is(err, acr1255u.ErrAuthentication) && err != nil {
				require.ErrorIs(t, err, readers.ErrProtocol)
			}
			require.Less(t, time.Since(start), 2*time.Minute)

			time.Sleep(time.Minute)
			got, err := r.Firmware(t.Context())
			require.NoError(t, err)
			require.Equal(t, want, got)
		})
	})
}

func FuzzAMR220Link(f *testing.F) {
	for _, seed := range []string{"02 00 00 02 02 00", "02 00 00 02 F2 F0", "02 00 02 00 05 50 04 53", "02 FF FF 02 00", "02 00 01 82 00 D0 53"} {
		f.Add(testenv.Hex(seed), false)
		f.Add(testenv.Hex(seed), true)
	}
	fuzzBluetooth(f, func() *readersim.Pipe { return readersim.NewAMR220().Bluetooth() },
		func(ctx context.Context, pipe io.ReadWriteCloser) (readers.Reader, error) {
			return amr220.OpenBluetooth(ctx, pipe, amr220.Options{})
		})
}

func FuzzACR1255ULink(f *testing.F) {
	for _, seed := range []string{"05 00 07 51 00 00 00 00 01 50 07 0A", "05 00 07 52 00 00 00 00 01 53 07 0A", "05 FF F0 00"} {
		f.Add(testenv.Hex(seed), false)
		f.Add(testenv.Hex(seed), true)
	}
	fuzzBluetooth(f, func() *readersim.Pipe { return readersim.NewACR1255U().Bluetooth() },
		func(ctx context.Context, pipe io.ReadWriteCloser) (readers.Reader, error) {
			return acr1255u.OpenBluetooth(ctx, pipe, acr1255u.Options{})
		})
}
