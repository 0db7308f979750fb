package pcsc

import (
	"runtime"
	"strings"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/tapkern/tapkern/apdu"
)

const (
	maxCommand  = 4 + 3 + apdu.MaxData + 2
	maxResponse = apdu.MaxNe + 2
	maxControl  = 0xFFFF
	maxName     = 1024 // bytes
	maxList     = 32 << 10
)

// A frame is the memory that the library's calls point into. It is pinned once
// and reused, so that a call does not allocate.
type frame struct {
	args                    [7]uintptr
	handle                  handle
	protocol, length, flags dword
	atrLen                  dword
	request                 ioRequest
	state                   readerState
	name                    [maxName]byte
	atr                     [atrSize]byte
}

// A session is one PC/SC context, established on demand and again after the
// service has gone. pcsc-lite blocks every context of the process while two
// calls contend for one, so a session is for one goroutine at a time, but for
// cancel.
type session struct {
	lib     *library
	context atomic.Uintptr
	open    bool
	f       *frame
	in, out []byte
	pinner  runtime.Pinner
}

// newSession returns a session for the named slot, with buffers of the given
// sizes. It must be closed.
func newSession(lib *library, name string, out, in int) *session {
	s := &session{lib: lib, f: new(frame), out: make([]byte, max(out, 1)), in: make([]byte, max(in, 1))}
	s.pinner.Pin(s.f)
	s.pinner.Pin(&s.out[0])
	s.pinner.Pin(&s.in[0])
	copy(s.f.name[:maxName-charSize], encodeText(name))
	return s
}

func (s *session) close() {
	s.drop()
	s.pinner.Unpin()
}

// address is for pinned memory only.
func address[T any](p *T) uintptr { return uintptr(unsafe.Pointer(p)) } //nolint:gosec // C needs it.

func (s *session) call(f function, args ...uintptr) Error {
	code := s.lib.call(f, s.f.args[:copy(s.f.args[:], args)])
	if code != success && f != fnReleaseContext && code.endsContext() {
		s.drop()
	}
	return code
}

// drop releases the context, and with it every card handle.
func (s *session) drop() {
	if s.open {
		s.open = false
		_ = s.call(fnReleaseContext, s.context.Load()) // It fails only if the service has gone.
	}
}

// withContext makes a call that is safe to repeat, and repeats it on a new
// context if the service was restarted under the old one.
func (s *session) withContext(call func(context uintptr) Error) Error {
	if s.open {
		if code := call(s.context.Load()); s.open {
			return code
		}
	}
	if code := s.call(fnEstablishContext, scopeSystem, 0, 0, address(&s.f.handle)); code != success {
		return code
	}
	s.context.Store(widen(s.f.handle))
	s.open = true
	return call(s.context.Load())
}

// widen makes an argument of a handle, whose size differs between systems.
func widen[H uint32 | uintptr](h H) uintptr { return uintptr(h) }

// cancel ends a statusChange that is under way on another goroutine. It has no
// effect on one that has not yet begun to wait.
func (s *session) cancel() { _ = s.lib.call(fnCancel, []uintptr{s.context.Load()}) }

func (s *session) list() ([]string, error) {
	code := s.withContext(func(context uintptr) Error {
		s.f.length = dword(len(s.in) / charSize)
		return s.call(fnListReaders, context, 0, address(&s.in[0]), address(&s.f.length))
	})
	if code == errNoReaders {
		return nil, nil
	}
	if code != success {
		return nil, code
	}
	text := decodeText(s.received(s.f.length * charSize))
	return strings.FieldsFunc(text, func(r rune) bool { return r == 0 }), nil
}

// statusChange waits until the slot's state differs from current. If it does
// not in time, the result is current, with errTimeout.
func (s *session) statusChange(current state, limit time.Duration) (state, Error) {
	code := s.withContext(func(context uintptr) Error {
		s.f.state = readerState{reader: address(&s.f.name), current: dword(current)}
		return s.call(fnGetStatusChange, context, uintptr(limit.Milliseconds()), address(&s.f.state), 1)
	})
	if code != success {
		return current, code
	}
	return state(s.f.state.event) &^ stateChanged, success
}

// slotChange is statusChange for a slot that should be there. Time running out
// is no error.
func (s *session) slotChange(current state, limit time.Duration) (state, error) {
	next, code := s.statusChange(current, limit)
	switch {
	case code != success && code != errTimeout:
		return next, code
	case next.has(stateUnknown | stateUnavailable | stateIgnore):
		return next, errUnavailable
	}
	return next, nil
}

// connect returns a card handle, and leaves its protocol in the frame.
func (s *session) connect(mode, protocols uintptr) (uintptr, Error) {
	code := s.withContext(func(context uintptr) Error {
		return s.call(fnConnect, context, address(&s.f.name), mode, protocols, address(&s.f.handle), address(&s.f.protocol))
	})
	return widen(s.f.handle), code
}

func (s *session) reconnect(card, mode, protocols uintptr) Error {
	return s.call(fnReconnect, card, mode, protocols, resetCard, address(&s.f.protocol))
}

// disconnect ends any transaction too.
func (s *session) disconnect(card, disposition uintptr) {
	if s.open && s.call(fnDisconnect, card, disposition) != success {
		s.drop() // The handle must not keep the card from others.
	}
}

// status returns the ATR, which lives until the next call, and leaves the
// protocol in the frame.
func (s *session) status(card uintptr) ([]byte, Error) {
	f := s.f
	f.length, f.atrLen = maxName/charSize, atrSize
	code := s.call(fnStatus, card, address(&s.in[0]), address(&f.length), address(&f.flags),
		address(&f.protocol), address(&f.atr), address(&f.atrLen))
	return f.atr[:min(f.atrLen, atrSize)], code
}

// transmit returns the response, which lives until the next call.
func (s *session) transmit(card uintptr, protocol dword, command []byte) ([]byte, Error) {
	f, n := s.f, copy(s.out, command)
	defer clear(s.out[:n]) // It may hold a PIN or a key.
	f.request, f.length = ioRequest{protocol, dword(unsafe.Sizeof(f.request))}, maxResponse
	code := s.call(fnTransmit, card, address(&f.request), address(&s.out[0]), uintptr(n), 0, address(&s.in[0]), address(&f.length))
	if code != success {
		return nil, code
	}
	return s.received(f.length), success
}

// control returns the answer, which lives until the next call.
func (s *session) control(card uintptr, request uint32, command []byte) ([]byte, error) {
	n := copy(s.out, command)
	defer clear(s.out[:n])
	code := s.call(fnControl, card, uintptr(request), address(&s.out[0]), uintptr(n), address(&s.in[0]), maxControl, address(&s.f.length))
	if code != success {
		return nil, code
	}
	return s.received(s.f.length), nil
}

func (s *session) received(n dword) []byte { return s.in[:min(n, dword(len(s.in)))] }
