//go:build unix

package main

import (
	"bufio"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestServeReloadsOnSIGHUP(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "terminal.json")
	require.NoError(t, os.WriteFile(path, []byte(`{"version": 1}`), 0o600))
	cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^TestServeChild$", "--", "--config", path)
	cmd.Env = []string{"TMPDIR=" + t.TempDir(), serveChild + "=1"}
	output, err := cmd.StdoutPipe()
	require.NoError(t, err)
	cmd.Stderr = cmd.Stdout
	require.NoError(t, cmd.Start())
	lines := bufio.NewScanner(output)
	url, token, _ := strings.Cut(strings.Fields(serveUntil(t, lines, "Page"))[1], "/#token=")
	reload := func(config, logged string) string {
		require.NoError(t, os.WriteFile(path, []byte(config), 0o600))
		require.NoError(t, cmd.Process.Signal(syscall.SIGHUP))
		return serveUntil(t, lines, logged)
	}

	reload(`{"version": 1, "terminal": {"floor_limit": 0}}`, "reloaded")
	assert.Contains(t, reload(`{"version": 1, "terminal": {"flor_limit": 0}}`, "reloading failed"), "terminal.flor_limit")
	client := &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	receipt := serveAnswer(t, client, "POST", url+"/v1/sales", token, `{"amount": "1", "currency": "EUR", "virtual_card": "visa"}`)
	assert.Contains(t, receipt, `"status":"approved"`)
	assert.Contains(t, receipt, `"ARQC"`, "the new floor limit sends it online")
	require.NoError(t, cmd.Process.Signal(syscall.SIGTERM))
	for lines.Scan() {
		t.Log(lines.Text())
	}
	require.NoError(t, cmd.Wait())
}
