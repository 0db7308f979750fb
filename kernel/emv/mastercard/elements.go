package mastercard

import (
	"encoding/binary"
	"fmt"

	"github.com/tapkern/tapkern/kernel/emv/element"
	"github.com/tapkern/tapkern/kernel/emv/flow"
	"github.com/tapkern/tapkern/kernel/emv/internal/plumbing"
	"github.com/tapkern/tapkern/tlv"
)

// The tags of the scheme's own that the kernel uses.
const (
	categoryCode            tlv.Tag = 0x9F53
	applicationCapabilities tlv.Tag = 0x9F5D
	cvc3Track1              tlv.Tag = 0x9F60
	cvc3Track2              tlv.Tag = 0x9F61
	pcvc3Track1             tlv.Tag = 0x9F62
	punatcTrack1            tlv.Tag = 0x9F63
	natcTrack1              tlv.Tag = 0x9F64
	pcvc3Track2             tlv.Tag = 0x9F65
	punatcTrack2            tlv.Tag = 0x9F66
	natcTrack2              tlv.Tag = 0x9F67
	magStripeVersion        tlv.Tag = 0x9F6D
	thirdPartyData          tlv.Tag = 0x9F6E
	merchantCustomData      tlv.Tag = 0x9F7C
	mobileSupport           tlv.Tag = 0x9F7E
	cardholderInteraction   tlv.Tag = 0xDF4B
)

var rules = flow.NewRules(elements)

var elements = element.Table{
	element.AIP:                element.AIPWith(element.Bits{0: "EMV mode supported", 7: "relay resistance supported"}),
	0x9F50:                     element.Numeric("Offline Accumulator Balance", 6),
	0x9F51:                     element.Binary("Recover AC Data Object List (DRDOL)").Like(element.PDOL),
	categoryCode:               element.Text("Transaction Category Code", 1).From(element.Terminal),
	0x9F54:                     element.Binary("Data Storage ODS Card"),
	0x9F5B:                     element.Binary("Data Storage Data Object List (DSDOL)").Like(element.PDOL),
	0x9F5C:                     element.Binary("Data Storage Requested Operator ID", 8),
	applicationCapabilities:    element.Binary("Application Capabilities Information", 3).From(element.InFCI | element.InRecord),
	0x9F5E:                     element.Numeric("Data Storage Identifier"),
	0x9F5F:                     element.Binary("Data Storage Slot Availability", 1),
	cvc3Track1:                 element.Binary("CVC3, Track 1", 2).From(element.InAnswer),
	cvc3Track2:                 element.Binary("CVC3, Track 2", 2).From(element.InAnswer),
	pcvc3Track1:                element.Binary("CVC3 Bitmap, Track 1 (PCVC3)", 6).From(element.InRecord),
	punatcTrack1:               element.Binary("UN and ATC Bitmap, Track 1 (PUNATC)", 6).From(element.InRecord),
	natcTrack1:                 element.Binary("Number of ATC Digits, Track 1 (NATC)", 1).From(element.InRecord).Like(element.ATC),
	pcvc3Track2:                element.Binary("CVC3 Bitmap, Track 2 (PCVC3)", 2).From(element.InRecord),
	punatcTrack2:               element.Binary("UN and ATC Bitmap, Track 2 (PUNATC)", 2).From(element.InRecord),
	natcTrack2:                 element.Binary("Number of ATC Digits, Track 2 (NATC)", 1).From(element.InRecord).Like(element.ATC),
	0x9F68:                     element.Binary("Mag-stripe CVM List").Like(element.CVMList),
	element.UDOL:               element.Binary("Unpredictable Number Data Object List (UDOL)", 2, 250).From(element.InRecord).Like(element.PDOL),
	element.NumericUN:          element.Numeric("Unpredictable Number (Numeric)", 4).From(element.Terminal),
	element.MagStripeTrack2:    element.Binary("Track 2 Data", 1, 19).From(element.InRecord).Like(element.Track2),
	0x9F6C:                     element.Binary("Mag-stripe Application Version Number, Card", 2),
	magStripeVersion:           element.Binary("Mag-stripe Application Version Number, Reader", 2).From(element.Terminal),
	thirdPartyData:             element.Binary("Third Party Data", 5, 32).From(element.InFCI | element.InRecord),
	0x9F6F:                     element.Binary("Data Storage Slot Management Control", 1),
	merchantCustomData:         element.Binary("Merchant Custom Data", 20).From(element.Terminal),
	0x9F7D:                     element.Binary("Data Storage Summary 1"),
	mobileSupport:              element.Binary("Mobile Support Indicator", 1).From(element.Terminal).WithBits(mobileSupportBits...),
	0x9F7F:                     element.Binary("Data Storage Unpredictable Number", 4),
	cardholderInteraction:      element.Binary("POS Cardholder Interaction Information", 3).From(element.InAnswer).WithBits(interactionBits...),
	0xDF60:                     element.Binary("Data Storage Input, Card", 8),
	0xDF61:                     element.Binary("Data Storage Digest H", 8),
	0xDF62:                     element.Binary("Data Storage ODS Info", 1),
	0xDF63:                     element.Binary("Data Storage ODS Term"),
	0xDF8104:                   element.Numeric("Balance Read Before GENERATE AC", 6),
	0xDF8105:                   element.Numeric("Balance Read After GENERATE AC", 6),
	0xDF8106:                   element.Binary("Data Needed"),
	0xDF810C:                   element.Binary("Kernel ID", 1).Like(element.KernelIdentifier),
	0xDF8115:                   element.Binary("Error Indication", 6),
	0xDF8116:                   element.Binary("User Interface Request Data", 22),
	0xDF8117:                   element.Binary("Card Data Input Capability", 1).WithBits(capabilities[:1]...),
	0xDF8118:                   element.Binary("CVM Capability, CVM Required", 1).WithBits(capabilities[1:2]...),
	0xDF8119:                   element.Binary("CVM Capability, No CVM Required", 1).WithBits(capabilities[1:2]...),
	0xDF811A:                   element.Binary("Default UDOL").Like(element.PDOL),
	0xDF811B:                   element.Binary("Kernel Configuration", 1).WithBits(kernelConfigurationBits...),
	0xDF811C:                   element.Binary("Maximum Lifetime of a Torn Transaction Record", 2).Like(element.ATC),
	0xDF811D:                   element.Binary("Maximum Number of Torn Transaction Records", 1).Like(element.ATC),
	0xDF811E:                   element.Binary("Mag-stripe CVM Capability, CVM Required", 1),
	0xDF811F:                   element.Binary("Security Capability", 1).WithBits(capabilities[2:]...),
	0xDF8120:                   element.Binary("Terminal Action Code, Default", 5).Like(element.IACDefault),
	0xDF8121:                   element.Binary("Terminal Action Code, Denial", 5).Like(element.IACDefault),
	0xDF8122:                   element.Binary("Terminal Action Code, Online", 5).Like(element.IACDefault),
	0xDF8123:                   element.Numeric("Reader Contactless Floor Limit", 6),
	0xDF8124:                   element.Numeric("Reader Contactless Transaction Limit, No On-device CVM", 6),
	0xDF8125:                   element.Numeric("Reader Contactless Transaction Limit, On-device CVM", 6),
	0xDF8126:                   element.Numeric("Reader CVM Required Limit", 6),
	0xDF8127:                   element.Binary("Time Out Value", 2).Like(element.ATC),
	0xDF8128:                   element.Binary("Integrated Data Storage Status", 1),
	0xDF8129:                   element.Binary("Outcome Parameter Set", 8),
	0xDF812A:                   element.Text("Discretionary Data of the Card, Track 1"),
	0xDF812B:                   element.Digits("Discretionary Data of the Card, Track 2"),
	0xDF812C:                   element.Binary("Mag-stripe CVM Capability, No CVM Required", 1),
	0xDF812D:                   element.Numeric("Message Hold Time", 3),
	0xDF8130:                   element.Binary("Hold Time Value", 1).Like(element.ATC),
	0xDF8131:                   element.Binary("Phone Message Table"),
	0xDF8132:                   element.Binary("Minimum Relay Resistance Grace Period", 2).ExplainedBy(explainRelayTime),
	0xDF8133:                   element.Binary("Maximum Relay Resistance Grace Period", 2).ExplainedBy(explainRelayTime),
	0xDF8134:                   element.Binary("Expected Transmission Time of the Relay Resistance Command", 2).ExplainedBy(explainRelayTime),
	0xDF8135:                   element.Binary("Expected Transmission Time of the Relay Resistance Response", 2).ExplainedBy(explainRelayTime),
	0xDF8136:                   element.Binary("Relay Resistance Accuracy Threshold", 2).ExplainedBy(explainRelayTime),
	0xDF8137:                   element.Binary("Relay Resistance Transmission Time Mismatch Threshold", 1).Like(element.ATC),
	plumbing.TerminalEntropy:   element.Binary("Terminal Relay Resistance Entropy", 4),
	plumbing.DeviceEntropy:     element.Binary("Device Relay Resistance Entropy", 4),
	plumbing.RelayMinTime:      element.Binary("Minimum Time for Processing the Relay Resistance Command", 2).ExplainedBy(explainRelayTime),
	plumbing.RelayMaxTime:      element.Binary("Maximum Time for Processing the Relay Resistance Command", 2).ExplainedBy(explainRelayTime),
	plumbing.RelayTransmission: element.Binary("Device Estimated Transmission Time of the Relay Resistance Response", 2).ExplainedBy(explainRelayTime),
	0xDF8306:                   element.Binary("Measured Relay Resistance Processing Time", 2).ExplainedBy(explainRelayTime),
	0xFF8101:                   element.Binary("Torn Record"),
	0xFF8104:                   element.Binary("Data to Send"),
	0xFF8105:                   element.Binary("Data Record"),
	0xFF8106:                   element.Binary("Discretionary Data"),
}

var (
	capabilities = element.Common()[element.Capabilities].Bits

	kernelConfigurationBits = []element.Bits{{
		"mag-stripe mode not supported", "EMV mode not supported", "on-device cardholder verification supported", "relay resistance supported",
	}}
	mobileSupportBits = []element.Bits{{6: "on-device cardholder verification required", 7: "mobile supported"}}
	interactionBits   = []element.Bits{{}, {
		3: "on-device cardholder verification succeeded", 4: "context is conflicting", 5: "PIN change required",
		6: "acknowledgement required", 7: "on-device cardholder verification required",
	}, {}}
)

func explainRelayTime(value []byte) (string, []string) {
	return fmt.Sprintf("%.1f ms", float64(binary.BigEndian.Uint16(value))/10), nil
}
