package provision

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
)

// followCorrections finds the row of each tag whose own row is no longer in the sheet as it
// was. That is the only row with the same message, or else the row with the same message
// and cells under renamed headings. It never guesses between rows, since the list would
// then give a tag another's serial number.
func (r *Run) followCorrections() error {
	byContent, byCells, present := map[string]*Row{}, map[string][]*Row{}, map[string]bool{}
	for i := range r.rows {
		row := &r.rows[i]
		cells := withoutHeadings(row.content, row.own)
		byContent[row.content], byCells[cells], present[row.id] = row, append(byCells[cells], row), true
	}
	clear(r.written) // An ID of version 1 may now be another row's.
	for _, a := range r.tags {
		switch row := byContent[cmp.Or(a.Content, a.Row)]; {
		case row != nil && a.Content == "": // Version 1 knew a row by its message alone.
			a.Row = row.id
		case present[a.Row]:
		case row != nil && a.Alone && row.alone:
			a.Row = row.id
		default:
			var err error
			if a.Row, err = r.renamed(a, byCells[withoutHeadings(a.Content, a.Own)]); err != nil {
				return err
			}
		}
		r.remember(a)
	}
	return nil
}

// withoutHeadings names a row by its message and its own cells.
func withoutHeadings(content string, own map[string]string) string {
	message, _, _ := strings.Cut(content, "-")
	return strings.Join(append(slices.Sorted(maps.Values(own)), message), "\x00")
}

// renamed returns the ID of the row that agrees with an attempt under each heading that
// the sheet still has. With no such row, it is the attempt's own.
func (r *Run) renamed(a attempt, alike []*Row) (string, error) {
	alike = slices.DeleteFunc(slices.Clone(alike), func(row *Row) bool {
		return slices.ContainsFunc(r.own, func(heading string) bool { return a.Own[heading] != "" && a.Own[heading] != row.own[heading] })
	})
	if len(alike) == 0 {
		return a.Row, nil
	}
	if i := slices.IndexFunc(alike, func(row *Row) bool { return !maps.Equal(row.own, alike[0].own) }); i >= 0 {
		return "", fmt.Errorf("tag %s may hold line %d or line %d, since their columns have been renamed: put back an old heading", a.UID, alike[0].Line, alike[i].Line)
	}
	_, digits, _ := strings.Cut(a.Row, "-")
	rank, _ := strconv.Atoi(digits) // Equal rows are told apart by their order.
	return alike[min(max(rank, 1), len(alike))-1].id, nil
}
