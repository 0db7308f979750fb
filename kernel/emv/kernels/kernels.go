package kernels

import (
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/amex"
	"github.com/tapkern/tapkern/kernel/emv/mastercard"
	"github.com/tapkern/tapkern/kernel/emv/visa"
)

// Default returns Kernels 2 (Mastercard), 3 (Visa) and 4 (American Express).
func Default() []emv.Kernel { return []emv.Kernel{mastercard.Kernel{}, visa.Kernel{}, amex.Kernel{}} }

// Schemes returns what those kernels declare. Its DefaultConfig and LoadConfig give
// a configuration that takes all of their cards.
func Schemes() emv.Schemes { return emv.SchemesOf(Default()...) }
