package provision

import (
	"encoding/binary"
	"encoding/csv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/ndef"
)

func utf16(text string) string {
	b := []byte{0xFF, 0xFE}
	for _, r := range text {
		b = binary.LittleEndian.AppendUint16(b, uint16(r))
	}
	return string(b)
}

func described(rows []Row) (list []string) {
	for _, r := range rows {
		list = append(list, r.String())
	}
	return list
}

func TestSheetAsSaved(t *testing.T) {
	t.Parallel()
	const plain = "id,text\n1,\"Café, \"\"€\"\"\"\n2,b;c\n"
	for name, file := range map[string]string{
		"plain":        plain,
		"BOM and CRLF": "\uFEFF" + strings.ReplaceAll(plain, "\n", "\r\n"),
		"CR":           strings.ReplaceAll(plain, "\n", "\r"),
		"UTF-16":       utf16("ID\tText\r\n\t\"Café, \"\"€\"\"\"\r\n2\tb;c"),
		"semicolons":   "Name, first; TEXT ;\n1;\"Café, \"\"€\"\"\";\n;;\n2;\"b;c\";\n",
		"sep=":         "sep=|\ntext|id\n\"Café, \"\"€\"\"\"|1\nb;c|2\n",
		"Windows-1252": "id,text\n1,\"Caf\xe9, \"\"\x80\"\"\"\n2,b;c\n",
		"title":        "Badges,\n\n\"id\", \"text\"\n1, \"Café, \"\"€\"\"\"\n\n2,b;c\u00a0\n",
		"one column":   "Text\n\"Café, \"\"€\"\"\"\nb;c\n",
	} {
		s, err := ParseSheet([]byte(file), Options{Lang: "en"})
		require.NoError(t, err, name)
		require.Equal(t, []string{`Café, "€" (en)`, "b;c (en)"}, described(s.Rows), name)
		require.Equal(t, name == "Windows-1252", strings.Contains(strings.Join(s.Notes, ""), "Windows-1252"), name)
	}
	for file, want := range map[string]string{
		"https://a.example\nhttps://b.example\n": "https://a.example",
		"URL\nhttps://a.example/1,2\n":           "https://a.example/1,2",
		"text,language\n\xb3\xf3d\x9f,pl\n":      "łódź (pl)",
		"text\nłódź\n":                           "łódź (en)",
		"hex\nD1 01 04 55 05 31 31 32\n":         "tel:112",
	} {
		s, err := ParseSheet([]byte(file), Options{CodePage: "windows-1250"})
		require.NoError(t, err, file)
		require.Equal(t, want, described(s.Rows)[0])
	}
	for file, says := range map[string]string{
		"":                        "names the columns",
		"a,b\n1,2\n":              "names the columns",
		"text\nü\n\xfc\n":         "line 3 is not UTF-8",
		"uri\n":                   "no row",
		"PK\x03\x04":              "workbook",
		"id,uri\n1,a:b\n2,\n":     "line 3: it has nothing",
		"sep=,\nid,uri\n1,a:b,c":  "line 3: it has 3 values",
		"uri\na:b\n\"a:c\na:d\n":  "line 3",
		"id,hex\n1,D1\n":          "line 2: ndef",
		"hex,uri\nD00000,tel:1\n": "whole message",
	} {
		_, err := ParseSheet([]byte(file), Options{})
		require.ErrorContains(t, err, says, file)
	}
}

func FuzzSheet(f *testing.F) {
	for _, seed := range []string{"id;url\n1;https://a.example\n", "sep=\t\ntext\tlang\n\"a\nb\"\tde", "n,url,lock,password\n1,a:{n}/{uid}x{ctr},yes,01020304", utf16("wifi\nx;password=12345678"), "tel:1\ntel:1"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		// These would open the files that the fuzzer names.
		if text := strings.ToLower(strings.ReplaceAll(string(data), "\x00", "")); strings.Contains(text, "file") || strings.Contains(text, "@") {
			return
		}
		if s, err := ParseSheet(data, Options{}); err == nil {
			ids, line := map[string]bool{}, 0
			for _, r := range s.Rows {
				require.NoError(t, ndef.Validate(r.Message))
				require.False(t, ids[r.id])
				require.Greater(t, r.Line, line)
				ids[r.id], line = true, r.Line
			}
		}
		// Whatever a spreadsheet holds in a cell comes back from its file.
		text := trimCell(strings.ToValidUTF8(strings.NewReplacer("{", "", "\r", "", "\x00", "").Replace(string(data)), ""))
		for _, separator := range ",;\t" {
			var b strings.Builder
			w := csv.NewWriter(&b)
			w.Comma = separator
			require.NoError(t, w.WriteAll([][]string{{"id", "text"}, {"1", "x" + text}}))
			s, err := ParseSheet([]byte(b.String()), Options{})
			require.NoError(t, err)
			want, err := ndef.Marshal(ndef.Text{Text: "x" + text})
			require.NoError(t, err)
			require.Len(t, s.Rows, 1)
			require.Equal(t, want, s.Rows[0].Message)
		}
	})
}
