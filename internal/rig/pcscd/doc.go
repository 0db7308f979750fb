// Package pcscd runs a private, real pcscd whose readers are emulators, for tests
// and for package sim.
//
// The daemon runs unprivileged, with two small C files loaded into it: an IFD
// handler that forwards power, APDU and control calls to the emulator's ports,
// and a stand-in for libudev through which readers are plugged and unplugged.
package pcscd

import (
	"errors"

	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim/air"
)

const (
	// SocketVariable tells pcsc-lite's clients where the daemon is.
	SocketVariable = "PCSCLITE_CSOCK_NAME"

	// DirPrefix starts the name of a daemon's folder. That is not in TMPDIR, because
	// a socket's path must be short, and the daemon may run as another user.
	DirPrefix = "/tmp/tapkern-pcscd-"
)

// Socket returns the path of the socket in a daemon's folder.
func Socket(dir string) string { return dir + "/pcscd.comm" }

// missing says what the daemon needs, and the machine lacks.
type missing string

func (m missing) Error() string { return "the private pcscd needs " + string(m) }

func (missing) Unwrap() error { return errors.ErrUnsupported }

// An Emulator is a reader of package readersim.
type Emulator interface {
	Ports() readers.Ports
	Field(kind readers.SlotKind) *air.Field
}

// A Device is an emulator on the USB.
type Device struct {
	Emulator Emulator

	// Name is the reader's name without pcscd's two numbers. The default comes
	// from the emulator's ports, whose names also give the order of the slots.
	Name string

	// Observe, if set, is called with each APDU or escape command of a client. The
	// response is empty if it failed. pcscd makes one such call at a time on a device.
	Observe func(command, response []byte)

	Driver    Driver
	Unplugged bool // until Daemon.Plug
}

// Driver chooses whose escape codes the handler knows.
type Driver int

// The drivers.
const (
	ACS         Driver = iota // function 3500, listed as a feature
	ACSUnlisted               // function 3500, and no list of features
	CCID                      // function 1, listed as a feature
	CCIDLocked                // libccid as installed, which refuses function 1
	Permissive                // as ACS, and function 1 too, since each client knows only one of them
)
