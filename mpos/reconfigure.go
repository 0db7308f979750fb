package mpos

import (
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/contact"
)

// kernelSet is what a Terminal builds from an EMV configuration.
type kernelSet struct {
	front   front
	contact *contact.Kernel // nil without a contact slot
}

// Reconfigure replaces Config.EMV, and with it the CA keys; nil stands for the
// default. It does not wait: a payment under way ends as it began, and the next has the
// new configuration. After an error the old one stays. The terminal keeps its
// TerminalID and MerchantID, since its trace numbers belong to them.
func (t *Terminal) Reconfigure(config *emv.Config) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	next, err := t.newKernels(config)
	if err == nil {
		t.next = &next
	}
	return err
}
