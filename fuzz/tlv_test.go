package fuzz

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/tlv"
)

var tlvSeeds = []string{
	"6F23840E325041592E5359532E4444463031A511BF0C0E610C4F07A0000000031010870101", "700C5F340101FFFFFF9F57020840",
	"DF81290830F0F020B0F0FF00", "9C88FFFFFFFFFFFFFFFF", "7008005A810311223300", "E3020100", "9F020200129F36020001",
}

// tlvReference is a plain reading of the rules that shares nothing with the package.
func tlvReference(data []byte, pos, depth int, ff bool) (flat []tlv.Element, ok bool) {
	for pos < len(data) {
		start, first := pos, data[pos]
		if pos++; first == 0 || ff && first == 0xFF {
			continue
		}
		tag := tlv.Tag(first)
		for more := first&0x1F == 0x1F; more; pos++ {
			if pos == len(data) || pos-start == 4 {
				return nil, false
			}
			tag, more = tag<<8|tlv.Tag(data[pos]), data[pos] >= 0x80
		}
		if pos == len(data) || data[pos] == 0x80 || data[pos] > 0x84 {
			return nil, false
		}
		length, count := int64(data[pos]), 0
		if pos++; length > 0x80 {
			length, count = 0, int(length-0x80)
		}
		for ; count > 0 && pos < len(data); count, pos = count-1, pos+1 {
			length = length<<8 | int64(data[pos])
		}
		if count > 0 || length > int64(len(data)-pos) {
			return nil, false
		}
		end := pos + int(length)
		flat = append(flat, tlv.Element{Tag: tag, Value: data[pos:end], Raw: data[start:end], Offset: start})
		if first&0x20 != 0 {
			if depth == 32 {
				return nil, false
			}
			children, ok := tlvReference(data[:end], pos, depth+1, ff)
			if !ok {
				return nil, false
			}
			flat = append(flat, children...)
		}
		pos = end
	}
	return flat, true
}

func tlvFlatten(flat []tlv.Element, tree tlv.Tree) []tlv.Element {
	for _, e := range tree {
		flat = tlvFlatten(append(flat, tlv.Element{Tag: e.Tag, Value: e.Value, Raw: e.Raw, Offset: e.Offset}), e.Children)
	}
	return flat
}

type tlvNode struct {
	Tag   string
	Value []byte
	TLVs  []tlvNode
}

func FuzzTLV(f *testing.F) {
	for _, seed := range tlvSeeds {
		f.Add(testenv.Hex(seed), false)
		f.Add(testenv.Hex(seed), true)
	}
	f.Fuzz(func(t *testing.T, data []byte, ff bool) {
		o := tlv.Options{FFPadding: ff}
		want, ok := tlvReference(data, 0, 0, ff)
		tree, err := o.Parse(data)
		require.Equal(t, ok, err == nil, "%v", err)

		var walked, indexed []tlv.Element
		w := o.NewWalker(data)
		for w.Next() {
			walked = append(walked, tlv.Element{Tag: w.Tag(), Value: w.Value(), Raw: w.Raw(), Offset: w.Offset()})
		}
		require.Equal(t, err, w.Err())
		entries, indexErr := o.Index(nil, data)
		require.Equal(t, err, indexErr)
		roomy, indexErr := o.Index(make([]tlv.Entry, 0, len(data)), data)
		require.Equal(t, err, indexErr)
		require.True(t, slices.Equal(entries, roomy))
		if !ok {
			var fault *tlv.SyntaxError
			require.ErrorAs(t, err, &fault)
			require.Less(t, fault.Offset, len(data))
			return
		}
		for _, e := range entries {
			indexed = append(indexed, tlv.Element{Tag: e.Tag, Value: e.Value(data), Raw: e.Raw(data), Offset: e.Offset})
		}
		require.Equal(t, want, walked)
		require.Equal(t, want, indexed)
		require.Equal(t, want, tlvFlatten(nil, tree))

		if len(entries) > 0 {
			var path []tlv.Tag
			for i := len(entries) - 1; i >= 0; i = entries[i].Parent {
				path = append([]tlv.Tag{entries[i].Tag}, path...)
			}
			value, err := o.FindPath(data, path...)
			require.NoError(t, err)
			require.Equal(t, tree.FindPath(path...).Value, value)
			value, err = o.Find(data, path[len(path)-1])
			require.NoError(t, err)
			require.Equal(t, tree.Find(path[len(path)-1]).Value, value)
		}

		nodes, err := tlv.ToShape[tlvNode](tree)
		require.NoError(t, err)
		converted, err := tlv.FromShape(nodes)
		require.NoError(t, err)
		encoded, err := converted.MarshalBinary()
		require.NoError(t, err)
		require.LessOrEqual(t, len(encoded), len(data))
		tree, err = tlv.Parse(encoded)
		require.NoError(t, err)
		again, err := tlv.ToShape[tlvNode](tree)
		require.NoError(t, err)
		require.Equal(t, nodes, again)
	})
}

type tlvRecord struct {
	AID      []byte      `tlv:"4F"`
	AIP      *[2]byte    `tlv:"82"`
	PAN      string      `tlv:"70/5A,digits"`
	Amount   int64       `tlv:"9F02,digits"`
	ATC      uint16      `tlv:"9F36"`
	Children []tlvRecord `tlv:"61"`
}

func FuzzTLVUnmarshal(f *testing.F) {
	for _, seed := range append(tlvSeeds, "4F01AA820219806103 4F01BB") {
		f.Add(testenv.Hex(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var got tlvRecord
		err := tlv.Unmarshal(data, &got)
		if _, unsuited := errors.AsType[*tlv.UnmarshalError](err); unsuited {
			require.NoError(t, tlv.Validate(data))
			return
		}
		require.Equal(t, tlv.Validate(data), err)
		if err == nil {
			aid, _ := tlv.FindPath(data, 0x4F)
			require.Equal(t, aid, got.AID)
			require.Regexp(t, `^[0-9]*$`, got.PAN)
			require.GreaterOrEqual(t, got.Amount, int64(0))
		}
	})
}

func FuzzDOL(f *testing.F) {
	f.Add(testenv.Hex("9F66049F02069A039C019F37049A03"), []byte{1, 2, 3}, byte(1))
	f.Add(testenv.Hex("007002DF81"), []byte{}, byte(2))
	f.Fuzz(func(t *testing.T, list, value []byte, format byte) {
		dol := tlv.DOL(list)
		size, sizeErr := dol.Size()
		filled, err := dol.Fill(nil, func(tlv.Tag) ([]byte, tlv.Format) { return value, tlv.Format(format % 3) })
		require.Equal(t, sizeErr, err)
		require.Len(t, filled, size)
		require.LessOrEqual(t, size, 65535)
		require.Equal(t, sizeErr, dol.Split(filled, func(tag tlv.Tag, part []byte) {
			require.True(t, tag.Valid())
			switch n := min(len(part), len(value)); {
			case tag.Constructed():
				require.Empty(t, bytes.Trim(part, "\x00"))
			case tlv.Format(format%3) == tlv.FormatNumeric:
				require.True(t, bytes.HasSuffix(part, value[len(value)-n:]))
			default:
				require.True(t, bytes.HasPrefix(part, value[:n]))
			}
		}))
	})
}
