package main

import (
	"encoding/csv"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/kernel"
	"github.com/tapkern/tapkern/ndef"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim"
	"github.com/tapkern/tapkern/sim/tagsim"
)

func described(rows []row) (list []string) {
	for _, r := range rows {
		list = append(list, describeMessage(r.message))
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
		s, err := parseSheet([]byte(file), csvOptions{lang: "en"})
		require.NoError(t, err, name)
		require.Equal(t, []string{`Café, "€" (en)`, "b;c (en)"}, described(s.rows), name)
		require.Equal(t, name == "Windows-1252", s.guessed, name)
	}
	for file, want := range map[string]string{
		"https://a.example\nhttps://b.example\n": "https://a.example",
		"URL\nhttps://a.example/1,2\n":           "https://a.example/1,2",
		"text,language\n\xb3\xf3d\x9f,pl\n":      "łódź (pl)",
		"text\nłódź\n":                           "łódź (en)",
		"hex\nD1 01 04 55 05 31 31 32\n":         "tel:112",
	} {
		s, err := parseSheet([]byte(file), csvOptions{codePage: "windows-1250"})
		require.NoError(t, err, file)
		require.Equal(t, want, described(s.rows)[0])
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
		_, err := parseSheet([]byte(file), csvOptions{})
		require.ErrorContains(t, err, says, file)
	}
}

func FuzzSheet(f *testing.F) {
	for _, seed := range []string{"id;url\n1;https://a.example\n", "sep=\t\ntext\tlang\n\"a\nb\"\tde", utf16("wifi\nx;password=12345678"), "tel:1\ntel:1"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		// These would open the files that the fuzzer names.
		if text := strings.ToLower(strings.ReplaceAll(string(data), "\x00", "")); strings.Contains(text, "file") || strings.Contains(text, "@") {
			return
		}
		if s, err := parseSheet(data, csvOptions{}); err == nil {
			ids, line := map[string]bool{}, 0
			for _, r := range s.rows {
				require.NoError(t, ndef.Validate(r.message))
				require.False(t, ids[r.id])
				require.Greater(t, r.line, line)
				ids[r.id], line = true, r.line
			}
		}
		// Whatever a spreadsheet holds in a cell comes back from its file.
		text := trimCell(strings.ToValidUTF8(strings.NewReplacer("\r", "", "\x00", "").Replace(string(data)), ""))
		for _, separator := range ",;\t" {
			var b strings.Builder
			w := csv.NewWriter(&b)
			w.Comma = separator
			require.NoError(t, w.WriteAll([][]string{{"id", "text"}, {"1", "x" + text}}))
			s, err := parseSheet([]byte(b.String()), csvOptions{})
			require.NoError(t, err)
			want, err := ndef.Marshal(ndef.Text{Text: "x" + text})
			require.NoError(t, err)
			require.Len(t, s.rows, 1)
			require.Equal(t, want, s.rows[0].message)
		}
	})
}

func links(n int) string {
	var b strings.Builder
	b.WriteString("uri\n")
	for i := range n {
		fmt.Fprintf(&b, "https://example.com/%d\n", i)
	}
	return b.String()
}

// writtenTags returns the UID of each line, and checks that none is there twice.
func (s *shell) writtenTags(path string) map[string]string {
	table, err := csv.NewReader(strings.NewReader(strings.TrimPrefix(s.read(path+".sim.results.csv"), "\uFEFF"))).ReadAll()
	require.NoError(s, err)
	uids, seen := map[string]string{}, map[string]bool{}
	for _, cells := range table {
		if cells[2] == resultWritten {
			require.False(s, seen[cells[1]] || uids[cells[0]] != "", cells)
			uids[cells[0]], seen[cells[1]] = cells[1], true
		}
	}
	return uids
}

func TestBatchOnEachFamily(t *testing.T) {
	t.Parallel()
	for _, flags := range []string{
		"--reader sim:amr220-ble", "--reader sim:acr1251u", "--card classic1k-blank --format", "--card topaz", "--card felica", "--card desfire",
	} {
		t.Run(flags, func(t *testing.T) {
			t.Parallel()
			s := newShell(t)
			path := s.write("b.csv", links(2)+"https://example.com/0\n")
			require.Equal(t, 3, s.json(exitDone, "write "+flags+" --batch", path).Written)
			require.Len(t, s.writtenTags(path), 3)
			require.NoFileExists(t, path+".progress", "a rehearsal is kept apart")
		})
	}
}

func TestBatchResumes(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	const line = "write --card ntag213 --batch"
	path := s.write("b.csv", "text\na\n"+strings.Repeat("x", 200)+"\nc\n")
	require.Contains(t, s.want(exitFailed, line, path).stderr, "goes on from line 3")
	first := s.writtenTags(path)
	require.Len(t, first, 1)

	s.write("b.csv", "text\nc\nb\na\n")
	require.Equal(t, 2, strings.Count(s.want(exitDone, line, path).stdout, " written "))
	require.Equal(t, first["2"], s.writtenTags(path)["4"])

	p, err := openProgress(path + ".sim.progress")
	require.NoError(t, err)
	require.Contains(t, s.want(exitFailed, line, path).stderr, "another tapdemo")
	require.NoError(t, p.log.Close())
	whole := s.read(path + ".sim.progress")
	s.write("b.csv.sim.progress", whole[:len(whole)-1])
	require.Contains(t, s.want(exitFailed, line, path).stderr, "cut short")
}

// A tag is pulled at each command of its write. It may then come back for its own row,
// but never gets another.
func TestBatchWithPulledTag(t *testing.T) {
	t.Parallel()
	sheet, err := parseSheet([]byte(links(3)), csvOptions{})
	require.NoError(t, err)
	rig, err := sim.Open(t.Context(), "amr220")
	require.NoError(t, err)
	defer func() { require.NoError(t, rig.Close()) }()
	card, err := sim.NewCard("ntag213")
	require.NoError(t, err)
	var log strings.Builder
	quiet := newPrinter(&log, func(string) string { return "" })

	for pullAt, pulled := 0, true; pulled; pullAt++ {
		b := &batch{app: &app{out: quiet, log: quiet}, flags: new(changeFlags), rows: sheet.rows}
		b.progress, err = openProgress(newShell(t).path("p"))
		require.NoError(t, err)
		present := func(tag tagsim.Tag, pullAt int) (failure error) {
			require.NoError(t, rig.Place(tag))
			for tap, err := range kernel.Taps(t.Context(), rig.Reader) {
				require.NoError(t, err)
				v, err := b.flags.open(t.Context(), tap, newTimeline())
				require.NoError(t, err)
				if pullAt >= 0 {
					rig.Emulator.Field(readers.PICC).RemoveDuring(pullAt)
				}
				failure, err = b.write(t.Context(), v)
				require.NoError(t, err)
				break
			}
			b.pending()
			return failure
		}
		var tags [2]tagsim.Tag
		for i := range tags {
			tags[i], err = freshTag(card.(tagsim.Tag).Image())
			require.NoError(t, err)
		}
		if pulled = present(tags[0], pullAt) != nil; pulled {
			require.Zero(t, b.next)
			require.NoError(t, present(tags[pullAt%2], -1))
		}
		require.Equal(t, 1, b.next)
		before := tags[0].Image().Memory.Bytes()
		require.NoError(t, present(tags[0], -1))
		require.Equal(t, 1, b.next)
		require.Equal(t, before, tags[0].Image().Memory.Bytes())
		require.Equal(t, pulled && pullAt%2 == 1, len(b.summary().SetAside) == 1)
		require.NoError(t, b.progress.log.Close())
	}
}
