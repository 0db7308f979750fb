package edge

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/tapkern/tapkern/internal/chans"
	"github.com/tapkern/tapkern/kernel"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/readers"
)

const (
	tapTimeout = 5 * time.Minute // for the work on one tag
	closeGrace = 2 * time.Second // for the reader's last lights and tones
)

// A session is the edge's side of one connection.
type session struct {
	Options
	conn      Conn
	ready     chan struct{} // closed once the server has attached the reader
	fail      context.CancelCauseFunc
	work      sync.WaitGroup
	station   *kernel.Station
	indicator *kernel.Indicator

	// Only the goroutine that receives uses these.
	config  *emv.Config
	payment *payment

	mu    sync.Mutex // guards these and Options.TagKeys
	task  *message   // waits for a tag
	since time.Time  // only a tag that comes after this time serves the task
}

func newSession(o Options) *session {
	if o.Notify == nil {
		o.Notify = func(Event, string) {}
	}
	return &session{Options: o, ready: make(chan struct{})}
}

func (s *session) serve(ctx context.Context, reader readers.Reader) (err error) {
	s.indicator = kernel.NewIndicator(reader)
	s.station, err = kernel.NewStation(reader, func(_ readers.SlotKind, state kernel.SlotState) {
		if state == kernel.Empty {
			s.Notify(Removed, "")
		}
	})
	if err != nil {
		return fmt.Errorf("%w: %w", ErrRefused, err)
	}
	ctx, s.fail = context.WithCancelCause(ctx)
	for _, kind := range s.station.Kinds() {
		s.work.Go(func() { s.watch(ctx, kind) })
	}
	s.work.Go(func() { s.introduce(ctx) })
	for ctx.Err() == nil {
		m, err := s.receive(ctx)
		if err == nil {
			err = s.handle(ctx, m)
		}
		if err != nil {
			s.fail(err)
		}
	}
	s.work.Wait()
	if s.payment != nil { // Only the server knows how it ends.
		s.show(emv.UIRequest{Message: emv.MessageClearDisplay, Status: emv.StatusIdle})
	}
	if s.task != nil || s.payment != nil {
		s.Notify(Done, "")
	}
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), closeGrace)
	defer cancel()
	_ = s.indicator.Wait(grace) // The last tone may as well be cut off.
	return context.Cause(ctx)
}

// introduce offers the reader to the server, once a card that was lying on it has been found.
func (s *session) introduce(ctx context.Context) {
	if chans.Pause(ctx, kernel.RecoveryTime) == nil {
		info := s.station.Info()
		info.Name = cmp.Or(s.Name, info.Name)
		s.send(ctx, &message{Type: typeReader, Info: &info, PINPad: s.PINPad != nil})
	}
}

// send ends the session if it fails. The end of a request does not cut it short.
func (s *session) send(ctx context.Context, m *message) {
	if err := send(context.WithoutCancel(ctx), s.conn, m); err != nil {
		s.fail(fmt.Errorf("the connection to the server broke: %w", err))
	}
}

func (s *session) handle(ctx context.Context, m *message) error {
	switch m.Type {
	case typeReady:
		if !chans.IsClosed(s.ready) {
			close(s.ready)
			s.Notify(Ready, m.Reader)
		}
	case typeKeys:
		keys, err := keyringOf(m.Keys)
		s.mu.Lock()
		defer s.mu.Unlock()
		s.TagKeys = keys
		return err
	case typeConfig:
		s.config = new(emv.Config)
		return json.Unmarshal(m.Config, s.config)
	case typeTask:
		return s.arm(ctx, m)
	case typePay, typeUpdate, typeInsert, typeAPDU, typePIN:
		if s.payment == nil {
			s.payment = s.beginPayment(ctx)
		}
		return s.payment.submit(m)
	case typeShow:
		if p := m.Prompt; p != nil {
			s.show(emv.UIRequest{Message: emv.Message(p.Message), Status: emv.Status(p.Status), Hold: p.Hold, Language: p.Language})
		}
	case typeEnd:
		s.end(ctx)
	}
	return nil
}

func keyringOf(texts []string) (*kernel.Keyring, error) {
	keys := new(kernel.Keyring)
	for _, text := range texts {
		if err := keys.AddText(text); err != nil {
			return nil, fmt.Errorf("a tag key from the server: %w", err)
		}
	}
	return keys, nil
}

func (s *session) show(request emv.UIRequest) {
	s.indicator.Show(request)
	if request.Message != emv.NoMessage {
		s.Notify(Prompt, request.Message.String())
	}
}

// arm gives the next tag to a task.
func (s *session) arm(ctx context.Context, m *message) (err error) {
	if m.Task == nil {
		return errors.New("the server has sent an empty task")
	}
	if m.Keys != nil {
		if m.Task.NewKeys, err = keyringOf(m.Keys); err != nil {
			return err
		}
	}
	if m.Opens != nil {
		if m.Task.Keys, err = keyringOf(m.Opens); err != nil {
			return err
		}
	}
	s.mu.Lock()
	s.task, s.since = m, time.Now()
	s.send(ctx, &message{Type: typeArmed, ID: m.ID}) // The lock keeps it ahead of the answer.
	s.mu.Unlock()
	s.Notify(Waiting, "")
	return nil
}

// end ends the payment, or withdraws a task that has no tag yet.
func (s *session) end(ctx context.Context) {
	s.mu.Lock()
	task := s.task
	s.task = nil
	s.mu.Unlock()
	switch {
	case task != nil:
		s.send(ctx, &message{Type: typeAnswer, ID: task.ID})
	case s.payment != nil:
		s.payment.end()
		s.payment = nil
	default:
		return
	}
	s.Notify(Done, "")
}

// watch serves the cards in one slot. It pauses while a payment has the reader.
func (s *session) watch(ctx context.Context, kind readers.SlotKind) {
	slot, _ := s.station.Slot(kind) // The station has it.
	var last string
	for tap, err := range kernel.Taps(ctx, slot) {
		switch {
		case err == nil:
			last = ""
			s.serveTap(ctx, tap, kind)
		case errors.Is(err, readers.ErrDisconnected), errors.Is(err, readers.ErrClosed), errors.Is(err, readers.ErrAuthentication):
			s.fail(err)
		case err.Error() != last:
			last = err.Error()
			s.Notify(Failed, last)
		}
	}
}

// serveTap reads a tag, or does the task that was waiting before it came. Once begun
// it outlasts the connection, so that no write is left half done.
func (s *session) serveTap(ctx context.Context, tap kernel.Tap, kind readers.SlotKind) {
	task, answer := kernel.Task{Action: kernel.Read}, &message{Type: typeTap}
	s.mu.Lock()
	keys := s.TagKeys
	if s.task != nil && s.station.IsFor(tap, kind, s.since) {
		task, answer.Type, answer.ID, s.task = *s.task.Task, typeAnswer, s.task.ID, nil
		defer s.Notify(Done, "")
	}
	s.mu.Unlock()

	work, cancel := context.WithTimeout(context.WithoutCancel(ctx), tapTimeout)
	defer cancel()
	visit, err := tap.Open(work, cmp.Or(task.Keys, keys), s.Processors...)
	task.Keys = nil
	if err == nil {
		err = visit.Do(work, task)
	}
	answer.Report, answer.Fault = &visit.Report, faultOf(err)
	select {
	case <-s.ready:
		s.send(ctx, answer)
	case <-ctx.Done():
	}
}
