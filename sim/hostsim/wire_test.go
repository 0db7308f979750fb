package hostsim

import (
	"bytes"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
)

func TestTheHostReadsAndWritesOtherTerminalsMessages(t *testing.T) {
	type vector struct {
		Name, Hex, MTI string
		Fields         map[int]string
	}
	read := 0
	for _, v := range testenv.VectorJSON[struct{ Messages []vector }](t, "payments/iso8583.json").Messages {
		if v.Name != "tpdu-bcd-0500-settlement" && v.Name != "tpdu-bcd-0200-sale" { // The others are in other dialects.
			continue
		}
		p, err := codec{bcd: true}.read(bytes.NewReader(testenv.Hex(v.Hex)))
		require.NoError(t, err)
		if v.Fields[0] = v.MTI; v.Fields[55] != "" {
			v.Fields[55] = string(testenv.Hex(v.Fields[55]))
		}
		require.Equal(t, message(v.Fields), p.message)
		require.Equal(t, testenv.Hex(strings.Replace(v.Hex, "6000960000", "6000000096", 1)), frame(p.tpdu, codec{bcd: true}.pack(p.message)))
		read++
	}
	require.Equal(t, 2, read)
}

// Whatever a client sends, the host does not panic, and its answer is readable.
func FuzzHostRequest(f *testing.F) {
	payment := message{3: "000000", 4: "000000000100", 7: "1224120000", 11: "000001", 22: "071", 25: "06", 37: "000000000001", 39: "17",
		41: "T1      ", 42: "SHOP           ", 48: "IN0011", 49: "978", 60: "000001", 90: strings.Repeat("0", 42)}
	for _, payment[0] = range []string{"0100", "0220", "0320", "0400", "0500"} {
		f.Add(frame(nil, codec{}.pack(payment)), false)
		f.Add(frame([]byte{0x60, 0, 0, 0, 0}, codec{bcd: true}.pack(payment)), true)
	}
	h := testenv.Must(Start(Options{}))
	require.NoError(f, h.Close())
	f.Fuzz(func(t *testing.T, stream []byte, bcd bool) {
		c := codec{bcd}
		if p, err := c.read(bytes.NewReader(stream)); err == nil {
			_, err := c.read(bytes.NewReader(frame(p.tpdu, c.pack(h.process(p.message, Fault{})))))
			require.NoError(t, err)
		}
	})
}
