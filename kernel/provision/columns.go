package provision

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/tapkern/tapkern/internal/choice"
	"github.com/tapkern/tapkern/internal/link"
	"github.com/tapkern/tapkern/kernel"
)

// The columns that are no kind of record.
const (
	kindHex = "hex"
	kindSUN = "sun"

	columnLang        = "lang"
	columnSUNData     = "sun-data"
	columnPassword    = "password" // a network's beside a Wi-Fi record, and otherwise the tag's
	columnNewPassword = "new-password"
	columnAuth        = "auth"
)

// What a spreadsheet leaves in a cell when its formula fails, in the languages that we
// know of, and what it makes of a long number.
const (
	formulaError = `(#(N/A|NV|N/D|N/B|GETTING_DATA|#{3,})|Err:\d{3}|#[¡¿]?(REF|VALUE|DIV/0|NAME|NUM|NULL|SPILL|CALC|ERROR|` +
		`BEZUG|WERT|ZAHL|VALEUR|NOM|NOMBRE|VALOR|VALORE|RIF|NOME|WAARDE|VERW|NAAM)[!?])`
	roundedNumber = `\d([.,]\d+)?E\+\d\d`
)

var (
	columnAliases = map[string]string{
		"url": "uri", "link": "uri", "language": columnLang, "ndef": kindHex, "wi-fi": "wifi", "tag-password": columnNewPassword,
	}
	switches = map[string]func(*Steps) *bool{
		"blank":    func(s *Steps) *bool { return &s.Blank },
		"original": func(s *Steps) *bool { return &s.Original },
		"mirror":   func(s *Steps) *bool { return &s.Mirror },
		"lock":     func(s *Steps) *bool { return &s.Lock },
	}
	answers = map[string]bool{"yes": true, "y": true, "true": true, "1": true, "x": true, "no": false, "n": false, "false": false, "0": false}

	placeholder = regexp.MustCompile(`\{[^{}]+\}`)

	failedFormula = regexp.MustCompile(`^` + formulaError + `$`)
	rounded       = regexp.MustCompile(`^` + roundedNumber + `$`)
	spoiltURI     = regexp.MustCompile(`[:/=](` + formulaError + `|` + roundedNumber + `)($|[/?&])`)

	// The heading of a column that is likely to hold a network's password.
	secretHeading = regexp.MustCompile(`\b(pass|passe|pwd?|psk|key|clave|senha)\b|passw|passphrase|passcode|kennwort|wachtwoord|contrase`)
)

// column returns the name by which a heading is known here, and in placeholders.
func column(heading string) string {
	name := strings.NewReplacer(" ", "-", "_", "-").Replace(strings.ToLower(trimCell(heading)))
	return cmp.Or(columnAliases[name], name)
}

func isRecord(name string) bool { return name == kindHex || name == kindSUN || findKind(name) >= 0 }

// placeholders returns the columns that a text names in braces.
func placeholders(text string) []string {
	names := placeholder.FindAllString(text, -1)
	for i, name := range names {
		names[i] = column(name[1 : len(name)-1])
	}
	return names
}

// A header says what each cell of a row stands for.
type header struct {
	names    []string // by column
	headings []string // as the user wrote them; empty unless the column is the user's own
	hasWiFi  bool
	width    int // with the columns at the end that have no heading
}

func newHeader(cells []string, o Options) (header, error) {
	width := len(cells)
	for len(cells) > 0 && trimCell(cells[len(cells)-1]) == "" { // A spreadsheet may add thousands.
		cells = cells[:len(cells)-1]
	}
	if len(cells) > maxColumns {
		return header{}, fmt.Errorf("the header is past the limit of %d columns", maxColumns)
	}
	h := header{width: width, names: make([]string, len(cells)), headings: make([]string, len(cells))}
	for i, cell := range cells {
		h.names[i] = column(cell)
	}
	h.hasWiFi = slices.Contains(h.names, "wifi") || slices.ContainsFunc(o.Records, func(r Record) bool { return r.Kind == "wifi" })
	for i, name := range h.names {
		switch {
		case name == "" || isRecord(name):
		case switches[name] != nil, slices.Contains([]string{columnLang, columnSUNData, columnPassword, columnNewPassword}, name), name == columnAuth && h.hasWiFi:
			if name != columnLang && slices.Index(h.names, name) != i {
				return h, fmt.Errorf("two columns are called %q", name)
			}
		default:
			for h.headings[i] = trimCell(cells[i]); slices.Contains(resultColumns, strings.ToLower(h.headings[i])) || slices.Index(h.headings, h.headings[i]) < i; {
				h.headings[i] += " (own)"
			}
		}
	}
	return h, nil
}

// row returns nil for one that is empty, or repeats the header.
func (h header) row(cells []string, o Options) (*Row, error) {
	r := &Row{options: o, cells: map[string]string{}, wifi: fields{}, own: map[string]string{}}
	r.options.Records = nil
	empty, repeat := true, len(cells) == h.width && len(cells) > 1
	for i, cell := range cells {
		empty, repeat = empty && trimCell(cell) == "", repeat && (i >= len(h.names) || column(cell) == h.names[i])
		if i >= h.width && trimCell(cell) != "" {
			return nil, fmt.Errorf("it has %d values, and the header %d: put a value that has the separator in quotes", len(cells), h.width)
		}
	}
	if empty || repeat {
		return nil, nil
	}
	for i, name := range h.names {
		var cell string
		if i < len(cells) {
			cell = trimCell(cells[i])
		}
		if name == columnPassword || name == columnNewPassword {
			r.secrets = append(r.secrets, name)
		} else {
			r.cells[name] = cmp.Or(r.cells[name], cell)
		}
		if cell != "" && h.headings[i] != "" {
			r.own[h.headings[i]] = cell
		} else if cell != "" && name != "" {
			if err := r.set(name, cell, h.hasWiFi); err != nil {
				return nil, fmt.Errorf("%s: %w", name, err)
			}
		}
	}
	r.options.Records = append(r.options.Records, o.Records...)
	if r.wifi[columnPassword] != nil && !slices.ContainsFunc(r.options.Records, func(r Record) bool { return r.Kind == "wifi" }) {
		return nil, errors.New("it has a password but no network: a tag's own password goes in a column new-password")
	}
	err := r.prepare()
	if err == nil && len(r.Message) == 0 {
		err = errNothing
	}
	for _, heading := range h.headings {
		if err == nil && r.openNetwork && r.own[heading] != "" && secretHeading.MatchString(column(heading)) {
			err = fmt.Errorf("its network would be open, though there is a column %q: call that column password, or set auth to open", heading)
		}
	}
	if !r.perTag { // A large sheet need not keep what will not be built again.
		r.cells, r.wifi = nil, nil
	}
	return r, err
}

// set takes a cell that is not the user's own.
func (r *Row) set(name, cell string, hasWiFi bool) (err error) {
	o := &r.options
	switch {
	case failedFormula.MatchString(cell):
		return fmt.Errorf("the cell holds the spreadsheet's error %s", cell)
	case rounded.MatchString(cell):
		return errors.New("the spreadsheet has rounded the cell as a number: format the column as text")
	case isRecord(name):
		o.Records = append(o.Records, Record{name, cell})
	case switches[name] != nil:
		*switches[name](&o.Steps), err = choice.Of("the cell", cell, answers)
	case name == columnLang:
		o.Lang = cell
	case name == columnSUNData:
		r.sunData = cell
	case name == columnNewPassword, !hasWiFi:
		o.Password, err = kernel.ParsePassword(cell)
	default:
		r.wifi[name] = []string{cell}
	}
	return err
}

// fill replaces each placeholder with what ofTag or else a column gives. Other
// braces stay, as JSON needs. In a sheet, a URI must be one that a phone can open.
func (r *Row) fill(text string, isURI bool, ofTag func(name string) (string, bool)) (_ string, err error) {
	room := maxFill
	strict, first := isURI && r.cells != nil, strings.HasPrefix(text, "{")
	stray := placeholder.ReplaceAllString(text, "") // It must hold no brace, if it is a link.
	text = placeholder.ReplaceAllStringFunc(text, func(match string) string {
		name, leads := column(match[1:len(match)-1]), first
		first = false
		if value, ok := ofTag(name); ok {
			return value
		}
		value, ok := r.cells[name]
		switch room -= len(value); {
		case room < 0:
			err = fmt.Errorf("the placeholders are past the limit of %d bytes", maxFill)
			return ""
		case slices.Contains(r.secrets, name):
			err = fmt.Errorf("%s would show a password in the message and in the results", match)
		case !ok && !strict:
			return match
		case !ok:
			err = fmt.Errorf("no column is called %s", match)
		case value == "" && isURI:
			err = fmt.Errorf("the cell for %s is empty", match)
		case failedFormula.MatchString(value), rounded.MatchString(value):
			err = fmt.Errorf("the cell for %s holds %s, which the spreadsheet has made of its value", match, value)
		case isURI && !leads:
			return strings.NewReplacer("+", "%20", "%2F", "/").Replace(url.QueryEscape(value))
		}
		stray += value
		return value
	})
	switch {
	case err != nil || !strict:
	case strings.ContainsAny(stray, "{}"):
		err = fmt.Errorf("%q has a brace that nothing fills in", text)
	case spoiltURI.MatchString(text):
		err = fmt.Errorf("%q holds a spreadsheet's error, or a number that it has rounded", text)
	default:
		err = link.Check(text)
	}
	return text, err
}
