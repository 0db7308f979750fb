//go:build linux

package main

import (
	"bufio"
	"context"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/creack/pty"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/bluetest"
	"github.com/tapkern/tapkern/internal/rig/pcscd"
	"github.com/tapkern/tapkern/internal/rig/pcsctest"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/acr1255u"
	"github.com/tapkern/tapkern/sim"
	"github.com/tapkern/tapkern/sim/emvsim"
	"github.com/tapkern/tapkern/sim/memsim"
	"github.com/tapkern/tapkern/sim/readersim"
	"github.com/tapkern/tapkern/tags/memcard"
)

func TestThroughBlueZ(t *testing.T) {
	emulator, key := readersim.NewACR1255U(), [16]byte{1, 2, 3}
	emulator.SetMasterKey(key)
	card, err := sim.NewCard("ntag213")
	require.NoError(t, err)
	emulator.Field(readers.PICC).Place(card)
	pcsctest.Start(t, pcscd.Device{Emulator: readersim.NewACR1251U()})
	bluetest.Start(t, bluetest.Peripheral{
		Name: "ACR1255U-J1-000016", Service: acr1255u.ServiceUUID, Write: acr1255u.WriteUUID, Notify: acr1255u.NotifyUUID,
		Connect: func() io.ReadWriteCloser { return emulator.Bluetooth() },
	})
	s := newShell(t)
	const address = "ble:AA:BB:CC:00:00:01"
	var listed string
	for wait := 200 * time.Millisecond; wait < time.Minute && !strings.Contains(listed, address); wait *= 4 { // A scan takes all its time.
		listed = s.want(exitDone, "readers --ble --timeout", wait.String()).stdout
	}
	require.Regexp(t, `(?s)ACR1251U.*ACR1255U-J1 +PICC +`+address, listed)

	const read = "read --reader " + address
	require.Contains(t, s.want(exitUsage, read+" --master-key 0102").stderr, "16 bytes")
	require.Zero(t, emulator.WrongKeys())
	wrong := strings.Repeat("5A", 16)
	require.NotContains(t, s.want(exitFailed, read+" --watch --master-key", wrong).stderr, wrong)
	require.Equal(t, 1, emulator.WrongKeys(), "a few wrong keys lock the reader")
	s.vars[envMasterKey] = hexOf(key[:])
	require.Equal(t, sim.SampleURI, s.json(exitDone, read).Records[0].URI)
}

func TestServeReopensALostReader(t *testing.T) {
	emulator := readersim.NewACR1255U()
	bluez := bluetest.Start(t, bluetest.Peripheral{
		Name: "ACR1255U-J1-000016", Service: acr1255u.ServiceUUID, Write: acr1255u.WriteUUID, Notify: acr1255u.NotifyUUID,
		Connect: func() io.ReadWriteCloser { return emulator.Bluetooth() },
	})
	s := newShell(t)
	ctx, stop := context.WithCancel(t.Context())
	output, stdout := io.Pipe()
	status := make(chan int, 1)
	go func() {
		args := strings.Fields("serve --listen 127.0.0.1:0 --reader ble:ACR1255U-J1-000016")
		status <- run(ctx, args, environment{strings.NewReader(""), stdout, io.Discard, func(name string) string { return s.vars[name] }})
		_ = stdout.Close()
	}()
	url, token, _ := strings.Cut(strings.Fields(serveUntil(t, bufio.NewScanner(output), "Page"))[1], "/#token=")
	go func() { _, _ = io.Copy(io.Discard, output) }()
	client := &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}

	bluez.Drop(0)
	require.Eventually(t, func() bool {
		antenna := emulator.Field(readers.PICC)
		antenna.Remove()
		defer time.AfterFunc(100*time.Millisecond, func() { antenna.Place(testenv.Must(sim.NewCard("ntag213"))) }).Stop()
		return strings.Contains(serveAnswer(t, client, "POST", url+"/v1/ndef/read", token, `{"timeout_ms":500}`), sim.SampleURI)
	}, time.Minute, 50*time.Millisecond)
	stop()
	require.Equal(t, exitDone, <-status)
}

func TestCardholderChoosesAtATerminal(t *testing.T) {
	t.Parallel()
	const credit, electron = "\xA0\x00\x00\x00\x03\x10\x10", "\xA0\x00\x00\x00\x03\x20\x10"
	card, err := emvsim.NewContactCard(emvsim.Config{Applications: []emvsim.Application{
		{AID: []byte(credit), Label: "FIRST", Priority: 1}, {AID: []byte(electron), Label: "SECOND", Priority: 2},
	}})
	require.NoError(t, err)
	emulator := readersim.NewACR1281U()
	emulator.Field(readers.ICC).Place(card)
	pcsctest.Start(t, pcscd.Device{Emulator: emulator})
	const pay = "pay --pin " + emvsim.DefaultPIN + euros + "1"
	require.Equal(t, "FIRST", newShell(t).json(exitDone, pay).Label, "a script is asked nothing")

	keyboard, terminal, err := pty.Open()
	require.NoError(t, err)
	defer keyboard.Close()
	defer terminal.Close()
	_, err = keyboard.WriteString("2\n")
	require.NoError(t, err)
	var stdout, stderr strings.Builder
	status := run(t.Context(), strings.Fields(pay), environment{terminal, &stdout, &stderr, func(string) string { return "" }})
	require.Equal(t, exitDone, status, stdout.String()+stderr.String())
	require.Contains(t, stderr.String(), "1  FIRST")
	require.Contains(t, stdout.String(), "SECOND")
}

// These chips are not among the built-in cards.
func TestDeviceOnOneWayChips(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		chip         memcard.Chip
		calls, shows string
	}{
		{
			memcard.SLE5536, "memory-code FFFFFF then memory-clear-bits 3 12FFFFFFFF0000000301 then memory-counter 12 0 then " +
				"memory-counter 11 1 carry=on backup=on then memory-read 8 5 then memory-authenticate data=010203040506 clocks=160",
			`00000001FF\n[0-9A-F]{4}\n$`,
		},
		{
			memcard.SLE4404, "memory-code FFFF then memory-clear-bits 12 0F0F0F then memory-erase-pad 2 then memory-read 12 3 then " +
				"memory-erase FFFFFFFF then memory-erase-last-try FFFFFFFF then memory-erasures",
			`(?s)FFFF0F\n.*\n63\n$`,
		},
	} {
		t.Run(c.chip.String(), func(t *testing.T) {
			card, err := memsim.New(c.chip)
			require.NoError(t, err)
			emulator := readersim.NewACR1281U()
			emulator.Field(readers.ICC).Place(card)
			pcsctest.Start(t, pcscd.Device{Emulator: emulator})
			require.Regexp(t, c.shows, newShell(t).want(exitDone, "device --yes --chip "+c.chip.String()+" "+c.calls).stdout)
		})
	}
}
