package apdu_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/internal/framecrc"
	"github.com/tapkern/tapkern/internal/rig/testenv"
)

// conversation has what misleads a reader of logs: a row that ends in 90 00, text that
// looks like hex, a command that ends like an answer, and an answer that is a command too.
var conversation = [][2][]byte{
	{testenv.Hex("00A404000E325041592E5359532E444446303100"), testenv.Hex("6A82")},
	{testenv.Hex("00A404000BA0000000031010AABBCCDD00"), testenv.Hex("6F1E8407A0000000031010A513509000" + "00112233445566778899AABBCCDDEEFF" + "9000")},
	{testenv.Hex("80A80000068304AB12CD9000"), testenv.Hex("80061C0003010100" + "9000")},
	{testenv.Hex("00B2010C00"), testenv.Hex("700F5F200C" + "414220434420454620303120" + "9000")},
	{testenv.Hex("0084000002"), testenv.Hex("41429000")},
	{testenv.Hex("0020008008241234FFFFFFFFFF"), testenv.Hex("9000")},
}

func printable(b []byte) string {
	text := bytes.Clone(b)
	for i, c := range text {
		if c < ' ' || c > '~' {
			text[i] = '.'
		}
	}
	return string(text)
}

// rows prints 16 bytes a line, from their offset, their hex and their text.
func rows(format string, b []byte) (s string) {
	for i, row := range slices.Collect(slices.Chunk(b, 16)) {
		s += fmt.Sprintf(format, 16*i, fmt.Sprintf("% X", row), printable(row))
	}
	return s
}

func lineForm(command, answer string) func(c, r []byte) string {
	return func(c, r []byte) string { return fmt.Sprintf(command+"\n"+answer+"\n", c, r) }
}

func split(r []byte) (data, status []byte) { return r[:len(r)-2], r[len(r)-2:] }

var logForms = map[string]func(c, r []byte) string{
	"bare":               lineForm("%X", "%x"),
	"bare and spaced":    lineForm("% X", "% X"),
	"behind a clock":     lineForm("2026-01-31 12:00:00 % X", "2026-01-31 12:00:01 % X"),
	"behind a number":    lineForm("1769860800 %X", "1769860801 %X"),
	"reversed arrows":    lineForm("12:00:00 <- % X", "12:00:01 -> % X"),
	"one label":          lineForm("[12:00:00.123] APDU %X", "[12:00:00.456] APDU %X"),
	"another language":   lineForm("Befehl=[%X]", "Antwort=[%X]"),
	"JSON lines":         lineForm(`{"t":1769860800,"tx":"%X"}`, `{"t":1769860801,"rx":"%X"}`),
	"C arrays":           lineForm("send {% #x}", "recv {% #x}"),
	"Proxmark":           lineForm("[\x1B[32m+\x1B[0m] >>>> % X ", "[\x1B[32m+\x1B[0m] <<<< % X \n[=]  -- 84[07] 'DF name':\n[=] 00: A0 00 00 00 03 10 10  | ......."),
	"logcat":             lineForm("03-01 12:00:00.000  6123  9000 D Nfc     : send: % X\n03-01 12:00:00.010  6123  9000 I Other: busy", "03-01 12:00:00.050  6123  9000 D Nfc     : resp: % X"),
	"logcat, brief":      lineForm("D/Reader( 6123): command length 20 data: %x", "D/Reader( 6123): response length 47 data: %x"),
	"pcscd":              lineForm("00020034 [140234] winscard.c:1595:SCardTransmit() Send Protocol: T=1\n00000012 APDU: % X ", "00009012 SW: % X "),
	"pcsc-spy's own log": lineForm("7F2A@>|1769860800|123456|SCardTransmit\n7F2A@0x1A2B9000\n7F2A@0x00000005\n7F2A@% X", "7F2A@0x00000002\n7F2A@% X\n7F2A@<|1769860800|129000|SCardTransmit|0x00000000"),
	"dashes": func(c, r []byte) string {
		return strings.ReplaceAll(fmt.Sprintf("C-APDU:\t% X\nR-APDU:\t% X\n", c, r), " ", "-")
	},
	"status after the data": func(c, r []byte) string {
		data, sw := split(r)
		return fmt.Sprintf("C: %X\nR: %X SW=%X\n", c, data, sw)
	},
	"status before the data": func(c, r []byte) string {
		data, sw := split(r)
		return fmt.Sprintf("C: %X\nR: SW=%X, data=%X\n", c, sw, data)
	},
	"pyscard": func(c, r []byte) string {
		data, sw := split(r)
		return fmt.Sprintf("connecting\n> % X\n<  % X %X %X\n", c, data, sw[0], sw[1])
	},
	"Proxmark's apdu command": func(c, r []byte) string {
		return fmt.Sprintf("[+] >>> %X\n[+] <<< %X | %s\n[+] <<< status: % X - Command successfully executed (OK).\n", c, r, printable(r), r[len(r)-2:])
	},
	"scriptor": func(c, r []byte) string {
		return fmt.Sprintf("reset\n> RESET\n< OK: 3B 80 80 01 01 \n% X\n> % [1]X\n< %s : Normal processing.\n", c, strings.TrimSuffix(rows("%[2]s \n", r), " \n"))
	},
	"wrapped behind each label": func(c, r []byte) string {
		return rows("10:01:02 tx %[2]s\n", c[:min(len(c), 64)]) + rows("10:01:02 rx %[2]s\n", r)
	},
	"GlobalPlatformPro": func(c, r []byte) string {
		data, sw := split(r)
		return fmt.Sprintf("A>> T=1 (4+%04d) %X %X\nA<< (%04d+2) (17ms) %X %X\n[TRACE] GlobalPlatform - [84] A000000151000000\n", len(c)-5, c[:4], c[4:], len(data), data, sw)
	},
	"opensc-tool": func(c, r []byte) string {
		data, sw := split(r)
		return fmt.Sprintf("Sending: % X \nReceived (SW1=0x%02X, SW2=0x%02X):\n%s", c, sw[0], sw[1], rows("%[2]s %[3]s\n", data))
	},
	"OpenSC's debug log": func(c, r []byte) string {
		const stamp = "P:729; T:0x1407 15:19:52.123 [opensc-tool] reader-pcsc.c:298:pcsc_transmit:\n"
		return fmt.Sprintf(stamp+"Outgoing APDU (%d bytes):\n%s"+stamp+"Incoming APDU (%d bytes):\n%s", len(c), rows("%[2]s %[3]s\n", c), len(r), rows("%-47[2]s %[3]s\n", r))
	},
	"pcsc-spy": func(c, r []byte) string {
		return fmt.Sprintf("SCarControl\n i bSendBuffer\n i  0000 00 B0 00 00 00\nSCardTransmit\n i hCard: 0x1A2B3C4D\n i bSendBuffer\n%s o bRecvLength 0x00000002 (2)\n o bRecvBuffer\n%s => SCARD_S_SUCCESS\n",
			rows(" i  %04X %-47s %s\n", c), rows(" o  %04X %-47s %s\n", r))
	},
}

func requireSteps(t *testing.T, want [][2][]byte, trace *apdu.Trace) {
	t.Helper()
	var got [][2][]byte
	for _, s := range trace.Steps {
		got = append(got, [2][]byte{s.Command, s.Response})
	}
	require.Equal(t, fmt.Sprintf("%X", want), fmt.Sprintf("%X", got))
}

func TestLogForms(t *testing.T) {
	for name, form := range logForms {
		t.Run(name, func(t *testing.T) {
			text := "Using reader 0\n"
			for _, step := range conversation {
				text += form(step[0], step[1])
			}
			trace, notes, err := apdu.ParseLog([]byte(strings.ReplaceAll(text, "\n", "\r\n")))
			require.NoError(t, err, text)
			requireSteps(t, conversation, trace)
			require.Len(t, notes, 1, text)
			require.Regexp(t, `^Passed over (line 1\.|\d+ lines: 1[,-])`, notes[0])
		})
	}
}

func TestLogFaults(t *testing.T) {
	const one, two, three = "tx 00B2010C00\n", "tx 00B2020C00\n", "tx 00B2030C00\nrx 6A83\n"
	for name, c := range map[string]struct{ log, steps, note string }{
		"a lost answer":       {one + two + "rx 9000\n", "01: 02:9000", "The command at line 1 has no answer."},
		"a lost command":      {one + "rx 9000\nrx 6985\n", "01:9000", "The answer at line 3 follows no command."},
		"an answer cut short": {one + "rx 70035A01\n" + three, "01: 03:6A83", "The answer at line 2 is damaged or cut short."},
		"a command cut short": {one + "tx 00A4040007A000\nrx 9000\n" + three, "01: 03:6A83", "The command at line 2 is damaged or no APDU."},
		"half a byte":         {one + "rx 900\ntx 00B2020C0\nrx 6985\n" + three, "01: 03:6A83", "The answer at line 2 is damaged or cut short."},
		"a log that ends":     {three + one, "03:6A83 01:", "The command at line 3 has no answer."},
		"other lines":         {"hello\n\n" + three + "# remark\na\nb\n", "03:6A83", "Passed over 3 lines: 1, 6-7."},
	} {
		trace, notes, err := apdu.ParseLog([]byte(c.log))
		require.NoError(t, err, name)
		var steps []string
		for _, s := range trace.Steps {
			steps = append(steps, fmt.Sprintf("%02X:%X", s.Command[2], s.Response))
		}
		require.Equal(t, c.steps, strings.Join(steps, " "), name)
		require.Contains(t, notes, c.note, name)
	}
	for log, want := range map[string]string{
		one + two + "rx 9000\nrx 6A83\n":                  "line 4: two answers follow two commands",
		"> 00B2010C00\n< 900\n":                           "line 2", // A damaged trace is not read loosely.
		"# tapkern trace 1\n> 00B2010C00\nrx 9000\n":      "line 3",
		"Dear Sir,\nthe card failed at 12:00.\n":          "no commands",
		strings.Repeat("x\n", 200_001):                    "limit of 200,000",
		"x " + strings.Repeat("00 ", 100_000) + "90 00\n": "no commands",
	} {
		_, _, err := apdu.ParseLog([]byte(log))
		require.ErrorContains(t, err, want)
	}
}

func TestALogIsRefusedAtTheFirstCommandPastItsLimit(t *testing.T) {
	for _, step := range []string{"> 00\n< 9000\n", ">00\r<9000\r"} {
		trace, _, err := apdu.ParseLog([]byte(strings.Repeat(step, 50_000)))
		require.NoError(t, err)
		require.Len(t, trace.Steps, 50_000)

		long := []byte(strings.Repeat(step, 60_000))
		_, _, err = apdu.ParseLog(long)
		require.ErrorIs(t, err, apdu.ErrLimit)
		require.ErrorContains(t, err, "line 100001")
		_, err = apdu.ParseTrace(long)
		require.NoError(t, err, "only its size limits a stored trace")
	}
}

type airFrame struct {
	card bool
	data []byte
}

// onAir returns the frames of the conversation, with 13 bytes in a block.
func onAir(crc func([]byte) uint16) (frames []airFrame) {
	add := func(card bool, b ...byte) {
		frames = append(frames, airFrame{card, binary.LittleEndian.AppendUint16(b, crc(b))})
	}
	frames = append(frames, airFrame{false, []byte{0x52}})
	add(false, 0xE0, 0x80)
	add(true, 0x06, 0x75, 0x77, 0x81, 0x02, 0x80) // an ATS that looks like an I-block
	var number byte
	for _, step := range conversation {
		for side, data := range step {
			blocks := slices.Collect(slices.Chunk(data, 13))
			for i, block := range blocks[:len(blocks)-1] {
				add(side == 1, append([]byte{0x1A | number, 0}, block...)...)
				if i == 0 { // The block is sent again.
					frames = append(frames, frames[len(frames)-1])
				}
				add(side == 0, 0xA2|number^byte(side))
				number ^= 1
			}
			add(side == 1, append([]byte{0x02 | number}, blocks[len(blocks)-1]...)...)
			add(side == 0, 0xF2, 0x01) // more time
		}
		number ^= 1
	}
	return frames
}

func proxmarkFile(frames []airFrame) (file []byte) {
	for _, f := range frames {
		size := uint16(len(f.data))
		if f.card {
			size |= 0x8000
		}
		file = append(binary.LittleEndian.AppendUint16(append(file, 0, 0, 0, 0, 0x40, 0x09), size), f.data...)
		file = append(file, make([]byte, (len(f.data)+7)/8)...)
	}
	return file
}

func proxmarkTable(frames []airFrame) []byte {
	table := "      Start |        End | Src | Data (! denotes parity error) | CRC | Annotation\n"
	for _, f := range frames {
		columns := "       7040 |       9504 | " + map[bool]string{false: "Rdr", true: "Tag"}[f.card]
		for row := range slices.Chunk(f.data, 8) {
			table += fmt.Sprintf("%s |%-32s |  ok | I-block\n", columns, strings.Replace(fmt.Sprintf("% x", row), " ", "! ", 1))
			columns = "            |            |    "
		}
	}
	return []byte(table)
}

func TestProxmarkTraces(t *testing.T) {
	require.Equal(t, []uint16{0x1EA0, 0xC6CC}, []uint16{framecrc.A([]byte{0, 0}), framecrc.B([]byte{0, 0, 0})}, "ISO/IEC 14443-3, annex B")
	for _, form := range []func([]airFrame) []byte{proxmarkFile, proxmarkTable} {
		for _, crc := range []func([]byte) uint16{framecrc.A, framecrc.B} {
			trace, notes, err := apdu.ParseLog(form(onAir(crc)))
			require.NoError(t, err)
			requireSteps(t, conversation, trace)
			require.Len(t, notes, 1)
		}
		// Whichever frames the listener misses, no command gets another's answer without a note.
		frames := onAir(framecrc.A)
		for i := range frames {
			for n := 1; n <= 3 && i+n <= len(frames); n++ {
				trace, notes, err := apdu.ParseLog(form(slices.Concat(frames[:i], frames[i+n:])))
				require.NoError(t, err)
				for _, s := range trace.Steps {
					sound := slices.ContainsFunc(conversation, func(c [2][]byte) bool { return bytes.Equal(c[0], s.Command) && bytes.Equal(c[1], s.Response) })
					require.True(t, sound || len(notes) > 1, "without %d frames from %d: %X %X", n, i, s.Command, s.Response)
				}
			}
		}
	}
}
