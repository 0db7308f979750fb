package apdu_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/tlv"
)

func TestParseTraceAsPeopleSaveIt(t *testing.T) {
	text := "# a tap\r\n\r\n  >00 a4:04,0x00 # select\r\n\t< 90h 00h"
	wide := []byte{0xFF, 0xFE}
	for _, c := range []byte(text) {
		wide = append(wide, c, 0)
	}
	for _, data := range [][]byte{[]byte(text), []byte("\uFEFF" + text), wide} {
		trace, err := apdu.ParseTrace(data)
		require.NoError(t, err)
		assert.Equal(t, &apdu.Trace{Steps: []apdu.Step{{Command: unhex("00A40400"), Response: unhex("9000"), Line: 3}}}, trace)
	}
}

func TestParseTraceFaults(t *testing.T) {
	for text, want := range map[string]string{
		"# nothing":                             "no commands",
		"\n00A40400":                            `line 2: expected ">"`,
		"> 00A4040":                             "line 1: hex",
		">":                                     "line 1: the command is empty",
		"< 9000":                                "line 1: a response with no command",
		"> 00\n< 9000\n< 9000":                  "line 3: a response with no command",
		"> 00\n> 00":                            "line 2: a new command, but the one on line 1",
		"> 00\n< 90":                            "line 2: apdu: malformed response",
		"> 00\n\n":                              "line 1: the command has no response",
		"# tapkern trace 2":                     "version 2",
		">" + strings.Repeat("00", 65545):       "65,535",
		"> 00\n<" + strings.Repeat("00", 65539): "65,536",
		strings.Repeat(" ", 16<<20+1):           "16 MiB",
	} {
		_, err := apdu.ParseTrace([]byte(text))
		require.ErrorContains(t, err, want)
	}
	full := ">" + strings.Repeat("00", 65544) + "\n<" + strings.Repeat("00", 65538) + "\n#"
	_, err := apdu.ParseTrace([]byte(full + strings.Repeat("x", 16<<20-len(full))))
	require.NoError(t, err)
}

func TestReplayerIsStrict(t *testing.T) {
	card := script(t, "# pin; > 0020008002 1234; < 9000")
	_, err := card.Transmit(t.Context(), nil, unhex("0020008002 1299"))
	require.EqualError(t, err, "trace line 2: the command differs at offset 6: "+
		"got VERIFY 00 20 00 80 (Nc 2, Ne 0), recorded VERIFY 00 20 00 80 (Nc 2, Ne 0)")
	require.ErrorContains(t, card.Done(), "1 of 1 commands were never sent")
	_, err = card.Transmit(t.Context(), nil, unhex("0020008002 1234"))
	require.NoError(t, err)
	_, err = card.Transmit(t.Context(), nil, unhex("1B11223344"))
	require.ErrorIs(t, err, apdu.ErrTraceEnded)
	assert.NotContains(t, err.Error(), "22")
}

// rerecord plays a trace through a Recorder, and parses what that wrote.
func rerecord(t *testing.T, steps []apdu.Step, opts apdu.RecorderOptions) (*apdu.Trace, string) {
	t.Helper()
	var file bytes.Buffer
	recorder := apdu.NewRecorder(&file, opts)
	recorder.Comment("masked\n> 00")
	card := recorder.Wrap(apdu.NewReplayer(&apdu.Trace{Steps: steps}))
	for _, step := range steps {
		out, _ := card.Transmit(t.Context(), []byte{7}, step.Command)
		require.Equal(t, append([]byte{7}, step.Response...), out)
	}
	require.NoError(t, recorder.Err())
	trace, err := apdu.ParseTrace(file.Bytes())
	require.NoError(t, err)
	require.Len(t, trace.Steps, len(steps))
	return trace, file.String()
}

// In these scripts the bytes in brackets, and no others, must be masked.
func TestMasking(t *testing.T) {
	const (
		pan     = "[4111111111111111]"
		trailer = "[A0A1A2A3A4A5] FF078069 [B0B1B2B3B4B5]"
		block   = "000102030405060708090A0B0C0D0E0F"
	)
	for name, text := range map[string]string{ //nolint:gosec // The passwords are made up.
		"record":               "> 00B2010C00; < 7017 5A08" + pan + "5F2002[4142] 5F340101 DF0101[77] 9000",
		"track data":           "> 80A8000002830000; < 7713 82022000 5704[41111111] 9F6B02[4111] 5602[3431] 9000",
		"certificates":         "> 00B2010C00; < 7012 9002AABB 9F4602[AABB] 9F2D02[AABB] 9302[AABB] 9000",
		"malformed record":     "> 00B2010C00; < [7020 5A08 4111111111111111] 9000",
		"overlong object":      "> 00B2010C00; < 700E 820C[2000 5A08 4111111111111111] 9000",
		"record not TLV":       "> 00B2015C00; < [4111111111111111] 9000",
		"format 1":             "> 80AE800001AA00; < 8003800001 9000; > 0088000001AA00; < 8002[AABB] 9000",
		"T=0 whole":            "> 00B2010C00; < 610C; > 00C0000010; < 6C0C; > 00C000000C; < 700A5A08" + pan + "9000",
		"T=0 split":            "> 00B2010C00; < [70065A04] 6104; > 00C0000004; < [50024111] 9000",
		"stray GET RESPONSE":   "> 00C0000004; < [50024111] 9000",
		"list asks for a PAN":  "> 00B2010C00; < 7004 8C025A08 9000; > 80AE800008" + pan + "00; < 6985",
		"list in a split":      "> 00B2010C00; < [70048C] 6103; > 00C0000003; < [025A08] 9000; > 80AE800008" + pan + "00; < 6985",
		"VERIFY":               "> 0020008008[241234FFFFFFFFFF]; < 63C2; > 8424000202[1234]; # no response",
		"malformed VERIFY":     "> 0020[008009241234]; < 6700",
		"unknown command":      "> 80E2000002[1234]; < [5678] 9000; > 1B[11223344]; < [8080] 9000",
		"binary file":          "> 00B0000002; < [4111] 9000",
		"NDEF file":            "> 00A4040007D276000085010100; < 9000; > 00B0000002; < 000F 9000; > 00D60000020000; < 9000",
		"load key":             "> FF82000006[FFFFFFFFFFFF]; < 9000; > FF860000050100046000; < 9000",
		"trailer":              "> FFD6000710" + trailer + "; < 9000; > FFB0000620; < " + block + trailer + "9000",
		"large sector":         "> FFD6008F10" + trailer + "; < 9000; > FFD6009310" + block + "; < 9000",
		"Type 2 data":          "> FFCA000000; < 04112233 9000; > FFB0000310; < " + block + "9000; > FFD600040401020304; < 9000",
		"password page":        "> FFD600E504[11223344]; < 9000; > FFD6002A08 01020304[11223344]; < 9000",
		"memory card":          "> FF20000003[123456]; < 9007; > FFB1000004; < [07123456] 9000; > FFB003FE02; < [1234] 9000",
		"PN532 password":       "> FF00000007 D442 1B[11223344]; < D54300 [8080] 9000; > FF00000008 D442 A22B[11223344]; < D54300 9000",
		"PN532 key":            "> FF0000000F D44001 6004[FFFFFFFFFFFF01020304]; < D54100 9000; > FF00000005 D44001 3007; < D54100" + trailer + "9000",
		"PN532 record":         "> FF00000008 D44001 00B2010C00; < D54100 700A5A08" + pan + "9000 9000",
		"PN532 pieces":         "> FF00000008 D44001 00B2010C00; < D54140 [700A5A08] 9000; > FF00000003 D44001; < D54100 [41119000] 9000",
		"PN532 poll":           "> FF00000004 D44A0100; < D54B01010044000404112233 9000; > FF00000003 D44260; < D543000004040201000F03 9000",
		"transparent password": "> FFC2000107 9505 1B[11223344]; < C003009000 9702[8080] 9000",
		"transparent version":  "> FFC20000028100; < C003009000 9000; > FFC2000103 950160; < C003009000 97020004 9000",
		"FeliCa":               "> FF00000006 0600FFFF0100; < 0301AA 9000; > FF0000000C 0C080102030405060708[1122]; < 9000",
		"DESFire":              "> 9060000000; < 0401 91AF; > 90AF000000; < 0401 9100; > 90C4000002[1122]00; < 91AF; > 90AF000001[33]00; < 9100",
	} {
		t.Run(name, func(t *testing.T) {
			steps := script(t, text).Remaining()
			parts := strings.FieldsFunc(text+" ", func(r rune) bool { return r == '[' || r == ']' })
			for i := 1; i < len(parts); i += 2 {
				parts[i] = strings.Repeat("2A", len(unhex(parts[i])))
			}
			want := script(t, strings.Join(parts, "")).Remaining()
			masked, file := rerecord(t, steps, apdu.RecorderOptions{})
			revealed, _ := rerecord(t, steps, apdu.RecorderOptions{Reveal: true})
			assert.True(t, strings.HasPrefix(file, "# tapkern trace 1\n"))
			assert.Equal(t, len(parts) > 1, masked.Masked)
			assert.False(t, revealed.Masked)
			show := func(s apdu.Step) string { return fmt.Sprintf("%X %X", s.Command, s.Response) }
			for i := range steps {
				assert.Equal(t, show(want[i]), show(masked.Steps[i]))
				assert.Equal(t, show(steps[i]), show(revealed.Steps[i]))
			}
		})
	}
}

func TestMaskingRealTraces(t *testing.T) {
	paths, err := filepath.Glob(filepath.Join(testenv.VectorPath(t, "emv/traces"), "*.trace"))
	require.NoError(t, err)
	require.NotEmpty(t, paths)
	for _, path := range paths {
		trace, err := apdu.LoadTrace(path)
		require.NoError(t, err)
		masked, file := rerecord(t, trace.Steps, apdu.RecorderOptions{})
		secrets := 0
		for i, step := range trace.Steps {
			for _, tag := range []tlv.Tag{0x56, 0x57, 0x5A, 0x5F20, 0x9F1F, 0x9F46, 0x9F6B} {
				if value, err := tlv.Find(step.Response[:len(step.Response)-2], tag); err == nil && len(value) >= 8 {
					at := bytes.Index(step.Response, value)
					assert.Equal(t, strings.Repeat("*", len(value)), string(masked.Steps[i].Response[at:][:len(value)]), path)
					if tag != 0x5F20 { // A test card's name may be its public label too.
						assert.NotContains(t, file, fmt.Sprintf("%X", value[:8]), path)
					}
					secrets++
				}
			}
		}
		assert.Positive(t, secrets, path)

		card := apdu.NewReplayer(masked)
		for i := 0; err == nil; i++ {
			_, err = card.Transmit(t.Context(), nil, trace.Steps[i].Command)
		}
		require.ErrorIs(t, err, apdu.ErrMasked, path)
	}
}

func TestRecorderSurvivesAFullDisk(t *testing.T) {
	r, w := io.Pipe()
	full := errors.New("disk full")
	require.NoError(t, r.CloseWithError(full))
	recorder := apdu.NewRecorder(w, apdu.RecorderOptions{})
	_, err := apdu.Do(t.Context(), recorder.Wrap(script(t, "> 00840000; < 9000")), apdu.Command{INS: 0x84})
	require.NoError(t, err)
	require.ErrorIs(t, recorder.Err(), full)
}
