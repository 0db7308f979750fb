//go:build !(386 || arm || mips || mipsle)

package acquirer

import (
	"slices"
	"strings"
	"sync"

	"github.com/moov-io/iso8583"
)

// An answerKey is what a request and its answer always have in common.
type answerKey struct {
	class, function byte // of the message type, so that a late approval cannot acknowledge its reversal
	terminal, stan  string
}

func keyOf(m *iso8583.Message) answerKey {
	k := answerKey{stan: strings.TrimLeft(get(m, fieldSTAN), "0")}
	if mti := get(m, 0); len(mti) == 4 {
		k.class, k.function = mti[1], mti[2]&^1
	}
	if !k.isNetwork() {
		k.terminal = get(m, fieldTerminalID)
	}
	return k
}

func (k answerKey) isNetwork() bool { return k.class == '8' }

// extends reports whether k agrees with each part of a key that was read in part.
func (k answerKey) extends(part answerKey) bool {
	return (part.class == 0 || part.class == k.class && part.function == k.function) &&
		(part.stan == "" || part.stan == k.stan) && (part.terminal == "" || part.terminal == k.terminal)
}

func isAnswer(m *iso8583.Message) bool {
	mti := get(m, 0)
	return len(mti) == 4 && mti[2]&1 == 1
}

// isRequest reports whether m is a request or an advice, which the host awaits an answer to.
func isRequest(m *iso8583.Message) bool {
	mti := get(m, 0)
	return len(mti) == 4 && (mti[2] == '0' || mti[2] == '2')
}

// marks are the fields that tell two requests with one key apart. A host may
// echo each, leave it out or, but for the merchant, put its own value there.
type marks struct{ merchant, rrn, localTime, amount, sent string }

func marksOf(m *iso8583.Message) marks {
	return marks{get(m, fieldMerchantID), get(m, fieldRRN), get(m, fieldLocalTime), get(m, fieldAmount), get(m, fieldSent)}
}

// repeats reports whether two messages are tries of one request.
func (m marks) repeats(earlier marks) bool {
	earlier.sent = m.sent
	return m == earlier
}

// owns reports whether an answer with the waiter's key is to its request. If an
// earlier request had that key, the answer must echo something that only this one had.
func (w *waiter) owns(answer marks) bool {
	own := w.marks
	if answer.merchant != "" && own.merchant != "" && answer.merchant != own.merchant {
		return false
	}
	shows := func(echoed, own, rival string) bool { return echoed != "" && echoed == own && own != rival }
	return !slices.ContainsFunc(w.rivals, func(rival marks) bool {
		if shows(answer.rrn, rival.rrn, own.rrn) {
			return true
		}
		return !shows(answer.merchant, own.merchant, rival.merchant) && !shows(answer.rrn, own.rrn, rival.rrn) &&
			!shows(answer.localTime, own.localTime, rival.localTime) && !shows(answer.sent, own.sent, rival.sent) &&
			!shows(answer.amount, own.amount, rival.amount)
	})
}

// past remembers the requests whose answers may yet come, late or a second time,
// on any connection. A key comes again when trace numbers wrap, or when two
// journals use one terminal ID.
type past struct {
	mu              sync.Mutex
	sent, abandoned recent // apart, so that busy traffic does not push out what was never answered
}

// enter records a request, and returns the other requests that had its key.
func (p *past) enter(key answerKey, m marks) (rivals []marks) {
	if key.isNetwork() {
		return nil
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, requests := range []map[answerKey]marks{p.sent.newer, p.sent.older, p.abandoned.newer, p.abandoned.older} {
		if earlier, ok := requests[key]; ok && !m.repeats(earlier) {
			rivals = append(rivals, earlier)
		}
	}
	p.sent.add(key, m)
	return rivals
}

func (p *past) abandon(key answerKey, m marks) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.abandoned.add(key, m)
}

// recent holds at least the last recentSize requests, and at most twice as many.
type recent struct{ newer, older map[answerKey]marks }

const recentSize = 4096

func (r *recent) add(key answerKey, m marks) {
	if r.newer == nil || len(r.newer) == recentSize {
		r.newer, r.older = make(map[answerKey]marks), r.newer
	}
	r.newer[key] = m
}
