package provision

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/tapkern/tapkern/internal/carddata"
)

// oneColumn is the separator of a file that has none. A spreadsheet then quotes only
// its own locale's, so that a comma or a semicolon may stand bare in a value.
const oneColumn = '\x1f'

// headerSearch is how many lines are searched for the header, and compared with it.
const headerSearch = 50

var (
	separatorLine = regexp.MustCompile(`(?i)^"?sep=(.)"?[,;\t ]*(\n|$)`)
	bareURI       = regexp.MustCompile(`(?i)^"?(https?://|tel:|mailto:)`)
	number        = regexp.MustCompile(`\d+`)
)

// findHeader passes over a "sep=" line and a title, and returns how many lines come
// before the first row of data. A plain list of links needs no header, and with
// records from elsewhere, a header needs no column of records.
func findHeader(lines []string, records []Record) (skipped int, chosen rune, header []string, err error) {
	isWanted := func(heading string) bool {
		return isRecord(column(heading)) || slices.ContainsFunc(records, func(r Record) bool {
			return slices.Contains(placeholders(r.Value), column(heading))
		})
	}
	separators := []rune{oneColumn, ',', ';', '\t', '|'}
	for i, line := range lines[:min(len(lines), headerSearch)] {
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
			return i, oneColumn, []string{"uri"}, nil
		}
		for _, separator := range separators {
			cells, err := newCSVReader(line, separator).Read()
			if err == nil && slices.ContainsFunc(cells, isWanted) {
				return i + 1, separator, cells, nil
			}
			if len(records) > 0 && (skipped == 0 || skipped == i+1) && len(cells) > len(header) { // The first line, if no other is better.
				skipped, chosen, header = i+1, separator, cells
			}
		}
	}
	if header == nil {
		return 0, 0, nil, errors.New("no row names the columns: the first needs uri, text, hex or another record flag's name")
	}
	return skipped, chosen, header, checkGuess(lines, skipped, chosen, separators)
}

// checkGuess refuses a first line that is more likely a title or a row than the header.
// Taking it would give the true header a tag, or leave the first row without one.
func checkGuess(lines []string, line int, chosen rune, separators []rune) error {
	filled := func(text string, separator rune) []string {
		cells, _ := newCSVReader(text, separator).Read() // A line that is no CSV has no cells here, and is refused later.
		return slices.DeleteFunc(cells, func(cell string) bool { return trimCell(cell) == "" })
	}
	header, below := filled(lines[line-1], chosen), slices.Clone(lines[line:min(len(lines), line+headerSearch)])
	if below = slices.DeleteFunc(below, func(text string) bool { return len(filled(text, chosen)) == 0 }); len(below) == 0 {
		return nil
	}
	for _, separator := range separators {
		if len(header) <= 1 && !slices.ContainsFunc(below, func(text string) bool { return len(filled(text, separator)) < 2 }) {
			return fmt.Errorf("line %d has fewer headings than the lines below have values: remove a title, or put the values that have a %q in quotes", line, separator)
		}
	}
	shape := func(cell string) string {
		if cell = trimCell(cell); carddata.IsDigits(cell) { // A year may head a column of other numbers.
			return strings.Repeat("0", len(cell))
		}
		return number.ReplaceAllString(cell, "0")
	}
	for i, cell := range filled(below[0], chosen) {
		if i < len(header) && number.MatchString(cell) && shape(cell) == shape(header[i]) {
			return fmt.Errorf("line %d looks like the rows below it, with %q for a heading: add a first line that names the columns, or rename that one", line, header[i])
		}
	}
	return nil
}
