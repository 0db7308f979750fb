// Package pcsctest runs package pcscd's private daemon for a test.
//
// Importing it points this process, and those it starts, at a socket of its
// own, so that no test reaches the system's daemon. Test binaries therefore do
// not disturb each other; within one, daemons take turns.
package pcsctest

import (
	"crypto/rand"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/tapkern/tapkern/internal/rig/pcscd"
	"github.com/tapkern/tapkern/internal/rig/testenv"
)

// The client library reads the socket's name once, so it is set before any test
// runs. A child that is this program again keeps its parent's.
func init() {
	if !strings.HasPrefix(os.Getenv(pcscd.SocketVariable), pcscd.DirPrefix) {
		if err := os.Setenv(pcscd.SocketVariable, pcscd.Socket(pcscd.DirPrefix+rand.Text())); err != nil {
			panic(err)
		}
	}
}

// turn is held by the test whose daemon has the socket.
var turn sync.Mutex

// A Daemon is a [pcscd.Daemon] whose errors end the test.
type Daemon struct {
	tb     testing.TB
	daemon *pcscd.Daemon
}

// Start runs a daemon until the test ends, and returns once it lists the
// devices. A test may start one only. Where the daemon cannot run, it ends the
// test as [testenv.Missing] does.
func Start(tb testing.TB, devices ...pcscd.Device) *Daemon {
	tb.Helper()
	turn.Lock()
	tb.Cleanup(turn.Unlock)
	daemon, err := pcscd.Start(filepath.Dir(os.Getenv(pcscd.SocketVariable)), devices...)
	if errors.Is(err, errors.ErrUnsupported) {
		testenv.Missing(tb, err.Error())
	}
	d := &Daemon{tb, daemon}
	d.check(err)
	tb.Cleanup(func() { d.check(daemon.Close()) })
	return d
}

func (d *Daemon) check(err error) {
	d.tb.Helper()
	if err != nil {
		d.tb.Fatal(err)
	}
}

// Restart is [pcscd.Daemon.Restart].
func (d *Daemon) Restart() { d.check(d.daemon.Restart()) }

// Stop is [pcscd.Daemon.Stop].
func (d *Daemon) Stop() { d.check(d.daemon.Stop()) }

// Plug is [pcscd.Daemon.Plug].
func (d *Daemon) Plug(i int) { d.check(d.daemon.Plug(i)) }

// Unplug is [pcscd.Daemon.Unplug].
func (d *Daemon) Unplug(i int) { d.check(d.daemon.Unplug(i)) }
