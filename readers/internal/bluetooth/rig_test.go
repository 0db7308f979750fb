package bluetooth_test

import (
	"context"
	"encoding/binary"
	"io"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/faultpipe"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/acr1255u"
	"github.com/tapkern/tapkern/readers/amr220"
	"github.com/tapkern/tapkern/sim/air"
	"github.com/tapkern/tapkern/sim/readersim"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
)

// The tests here run both drivers, on each firmware that behaves differently,
// against their emulators.

const timeout = 10 * time.Second // the drivers' default

type emulator interface {
	Ports() readers.Ports
	Bluetooth() *readersim.Pipe
	Field(readers.SlotKind) *air.Field
	Unplug()
	LEDs() readers.LEDs
	AntennaOn() bool
	Traffic() readersim.Traffic
	LinkTraffic() readersim.LinkTraffic
}

type variant struct {
	name     string
	emulate  func() emulator
	usb      func(readers.Ports) (readers.Reader, error)
	connect  func(context.Context, io.ReadWriteCloser) (readers.Reader, error)
	overhead int  // of a frame, beyond its length field's value
	events   bool // the reader announces cards
	checks   bool // and refuses a frame that it has had before
}

// seeded makes ciphertext, and so what a corrupt frame looks like, repeatable.
func seeded() io.Reader { return rand.NewChaCha8([32]byte{}) }

func amr(name, firmware string, key *amr220.Key, checkSequence bool) variant {
	return variant{
		name: name, overhead: 6, events: key != nil, checks: checkSequence,
		emulate: func() emulator {
			e := readersim.NewAMR220()
			e.SetFirmware(firmware)
			e.SetRand(seeded())
			e.CheckSequence(checkSequence)
			if key != nil {
				e.SetMasterKey(*key)
			}
			return e
		},
		usb: func(p readers.Ports) (readers.Reader, error) { return amr220.New(p) },
		connect: func(ctx context.Context, pipe io.ReadWriteCloser) (readers.Reader, error) {
			return amr220.OpenBluetooth(ctx, pipe, amr220.Options{Key: key, Rand: seeded()})
		},
	}
}

func acr(firmware string) variant {
	return variant{
		name: "ACR1255U " + firmware, overhead: 5, events: true,
		emulate: func() emulator {
			e := readersim.NewACR1255U()
			e.SetFirmware(firmware)
			e.SetRand(seeded())
			return e
		},
		usb: func(p readers.Ports) (readers.Reader, error) { return acr1255u.New(p) },
		connect: func(ctx context.Context, pipe io.ReadWriteCloser) (readers.Reader, error) {
			return acr1255u.OpenBluetooth(ctx, pipe, acr1255u.Options{Rand: seeded()})
		},
	}
}

var variants = []variant{
	amr("AMR220 1.0.14", "1.0.14", nil, false),
	amr("AMR220 1.6 checking sequence", "1.6.0", nil, true),
	amr("AMR220 2.2.11", "2.2.11", &amr220.Key{1, 2, 3}, false),
	acr("1.05"),
	acr("2.05.00"),
}

func (v variant) faulty(e emulator) *faultpipe.Pipe {
	return faultpipe.New(e.Bluetooth(), func(_ faultpipe.Direction, b []byte) int {
		if len(b) < 3 {
			return 0
		}
		return int(binary.BigEndian.Uint16(b[1:])) + v.overhead
	})
}

type rig struct {
	variant
	readers.Reader
	device emulator
	field  *air.Field
	pipe   *faultpipe.Pipe
}

// run gives f a connected reader, on a clock that needs no waiting. The bubble
// fails the test if Close leaves a goroutine.
func (v variant) run(t *testing.T, f func(*testing.T, *rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{variant: v, device: v.emulate()}
		r.field, r.pipe = r.device.Field(readers.PICC), v.faulty(r.device)
		var err error
		r.Reader, err = v.connect(t.Context(), r.pipe)
		require.NoError(t, err)
		defer func() { require.NoError(t, r.Close()) }()
		f(t, r)
	})
}

func each(t *testing.T, f func(*testing.T, *rig)) {
	for _, v := range variants {
		t.Run(v.name, func(t *testing.T) { v.run(t, f) })
	}
}

// take presents a card and waits for it.
func (r *rig) take(t *testing.T, c air.Card) readers.Card {
	r.field.Place(c)
	card, err := r.WaitCard(t.Context())
	require.NoError(t, err)
	synctest.Wait()
	return card
}

// A mirror is an ISO 14443-4 card that answers each APDU with its data, and counts
// them by P1. Like a payment card, it draws a new UID at each activation.
type mirror struct {
	mu   sync.Mutex
	uid  [4]byte
	ats  [2]byte
	runs [256]int
}

func (m *mirror) Activate() air.Identity {
	m.uid[0], m.ats[0] = 0x08, 2
	m.uid[3]++
	return air.Identity{Technology: readers.TypeA, UID: m.uid[:], SAK: 0x20, ATS: m.ats[:]}
}

func (m *mirror) Exchange(dst, command []byte) ([]byte, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.runs[command[2]]++
	return append(append(dst, command[min(7, len(command)):]...), 0x90, 0x00), nil
}

func (m *mirror) count(id byte) int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.runs[id]
}

// exchange returns an extended APDU of n data bytes with the answer to it.
func exchange(id byte, n int) (command, response []byte) {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{id}).Read(data)
	return append([]byte{0x00, 0xD6, id, 0, 0, byte(n >> 8), byte(n)}, data...), append(slices.Clip(data), 0x90, 0x00)
}

func ntag(t testing.TB, serial byte) *tagsim.Type2 {
	tag, err := tagsim.NewType2(tags.NTAG213, []byte{0x04, 1, 2, 3, 4, 5, serial})
	require.NoError(t, err)
	return tag
}

// later runs f in the background, and returns where its error will be.
func later(f func() error) <-chan error {
	done := make(chan error, 1)
	go func() { done <- f() }()
	return done
}

func (r *rig) waitCard(ctx context.Context) <-chan error {
	return later(func() error {
		_, err := r.WaitCard(ctx)
		return err
	})
}

func pending(t *testing.T, done <-chan error) {
	t.Helper()
	time.Sleep(5 * time.Second)
	synctest.Wait()
	require.Empty(t, done)
}
