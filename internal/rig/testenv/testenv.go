// Package testenv gives tests what lies outside the repository: reference
// vectors and daemons. A test skips when one is absent, unless the environment
// says that it must be there.
package testenv

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"

	"github.com/tapkern/tapkern/internal/hextext"
)

// Root returns the repository's root.
func Root(tb testing.TB) string {
	tb.Helper()
	dir, err := os.Getwd()
	if err != nil {
		tb.Fatal(err)
	}
	for {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
		parent := filepath.Dir(dir)
		if parent == dir {
			tb.Fatal("no go.mod above the working directory")
		}
		dir = parent
	}
}

func vectorFolder(tb testing.TB) (dir string, present bool) {
	tb.Helper()
	if dir = os.Getenv("TAPKERN_VECTORS"); dir != "" {
		return dir, true
	}
	dir = filepath.Join(Root(tb), "..", "shared", "vectors")
	_, err := os.Stat(dir)
	return dir, err == nil
}

// VectorPath returns the path of a reference file, such as "emv/tlv.json".
// With TAPKERN_VECTORS set, a missing file fails the test.
func VectorPath(tb testing.TB, name string) string {
	tb.Helper()
	dir, present := vectorFolder(tb)
	if !present {
		tb.Skip("the reference vectors are absent: set TAPKERN_VECTORS to their folder")
	}
	path := filepath.Join(dir, filepath.FromSlash(name))
	if _, err := os.Stat(path); err != nil {
		tb.Fatalf("reference vector: %v", err)
	}
	return path
}

// Vector returns the content of a reference file.
func Vector(tb testing.TB, name string) []byte {
	tb.Helper()
	data, err := os.ReadFile(VectorPath(tb, name))
	if err != nil {
		tb.Fatal(err)
	}
	return data
}

// VectorJSON decodes a reference file.
func VectorJSON[T any](tb testing.TB, name string) T {
	tb.Helper()
	var v T
	if err := json.Unmarshal(Vector(tb, name), &v); err != nil {
		tb.Fatalf("%s: %v", name, err)
	}
	return v
}

// Cases returns the known answers that a test gives, followed by the cases in one
// group of a reference file. Without the reference vectors it returns the known
// answers alone, and skips the test only if there are none.
func Cases[T any](tb testing.TB, name, group string, known ...T) []T {
	tb.Helper()
	if _, present := vectorFolder(tb); !present && len(known) > 0 {
		return known
	}
	var cases []T
	if err := json.Unmarshal(VectorJSON[map[string]json.RawMessage](tb, name)[group], &cases); err != nil || len(cases) == 0 {
		tb.Fatalf("%s has no cases of %s: %v", name, group, err)
	}
	return slices.Concat(known, cases)
}

// Missing ends a test that lacks a daemon or tool: it skips, or fails when
// TAPKERN_REQUIRE_DAEMONS is set.
func Missing(tb testing.TB, reason string) {
	tb.Helper()
	if os.Getenv("TAPKERN_REQUIRE_DAEMONS") != "" {
		tb.Fatalf("TAPKERN_REQUIRE_DAEMONS is set, but %s", reason)
	}
	tb.Skip(reason)
}

// Program returns the path of the first of names that is installed, and
// otherwise ends the test as [Missing] does.
func Program(tb testing.TB, names ...string) string {
	tb.Helper()
	for _, name := range names {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	Missing(tb, names[0]+" is not installed")
	return ""
}

// Hex decodes a hex literal, which may have spaces. It panics on a bad one, so
// that tables can use it.
func Hex(s string) []byte {
	b, err := hextext.Parse(s)
	if err != nil {
		panic(err)
	}
	return b
}

// Must returns v, and panics if err is not nil. It is for a test's set-up.
func Must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}
