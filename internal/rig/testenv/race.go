//go:build race

package testenv

// Race reports whether the race detector is on. It allocates where plain code
// does not, and makes sync.Pool drop items.
const Race = true
