package tlv_test

import (
	"bytes"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/tapkern/tapkern/tlv"
)

// plainTree builds the tree of valid input in the plainest way.
func plainTree(it tlv.Iterator) tlv.Tree {
	tree := tlv.Tree{}
	for it.Next() {
		e := tlv.Element{Tag: it.Tag(), Value: it.Value(), Raw: it.Raw(), Offset: it.Offset()}
		if e.Tag.Constructed() {
			e.Children = plainTree(it.Children())
		}
		tree = append(tree, e)
	}
	return tree
}

// requireParsed checks that Parse and a used parser agree with Validate and the iterator.
func requireParsed(t require.TestingT, parser *tlv.Parser, data []byte) {
	var want tlv.Tree
	wantErr := parser.Options.Validate(data)
	if wantErr == nil {
		want = plainTree(parser.Options.NewIterator(data))
	}
	for _, parse := range []func([]byte) (tlv.Tree, error){parser.Options.Parse, parser.Parse} {
		got, err := parse(data)
		require.Equal(t, wantErr, err)
		require.Equal(t, want, got)
	}
}

func drawLevel(t *rapid.T, depth int) (data []byte) {
	for range rapid.IntRange(0, 4).Draw(t, "count") {
		switch tag := rapid.SampledFrom([]tlv.Tag{0, 0x50, 0x9F02, 0xDF8129, 0x70, 0xBF0C, 0xFF8106}).Draw(t, "tag"); {
		case tag == 0:
			data = append(data, rapid.SampledFrom([]byte{0, 0, 0xFF}).Draw(t, "padding"))
		case !tag.Constructed():
			data = tlv.Append(data, tag, make([]byte, rapid.SampledFrom([]int{0, 1, 5, 128, 256}).Draw(t, "size")))
		case depth > 0:
			data = tlv.Append(data, tag, drawLevel(t, depth-1))
		}
	}
	return data
}

func TestParseAgreesWithTheIterator(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var parser tlv.Parser
		for range 8 {
			data := drawLevel(t, 3)
			if len(data) > 0 && rapid.Bool().Draw(t, "damage") {
				data[rapid.IntRange(0, len(data)-1).Draw(t, "at")] = rapid.Byte().Draw(t, "byte")
			}
			parser.Options.FFPadding = rapid.Bool().Draw(t, "ff")
			requireParsed(t, &parser, data)
		}
	})
}

func TestParserAtTheEdges(t *testing.T) {
	var parser tlv.Parser
	for _, data := range [][]byte{
		nil, hex("5A05"), hex("E100"), hex("5000"), nested(tlv.MaxDepth), nested(tlv.MaxDepth + 1), nested(tlv.MaxDepth),
		slices.Concat(nested(3), nested(tlv.MaxDepth)), hex("7003500241 5A05"), nil,
	} {
		requireParsed(t, &parser, data)
	}
}

func TestAppendingToALevelLeavesTheOthers(t *testing.T) {
	data := hex("7005 A503500141 E100 6103500142 5A0112")
	var parser tlv.Parser
	_, err := parser.Parse(bytes.Repeat(data, 3))
	require.NoError(t, err)
	for _, parse := range []func([]byte) (tlv.Tree, error){tlv.Parse, parser.Parse} {
		input := bytes.Clone(data)
		tree, err := parse(input)
		require.NoError(t, err)
		var grow func(level tlv.Tree)
		grow = func(level tlv.Tree) {
			_ = append(level, tlv.Element{Tag: 0xC1})
			for _, e := range level {
				_, _ = append(e.Value, 0xEE), append(e.Raw, 0xEE)
				grow(e.Children)
			}
		}
		grow(tree)
		require.Equal(t, plainTree(tlv.NewIterator(data)), tree)
		require.Same(t, &input[len(input)-1], &tree.Find(0x5A).Value[0], "values alias the input")
	}
}

func TestParseAllocations(t *testing.T) {
	var parser tlv.Parser
	for _, data := range [][]byte{bytes.Repeat(hex(ppse), 100), hex(ppse)} {
		var tree tlv.Tree
		require.EqualValues(t, 1, testing.AllocsPerRun(10, func() { tree, _ = tlv.Parse(data) }))
		require.Zero(t, testing.AllocsPerRun(10, func() { tree, _ = parser.Parse(data) }))
		require.NotNil(t, tree.Find(0x4F))
	}
}
