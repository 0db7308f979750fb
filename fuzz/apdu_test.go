package fuzz

import (
	"bytes"
	"context"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/internal/rig/testenv"
)

func FuzzAPDU(f *testing.F) {
	for _, seed := range []string{"00A40400", "00B2010C00", "00A4040001AA00", "00B00000000100", "00D60000000001AA0000"} {
		f.Add(testenv.Hex(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if c, err := apdu.ParseCommand(data); err == nil {
			out, err := c.Bytes()
			require.NoError(t, err)
			require.Equal(t, data, out)
		}
		if r, err := apdu.ParseResponse(data); err == nil {
			require.Equal(t, data, r.Append(nil))
			require.NotEmpty(t, r.Status.Meaning())
		}
	})
}

func FuzzATR(f *testing.F) {
	f.Add(testenv.Hex("3B8F8001804F0CA0000003060300030000000068"))
	f.Add(testenv.Hex("3BE000FF8131FE4514"))
	f.Fuzz(func(t *testing.T, data []byte) {
		a, err := apdu.ParseATR(data)
		_, _, _ = a.Storage()
		_ = a.Parameters()
		if err != nil {
			return
		}
		out := bytes.Clone(data[:2])
		for b := range a.InterfaceBytes() {
			out = append(out, b.Value)
		}
		out = append(out, a.Historical...)
		if a.HasTCK {
			out = append(out, a.TCK)
		}
		require.Equal(t, data, out)
	})
}

// FuzzAPDUExchange has a card answer with pieces of data, each after its length.
func FuzzAPDUExchange(f *testing.F) {
	f.Add(testenv.Hex("00B2010C00"), testenv.Hex("02 6C02 03 AA6101 03 BB9000"))
	f.Fuzz(func(t *testing.T, command, answers []byte) {
		size, sent := len(answers), 0
		card := apdu.TransmitterFunc(func(_ context.Context, dst, _ []byte) ([]byte, error) {
			sent++
			if len(answers) == 0 {
				return append(dst, 0x61, 0x00), nil
			}
			n := min(1+int(answers[0]), len(answers))
			dst, answers = append(dst, answers[1:n]...), answers[n:]
			return dst, nil
		})
		out, _, err := apdu.Exchange(t.Context(), card, []byte{0xEE}, command)
		require.Equal(t, byte(0xEE), out[0])
		require.LessOrEqual(t, len(out), 1+size)
		require.LessOrEqual(t, sent, 2+2*apdu.MaxRounds)
		require.True(t, err == nil || len(out) == 1)
	})
}

func FuzzTrace(f *testing.F) {
	f.Add([]byte("> 00B2010C00\n< 70045A0241119000\n> 0020008001AA\n# no response\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		trace, err := apdu.ParseTrace(data)
		if err != nil {
			return
		}
		for i, step := range apduRerecord(t, trace.Steps, true).Steps {
			require.Equal(t, trace.Steps[i].Command, step.Command)
			require.Equal(t, trace.Steps[i].Response, step.Response)
		}
	})
}

// FuzzTraceMask checks that masking only ever overwrites, always says so, and
// hides a PIN and a PAN whatever came before them.
func FuzzTraceMask(f *testing.F) {
	for _, seed := range [][2]string{
		{"00B2010C00", "70045A0241119000"},
		{"FF00000008D4400100B2010C00", "D5410070045A02411190009000"},
		{"FFC200010795051B11223344", "C00300900097028080 9000"},
		{"FFD60007080102030405060708", "9000"},
	} {
		f.Add(testenv.Hex(seed[0]), testenv.Hex(seed[1]))
	}
	f.Fuzz(func(t *testing.T, command, response []byte) {
		if len(command) == 0 || len(response) < 2 || len(command)+len(response) > apdu.MaxData {
			return
		}
		steps := []apdu.Step{
			{Command: command, Response: response},
			{Command: testenv.Hex("00B2010C00"), Response: testenv.Hex("70045A0241119000")},
			{Command: testenv.Hex("00200080021234"), Response: testenv.Hex("9000")},
		}
		got := apduRerecord(t, steps, false).Steps
		before, after := append(bytes.Clone(command), response...), append(bytes.Clone(got[0].Command), got[0].Response...)
		require.Len(t, after, len(before))
		for i := range before {
			require.True(t, after[i] == before[i] || (after[i] == '*' && got[0].Masked))
		}
		require.Equal(t, testenv.Hex("70045A022A2A9000"), got[1].Response)
		require.Equal(t, testenv.Hex("00200080022A2A"), got[2].Command)
	})
}

func apduRerecord(t *testing.T, steps []apdu.Step, reveal bool) *apdu.Trace {
	var file bytes.Buffer
	recorder := apdu.NewRecorder(&file, apdu.RecorderOptions{Reveal: reveal})
	for _, step := range steps {
		recorder.Observe(step.Command, step.Response)
	}
	trace, err := apdu.ParseTrace(file.Bytes())
	require.NoError(t, err)
	require.Len(t, trace.Steps, len(steps))
	return trace
}

// FuzzLog checks that whatever is taken from a log is a trace, and that a trace is taken as it is.
func FuzzLog(f *testing.F) {
	for _, seed := range []string{
		"> 00B2010C00\n< 70045A0241119000\n",
		"12:00:00.000 123 D Nfc: send: 00 B2 01 0C 00\n12:00:00.050 123 D Nfc: data=70045A024111 SW=9000\n",
		"> 00 84 00 00 10\n< 00 01 02 03 04 05 06 07 08 09 0A 0B 0C 0D 0E 0F \n90 00 : Normal processing.\n",
		"Sending: 00 84 00 00 02\nReceived (SW1=0x90, SW2=0x00):\n41 42 AB\n",
		"Outgoing APDU (5 bytes):\n00 84 00 00 02 .....\nIncoming APDU (2 bytes):\n6A 82 j.\n",
		"SCardTransmit\n i bSendBuffer\n i  0000 00 84 00 00 02 .....\n o bRecvBuffer\n o  0000 6A 82 j.\n",
		" 0 | 9 | Rdr |03 00 b2 01 1c | ok |\n | | |00 c9 05 | ok |\n",
		string(testenv.Hex("00000000 4009 0800 0300B2011C00C905 00")),
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		trace, notes, err := apdu.ParseLog(data)
		if strict, strictErr := apdu.ParseTrace(data); strictErr == nil {
			require.Equal(t, strict, trace)
			require.Empty(t, notes)
		} else if err == nil {
			require.Len(t, apduRerecord(t, trace.Steps, true).Steps, len(trace.Steps))
			require.LessOrEqual(t, len(notes), 22)
		}
	})
}
