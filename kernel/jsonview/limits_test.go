package jsonview_test

import (
	"bytes"
	"encoding/json"
	"runtime"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/kernel/emv/analyze"
	"github.com/tapkern/tapkern/kernel/emv/dict"
	"github.com/tapkern/tapkern/kernel/jsonview"
	"github.com/tapkern/tapkern/ndef"
	"github.com/tapkern/tapkern/tlv"
)

func repeat(hex string, n int) []byte { return bytes.Repeat(testenv.Hex(hex), n) }

func nest(data []byte, depth int) []byte {
	for range depth {
		data = tlv.Append(nil, 0x70, data)
	}
	return data
}

func marshalled[T any](v T, err error) ([]byte, error) {
	if err != nil {
		return nil, err
	}
	return json.Marshal(v)
}

func TestExplanationsAreBounded(t *testing.T) {
	const allBits, lines = "9505FFFFFFFFFF", "50,000 lines"
	elements := func(data []byte) ([]byte, error) { return marshalled(jsonview.DecodeTLV(data, dict.Options{})) }
	records := func(data []byte) ([]byte, error) { return marshalled(jsonview.DecodeNDEF(data)) }
	response := func(data []byte) ([]byte, error) {
		return marshalled(jsonview.DecodeResponse(append(data, 0x90, 0), false))
	}
	command := func(data []byte) ([]byte, error) { return marshalled(jsonview.DecodeCommand(data, false)) }
	atr := func(data []byte) ([]byte, error) { return marshalled(jsonview.DecodeATR(data)) }
	trace := func(steps int, command string) func([]byte) ([]byte, error) {
		return func(answer []byte) ([]byte, error) {
			step := apdu.Step{Command: testenv.Hex(command), Response: append(answer, 0x90, 0)}
			return marshalled(analyze.Trace(&apdu.Trace{Steps: slices.Repeat([]apdu.Step{step}, steps)}, analyze.Options{}))
		}
	}
	empty := func(n int) []byte {
		return slices.Concat(repeat("900000", 1), repeat("100000", n-2), repeat("500000", 1))
	}
	poster, err := ndef.Message{{TNF: ndef.TNFWellKnown, Type: []byte("Sp"), Payload: empty(10_000)}}.MarshalBinary()
	require.NoError(t, err)

	for name, c := range map[string]struct {
		explain func([]byte) ([]byte, error)
		input   []byte
		refusal string
	}{
		"flat details":         {elements, repeat(allBits, 149_000), lines},
		"nested details":       {elements, nest(repeat(allBits, 149_000), 32), lines},
		"empty elements":       {elements, repeat("0100", 50_001), lines},
		"empty templates":      {elements, repeat("7000", 50_001), lines},
		"lists":                {elements, bytes.Repeat(tlv.Append(nil, 0x8C, repeat("9A03", 127)), 4000), lines},
		"much data":            {elements, make([]byte, dict.MaxSize+1), "1 MiB"},
		"the most elements":    {elements, nest(repeat("9F6E00", 50_000-32), 32), ""},
		"one long list":        {elements, nest(tlv.Append(nil, 0x8C, repeat("9A03", 500_000)), 32), ""},
		"the most text":        {elements, nest(bytes.Repeat(tlv.Append(nil, 0x50, repeat("3C", 255)), 4000), 32), ""},
		"flat records":         {records, empty(10_001), "10,000 records"},
		"nested records":       {records, poster, "10,000 records"},
		"the most records":     {records, empty(10_000), ""},
		"a long message":       {records, empty(400_000), "1048576"},
		"a response's details": {response, repeat(allBits, 9000), lines},
		"a long response":      {response, make([]byte, 1<<20), "65,536"},
		"a long command":       {command, make([]byte, 1<<20), "command"},
		"a long ATR":           {atr, append([]byte{0x3B}, repeat("80", 1<<20)...), "33 bytes"},
		"many steps":           {trace(50_001, "00B0000000"), nil, lines},
		"a file of steps":      {func(b []byte) ([]byte, error) { return marshalled(analyze.Log(b, analyze.Options{})) }, bytes.Repeat([]byte("> 00\n< 9000\n"), 1_390_000), lines},
		"one rich step":        {trace(1, "00B2010C00"), nest(repeat(allBits, 9000), 31), lines},
		"many rich steps":      {trace(4000, "00B2010C00"), nest(repeat(allBits, 30), 1), lines},
		"many long values":     {trace(100, "00B2010C00"), tlv.Append(nil, 0x90, make([]byte, 60_000)), "1 MiB"},
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		output, err := c.explain(c.input)
		runtime.ReadMemStats(&after)
		if c.refusal == "" {
			require.NoError(t, err, name)
		} else {
			require.ErrorContains(t, err, c.refusal, name)
		}
		require.Less(t, len(output), 16<<20, name)
		require.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(256<<20), name)
	}
}
