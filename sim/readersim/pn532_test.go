package readersim_test

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim"
	"github.com/tapkern/tapkern/sim/air"
	"github.com/tapkern/tapkern/sim/readersim"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
)

// A host is another program on a PN532's serial line.
type host struct {
	t    *testing.T
	line net.Conn
	*air.Field
}

func onPN532(t *testing.T, f func(host)) {
	synctest.Test(t, func(t *testing.T) {
		chip := readersim.NewPN532()
		ours, theirs := net.Pipe()
		go func() { _ = chip.Serve(theirs) }()
		defer func() { require.NoError(t, ours.Close()) }()
		f(host{t, ours, chip.Field(readers.PICC)})
	})
}

func (h host) send(text string) { testenv.Must(h.line.Write(testenv.Hex(text))) }

// receive returns all that comes within a second.
func (h host) receive() string {
	require.NoError(h.t, h.line.SetReadDeadline(time.Now().Add(time.Second)))
	b, _ := io.ReadAll(h.line)
	return fmt.Sprintf("%X", b)
}

// ask frames a command, and returns the answer from behind its D5 and code.
func (h host) ask(command string) string {
	h.t.Helper()
	body, sum := testenv.Hex("D4"+command), byte(0)
	for _, b := range body {
		sum -= b
	}
	h.send(fmt.Sprintf("0000FF%02X%02X%X%02X00", len(body), -byte(len(body)), body, sum))
	answer, ok := strings.CutPrefix(h.receive(), ack)
	require.True(h.t, ok && len(answer) >= 18, "%s is answered by %s", command, answer)
	return answer[14 : len(answer)-4]
}

const ack, firmware = "0000FF00FF00", "0000FF06FAD50332010607E800"

func TestPN532Frames(t *testing.T) {
	onPN532(t, func(h host) {
		h.send("55 55 00 00 00 00 FF 02 FE D4")
		h.send("02 2A 00")
		assert.Equal(t, ack+firmware, h.receive(), "a wake-up, and a frame in two parts")
		h.send("00 00 FF FF 00 00")
		assert.Equal(t, firmware, h.receive(), "a NACK")
		h.send("00 00 FF 02 FE D4 02 2B 00  00 00 FF 02 FF D4 02 2A 00")
		assert.Empty(t, h.receive(), "wrong checksums")
		h.send("00 00 FF 02 FE D4 8C A0 00")
		assert.Equal(t, ack+"0000FF01FF7F8100", h.receive(), "target mode")
		echo := strings.Repeat("00", 260)
		h.send("00 00 FF FF FF 01 06 F9 D4 00" + echo + "2C 00")
		assert.Equal(t, ack+"0000FFFFFF0106F9D501"+echo+"2A00", h.receive(), "an extended frame")
	})
}

func TestPN532WaitsForACardUntilTheHostAborts(t *testing.T) {
	const poll = "00 00 FF 04 FC D4 4A 01 00 E1 00"
	onPN532(t, func(h host) {
		h.send(poll)
		assert.Equal(t, ack, h.receive())
		h.Place(testenv.Must(sim.NewCard("ntag213")))
		assert.Contains(t, h.receive(), "D54B01010044")

		h.Remove()
		h.send(poll)
		assert.Equal(t, ack, h.receive())
		h.send(ack)
		synctest.Wait()
		h.Place(testenv.Must(sim.NewCard("ntag213")))
		assert.Empty(t, h.receive())
		assert.Contains(t, h.ask("60 01 01 20 10"), "01100C010044", "InAutoPoll")
	})
}

func TestPN532DeselectAndRawFrames(t *testing.T) {
	onPN532(t, func(h host) {
		h.Place(testenv.Must(tagsim.NewType2(tags.NTAG213, testenv.Hex("04010203040506"))))
		h.ask("32 05 00 01 02")
		found := h.ask("4A 01 00")
		assert.Equal(t, "00", h.ask("44 01"))
		assert.Equal(t, "00", h.ask("4A 01 00"), "a halted card ignores a plain poll")
		assert.Equal(t, found, h.ask("4A 01 00 88040102 03040506"))
		h.ask("44 01")
		assert.Len(t, h.ask("40 01 30 00"), 34, "an exchange selects it again")

		h.ask("08 6302 00 6303 00")
		assert.Equal(t, "01", h.ask("42 30 00 02 A9"), "a wrong CRC")
		assert.Len(t, h.ask("42 30 00 02 A8"), 38, "ISO 14443-3's CRC of READ, and one on the answer")
		h.ask("08 6302 80")
		assert.Equal(t, "000A", h.ask("42 A2 04 01020304"))
		assert.Equal(t, "04", h.ask("06 633C"), "an ACK has four bits")
	})
}

func TestPN532LeavesISODEPToTheHost(t *testing.T) {
	onPN532(t, func(h host) {
		h.Place(testenv.Must(sim.NewCard("type4")))
		h.ask("12 00")
		h.ask("4A 01 00")
		assert.Equal(t, "01", h.ask("42 02 00A4040000"), "no block before RATS")
		h.ask("42 E0 00") // The host takes frames of 16 bytes.
		assert.Equal(t, "00A2", h.ask("42 12 00A4040007"), "a chained command")
		assert.Equal(t, "00039000", h.ask("42 03 D276000085010100"))
		assert.Equal(t, "00A3", h.ask("42 B2"), "a presence check")
		assert.Equal(t, "00029000", h.ask("42 02 00A4000C02E103"))
		first := h.ask("42 03 00B000000F")
		assert.Regexp(t, "^0013000F.{22}$", first, "a chained answer")
		assert.Equal(t, first, h.ask("42 B3"), "a lost block")
		assert.Regexp(t, "^0002.{4}9000$", h.ask("42 A2"))
	})
}

func TestAnACR122UsChipSwitchesTheFieldWithoutARemoval(t *testing.T) {
	ctx, device := t.Context(), readersim.NewACR122U()
	port := device.Ports().PICC
	device.Field(readers.PICC).Place(testenv.Must(sim.NewCard("ntag213")))
	testenv.Must(port.Connect(ctx, nil))
	for _, step := range [][2]string{
		{"FF00000002 D402", "D503320106079000"},
		{"FF00000004 D4320100", "D5339000"},
		{"FF00000004 D4320101", "D5339000"},
		{"FFB0000304", "E11012009000"},
		{"FF00000004 D44A0100", "D54B01010044"},
		{"FF00000005 D440013003", "D54100E1101200"},
	} {
		assert.Contains(t, fmt.Sprintf("%X", testenv.Must(port.Transmit(ctx, nil, testenv.Hex(step[0])))), step[1])
	}
}

func TestPN532AnswersAnyCommand(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	codes := testenv.Hex("00 06 08 12 16 32 40 40 42 42 42 44 4A 4A 4E 52 60")
	likely := testenv.Hex("00 00 01 01 01 02 03 04 05 1D 30 39 3A 3D 31 53 58 60 63 63 78 80 A2 B2 C2 E0 FF")
	for _, name := range []string{"ntag213", "classic1k", "topaz512", "felica", "type4b", "desfire"} {
		device := readersim.NewACR122U()
		port := device.Ports().PICC
		device.Field(readers.PICC).Place(testenv.Must(sim.NewCard(name)))
		for i := range 20000 {
			if i%10 == 0 {
				testenv.Must(port.Connect(t.Context(), nil))
			}
			command := []byte{0xFF, 0, 0, 0, 0, 0xD4, codes[random.IntN(len(codes))]}
			for range random.IntN(1 + random.IntN(14)) {
				command = append(command, likely[random.IntN(len(likely))])
			}
			command[4] = byte(len(command) - 5)
			answer := testenv.Must(port.Escape(t.Context(), nil, command))
			if string(answer) != "\x63\x00" && !bytes.HasPrefix(answer, []byte{0xD5, command[6] + 1}) {
				t.Fatalf("%s: % X is answered by % X", name, command, answer)
			}
		}
	}
}
