//go:build !unix && !windows

package logfile

import (
	"errors"
	"os"
)

func openLocked(path string) (*os.File, error) {
	return nil, &os.PathError{Op: "lock", Path: path, Err: errors.ErrUnsupported}
}
