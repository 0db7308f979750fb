package benchmarks

import (
	"bytes"
	"testing"

	"github.com/moov-io/iso8583/encoding"
	"github.com/moov-io/iso8583/field"
	"github.com/moov-io/iso8583/prefix"
	"github.com/moov-io/iso8583/sort"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/tlv"
)

type tlvInput struct {
	name   string
	data   []byte
	target tlv.Tag
}

var tlvInputs = []tlvInput{
	{"ppse", testenv.Hex("6F3B840E325041592E5359532E4444463031A529BF0C2661244F07A0000000031010500B56495341204352454449548701019F2A01039F0A04000105" +
		"02"), 0x4F},
	{"gpo", testenv.Hex("7781F7820220009408100103001801010057134111111111111111D30122010000000000000F5F200F544553542F43415244484F4C4445525F340101" +
		"9F1007060112039000009F260838B4E652E44DA7F29F2701409F360200429F4B8190370D9E260E27136550A4A3A6D07F5C0C332F8B1224083FD22B90" +
		"2F8911E81818F8C99D5D5D9831957504D90E945DE2E8F54EE781CC75F636D85099095AA300165A67036F9B540D6B8F0BE21124179C3DD9F73817CE6E" +
		"118D264AAD6CB6DD210FAF94ACD3CF92C190237CB11F5D108CF25930263938B370A1B5769FA0F1483F95A90D9DF2F130D60FCF04BD93F50AE6959F6E" +
		"04207000009F6C020000"), 0x9F6C},
	{"de55", testenv.Hex("5F2A020840820219808407A0000000041010950500000080019A032612219C01009F02060000000025009F03060000000000009F090200029F101201" +
		"10A04003220000000000000000000000FF9F1A0208409F260814DA8C659CE2B10C9F2701809F3303E0F8C89F34031F03029F3501229F360200429F37" +
		"04CCDAEBF9"), 0x9F37},
}

// tlvEach runs a benchmark on each input, and on one of ten times its size in
// which only the last tenth holds the target.
func tlvEach(b *testing.B, run func(*testing.B, tlvInput)) {
	for _, in := range tlvInputs {
		b.Run(in.name, func(b *testing.B) { b.ReportAllocs(); run(b, in) })
	}
	for _, in := range tlvInputs {
		tree, err := tlv.Parse(bytes.Clone(in.data))
		require.NoError(b, err)
		tree.Find(in.target).Tag--
		filler, err := tree.MarshalBinary()
		require.NoError(b, err)
		in.data = append(bytes.Repeat(filler, 9), in.data...)
		b.Run("x10-"+in.name, func(b *testing.B) { b.ReportAllocs(); run(b, in) })
	}
}

func BenchmarkTLVIndex(b *testing.B) {
	tlvEach(b, func(b *testing.B, in tlvInput) {
		entries := make([]tlv.Entry, 0, 256)
		for b.Loop() {
			if _, err := tlv.Index(entries, in.data); err != nil {
				b.Fatal(err)
			}
		}
	})
}

func BenchmarkTLVWalk(b *testing.B) {
	tlvEach(b, func(b *testing.B, in tlvInput) {
		for b.Loop() {
			if sum, err := tlvWalk(in.data); sum == 0 || err != nil {
				b.Fatal(err)
			}
		}
	})
}

func tlvWalk(data []byte) (sum int, err error) {
	w := tlv.NewWalker(data)
	for w.Next() {
		sum += int(w.Tag()) + len(w.Value())
	}
	return sum, w.Err()
}

func BenchmarkTLVFind(b *testing.B) {
	tlvEach(b, func(b *testing.B, in tlvInput) {
		for b.Loop() {
			if _, err := tlv.Find(in.data, in.target); err != nil {
				b.Fatal(err)
			}
		}
	})
}

// BenchmarkTLVEncode encodes a tree that was parsed beforehand.
func BenchmarkTLVEncode(b *testing.B) {
	tlvEach(b, func(b *testing.B, in tlvInput) {
		tree, err := tlv.Parse(in.data)
		require.NoError(b, err)
		var buf []byte
		for b.Loop() {
			if buf, err = tree.AppendBinary(buf[:0]); err != nil {
				b.Fatal(err)
			}
		}
		require.Equal(b, in.data, buf)
	})
}

// BenchmarkTLVParse builds the tree, which allocates.
func BenchmarkTLVParse(b *testing.B) {
	tlvEach(b, func(b *testing.B, in tlvInput) {
		for b.Loop() {
			if _, err := tlv.Parse(in.data); err != nil {
				b.Fatal(err)
			}
		}
	})
}

// BenchmarkTLVParser builds the same tree in reused memory.
func BenchmarkTLVParser(b *testing.B) {
	tlvEach(b, func(b *testing.B, in tlvInput) {
		var parser tlv.Parser
		for b.Loop() {
			if _, err := parser.Parse(in.data); err != nil {
				b.Fatal(err)
			}
		}
	})
}

// These structs take every element of the three inputs, in the kinds of field that
// moov-io/bertlv has too.
type (
	ppseFields struct {
		FCI struct {
			Name        string `tlv:"84"`
			Proprietary struct {
				Discretionary struct {
					Entry struct {
						AID       string `tlv:"4F,hex"`
						Label     string `tlv:"50"`
						Priority  []byte `tlv:"87"`
						Kernel    []byte `tlv:"9F2A"`
						Selection []byte `tlv:"9F0A"`
					} `tlv:"61"`
				} `tlv:"BF0C"`
			} `tlv:"A5"`
		} `tlv:"6F"`
	}
	gpoFields struct {
		Response struct {
			AIP        []byte `tlv:"82"`
			AFL        []byte `tlv:"94"`
			Track2     string `tlv:"57,hex"`
			Name       string `tlv:"5F20"`
			Sequence   int64  `tlv:"5F34,digits"`
			IAD        []byte `tlv:"9F10"`
			Cryptogram string `tlv:"9F26,hex"`
			CID        []byte `tlv:"9F27"`
			ATC        []byte `tlv:"9F36"`
			Signature  []byte `tlv:"9F4B"`
			FormFactor []byte `tlv:"9F6E"`
			CTQ        []byte `tlv:"9F6C"`
		} `tlv:"77"`
	}
	de55Fields struct {
		Currency     int64  `tlv:"5F2A,digits"`
		AIP          []byte `tlv:"82"`
		AID          string `tlv:"84,hex"`
		TVR          []byte `tlv:"95"`
		Date         string `tlv:"9A,digits"`
		Type         []byte `tlv:"9C"`
		Amount       int64  `tlv:"9F02,digits"`
		Other        int64  `tlv:"9F03,digits"`
		Version      []byte `tlv:"9F09"`
		IAD          []byte `tlv:"9F10"`
		Country      int64  `tlv:"9F1A,digits"`
		Cryptogram   string `tlv:"9F26,hex"`
		CID          []byte `tlv:"9F27"`
		Capabilities []byte `tlv:"9F33"`
		CVMResults   []byte `tlv:"9F34"`
		TerminalType []byte `tlv:"9F35"`
		ATC          []byte `tlv:"9F36"`
		Number       []byte `tlv:"9F37"`
	}
)

// BenchmarkTLVUnmarshal checks and copies the input, and fills a struct from it.
func BenchmarkTLVUnmarshal(b *testing.B) {
	for i, target := range []any{new(ppseFields), new(gpoFields), new(de55Fields)} {
		b.Run(tlvInputs[i].name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				if err := tlv.Unmarshal(tlvInputs[i].data, target); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

// tlvSpec describes exactly the tags of tree to moov-io/iso8583.
func tlvSpec(tree tlv.Tree) *field.Spec {
	spec := &field.Spec{
		Length: 999, Pref: prefix.BerTLV, Subfields: map[string]field.Field{},
		Tag: &field.TagSpec{Enc: encoding.BerTLVTag, Sort: sort.StringsByHex},
	}
	for _, e := range tree {
		if e.Tag.Constructed() {
			spec.Subfields[e.Tag.String()] = field.NewComposite(tlvSpec(e.Children))
		} else {
			spec.Subfields[e.Tag.String()] = field.NewBinary(&field.Spec{Length: 999, Enc: encoding.Binary, Pref: prefix.BerTLV})
		}
	}
	return spec
}

// BenchmarkTLVBaseline is moov-io/iso8583's BER-TLV field on the same inputs.
func BenchmarkTLVBaseline(b *testing.B) {
	for _, in := range tlvInputs {
		tree, err := tlv.Parse(in.data)
		require.NoError(b, err)
		composite := field.NewComposite(tlvSpec(tree))
		require.NoError(b, composite.SetBytes(in.data))
		b.Run("decode/"+in.name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				if err := composite.SetBytes(in.data); err != nil {
					b.Fatal(err)
				}
			}
		})
		b.Run("encode/"+in.name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				if out, err := composite.Bytes(); err != nil || len(out) != len(in.data) {
					b.Fatal(len(out), err)
				}
			}
		})
	}
}
