package pcsc_test

import (
	"context"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/internal/rig/pcscd"
	"github.com/tapkern/tapkern/internal/rig/pcsctest"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/pcsc"
	"github.com/tapkern/tapkern/sim/air"
	"github.com/tapkern/tapkern/sim/readersim"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	contactName = "ACS ACR1281 1S Dual Reader 00 00"
	antennaName = "ACS ACR1281 1S Dual Reader 00 01"
	samName     = "ACS ACR1281 1S Dual Reader 00 02"

	moment = 50 * time.Millisecond
)

var (
	unhex       = testenv.Hex
	getFirmware = unhex("E0 00 00 18 00")
)

// A counter answers each APDU with its P1 and the count of commands since it
// was reset. Instruction 01 asks for the longest response.
type counter struct {
	contact bool
	count   byte
}

var counterATS, counterUID, counterATR = unhex("06 75 77 81 02 80"), unhex("04 01 02 03 04 05 06"), unhex("3B 80 01 81")

func (c *counter) Activate() air.Identity {
	c.count = 0
	if c.contact {
		return air.Identity{Technology: readers.Contact, ATR: counterATR}
	}
	return air.Identity{Technology: readers.TypeA, UID: counterUID, ATQA: 0x0344, SAK: 0x20, ATS: counterATS}
}

func (c *counter) Exchange(dst, command []byte) ([]byte, error) {
	c.count++
	if command[1] == 0x01 {
		dst = append(dst, make([]byte, apdu.MaxNe-2)...)
	}
	return append(dst, command[2], c.count, 0x90, 0x00), nil
}

// A stalling emulator holds back its antenna's next answer, or fails to reset
// its card, on request.
type stalling struct {
	*readersim.ACR1281U
	stall, mute     atomic.Bool
	stalled, resume chan struct{}
}

func (s *stalling) Ports() readers.Ports {
	ports := s.ACR1281U.Ports()
	ports.PICC = stallingPort{ports.PICC, s}
	return ports
}

type stallingPort struct {
	readers.Port
	s *stalling
}

func (p stallingPort) Reconnect(ctx context.Context, dst []byte) ([]byte, error) {
	if p.s.mute.Load() {
		p.s.stalled <- struct{}{}
		return dst, readers.ErrRefused
	}
	return p.Port.Reconnect(ctx, dst)
}

func (p stallingPort) Transmit(ctx context.Context, dst, command []byte) ([]byte, error) {
	out, err := p.Port.Transmit(ctx, dst, command)
	if p.s.stall.Swap(false) {
		p.s.stalled <- struct{}{}
		select {
		case <-p.s.resume:
		case <-ctx.Done():
			return dst, ctx.Err()
		}
	}
	return out, err
}

type rig struct {
	*stalling
	t       *testing.T
	ctx     context.Context
	daemon  *pcscd.Daemon
	antenna *air.Field
	port    *pcsc.Port
}

func newRig(t *testing.T, driver pcscd.Driver) *rig {
	b := &rig{t: t, stalling: &stalling{ACR1281U: readersim.NewACR1281U(), stalled: make(chan struct{}, 1), resume: make(chan struct{})}}
	b.daemon = pcsctest.Start(t, pcscd.Device{Emulator: b.stalling, Driver: driver})
	b.ctx = within(t, time.Minute)
	b.antenna = b.Field(readers.PICC)
	b.port = b.open(antennaName, pcsc.Options{})
	return b
}

func within(t *testing.T, d time.Duration) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), d)
	t.Cleanup(cancel)
	return ctx
}

func (b *rig) open(name string, opts pcsc.Options) *pcsc.Port {
	port, err := pcsc.Open(b.ctx, name, opts)
	require.NoError(b.t, err)
	b.t.Cleanup(func() { assert.NoError(b.t, port.Close()) })
	return port
}

func (b *rig) connect(port *pcsc.Port) []byte {
	b.t.Helper()
	atr, err := port.Connect(b.ctx, nil)
	require.NoError(b.t, err)
	return atr
}

func (b *rig) tap() {
	b.t.Helper()
	b.antenna.Place(new(counter))
	b.connect(b.port)
}

// expect checks that the card has had count commands with this one.
func (b *rig) expect(port *pcsc.Port, p1, count byte) {
	b.t.Helper()
	response, err := port.Transmit(b.ctx, []byte{0xAA}, []byte{0, 0, p1, 0})
	require.NoError(b.t, err)
	require.Equal(b.t, []byte{0xAA, p1, count, 0x90, 0x00}, response)
}

func (b *rig) expectFirmware() {
	b.t.Helper()
	answer, err := b.port.Escape(b.ctx, nil, getFirmware)
	require.NoError(b.t, err)
	require.Contains(b.t, string(answer), "ACR1281U")
}

func background(f func() error) <-chan error {
	result := make(chan error, 1)
	go func() { result <- f() }()
	return result
}

func (b *rig) connecting() <-chan error {
	return background(func() error {
		_, err := b.port.Connect(b.ctx, nil)
		return err
	})
}

func pending(t *testing.T, result <-chan error) {
	t.Helper()
	select {
	case err := <-result:
		t.Fatalf("the wait ended early: %v", err)
	case <-time.After(moment):
	}
}
