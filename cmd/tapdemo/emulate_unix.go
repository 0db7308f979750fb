//go:build unix

package main

import (
	"os/signal"
	"syscall"
)

// readInBackground has a read of the terminal fail, where it would stop a process
// that a shell runs in the background.
func readInBackground() { signal.Ignore(syscall.SIGTTIN) }
