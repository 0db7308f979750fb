package amex

import (
	"github.com/tapkern/tapkern/kernel/emv/element"
	"github.com/tapkern/tapkern/kernel/emv/flow"
	"github.com/tapkern/tapkern/tlv"
)

// The tags of the scheme's own that the kernel uses.
const (
	readerCapabilities   tlv.Tag = 0x9F6D
	enhancedCapabilities tlv.Tag = 0x9F6E
	mobileCVMResults     tlv.Tag = 0x9F71
)

var rules = flow.NewRules(elements).Allow(element.InGPO|element.InRecord, element.Track2)

var elements = element.Table{
	element.AIP:          element.Profile(element.Bits{"EMV mode supported", "mobile phone"}),
	0x9F5A:               element.Text("Membership Product Identifier"),
	0x9F5B:               element.Text("Product Membership Number"),
	readerCapabilities:   element.Binary("Contactless Reader Capabilities", 1).From(element.Terminal),
	enhancedCapabilities: element.Binary("Enhanced Contactless Reader Capabilities", 4).From(element.Terminal),
	0x9F70:               element.Binary("Card Interface and Payment Capabilities", 2),
	mobileCVMResults:     element.Binary("Mobile CVM Results", 3).From(element.InGPO),
}
