// Package pcsctest runs a private, real pcscd whose readers are emulators.
//
// Importing it points this process, and those it starts, at a socket of its
// own, so that no test reaches the system's daemon. Test binaries therefore do
// not disturb each other; within one, daemons take turns.
//
// The daemon runs unprivileged, with two small C files loaded into it: an IFD
// handler that forwards power, APDU and control calls to the emulator's ports,
// and a stand-in for libudev through which readers are plugged and unplugged.
package pcsctest

import (
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim/air"
)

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
)
