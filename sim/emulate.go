package sim

import (
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"sync"

	"github.com/tapkern/tapkern/internal/rig/pcscd"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim/air"
	"github.com/tapkern/tapkern/sim/readersim"
)

// EmulateOptions are the choices of [EmulatePN532] and [EmulatePCSC].
type EmulateOptions struct {
	// Card is on the reader from the start. It may be nil.
	Card air.Card

	// Observe is called with each command of the other program and its answer, one
	// call at a time, as [readers.Reader] describes. A PN532's commands come as an
	// ACR122U carries them, under FF 00 00 00, so an [apdu.Recorder] masks them.
	Observe func(command, response []byte)
}

// An Emulation is a virtual reader that other programs can use. It is safe for use
// by many goroutines.
type Emulation struct {
	model, env string
	field      func(readers.SlotKind) *air.Field
	noticed    func() // waits until other programs can know of a change of cards
	close      func() error
}

// EmulatePN532 offers a PN532 on a pseudo-terminal, for libnfc, libfreefare and
// nfcpy. It works on Linux only.
func EmulatePN532(o EmulateOptions) (*Emulation, error) {
	chip := readersim.NewPN532()
	if o.Observe != nil {
		chip.Observe(func(command, response []byte) { o.Observe(asPseudoAPDU(command, response)) })
	}
	e := &Emulation{model: "PN532", field: chip.Field, noticed: func() {}}
	if err := e.placeFirst(o.Card); err != nil {
		return nil, err
	}
	line, device, err := openPTY()
	if err != nil {
		return nil, fmt.Errorf("opening a pseudo-terminal: %w", err)
	}
	var serving sync.WaitGroup
	serving.Go(func() { _ = chip.Serve(line) }) // It ends when the line is closed.
	e.env = "LIBNFC_DEVICE=pn532_uart:" + device.Name()
	e.close = sync.OnceValue(func() error {
		defer serving.Wait()
		return errors.Join(line.Close(), device.Close())
	})
	return e, nil
}

func asPseudoAPDU(command, response []byte) (wrapped, answer []byte) {
	wrapped = []byte{0xFF, 0, 0, 0, byte(len(command))}
	if len(command) > 0xFF {
		wrapped = []byte{0xFF, 0, 0, 0, 0, byte(len(command) >> 8), byte(len(command))}
	}
	status := []byte{0x90, 0x00}
	if len(response) == 0 {
		status = []byte{0x63, 0x00}
	}
	return append(wrapped, command...), append(response[:len(response):len(response)], status...)
}

// EmulatePCSC offers a USB model of [Readers] to PC/SC clients, with its escape
// commands, under a pcscd of its own. With no name it takes one that suits the card.
//
// It works on Linux only, needs no root, and leaves a running daemon alone. It needs
// pcscd, pcsc-lite's headers and a C compiler; without one, the error says which, and
// matches [errors.ErrUnsupported].
func EmulatePCSC(name string, o EmulateOptions) (*Emulation, error) {
	if name == "" {
		name = pcscReaderFor(o.Card)
	}
	emulate, err := findModel(name)
	if err != nil {
		return nil, err
	}
	emulator, _ := emulate()
	device, ok := emulator.(usbEmulator)
	if !ok || strings.HasSuffix(strings.ToLower(name), "-ble") {
		return nil, fmt.Errorf("%w: %s is no PC/SC reader: choose a USB model, such as sim:acr122u", readers.ErrNoReader, name)
	}
	e := &Emulation{model: name, field: device.Field, noticed: func() {}}
	if err := e.placeFirst(o.Card); err != nil {
		return nil, err
	}
	dir := pcscd.DirPrefix + rand.Text()
	daemon, err := pcscd.Start(dir, pcscd.Device{Emulator: device, Driver: pcscd.Permissive, Observe: o.Observe})
	if err != nil {
		return nil, err
	}
	e.env, e.noticed, e.close = pcscd.SocketVariable+"="+pcscd.Socket(dir), daemon.AwaitCards, sync.OnceValue(daemon.Close)
	e.noticed()
	return e, nil
}

// pcscReaderFor prefers the ACR122U, which most programs are written for.
func pcscReaderFor(card air.Card) string {
	if card != nil {
		if name := ReaderFor(card); name != "amr220" && name != "acr122l" {
			return name
		}
	}
	return "acr122u"
}

// Env returns the variable that points a program at the reader, in the form
// "LIBNFC_DEVICE=pn532_uart:/dev/pts/3" or "PCSCLITE_CSOCK_NAME=/tmp/.../pcscd.comm".
func (e *Emulation) Env() string { return e.env }

func (e *Emulation) placeFirst(card air.Card) error {
	if card == nil {
		return nil
	}
	return e.Place(card)
}

// Place puts a card on the antenna, or a contact card into its slot, in place of any
// other. It returns once other programs can see the card. If the reader has no slot for
// it, the error says so and the reader is left empty.
func (e *Emulation) Place(card air.Card) error {
	if _, peer := card.(*readersim.Peer); peer && e.model == "PN532" {
		return &readers.UnsupportedError{Model: e.model, Operation: "peer-to-peer"}
	}
	e.Remove() // This comes first, because it may be the same card, which SlotFor resets.
	field := e.field(SlotFor(card))
	if field == nil {
		return &readers.UnsupportedError{Model: e.model, Operation: "contact cards"}
	}
	field.Place(card)
	e.noticed()
	return nil
}

// Remove takes the card away, and returns once other programs can see that.
func (e *Emulation) Remove() {
	for _, kind := range []readers.SlotKind{readers.PICC, readers.ICC} {
		if field := e.field(kind); field != nil {
			field.Remove()
		}
	}
	e.noticed()
}

// Close ends the emulation, and removes its terminal or its daemon and folder.
func (e *Emulation) Close() error { return e.close() }
