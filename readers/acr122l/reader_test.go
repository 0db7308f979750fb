package acr122l_test

import (
	"context"
	"errors"
	"image"
	"image/color"
	"io"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/internal/rig/faultpipe"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/acr122l"
	"github.com/tapkern/tapkern/sim/readersim"
)

func TestBaudRateIsFoundAndChanged(t *testing.T) {
	for from, to := range map[int]int{9600: 115200, 115200: 9600} {
		for _, fault := range faultpipe.Every(1, 2, time.Second, 1) {
			synctest.Test(t, func(t *testing.T) {
				t.Log(from, fault)
				ctx, device := t.Context(), readersim.NewACR122L()
				device.Restart(from)
				r := connect(t, device)
				require.Equal(t, from, must(r.BaudRate(ctx)))
				r.line.Inject(fault)
				if err := r.SetBaudRate(ctx, to); err != nil { // The command itself was spoilt.
					require.Equal(t, faultpipe.ToReader, fault.Direction)
					require.NoError(t, r.SetBaudRate(ctx, to))
				}
				require.Equal(t, byte(0x32), r.line.Frames(faultpipe.ToReader)[0][0])
				require.Equal(t, []int{to, to}, []int{device.BaudRate(), must(r.BaudRate(ctx))})
				require.NoError(t, r.SetBacklight(ctx, true))
				require.ErrorContains(t, r.SetBaudRate(ctx, 19200), "not 19200")
			})
		}
	}
}

func TestOpen(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, device := t.Context(), readersim.NewACR122L()
		port := device.Serial()
		must(port.Write(hex("02 6F 05000000 00 00 000000 FF00480000 DD 03  02 6F 20"))) // left by another program
		r := must(acr122l.Open(ctx, struct{ io.ReadWriteCloser }{port}))
		require.Equal(t, "ACR122L101SAM1", must(r.Firmware(ctx)))
		require.ErrorIs(t, r.SetBaudRate(ctx, 9600), errors.ErrUnsupported)
		require.NoError(t, r.Close())
		require.Equal(t, byte(0x41), ask(t, device.Serial(), transferFrame(2, hex("FF0064FF00")))[4+8], "Close switched SAM 1 off")

		device.Restart(1200)
		port = device.Serial()
		start := time.Now()
		_, err := acr122l.Open(ctx, port)
		require.ErrorIs(t, err, readers.ErrTimeout)
		require.Less(t, time.Since(start), 4*time.Second)
		_, err = port.Write([]byte{0})
		require.ErrorIs(t, err, io.ErrClosedPipe)

		_, err = acr122l.Open(ctx, newPuppet(func(frame, _ []byte) []byte { return reply(frame, []byte("ACR122S\x1b")) }))
		require.ErrorContains(t, err, `not an ACR122L: the device calls itself "ACR122S\x1b"`)
	})
}

func TestWaitsLetCommandsThroughAndEnd(t *testing.T) {
	for _, want := range []error{readers.ErrClosed, readers.ErrDisconnected} {
		onRig(t, func(t *testing.T, r rig) {
			ctx := t.Context()
			var waits, commands sync.WaitGroup
			for _, slot := range []readers.Slot{r, r, must(r.Slot(readers.SAM))} {
				waits.Go(func() {
					_, err := slot.WaitCard(ctx)
					assert.ErrorIs(t, err, want)
				})
			}
			for n := range 30 {
				commands.Go(func() {
					time.Sleep(time.Duration(n) * 5 * time.Millisecond)
					assert.Equal(t, byte('1'+n%3), must(must(r.SAM(1 + n%3)).Firmware(ctx))[13])
				})
			}
			commands.Wait()
			if errors.Is(want, readers.ErrClosed) {
				require.NoError(t, r.Close())
			} else {
				r.device.Unplug()
			}
			waits.Wait()
			require.ErrorIs(t, r.Beep(ctx, time.Second), want)
		})
	}
}

func TestRawCommands(t *testing.T) {
	onRig(t, func(t *testing.T, r rig) {
		ctx := t.Context()
		_, err := r.WaitCard(briefly(t))
		require.ErrorIs(t, err, context.DeadlineExceeded)
		require.Equal(t, hex("EE 6300"), must(r.Escape(ctx, hex("EE"), hex("FFCA000000"))))
		_, err = r.Escape(ctx, nil, hex("00A40400"))
		require.ErrorContains(t, err, "starts with FF")
		_, err = r.Direct(ctx, nil, hex("D4EE00"))
		require.ErrorIs(t, err, apdu.Status(0x637F))

		require.Equal(t, hex("D533"), must(r.Direct(ctx, nil, hex("D43205FF01FF"))))
		_, _, err = r.Poll(ctx, acr122l.Query{Kind: readers.PollTypeA})
		require.ErrorIs(t, err, acr122l.ErrNoCard, "the driver's poll is finite again")

		must(r.Direct(ctx, nil, hex("D43205FF01FF")))
		time.AfterFunc(5*time.Second, func() { r.device.Field(readers.PICC).Place(echo(manualClassic.id)) })
		require.Equal(t, hex("D54B0101"+manualClassic.target), must(r.Direct(ctx, nil, hex("D44A0200"))))
	})
}

func TestLEDsAndBuzzer(t *testing.T) {
	onRig(t, func(t *testing.T, r rig) {
		ctx := t.Context()
		require.NoError(t, r.SetLEDs(ctx, acr122l.Red))
		require.NoError(t, r.SetLEDs(ctx, acr122l.Blue|acr122l.Orange))
		require.Equal(t, acr122l.Green, must(r.Signal(ctx, acr122l.Signal{Change: acr122l.Green | acr122l.Blue, Final: acr122l.Green})))
		require.Equal(t, acr122l.Green|acr122l.Orange, r.device.LEDs())
		require.NoError(t, r.SetLEDControl(ctx, false))
		require.NoError(t, r.Beep(ctx, 101*time.Millisecond))
		r.requireSent(t, "FF0043FF00", "FF00410800", "FF00410600", "FF00400E0400000000", "FF00430000", "FF00420003020001")
		count, last := r.device.Beeps()
		require.Equal(t, []any{1, 200 * time.Millisecond}, []any{count, last})

		require.ErrorContains(t, r.SetLEDs(ctx, 16), "4 LEDs")
		require.Error(t, r.Beep(ctx, 26*time.Second))
		require.ErrorContains(t, r.Buzz(ctx, 0, 0, 256), "0 to 255")
		_, err := r.Signal(ctx, acr122l.Signal{Blink: acr122l.Red})
		require.ErrorContains(t, err, "green and the blue")
		r.requireSent(t)
	})
}

func TestWriteText(t *testing.T) {
	onRig(t, func(t *testing.T, r rig) {
		for _, c := range []struct {
			style      acr122l.Style
			text, sent string
		}{
			{acr122l.Style{Row: 1, Column: 13, Bold: true}, "9€é", "FF01684D03 39A4E9"},
			{acr122l.Style{Font: acr122l.FontB}, "Я№", "FF10680002 CFF0"},
			{acr122l.Style{Font: acr122l.FontC, Row: 3}, "üｱ", "FF20686002 81D1"},
			{acr122l.Style{Font: acr122l.FontGB, Row: 1, Bold: true}, "A中文B", "FF01694008 4100 D6D0 CEC4 4200"},
		} {
			require.NoError(t, r.WriteText(t.Context(), c.style, c.text))
			r.requireSent(t, c.sent)
		}
		for message, s := range map[string]acr122l.Style{
			"lacks the character 'é'": {Font: acr122l.FontB}, "rows 0 to 1": {Row: 2}, "has 1 left": {Column: 15}, "Font(9)": {Font: 9},
		} {
			require.ErrorContains(t, r.WriteText(t.Context(), s, "é!"), message)
		}
		require.ErrorContains(t, r.WriteText(t.Context(), acr122l.Style{Font: acr122l.FontGB}, "國"), "lacks")
		r.requireSent(t)
	})
}

func TestShowText(t *testing.T) {
	onRig(t, func(t *testing.T, r rig) {
		require.NoError(t, r.Scroll(t.Context(), acr122l.TopToBottom, 1, 1))
		for _, c := range []struct {
			text, font string
			rows       [4]string
		}{
			{"Please present one card only, and hold it", "C", [4]string{"Please present", "one card only,", "and hold it"}},
			{"Approved\r\n12.34 €\n", "A", [4]string{"Approved", "", "12.34 \xA4"}},
			{strings.Repeat("x", 100000), "C", [4]string{"xxxxxxxxxxxxxxxx", "xxxxxxxxxxxxxxxx", "xxxxxxxxxxxxxxxx", "xxxxxxxxxxxxx..."}},
			{"Да", "B", [4]string{"\xB4\xD0"}},
			{"请 OK 刷卡", "GB", [4]string{"\xC7\xEB OK \xCB\xA2\xBF\xA8"}},
			{"a\x1b😀\xff", "A", [4]string{"a???"}},
			{"", "A", [4]string{}},
		} {
			require.NoError(t, r.ShowText(t.Context(), c.text))
			require.Equal(t, readersim.LCD{Rows: c.rows, Font: c.font, ScrollSpeed: 1, ScrollDirection: 2}, r.device.LCD())
		}
	})
}

func TestShowImage(t *testing.T) {
	onRig(t, func(t *testing.T, r rig) {
		ctx := t.Context()
		require.NoError(t, r.ShowText(ctx, "gone"))
		img := image.NewNRGBA(image.Rect(-5, 10, 123, 42)) // transparent
		img.Set(-5, 10, color.Black)
		img.Set(-4, 10, color.White)
		img.Set(-3, 10, color.NRGBA{A: 0x40})
		img.Set(4, 19, color.Gray{0x7F})
		img.Set(122, 41, color.NRGBA{B: 0xFF, A: 0xFF})
		require.NoError(t, r.ShowImage(ctx, img))
		want := readersim.LCD{Font: "A"}
		want.Pixels[0][0], want.Pixels[9][1], want.Pixels[31][15] = 0x80, 0x40, 0x01
		require.Equal(t, want, r.device.LCD())

		require.ErrorContains(t, r.ShowImage(ctx, image.NewGray(image.Rect(0, 0, 129, 1))), "129x1")
		require.ErrorContains(t, r.ShowImage(ctx, image.Black), "128x32")
		require.ErrorContains(t, r.WritePixels(ctx, 31, make([]byte, 17)), "do not lie within")
	})
}

func TestScreenControls(t *testing.T) {
	onRig(t, func(t *testing.T, r rig) {
		ctx := t.Context()
		require.NoError(t, errors.Join(r.SetBacklight(ctx, true), r.SetContrast(ctx, 15), r.Scroll(ctx, acr122l.RightToLeft, 2, 129), r.PauseScrolling(ctx)))
		require.Equal(t, readersim.LCD{Backlight: true, Contrast: 15, Scrolling: true, Paused: true, ScrollSpeed: 0x82, ScrollDirection: 1}, r.device.LCD())
		start := time.Now()
		require.NoError(t, errors.Join(r.ClearScreen(ctx), r.StopScrolling(ctx), r.SetBacklight(ctx, false)))
		require.Equal(t, 200*time.Millisecond, time.Since(start))
		r.requireSent(t, "FF0064FF00", "FF006C0F00", "FF006D0006 00000F1F8201", "FF006E0000", "FF00600000", "FF006F0000", "FF00640000")

		require.ErrorContains(t, r.SetContrast(ctx, 16), "0 to 15")
		require.ErrorContains(t, r.Scroll(ctx, 0, 16, 1), "1 to 15")
		require.ErrorContains(t, r.Scroll(ctx, 0, 1, 2), "not 2")
		require.ErrorContains(t, r.Scroll(ctx, 4, 1, 1), "direction")
	})
}

func TestTheEmulatorIsStrict(t *testing.T) {
	port := readersim.NewACR122L().Serial()
	ask(t, port, powerOnFrame(2))
	for command, want := range map[string]string{
		"FF00410100": "6300", "FF00440000": "6300", "FF00640100": "6300", "FF006C1000": "6300", "FF0068200141": "6300",
		"FF3068000141": "6300", "FF0069000141": "6300", "FF006A2001FF": "6300", "FF00000005D44A0100": "6300",
		"FF00000004D44A0300": "637F", "FF00000004D44A0103": "637F", "FF00000005D440013004": "D541279000",
	} {
		require.Equal(t, hex(want), dataOf(ask(t, port, transferFrame(2, hex(command)))[4:]), command)
	}
}
