package main

import (
	"bytes"
	"context"
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/stretchr/testify/require"
)

// asMain makes the test binary be tapdemo, which spares linking that too.
const asMain = "TAPDEMO_TEST_AS_MAIN"

func TestMain(m *testing.M) {
	if os.Getenv(asMain) != "" {
		main()
	}
	m.Run()
}

// A shell runs command lines in process, with an environment of its own.
type shell struct {
	*testing.T
	ctx   context.Context
	dir   string
	vars  map[string]string
	stdin string
}

func newShell(t *testing.T) *shell {
	dir := t.TempDir()
	return &shell{T: t, ctx: t.Context(), dir: dir, vars: map[string]string{"XDG_STATE_HOME": dir}}
}

type outcome struct {
	status         int
	stdout, stderr string
}

// try splits line at its spaces, and adds more as it is.
func (s *shell) try(line string, more ...string) outcome {
	var stdout, stderr bytes.Buffer
	status := run(s.ctx, append(strings.Fields(line), more...),
		environment{strings.NewReader(s.stdin), &stdout, &stderr, func(name string) string { return s.vars[name] }})
	return outcome{status, stdout.String(), stderr.String()}
}

func (s *shell) want(status int, line string, more ...string) outcome {
	s.Helper()
	o := s.try(line, more...)
	require.Equal(s, status, o.status, "tapdemo %s %q\n%s%s", line, more, o.stdout, o.stderr)
	return o
}

// printed has the fields that tests look at, under the names that scripts rely on.
type printed struct {
	Product, UID, AID, Label, PAN, Cryptogram, ATC, Outcome, CVM, TVR, DE55, Historical, Order, Journal string

	CryptogramType string `json:"cryptogram_type"`
	OpensWith      string `json:"opens_with"`
	ReadOnly       bool   `json:"read_only"`

	NDEF                           *string
	Capacity, Exchanges, Written   int
	Protected, Simulated, Repeated bool
	Protocols                      []int
	Records                        []struct {
		TNF                                int
		Type, ID, Payload, URI, Text, Lang string
	}
	ODA struct {
		Method   string
		Verified bool
	}
	Receipt  printedReceipt
	Payments []printedReceipt
}

type printedReceipt struct {
	Status, RRN string
	Settled     bool
}

func (s *shell) json(status int, line string, more ...string) (p printed) {
	s.Helper()
	out := s.want(status, line, append(more, "--json")...).stdout
	require.NoError(s, json.Unmarshal([]byte(out), &p), out)
	return p
}

func (s *shell) path(name string) string { return filepath.Join(s.dir, name) }

func (s *shell) write(name, content string) string {
	require.NoError(s, os.WriteFile(s.path(name), []byte(content), 0o600))
	return s.path(name)
}

func (s *shell) read(path string) string {
	data, err := os.ReadFile(path)
	require.NoError(s, err)
	return string(data)
}

func TestTour(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	s.vars[envJournal] = s.path("mine")
	out := s.want(exitDone, "").stdout
	for _, want := range []string{"NTAG215", "https://example.com/tapkern", "APPROVED", "fDDA verified", "simulated issuer", " ms", "Application Label"} {
		require.Contains(t, out, want)
	}
	require.NotContains(t, out, "\x1b")
	require.NoFileExists(t, s.path("mine"))
	require.True(t, json.Valid([]byte(s.want(exitDone, "--json").stdout)))
}

func TestFailures(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	const pay = "pay --card visa --currency EUR --amount "
	for _, c := range []struct {
		status     int
		line, says string
	}{
		{exitUsage, "red", "read"},
		{exitUsage, "read --nonsense", "unknown flag"},
		{exitUsage, "read extra", "only flags"},
		{exitUsage, "read --card nonsense", "ntag213"},
		{exitUsage, "read --reader sim:nonsense", "sim:acr122l"},
		{exitUsage, "read --reader nonsense:", "sim:acr122l"},
		{exitUsage, "read --reader pcsc: --card visa", "emulator"},
		{exitUsage, "read --card ntag213 --timeout soon", "30s"},
		{exitUsage, "read --card ntag213 --password 12", "4 bytes"},
		{exitUsage, "read --card classic1k --key 1234", "6 bytes"},
		{exitUsage, "--card ntag213", "add a command"},
		{exitUsage, "write --card ntag213", "say what to write"},
		{exitUsage, "write --card ntag213 --uri a:b --text c", "--record"},
		{exitUsage, "write --card ntag213 --uri a:b --hex D00000", "only one"},
		{exitUsage, "write --card ntag213 --hex D101", "ndef"},
		{exitUsage, "write --card ntag213 --wifi x;pasword=y", "password"},
		{exitUsage, "write --uri a:b --save x.nfc", "--card"},
		{exitUsage, "lock --card ntag213", "--yes"},
		{exitUsage, "decode", "tlv"},
		{exitUsage, "decode json 00", "tlv"},
		{exitUsage, "decode tlv", "hex"},
		{exitUsage, "replay", "trace file"},
		{exitUsage, "pay --card visa", "--amount"},
		{exitUsage, pay + "-1", "-1"},
		{exitUsage, pay + "1.234", "1.234"},
		{exitUsage, pay + "1 --pin 12", "4 to 12"},
		{exitUsage, pay + "1 --acquirer bank", "host:port"},
		{exitUsage, pay + "1 --journal postgres://nowhere.invalid/x", envJournalKey},
		{exitUsage, pay + "1 --order=", "--order is empty"},
		{exitUsage, pay + "1 --acquirer=", "--acquirer is empty"},
		{exitUsage, pay + "1 --pin-ksn 00", "need --acquirer"},
		{exitUsage, pay + "1 --journal " + s.path("new") + " --trace " + s.dir + "/./new.key", "would replace"},
		{exitUsage, "lock --yes --reader sim:amr220 --card=", "--card is empty"},
		{exitUsage, "write --card ntag213 --text x --save " + s.path("new") + " --trace " + s.dir + "/./new", "would replace"},
		{exitUsage, "dump --card ntag213 " + s.path("new") + " --trace " + s.path("new"), "would replace"},
		{exitUsage, "dump --card ntag213 -", "standard output"},
		{exitUsage, "read --card ntag213 --trace -", "standard output"},
		{exitUsage, "help nonsense", "nonsense"},
		{exitUsage, "completion nonsense", "zsh"},
		{exitFailed, "dump --card ntag213 " + s.path("new.bin"), "--fill-unknown"},
		{exitFailed, "dump --card visa " + s.path("new"), "no other memory"},
		{exitUsage, "void 1", "--journal"},
		{exitUsage, "journal", "--journal"},
		{exitFailed, "read --card missing.nfc", "missing.nfc"},
		{exitFailed, "read --reader sim:amr220", "--card"},
		{exitFailed, "read --reader sim:amr220 --timeout 20ms", "no card"},
		{exitFailed, "read --watch --reader sim:amr220 --timeout 20ms", "no card"},
		{exitFailed, "read --card topaz --reader sim:acr1251u", "ACR1251U"},
		{exitFailed, "write --card ntag213 --text " + strings.Repeat("x", 200), "137"},
		{exitFailed, "write --card classic1k-blank --text x", "tapdemo format"},
		{exitFailed, "write --card ntag213 --text x --save " + s.path("no/such.nfc"), "no"},
		{exitFailed, "decode tlv 9F02060000 --json", "offset"},
		{exitFailed, "decode tlv zz", "neither a file nor hex"},
		{exitFailed, "decode ndef D1", "ndef"},
		{exitFailed, "decode atr 1234", "not an ATR"},
		{exitFailed, "decode apdu 00", "malformed"},
		{exitFailed, "replay missing.trace", "missing.trace"},
		{exitFailed, "journal --journal " + s.path("none"), "no journal"},
		{exitFailed, pay + "1 --capk " + s.write("bad.json", "[{"), "--capk"},
		{exitFailed, pay + "1 --config " + s.write("conf.json", `{"version":1,"termnal":{}}`), "termnal"},
	} {
		o := s.want(c.status, c.line)
		require.Contains(t, o.stderr, c.says, c.line)
		require.Empty(t, o.stdout, c.line)
	}
}

func TestHelp(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	require.Contains(t, s.want(exitDone, "--version").stdout, "tapdemo version")
	for _, name := range []string{"bash", "zsh", "fish", "powershell"} {
		require.Contains(t, s.want(exitDone, "completion "+name).stdout, "tapdemo")
	}
	require.Contains(t, s.want(exitDone, "__complete read --card n").stdout, "ntag215")
	require.Contains(t, s.want(exitDone, "help decode tlv").stdout, "--scheme")
	require.Contains(t, s.want(exitDone, "cards --trace", s.path("t")).stderr, "not written")
	require.Contains(t, s.want(exitDone, "cards").stdout, "ultralight-c")
	require.Contains(t, s.want(exitDone, "readers --reader sim:acr1281u").stdout, "ICC")
	for _, c := range new(app).rootCommand().Commands() {
		require.Contains(t, s.want(exitDone, c.Name()+" --help").stdout, "Examples:", c.Name())
	}
}

// Each example that needs neither hardware nor a file of the user's must work as printed.
func TestExamples(t *testing.T) {
	s := newShell(t)
	t.Chdir(s.dir)
	var walk func(*cobra.Command)
	walk = func(c *cobra.Command) {
		for line := range strings.Lines(c.Example) {
			line = strings.TrimPrefix(strings.TrimSpace(line), "tapdemo")
			virtual := strings.Contains(line, "--card") || strings.Contains(line, "sim:") || strings.HasPrefix(line, " decode") && !strings.Contains(line, ".")
			if virtual && c.Name() != "serve" && c.Name() != "relay" && c.Name() != "emulate" && !strings.Contains(line, "saved.nfc") {
				s.want(exitDone, line)
			}
		}
		for _, sub := range c.Commands() {
			walk(sub)
		}
	}
	walk(new(app).rootCommand())
}
