package acr1255u_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/acr1255u"
	"github.com/tapkern/tapkern/readers/transparent"
	"github.com/tapkern/tapkern/sim/readersim"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
)

var hex = testenv.Hex

type test func(*testing.T, *acr1255u.Reader, *readersim.ACR1255U)

func over(t *testing.T, transport, firmware string, f test) {
	t.Run(transport, func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			device := readersim.NewACR1255U()
			device.SetFirmware(firmware)
			r, err := acr1255u.New(device.Ports())
			if transport == "bluetooth" {
				r, err = acr1255u.OpenBluetooth(t.Context(), device.Bluetooth(), acr1255u.Options{})
			}
			require.NoError(t, err)
			defer func() { require.NoError(t, r.Close()) }()
			f(t, r, device)
		})
	})
}

func both(t *testing.T, firmware string, f test) {
	over(t, "usb", firmware, f)
	over(t, "bluetooth", firmware, f)
}

func second[T any](_ T, err error) error { return err }

// is checks both results of a call.
func is[T any](t *testing.T, want T) func(T, error) {
	return func(got T, err error) {
		t.Helper()
		require.NoError(t, err)
		require.Equal(t, want, got)
	}
}

func place(t *testing.T, device *readersim.ACR1255U) {
	tag, err := tagsim.NewType2(tags.NTAG213, nil)
	require.NoError(t, err)
	device.Field(readers.PICC).Place(tag)
}

func TestPeripherals(t *testing.T) {
	both(t, "1.05", func(t *testing.T, r *acr1255u.Reader, device *readersim.ACR1255U) {
		ctx := t.Context()
		is(t, "ACR1255U-J1 SWV 1.05")(r.Firmware(ctx))
		is(t, "RR330-000016")(r.SerialNumber(ctx))
		require.NoError(t, r.SetLEDs(ctx, acr1255u.BlueLED2))
		is(t, readers.LEDs(4))(r.LEDs(ctx))
		require.NoError(t, r.Beep(ctx, time.Second))
		_, last := device.Beeps()
		require.Equal(t, time.Second, last)

		is(t, acr1255u.Indicators{Charging: true, Polling: true, CardActive: true, BeepOnCard: true, BlinkOnAccess: true})(r.Indicators(ctx))
		require.NoError(t, r.SetIndicators(ctx, acr1255u.Indicators{BeepOnCard: true, BlinkOnAccess: true}))
		require.Equal(t, []byte{0x88}, device.Setting(0x21))

		is(t, acr1255u.AutoPolling{
			Enabled: true, FieldOffWhenEmpty: true, Activate: true, Interval: 250 * time.Millisecond, ForceISODEP: true,
		})(r.AutoPolling(ctx))
		is(t, readers.PollAll)(r.Polling(ctx))
		pps := acr1255u.PPS{MaxTransmit: acr1255u.Speed424, MaxReceive: acr1255u.Speed212}
		is(t, pps)(r.SetAutoPPS(ctx, acr1255u.Speed424, acr1255u.Speed212))
		is(t, pps)(r.AutoPPS(ctx))

		is(t, acr1255u.AntennaIdle)(r.AntennaState(ctx))
		require.NoError(t, r.SetAutoPolling(ctx, acr1255u.AutoPolling{Interval: time.Second}))
		require.Equal(t, []byte{0x20}, device.Setting(0x23))
		require.NoError(t, r.SetField(ctx, false))
		is(t, acr1255u.AntennaOff)(r.AntennaState(ctx))

		for index, seconds := range []time.Duration{60, 90, 120, 180, 0} {
			require.NoError(t, r.SetSleepTime(ctx, seconds*time.Second)) //nolint:durationcheck // It is a count.
			require.EqualValues(t, index, device.SleepOption())
		}
		is(t, -23)(r.TxPower(ctx))
		require.NoError(t, r.SetTxPower(ctx, 4))
		is(t, hex("E1 00 00 00 01 03"))(r.Escape(ctx, nil, hex("E0 00 00 50 00")))
		is(t, 4)(r.TxPower(ctx))

		require.Error(t, second(r.Escape(ctx, nil, hex("E0 00 00 24 02 03 00")))) // Other models go up to 848 kbit/s.
		require.Error(t, second(r.Escape(ctx, nil, hex("E0 00 00 41 01 00"))))    // Another model's antenna command.
		is(t, 4)(r.TxPower(ctx))
	})
}

func TestGuardsSendNothing(t *testing.T) {
	both(t, "2.05.00", func(t *testing.T, r *acr1255u.Reader, device *readersim.ACR1255U) {
		ctx, before := t.Context(), device.Traffic()
		for i, err := range []error{
			r.SetSleepTime(ctx, time.Second), r.SetTxPower(ctx, 1), second(r.SetAutoPPS(ctx, 3, 0)),
			r.LoadKey(ctx, 2, readers.Key{}), second(r.Escape(ctx, nil, nil)),
			second(r.Escape(ctx, nil, hex("E0 00 00 45 00"))), second(r.Escape(ctx, nil, hex("E0 00 00 46 00"))),
			second(r.Escape(ctx, nil, append(hex("E0 00 00 61"), make([]byte, 32)...))),
			r.RewriteMasterKey(ctx, acr1255u.KeyRewrite{Old: acr1255u.FactoryKey(), New: acr1255u.Key{1}}),
			r.RewriteMasterKey(ctx, acr1255u.KeyRewrite{Old: acr1255u.FactoryKey(), AcceptLockout: true}),
		} {
			require.Error(t, err, i)
		}
		require.Equal(t, before, device.Traffic())
	})
}

func TestEscapesArePacedUnlessKnownSafe(t *testing.T) {
	took := func(want time.Duration) test {
		return func(t *testing.T, r *acr1255u.Reader, _ *readersim.ACR1255U) {
			time.Sleep(time.Second)
			start := time.Now()
			for range 3 {
				require.NoError(t, r.SetLEDs(t.Context(), 1))
			}
			require.Equal(t, want, time.Since(start))
		}
	}
	both(t, "1.16.02", took(100*time.Millisecond))
	over(t, "bluetooth", "1.16.03", took(0))

	// The escapes that only Bluetooth has count too, from the one on connecting.
	over(t, "bluetooth", "1.16.02", func(t *testing.T, r *acr1255u.Reader, _ *readersim.ACR1255U) {
		start := time.Now()
		require.NoError(t, r.SetBluetoothPolling(t.Context(), false))
		require.NoError(t, r.SetLEDs(t.Context(), 1))
		require.NoError(t, r.SetBluetoothPolling(t.Context(), true))
		require.Equal(t, 150*time.Millisecond, time.Since(start))
	})
}

func TestRewriteMasterKey(t *testing.T) {
	key := acr1255u.Key{1, 2, 3}
	request := acr1255u.KeyRewrite{Old: acr1255u.FactoryKey(), New: key, AcceptLockout: true}
	both(t, "1.16.02", func(t *testing.T, r *acr1255u.Reader, _ *readersim.ACR1255U) {
		require.ErrorIs(t, r.RewriteMasterKey(t.Context(), request), errors.ErrUnsupported)
	})
	both(t, "1.16.03", func(t *testing.T, r *acr1255u.Reader, device *readersim.ACR1255U) {
		require.NoError(t, r.RewriteMasterKey(t.Context(), request))
		require.ErrorIs(t, r.RewriteMasterKey(t.Context(), request), acr1255u.ErrAuthentication)
		again, err := acr1255u.OpenBluetooth(t.Context(), device.Bluetooth(), acr1255u.Options{Key: &key})
		require.NoError(t, err)
		require.NoError(t, again.Close())
	})
}

func TestWrongKeyIsTriedOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := readersim.NewACR1255U()
		for try := range 7 {
			pipe := device.Bluetooth()
			_, err := acr1255u.OpenBluetooth(t.Context(), pipe, acr1255u.Options{Key: new(acr1255u.Key)})
			require.ErrorIs(t, err, acr1255u.ErrAuthentication)
			require.NotErrorIs(t, err, acr1255u.ErrLocked)
			require.Equal(t, try+1, device.WrongKeys())
			require.ErrorIs(t, second(pipe.Write([]byte{0})), io.ErrClosedPipe)
		}
		_, err := acr1255u.OpenBluetooth(t.Context(), device.Bluetooth(), acr1255u.Options{})
		require.ErrorIs(t, err, acr1255u.ErrLocked)
	})
}

func TestManualCommands(t *testing.T) {
	over(t, "bluetooth", "1.05", func(t *testing.T, r *acr1255u.Reader, device *readersim.ACR1255U) {
		ctx := t.Context()
		is(t, acr1255u.SlotStatus{})(r.SlotStatus(ctx))
		require.ErrorIs(t, second(r.PowerOn(ctx, nil)), readers.ErrCardRemoved)
		place(t, device)
		is(t, hex("3B8F8001804F0CA0000003060300030000000068"))(r.PowerOn(ctx, nil))
		is(t, acr1255u.SlotStatus{Present: true, Active: true})(r.SlotStatus(ctx))
		require.NoError(t, r.PowerOff(ctx))
		is(t, acr1255u.SlotStatus{Present: true})(r.SlotStatus(ctx))

		require.NoError(t, r.SetBluetoothPolling(ctx, false))
		require.NoError(t, second(r.WaitCard(ctx)))
		start := time.Now()
		time.AfterFunc(100*time.Millisecond, device.Field(readers.PICC).Remove)
		require.NoError(t, r.WaitRemoval(ctx))
		require.Equal(t, 250*time.Millisecond, time.Since(start))
	})
	over(t, "usb", "1.05", func(t *testing.T, r *acr1255u.Reader, _ *readersim.ACR1255U) {
		ctx := t.Context()
		for _, err := range []error{r.PowerOff(ctx), second(r.Asleep(ctx)), second(r.Battery(ctx)), second(r.DeviceInfo(ctx))} {
			require.ErrorIs(t, err, errors.ErrUnsupported)
		}
	})
}

func TestSleep(t *testing.T) {
	over(t, "bluetooth", "1.05", func(t *testing.T, r *acr1255u.Reader, device *readersim.ACR1255U) {
		ctx, done := t.Context(), make(chan error, 1)
		go func() { done <- second(r.WaitCard(ctx)) }()
		synctest.Wait()
		device.Sleep()
		before := device.LinkTraffic().BytesIn
		place(t, device)
		time.Sleep(time.Hour)
		is(t, true)(r.Asleep(ctx))
		require.Equal(t, before, device.LinkTraffic().BytesIn)
		err := r.Beep(ctx, time.Second)
		require.ErrorIs(t, err, acr1255u.ErrAsleep)
		require.ErrorIs(t, err, readers.ErrTimeout)

		require.Empty(t, done)
		device.Wake()
		require.NoError(t, <-done)
		is(t, false)(r.Asleep(ctx))
	})
}

func TestCharacteristics(t *testing.T) {
	over(t, "bluetooth", "1.05", func(t *testing.T, r *acr1255u.Reader, device *readersim.ACR1255U) {
		ctx := t.Context()
		require.Contains(t, r.Info().Name, acr1255u.NamePrefix)
		is(t, 100)(r.Battery(ctx))
		device.SetCharacteristic(0x2A19, []byte{101})
		require.ErrorIs(t, second(r.Battery(ctx)), readers.ErrProtocol)
		device.SetCharacteristic(0x2A27, nil)
		is(t, acr1255u.DeviceInfo{
			Manufacturer: "Advanced Card Systems Ltd.", Model: "ACR1255U-J1", Serial: "RR330-000016",
			Firmware: "SWV 1.05", SystemID: make([]byte, 8),
		})(r.DeviceInfo(ctx))

		bare, err := acr1255u.OpenBluetooth(ctx, struct{ io.ReadWriteCloser }{device.Bluetooth()}, acr1255u.Options{})
		require.NoError(t, err)
		require.ErrorIs(t, second(bare.Battery(ctx)), errors.ErrUnsupported)
		require.NoError(t, bare.Close())
	})
}

func TestTransparentSession(t *testing.T) {
	both(t, "1.05", func(t *testing.T, r *acr1255u.Reader, device *readersim.ACR1255U) {
		ctx := t.Context()
		place(t, device)
		require.NoError(t, r.Transparent(ctx, func(s *transparent.Session) error {
			is(t, [3]byte{1, 0, 0})(s.Version(ctx))
			require.NoError(t, s.SetParameters(ctx, transparent.Setting{Parameter: transparent.FWTI, Value: []byte{7}}))
			is(t, []byte{7})(s.Parameter(ctx, nil, transparent.FWTI))
			require.NoError(t, s.ResetField(ctx, 5*time.Millisecond))
			require.NoError(t, second(s.SwitchProtocol(ctx, nil, readers.TypeA, 3)))
			require.NoError(t, s.Transmit(ctx, []byte{0x60}, transparent.FrameOptions{}))
			is(t, transparent.Reception{Data: hex("00 04 04 02 01 00 0F 03")})(s.Receive(ctx, nil, transparent.FrameOptions{}))
			return nil
		}))
		require.False(t, device.InSession())
		require.NoError(t, second(r.WaitCard(ctx)))
	})
}

func TestKeyPrintsMasked(t *testing.T) {
	key := acr1255u.Key(bytes.Repeat([]byte{0x77}, 16))
	text, err := json.Marshal(acr1255u.KeyRewrite{New: key})
	require.NoError(t, err)
	text = fmt.Appendf(text, "%v %x %d %s %#v %+v %v", key, key, key, key, key, acr1255u.Options{Key: &key}, key.LogValue())
	require.NotRegexp(t, "77|119|ww", string(text))
}
