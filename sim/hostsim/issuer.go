package hostsim

import (
	"encoding/hex"
	"fmt"
	"slices"
	"strings"

	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/element"
	"github.com/tapkern/tapkern/mpos/pin"
	"github.com/tapkern/tapkern/sim/emvsim"
	"github.com/tapkern/tapkern/tlv"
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
	case wantsChip || len(m.pinBlock().Data) == 0:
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
	aid, _ := tlv.Find([]byte(m[55]), element.DFName)
	if cryptogram, _ := tlv.Find([]byte(m[55]), element.Cryptogram); cryptogram == nil && isRefund(m) && emv.DefaultKernel(aid) == emv.KernelJCB {
		return emvsim.Cryptogram{}, approved // Kernel 5 asks for none in a refund.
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

// verifyPIN takes a block under DUKPT, or with no key serial number under a working key.
func (h *Host) verifyPIN(m message) bool {
	block := m.pinBlock()
	if len(block.Data) == 0 {
		return true
	}
	pan, err := emv.ParsePAN(m[2])
	if err != nil {
		return false
	}
	right := func(entered emv.PIN, err error) bool {
		return err == nil && h.options.Issuer.VerifyPIN(m[2], entered.Reveal())
	}
	if len(block.KSN) > 0 {
		return right(pin.DecryptDUKPT(baseKey(block.Format == pin.Format4), block, pan))
	}
	return slices.ContainsFunc(h.workingKeys(), func(k workingKeys) bool {
		return right(pin.Decrypt(k.pin.Cipher(), block.Format, block.Data, pan))
	})
}

// pinBlock reads fields 52 and 53, or what the BCD dialect has in field 48.
func (m message) pinBlock() pin.Block {
	data, _ := hex.DecodeString(m.private("PB"))
	ksn, _ := hex.DecodeString(m.private("KS"))
	block := pin.Block{Format: pin.Format0, Data: append(data, m[52]...), KSN: append(ksn, m[53]...)}
	if len(block.Data) == 16 {
		block.Format = pin.Format4
	}
	return block
}

func isRefund(m message) bool { return strings.HasPrefix(m[3], "20") }
