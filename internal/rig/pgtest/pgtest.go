// Package pgtest gives a test a database of its own on the PostgreSQL server
// that TAPKERN_POSTGRES names. .ci/run starts one.
package pgtest

import (
	"context"
	"crypto/rand"
	"net/url"
	"os"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/tapkern/tapkern/internal/rig/testenv"
)

// URL returns the URL of an empty schema, which is dropped after the test.
func URL(tb testing.TB) string {
	tb.Helper()
	base := os.Getenv("TAPKERN_POSTGRES")
	if base == "" {
		testenv.Missing(tb, "TAPKERN_POSTGRES does not name a PostgreSQL server")
	}
	u, err := url.Parse(base)
	if err != nil {
		tb.Fatalf("TAPKERN_POSTGRES: %v", err)
	}
	schema := "test_" + strings.ToLower(rand.Text())
	Exec(tb, base, "CREATE SCHEMA "+schema)
	tb.Cleanup(func() { Exec(tb, base, "DROP SCHEMA "+schema+" CASCADE") })
	query := u.Query()
	query.Set("search_path", schema)
	query.Set("application_name", schema)
	u.RawQuery = query.Encode()
	return u.String()
}

// Exec runs a statement in a session of its own, and returns the first column
// of the rows that it yields, as text.
func Exec(tb testing.TB, url, statement string) []string {
	tb.Helper()
	ctx := context.Background() // The test's own has ended when cleanups run.
	conn, err := pgx.Connect(ctx, url)
	if err != nil {
		tb.Fatal(err)
	}
	defer func() { _ = conn.Close(ctx) }()
	results, err := conn.PgConn().Exec(ctx, statement).ReadAll()
	if err != nil {
		tb.Fatal(err)
	}
	var values []string
	for _, row := range results[0].Rows {
		values = append(values, string(row[0]))
	}
	return values
}

// EachJournal runs f as a subtest for each kind of journal, with a fresh
// location of that kind.
func EachJournal(t *testing.T, f func(t *testing.T, location string)) {
	t.Helper()
	t.Run("bbolt", func(t *testing.T) { f(t, t.TempDir()+"/journal.db") })
	t.Run("postgres", func(t *testing.T) { f(t, URL(t)) })
}
