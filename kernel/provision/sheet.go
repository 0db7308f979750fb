package provision

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding/htmlindex"

	"github.com/tapkern/tapkern/internal/textfile"
	"github.com/tapkern/tapkern/ndef"
)

// A Row is one tag's message.
type Row struct {
	Line    int // in the file, from 1
	Message []byte

	// id stands for the message, and tells equal ones apart by their rank. So rows
	// may be sorted, added and removed between two runs.
	id string
}

// String describes the row's records.
func (r Row) String() string {
	message, _ := ndef.Parse(r.Message) // It has been checked.
	lines := make([]string, len(message))
	for i, record := range message {
		lines[i] = record.String()
	}
	return strings.Join(lines, "; ")
}

// Options say how text becomes a message.
type Options struct {
	Lang     string // of text, unless a row has its own
	CodePage string // of a sheet that is not Unicode; the default is windows-1252
	Handover bool   // wraps the records in a handover select message
}

// A Sheet is a CSV file whose rows have all been checked.
type Sheet struct {
	Rows  []Row
	Notes []string // what the person who made it may not expect
}

// oneColumn is the separator of a file that has none. A spreadsheet then quotes only
// its own locale's, so that a comma or a semicolon may stand bare in a value.
const oneColumn = '\x1f'

var (
	separatorLine = regexp.MustCompile(`(?i)^"?sep=(.)"?[,;\t ]*(\n|$)`)
	bareURI       = regexp.MustCompile(`(?i)^"?(https?://|tel:|mailto:)`)
	columnAliases = map[string]string{"url": "uri", "link": "uri", "language": "lang", "ndef": "hex", "wi-fi": "wifi"}
)

// ParseSheet reads CSV as spreadsheets save it. It refuses a row that it cannot
// write, rather than skip it.
func ParseSheet(data []byte, o Options) (*Sheet, error) {
	if bytes.HasPrefix(data, []byte("PK\x03\x04")) || bytes.HasPrefix(data, []byte("\xD0\xCF\x11\xE0")) {
		return nil, errors.New("this is a workbook: save it as CSV")
	}
	text, err := textfile.Decode(data)
	if err != nil {
		return nil, err
	}
	s := new(Sheet)
	if !utf8.Valid(text) {
		if o.CodePage == "" && bytes.ContainsFunc(text, func(r rune) bool { return r > unicode.MaxASCII && r != utf8.RuneError }) {
			line := 1 + bytes.Count(text[:bytes.IndexRune(text, utf8.RuneError)], []byte("\n"))
			return nil, fmt.Errorf("line %d is not UTF-8, though other text is: mend it, or name the code page with --encoding", line)
		}
		encoding, err := htmlindex.Get(cmp.Or(o.CodePage, "windows-1252"))
		if err != nil {
			return nil, fmt.Errorf("no code page is called %q: try a name such as windows-1250 or shift_jis", o.CodePage)
		}
		if text, err = encoding.NewDecoder().Bytes(text); err != nil {
			return nil, err
		}
		if o.CodePage == "" {
			s.Notes = append(s.Notes, "The file is not Unicode, so it is read as Windows-1252. --encoding names another code page.")
		}
	}
	lines := strings.SplitAfter(string(text), "\n")
	skipped, separator, header := findHeader(lines)
	if header == nil {
		return nil, errors.New("no row names the columns: the first needs uri, text, hex or another record flag's name")
	}
	r := newCSVReader(strings.Join(lines[skipped:], ""), separator)
	for i, name := range header {
		if header[i] = column(name); header[i] == "" && trimCell(name) != "" {
			s.Notes = append(s.Notes, fmt.Sprintf("The column %q is not written.", trimCell(name)))
		}
	}
	ranks := map[[sha256.Size]byte]int{}
	for {
		cells, err := r.Read()
		if fault, ok := errors.AsType[*csv.ParseError](err); ok {
			return nil, fmt.Errorf(`line %d: %w: put a value that has quotes in quotes, and double them, as in "a ""b"""`, skipped+fault.StartLine, fault.Err)
		} else if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		line, _ := r.FieldPos(0)
		message, err := rowMessage(header, cells, o)
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", skipped+line, err)
		}
		if message != nil {
			sum := sha256.Sum256(message)
			ranks[sum]++
			s.Rows = append(s.Rows, Row{skipped + line, message, fmt.Sprintf("%X-%d", sum[:16], ranks[sum])})
		}
	}
	if len(s.Rows) == 0 {
		return nil, errors.New("there is no row below the header")
	}
	return s, nil
}

// findHeader passes over a "sep=" line and a title, and returns how many lines come
// before the first row of data. A plain list of links needs no header.
func findHeader(lines []string) (skipped int, separator rune, header []string) {
	separators := []rune{oneColumn, ',', ';', '\t', '|'}
	for i, line := range lines[:min(len(lines), 50)] {
		if m := separatorLine.FindStringSubmatch(line); m != nil {
			separators = []rune(m[1])
			continue
		}
		if bareURI.MatchString(trimCell(line)) {
			if slices.ContainsFunc(lines[i:], func(l string) bool {
				l = trimCell(l)
				return l != "" && (!bareURI.MatchString(l) || strings.ContainsAny(l, ",;\t|"))
			}) {
				break
			}
			return i, oneColumn, []string{"uri"}
		}
		for _, separator := range separators {
			cells, err := newCSVReader(line, separator).Read()
			if err == nil && slices.ContainsFunc(cells, func(c string) bool { return column(c) != "" && column(c) != "lang" }) {
				return i + 1, separator, cells
			}
		}
	}
	return 0, 0, nil
}

func newCSVReader(text string, separator rune) *csv.Reader {
	r := csv.NewReader(strings.NewReader(text))
	r.Comma, r.FieldsPerRecord, r.TrimLeadingSpace = separator, -1, !unicode.IsSpace(separator)
	return r
}

func trimCell(cell string) string {
	return strings.TrimFunc(cell, func(r rune) bool { return unicode.IsSpace(r) || r == '\uFEFF' || r == '\u200B' })
}

// column returns what a header's cell stands for, or "" if nothing.
func column(cell string) string {
	name := strings.NewReplacer(" ", "-", "_", "-").Replace(strings.ToLower(trimCell(cell)))
	if name = cmp.Or(columnAliases[name], name); name == "hex" || name == "lang" || findKind(name) >= 0 {
		return name
	}
	return ""
}

// rowMessage returns nil for a row that is empty, or repeats the header.
func rowMessage(header, cells []string, o Options) ([]byte, error) {
	var specs []Record
	var hex []string
	empty, repeat := true, len(cells) == len(header) && len(header) > 1
	for i, cell := range cells {
		repeat = repeat && column(cell) == header[i]
		if cell = trimCell(cell); cell == "" {
			continue
		}
		switch empty = false; {
		case i >= len(header):
			return nil, fmt.Errorf("it has %d values, and the header %d: put a value that has the separator in quotes", len(cells), len(header))
		case header[i] == "lang":
			o.Lang = cell
		case header[i] == "hex":
			hex = append(hex, cell)
		case header[i] != "":
			specs = append(specs, Record{header[i], cell})
		}
	}
	switch {
	case empty, repeat:
		return nil, nil
	case len(hex) > 0 && len(hex)+len(specs) > 1:
		return nil, errors.New("hex is a whole message, so the row can have no other record")
	case len(hex) > 0:
		message, err := ParseMessage(hex[0])
		if err != nil || len(message) > 0 {
			return message, err
		}
	case len(specs) > 0:
		return Message(specs, o)
	}
	return nil, errors.New("it has nothing to write: fill it in or remove it")
}
