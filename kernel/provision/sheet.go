package provision

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/csv"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding/htmlindex"

	"github.com/tapkern/tapkern/internal/textfile"
)

// A Sheet is a CSV file whose rows have all been checked.
type Sheet struct {
	Rows  []Row
	Notes []string // what the person who made it may not expect

	own []string // the headings of the user's own columns
}

// ParseSheet reads CSV as spreadsheets save it. It refuses a row that it cannot
// write, rather than skip it, and its error names the lines.
//
// A column is named as a [Kind] of record, or is "hex", "sun", "sun-data", "lang",
// "password", "new-password", "auth", "lock", "blank", "original" or "mirror". Any
// other is the user's own: placeholders can name it, and the results keep it.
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
	skipped, separator, cells, err := findHeader(lines, o.Records)
	if err != nil {
		return nil, err
	}
	h, err := newHeader(cells, o)
	if err == nil {
		err = s.readRows(newCSVReader(strings.Join(lines[skipped:], ""), separator), skipped, h, o)
	}
	if err != nil {
		return nil, err
	}
	s.own = slices.DeleteFunc(h.headings, func(heading string) bool { return heading == "" })
	if len(s.own) > 0 {
		s.Notes = append(s.Notes, fmt.Sprintf("These columns are not written as records, and are kept in the results: %s.", strings.Join(s.own, ", ")))
	}
	if i := slices.IndexFunc(s.Rows, Row.hidesItsLink); i >= 0 {
		s.Notes = append(s.Notes, fmt.Sprintf("On line %d, text comes first. A phone acts on the first record only, so it opens no link: put the link's column first.", s.Rows[i].Line))
	}
	if i := slices.IndexFunc(s.Rows, func(r Row) bool { return r.openNetwork }); i >= 0 {
		s.Notes = append(s.Notes, fmt.Sprintf("On line %d, the Wi-Fi network has no password, so it is written as an open one.", s.Rows[i].Line))
	}
	s.identifyRows()
	return s, nil
}

const (
	maxFaults   = 20 // bad lines that one error lists
	maxColumns  = 256
	maxRows     = 1 << 20   // as many as a spreadsheet has
	maxFill     = 64 << 10  // bytes that placeholders add to one value
	maxMessages = 256 << 20 // bytes of all rows together
)

func (s *Sheet) readRows(r *csv.Reader, skipped int, h header, o Options) error {
	var faults []error
	size := 0
	for len(faults) < maxFaults {
		cells, err := r.Read()
		if fault, ok := errors.AsType[*csv.ParseError](err); ok {
			faults = append(faults, fmt.Errorf(`line %d: %w: put a value that has quotes in quotes, and double them, as in "a ""b"""`, skipped+fault.StartLine, fault.Err))
		}
		if err != nil { // Otherwise the text has ended.
			break
		}
		line, _ := r.FieldPos(0)
		if row, err := h.row(cells, o); err != nil {
			faults = append(faults, fmt.Errorf("line %d: %w", skipped+line, err))
		} else if row != nil {
			row.Line, size = skipped+line, size+len(row.Message)
			s.Rows = append(s.Rows, *row)
		}
		if len(s.Rows) > maxRows || size > maxMessages {
			return fmt.Errorf("line %d is past the limit of %d rows, or of %d MiB of messages: split the file", skipped+line, maxRows, maxMessages>>20)
		}
	}
	if len(s.Rows)+len(faults) == 0 {
		return errors.New("there is no row below the header")
	}
	return errors.Join(faults...)
}

func (r Row) hidesItsLink() bool {
	records := r.options.Records
	return records[0].Kind == "text" && slices.ContainsFunc(records, func(r Record) bool { return r.Kind == "uri" || r.Kind == "poster" })
}

// identifyRows gives each row the names by which a later run knows it.
func (s *Sheet) identifyRows() {
	contents, ids := map[string]int{}, map[string]int{}
	ranked := func(ranks map[string]int, text string) string {
		ranks[text]++
		sum := sha256.Sum256([]byte(text))
		return fmt.Sprintf("%X-%d", sum[:16], ranks[text])
	}
	for i := range s.Rows {
		r := &s.Rows[i]
		text := string(r.Message) + r.sunData
		r.content = ranked(contents, text)
		for _, heading := range slices.Sorted(maps.Keys(r.own)) {
			text += "\x00" + heading + "\x00" + r.own[heading]
		}
		r.id = ranked(ids, text)
	}
	for i, r := range s.Rows {
		s.Rows[i].alone = contents[string(r.Message)+r.sunData] == 1
	}
}

func newCSVReader(text string, separator rune) *csv.Reader {
	r := csv.NewReader(strings.NewReader(text))
	r.Comma, r.FieldsPerRecord, r.TrimLeadingSpace = separator, -1, !unicode.IsSpace(separator)
	return r
}

func trimCell(cell string) string {
	return strings.TrimFunc(cell, func(r rune) bool { return unicode.IsSpace(r) || r == '\uFEFF' || r == '\u200B' })
}
