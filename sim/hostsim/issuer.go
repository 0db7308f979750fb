package hostsim

import (
	"fmt"
	"strings"

	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/mpos/pin"
	"github.com/tapkern/tapkern/sim/emvsim"
)

// judge is the issuer's verdict on a request with a card, before it looks at the balance.
func (h *Host) judge(m message) (emvsim.Cryptogram, string) {
	cryptogram, code := h.verify(m)
	switch {
	case code != approved:
		return cryptogram, code
	case !h.verifyPIN(m):
		return cryptogram, wrongPIN
	}
	return cryptogram, h.demand(m)
}

// demand asks for a step-up, and takes a tap's data again only in a flagged request.
func (h *Host) demand(m message) string {
	code := h.options.StepUp
	if code == "" || isRefund(m) || strings.HasPrefix(m[22], "05") || m.amount() <= h.options.StepUpAbove {
		return approved
	}
	tap := m[35] + m[55]
	h.mu.Lock()
	defer h.mu.Unlock()
	switch wantsChip := code == "1A" || code == "12"; {
	case wantsChip || m[52] == "":
		h.demanded[tap] = true
		return code
	case h.demanded[tap] && m.private("SU") == "":
		return doNotHonour
	}
	return approved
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
