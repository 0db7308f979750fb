package sim_test

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/kernel"
	"github.com/tapkern/tapkern/ndef"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim"
	"github.com/tapkern/tapkern/sim/air"
	"github.com/tapkern/tapkern/sim/tagsim"
)

// This file runs other people's programs, which are written for real readers and
// cards, against the emulators.

func emulatePN532(t *testing.T, card air.Card) *sim.Emulation {
	t.Helper()
	e, err := sim.EmulatePN532(sim.EmulateOptions{Card: card})
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, e.Close()) })
	return e
}

func emulatePCSC(t *testing.T, model string, options sim.EmulateOptions) *sim.Emulation {
	t.Helper()
	e, err := sim.EmulatePCSC(model, options)
	if errors.Is(err, errors.ErrUnsupported) {
		testenv.Missing(t, err.Error())
	}
	require.NoError(t, err)
	t.Cleanup(func() {
		assert.NoError(t, e.Close())
		_, socket, _ := strings.Cut(e.Env(), "=")
		assert.NoDirExists(t, filepath.Dir(socket))
	})
	return e
}

// runPeer runs a program that can find no reader but e, and returns what it printed.
func runPeer(t *testing.T, e *sim.Emulation, program string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(within(t, time.Minute), testenv.Program(t, program), args...)
	cmd.Env = []string{e.Env(), "LIBNFC_AUTO_SCAN=false", "LIBNFC_INTRUSIVE_SCAN=false", "NODE_PATH=" + os.Getenv("NODE_PATH")}
	out, err := cmd.CombinedOutput()
	require.NoError(t, err, "%s", out)
	return string(out)
}

// ourRead returns the message that our own stack finds on a card.
func ourRead(t *testing.T, e *sim.Emulation, card air.Card) (message []byte) {
	t.Helper()
	e.Remove()
	rig := open(t, "acr122u")
	require.NoError(t, rig.Place(card))
	for tap, err := range kernel.Taps(t.Context(), rig.Reader) {
		require.NoError(t, err)
		return must(tap.AppendNDEF(t.Context(), nil))
	}
	return nil
}

func TestNFCListSeesEachCard(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "nfc-list")
	for _, info := range sim.Cards() {
		card := must(sim.NewCard(info.Name))
		id := card.Activate()
		if !slices.Contains([]readers.Technology{readers.TypeA, readers.TypeB, readers.FeliCa, readers.Topaz}, id.Technology) {
			continue // A PN532 has no other radio.
		}
		t.Run(info.Name, func(t *testing.T) {
			t.Parallel()
			out := strings.Join(strings.Fields(runPeer(t, emulatePN532(t, card), "nfc-list")), " ")
			assert.Contains(t, out, "1 "+map[readers.Technology]string{
				readers.TypeA: "ISO14443A passive", readers.TypeB: "ISO14443B passive", readers.FeliCa: "Felica", readers.Topaz: "ISO14443A-3 Jewel",
			}[id.Technology])
			if info.Kind == sim.Tag { // A payment card may draw a new UID each time.
				assert.Contains(t, out, fmt.Sprintf("% x", id.UID))
			}
		})
	}
}

func TestLibfreefareReadsWhatWeWrite(t *testing.T) {
	t.Parallel()
	for name, program := range map[string]string{"classic1k": "mifare-classic-read-ndef", "desfire": "mifare-desfire-read-ndef"} {
		file := filepath.Join(t.TempDir(), "message")
		runPeer(t, emulatePN532(t, must(sim.NewCard(name))), program, "-y", "-o", file)
		assert.Equal(t, must(ndef.Marshal(ndef.URI(sim.SampleURI))), must(os.ReadFile(file)), name)
	}
}

func TestWeReadWhatLibfreefareWrites(t *testing.T) {
	t.Parallel()
	file, message := filepath.Join(t.TempDir(), "message"), messageOf(t, 300)
	require.NoError(t, os.WriteFile(file, message, 0o600))

	card := must(sim.NewCard("classic1k-blank"))
	e := emulatePN532(t, card)
	runPeer(t, e, "mifare-classic-write-ndef", "-y", "-i", file)
	assert.Equal(t, message, ourRead(t, e, card))

	card = must(sim.NewCard("desfire-blank"))
	require.NoError(t, e.Place(card))
	runPeer(t, e, "mifare-desfire-create-ndef", "-y")
	runPeer(t, e, "mifare-desfire-write-ndef", "-y", "-i", file)
	assert.Equal(t, message, ourRead(t, e, card))
}

func TestLibnfcDumpsWhatWeHold(t *testing.T) {
	t.Parallel()
	dumped := func(name, program string, args ...string) (theirs, ours []byte) {
		card, file := must(sim.NewCard(name)), filepath.Join(t.TempDir(), "dump")
		ours = card.(tagsim.Tag).Image().Memory.Bytes()
		runPeer(t, emulatePN532(t, card), program, append(args, file)...)
		theirs = must(os.ReadFile(file))
		require.Len(t, theirs, len(ours), name)
		return theirs, ours
	}
	for name, secret := range map[string]int{"ultralight": 0, "ntag213": 8, "ntag215": 8} { // A password reads as zeros.
		theirs, ours := dumped(name, "nfc-mfultralight", "r")
		assert.Equal(t, ours[:len(ours)-secret], theirs[:len(ours)-secret], name)
	}
	theirs, ours := dumped("classic1k", "nfc-mfclassic", "r", "a", "u")
	for sector := 0; sector < len(ours); sector += 64 { // Key A is the program's guess, and key B cannot be read.
		assert.Equal(t, ours[sector:sector+58], theirs[sector:sector+58])
	}
}

func TestPCSCScanSeesEachModelAndItsCard(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "pcsc_scan")
	const ntagATR = "ATR: 3B 8F 80 01 80 4F 0C A0 00 00 03 06 03 00 03 00 00 00 00 68"
	for _, model := range sim.Readers() {
		if model == "acr122l" || strings.HasSuffix(model, "-ble") {
			_, err := sim.EmulatePCSC(model, sim.EmulateOptions{})
			require.ErrorContains(t, err, "no PC/SC reader")
			continue
		}
		t.Run(model, func(t *testing.T) {
			t.Parallel()
			e := emulatePCSC(t, model, sim.EmulateOptions{Card: must(sim.NewCard("ntag213"))})
			scan := func() string { return runPeer(t, e, "pcsc_scan", "-n", "-c") } // Without -n it would download a list.
			assert.Contains(t, scan(), ntagATR)
			e.Remove()
			assert.NotContains(t, scan(), "ATR")
			require.NoError(t, e.Place(must(sim.NewCard("desfire"))))
			assert.Contains(t, scan(), "ATR: 3B 81 80 01 80 80")
		})
	}
}

const nodeClient = `
const { NFC } = require('nfc-pcsc');
new NFC().on('reader', reader => reader.on('card', async card => {
  const version = await reader.control(Buffer.from('FF00480000', 'hex'), 16);
  console.log(reader.name, version.toString(), card.uid, (await reader.read(4, 32)).toString('latin1'));
  await reader.write(4, Buffer.from('0308D101045504612E62FE00', 'hex'));
  process.exit(0);
}));`

func TestNFCPCSCReadsAndWrites(t *testing.T) {
	t.Parallel()
	if exec.CommandContext(t.Context(), testenv.Program(t, "node"), "-e", "require('nfc-pcsc')").Run() != nil {
		testenv.Missing(t, "nfc-pcsc is not on NODE_PATH")
	}
	card := must(sim.NewCard("ntag215"))
	uid, sent := fmt.Sprintf("%x", card.Activate().UID), make(chan string, 100)
	e := emulatePCSC(t, "", sim.EmulateOptions{Card: card, Observe: func(command, _ []byte) { sent <- fmt.Sprintf("%X", command) }})
	out := runPeer(t, e, "node", "-e", nodeClient)
	assert.Contains(t, out, "ACS ACR122U PICC Interface 00 00 ACR122U201 "+uid)
	assert.Contains(t, out, "example.com/tapkern")
	assert.Equal(t, must(ndef.Marshal(ndef.URI("https://a.b"))), ourRead(t, e, card))
	assert.Equal(t, []string{"FFCA000000", "FF00480000"}, []string{<-sent, <-sent})
}

func TestAnEmulationRefusesACardThatItCannotHold(t *testing.T) {
	e := emulatePN532(t, nil)
	for _, name := range []string{"contact", "peer"} {
		require.ErrorIs(t, e.Place(must(sim.NewCard(name))), errors.ErrUnsupported)
	}
}
