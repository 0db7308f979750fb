package csvsafe_test

import (
	"encoding/csv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/csvsafe"
)

func TestAppendRow(t *testing.T) {
	for cell, want := range map[string]string{
		"plain":                "plain",
		"2026-01-02T03:04:05Z": "2026-01-02T03:04:05Z",
		"-12.34":               "-12.34",
		"-1+1":                 "'-1+1",
		"=1+1":                 "'=1+1",
		" @SUM(A1)":            "' @SUM(A1)",
		"a;b":                  `"a;b"`,
		"a;=1+1":               `"a;'=1+1"`,
		"a\t+1\n-x":            "\"a\t'+1\n'-x\"",
		`a;"=1"`:               `"a;'""=1"""`,
		`say "a,b"`:            `"say ""a,b"""`,
	} {
		require.Equal(t, "x,"+want+"\n", string(csvsafe.AppendRow(nil, "x", cell)))
	}
}

// Under any separator, no cell begins with a formula. Under the comma, only
// apostrophes have been added.
func FuzzAppendRow(f *testing.F) {
	for _, seed := range []string{"a;=1+1", "\t=1", "a|@b", "\"\n\"=1", "=;=;=", "\n\n=", ";\t="} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, cell string) {
		line := string(csvsafe.AppendRow(nil, "x", cell, "y"))
		for _, separator := range ",;\t|" {
			r := csv.NewReader(strings.NewReader(line))
			r.Comma, r.LazyQuotes, r.FieldsPerRecord = separator, true, -1
			rows, err := r.ReadAll()
			require.NoError(t, err)
			for _, row := range rows {
				for _, got := range row {
					require.NotRegexp(t, `^ *([=+@]|-[^\d])`, got, "%q split at %q", line, separator)
				}
			}
			if bare := strings.NewReplacer("'", "", "\r", ""); separator == ',' {
				require.Equal(t, bare.Replace(cell), bare.Replace(rows[0][1]))
			}
		}
	})
}
