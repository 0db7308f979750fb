//go:build !linux

package pcscd

// A Daemon is a private pcscd, which runs on Linux only.
type Daemon struct{}

// Start fails.
func Start(string, ...Device) (*Daemon, error) { return nil, missing("Linux") }

// Restart is never reached.
func (*Daemon) Restart() error { return nil }

// Stop is never reached.
func (*Daemon) Stop() error { return nil }

// Plug is never reached.
func (*Daemon) Plug(int) error { return nil }

// Unplug is never reached.
func (*Daemon) Unplug(int) error { return nil }

// AwaitCards is never reached.
func (*Daemon) AwaitCards() {}

// Close is never reached.
func (*Daemon) Close() error { return nil }
