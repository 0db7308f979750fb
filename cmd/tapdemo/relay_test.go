//go:build unix

package main

import (
	"bufio"
	"context"
	"encoding/json"
	"io"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// background runs a command line until stop, and returns its output.
func background(t *testing.T, line string) (lines *bufio.Scanner, stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	output, input := io.Pipe()
	status := make(chan int, 1)
	getenv := func(name string) string { return map[string]string{envToken: "secret"}[name] }
	go func() {
		status <- run(ctx, strings.Fields(line), environment{strings.NewReader(""), input, io.Discard, getenv})
		_ = input.Close()
	}()
	// The command must never wait for the test to read.
	buffered, feed, err := os.Pipe()
	require.NoError(t, err)
	go func() {
		_, _ = io.Copy(feed, output)
		_ = feed.Close()
	}()
	return bufio.NewScanner(buffered), func() {
		cancel()
		assert.Equal(t, exitDone, <-status, line)
		_ = buffered.Close()
	}
}

func TestRelayTapsItsCardForEachRequestAndComesBack(t *testing.T) {
	t.Parallel()
	s, client := newShell(t), &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	lines, stopService := background(t, "serve --no-reader --json --listen 127.0.0.1:0")
	var service struct{ URL string }
	require.NoError(t, json.Unmarshal([]byte(serveUntil(t, lines, "url")), &service))
	post := func(path, body string) string {
		return serveAnswer(t, client, "POST", service.URL+path, "secret", body)
	}

	lines, stop := background(t, "relay --card visa --to "+service.URL+" --secret-file "+s.path("secret"))
	first := serveUntil(t, lines, "Relaying")
	assert.Contains(t, post("v1/sales", `{"amount":"1","currency":"EUR"}`), `"status":"approved"`)
	serveUntil(t, lines, "Approved")
	stop()

	lines, stop = background(t, "relay --card ntag215 --to "+service.URL+" --secret-file "+s.path("secret"))
	defer stop()
	assert.Equal(t, first, serveUntil(t, lines, "Relaying"))
	assert.Contains(t, post("v1/ndef/write", `{"records":[{"text":"kept"}]}`), `"text":"kept"`)
	assert.Contains(t, post("v1/ndef/read", ""), `"text":"kept"`)

	stopService()
	_, stopService = background(t, "serve --no-reader --listen "+strings.Trim(strings.TrimPrefix(service.URL, "http:"), "/"))
	defer stopService()
	assert.Equal(t, first, serveUntil(t, lines, "Relaying"))
	assert.Contains(t, post("v1/ndef/read", ""), `"text":"kept"`)
}

func TestRelayRefuses(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	assert.Contains(t, s.want(exitUsage, "relay --card visa").stderr, "--to")
	assert.Contains(t, s.want(exitUsage, "relay --card visa --to http://pos.example.com").stderr, "use https")
	assert.Contains(t, s.want(exitUsage, "relay --card visa --to http://localhost").stderr, envToken)
	assert.Contains(t, s.want(exitFailed, "serve --no-reader --edge-wasm", s.write("edge.wasm", "text")).stderr, "not WebAssembly")
}
