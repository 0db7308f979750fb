package main

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
)

func TestEmulate(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	ctx, stop := context.WithCancel(t.Context())
	stdin, input := io.Pipe()
	output, stdout := io.Pipe()
	var stderr bytes.Buffer
	status := make(chan int, 1)
	go func() {
		args := []string{"emulate", "--as", "pn532", "--card", "ntag213", "--trace", s.path("sent.trace"), "--save", s.path("after.nfc")}
		status <- run(ctx, args, environment{stdin, stdout, &stderr, func(string) string { return "" }})
		_ = stdout.Close()
	}()
	lines := bufio.NewScanner(output)
	require.True(t, lines.Scan())
	path, ok := strings.CutPrefix(lines.Text(), "LIBNFC_DEVICE=pn532_uart:")
	require.True(t, ok, lines.Text())

	for _, step := range [][2]string{
		{"remove", "ok"}, {"place", "ok"}, {"place ntag215", "ok"},
		{"place nothing", "failed"}, {"dance", "failed"}, {"place " + s.path("after.nfc"), "failed"},
	} {
		fmt.Fprintln(input, step[0])
		require.True(t, lines.Scan())
		require.Equal(t, step[1], lines.Text(), step[0])
	}
	require.NoError(t, input.Close(), "the end of the input stops nothing")

	// Another program finds the tag, and empties its message.
	port := testenv.Must(os.OpenFile(path, os.O_RDWR|syscall.O_NOCTTY, 0))
	defer port.Close()
	testenv.Must(port.Write(testenv.Hex("0000FF04FC D44A0100 E100  0000FF09F7 D44001A2040300FE00 4400")))
	testenv.Must(io.ReadFull(port, make([]byte, 6+22+6+10)))

	stop()
	require.Equal(t, exitDone, <-status, stderr.String())
	assert.Contains(t, s.read(s.path("sent.trace")), "> FF00000004D44A0100\n< D54B01")
	saved := s.json(exitDone, "read --card", s.path("after.nfc"))
	assert.Equal(t, "NTAG215", saved.Product)
	assert.Empty(t, *saved.NDEF)
}

func TestEmulateRefusals(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	for line, says := range map[string]string{
		"":                                  "--as pn532 or",
		"--as pn532 --reader sim:acr122u":   "drop --reader",
		"--as pcsc --reader serial:nowhere": "must be an emulator",
		"--as pcsc --reader sim:acr122l":    "no PC/SC reader",
		"--as pcsc --reader sim:acr9":       "sim:acr122u",
		"--as pcsc --card nothing":          "ntag215",
		"--as pn532 --card visa --save " + s.path("a.nfc"): "tags only",
	} {
		assert.Contains(t, s.want(exitUsage, "emulate "+line).stderr, says, line)
	}
	assert.Contains(t, s.want(exitFailed, "emulate --as pn532 --card contact").stderr, "contact cards")
}
