package tlv_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/tlv"
)

var hex = testenv.Hex

// leaves lists the primitives of data as path and value, after checking that
// the iterator, the walker, the index and the tree agree on them.
func leaves(t *testing.T, o tlv.Options, data []byte) [][2]string {
	t.Helper()
	add := func(to *[][2]string, path []string, tag tlv.Tag, value []byte) []string {
		path = append(path[:len(path):len(path)], tag.String())
		if !tag.Constructed() {
			*to = append(*to, [2]string{strings.Join(path, "/"), fmt.Sprintf("%X", value)})
		}
		return path
	}
	var walked, iterated, indexed, parsed [][2]string

	var path []string
	w := o.NewWalker(data)
	for w.Next() {
		path = add(&walked, path[:w.Depth()], w.Tag(), w.Value())
	}
	require.NoError(t, w.Err())

	var iterate func(it tlv.Iterator, path []string)
	iterate = func(it tlv.Iterator, path []string) {
		for it.Next() {
			if below := add(&iterated, path, it.Tag(), it.Value()); it.Tag().Constructed() {
				iterate(it.Children(), below)
			}
		}
		require.NoError(t, it.Err())
	}
	iterate(o.NewIterator(data), nil)

	entries, err := o.Index(nil, data)
	require.NoError(t, err)
	roomy, err := o.Index(make([]tlv.Entry, 0, len(data)), data)
	require.NoError(t, err)
	require.True(t, slices.Equal(entries, roomy))
	paths := map[int][]string{}
	for i, e := range entries {
		paths[i] = add(&indexed, paths[e.Parent], e.Tag, e.Value(data))
	}

	tree, err := o.Parse(data)
	require.NoError(t, err)
	var descend func(tree tlv.Tree, path []string)
	descend = func(tree tlv.Tree, path []string) {
		for _, e := range tree {
			descend(e.Children, add(&parsed, path, e.Tag, e.Value))
		}
	}
	descend(tree, nil)

	require.Equal(t, walked, iterated)
	require.Equal(t, walked, indexed)
	require.Equal(t, walked, parsed)
	return walked
}

// refusal returns the error for data, after checking that every reader gives it.
func refusal(t *testing.T, data []byte) *tlv.SyntaxError {
	t.Helper()
	var want *tlv.SyntaxError
	require.ErrorAs(t, tlv.Validate(data), &want)

	entries, err := tlv.Index(make([]tlv.Entry, 1, 64), data)
	require.Equal(t, want, err)
	require.Len(t, entries, 1)
	_, err = tlv.Find(data, 0xDF7F)
	require.Equal(t, want, err)
	_, err = tlv.Parse(data)
	require.Equal(t, want, err)

	w := tlv.NewWalker(data)
	for w.Next() {
		require.Less(t, w.Offset(), want.Offset)
	}
	require.False(t, w.Next(), "an error is final")
	require.Equal(t, want, w.Err())

	var iterate func(it tlv.Iterator) error
	iterate = func(it tlv.Iterator) error {
		for it.Next() {
			if it.Tag().Constructed() {
				if err := iterate(it.Children()); err != nil {
					return err
				}
			}
		}
		require.False(t, it.Next())
		return it.Err()
	}
	require.Equal(t, want, iterate(tlv.NewIterator(data)))
	return want
}

func TestVectors(t *testing.T) {
	type vector struct {
		Name, Hex string
		Expect    [][2]string
		FF        bool `json:"needs_ff_padding"`
	}
	file := testenv.VectorJSON[struct{ Cases, Malformed []vector }](t, "emv/tlv.json")
	require.NotEmpty(t, file.Cases)
	require.NotEmpty(t, file.Malformed)
	for _, v := range file.Cases {
		t.Run(v.Name, func(t *testing.T) {
			o, data := tlv.Options{FFPadding: v.FF}, hex(v.Hex)
			want := append([][2]string(nil), v.Expect...)
			require.Equal(t, want, leaves(t, o, data))
			if v.FF {
				require.Contains(t, refusal(t, data).Error(), "FF padding")
			}

			seen := map[string]bool{}
			for _, leaf := range want {
				var path []tlv.Tag
				for name := range strings.SplitSeq(leaf[0], "/") {
					tag, err := tlv.ParseTag(name)
					require.NoError(t, err)
					path = append(path, tag)
				}
				if !seen[leaf[0]] {
					value, err := o.FindPath(data, path...)
					require.NoError(t, err)
					require.Equal(t, hex(leaf[1]), value)
				}
				last := path[len(path)-1]
				if !seen[last.String()] {
					value, err := o.Find(data, last)
					require.NoError(t, err)
					require.Equal(t, hex(leaf[1]), value)
				}
				seen[leaf[0]], seen[last.String()] = true, true
			}

			tree, err := o.Parse(data)
			require.NoError(t, err)
			encoded, err := tree.MarshalBinary()
			require.NoError(t, err)
			require.Equal(t, want, leaves(t, tlv.Options{}, encoded))
		})
	}
	for _, v := range file.Malformed {
		t.Run(v.Name, func(t *testing.T) { require.Error(t, refusal(t, hex(v.Hex))) })
	}
}
