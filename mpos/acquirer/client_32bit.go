//go:build 386 || arm || mips || mipsle

package acquirer

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"time"
)

// Options are those of a 64-bit build that do not need the ISO 8583 library.
type Options struct {
	TLS                   *tls.Config
	Logger                *slog.Logger
	Timeout, EchoInterval time.Duration
}

// A Client cannot be made in a 32-bit build.
type Client struct {
	Extended
	Reconciler
	io.Closer
}

// NewClient returns [errors.ErrUnsupported], since github.com/moov-io/iso8583 v0.26.1
// compares an int with math.MaxUint32, which a 32-bit compiler refuses.
func NewClient(string, Options) (*Client, error) {
	return nil, fmt.Errorf("acquirer: %w: ISO 8583 needs a 64-bit processor; on this one, run an edge for a server that has one", errors.ErrUnsupported)
}
