package serial

import (
	"io"
	"os"
	"syscall"
)

// openInput opens the port a second time, for reading through Go's own poller. The
// library reads with select, which panics on a descriptor of 1024 or more. Call it
// before the library has taken the port for its sole use.
func openInput(path string) (io.ReadCloser, error) {
	f, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NOCTTY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	return f, nil
}
