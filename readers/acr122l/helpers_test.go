package acr122l_test

import (
	"bytes"
	"encoding/binary"
	"io"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/faultpipe"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/acr122l"
	"github.com/tapkern/tapkern/sim/air"
	"github.com/tapkern/tapkern/sim/readersim"
)

var hex = testenv.Hex

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// A virtual card has an identity, and answers through a function.
type virtual struct {
	id     air.Identity
	answer func(dst, command []byte) ([]byte, error)
}

func (v *virtual) Activate() air.Identity                       { return v.id }
func (v *virtual) Exchange(dst, command []byte) ([]byte, error) { return v.answer(dst, command) }

var (
	isoCard = air.Identity{Technology: readers.TypeA, UID: hex("85822FA0"), ATQA: 8, SAK: 0x28, ATS: hex("0777F780024765")}
	samCard = air.Identity{Technology: readers.Contact, ATR: hex("3B2A00806524B000020082")}
)

// echo answers an APDU with itself.
func echo(id air.Identity) *virtual {
	return &virtual{id, func(dst, command []byte) ([]byte, error) { return append(append(dst, command...), 0x90, 0), nil }}
}

func echoed(command []byte) []byte { return append(bytes.Clone(command), 0x90, 0) }

// sizedAPDU returns a command of size bytes, at least 4, whose INS is id.
func sizedAPDU(id byte, size int) []byte {
	command := make([]byte, size)
	for i := range command {
		command[i] = byte(i % 251)
	}
	command[1] = id
	return command
}

// A rig is the driver over the emulator, with a tap on the line.
type rig struct {
	*acr122l.Reader
	device *readersim.ACR122L
	line   *faultpipe.Pipe
}

type tappedPort struct {
	io.ReadWriteCloser
	port *readersim.SerialPort
}

func (p tappedPort) SetBaudRate(rate int) error { return p.port.SetBaudRate(rate) }

func frameSize(d faultpipe.Direction, b []byte) int {
	switch {
	case b[0] == 0xFF: // at the wrong baud rate
		return len(b)
	case len(b) > 1 && d == faultpipe.ToHost && b[1] != 0x80 && b[1] != 0x81:
		return 4
	case len(b) < 6:
		return 0
	}
	return 13 + int(binary.LittleEndian.Uint32(b[2:]))
}

func connect(t *testing.T, device *readersim.ACR122L) rig {
	t.Helper()
	port := device.Serial()
	line := faultpipe.New(port, frameSize)
	reader, err := acr122l.Open(t.Context(), tappedPort{line, port})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, reader.Close()) })
	line.Inject()
	return rig{reader, device, line}
}

// onRig runs a test on a fake clock.
func onRig(t *testing.T, test func(t *testing.T, r rig)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) { test(t, connect(t, readersim.NewACR122L())) })
}

func (r rig) tap(t *testing.T, card air.Card) readers.Card {
	t.Helper()
	r.device.Field(readers.PICC).Place(card)
	taken, err := r.WaitCard(t.Context())
	require.NoError(t, err)
	r.line.Inject()
	return taken
}

// requireSent checks the data of the frames sent since it last looked.
func (r rig) requireSent(t *testing.T, want ...string) {
	t.Helper()
	frames := r.line.Frames(faultpipe.ToReader)
	require.Len(t, frames, len(want))
	for i, frame := range frames {
		require.Equal(t, hex(want[i]), frame[11:len(frame)-2])
	}
	r.line.Inject()
}

// sealed appends the checksum and ETX to the start of a frame.
func sealed(frame []byte) []byte {
	var sum byte
	for _, b := range frame[1:] {
		sum ^= b
	}
	return append(bytes.Clone(frame), sum, frame[0]+1)
}

// reply builds the response to a command's frame.
func reply(command, data []byte) []byte {
	head := binary.LittleEndian.AppendUint32([]byte{command[0], 0x80}, uint32(len(data)))
	return sealed(append(append(head, 0, command[7], 0, 0, 0), data...))
}

func accepted(command []byte) []byte { return []byte{command[0], 0, 0, command[0] + 1} }

// A puppet is a device that sends what a test tells it to. Where script returns
// nil, it gives the least answer that lets the driver go on.
type puppet struct {
	*io.PipeReader
	out    *io.PipeWriter
	script func(frame, data []byte) []byte
}

func newPuppet(script func(frame, data []byte) []byte) puppet {
	in, out := io.Pipe()
	return puppet{in, out, script}
}

func (p puppet) Write(frame []byte) (int, error) {
	data := frame[11 : len(frame)-2]
	out := p.script(frame, data)
	if out == nil {
		answer := hex("9000")
		switch {
		case frame[1] == 0x62:
			answer = append(bytes.Clone(samCard.ATR), 0x90, 0)
		case bytes.Equal(data, hex("FF00480000")):
			answer = []byte("ACR122L307SAM1")
		case len(data) > 6 && data[2] == 0:
			answer = []byte{0xD5, data[6] + 1, 0, 0x90, 0}
		}
		out = append(accepted(frame), reply(frame, answer)...)
	}
	_, err := p.out.Write(out)
	return len(frame), err
}

func openPuppet(t *testing.T, script func(frame, data []byte) []byte) *acr122l.Reader {
	t.Helper()
	r, err := acr122l.Open(t.Context(), newPuppet(script))
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, r.Close()) })
	return r
}
