package acr122l

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/internal/link"
)

const (
	slowRate = 9600
	fastRate = 115200

	frameGap   = 100 * time.Millisecond // the longest pause within a frame
	quietTime  = 150 * time.Millisecond // of silence, after which nothing more is on its way
	statusWait = 250 * time.Millisecond // for a status frame, once a command has left the port
	probeWait  = 300 * time.Millisecond // for the firmware version
	nakPeriod  = 750 * time.Millisecond // between requests for a missing response

	silenceLimit = 3 * time.Second  // for a reader that gives no sign of having a command
	commandLimit = 10 * time.Second // for one that has accepted it

	maxSends = 4
)

var (
	askFirmware = []byte{claReader, 0, p1Firmware, 0, 0}

	errNotTaken = fmt.Errorf("%w: it keeps finding the command damaged: check the cable", readers.ErrProtocol)
	errInDoubt  = fmt.Errorf("%w: it both refused and accepted the command", readers.ErrProtocol)
	errSilent   = fmt.Errorf("%w: check its cable, or switch its power off and on", readers.ErrTimeout)
)

type baudSetter interface{ SetBaudRate(rate int) error }

// A controller keeps its last response for a NAK. Its numbers are its own, and a
// probe replaces any response of unknown number, so that an old response can never
// bear a new command's number.
type controller struct {
	seq    byte // the next
	probed bool
}

// A wire exchanges commands and responses (section 4), for one goroutine at a time.
type wire struct {
	link *link.Link
	port baudSetter // nil if the rate is fixed
	rate int        // of the port; 0 if it is fixed

	controllers [3]controller
	out, aux    []byte // the command's frame; a NAK or a probe
	response    frame

	adrift    bool      // an exchange has failed, so frames may be under way, or the rate wrong
	busyUntil time.Time // how long the last accepted command may take
	asked     bool      // the latest exchange sent a NAK or a probe

	// caughtUp says that the last frame sent is known to be answered. Until then a
	// refusal, or an old response, may be about that frame instead of a command.
	caughtUp bool

	// echoed says that the latest exchange met a second, unasked response to an
	// earlier command, which may thus have reached the reader twice.
	echoed bool
}

func newWire(pipe io.ReadWriteCloser) wire {
	port, _ := pipe.(baudSetter)
	return wire{link: link.New(pipe, link.Config{Framing: measure, Gap: frameGap}), port: port, adrift: true}
}

func (w *wire) setRate(rate int) error {
	if w.port == nil {
		return nil
	}
	if err := w.port.SetBaudRate(rate); err != nil {
		return fmt.Errorf("setting the port to %d baud: %w", rate, err)
	}
	w.rate = rate
	return nil
}

// controller returns the main one for a change of baud rate too.
func (w *wire) controller(stx byte) *controller {
	return &w.controllers[int(stx/stxStep)%len(w.controllers)]
}

func (c *controller) nextSeq() byte {
	c.seq++
	return c.seq - 1
}

// exchange returns the response to q, which lasts until the next exchange. busy is
// how long the command is known to take.
func (w *wire) exchange(ctx context.Context, q request, busy time.Duration) (frame, error) {
	if err := w.regain(ctx); err != nil {
		return nil, err
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	w.adrift, w.echoed = true, false
	c := w.controller(q.stx)
	if !c.probed {
		if _, err := w.probe(ctx, q.stx, 0, time.Now().Add(silenceLimit)); err != nil {
			return nil, err
		}
	}
	seq := c.nextSeq()
	w.out = q.appendFrame(w.out[:0], seq)
	for range maxSends {
		caughtUp := w.caughtUp
		taken, err := w.attempt(ctx, q.stx, seq, busy, false)
		if err == nil && !taken && (w.asked || !caughtUp) {
			taken, err = w.confirm(ctx, q.stx, seq, busy)
		}
		if err != nil {
			return nil, err
		}
		if taken {
			w.adrift, w.caughtUp, w.busyUntil = false, !w.asked, time.Time{}
			return w.response, nil
		}
		// Status frames have no sequence number, so the refusal may have been an
		// earlier frame's. The line keeps its order: if the command was taken after
		// all, that shows before the answer to a probe does.
		clean, err := w.probe(ctx, q.stx, seq, time.Now().Add(silenceLimit))
		if err != nil {
			return nil, err
		}
		if !clean {
			return nil, errInDoubt
		}
	}
	return nil, errNotTaken
}

// confirm finds out for certain whether a command was taken, where the sign that it
// was not may be stale. Another controller's answer shows that nothing older is on
// the line, and leaves this one's last response for a NAK to fetch.
func (w *wire) confirm(ctx context.Context, stx, seq byte, busy time.Duration) (taken bool, err error) {
	if stx == stxBaud { // It is harmless to repeat.
		return false, nil
	}
	other := byte(stxMain)
	if stx == stxMain {
		other += stxStep
	}
	if _, err := w.probe(ctx, other, 0, time.Now().Add(silenceLimit)); err != nil {
		return false, err
	}
	return w.attempt(ctx, stx, seq, busy, true)
}

// An attempt is what is known of one sending of a command.
type attempt struct {
	accepted bool // a positive status frame came
	noisy    bool

	// What the latest frame says. After noise, a frame may be no more than a card's
	// data inside a damaged response, so it counts only if silence follows.
	answered, refused bool
}

// attempt sends w.out, or only a NAK, and waits for the command's response or for a
// sign that the reader did not take it.
func (w *wire) attempt(ctx context.Context, stx, seq byte, busy time.Duration, nak bool) (taken bool, err error) {
	start, askedBefore := time.Now(), w.asked
	limit := start.Add(silenceLimit + busy)
	if nak {
		err = w.askAgain(ctx, stx, limit, false)
	} else {
		w.asked, err = false, w.link.Send(ctx, w.out, limit)
	}
	if err != nil {
		return false, err
	}
	var a attempt
	for wait := statusWait + w.lineTime(len(w.out)); ; {
		f, err := w.next(ctx, wait, limit)
		switch {
		case errors.Is(err, link.ErrDamaged):
			a.noisy, a.answered, a.refused, wait = true, false, false, quietTime
		case errors.Is(err, readers.ErrTimeout):
			if a.answered || a.refused && !a.accepted {
				return a.answered, nil
			}
			if err := w.askAgain(ctx, stx, limit, a.noisy); err != nil {
				return false, err
			}
			wait = nakPeriod
		case err != nil:
			return false, err
		case !f.from(stx):
		case f.accepts():
			limit = start.Add(commandLimit + busy)
			a.accepted, w.busyUntil, wait = true, limit, busy+nakPeriod
		case f.isStatus():
			if !w.asked { // Later, the damaged frame may be the NAK.
				a.refused, wait = true, quietTime
			}
		case f.seq() == seq:
			w.response = append(w.response[:0], f...)
			if !a.noisy {
				return true, nil
			}
			a.answered, wait = true, quietTime
		case w.asked: // The reader's last response is still an earlier command's.
			a.refused, wait = true, quietTime
		case !askedBefore:
			w.echoed = true
		}
	}
}

// askAgain sends a NAK, which a busy reader ignores, unless time is up.
func (w *wire) askAgain(ctx context.Context, stx byte, limit time.Time, noisy bool) error {
	switch {
	case time.Now().Before(limit):
		w.asked, w.aux = true, request{stx: stx, kind: msgNAK}.appendFrame(w.aux[:0], 0)
		return w.link.Send(ctx, w.aux, limit)
	case noisy:
		return link.ErrDamaged
	}
	return errSilent
}

// next waits for a frame for the given time, but not past limit.
func (w *wire) next(ctx context.Context, wait time.Duration, limit time.Time) (frame, error) {
	if due := time.Now().Add(wait); due.Before(limit) {
		limit = due
	}
	return w.link.Next(ctx, limit)
}

// lineTime is how long n bytes take, of 10 bits each.
func (w *wire) lineTime(n int) time.Duration {
	return time.Duration(n) * 10 * time.Second / time.Duration(max(w.rate, slowRate))
}

// probe asks for the firmware version until it comes, which leaves the line empty
// and the reader idle. It reports whether nothing came before it that could belong
// to the command numbered pending.
func (w *wire) probe(ctx context.Context, stx, pending byte, limit time.Time) (clean bool, err error) {
	if stx == stxBaud {
		stx = stxMain
	}
	w.asked, clean = true, true
	c := w.controller(stx)
	first, accepted, failure := c.seq, 0, errSilent
	for sent := 1; time.Now().Before(limit); sent++ {
		w.aux = request{stx: stx, kind: msgTransfer, data: askFirmware}.appendFrame(w.aux[:0], c.nextSeq())
		if err := w.link.Send(ctx, w.aux, limit); err != nil {
			return false, err
		}
		for due := time.Now().Add(probeWait); time.Now().Before(due); {
			switch f, err := w.next(ctx, probeWait, due); {
			case errors.Is(err, link.ErrDamaged):
				clean = false
			case errors.Is(err, readers.ErrTimeout):
			case err != nil:
				return false, err
			case f.accepts():
				accepted++
			case f.isStatus():
			case int(f.seq()-first) >= sent || !f.from(stx):
				clean = clean && f.seq() != pending
			case !bytes.HasPrefix(f.data(), []byte(model)):
				failure = fmt.Errorf("%w: the device calls itself %.24q", errStranger, f.data())
			default:
				c.probed, w.caughtUp = true, f.seq() == c.seq-1
				if sent > 1 {
					err = w.drain(ctx)
				}
				return clean && accepted <= 1, err
			}
		}
	}
	return false, failure
}

var errStranger = fmt.Errorf("%w: it is not an %s", readers.ErrProtocol, model)

// drain waits for the answers to any further probes.
func (w *wire) drain(ctx context.Context) error {
	for limit := time.Now().Add(silenceLimit); ; {
		switch _, err := w.next(ctx, quietTime, limit); {
		case errors.Is(err, readers.ErrTimeout):
			return nil
		case err != nil && !errors.Is(err, link.ErrDamaged):
			return err
		}
	}
}

// regain gets back in step with the reader, if need be, at either baud rate: a
// reader whose power was cut is back at its initial one.
func (w *wire) regain(ctx context.Context) error {
	if !w.adrift {
		return nil
	}
	for i := range w.controllers {
		w.controllers[i].probed = false
	}
	limit := time.Now().Add(silenceLimit + max(time.Until(w.busyUntil), 0))
	for {
		_, err := w.probe(ctx, stxMain, 0, time.Now().Add(2*probeWait))
		if err == nil {
			w.adrift, w.busyUntil = false, time.Time{}
		}
		if !errors.Is(err, readers.ErrTimeout) || !time.Now().Before(limit) {
			return err
		}
		if err := w.setRate(slowRate + fastRate - w.rate); err != nil {
			return err
		}
	}
}
