package hostsim

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/mpos/pin"
	"github.com/tapkern/tapkern/sim/emvsim"
)

// OpeningBalance is what an account holds at first, in minor units. Accounts
// have no currency.
const OpeningBalance = 100_000_000

// The response codes that the host gives.
const (
	approved          = "00"
	doNotHonour       = "05"
	invalid           = "12"
	originalNotFound  = "25"
	formatError       = "30"
	insufficientFunds = "51"
	wrongPIN          = "55"
	badCryptogram     = "82"
	duplicate         = "94"
)

// The reasons that a reversal gives in field 39.
const (
	voided   = "17"
	timedOut = "68"
)

const sentLayout = "0102150405" // of field 7

// A Booking is a payment that the host has approved, as it stands now. MerchantID,
// TerminalID, STAN and Time are those of its request.
type Booking struct {
	MerchantID, TerminalID string
	STAN                   int
	Time                   time.Time // to the second
	RRN, Reference         string    // as the host answered them
	Currency               int       // the ISO 4217 number
	Charged                int64     // what has left the account: negative for a refund, zero once reversed
}

// A paymentKey is how a request, its advice and its reversal name a payment.
type paymentKey struct{ merchant, terminal, stan, sent string }

func keyOf(m message, stan, sent string) paymentKey {
	return paymentKey{strings.TrimSpace(m[42]), strings.TrimSpace(m[41]), stan, sent}
}

// A payment is a request that the host has seen, whatever it answered.
type payment struct {
	Booking
	pan    string
	amount int64 // as requested
	unseen bool  // only its reversal has come
}

// Bookings lists the payments that the host has approved, oldest first.
func (h *Host) Bookings() []Booking {
	h.mu.Lock()
	defer h.mu.Unlock()
	all := make([]Booking, len(h.booked))
	for i, p := range h.booked {
		all[i] = p.Booking
	}
	return all
}

// Restore tells the host of payments that an earlier Host has approved, so that
// they can be voided. They count in Total, but in no card's balance. A payment that
// the host knows already is left as it is.
func (h *Host) Restore(bookings ...Booking) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, b := range bookings {
		key := paymentKey{b.MerchantID, b.TerminalID, fmt.Sprintf("%06d", b.STAN), b.Time.UTC().Format(sentLayout)}
		if h.payments[key] == nil {
			p := &payment{Booking: b, amount: max(b.Charged, -b.Charged)}
			h.payments[key], h.booked = p, append(h.booked, p)
			h.total += b.Charged
		}
	}
}

// SetBalance sets what an account holds.
func (h *Host) SetBalance(pan string, minor int64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.changes[pan] = minor - OpeningBalance
}

// Balance returns what an account holds.
func (h *Host) Balance(pan string) int64 {
	h.mu.Lock()
	defer h.mu.Unlock()
	return OpeningBalance + h.changes[pan]
}

// Total returns what has left all accounts: sales less refunds and reversals.
func (h *Host) Total() int64 {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.total
}

func (h *Host) process(m message) message {
	switch {
	case m[0] == "0800" && m[70] == "301":
		return m.answer(approved)
	case !m.has(3, 4, 7, 11, 22, 37, 41, 42, 49):
		return m.answer(formatError)
	}
	switch m[0] {
	case "0100", "0200":
		return h.authorize(m)
	case "0220", "0221":
		return m.answer(h.advise(m))
	case "0400", "0401":
		return m.answer(h.reverse(m))
	}
	return m.answer(invalid)
}

func (h *Host) authorize(m message) message {
	cryptogram, code := h.verify(m)
	if code == approved && !h.verifyPIN(m) {
		code = wrongPIN
	}
	booking, code := h.book(m, code, true)
	answer := m.answer(code)
	answer[37] = fmt.Sprintf("%-12s", booking.RRN)
	answer.addPrivate("RF", booking.Reference)
	if code == approved {
		answer[38] = fmt.Sprintf("S%05d", h.approvals.Add(1)%100_000)
	}
	if cryptogram.Type == emvsim.ARQC {
		data, err := cryptogram.Answer(code, h.options.Scripts...)
		if err == nil {
			answer[55] = string(data)
		}
	}
	return answer
}

// advise books whatever the balance, since the card has already approved.
func (h *Host) advise(m message) string {
	cryptogram, code := h.verify(m)
	switch {
	case code != approved:
		return code
	case cryptogram.Type != emvsim.TC && !isRefund(m):
		return doNotHonour
	}
	_, code = h.book(m, code, false)
	if code == duplicate {
		return approved
	}
	return code
}

func (h *Host) verify(m message) (emvsim.Cryptogram, string) {
	if strings.HasPrefix(m[22], "91") {
		if !strings.HasPrefix(m[35], m[2]) || h.options.Issuer.VerifyTrack2(m[35]) != nil {
			return emvsim.Cryptogram{}, badCryptogram
		}
		return emvsim.Cryptogram{}, approved
	}
	c, err := h.options.Issuer.Verify(m[2], m[23], []byte(m[55]))
	switch {
	case err != nil || fmt.Sprintf("%012d", c.Amount) != m[4] || c.Currency != m[49]:
		return emvsim.Cryptogram{}, badCryptogram
	case c.Type == emvsim.AAC && !isRefund(m): // A card answers a refund with an AAC.
		return c, doNotHonour
	}
	return c, approved
}

func (h *Host) verifyPIN(m message) bool {
	if m[52] == "" {
		return true
	}
	block := pin.Block{Format: pin.Format0, Data: []byte(m[52]), KSN: []byte(m[53])}
	if len(block.Data) == 16 {
		block.Format = pin.Format4
	}
	pan, err := emv.ParsePAN(m[2])
	if err != nil {
		return false
	}
	entered, err := pin.DecryptDUKPT(baseKey(block.Format == pin.Format4), block, pan)
	return err == nil && h.options.Issuer.VerifyPIN(m[2], entered.Reveal())
}

func isRefund(m message) bool { return strings.HasPrefix(m[3], "20") }

// book records a request, and moves the money if the verdict so far is an approval.
func (h *Host) book(m message, verdict string, online bool) (Booking, string) {
	amount, err := strconv.ParseInt(m[4], 10, 64)
	p := &payment{Booking: describe(m), pan: m[2], amount: amount}
	if err != nil || amount < 0 {
		return p.Booking, formatError
	}
	if isRefund(m) {
		amount = -amount
	}
	key := keyOf(m, m[11], m[7])
	h.mu.Lock()
	defer h.mu.Unlock()
	if first := h.payments[key]; first != nil {
		return first.Booking, duplicate
	}
	h.payments[key] = p
	if online && h.options.AssignReferences {
		p.RRN, p.Reference = fmt.Sprintf("H%011d", len(h.payments)), fmt.Sprintf("TXN-%d", len(h.payments))
	}
	switch {
	case verdict != approved:
		return p.Booking, verdict
	case online && amount > OpeningBalance+h.changes[p.pan]:
		return p.Booking, insufficientFunds
	}
	h.booked = append(h.booked, p)
	h.charge(p, amount)
	return p.Booking, approved
}

func describe(m message) Booking {
	b := Booking{MerchantID: strings.TrimSpace(m[42]), TerminalID: strings.TrimSpace(m[41]), RRN: strings.TrimSpace(m[37])}
	b.STAN, _ = strconv.Atoi(m[11])
	b.Currency, _ = strconv.Atoi(m[49])
	b.Time, _ = time.Parse("2006"+sentLayout, time.Now().UTC().Format("2006")+m[7]) // Field 7 has no year.
	return b
}

// charge sets what a payment takes from its account.
func (h *Host) charge(p *payment, amount int64) {
	h.changes[p.pan] -= amount - p.Charged
	h.total += amount - p.Charged
	p.Charged = amount
}

func (h *Host) reverse(m message) string {
	amount, err := strconv.ParseInt(m[4], 10, 64)
	if err != nil || !m.has(39, 90) {
		return formatError
	}
	key := keyOf(m, m[90][4:10], m[90][10:20])
	h.mu.Lock()
	defer h.mu.Unlock()
	p := h.payments[key]
	switch {
	case p == nil: // The reversal may have overtaken its request, which must then fail.
		h.payments[key] = &payment{Booking: describe(m), unseen: true}
		return originalNotFound
	case p.unseen, m[39] != timedOut && (strings.TrimSpace(m[37]) != p.RRN || m.private("RF") != p.Reference):
		return originalNotFound
	case p.amount != amount || p.pan != "" && m[2] != "" && m[2] != p.pan:
		return invalid
	}
	h.charge(p, 0)
	return approved
}
