//go:build !linux

package pcsctest

import "testing"

// A Daemon is a private pcscd, which runs on Linux only.
type Daemon struct{}

// Start skips the test.
func Start(tb testing.TB, _ ...Device) *Daemon {
	tb.Skip("the private pcscd runs on Linux only")
	return nil
}

// Plug is never reached.
func (*Daemon) Plug(int) {}

// Unplug is never reached.
func (*Daemon) Unplug(int) {}

// Stop is never reached.
func (*Daemon) Stop() {}

// Restart is never reached.
func (*Daemon) Restart() {}
