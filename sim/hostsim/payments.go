package hostsim

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/tapkern/tapkern/mpos/acquirer"
	"github.com/tapkern/tapkern/sim/emvsim"
)

// The response codes that the host gives.
const (
	approved          = "00"
	doNotHonour       = "05"
	partial           = "10"
	invalid           = "12"
	invalidAmount     = "13"
	originalNotFound  = "25"
	formatError       = "30"
	insufficientFunds = "51"
	wrongPIN          = "55"
	badMAC            = "63"
	badCryptogram     = "82"
	notSignedOn       = "91"
	duplicate         = "94"
	outOfBalance      = "95"
)

// The reasons that a reversal gives in field 39.
const (
	voided   = "17"
	timedOut = "68"
)

// operation says what a request or an advice asks for.
func (m message) operation() acquirer.Operation {
	switch kind := m[0][:3]; {
	case kind == "050" || kind == "032":
		return acquirer.Reconciliation
	case kind == "062":
		return acquirer.ScriptReport
	case kind == "022" && m[25] == "06":
		return acquirer.Capture
	case kind == "022" && strings.HasPrefix(m[3], "02"):
		return acquirer.Tip
	case kind == "010" && m[25] == "06" && m.private("IN") != "":
		return acquirer.Increment
	case kind == "010" && m[25] == "06":
		return acquirer.Hold
	case kind != "040" && isRefund(m) && m[90] != "":
		return acquirer.ReferencedRefund
	case kind != "040" && strings.HasPrefix(m[3], "09"):
		return acquirer.Cashback
	}
	return acquirer.Payment
}

func (h *Host) process(m message, f Fault) message {
	switch {
	case m[0] == "0500":
		return h.reconcile(m)
	case m[0] == "0320":
		return m.answer(h.upload(m))
	case !m.has(3, 7, 11, 22, 37, 41, 42, 49) || m.amount() < 0:
		return m.answer(formatError)
	}
	switch m[0] {
	case "0100", "0200":
		return h.authorize(m, f.ApproveOnly)
	case "0220", "0221", "0620", "0621":
		return m.answer(h.advise(m))
	case "0400", "0401":
		return m.answer(h.reverse(m))
	}
	return m.answer(invalid)
}

func (h *Host) authorize(m message, limit int64) message {
	cryptogram, verdict := emvsim.Cryptogram{}, approved
	if op := m.operation(); op != acquirer.Increment && op != acquirer.ReferencedRefund {
		cryptogram, verdict = h.judge(m)
	}
	answer := h.decide(m, verdict, limit)
	if cryptogram.Type == emvsim.ARQC {
		data, err := cryptogram.Answer(answer[39], h.options.Scripts...)
		if err == nil {
			answer[55] = string(data)
		}
	}
	return answer
}

// decide records a request, and books it if the verdict so far is an approval.
func (h *Host) decide(m message, verdict string, limit int64) message {
	h.mu.Lock()
	defer h.mu.Unlock()
	if first := h.entries[m.key()]; first != nil {
		return first.quotedIn(m.answer(duplicate))
	}
	e := &entry{payment: newPayment(m), operation: m.operation(), asked: m.amount(), verdict: verdict}
	h.entries[m.key()] = e
	if h.options.AssignReferences {
		h.references++
		e.RRN, e.Reference = fmt.Sprintf("H%011d", h.references), fmt.Sprintf("TXN-%d", h.references)
	}
	switch {
	case verdict != approved:
	case e.operation == acquirer.Increment:
		e.verdict = h.increment(m, e)
	case e.operation == acquirer.ReferencedRefund:
		e.verdict = h.refund(m, e)
	default:
		e.verdict = h.pay(m, e, limit)
	}
	answer := e.quotedIn(m.answer(e.verdict))
	if e.stands() {
		h.approvals++
		answer[38] = fmt.Sprintf("S%05d", h.approvals%100_000)
	}
	if e.verdict == partial {
		answer[4] = fmt.Sprintf("%012d", e.Charged+e.Held)
	}
	return answer
}

func (e *entry) quotedIn(answer message) message {
	if e.payment != nil {
		answer[37] = fmt.Sprintf("%-12s", e.RRN)
		answer.addPrivate("RF", e.Reference)
	}
	return answer
}

// isQuoted reports whether a message has the payment's references.
func (p *payment) isQuoted(m message, rrn string) bool {
	return strings.TrimSpace(rrn) == p.RRN && m.private("RF") == p.Reference
}

// original returns the approved payment that a step names and quotes, or nil.
func (h *Host) original(m message, rrn string) *payment {
	if m[90] == "" {
		return nil
	}
	if e := h.entries[m.named()]; e.stands() && e.isQuoted(m, rrn) {
		return e.payment
	}
	return nil
}

func (h *Host) pay(m message, e *entry, limit int64) string {
	amount, funds := min(e.asked, cmp.Or(limit, e.asked)), h.available(e.pan)
	switch {
	case isRefund(m):
		h.open(e.payment, -e.asked, 0)
		return approved
	case amount <= funds:
	case funds > 0 && m.private("PA") != "" && e.Cashback == 0:
		amount = funds
	default:
		return insufficientFunds
	}
	if e.operation == acquirer.Hold {
		h.open(e.payment, 0, amount)
	} else {
		h.open(e.payment, amount, 0)
	}
	if amount < e.asked {
		return partial
	}
	return approved
}

func (h *Host) open(p *payment, charged, held int64) {
	h.booked = append(h.booked, p)
	h.set(p, charged, held)
}

func (h *Host) increment(m message, e *entry) string {
	hold := h.original(m, m[37])
	if hold == nil {
		return originalNotFound
	}
	e.payment = hold
	switch {
	case hold.Held == 0:
		return invalid
	case e.asked > h.available(hold.pan):
		return insufficientFunds
	}
	h.set(hold, 0, hold.Held+e.asked)
	return approved
}

func (h *Host) refund(m message, e *entry) string {
	sale := h.original(m, m.private("OR"))
	switch {
	case sale == nil:
		return originalNotFound
	case e.Currency != sale.Currency || e.asked > sale.Charged-sale.refunded:
		return invalidAmount
	}
	e.sale, e.pan = sale, sale.pan
	h.open(e.payment, -e.asked, 0)
	return approved
}

// advise books whatever the balance, since the goods have gone.
func (h *Host) advise(m message) string {
	e := &entry{operation: m.operation(), asked: m.amount(), verdict: approved}
	offline := e.operation == acquirer.Payment || e.operation == acquirer.Cashback
	if offline {
		cryptogram, code := h.verify(m)
		if code != approved {
			return code
		}
		if cryptogram.Type != emvsim.TC && !isRefund(m) {
			return doNotHonour
		}
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.entries[m.key()] != nil || e.operation == acquirer.ScriptReport {
		return approved
	}
	switch p := h.original(m, m[37]); {
	case offline:
		e.payment = newPayment(m)
		h.open(e.payment, m.signedAmount(), 0)
	case p == nil:
		return originalNotFound
	case e.operation == acquirer.Capture && p.Held == 0, e.operation == acquirer.Tip && (p.Charged <= 0 || p.Batch != 0):
		return invalid
	default:
		e.payment, p.Tip = p, m.additional(tipAmount)
		h.set(p, e.asked, 0)
	}
	h.entries[m.key()] = e
	return approved
}

func (h *Host) reverse(m message) string {
	if !m.has(39, 90) {
		return formatError
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	e := h.entries[m.named()]
	switch {
	case e == nil: // The reversal may have overtaken its request, which must then fail.
		h.entries[m.named()] = new(entry)
		return originalNotFound
	case e.payment == nil, m[39] != timedOut && !e.isQuoted(m, m[37]):
		return originalNotFound
	case !e.stands():
		return approved
	case e.pan != "" && m[2] != "" && m[2] != e.pan:
		return invalid
	case e.operation == acquirer.Increment:
		h.set(e.payment, e.Charged, max(0, e.Held-e.asked))
	case e.operation == acquirer.Hold && e.Charged == 0:
		h.set(e.payment, 0, 0)
	case e.operation == acquirer.Hold, e.operation == acquirer.Tip, e.Batch != 0, e.refunded != 0,
		m.amount() != e.asked && m.signedAmount() != e.Charged:
		return invalid
	default:
		h.set(e.payment, 0, 0)
	}
	e.undone = true
	return approved
}
