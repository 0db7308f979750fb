package acr122l_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/acr122l"
	"github.com/tapkern/tapkern/sim/air"
	"github.com/tapkern/tapkern/sim/readersim"
)

type vector struct {
	Model, Section, Name, Layer string
	Request, Response, Ack      string
}

// An example is a vector with whole frames, and the card that it is about.
type example struct {
	vector
	request, response []byte // the response may be nil
	card              manualCard
}

type manualCard struct {
	kind         readers.Polling
	poll, target string
	id           air.Identity
}

var (
	manualTypeA  = manualCard{readers.PollTypeA, "00", "0008 28 04 85822FA0 0777F780024765", isoCard}
	manualTypeB  = manualCard{readers.PollTypeB, "0300", "50 000132F4 00000000 338181 0121", air.Identity{Technology: readers.TypeB, UID: hex("000132F4"), ProtocolInfo: [3]byte{0x33, 0x81, 0x81}}}
	manualFeliCa = manualCard{readers.PollFeliCa212, "0100FFFF0100", "1401 0101050186040202 03004B024F498A8A 8008", air.Identity{
		Technology: readers.FeliCa, UID: hex("0101050186040202"), PMm: [8]byte(hex("03004B024F498A8A")), SystemCode: 0x8008,
	}}
	manualClassic    = manualCard{readers.PollTypeA, "00", "0002 18 04 F68E2A99", air.Identity{Technology: readers.TypeA, UID: hex("F68E2A99"), ATQA: 2, SAK: 0x18}}
	manualUltralight = manualCard{readers.PollTypeA, "00", "0044 00 07 046E0CA1BF0284", air.Identity{Technology: readers.TypeA, UID: hex("046E0CA1BF0284"), ATQA: 0x44}}
	manualTopaz      = manualCard{readers.PollTopaz, "04", "0C00 B53E2100", air.Identity{Technology: readers.Topaz, UID: hex("B53E2100"), ATQA: 0x0C00}}
)

func transferFrame(stx byte, data []byte) []byte {
	return sealed(append(append(binary.LittleEndian.AppendUint32([]byte{stx, 0x6F}, uint32(len(data))), 0, 1, 0, 0, 0), data...))
}

func directFrame(command string) []byte {
	return transferFrame(2, append([]byte{0xFF, 0, 0, 0, byte(len(hex(command)))}, hex(command)...))
}

func dataOf(frame []byte) []byte { return frame[11 : len(frame)-2] }

// patched returns a frame with one byte changed and its checksum mended.
func patched(frame []byte, at int, b byte) []byte {
	frame = bytes.Clone(frame)
	frame[at] = b
	return sealed(frame[:len(frame)-2])
}

// examples returns the commands; TestStatusVectors has the rest.
func examples(t *testing.T) (commands []example, others []vector) {
	for _, v := range testenv.VectorJSON[[]vector](t, "readers/exchanges.json") {
		if v.Model != "ACR122L" {
			continue
		}
		e := example{vector: v, request: hex(v.Request), response: hex(v.Response)}
		switch {
		case v.Section == "4.1":
			others = append(others, v)
			continue
		case v.Layer == "value":
			e.request, e.response = directFrame("D44001 A005"+v.Response), nil
		case v.Layer == "pseudo-apdu":
			stx := byte(2)
			if v.Section == "6.3" {
				stx += (e.response[13] - '1') << 4
			}
			if e.request = transferFrame(stx, e.request); v.Request == "" {
				e.request = directFrame("D44001 1006 0101050186040202 01 0901 01 8000")
			}
			e.response = reply(e.request, e.response)
		}
		if v.Response == "" {
			e.response = nil
		}
		data := fmt.Sprintf("%X", dataOf(e.request))
		e.card = map[string]manualCard{
			"6.2": manualFeliCa, "6.17": manualTypeA, "6.18": manualClassic, "6.18.1": manualClassic,
			"6.18.2": manualUltralight, "6.18.3": manualUltralight, "6.20": manualTopaz,
		}[v.Section]
		if strings.HasSuffix(data, "D44A010300") || v.Section == "6.2" && strings.HasSuffix(data, "0084000008") {
			e.card = manualTypeB
		}
		commands = append(commands, e)
	}
	require.Greater(t, len(commands), 70)
	require.Len(t, others, 6)
	return commands, others
}

var manualSignals = map[string]struct {
	before readers.LEDs
	signal acr122l.Signal
}{
	"read state":           {0, acr122l.Signal{}},
	"both on":              {0, acr122l.Signal{Change: 3, Final: 3}},
	"both off":             {3, acr122l.Signal{Change: 3}},
	"LED 1 off":            {3, acr122l.Signal{Change: acr122l.Blue}},
	"LED 1 for 2 s":        {acr122l.Green, acr122l.Signal{Blink: acr122l.Blue, Start: acr122l.Blue, First: 2 * time.Second, Repeat: 1, BeepFirst: true}},
	"LED 1 blinks 3 times": {acr122l.Green, acr122l.Signal{Blink: acr122l.Blue, Start: acr122l.Blue, First: half, Second: half, Repeat: 3, BeepFirst: true}},
	"both blink":           {0, acr122l.Signal{Blink: 3, Start: 3, First: half, Second: half, Repeat: 3, BeepFirst: true, BeepSecond: true}},
	"alternate":            {0, acr122l.Signal{Blink: 3, Start: acr122l.Blue, First: half, Second: half, Repeat: 3, BeepFirst: true}},
}

const half = 500 * time.Millisecond

// cardsAnswer returns what the card said within an answer of the PN532.
func (e example) cardsAnswer() []byte {
	if e.response == nil || len(dataOf(e.response)) < 5 {
		return nil
	}
	return e.response[14 : len(e.response)-4]
}

// call makes the typed call that should send the example's command, and checks its result.
func (e example) call(ctx context.Context, t *testing.T, r *acr122l.Reader) {
	sam := must(r.SAM(1 + int(e.request[0]>>4)))
	switch e.Section {
	case "5.1":
		require.Equal(t, samCard.ATR, must(sam.PowerOn(ctx, acr122l.Voltage5V)).Activation().ATR)
	case "5.2":
		require.NoError(t, sam.PowerOff(ctx))
	case "5.3":
		require.Equal(t, dataOf(e.response), must(must(sam.WaitCard(ctx)).Transmit(ctx, nil, dataOf(e.request))))
	case "6.3":
		require.Equal(t, string(dataOf(e.response)), must(sam.Firmware(ctx)))
	case "6.15":
		s := manualSignals[strings.TrimPrefix(e.Name, "LED and buzzer: ")]
		require.Equal(t, s.before&^s.signal.Change|s.signal.Final, must(r.Signal(ctx, s.signal)))
	case "6.19":
		_, _, err := r.Poll(ctx, acr122l.Query{Kind: readers.PollTypeA})
		require.ErrorIs(t, err, acr122l.ErrNoCard)
	default:
		card, target, err := r.Poll(ctx, acr122l.Query{Kind: e.card.kind})
		require.NoError(t, err)
		id := e.card.id
		require.Equal(t, []any{id.Technology, id.UID, id.ATQA, id.SAK, id.ATS, id.SystemCode},
			[]any{target.Technology, target.UID, target.ATQA, target.SAK, target.ATS, target.SystemCode})
		switch command := dataOf(e.request)[5:]; command[1] {
		case 0x4E:
			require.NoError(t, r.SetSpeed(ctx, acr122l.Speed(command[3]), acr122l.Speed(command[4])))
		case 0x44:
			require.NoError(t, r.Deselect(ctx))
		case 0x32:
			require.Equal(t, hex("D533"), must(r.Direct(ctx, nil, command)))
		case 0x42:
			require.Equal(t, e.cardsAnswer(), must(card.Transceive(ctx, nil, command[2:])))
		case 0x40:
			got, err := e.toCard(ctx, card, command[3:])
			require.NoError(t, err)
			require.Equal(t, string(e.cardsAnswer()), string(got))
		}
	}
}

func (e example) toCard(ctx context.Context, card readers.Card, c []byte) ([]byte, error) {
	a := card.Activation()
	switch op := c[0]; {
	case a.ISODEP:
		return card.Transmit(ctx, nil, c)
	case a.Technology != readers.TypeA, op == 0xA0 && a.SAK == 0:
		return card.Transceive(ctx, nil, c)
	case op == 0x30 && a.SAK == 0:
		return card.ReadBlocks(ctx, nil, int(c[1]), 4)
	case op == 0x30:
		return card.ReadBlocks(ctx, nil, int(c[1]), 1)
	case op == 0x60 || op == 0x61:
		return nil, card.Authenticate(ctx, int(c[1]), readers.KeyType(op), readers.Key(c[2:]))
	case op == 0xA0 && c[1] == 5:
		return nil, card.ChangeValue(ctx, readers.Store, 5, 100)
	case op == 0xC1 || op == 0xB0 && c[1] == 5:
		return nil, card.ChangeValue(ctx, readers.Increment, 5, 1)
	case op == 0xC0:
		return nil, card.ChangeValue(ctx, readers.Decrement, 5, 1)
	case op == 0xC2 || op == 0xB0:
		return nil, card.CopyValue(ctx, 5, 6)
	}
	return nil, card.WriteBlock(ctx, int(c[1]), c[2:])
}

func TestVectorsAgainstTheDriver(t *testing.T) {
	commands, _ := examples(t)
	for _, e := range commands {
		t.Run(e.Section+" "+e.Name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				sent, open := 0, false
				r := openPuppet(t, func(frame, data []byte) []byte {
					if open && bytes.Equal(frame, patched(e.request, 7, frame[7])) {
						if sent++; e.response != nil {
							return append(accepted(frame), patched(e.response, 7, frame[7])...)
						}
					}
					if e.card.kind != 0 && bytes.Equal(data, dataOf(directFrame("D44A01"+e.card.poll))) {
						return append(accepted(frame), reply(frame, hex("D54B0101"+e.card.target+"9000"))...)
					}
					return nil
				})
				must(must(r.SAM(1 + int(e.request[0]>>4))).Firmware(t.Context())) // The first command to a controller is a probe.
				open = true
				e.call(t.Context(), t, r)
				require.Equal(t, 1, sent)
				open = false
			})
		})
	}
}

// ask writes a frame to the emulator, which answers at once.
func ask(t *testing.T, port *readersim.SerialPort, frame []byte) []byte {
	t.Helper()
	must(port.Write(frame))
	out := make([]byte, 512)
	return out[:must(port.Read(out))]
}

func powerOnFrame(stx byte) []byte { return sealed([]byte{stx, 0x62, 0, 0, 0, 0, 0, 0, 0, 0, 0}) }

func TestVectorsAgainstTheEmulator(t *testing.T) {
	commands, _ := examples(t)
	for _, e := range commands {
		t.Run(e.Section+" "+e.Name, func(t *testing.T) {
			device := readersim.NewACR122L()
			port, stx, data := device.Serial(), e.request[0], dataOf(e.request)
			var heard []byte
			device.SAM(1 + int(stx>>4)).Place(&virtual{samCard, func(dst, command []byte) ([]byte, error) {
				require.Equal(t, data, command)
				return append(dst, dataOf(e.response)...), nil
			}})
			device.Field(readers.PICC).Place(&virtual{e.card.id, func(dst, command []byte) ([]byte, error) {
				heard = append(heard, command...)
				return append(dst, e.cardsAnswer()...), nil
			}})
			ask(t, port, powerOnFrame(stx))
			if e.card.kind != 0 && data[6] != 0x4A {
				ask(t, port, directFrame("D44A01"+e.card.poll))
			}
			if e.Section == "6.15" {
				ask(t, port, transferFrame(2, hex("FF0043FF00")))
				ask(t, port, transferFrame(2, []byte{0xFF, 0, 0x41, byte(manualSignals[strings.TrimPrefix(e.Name, "LED and buzzer: ")].before), 0}))
			}

			got := ask(t, port, e.request)
			require.Equal(t, accepted(e.request), got[:4])
			if e.Ack != "" {
				require.Equal(t, hex(e.Ack), got[:4])
			}
			if e.response != nil { // The manual's bStatus is 00 or 01 for like commands.
				require.LessOrEqual(t, got[4+8], byte(1))
				require.Equal(t, patched(e.response, 8, got[4+8]), got[4:])
			} else {
				require.Regexp(t, "^(D54100|D533)?9000$", fmt.Sprintf("%X", dataOf(got[4:])))
			}
			if len(data) > 8 && data[2] == 0 && data[6] == 0x40 {
				want := data[8:]
				switch want[0] {
				case 0x60, 0x61:
					want = want[:8]
				case 0x58:
					want = hex("5308AA 5309BB")
				}
				require.Equal(t, want, heard)
			}
		})
	}
}

func TestStatusVectors(t *testing.T) {
	_, others := examples(t)
	good := powerOnFrame(2)
	causes := map[string][]byte{
		"accepted": good, "checksum error": append(bytes.Clone(good[:11]), 0, 3), "length error": hex("02 6F 06010000 0000000000"),
		"ETX error": append(bytes.Clone(good[:12]), 0x13), "timeout": good[:7],
	}
	for _, v := range others {
		synctest.Test(t, func(t *testing.T) {
			port := readersim.NewACR122L().Serial()
			if v.Request != "" {
				require.Equal(t, ask(t, port, good)[4:], ask(t, port, hex(v.Request)))
			} else {
				require.Equal(t, hex(v.Response), ask(t, port, causes[strings.TrimPrefix(v.Name, "Status frame: ")])[:4], v.Name)
			}

			// After a negative status the driver sends the frame again; after a
			// positive one with no response, the NAK.
			status, want := hex(v.Response), hex("02 00 00 00 00 00 00 00 00 00 00 00 03")
			if v.Request != "" {
				status, want = hex("02000003"), hex(v.Request)
			}
			var first []byte
			recovered := false
			r := openPuppet(t, func(frame, data []byte) []byte {
				switch {
				case first == nil && bytes.Equal(data, hex("FF0064FF00")):
					if first = bytes.Clone(frame); status[1] != 0 {
						want = first
					}
					return status
				case bytes.Equal(frame, want):
					recovered = true
					return reply(first, hex("9000"))
				}
				require.NotEqual(t, first, frame)
				return nil
			})
			require.NoError(t, r.SetBacklight(t.Context(), true))
			require.True(t, recovered, v.Name)
		})
	}
}

// A frame that the manual misprints is one that the emulator refuses.
func TestMisprintedCommandsAreRefused(t *testing.T) {
	refused := 0
	for _, e := range testenv.VectorJSON[[]struct{ Model, Printed, Why string }](t, "readers/errata.json") {
		start, complete := strings.CutSuffix(e.Printed, " CK ETX")
		if e.Model != "ACR122L" || !strings.HasPrefix(start, "02 6F") || strings.Contains(e.Why, "ETX missing") {
			continue
		}
		require.True(t, complete, e.Printed)
		synctest.Test(t, func(t *testing.T) {
			device := readersim.NewACR122L()
			device.Field(readers.PICC).Place(echo(manualFeliCa.id))
			port := device.Serial()
			ask(t, port, powerOnFrame(2))
			ask(t, port, directFrame("D44A01"+manualFeliCa.poll))
			got := ask(t, port, sealed(hex(start)))
			if got[1] < 0xFC { // The frame is sound, so it is the FeliCa command that is short.
				require.Equal(t, hex("D541109000"), dataOf(got[4:]), e.Why)
			}
			refused++
		})
	}
	require.Greater(t, refused, 8)
}
