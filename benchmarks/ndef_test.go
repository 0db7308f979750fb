package benchmarks

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/ndef"
)

var ndefInputs = []struct {
	name string
	data []byte
}{
	{"uri", testenv.Hex("D1011955046578616D706C652E636F6D2F7061793F69643D3132333435")},
	{"smartposter", testenv.Hex("D10234537091011955046578616D706C652E636F6D2F7061793F69643D31323334355101135402656E48656C6C6F2C204E464320776F726C64")},
	{"three", testenv.Hex("91011955046578616D706C652E636F6D2F7061793F69643D31323334351101135402656E48656C6C6F2C204E464320776F726C645210166170706C69" +
		"636174696F6E2F6A736F6E7B226964223A31323334352C226F6B223A747275657D")},
}

// ndefEach runs a benchmark on each input, and on its records ten times over.
func ndefEach(b *testing.B, run func(b *testing.B, kind string, times int, data []byte)) {
	for _, in := range ndefInputs {
		b.Run(in.name, func(b *testing.B) { b.ReportAllocs(); run(b, in.name, 1, in.data) })
	}
	for _, in := range ndefInputs {
		m, err := ndef.Parse(in.data)
		require.NoError(b, err)
		data, err := slices.Repeat(m, 10).MarshalBinary()
		require.NoError(b, err)
		b.Run("x10-"+in.name, func(b *testing.B) { b.ReportAllocs(); run(b, in.name, 10, data) })
	}
}

// BenchmarkNDEFParse checks the message and builds its list of records, which allocates.
func BenchmarkNDEFParse(b *testing.B) {
	ndefEach(b, func(b *testing.B, _ string, _ int, data []byte) {
		for b.Loop() {
			if _, err := ndef.Parse(data); err != nil {
				b.Fatal(err)
			}
		}
	})
}

// BenchmarkNDEFIterate checks the framing and takes each record's fields in place.
func BenchmarkNDEFIterate(b *testing.B) {
	ndefEach(b, func(b *testing.B, _ string, _ int, data []byte) {
		for b.Loop() {
			if sum, err := ndefFields(data); sum == 0 || err != nil {
				b.Fatal(err)
			}
		}
	})
}

func ndefFields(data []byte) (sum int, err error) {
	it := ndef.NewIterator(data)
	for it.Next() {
		sum += int(it.TNF()) + len(it.Type()) + len(it.Payload())
	}
	return sum, it.Err()
}

// BenchmarkNDEFWalk does the same inside a Smart Poster too.
func BenchmarkNDEFWalk(b *testing.B) {
	ndefEach(b, func(b *testing.B, _ string, _ int, data []byte) {
		for b.Loop() {
			if sum, err := ndefWalk(data); sum == 0 || err != nil {
				b.Fatal(err)
			}
		}
	})
}

func ndefWalk(data []byte) (sum int, err error) {
	it := ndef.NewIterator(data)
	for it.Next() {
		typ, payload := it.Type(), it.Payload()
		size := len(payload)
		if it.TNF() == ndef.TNFWellKnown && string(typ) == "Sp" {
			if size, err = ndefWalk(payload); err != nil {
				return 0, err
			}
		}
		sum += len(typ) + size
	}
	return sum, it.Err()
}

// BenchmarkNDEFCompose starts from strings, so it includes checking them and
// choosing the URI's prefix code.
func BenchmarkNDEFCompose(b *testing.B) {
	const uri, text = "https://example.com/pay?id=12345", "Hello, NFC world"
	document := []byte(`{"id":12345,"ok":true}`)
	ndefEach(b, func(b *testing.B, kind string, times int, want []byte) {
		poster, three := kind == "smartposter", kind == "three"
		var builder ndef.Builder
		var buf []byte
		for b.Loop() {
			builder.Reset(buf[:0])
			for range times {
				switch {
				case poster:
					builder.BeginSmartPoster(uri)
					builder.AddText(text, "en")
					builder.End()
				case three:
					builder.AddURI(uri)
					builder.AddText(text, "en")
					builder.AddMIME("application/json", document)
				default:
					builder.AddURI(uri)
				}
			}
			var err error
			if buf, err = builder.Bytes(); err != nil {
				b.Fatal(err)
			}
		}
		require.Equal(b, want, buf)
	})
}

// BenchmarkNDEFBuild encodes records that were parsed beforehand.
func BenchmarkNDEFBuild(b *testing.B) {
	ndefEach(b, func(b *testing.B, _ string, _ int, want []byte) {
		m, err := ndef.Parse(want)
		require.NoError(b, err)
		var buf []byte
		for b.Loop() {
			if buf, err = m.AppendBinary(buf[:0]); err != nil {
				b.Fatal(err)
			}
		}
		require.Equal(b, want, buf)
	})
}
