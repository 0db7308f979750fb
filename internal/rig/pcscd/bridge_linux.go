package pcscd

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim/air"
)

// The codes of ifdhandler.h.
const (
	ifdSuccess      = 0
	ifdNotSupported = 606
	ifdPowerFailed  = 608
	ifdFailed       = 612
	ifdPresent      = 615
	ifdAbsent       = 616
)

// The control codes of reader.h and of the drivers.
const (
	controlFeatures = 0x42000000 + 3400
	controlACS      = 0x42000000 + 3500
	controlCCID     = 0x42000000 + 1
)

type device struct {
	Device
	slots   atomic.Pointer[[]*slot] // nil while unplugged
	cancel  context.CancelFunc
	running sync.WaitGroup
}

var numbers = regexp.MustCompile(` [0-9A-F]{2} [0-9A-F]{2}$`)

func newDevice(spec Device) *device {
	d := &device{Device: spec, cancel: func() {}}
	if d.Name == "" {
		d.Name = numbers.ReplaceAllString(d.newSlots(context.Background())[0].port.Name(), "")
	}
	return d
}

func (d *device) newSlots(ctx context.Context) []*slot {
	var slots []*slot
	ports := d.Emulator.Ports()
	for kind, port := range []readers.Port{readers.PICC: ports.PICC, readers.ICC: ports.ICC, readers.SAM: ports.SAM} {
		if port != nil {
			slots = append(slots, &slot{
				ctx: ctx, port: port, field: d.Emulator.Field(readers.SlotKind(kind)), driver: d.Driver, observe: d.Observe,
				watched: make(chan struct{}), vacant: make(chan struct{}),
				event: make(chan struct{}, 1), kick: make(chan struct{}, 1), stirred: make(chan struct{}, 1),
			})
		}
	}
	slices.SortStableFunc(slots, func(a, b *slot) int {
		return strings.Compare(numbers.FindString(a.port.Name()), numbers.FindString(b.port.Name()))
	})
	return slots
}

func (d *device) attach() []*slot {
	ctx, cancel := context.WithCancel(context.Background())
	slots := d.newSlots(ctx)
	d.cancel = cancel
	d.slots.Store(&slots)
	for _, s := range slots {
		d.running.Go(s.follow)
	}
	return slots
}

func (d *device) detach() {
	d.slots.Store(nil)
	d.cancel()
	d.running.Wait()
}

// A slot turns a Port's waits into the presence that pcscd asks for.
type slot struct {
	ctx     context.Context // ends when the device is unplugged
	port    readers.Port
	field   *air.Field
	driver  Driver
	observe func(command, response []byte)

	present      atomic.Bool
	lost         atomic.Bool   // the port has said that the card is gone
	shown        atomic.Bool   // pcscd was told of a card since the last wait
	taken, known atomic.Uint64 // the field's Changes for the port's card, and for the one that pcscd lists; 0 for none
	reported     bool          // what pcscd's event thread has had the chance to see

	watched     chan struct{} // closed once that thread runs
	watchedOnce sync.Once
	vacant      chan struct{} // it sends here while it knows the slot to be empty
	event, kick chan struct{}
	stirred     chan struct{} // the card may have gone
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// follow tracks the cards. The next is not shown until pcscd has seen the last
// one leave, however fast a test swaps them.
func (s *slot) follow() {
	s.field.Notify(s.stirred)
	defer s.field.Stop(s.stirred)
	for {
		select {
		case <-s.vacant:
		case <-s.ctx.Done():
			return
		}
		if _, err := s.port.Connect(s.ctx, nil); err != nil {
			return
		}
		taken := s.field.State()
		s.taken.Store(taken.Changes)
		s.lost.Store(false)
		s.present.Store(true)
		signal(s.event)
		for !s.gone(taken) {
			select {
			case <-s.stirred:
			case <-s.ctx.Done():
				return
			}
		}
		s.present.Store(false)
		signal(s.event)
		if s.port.WaitRemoval(s.ctx) != nil {
			return
		}
	}
}

// gone asks the emulator once the field has changed, since a reader in a
// transparent session does not notice a card leave.
func (s *slot) gone(taken air.State) bool {
	if s.lost.Load() {
		return true
	}
	if taken.Present && s.field.State() == taken {
		return false
	}
	_, err := s.port.Transmit(s.ctx, nil, []byte{0xFF, 0xCA, 0x00, 0x00, 0x00})
	return err != nil
}

// await is the event thread's wait, after which it asks for the presence.
func (s *slot) await(limit time.Duration) {
	s.watchedOnce.Do(func() { close(s.watched) })
	if s.shown.Swap(false) && !s.reported {
		s.reported = true // It asked before the wait could tell it.
	}
	if s.reported {
		s.known.Store(s.taken.Load())
	} else {
		s.known.Store(0)
	}
	timeout := time.After(limit)
	for s.reported == s.present.Load() {
		var vacant chan struct{}
		if !s.reported {
			vacant = s.vacant
		}
		select {
		case vacant <- struct{}{}:
		case <-s.event:
		case <-s.kick:
			return
		case <-timeout:
			return
		case <-s.ctx.Done():
			return
		}
	}
	s.reported = !s.reported
}

// caughtUp reports whether pcscd lists the card that is in the field, and no other.
func (s *slot) caughtUp() bool {
	now, known := s.field.State(), s.known.Load()
	return now.Present && known == now.Changes || !now.Present && known == 0
}

// exchange carries a client's command by one of the port's two ways.
func (s *slot) exchange(send func(context.Context, []byte, []byte) ([]byte, error), dst, command []byte) ([]byte, uint32) {
	out, err := send(s.ctx, dst, command)
	if s.observe != nil {
		s.observe(command, out[len(dst):])
	}
	return out, s.outcome(err, ifdFailed)
}

// handle answers one of the handler's requests.
func (s *slot) handle(op byte, argument uint32, dst, data []byte) ([]byte, uint32) {
	switch op {
	case 'W':
		s.await(time.Duration(argument) * time.Millisecond)
	case 'K':
		signal(s.kick)
	case 'P':
		if s.present.Load() && !s.lost.Load() {
			s.shown.Store(true)
			return dst, ifdPresent
		}
		return dst, ifdAbsent
	case 'R':
		out, err := s.port.Reconnect(s.ctx, dst)
		return out, s.outcome(err, ifdPowerFailed)
	case 'T':
		return s.exchange(s.port.Transmit, dst, data)
	case 'C':
		return s.control(argument, dst, data)
	}
	return dst, ifdSuccess
}

// outcome reports a card that has left as a mere failure, as real drivers may.
func (s *slot) outcome(err error, failure uint32) uint32 {
	if errors.Is(err, readers.ErrCardRemoved) {
		s.lost.Store(true)
	}
	signal(s.stirred)
	if err != nil {
		return failure
	}
	return ifdSuccess
}

func (s *slot) control(code uint32, dst, command []byte) ([]byte, uint32) {
	escape := uint32(controlACS)
	if s.driver == CCID || s.driver == CCIDLocked || s.driver == Permissive && code == controlCCID {
		escape = controlCCID
	}
	switch {
	case code == controlFeatures && s.driver != ACSUnlisted:
		dst = append(dst, 0x12, 4, 0x42, 0x33, 0x00, 0x12) // GET_TLV_PROPERTIES
		if s.driver != CCIDLocked {
			dst = binary.BigEndian.AppendUint32(append(dst, 0x13, 4), escape)
		}
		return dst, ifdSuccess
	case code != escape:
		return dst, ifdNotSupported
	case s.driver == CCIDLocked:
		return dst, ifdFailed
	}
	return s.exchange(s.port.Escape, dst, command)
}

func serve(listener net.Listener, devices []*device, serving *sync.WaitGroup) {
	for {
		conn, err := listener.Accept()
		if err != nil {
			return
		}
		serving.Go(func() {
			converse(conn, devices)
			_ = conn.Close() // The daemon has hung up.
		})
	}
}

// converse allocates nothing in steady state, so that tests can count the
// client's allocations.
func converse(conn net.Conn, devices []*device) {
	order := binary.NativeEndian
	head, reply := make([]byte, 11), make([]byte, 8, 512)
	var data []byte
	for {
		if _, err := io.ReadFull(conn, head); err != nil {
			return
		}
		n := int(order.Uint32(head[7:]))
		data = slices.Grow(data[:0], n)[:n]
		if _, err := io.ReadFull(conn, data); err != nil {
			return
		}
		code := uint32(ifdFailed)
		reply = reply[:8]
		switch slots := devices[head[1]].slots.Load(); {
		case slots == nil && head[0] == 'W':
			time.Sleep(5 * time.Millisecond) // After a failed wait, pcscd would sleep far longer.
			code = ifdSuccess
		case slots == nil:
		case head[0] == 'N':
			reply, code = append(reply, byte(len(*slots))), ifdSuccess
		default:
			reply, code = (*slots)[head[2]].handle(head[0], order.Uint32(head[3:]), reply, data)
		}
		order.PutUint32(reply, code)
		order.PutUint32(reply[4:], uint32(len(reply)-8))
		if _, err := conn.Write(reply); err != nil {
			return
		}
	}
}
