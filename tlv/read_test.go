package tlv_test

import (
	"bytes"
	"encoding/json"
	"os/exec"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/tlv"
)

const ppse = "6F23 840E325041592E5359532E4444463031 A511 BF0C0E 610C 4F07A0000000031010 870101"

func TestReading(t *testing.T) {
	long := func(n int) string { return string(bytes.Repeat([]byte("AB"), n)) }
	for _, c := range []struct {
		name, data string
		ff         bool
		want       [][2]string
	}{
		{"nothing", "", false, nil},
		{"only padding", "000000", false, nil},
		{"FF padding on a Visa test card", "700C5F340101FFFFFF9F57020840", true, [][2]string{{"70/5F34", "01"}, {"70/9F57", "0840"}}},
		{"00 padding everywhere", "00 7009 00 9C0101 0000 500141 00 9A00 00", false, [][2]string{{"70/9C", "01"}, {"70/50", "41"}, {"9A", ""}}},
		{"FF starts a tag by default", "FF810603 9C0101", false, [][2]string{{"FF8106/9C", "01"}}},
		{"a tag of three bytes", "DF81290830F0F020B0F0FF00", false, [][2]string{{"DF8129", "30F0F020B0F0FF00"}}},
		{"bit 8 alone continues a tag", "9F816E0100", false, [][2]string{{"9F816E", "00"}}},
		{"a tag at the limit", "DF81820301AA", false, [][2]string{{"DF818203", "AA"}}},
		{"a small number in two bytes", "9F020101", false, [][2]string{{"9F02", "01"}}},
		{"long lengths up to the limit", "508101AA 50820001BB 5083000001CC 508400000001DD", false, [][2]string{{"50", "AA"}, {"50", "BB"}, {"50", "CC"}, {"50", "DD"}}},
		{"format 1 is one primitive", "808180" + long(128), false, [][2]string{{"80", long(128)}}},
		{"256 bytes", "9F4B820100" + long(256), false, [][2]string{{"9F4B", long(256)}}},
		{"templates that end together", "7005 A503 9C0101 E100 5A0112", false, [][2]string{{"70/A5/9C", "01"}, {"5A", "12"}}},
	} {
		t.Run(c.name, func(t *testing.T) {
			require.Equal(t, c.want, leaves(t, tlv.Options{FFPadding: c.ff}, hex(c.data)))
		})
	}
}

func TestMalformed(t *testing.T) {
	for _, c := range []struct {
		data    string
		cause   error
		message string
	}{
		{"9C0100 9F", tlv.ErrTruncated, "tlv: offset 3: the data is cut short inside a tag"},
		{"9F02", tlv.ErrTruncated, "tag 9F02 at offset 0: the data is cut short before the length"},
		{"5081", tlv.ErrTruncated, "inside the length"},
		{"7003 500241 41414141", tlv.ErrTruncated, "tag 50 at offset 2: the data is cut short: the length is 2, with 1 left"},
		{"7001 9F 020100 0000", tlv.ErrTruncated, "offset 2"},
		{"5084FFFFFFFF00", tlv.ErrTruncated, "the length is 4294967295, with 1 left"},
		{"DF8182830401AA", tlv.ErrInvalidTag, "limit of 4 bytes"},
		{"50850000000001AA", tlv.ErrInvalidLength, "limit of 5 bytes"},
		{"7080 9C0100 0000", tlv.ErrInvalidLength, "starts with 80"},
		{"7091 9C0100", tlv.ErrInvalidLength, "starts with 91"},
		{"9C88FFFFFFFFFFFFFFFF", tlv.ErrInvalidLength, "starts with 88"},
		{"700C5F340101FFFFFF9F57020840", tlv.ErrInvalidTag, "FF padding"},
	} {
		t.Run(c.data, func(t *testing.T) {
			err := refusal(t, hex(c.data))
			require.ErrorIs(t, err, c.cause)
			require.ErrorContains(t, err, c.message)
		})
	}
}

func nested(depth int) []byte {
	data := hex("9C0101")
	for range depth {
		data = tlv.Append(nil, 0xE1, data)
	}
	return data
}

func TestDepthLimit(t *testing.T) {
	require.Len(t, leaves(t, tlv.Options{}, nested(tlv.MaxDepth)), 1)
	err := refusal(t, nested(tlv.MaxDepth+1))
	require.ErrorIs(t, err, tlv.ErrTooDeep)
	require.ErrorContains(t, err, "limit of 32")
	require.Equal(t, 2*tlv.MaxDepth, err.Offset)

	path := []tlv.Tag{0x9C}
	for range tlv.MaxDepth {
		path = append([]tlv.Tag{0xE1}, path...)
	}
	value, findErr := tlv.FindPath(nested(tlv.MaxDepth), path...)
	require.NoError(t, findErr)
	require.Equal(t, []byte{1}, value)
	_, findErr = tlv.FindPath(nested(tlv.MaxDepth+1), path...)
	require.ErrorIs(t, findErr, tlv.ErrTooDeep)
}

func TestFind(t *testing.T) {
	value, err := tlv.Find(hex("A5039C01019F3602002A"), 0x9F36)
	require.NoError(t, err, "the search goes on after a template")
	require.Equal(t, hex("002A"), value)

	data := hex("6103 500141 6106 500142 870102 870103")
	tree, err := tlv.Parse(data)
	require.NoError(t, err)
	for want, path := range map[string][]tlv.Tag{"02": {0x61, 0x87}, "03": {0x87}, "500141": {0x61}} {
		value, err := tlv.FindPath(data, path...)
		require.NoError(t, err)
		require.Equal(t, hex(want), value)
		require.Equal(t, value, tree.FindPath(path...).Value)
	}
	for _, path := range [][]tlv.Tag{nil, {0x50}, {0x87, 0x03}, {0x61, 0x61}} {
		_, err := tlv.FindPath(data, path...)
		require.ErrorIs(t, err, tlv.ErrNotFound)
		require.Nil(t, tree.FindPath(path...))
	}
	require.Len(t, tree.FindAll(0x87), 2)
	require.Equal(t, 10, tree.Find(0x87).Offset)
	require.Nil(t, tree.Find(0x5A))
}

func TestRawBytesAreKept(t *testing.T) {
	data := hex("7008 00 5A8103112233 00")
	tree, err := tlv.Parse(data)
	require.NoError(t, err)
	require.Equal(t, data, tree[0].Raw)
	require.Equal(t, data[2:], tree[0].Value)
	require.Equal(t, hex("5A8103112233"), tree.Find(0x5A).Raw)
	entries, err := tlv.Index(nil, data)
	require.NoError(t, err)
	require.Equal(t, hex("5A8103112233"), entries[1].Raw(data))

	value, err := tlv.Find(data, 0x5A)
	require.NoError(t, err)
	require.Equal(t, len(value), cap(value), "appending to a value cannot reach the input")
}

func TestTags(t *testing.T) {
	for _, text := range []string{"5A", "9F02", "DF8129", "FF818203"} {
		tag, err := tlv.ParseTag(text)
		require.NoError(t, err)
		require.Equal(t, text, tag.String())
		require.Equal(t, hex(text), tlv.AppendTag(nil, tag))
	}
	for _, text := range []string{"", "00", "5", "9F", "5A01", "9F82", "005A", "9F0201", "DF81828304", "0x5A", "+5A"} {
		_, err := tlv.ParseTag(text)
		require.ErrorIs(t, err, tlv.ErrInvalidTag, text)
	}
	var keyed map[tlv.Tag]int
	require.NoError(t, json.Unmarshal([]byte(`{"9f02":1}`), &keyed))
	out, err := json.Marshal(keyed)
	require.NoError(t, err)
	require.JSONEq(t, `{"9F02":1}`, string(out))
}

func TestHotPathsDoNotAllocate(t *testing.T) {
	data, dol := hex(ppse), tlv.DOL(hex("9F66049F0206"))
	entries, buf := make([]tlv.Entry, 0, 16), make([]byte, 0, 512)
	for name, run := range map[string]func() bool{
		"iterate": func() bool {
			it := tlv.NewIterator(data)
			it.Next()
			children := it.Children()
			return children.Next() && children.Tag() == 0x84
		},
		"walk": func() bool {
			count := 0
			for w := tlv.NewWalker(data); w.Next(); {
				count++
			}
			return count == 7
		},
		"index":    func() bool { out, _ := tlv.Index(entries, data); return len(out) == 7 },
		"validate": func() bool { return tlv.Validate(data) == nil },
		"find":     func() bool { value, _ := tlv.Find(data, 0x4F); return len(value) == 7 },
		"miss":     func() bool { value, _ := tlv.Find(data, 0x5A); return value == nil },
		"path":     func() bool { value, _ := tlv.FindPath(data, 0x6F, 0xA5, 0xBF0C, 0x61, 0x4F); return len(value) == 7 },
		"build": func() bool {
			var signature [200]byte
			b := tlv.NewBuilder(buf)
			b.Begin(0x77)
			b.Add(0x9F4B, signature[:])
			b.End()
			out, _ := b.Bytes()
			return len(out) == 207
		},
		"fill": func() bool {
			out, _ := dol.Fill(buf, func(tlv.Tag) ([]byte, tlv.Format) { return data[:2], tlv.FormatNumeric })
			return len(out) == 10
		},
	} {
		ok := false
		require.Zero(t, testing.AllocsPerRun(10, func() { ok = run() }), name)
		require.True(t, ok, name)
	}
}

// The readers' speed rests on this, and a small edit can undo it.
func TestQuickHeaderIsInlined(t *testing.T) {
	out, err := exec.CommandContext(t.Context(), testenv.Program(t, "go"), "build", "-gcflags=-m", ".").CombinedOutput()
	require.NoError(t, err, "%s", out)
	require.True(t, bytes.Contains(out, []byte("inlining call to quickHeader")))
}
