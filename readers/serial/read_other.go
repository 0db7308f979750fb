//go:build !linux

package serial

import "io"

// openInput leaves reading to the library.
func openInput(string) (io.ReadCloser, error) { return nil, nil }
