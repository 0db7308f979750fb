//go:build !linux

package sim

import (
	"errors"
	"fmt"
	"os"
)

func openPTY() (line, device *os.File, err error) {
	return nil, nil, fmt.Errorf("%w: it needs Linux", errors.ErrUnsupported)
}
