package acr1255u

import (
	"context"
	"time"

	"github.com/tapkern/tapkern/internal/chans"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/internal/bluetooth"
)

// escapeGap is the pause between escape commands. No source gives a figure.
const escapeGap = 50 * time.Millisecond

// isRobust reports whether the firmware is past the versions that users have
// bricked with escape commands in quick succession.
func isRobust(v bluetooth.Version) bool { return v.AtLeast(1, 16, 3) }

// A pacer spaces the reader's own escape commands out. It is for one goroutine at
// a time.
type pacer struct{ next time.Time }

// pace runs send once the gap after the last such command has passed.
func (p *pacer) pace(ctx context.Context, command []byte, send func() error) error {
	if command[0] != 0xE0 {
		return send()
	}
	if err := chans.Pause(ctx, time.Until(p.next)); err != nil {
		return err
	}
	defer func() { p.next = time.Now().Add(escapeGap) }()
	return send()
}

// A pacedPort is a PC/SC port with a pacer. The core sends one command at a time.
type pacedPort struct {
	readers.Port
	pacer
}

// Escape implements [readers.Port].
func (p *pacedPort) Escape(ctx context.Context, dst, command []byte) ([]byte, error) {
	err := p.pace(ctx, command, func() (err error) {
		dst, err = p.Port.Escape(ctx, dst, command)
		return err
	})
	return dst, err
}
