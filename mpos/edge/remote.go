package edge

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/tapkern/tapkern/internal/chans"
	"github.com/tapkern/tapkern/kernel"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/tags"
)

// patience is what an edge and the network may take beyond the wait for a card.
const patience = 10 * time.Second

// A Remote is the server's side of an edge. It serves one task or payment at a time,
// and is safe for use by many goroutines.
type Remote struct {
	conn   Conn
	info   readers.Info
	pinPad bool
	onCard func(time.Time)
	busy   chan struct{}   // full during a task or a payment
	alive  context.Context // ends with Serve
	end    context.CancelCauseFunc

	configured *Payments // whose configuration the edge has; guarded by busy

	mu      sync.Mutex
	current *request
	trusted bool // with tag keys
}

// A request is the one to which the edge's messages go. Those for any other are late, and are dropped.
type request struct {
	id       uint64
	messages chan *message
	over     chan struct{}
}

// NewRemote waits for an edge to describe its reader. The connection is usually the
// Link that AcceptEdge of package readers/remote returns; the caller closes it.
// Call [Remote.Serve] next.
func NewRemote(ctx context.Context, conn Conn) (*Remote, error) {
	ctx, cancel := context.WithTimeout(ctx, 3*patience)
	defer cancel()
	m, err := receive(ctx, conn)
	if err != nil {
		return nil, err
	}
	if m.Type != typeReader || m.Info == nil {
		return nil, fmt.Errorf("edge: %w: an edge must begin by describing its reader", readers.ErrProtocol)
	}
	r := &Remote{conn: conn, pinPad: m.PINPad, busy: make(chan struct{}, 1), current: &request{over: make(chan struct{})}}
	r.info = readers.Info{Model: plain(m.Info.Model, 64), Name: plain(m.Info.Name, 128)}
	for _, kind := range []readers.SlotKind{readers.PICC, readers.ICC} {
		if slices.Contains(m.Info.Slots, kind) {
			r.info.Slots = append(r.info.Slots, kind)
		}
	}
	if len(r.info.Slots) == 0 {
		return nil, errors.New("edge: the reader has neither an antenna nor a contact slot")
	}
	r.info.Slot = r.info.Slots[0]
	r.alive, r.end = context.WithCancelCause(context.Background())
	return r, nil
}

// Info describes the reader, on the edge's word.
func (r *Remote) Info() readers.Info { return r.info }

// HasPINPad reports whether the edge has a secure PIN pad.
func (r *Remote) HasPINPad() bool { return r.pinPad }

// OnCard has f told when each card of a payment came. Call it before the first payment.
func (r *Remote) OnCard(f func(came time.Time)) { r.onCard = f }

// Serve receives the edge's messages until the connection or ctx ends, and returns
// why. Unless onTap is nil, it is called for each card that the edge has read unasked.
func (r *Remote) Serve(ctx context.Context, onTap func(*kernel.Report, error)) error {
	for {
		m, err := receive(ctx, r.conn)
		if err != nil {
			return r.lose(err)
		}
		r.mu.Lock()
		q := r.current
		r.mu.Unlock()
		switch {
		case m.Type == typeTap && m.Report != nil && onTap != nil:
			onTap(m.checkReport())
		case m.ID == q.id && q.messages != nil:
			select {
			case q.messages <- m:
			case <-q.over:
			case <-ctx.Done():
			}
		}
	}
}

func (r *Remote) lose(err error) error {
	if !errors.Is(err, readers.ErrDisconnected) { // As text only, lest its time-out pass for the caller's.
		err = fmt.Errorf("%w: the edge has gone: %s", readers.ErrDisconnected, err.Error())
	}
	r.end(err)
	return err
}

// checkReport bounds what an edge says of a tag, for logs and metrics.
func (m *message) checkReport() (*kernel.Report, error) {
	const maxUID, maxStages = 16, 16
	report := m.Report
	report.Identity.Product = tags.Product(plain(string(report.Identity.Product), 64))
	report.UID, report.Stages = report.UID[:min(len(report.UID), maxUID)], report.Stages[:min(len(report.Stages), maxStages)]
	for i, stage := range report.Stages {
		report.Stages[i] = kernel.Stage{Name: plain(stage.Name, 32), Duration: min(max(stage.Duration, 0), tapTimeout)}
	}
	return report, m.Fault.err()
}

// tell sends a message that has no answer.
func (r *Remote) tell(m *message) error {
	if err := send(r.alive, r.conn, m); err != nil {
		return r.lose(err)
	}
	return nil
}

// replace makes the next request the current one.
func (r *Remote) replace(messages chan *message) *request {
	r.mu.Lock()
	defer r.mu.Unlock()
	close(r.current.over)
	r.current = &request{id: r.current.id + 1, messages: messages, over: make(chan struct{})}
	return r.current
}

func (r *Remote) ask(m *message) (*request, error) {
	q := r.replace(make(chan *message))
	m.ID = q.id
	return q, r.tell(m)
}

func (r *Remote) next(ctx context.Context, q *request) (*message, error) {
	select {
	case m := <-q.messages:
		return m, nil
	case <-r.alive.Done():
		return nil, context.Cause(r.alive)
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
}

func (r *Remote) release() {
	r.replace(nil)
	<-r.busy
}

// ShareKeys trusts the edge with tag keys: with these, which must have been added as
// text or from a file, and with those of later tasks. The keys may be nil.
func (r *Remote) ShareKeys(keys *kernel.Keyring) error {
	r.mu.Lock()
	r.trusted = true
	r.mu.Unlock()
	if texts := keys.Reveal(); len(texts) > 0 {
		return r.tell(&message{Type: typeKeys, Keys: texts})
	}
	return nil
}

// Do has the edge carry out a task on the next tag, as [kernel.Visit.Do] does. Unless
// armed is nil, it is called once the edge waits for that tag. Ending ctx ends the
// wait, but a task that has begun is finished and reported. The report is nil if no
// tag came. It is the edge's word, which the server cannot check.
func (r *Remote) Do(ctx context.Context, task kernel.Task, armed func()) (*kernel.Report, error) {
	m := &message{Type: typeTask, Task: &task, Keys: task.NewKeys.Reveal(), Opens: task.Keys.Reveal()}
	r.mu.Lock()
	trusted := r.trusted
	r.mu.Unlock()
	switch {
	case (task.NewKeys != nil || task.Keys != nil) && !trusted:
		return nil, fmt.Errorf("%w: this task holds a key, and the server does not share tag keys with this edge", errors.ErrUnsupported)
	case task.NewKeys != nil && len(m.Keys) == 0, task.Keys != nil && len(m.Opens) == 0:
		return nil, fmt.Errorf("%w: only keys that were added as text can go to an edge", errors.ErrUnsupported)
	}
	task.NewKeys, task.Keys = nil, nil
	if err := chans.Take(ctx, r.busy); err != nil {
		return nil, err
	}
	defer r.release()
	q, err := r.ask(m)
	for wait, withdrawn := ctx, false; err == nil; {
		switch m, err = r.next(wait, q); {
		case err != nil && !withdrawn && ctx.Err() != nil:
			var cancel context.CancelFunc
			wait, cancel = context.WithTimeoutCause(context.WithoutCancel(ctx), tapTimeout+patience, errSilent)
			defer cancel()
			withdrawn, err = true, r.tell(&message{Type: typeEnd})
		case err != nil:
		case m.Type == typeArmed && armed != nil:
			armed()
			armed = nil
		case m.Type == typeAnswer && m.Report != nil:
			return m.checkReport()
		case m.Type == typeAnswer:
			return nil, cmp.Or(context.Cause(ctx), errSilent)
		}
	}
	return nil, err
}

var errSilent = fmt.Errorf("%w: its edge has not sent what it was asked for", readers.ErrTimeout)
