package amr220_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/amr220"
	"github.com/tapkern/tapkern/sim/air"
	"github.com/tapkern/tapkern/sim/readersim"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
)

var hex = testenv.Hex

// on runs f over USB, or over Bluetooth with a firmware version.
func on(t *testing.T, ways []string, f func(*testing.T, *amr220.Reader, *readersim.AMR220)) {
	for _, way := range ways {
		t.Run(way, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				device := readersim.NewAMR220()
				r, err := amr220.New(device.Ports())
				if way != "usb" {
					var options amr220.Options
					if device.SetFirmware(way); way >= "2" {
						options.Key = new(amr220.Key)
					}
					r, err = amr220.OpenBluetooth(t.Context(), device.Bluetooth(), options)
				}
				require.NoError(t, err)
				defer func() { require.NoError(t, r.Close()) }()
				f(t, r, device)
			})
		})
	}
}

var everyWay = []string{"usb", "1.0.14", "1.6.0", "2.0.0", "2.2.11"}

// A card answers with the command and 90 00, and is mute to INS EE.
type card air.Identity

func (c card) Activate() air.Identity { return air.Identity(c) }

func (card) Exchange(dst, command []byte) ([]byte, error) {
	if command[1] == 0xEE {
		return dst, air.ErrSilent
	}
	return append(append(dst, command...), 0x90, 0x00), nil
}

var contactCard = card{Technology: readers.Contact, ATR: hex("3B 02 14 50")}

func TestPeripherals(t *testing.T) {
	on(t, everyWay, func(t *testing.T, r *amr220.Reader, device *readersim.AMR220) {
		ctx := t.Context()
		require.NoError(t, r.SetLEDs(ctx, 0b1010))
		lit, err := r.LEDs(ctx)
		require.NoError(t, err)
		require.EqualValues(t, 0b1010, lit)

		require.NoError(t, r.Beep(ctx, 15*time.Millisecond))
		_, last := device.Beeps()
		require.Equal(t, 20*time.Millisecond, last)
		for _, hertz := range []int{0, 750, 1500} {
			require.NoError(t, r.PlayTone(ctx, amr220.Tone{On: time.Second, Off: time.Millisecond, Repeat: 3, Hertz: hertz}))
			if hertz == 0 {
				hertz = 1500
			}
			require.Equal(t, readersim.Tone{On: time.Second, Off: 10 * time.Millisecond, Repeat: 3, Hertz: hertz}, device.Tone())
		}

		sleep, err := r.SleepTime(ctx)
		require.NoError(t, err)
		require.Equal(t, 2*time.Minute, sleep)
		require.NoError(t, r.SetSleepTime(ctx, 255*time.Second))
		require.Equal(t, []byte{0xFF}, device.Setting(0x48))

		polling, err := r.AutoPolling(ctx)
		require.NoError(t, err)
		require.Equal(t, amr220.AutoPolling{Enabled: true, FieldOffWhenEmpty: true, Interval: 250 * time.Millisecond, ForceISODEP: true}, polling)
		polling.Interval = time.Second
		require.NoError(t, r.SetAutoPolling(ctx, polling))
		require.Equal(t, []byte{0xAB}, device.Setting(0x23))

		require.NoError(t, r.SetPolling(ctx, readers.PollTypeB|readers.PollTopaz))
		kinds, err := r.Polling(ctx)
		require.NoError(t, err)
		require.Equal(t, readers.PollTypeB, kinds)
		require.NoError(t, r.SetAntenna(ctx, false))
		require.False(t, device.AntennaOn())

		_, err = r.Escape(ctx, nil, hex("E0 00 00 25 00")) // Another model's antenna command.
		require.Error(t, err)
	})
}

func second[T any](_ T, err error) error { return err }

func TestBadArgumentsSendNothing(t *testing.T) {
	on(t, []string{"1.0.14"}, func(t *testing.T, r *amr220.Reader, device *readersim.AMR220) {
		ctx, before := t.Context(), device.LinkTraffic()
		for i, err := range []error{
			r.SetLEDs(ctx, 16), r.SetSleepTime(ctx, 0), r.SetSleepTime(ctx, 256*time.Second),
			r.PlayTone(ctx, amr220.Tone{Hertz: 440}), r.PlayTone(ctx, amr220.Tone{Repeat: 256}),
			r.PlayTone(ctx, amr220.Tone{Off: 3 * time.Second}), r.SetPolling(ctx, readers.PollTopaz),
			r.LoadKey(ctx, 2, readers.Key{}), r.PowerOff(ctx, readers.SAM),
			second(r.PowerOnPICC(ctx, nil, amr220.PollOptions{Retries: 256})),
			second(r.PowerOnPICC(ctx, nil, amr220.PollOptions{Interval: -1})),
			second(r.SetICCParameters(ctx, nil, amr220.ICCParameters{Protocol: 2})),
			second(r.ExchangeAPDU(ctx, readers.PICC, nil, []byte{1})),
			second(r.ExchangeEMV(ctx, nil, make([]byte, 65536))),
			second(r.CardPresent(ctx, readers.PICC)), second(r.Escape(ctx, nil, nil)),
		} {
			require.Error(t, err, i)
		}
		require.Equal(t, before, device.LinkTraffic())
	})
}

func TestBluetoothOnlyCalls(t *testing.T) {
	on(t, []string{"usb"}, func(t *testing.T, r *amr220.Reader, _ *readersim.AMR220) {
		ctx := t.Context()
		for _, err := range []error{
			second(r.ExchangeEMV(ctx, nil, nil)), second(r.PowerOnICC(ctx, nil)), second(r.Battery(ctx)), second(r.DeviceInfo(ctx)),
		} {
			require.ErrorIs(t, err, errors.ErrUnsupported)
		}
	})
}

func TestContactSlot(t *testing.T) {
	on(t, everyWay, func(t *testing.T, r *amr220.Reader, device *readersim.AMR220) {
		ctx, field := t.Context(), device.Field(readers.ICC)
		slot, err := r.Slot(readers.ICC)
		require.NoError(t, err)
		go func() { _, _ = r.WaitCard(ctx) }() // The antenna's wait must not get in the way.
		time.AfterFunc(time.Second, func() { field.Place(contactCard) })
		c, err := slot.WaitCard(ctx)
		require.NoError(t, err)
		require.Equal(t, contactCard.ATR, c.Activation().ATR)

		command := append(hex("00 D6 00 00 00 01 2C"), make([]byte, 300)...)
		response, err := c.Transmit(ctx, nil, command)
		require.NoError(t, err)
		require.Equal(t, append(command, 0x90, 0x00), response)
		require.Error(t, second(c.Transmit(ctx, nil, hex("00 EE 00 00"))))
		require.NoError(t, c.Reselect(ctx))

		start := time.Now()
		time.AfterFunc(time.Second, field.Remove)
		require.NoError(t, slot.WaitRemoval(ctx))
		require.InDelta(t, 1, time.Since(start).Seconds(), 0.11)
	})
}

func TestManualCommands(t *testing.T) {
	on(t, everyWay[1:], func(t *testing.T, r *amr220.Reader, device *readersim.AMR220) {
		ctx := t.Context()
		device.Field(readers.ICC).Place(contactCard)
		device.Field(readers.PICC).Place(card{Technology: readers.TypeA, UID: hex("01020304"), SAK: 0x28, ATS: hex("02 00")})
		failure, ok := errors.AsType[*amr220.CommandError](second(r.SetICCParameters(ctx, nil, amr220.ICCParameters{})))
		require.True(t, ok)
		require.Equal(t, amr220.CommandError{Command: 0xA3, Code: 1}, *failure)

		atr, err := r.PowerOnICC(ctx, nil)
		require.NoError(t, err)
		require.Equal(t, contactCard.ATR, atr)
		pps, err := r.SetICCParameters(ctx, nil, amr220.ICCParameters{FiDi: 0x96, Protocol: 1})
		require.NoError(t, err)
		require.Equal(t, hex("FF 11 96 78"), pps)

		require.ErrorAs(t, second(r.PowerOnPICC(ctx, nil, amr220.PollOptions{Kinds: readers.PollTypeB})), &failure)
		atr, err = r.PowerOnPICC(ctx, nil, amr220.PollOptions{NoRATS: true})
		require.NoError(t, err)
		require.Equal(t, hex("FF 28"), atr[13:15])
		atr, err = r.PowerOnPICC(ctx, nil, amr220.PollOptions{})
		require.NoError(t, err)
		require.Equal(t, hex("3B 80 80 01 01"), atr)

		for _, kind := range []readers.SlotKind{readers.PICC, readers.ICC} {
			response, err := r.ExchangeAPDU(ctx, kind, nil, hex("00 84 00 00"))
			require.NoError(t, err)
			require.Equal(t, hex("00 84 00 00 90 00"), response)
			require.NoError(t, r.PowerOff(ctx, kind))
			require.ErrorAs(t, second(r.ExchangeAPDU(ctx, kind, nil, hex("00 84 00 00"))), &failure)
		}
	})
}

func TestCardPresent(t *testing.T) {
	on(t, []string{"2.2.11", "2.3.0"}, func(t *testing.T, r *amr220.Reader, device *readersim.AMR220) {
		device.Field(readers.ICC).Place(contactCard)
		for kind, want := range map[readers.SlotKind]bool{readers.PICC: false, readers.ICC: true} {
			present, err := r.CardPresent(t.Context(), kind)
			require.NoError(t, err)
			require.Equal(t, want, present)
		}
	})
}

func TestKeySlots(t *testing.T) {
	on(t, everyWay, func(t *testing.T, r *amr220.Reader, device *readersim.AMR220) {
		ctx, data := t.Context(), bytes.Repeat([]byte{7}, 48)
		tag, err := tagsim.NewClassic(tags.Classic1K, nil)
		require.NoError(t, err)
		require.NoError(t, r.LoadKey(ctx, 0, readers.Key{1}))
		device.Field(readers.PICC).Place(tag)
		c, err := r.WaitCard(ctx)
		require.NoError(t, err)
		require.ErrorIs(t, r.Authenticate(ctx, 4, readers.KeyA, 0), readers.ErrRefused)
		require.NoError(t, c.Reselect(ctx))
		require.NoError(t, r.Authenticate(ctx, 4, readers.KeyA, 1))
		require.NoError(t, r.WriteBlocks(ctx, 4, data))
		got, err := c.ReadBlocks(ctx, nil, 4, 3)
		require.NoError(t, err)
		require.Equal(t, data, got)
	})
}

func TestExchangeEMV(t *testing.T) {
	on(t, everyWay[1:], func(t *testing.T, r *amr220.Reader, device *readersim.AMR220) {
		require.ErrorIs(t, second(r.ExchangeEMV(t.Context(), nil, []byte{1})), readers.ErrProtocol)
		device.HandleEMV(func(request []byte) []byte {
			slices.Reverse(request)
			return request
		})
		for _, n := range []int{0, 1, 267, 268, 507, 508, 65535} {
			payload, want := make([]byte, n), make([]byte, n)
			for i := range n {
				payload[i], want[n-1-i] = byte(i%251), byte(i%251)
			}
			got, err := r.ExchangeEMV(t.Context(), []byte{}, payload)
			require.NoError(t, err, n)
			require.Equal(t, want, got, n)
		}
	})
}

func TestConnectingFails(t *testing.T) {
	for _, c := range []struct {
		firmware string
		options  amr220.Options
		want     error
		frames   int
	}{
		{"2.0.0", amr220.Options{}, amr220.ErrAuthentication, 1},
		{"2.0.0", amr220.Options{Key: &amr220.Key{9}}, amr220.ErrAuthentication, 2},
		{"1.6.0", amr220.Options{Key: &amr220.Key{}}, errors.ErrUnsupported, 1},
		{"2.0.0", amr220.Options{Key: &amr220.Key{}, Rand: new(bytes.Reader)}, io.EOF, 1},
	} {
		device := readersim.NewAMR220()
		device.SetFirmware(c.firmware)
		pipe := device.Bluetooth()
		require.ErrorIs(t, second(amr220.OpenBluetooth(t.Context(), pipe, c.options)), c.want)
		require.Equal(t, c.frames, device.LinkTraffic().FramesIn)
		require.ErrorIs(t, second(pipe.Write([]byte{0})), io.ErrClosedPipe)
	}
	device := readersim.NewAMR220()
	require.Error(t, second(amr220.OpenBluetooth(t.Context(), nil, amr220.Options{})))
	require.Error(t, second(amr220.OpenBluetooth(t.Context(), device.Bluetooth(), amr220.Options{Timeout: -1})))
	require.Error(t, second(amr220.OpenBluetooth(t.Context(), device.Bluetooth(), amr220.Options{PollInterval: -1})))
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	require.ErrorIs(t, second(amr220.OpenBluetooth(ctx, device.Bluetooth(), amr220.Options{})), context.Canceled)
}

func TestCharacteristics(t *testing.T) {
	on(t, []string{"1.0.14"}, func(t *testing.T, r *amr220.Reader, device *readersim.AMR220) {
		require.ErrorIs(t, second(r.DeviceInfo(t.Context())), errors.ErrUnsupported)
		device.SetCharacteristic(0x2A19, []byte{42})
		device.SetCharacteristic(0x2A24, []byte("AMR220"))
		level, err := r.Battery(t.Context())
		require.NoError(t, err)
		require.Equal(t, 42, level)
		info, err := r.DeviceInfo(t.Context())
		require.NoError(t, err)
		require.Equal(t, amr220.DeviceInfo{Model: "AMR220"}, info)
	})
}

func TestKeyPrintsMasked(t *testing.T) {
	key := amr220.Key(bytes.Repeat([]byte{0x77}, 16))
	var out bytes.Buffer
	fmt.Fprintf(&out, "%v %x %d %s %#v %+v", key, key, key, key, key, amr220.Options{Key: &key})
	slog.New(slog.NewJSONHandler(&out, &slog.HandlerOptions{ReplaceAttr: func(_ []string, a slog.Attr) slog.Attr {
		if a.Key == slog.TimeKey {
			return slog.Attr{}
		}
		return a
	}})).Info("", "key", key)
	require.NoError(t, json.NewEncoder(&out).Encode(amr220.Options{Key: &key}))
	require.NotRegexp(t, "77|119|ww", out.String())
}

func TestFirmwareThatHasOnlyTheManualsCommands(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, device := t.Context(), readersim.NewAMR220()
		device.SetQuirks(readersim.NoVersionQuery | readersim.USBOnlySettings)
		r, err := amr220.OpenBluetooth(ctx, device.Bluetooth(), amr220.Options{})
		require.NoError(t, err)
		defer func() { require.NoError(t, r.Close()) }()
		require.Equal(t, "1.0.14", testenv.Must(r.Firmware(ctx)))

		require.NoError(t, errors.Join(r.SetPolling(ctx, readers.PollTypeB), r.SetAntenna(ctx, false)))
		require.Equal(t, readers.PollTypeB, testenv.Must(r.Polling(ctx)))
		require.False(t, device.AntennaOn())
		_, err = r.AutoPolling(ctx)
		require.ErrorIs(t, err, readers.ErrProtocol)
	})
}
