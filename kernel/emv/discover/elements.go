package discover

import (
	"github.com/tapkern/tapkern/kernel/emv/element"
	"github.com/tapkern/tapkern/kernel/emv/flow"
	"github.com/tapkern/tapkern/tlv"
)

// The tags of the scheme's own, and of the common element that only goes into its data record.
const (
	offlineBalance   tlv.Tag = 0xD1
	cardRequirements tlv.Tag = 0x9F71
)

// A cpr is the card processing requirements (9F71, annex D.1).
type cpr [2]byte

type cprBit uint16

const (
	wantsOnlinePIN cprBit = 1<<8 | 0x80
	wantsSignature cprBit = 1<<8 | 0x40
	deviceCVMDone  cprBit = 1<<8 | 0x10

	switchIfOffline  cprBit = 2<<8 | 0x80
	onlineIfCDAFails cprBit = 2<<8 | 0x40
	switchIfCDAFails cprBit = 2<<8 | 0x20
	takesUpdate      cprBit = 2<<8 | 0x10
	onlineIfExpired  cprBit = 2<<8 | 0x08
	declineIfExpired cprBit = 2<<8 | 0x04
	allowsSignature  cprBit = 2<<8 | 0x02
	allowsNoCVM      cprBit = 2<<8 | 0x01
)

func (c cpr) has(b cprBit) bool { return c[b>>8-1]&byte(b) != 0 }

// The cryptogram counts only in the answer to GET PROCESSING OPTIONS, which CDA signs.
var rules = flow.NewRules(elements).
	Allow(element.InGPO, element.Cryptogram, element.CID, element.ATC, element.IAD, element.DynamicSignature).
	Allow(element.InGPO|element.InRecord, element.Track1Discretionary)

var elements = element.Table{
	element.TTQ: element.Qualifiers()[element.TTQ].WithBits( // annex D.11
		element.Bits{
			"mag-stripe mode supported", "", "EMV mode supported", "contact chip supported", "offline-only reader",
			"online PIN supported", "signature supported",
		},
		element.Bits{"online cryptogram required", "CVM required", "contact offline PIN supported"},
		element.Bits{"issuer update supported", "on-device cardholder verification supported", 4: "on-device cardholder verification required"},
		element.Bits{}),
	cardRequirements: element.Binary("Card Processing Requirements (CPR)", 2).From(element.InGPO).WithBits(
		element.Bits{"online PIN required", "signature required", "", "on-device cardholder verification performed"},
		element.Bits{
			"switch interface if unable to go online", "go online if CDA fails", "switch interface or decline if CDA fails", "issuer update supported",
			"go online if the application has expired", "decline if the application has expired", "may fall back to signature", "may fall back to no CVM",
		}),
	offlineBalance: element.Numeric("Offline Balance", 6).From(element.InGPO),
	0x9F53:         element.Binary("Card Verification Results (CVR)", 8),
	0x9F7D:         element.Binary("Mag-stripe Application Version Number, Discover", 2),
	0x9F7E:         element.Binary("Dynamic Card Verification Value (DCVV)"),
}
