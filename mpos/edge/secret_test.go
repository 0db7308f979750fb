package edge_test

import (
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/mpos/edge"
)

func TestLoadSecret(t *testing.T) {
	path := filepath.Join(t.TempDir(), "secret")
	made := must(edge.LoadSecret(path))
	require.GreaterOrEqual(t, len(made), 32)
	require.Equal(t, made, must(edge.LoadSecret(path)))
	require.NotEqual(t, made, must(edge.LoadSecret(path+"2")))
	if runtime.GOOS != "windows" {
		require.EqualValues(t, 0o600, must(os.Stat(path)).Mode().Perm())
	}

	require.NoError(t, os.WriteFile(path, []byte("\uFEFF"+made+"\r\n"), 0o600))
	require.Equal(t, made, must(edge.LoadSecret(path)))

	for _, text := range []string{"", made[:31], strings.Repeat("x", 129)} {
		require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
		_, err := edge.LoadSecret(path)
		require.ErrorContains(t, err, "32 to 128")
		require.Equal(t, text, string(must(os.ReadFile(path))), "a new secret would give the reader another ID")
	}
	_, err := edge.LoadSecret(filepath.Join(path+"3", "secret"))
	require.ErrorIs(t, err, os.ErrNotExist)
}
