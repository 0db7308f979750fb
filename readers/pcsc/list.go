package pcsc

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"runtime"
	"slices"
	"time"

	"github.com/tapkern/tapkern/readers"
)

// relistTime bounds one wait for a reader to come or go. Older versions of
// pcsc-lite do not report a change that falls between two calls.
const relistTime = time.Second

// idlePause is the least time between two waits that bring no news.
const idlePause = 50 * time.Millisecond

// A monitor is a session whose waits can be cancelled.
type monitor struct {
	*worker
	s       *session
	change  func(current state, limit time.Duration) (state, error)
	timeout time.Duration
}

func newMonitor(s *session, timeout time.Duration) *monitor {
	m := &monitor{newWorker(s.close), s, s.slotChange, timeout}
	m.interrupt = s.cancel
	return m
}

func newListMonitor() (*monitor, error) {
	lib, err := systemLibrary()
	if err != nil {
		return nil, err
	}
	return newMonitor(newSession(lib, pnpReader, 0, maxList), defaultTimeout), nil
}

func (m *monitor) list(ctx context.Context) ([]string, error) {
	return ask(ctx, m.worker, m.timeout, m.s.list, nil)
}

// slotChange waits for at most limit. A system that ends the wait early with no
// news must not make the caller's loop spin.
func (m *monitor) slotChange(ctx context.Context, current state, limit time.Duration) (state, error) {
	start := time.Now()
	next, err := ask(ctx, m.worker, limit+m.timeout, func() (state, error) { return m.change(current, limit) }, nil)
	if errors.Is(err, errCancelled) { // A cancel meant for the wait before.
		if limit == 0 { // The caller needs the slot's state, and current is not it.
			if err := m.closed.Pause(ctx, idlePause); err != nil {
				return current, err
			}
			return m.slotChange(ctx, current, limit)
		}
		next, err = current, nil
	}
	if rest := min(limit, idlePause) - time.Since(start); err == nil && next == current && rest > 0 {
		err = m.closed.Pause(ctx, rest)
	}
	return next, err
}

// List returns the names of the attached readers' slots. With none attached,
// the error wraps [readers.ErrNoReader] and says what to check; on Windows it may
// wrap [ErrNoService] too.
func List(ctx context.Context) ([]string, error) {
	m, err := newListMonitor()
	if err != nil {
		return nil, err
	}
	defer m.close()
	names, err := m.list(ctx)
	if len(names) == 0 {
		err = noReader(err, runtime.GOOS)
	}
	return names, err
}

// noReader explains an empty listing. Windows stops its service with the last
// reader, so there one error means both.
func noReader(err error, goos string) error {
	switch {
	case err == nil:
		return fmt.Errorf("%w: %s", readers.ErrNoReader, adviceReader)
	case goos == "windows" && errors.Is(err, ErrNoService):
		return fmt.Errorf("%w: %w", readers.ErrNoReader, err)
	}
	return err
}

// Watch yields the names of the attached slots, which may be none, at once and
// then whenever they change, until ctx ends. The slots of one reader may appear
// one by one.
//
// When the service stops, as it does on Windows with the last reader, Watch
// yields the error once and carries on. It ends after [ErrNoLibrary].
func Watch(ctx context.Context) iter.Seq2[[]string, error] {
	return func(yield func([]string, error) bool) {
		m, err := newListMonitor()
		if err != nil {
			yield(nil, err)
			return
		}
		defer m.close()

		var last []string
		var failing bool
		var pnp state
		var asked time.Time
		for first := true; ; first = false {
			names, err := m.list(ctx)
			if ctx.Err() != nil {
				return
			}
			changed := first || failing != (err != nil) || !slices.Equal(names, last)
			if changed && !yield(slices.Clone(names), err) {
				return
			}
			// There may be no service, or one that ends every such wait at once.
			if !changed && time.Since(asked) < retryPause && m.closed.Pause(ctx, retryPause) != nil {
				return
			}
			last, failing, asked = names, err != nil, time.Now()
			pnp = m.awaitReaders(ctx, pnp)
		}
	}
}

// awaitReaders returns when the list of readers may have changed.
func (m *monitor) awaitReaders(ctx context.Context, current state) state {
	next, err := ask(ctx, m.worker, relistTime+m.timeout, func() (state, error) {
		next, code := m.s.statusChange(current, relistTime)
		if code == errTimeout {
			code = success
		}
		return next, code.err()
	}, nil)
	if err != nil { // The next listing reports it.
		return stateUnaware
	}
	return next &^ 0xFFFF
}
