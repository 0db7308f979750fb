package tapkern_test

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var comment = regexp.MustCompile(`(^|\s)//.*`)

// statements returns the lines of Go code, without comments and indentation.
func statements(code string) (lines []string) {
	for line := range strings.Lines(code) {
		if words := strings.Fields(comment.ReplaceAllString(line, "")); len(words) > 0 {
			lines = append(lines, strings.Join(words, " "))
		}
	}
	return lines
}

// assertExcerpt checks that the file at path has each line of an excerpt, in the same order.
func assertExcerpt(t *testing.T, excerpt, path string) {
	t.Helper()
	rest := statements(read(t, path))
	for _, line := range statements(excerpt) {
		at := slices.Index(rest, line)
		if !assert.NotEqual(t, -1, at, "%s lacks this line, or has it in another place: %s", path, line) {
			return
		}
		rest = rest[at+1:]
	}
}

// A paragraph that calls the Go below it an excerpt links to the example that it is from.
func TestTheManualsExcerptsAreFromExamples(t *testing.T) {
	pages, err := fs.Glob(os.DirFS("."), "docs/*.md")
	require.NoError(t, err)
	excerpt := regexp.MustCompile("excerpt\\s+of\\s+\\[[^]]+]\\(([^)]+_test\\.go)\\)(?:.+\n)+\n```go\n((?s).*?)```")
	found := 0
	for _, page := range pages {
		text := strings.ReplaceAll(read(t, page), "\r", "")
		for _, match := range excerpt.FindAllStringSubmatch(text, -1) {
			assertExcerpt(t, match[2], filepath.Join("docs", match[1]))
			found++
		}
	}
	assert.NotZero(t, found)
}

func TestTheTutorialIsFromTheExamples(t *testing.T) {
	var code string
	for line := range strings.Lines(read(t, "doc.go")) {
		if line, ok := strings.CutPrefix(line, "//\t"); ok {
			code += line
		}
	}
	require.NotEmpty(t, code)
	assertExcerpt(t, code, "example_test.go")
}
