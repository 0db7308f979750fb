package emv

import (
	"context"
	"fmt"
	"time"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/kernel/emv/oda"
)

// A KernelID is a kernel identifier: one byte, or a domestic kernel's three read
// as a big-endian number.
type KernelID uint32

// The kernels of the international schemes.
const (
	KernelMastercard KernelID = 2
	KernelVisa       KernelID = 3
	KernelAmex       KernelID = 4
	KernelJCB        KernelID = 5
	KernelDiscover   KernelID = 6
	KernelUnionPay   KernelID = 7
)

// brands are the schemes to which Book B gives a kernel, by their RIDs (3.3.2.5).
var brands = [...]struct{ name, rid string }{
	KernelMastercard: {"Mastercard", "\xA0\x00\x00\x00\x04"},
	KernelVisa:       {"Visa", "\xA0\x00\x00\x00\x03"},
	KernelAmex:       {"American Express", "\xA0\x00\x00\x00\x25"},
	KernelJCB:        {"JCB", "\xA0\x00\x00\x00\x65"},
	KernelDiscover:   {"Discover", "\xA0\x00\x00\x01\x52"},
	KernelUnionPay:   {"UnionPay", "\xA0\x00\x00\x03\x33"},
}

// Brand returns the name of the kernel's international scheme, or "".
func (k KernelID) Brand() string {
	if k > KernelUnionPay {
		return ""
	}
	return brands[k].name
}

// String returns a name such as "Kernel 3 (Visa)".
func (k KernelID) String() string {
	if k.Brand() != "" {
		return fmt.Sprintf("Kernel %d (%s)", uint32(k), k.Brand())
	}
	if k > 0xFF {
		return fmt.Sprintf("Kernel %06X", uint32(k))
	}
	return fmt.Sprintf("Kernel %d", uint32(k))
}

// DefaultKernel returns the kernel that an application asks for when its card
// names none. It is 0, which matches any kernel, for an unknown scheme.
func DefaultKernel(aid []byte) KernelID {
	for kernel, brand := range brands {
		if len(aid) >= minAID && string(aid[:minAID]) == brand.rid {
			return KernelID(kernel)
		}
	}
	return 0
}

// A Kernel processes the applications of one scheme. Pass one to [NewEntryPoint]
// to register it, and name its ID in a [Combination]. Package flow has the steps to
// build one from, and a [Declarer] also brings its own defaults.
type Kernel interface {
	ID() KernelID

	// Process takes a selected application to an outcome, which it writes to
	// result. Entry Point has filled in the transaction, time, kernel and AID,
	// and afterwards sends result.UI. An error is for a failure of the terminal
	// or the context only. Process keeps neither pointer, and may be called from
	// several goroutines.
	Process(ctx context.Context, a *Activation, result *Result) error
}

// An Activation is what Entry Point hands a kernel. The kernel changes none of it
// but Memory.
type Activation struct {
	Card  apdu.Transmitter
	FCI   []byte // the answer to SELECT, without the status word
	Start Start  // the one that led here

	Transaction Transaction
	Time        time.Time
	Indicators  Indicators

	Terminal    *Terminal
	Combination *Combination
	Keys        *oda.KeyStore
	Options     Options // with no nil field

	// NoContactApplication says that the terminal has none of the card's applications
	// on the contact interface, so that inserting it would do nothing.
	NoContactApplication bool

	// Memory is for a kernel's own notes. It lasts from tap to tap of one transaction,
	// and is then wiped.
	Memory *Record

	// Response is set when the kernel is restarted with the issuer's answer.
	// The result is then that of its online request.
	Response *OnlineResponse
}

// Indicators are what pre-processing found for one combination (Book B, 3.1).
type Indicators struct {
	FloorLimitExceeded bool
	CVMLimitReached    bool
	StatusCheck        bool
	ZeroAmount         bool // and it must go online
	TTQ                TTQ  // the combination's, with the bits for this transaction
}
