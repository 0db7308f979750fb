//go:build !(386 || arm || mips || mipsle)

package acquirer

import (
	"bytes"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/moov-io/iso8583"
	"github.com/moov-io/iso8583/encoding"
	"github.com/moov-io/iso8583/field"
	"github.com/moov-io/iso8583/prefix"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
)

type messageVector struct {
	Name, Hex, TPDU, MTI string
	Fields               map[int]string
	Layout               struct {
		Length, MTI, Bitmap, Prefix string
		Fields                      map[int]string
	}
}

func messageVectors(t *testing.T) []messageVector {
	t.Helper()
	all := testenv.VectorJSON[struct{ Messages []messageVector }](t, "payments/iso8583.json").Messages
	require.NotEmpty(t, all)
	return all
}

// departures are the fields in which a vector's host differs from the shipped
// dialect. All its other fields are read and written as they are shipped.
var departures = map[string][]int{
	"bcd-0800-nii-padded-right":        {24},
	"bcd-0800-odd-pan-padded-left":     {2},
	"bcd-all-primary-fields":           {2, 35}, // filled with 0
	"ascii-all-primary-fields-and-90":  {52, 53, 64},
	"ascii-0100-chip-authorisation":    {127},
	"ascii-0800-sign-on-binary-bitmap": {127},
	"ascii-0810-sign-on-binary-bitmap": {127},
	"mixed-0100-authorisation":         {19, 49, 52, 53},
}

func (v messageVector) dialect() Dialect {
	d, prefixes := Dialect{Spec: Spec()}, prefix.ASCII
	if v.Layout.MTI == "bcd" {
		d, prefixes = testenv.Must(BCD(0)), prefix.BCD
	}
	if d.Header = nil; v.TPDU != "" {
		d.Header = testenv.Hex(v.TPDU)
	}
	if v.Layout.Bitmap == "hex" {
		d.Spec.Fields[1] = field.NewBitmap(field.NewSpec(8, "Bitmap", encoding.BytesToASCIIHex, prefix.Hex.Fixed))
	}
	switch v.Layout.Length {
	case "bcd":
		d.WriteLength = func(w io.Writer, n int) (int, error) { return w.Write(testenv.Hex(fmt.Sprintf("%04d", n))) }
	case "":
		d.WriteLength = func(io.Writer, int) (int, error) { return 0, nil }
	}
	for _, id := range departures[v.Name] {
		words := strings.Fields(v.Layout.Fields[id]) // The coding, the length, and for BCD the side and the fill.
		l := layout{content: text, size: 99, prefix: strings.Count(words[1], "L")}
		if words[0] == "binary" {
			l.content, l.size = opaque, len(v.Fields[id])/2
		} else if l.prefix == 0 {
			l.size = testenv.Must(strconv.Atoi(words[1]))
		}
		if d.Spec.Fields[id] = l.field(prefixes); words[0] == "bcd" {
			d.Spec.Fields[id].Spec().Enc = nibbles{right: words[2] == "right", fill: words[3][0]}
		}
	}
	return d.withDefaults()
}

func TestMessageVectors(t *testing.T) {
	for _, v := range messageVectors(t) {
		t.Run(v.Name, func(t *testing.T) {
			d, frame := v.dialect(), testenv.Hex(v.Hex)
			body := frame
			if v.Layout.Length != "" {
				body = frame[2:]
			}
			in, err := d.unpack(body)
			require.NoError(t, err)
			require.Len(t, in.message.GetFields(), len(v.Fields)+2)
			values := fields{0: v.MTI}
			for id, want := range v.Fields {
				if values[id] = want; strings.HasPrefix(v.Layout.Fields[id], "binary") {
					values[id] = string(testenv.Hex(want))
				}
				require.Equal(t, strings.TrimRight(values[id], " "), string(bytes.TrimRight(testenv.Must(in.message.GetBytes(id)), " ")), "field %d", id)
			}
			require.Equal(t, frame, testenv.Must(d.frame(d.Header, testenv.Must(d.fill(values)))))
		})
	}
}

// A real terminal's totals for one sale, which carry no time and no currency.
func TestTheBCDDialectSendsTotalsAsATerminalDoes(t *testing.T) {
	all := messageVectors(t)
	v := all[slices.IndexFunc(all, func(v messageVector) bool { return v.MTI == "0500" })]
	d := testenv.Must(BCD(96))
	d.Encode = func(m *iso8583.Message, _ *Request) error { return m.UnsetPath("7", "12", "13", "50") }
	b := &Batch{MerchantID: "13506001", TerminalID: "80503875", Number: 1}
	f, r := d.totalsFields(b, 9, processingCode(closeBatch, false), Total{Currency: 144, Sales: Sum{Count: 1, Amount: 1000}})
	require.Equal(t, testenv.Hex(v.Hex), testenv.Must(d.withDefaults().encode(reconciliationRequest, f, r)).frame)
}
