package server

import (
	"context"
	"errors"
	"strconv"
	"sync"
	"time"

	"github.com/tapkern/tapkern/internal/chans"
	"github.com/tapkern/tapkern/kernel"
	"github.com/tapkern/tapkern/kernel/provision"
	"github.com/tapkern/tapkern/mpos"
	"github.com/tapkern/tapkern/mpos/edge"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/remote"
)

// A station is a reader and the requests for it. It reads every card that comes,
// unless a job claims the card.
type station struct {
	Reader
	server     *Server
	info       readers.Info
	link       link           // nil for an attached reader
	relay      *remote.Reader // nil but for a byte relay
	edge       *edge.Remote   // nil but for an edge
	terminal   *mpos.Terminal // nil without payments
	terminalID string
	slots      *kernel.Station // nil for an edge, which has its own
	hand       semaphore       // held while a virtual card is out

	alive context.Context
	stop  context.CancelFunc
	done  chan struct{}

	mu       sync.Mutex
	job      *job
	watched  bool // the first look is over
	gone     bool
	replaced bool // its ID is another station's now
	failure  string
	detected int           // counts the cards that have come
	served   int           // counts the cards that have been dealt with
	changed  chan struct{} // closed by the next change; nil if nobody waits
}

// A job is a request's claim on a reader's next card.
type job struct {
	state   string         // what the reader is doing meanwhile
	task    kernel.Task    // for a tag
	row     *provision.Row // follows the task's checks, in place of its action
	payment *payment

	// Guarded by the station's lock.
	since  time.Time               // only a card that comes after this time serves the job
	taken  bool                    // the station has begun it, and will end it
	recall context.CancelCauseFunc // asks an edge to give a tag job back

	ready chan struct{} // closed once since is set
	done  chan struct{} // closed once the fields below are
	tap   *tapView
	err   error
}

const (
	stateIdle     = "idle"
	stateReading  = "reading"
	stateWriting  = "writing"
	statePaying   = "paying"
	stateDetached = "detached"
)

func newJob(state string) *job {
	return &job{state: state, ready: make(chan struct{}), done: make(chan struct{})}
}

func (s *Server) attach(st *station) (err error) {
	st.server, st.hand, st.done = s, make(semaphore, 1), make(chan struct{})
	if reader := st.Reader.Reader; reader != nil {
		st.info = reader.Info()
		if st.slots, err = kernel.NewStation(reader, st.observe); err != nil {
			return err
		}
	}
	s.reloading.RLock()
	defer s.reloading.RUnlock()
	if err := st.openTerminal(); err != nil {
		return err
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.open.Err() != nil:
		return errShuttingDown
	case st.link != nil && chans.IsClosed(st.link.Done()): // Its successor may be here already.
		return errReaderGone
	}
	if last := s.stations[st.ID]; last != nil {
		last.update(func() { last.replaced = true })
	}
	s.stations[st.ID] = st
	st.alive, st.stop = context.WithCancel(s.open)
	st.update(st.announce)
	s.work.Go(st.run)
	return nil
}

func (st *station) run() {
	s := st.server
	gauge := s.metrics.readers.WithLabelValues(strconv.FormatBool(st.link != nil))
	gauge.Inc()
	s.log.Info("reader attached", "reader", st.ID, "model", st.info.Model, "terminal", st.terminalID)
	if st.edge != nil {
		st.watchEdge()
	} else {
		var watches sync.WaitGroup
		for _, kind := range st.slots.Kinds() {
			watches.Go(func() { st.watch(kind) })
		}
		st.firstLook()
		watches.Wait()
	}
	if j := st.currentJob(); j != nil {
		st.withdraw(j, st.whyGone())
		<-j.done
	}

	s.mu.Lock()
	if s.stations[st.ID] == st {
		delete(s.stations, st.ID)
	}
	st.update(func() {
		st.gone = true
		st.announce()
	})
	s.mu.Unlock()
	if st.terminal != nil {
		_ = st.terminal.Close() // Only one with a Merchant of its own can fail.
	}
	gauge.Dec()
	s.log.Info("reader detached", "reader", st.ID)
	close(st.done)
}

func (st *station) whyGone() error {
	if st.server.open.Err() != nil {
		return errShuttingDown
	}
	return errReaderGone
}

// firstLook holds requests back until a card that was lying on the new reader has been
// found. No fixed time suits a relay's link, so there it first makes four exchanges,
// which take turns with those of the watch.
func (st *station) firstLook() {
	look := kernel.RecoveryTime
	if st.relay != nil || st.Cards != nil {
		look /= 4
	}
	for i := 0; st.relay != nil && i < 4; i++ {
		if _, err := st.relay.Firmware(st.alive); err != nil {
			st.relay.Report(err)
			break
		}
	}
	if chans.Pause(st.alive, look) == nil {
		st.endFirstLook()
	}
}

func (st *station) endFirstLook() {
	st.update(func() {
		st.watched = true
		st.arm()
	})
}

// watch serves the cards in one slot. It pauses while a payment has the reader.
func (st *station) watch(kind readers.SlotKind) {
	slot, _ := st.slots.Slot(kind) // The station has it.
	for tap, err := range kernel.Taps(st.alive, slot) {
		if err == nil {
			err = st.serveTap(tap, st.takeTagJob(tap, kind))
		} else if st.isMain(kind) {
			st.fail(err)
		}
		if errors.Is(err, readers.ErrClosed) {
			st.stop()
		} else if err != nil && st.relay != nil {
			st.relay.Report(err)
		}
	}
}

// isMain reports whether a slot is the one that serves requests for tags.
func (st *station) isMain(kind readers.SlotKind) bool { return kind == st.info.Slot }

// takeTagJob returns the request for a tag that was waiting before this one came, or nil.
func (st *station) takeTagJob(tap kernel.Tap, kind readers.SlotKind) *job {
	st.mu.Lock()
	defer st.mu.Unlock()
	j := st.job
	if j == nil || j.payment != nil || j.since.IsZero() || !st.slots.IsFor(tap, kind, j.since) {
		return nil
	}
	j.taken = true
	return j
}

// observe is told of each state that a slot enters.
func (st *station) observe(kind readers.SlotKind, state kernel.SlotState) {
	st.update(func() {
		if state == kernel.Present || state == kernel.Lying {
			st.detected++
		}
		if state == kernel.Present {
			st.detect(time.Now())
		}
		if st.failure != "" && st.isMain(kind) && (state == kernel.Empty || state == kernel.Present || state == kernel.Lying) {
			st.failure = ""
			st.announce()
		}
	})
}

// detect notes when a payment's first card came. It needs the lock.
func (st *station) detect(came time.Time) {
	if j := st.job; j != nil && j.payment != nil && !j.since.IsZero() && j.payment.detected.IsZero() {
		j.payment.detected = came
	}
}

// fail publishes the reader's own error, once.
func (st *station) fail(err error) {
	p := readerFailed.with("%v", err)
	var isNew bool
	st.update(func() {
		if isNew = st.failure != p.Detail; isNew {
			st.failure = p.Detail
			st.announce()
		}
	})
	if isNew {
		st.server.log.Warn("reader failed", "reader", st.ID, "error", p.Detail)
	}
	if j := st.currentJob(); j != nil && errors.Is(err, readers.ErrDisconnected) {
		st.withdraw(j, p)
	}
}

// submit gives the station a job, which it then ends unless withdraw does.
func (st *station) submit(j *job) error {
	st.mu.Lock()
	defer st.mu.Unlock()
	switch {
	case st.alive.Err() != nil:
		return st.whyGone()
	case st.job != nil:
		return readerBusy.with("the reader is %s for another request", st.job.state)
	}
	st.job = j
	st.arm()
	return nil
}

// arm starts the job, once the first look is over. It needs the lock.
func (st *station) arm() {
	switch j := st.job; {
	case j == nil || !st.watched:
	case j.payment == nil && st.edge != nil:
		st.delegate(j)
	case j.payment == nil:
		st.markReady(j)
	default:
		j.taken = true
		go st.pay(j)
	}
}

// markReady needs the lock.
func (st *station) markReady(j *job) {
	j.since = time.Now()
	close(j.ready)
	st.announce()
}

// withdraw ends a job unless the station has taken it.
func (st *station) withdraw(j *job, why error) {
	var waiting bool
	st.update(func() {
		if waiting = st.job == j && !j.taken; waiting {
			st.free()
		} else if j.recall != nil {
			j.recall(why)
		}
	})
	if waiting {
		st.server.end(j, why)
	}
}

func (st *station) currentJob() *job {
	st.mu.Lock()
	defer st.mu.Unlock()
	return st.job
}

// free makes room for the next job. It needs the lock.
func (st *station) free() {
	st.job = nil
	if st.alive.Err() == nil {
		st.announce()
	}
}

// end releases those who wait for a job that its station has freed.
func (s *Server) end(j *job, err error) {
	if j.payment != nil {
		s.mu.Lock()
		delete(s.orders, j.payment.order.ID)
		s.mu.Unlock()
	}
	j.err = err
	close(j.done)
}

// update runs f under the lock, and wakes those who await a change.
func (st *station) update(f func()) {
	st.mu.Lock()
	defer st.mu.Unlock()
	f()
	if st.changed != nil {
		close(st.changed)
		st.changed = nil
	}
}

// await reports whether condition, which runs under the lock, has come true in time.
func (st *station) await(limit time.Duration, condition func() bool) bool {
	timer := time.NewTimer(limit)
	defer timer.Stop()
	for {
		st.mu.Lock()
		if st.changed == nil {
			st.changed = make(chan struct{})
		}
		met, changed := condition(), st.changed
		st.mu.Unlock()
		if met {
			return true
		}
		select {
		case <-changed:
		case <-timer.C:
			return false
		case <-st.done:
			return false
		}
	}
}
