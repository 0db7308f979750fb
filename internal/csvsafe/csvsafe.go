// Package csvsafe writes CSV that a spreadsheet can open without running any of
// it as a formula, whichever separator the spreadsheet's locale expects.
package csvsafe

import (
	"regexp"
	"strings"
	"unicode"
)

// BOM begins a file for Excel, which otherwise assumes a code page.
const BOM = "\uFEFF"

var (
	number = regexp.MustCompile(`^-\d+(\.\d+)?$`)

	// formula finds where a cell could begin with a formula. A spreadsheet that
	// splits at another separator than the comma does not honour quotes that
	// open in the middle of its cell, so it begins a new one at each separator
	// and line break inside ours.
	formula = regexp.MustCompile(`(^|[;\t|\r\n])([\v\f\p{Z}"]*[=+\-@＝＋－＠])`)
)

// AppendRow appends one line of comma-separated cells to dst. An apostrophe goes
// before whatever could begin a formula, but a negative number stays a number.
func AppendRow(dst []byte, cells ...string) []byte {
	for i, cell := range cells {
		if i > 0 {
			dst = append(dst, ',')
		}
		if !number.MatchString(cell) {
			cell = formula.ReplaceAllString(cell, "$1'$2")
		}
		if strings.ContainsAny(cell, ",;\t|\"\r\n") || strings.TrimFunc(cell, unicode.IsSpace) != cell {
			cell = `"` + strings.ReplaceAll(cell, `"`, `""`) + `"`
		}
		dst = append(dst, cell...)
	}
	return append(dst, '\n')
}
