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

// Start runs a daemon until the test ends, and returns once it lists the
// devices. A test may start one only. Where the daemon cannot run, it ends the
// test as [testenv.Missing] does.
func Start(tb testing.TB, devices ...pcscd.Device) *pcscd.Daemon {
	tb.Helper()
	turn.Lock()
	tb.Cleanup(turn.Unlock)
	daemon, err := pcscd.Start(filepath.Dir(os.Getenv(pcscd.SocketVariable)), devices...)
	if errors.Is(err, errors.ErrUnsupported) {
		testenv.Missing(tb, err.Error())
	}
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() {
		if err := daemon.Close(); err != nil {
			tb.Error(err)
		}
	})
	return daemon
}
