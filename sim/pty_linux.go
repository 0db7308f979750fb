package sim

import (
	"errors"
	"os"

	"github.com/creack/pty"
	"golang.org/x/sys/unix"
	"golang.org/x/term"
)

// openPTY returns both ends of a raw pseudo-terminal. The device end must stay open:
// otherwise the line fails, and loses its settings, between two programs.
func openPTY() (line, device *os.File, err error) {
	blocking, device, err := pty.Open()
	if err != nil {
		return nil, nil, err
	}
	defer blocking.Close()
	var fd int
	if _, err = term.MakeRaw(int(device.Fd())); err == nil {
		fd, err = unix.FcntlInt(blocking.Fd(), unix.F_DUPFD_CLOEXEC, 0)
	}
	if err != nil {
		return nil, nil, errors.Join(err, device.Close())
	}
	// Close ends a Read only on a descriptor that does not block.
	_ = unix.SetNonblock(fd, true) // It fails only for a bad descriptor.
	return os.NewFile(uintptr(fd), blocking.Name()), device, nil
}
