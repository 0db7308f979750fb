package kernels

import (
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/amex"
	"github.com/tapkern/tapkern/kernel/emv/discover"
	"github.com/tapkern/tapkern/kernel/emv/jcb"
	"github.com/tapkern/tapkern/kernel/emv/mastercard"
	"github.com/tapkern/tapkern/kernel/emv/unionpay"
	"github.com/tapkern/tapkern/kernel/emv/visa"
)

// Default returns Kernels 2 (Mastercard), 3 (Visa), 4 (American Express), 5 (JCB),
// 6 (Discover) and 7 (UnionPay).
func Default() []emv.Kernel {
	return []emv.Kernel{mastercard.Kernel{}, visa.Kernel{}, amex.Kernel{}, jcb.Kernel{}, discover.Kernel{}, unionpay.Kernel{}}
}

// Schemes returns what those kernels declare. Its DefaultConfig and LoadConfig give
// a configuration that takes all of their cards.
func Schemes() emv.Schemes { return emv.SchemesOf(Default()...) }
