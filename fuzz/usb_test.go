package fuzz

import (
	"bytes"
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/acr1251u"
	"github.com/tapkern/tapkern/readers/acr1281u"
	"github.com/tapkern/tapkern/readers/generic"
	"github.com/tapkern/tapkern/sim/air"
	"github.com/tapkern/tapkern/sim/memsim"
	"github.com/tapkern/tapkern/sim/readersim"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/memcard"
)

// usbScript joins hex strings into a script: each has its length in front.
func usbScript(parts ...string) []byte {
	var script []byte
	for _, part := range parts {
		b := testenv.Hex(part)
		script = append(append(script, byte(len(b))), b...)
	}
	return script
}

func usbCut(script []byte) (part, rest []byte) {
	end := min(1+int(script[0]), len(script))
	return script[1:end:end], script[end:]
}

// A usbLiar is a port that answers from a script, and is unplugged at its end.
type usbLiar struct {
	name        string
	atr, script []byte
	sent        [][]byte
}

func (p *usbLiar) Name() string                    { return p.name }
func (*usbLiar) WaitRemoval(context.Context) error { return nil }
func (*usbLiar) Close() error                      { return nil }

func (p *usbLiar) Connect(_ context.Context, dst []byte) ([]byte, error) {
	return append(dst, p.atr...), nil
}

func (p *usbLiar) Reconnect(ctx context.Context, dst []byte) ([]byte, error) {
	return p.Connect(ctx, dst)
}

func (p *usbLiar) Escape(ctx context.Context, dst, command []byte) ([]byte, error) {
	return p.Transmit(ctx, dst, command)
}

func (p *usbLiar) Transmit(_ context.Context, dst, command []byte) ([]byte, error) {
	p.sent = append(p.sent, bytes.Clone(command))
	if len(p.script) == 0 {
		return dst, readers.ErrDisconnected
	}
	var reply []byte
	reply, p.script = usbCut(p.script)
	return append(dst, reply...), nil
}

// count returns how many commands since the last call satisfy is.
func (p *usbLiar) count(is func(command []byte) bool) (n int) {
	for _, command := range p.sent {
		if is(command) {
			n++
		}
	}
	p.sent = nil
	return n
}

func usbOpen(model byte, port *usbLiar) (readers.Reader, error) {
	ports := readers.Ports{PICC: port}
	switch model %= 5; model {
	case 0:
		return acr1251u.New(ports)
	case 1:
		return acr1281u.New(ports)
	}
	port.name = [...]string{"ACR122U", "ACR1252", "Acme"}[model-2]
	return generic.New(ports)
}

// Whatever a reader answers, a call keeps dst, returns the size that was asked
// for or an error, and sends a write at most once.
func FuzzUSBCardAnswers(f *testing.F) {
	const part3 = "3B 8F 80 01 80 4F 0C A0 00 00 03 06 "
	type2, classic := testenv.Hex(part3+"03 00 03 00 00 00 00 68"), testenv.Hex(part3+"03 00 01 00 00 00 00 6A")
	felica, isoDEP := testenv.Hex(part3+"11 00 3B 00 00 00 00 42"), testenv.Hex("3B 81 80 01 80 80")
	const uid, done, block = "01 02 03 04 90 00", "C0 03 00 90 00", "00 01 02 03 04 05 06 07 08 09 0A 0B 0C 0D 0E 0F"
	f.Add(byte(0), classic, []byte{7, 1, 2}, usbScript("90 00", "90 00", block+block+"90 00", "90 00"))
	f.Add(byte(0), felica, []byte{0}, usbScript("03 05 00 90 00"))
	f.Add(byte(1), isoDEP, []byte{0, 4, 6, 5}, usbScript("00 90 00", "06 75 77 81 02 80 90 00", "90 00"))
	f.Add(byte(2), type2, []byte{0, 3}, usbScript("90 FF", "41 43 52", "D5 43 00 01 90 00", uid))
	f.Add(byte(3), type2, []byte{0, 1, 2}, usbScript(uid, done+"90 00", done+"97 01 01 90 00",
		done+"96 02 00 00 97 10"+block+"90 00", done+"92 01 04 97 01 0A 90 00"))
	f.Add(byte(4), felica, []byte{0, 6}, usbScript(uid, "6A 81", "67 00", uid, "03 05 00 90 00"))
	f.Fuzz(func(t *testing.T, model byte, atr, calls, script []byte) {
		ctx, port := t.Context(), &usbLiar{atr: atr, script: script}
		reader, err := usbOpen(model, port)
		if err != nil {
			t.Fatal(err)
		}
		card, err := reader.WaitCard(ctx)
		if err != nil {
			t.Fatal(err)
		}
		for _, call := range calls {
			dst, data := append(make([]byte, 0, 8), 0xEE), []byte("DATA")
			out, err := dst, error(nil)
			switch call % 8 {
			case 0:
				out, err = card.Transceive(ctx, dst, []byte{2, 4})
			case 1:
				if out, err = card.ReadBlocks(ctx, dst, 4, 2); err == nil && len(out) != 1+8 && len(out) != 1+32 {
					t.Fatalf("two blocks have %d bytes", len(out)-1)
				}
			case 2:
				if card.WriteBlock(ctx, 4, data) != nil && len(port.sent) == 0 {
					_ = card.WriteBlock(ctx, 4, bytes.Repeat(data, 4))
				}
			case 3:
				if uid, err := card.UID(ctx); err == nil && len(uid) > 10 {
					t.Fatalf("a UID of %d bytes", len(uid))
				}
			case 4:
				if ats, err := card.ATS(ctx); err == nil && len(ats) > 0 && int(ats[0]) != len(ats) {
					t.Fatalf("the ATS % X", ats)
				}
			case 5:
				if out, err = card.Transmit(ctx, dst, append([]byte{0, 0xD6, 0, 0, 4}, data...)); err == nil && len(out) < 3 {
					t.Fatal("no status word")
				}
			case 6:
				_ = card.Reselect(ctx)
			case 7:
				_ = card.Authenticate(ctx, 4, readers.KeyA, readers.Key{})
			}
			if out[0] != 0xEE || err != nil && len(out) != 1 {
				t.Fatalf("call %d spoilt dst: % X, %v", call%8, out, err)
			}
			if n := port.count(func(c []byte) bool { return bytes.Contains(c, data) }); n > 1 {
				t.Fatalf("a write was sent %d times", n)
			}
		}
		_ = reader.Close()
	})
}

// A setting is read from a well-formed reply only, and text is printable.
func FuzzUSBEscapeAnswers(f *testing.F) {
	for _, seed := range []string{"E1 00 00 00 01 8F", "E1 00 00 00 02 01 00", "E1 00 00 00 04 00 01 02 FF", "41 43 52", "90 FF"} {
		f.Add(testenv.Hex(seed))
	}
	f.Fuzz(func(t *testing.T, reply []byte) {
		reply = reply[:min(len(reply), 255)]
		ctx, port := t.Context(), &usbLiar{script: bytes.Repeat(append([]byte{byte(len(reply))}, reply...), 20)}
		a, errA := acr1251u.New(readers.Ports{PICC: port})
		b, errB := acr1281u.New(readers.Ports{PICC: port})
		if err := errors.Join(errA, errB); err != nil {
			t.Fatal(err)
		}
		for _, read := range []func(context.Context) (string, error){a.Firmware, a.LegacyFirmware} {
			if text, _ := read(ctx); strings.ContainsFunc(text, func(r rune) bool { return r < ' ' || r > '~' }) {
				t.Fatalf("the version %q", text)
			}
		}
		for i, c := range []struct {
			size int
			err  error
		}{
			{1, usbErr(a.AutoPolling(ctx))}, {1, usbErr(a.AntennaState(ctx))}, {1, usbErr(a.Indicators(ctx))},
			{4, usbErr(a.AutoPPS(ctx))}, {len(reply) - 5, usbErr(a.ReceivedMessage(ctx, nil))},
			{1, usbErr(b.Poll(ctx))}, {2, usbErr(b.ExclusiveMode(ctx))}, {2, usbErr(b.SetAutoPPS(ctx, 1))},
			{4, usbErr(b.Counters(ctx))}, {2, b.SetGuardTimes(ctx, acr1281u.GuardTimes{ICC: 1})},
		} {
			sound := len(reply) == 5+c.size && bytes.HasPrefix(reply, []byte{0xE1, 0, 0, 0, byte(c.size)})
			if c.err == nil && !sound || c.err != nil && !errors.Is(c.err, readers.ErrProtocol) {
				t.Fatalf("call %d: %v", i, c.err)
			}
		}
	})
}

func usbErr[T any](_ T, err error) error { return err }

// Whatever a reader answers, a code goes out at most once, and never on the
// strength of a counter with fewer than two tries.
func FuzzMemcardAnswers(f *testing.F) {
	blank := strings.Repeat("FF ", 52) + "90 00"
	f.Add(byte(memcard.SLE4442), usbScript("90 00", "07 00 00 00 90 00", "90 07", "FF FF FF FF 90 00", "90 00", "01 90 00"))
	f.Add(byte(memcard.SLE4428), usbScript("90 00", "80 00 00 90 00"))
	f.Add(byte(memcard.SLE4404), usbScript("90 00", "FF 90 00", blank, "90 00", blank))
	f.Add(byte(memcard.SLE5536), usbScript("90 00", "FF FF 90 00", "90 00", "61 02", "01 02 90 00"))
	f.Fuzz(func(t *testing.T, chip byte, script []byte) {
		ctx, port := t.Context(), &usbLiar{script: script}
		card, err := memcard.Open(ctx, port, memcard.Chip(chip))
		if err != nil {
			return
		}
		next := port.script
		_ = card.PresentCode(ctx, make(memcard.Code, 2))
		_ = card.PresentCode(ctx, make(memcard.Code, 3))
		if n := port.count(func(c []byte) bool { return c[1] == 0x20 }); n > 0 {
			if counter, _ := usbCut(next); n > 1 || counter[0]&(counter[0]-1) == 0 {
				t.Fatalf("%d tries on the counter %02X", n, counter[0])
			}
		}
		_ = card.Write(ctx, 4, []byte{1})
		_, _ = card.Authenticate(ctx, memcard.Challenge{})
		_ = card.ClearBits(ctx, 12, []byte{1})
		_ = card.Protect(ctx, 4, []byte{1})
		if out, err := card.Read(ctx, nil, 1, 9); err == nil && len(out) != 9 {
			t.Fatalf("9 bytes are %d", len(out))
		}
	})
}

// An emulator answers any command or refuses it, and keeps dst.
func FuzzUSBEmulators(f *testing.F) {
	for model := range byte(4) {
		f.Add(model, byte(0), usbScript("FF B0 00 04 10", "FF 00 00 00 03 D4 42 60", "FF C2 00 00 02 81 00", "FF C2 00 01 03 95 01 60"))
		f.Add(model, byte(1), usbScript("FF 86 00 00 05 01 00 04 60 00", "FF D7 00 05 05 00 00 00 00 01", "E0 00 00 23 01 00"))
	}
	for chip := memcard.I2C1024K; chip <= memcard.SLE4404; chip++ {
		f.Add(byte(1), 1+byte(chip), usbScript("FF A4 00 00 01 02", "FF A4 00 00 01 06", "FF 20 00 00 03 FF FF FF", "FF D0 00 20 01 00"))
	}
	f.Fuzz(func(t *testing.T, model, kind byte, script []byte) {
		device := [...]interface {
			Ports() readers.Ports
			Field(readers.SlotKind) *air.Field
		}{readersim.NewACR1251U(), readersim.NewACR1281U(), readersim.NewACR122U(), readersim.NewACR1252U()}[model%4]
		port, field := device.Ports().PICC, device.Field(readers.PICC)
		var card air.Card
		var err error
		switch kind {
		case 0:
			card, err = tagsim.NewType2(tags.NTAG213, nil)
		case 1:
			card, err = tagsim.NewClassic(tags.Classic1K, nil)
		default:
			card, err = memsim.New(memcard.Chip(kind - 1))
			port, field = device.Ports().ICC, device.Field(readers.ICC)
		}
		if err != nil || port == nil {
			return
		}
		field.Place(card)
		if _, err := port.Connect(t.Context(), nil); err != nil {
			t.Fatal(err)
		}
		for len(script) > 0 {
			var command []byte
			command, script = usbCut(script)
			for _, send := range []func(context.Context, []byte, []byte) ([]byte, error){port.Transmit, port.Escape} {
				out, err := send(t.Context(), []byte{0xEE}, command)
				if out[0] != 0xEE || err == nil && len(out) < 3 || err != nil && len(out) != 1 {
					t.Fatalf("% X gave % X, %v", command, out, err)
				}
			}
		}
	})
}
