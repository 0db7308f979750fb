package serial

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"runtime"
	"strings"
	"sync"
	"syscall"
	"time"

	"go.bug.st/serial"

	"github.com/tapkern/tapkern/internal/chans"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/internal/life"
)

const (
	initialRate = 115200
	closeGrace  = 100 * time.Millisecond
)

// A Port is an open serial port. One goroutine may read while others write,
// change the rate or close it.
//
// After Close its methods fail with [readers.ErrClosed], and once the device
// has gone with [readers.ErrDisconnected].
type Port struct {
	name   string
	port   serial.Port
	input  io.ReadCloser // nil if the library reads
	closed life.Span
	once   sync.Once
	turn   chan struct{} // keeps writes and settings from a descriptor that is being closed
}

// List returns the system's serial ports. What is attached to them is unknown.
func List() ([]string, error) {
	names, err := serial.GetPortsList()
	if err != nil {
		return nil, fmt.Errorf("list the serial ports: %w", err)
	}
	return names, nil
}

// Open opens a port, such as /dev/ttyUSB0 or COM3, for the caller's sole use at
// 115200 baud, and drops what it had received before.
func Open(path string) (*Port, error) {
	input, inputErr := openInput(path)
	port, err := serial.Open(path, &serial.Mode{BaudRate: initialRate})
	if err != nil {
		if input != nil {
			_ = input.Close() // The first error is the one that explains.
		}
		return nil, openError(path, err)
	}
	p := &Port{name: path, port: port, input: input, closed: make(chan struct{}), turn: make(chan struct{}, 1)}
	if err := cmp.Or(inputErr, port.ResetInputBuffer()); err != nil {
		return nil, errors.Join(openError(path, err), p.Close())
	}
	return p, nil
}

func openError(path string, err error) error {
	is := func(code serial.PortErrorCode) bool {
		cause, ok := errors.AsType[*serial.PortError](err)
		return ok && cause.Code() == code
	}
	switch {
	case errors.Is(err, fs.ErrNotExist), is(serial.PortNotFound):
		advice := "plug the reader or its adapter in"
		if names, _ := List(); len(names) > 0 { // Without the list, the advice is only shorter.
			advice += ", or choose one of " + strings.Join(names, ", ")
		}
		return fmt.Errorf("%w: there is no serial port %q: %s", readers.ErrNoReader, path, advice)
	case is(serial.PermissionDenied) && runtime.GOOS == "linux":
		return fmt.Errorf("open %s: %w: join the port's group (sudo usermod -aG dialout $USER) and log in again", path, fs.ErrPermission)
	case is(serial.PermissionDenied):
		return fmt.Errorf("open %s: %w", path, fs.ErrPermission)
	case is(serial.PortBusy):
		return fmt.Errorf("open %s: %w: close the program that has it open", path, err)
	case is(serial.InvalidSerialPort):
		return fmt.Errorf("%s is not a serial port: %w", path, err)
	}
	return fmt.Errorf("open %s: %w", path, err)
}

// Name returns the path that was opened.
func (p *Port) Name() string { return p.name }

// Read waits for at least one byte. Close ends the wait.
func (p *Port) Read(b []byte) (int, error) {
	if len(b) == 0 {
		return 0, nil
	}
	n, err := p.read(b)
	if err != nil {
		err = p.lost(err)
	}
	return n, err
}

func (p *Port) read(b []byte) (n int, err error) {
	if p.input != nil {
		return p.input.Read(b)
	}
	defer func() {
		if cause := recover(); cause != nil { // The library's select takes no high descriptor.
			err = fmt.Errorf("the program has too many files open to read a serial port on this system: %v", cause)
		}
	}()
	return p.port.Read(b)
}

// Write queues all of b for sending. Close ends the wait for room.
func (p *Port) Write(b []byte) (int, error) {
	if err := p.lock(); err != nil {
		return 0, err
	}
	// The system's write cannot be interrupted, so it may outlive this call.
	sent, done := 0, make(chan error, 1)
	go func(b []byte) {
		defer p.unlock()
		for sent < len(b) && !chans.IsClosed(p.closed) {
			n, err := p.port.Write(b[sent:])
			sent += n
			if err != nil && !errors.Is(err, syscall.EINTR) {
				done <- p.lost(err)
				return
			}
		}
		if sent == len(b) {
			done <- nil
		}
	}(bytes.Clone(b))
	select {
	case err := <-done:
		return sent, err
	case <-p.closed:
		return 0, readers.ErrClosed
	}
}

// SetBaudRate changes the rate at once, even for bytes still queued.
func (p *Port) SetBaudRate(rate int) error {
	if rate <= 0 {
		return fmt.Errorf("%s: the baud rate must be positive, not %d", p.name, rate)
	}
	if err := p.lock(); err != nil {
		return err
	}
	defer p.unlock()
	if err := p.port.SetMode(&serial.Mode{BaudRate: rate}); err != nil {
		return fmt.Errorf("%s: set %d baud: %w", p.name, rate, err)
	}
	return nil
}

// Close ends waiting calls and releases the port. It may be called again.
func (p *Port) Close() (err error) {
	p.once.Do(func() {
		close(p.closed)
		select {
		case p.turn <- struct{}{}:
		case <-time.After(closeGrace):
			_ = p.port.ResetOutputBuffer() // The line is stuck, and closing would wait for it to drain.
		}
		if p.input != nil {
			err = p.input.Close()
		}
		err = errors.Join(err, p.port.Close())
	})
	return err
}

func (p *Port) lock() error { return p.closed.Take(context.Background(), p.turn) }

func (p *Port) unlock() { <-p.turn }

func (p *Port) lost(cause error) error {
	if chans.IsClosed(p.closed) {
		return readers.ErrClosed
	}
	return fmt.Errorf("%s: %w (%w)", p.name, readers.ErrDisconnected, cause)
}
