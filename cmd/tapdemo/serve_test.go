//go:build unix

package main

import (
	"bufio"
	"bytes"
	"context"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"flag"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	_ "github.com/tapkern/tapkern/internal/rig/pcsctest" // So that no test reaches the system's pcscd.
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/readers/remote"
)

func serveRequest(t *testing.T, client *http.Client, method, url, token, body string) *http.Response {
	request, err := http.NewRequestWithContext(t.Context(), method, url, strings.NewReader(body))
	require.NoError(t, err)
	request.Header = http.Header{"Authorization": {"Bearer " + token}, "Idempotency-Key": {"in-flight"}}
	response, err := client.Do(request)
	require.NoError(t, err)
	return response
}

func serveAnswer(t *testing.T, client *http.Client, method, url, token, body string) string {
	response := serveRequest(t, client, method, url, token, body)
	defer func() { _ = response.Body.Close() }()
	data, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	return string(data)
}

// serveUntil returns the first line that holds text.
func serveUntil(t *testing.T, lines *bufio.Scanner, text string) string {
	for lines.Scan() {
		if strings.Contains(lines.Text(), text) {
			return lines.Text()
		}
	}
	require.FailNow(t, "no line holds "+text)
	return ""
}

const serveChild = "TAPKERN_SERVE_CHILD"

// TestServeChild is the command, in a process that can take a signal.
func TestServeChild(t *testing.T) {
	if os.Getenv(serveChild) == "" {
		t.Skip("TestServeAsAProcess runs it")
	}
	os.Args = append([]string{"tapdemo", "serve", "--reader", "sim:amr220", "--listen", "127.0.0.1:0"}, flag.Args()...)
	main()
}

func TestServeAsAProcess(t *testing.T) {
	t.Parallel()
	var log bytes.Buffer
	cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^TestServeChild$")
	cmd.Stderr, cmd.Env = &log, []string{"TMPDIR=" + t.TempDir(), serveChild + "=1"}
	stdout, err := cmd.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, cmd.Start())
	lines := bufio.NewScanner(stdout)
	url, token, _ := strings.Cut(strings.Fields(serveUntil(t, lines, "Page"))[1], "/#token=")
	require.Len(t, token, 26)
	assert.Contains(t, serveUntil(t, lines, "Token"), token)
	assert.Contains(t, serveUntil(t, lines, "Acquirer"), "simulated")
	client := &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	assert.Contains(t, serveAnswer(t, client, "GET", url+"/v1/readers", "wrong", ""), `"unauthorized"`)

	t.Run("the manual's examples", func(t *testing.T) {
		testenv.Program(t, "curl")
		var manual []byte
		for _, name := range []string{"service.md", "back-office.md"} {
			manual = append(manual, testenv.Must(os.ReadFile(filepath.Join(testenv.Root(t), "docs", name)))...)
		}
		examples := regexp.MustCompile(`(?m)^(curl (?:.*\\\n)*.*)\n# (.*)$`).FindAllStringSubmatch(string(manual), -1)
		require.Len(t, examples, strings.Count(string(manual), "\ncurl "), "each example says what it prints")
		require.NotEmpty(t, examples)
		// On a busy machine, curl's --max-time may run out before the service has the request.
		hurried := func(i int) bool { return i >= 0 && strings.Contains(examples[i][1], "--max-time") }
		for i, end := 0, time.Now().Add(2*time.Minute); i < len(examples); {
			example := examples[i]
			sh := exec.CommandContext(t.Context(), "sh", "-c", example[1])
			sh.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + t.TempDir(), "URL=" + url, "TOKEN=" + token}
			out, err := sh.CombinedOutput()
			require.NoError(t, err, example[1])
			switch again := !strings.Contains(string(out), example[2]) && time.Now().Before(end); {
			case again && hurried(i):
			case again && hurried(i-1):
				i--
			default:
				assert.Contains(t, string(out), example[2], example[1])
				i++
			}
		}
	})

	events := serveRequest(t, client, "GET", url+"/v1/events", token, "")
	defer func() { _ = events.Body.Close() }()
	answer := make(chan string, 1)
	go func() {
		defer close(answer)
		answer <- serveAnswer(t, client, "POST", url+"/v1/sales", token, `{"amount": "1", "currency": "EUR"}`)
	}()
	serveUntil(t, bufio.NewScanner(events.Body), `"state":"paying"`)
	require.NoError(t, cmd.Process.Signal(syscall.SIGTERM))
	assert.Contains(t, <-answer, `"status":"canceled","reason":"the service is shutting down"`)
	require.NoError(t, cmd.Wait(), log.String())
	assert.Contains(t, log.String(), `route="POST /v1/sales" status=200`)
	assert.NotContains(t, log.String(), token)
}

// serveInProcess runs the command until the test ends, and returns what it prints.
func serveInProcess(t *testing.T, variables map[string]string, args ...string) (printed map[string]any) {
	ctx, cancel := context.WithCancel(context.Background())
	stdout, w := io.Pipe()
	status := make(chan int)
	go func() {
		args = append([]string{"serve", "--json", "--listen", "127.0.0.1:0"}, args...)
		code := run(ctx, args, environment{stdout: w, stderr: t.Output(), getenv: func(name string) string { return variables[name] }})
		_ = w.Close()
		status <- code
	}()
	t.Cleanup(func() {
		cancel()
		assert.Equal(t, exitDone, <-status)
	})
	require.NoError(t, json.NewDecoder(stdout).Decode(&printed))
	return printed
}

func TestServeWithTLSAGivenTokenAndACard(t *testing.T) {
	t.Parallel()
	donor := httptest.NewTLSServer(nil) // It has a certificate for loopback, and a client that trusts it.
	defer donor.Close()
	key, err := x509.MarshalPKCS8PrivateKey(donor.TLS.Certificates[0].PrivateKey)
	require.NoError(t, err)
	file := filepath.Join(t.TempDir(), "both.pem")
	require.NoError(t, os.WriteFile(file, append(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}),
		pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: donor.Certificate().Raw})...), 0o600))

	printed := serveInProcess(t, map[string]string{envToken: "mine"}, "--tls-cert", file, "--tls-key", file, "--card", "ntag213-blank")
	url := printed["url"].(string)
	assert.Equal(t, map[string]any{"url": url, "page": url, "simulated": true}, printed)
	assert.Regexp(t, "^https://127.0.0.1:", url)
	assert.Contains(t, serveAnswer(t, donor.Client(), "POST", url+"v1/ndef/read", "mine", `{"virtual_card": "ntag213-blank"}`), `"product":"NTAG213"`)
}

// It is not parallel, since other tests put a daemon on this program's PC/SC socket.
func TestServeWithNoReader(t *testing.T) {
	flags := [][]string{{"--no-reader"}}
	if runtime.GOOS == "linux" { // Elsewhere PC/SC would be the system's own.
		flags = append(flags, nil)
	}
	for _, args := range flags {
		printed := serveInProcess(t, nil, args...)
		client := &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
		assert.Contains(t, serveAnswer(t, client, "GET", printed["url"].(string)+"v1/readers", printed["token"].(string), ""), `"readers":[]`)
	}
}

func TestServeNeedsTheReaderThatWasAskedFor(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("PC/SC would be the system's own")
	}
	var stdout, stderr bytes.Buffer
	env := environment{stdout: &stdout, stderr: &stderr, getenv: func(string) string { return "" }}
	assert.NotEqual(t, exitDone, run(t.Context(), strings.Fields("serve --reader pcsc: --listen 127.0.0.1:0"), env))
	assert.Contains(t, stderr.String(), "PC/SC")
	assert.Empty(t, stdout.String())
}

func TestServeRefusesWrongUsage(t *testing.T) {
	t.Parallel()
	for args, want := range map[string]string{
		"--listen 0.0.0.0:0":  "needs TLS",
		"--listen :0":         "--behind-proxy",
		"--listen 8080":       "host:port",
		"--tls-cert cert.pem": "go together",
		"--card visa":         "--no-reader",
		"--reveal":            "never reveals",
		"--relay-model x":     "amr220 or acr1255u",
		"--master-key 00":     "16 bytes",
		"--origin *":          "origin",
		"--currency XQZ":      "XQZ",
		"--max-clients -1":    "negative",
	} {
		var stdout, stderr bytes.Buffer
		env := environment{stdout: &stdout, stderr: &stderr, getenv: func(string) string { return "" }}
		assert.Equal(t, exitUsage, run(t.Context(), strings.Fields("serve --no-reader --listen 127.0.0.1:0 "+args), env), args)
		assert.Contains(t, stderr.String(), want)
		assert.Empty(t, stdout.String())
	}
}

func TestServeGivesTheMasterKeyToOneModel(t *testing.T) {
	admit, err := (&app{environment: environment{getenv: func(string) string { return strings.Repeat("01", 16) }}}).admitRelays("amr220")
	require.NoError(t, err)
	key, err := admit(t.Context(), remote.Hello{Model: "amr220"})
	require.NoError(t, err)
	assert.Equal(t, bytes.Repeat([]byte{1}, 16), key[:])
	_, err = admit(t.Context(), remote.Hello{Model: "acr1255u"})
	assert.ErrorContains(t, err, "only amr220")
}

func TestServiceURL(t *testing.T) {
	everywhere := &net.TCPAddr{IP: net.IPv6unspecified, Port: 8443}
	assert.Equal(t, "https://pos.example.com:8443/", serviceURL(everywhere, []string{"pos.example.com"}, true))
	assert.Equal(t, "http://localhost:8443/", serviceURL(everywhere, []string{"pos.example.com"}, false))
}
