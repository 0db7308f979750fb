package emv

import (
	"cmp"
	"maps"
	"slices"

	"github.com/tapkern/tapkern/kernel/emv/internal/plumbing"
)

// defaultLimit is the floor and CVM limit in minor units: 50 euros or dollars.
const defaultLimit = 5000

// DefaultConfig returns the configuration of an attended terminal that can go
// online and takes Visa, Mastercard and American Express in any currency. Up to
// 5,000 minor units it may approve offline, once it has the card's CA key.
func DefaultConfig() *Config { return SchemesOf().DefaultConfig() }

// NewCombination returns a combination with the defaults of its kernel, if that is
// one of DefaultConfig's.
func NewCombination(aid []byte, kernel KernelID) Combination {
	return SchemesOf().NewCombination(aid, kernel)
}

// NewApplication returns a contact application with the defaults of its scheme.
func NewApplication(aid []byte) Application { return SchemesOf().NewApplication(aid) }

// builtInSchemes are the defaults and checks that this package's own functions
// promise, whether or not a program links the kernels. Each kernel adds the rest of
// its declaration in its own folder.
func builtInSchemes() Schemes {
	return Schemes{{
		Kernel: KernelVisa, Name: KernelVisa.Brand(), ShortName: "visa", ContactVersion: Bytes{0x00, 0xA0},
		AIDs:     AIDs("A0000000031010", "A0000000032010", "A0000000032020"), // also Electron and V PAY
		Defaults: func(c *Combination) { c.TTQ = NewTTQ(TTQEMVMode, TTQContact, TTQOnlinePIN, TTQSignature, TTQDeviceCVM) },
		Check:    checkVisa,
		Flags:    []string{"no_cash_check", "no_cashback_check"},
	}, {
		Kernel: KernelMastercard, Name: KernelMastercard.Brand(), ShortName: "mastercard", ContactVersion: Bytes{0x00, 0x02},
		AIDs: AIDs("A0000000041010", "A0000000043060"), // also Maestro
		Defaults: func(c *Combination) {
			c.ApplicationVersion, c.ActionCodes = Bytes{0x00, 0x02}, DefaultActionCodes()
			c.Mastercard = Mastercard{
				EMVMode: true, MagStripeMode: true, DeviceCVM: true,
				CVMAboveLimit: Bytes{0x60}, CVMBelowLimit: Bytes{0x08},
				RelayResistance: RelayResistance{
					MinGrace: 2000, MaxGrace: 5000, CommandTime: 1800, ResponseTime: 2400,
					AccuracyThreshold: 30000, MismatchPercent: 50,
				},
			}
		},
		Check: checkMastercard,
	}, {
		Kernel: KernelAmex, Name: KernelAmex.Brand(), ShortName: "amex", AIDs: AIDs("A00000002501"),
		Defaults: func(c *Combination) { c.ApplicationVersion, c.ActionCodes = Bytes{0x00, 0x01}, DefaultActionCodes() },
	}}
}

// AIDs reads AIDs in hex. One that is not hex is empty, which Validate reports.
func AIDs(hex ...string) []Bytes {
	list := make([]Bytes, len(hex))
	for i := range hex {
		_ = list[i].UnmarshalText([]byte(hex[i]))
	}
	return list
}

// DefaultConfig is [DefaultConfig] with the applications of these schemes.
func (all Schemes) DefaultConfig() *Config {
	c := &Config{
		Version: ConfigVersion,
		Terminal: Terminal{
			Type:                   0x22,
			Capabilities:           Capabilities{0x20, 0xF8, 0xC8},
			AdditionalCapabilities: Bytes{0x60, 0x00, 0xF0, 0x50, 0x01},
			FloorLimit:             LimitOf(defaultLimit),
			MaxTaps:                5,
		},
	}
	for _, s := range all {
		for _, aid := range s.AIDs {
			c.Contactless, c.Contact = append(c.Contactless, all.NewCombination(aid, s.Kernel)), append(c.Contact, all.NewApplication(aid))
		}
	}
	return c
}

// NewCombination returns a combination with the defaults of its kernel.
func (all Schemes) NewCombination(aid []byte, kernel KernelID) Combination {
	c := Combination{AID: slices.Clone(aid), Kernel: kernel, CVMLimit: LimitOf(defaultLimit), ZeroAmount: ZeroAmountOnline}
	if defaults := all.Of(kernel).Defaults; defaults != nil {
		defaults(&c)
	}
	return c
}

// complete gives its kernel's essentials to a combination that was made or loaded
// without its scheme, as by [LoadConfig].
func (all Schemes) complete(c *Combination) {
	bare := func(c *Combination) bool { return c.TTQ == TTQ{} && len(c.ApplicationVersion) == 0 }
	if usual := all.NewCombination(nil, c.Kernel); bare(c) && !bare(&usual) && SchemesOf().Of(c.Kernel).Defaults == nil {
		c.TTQ, c.ApplicationVersion, c.ActionCodes = usual.TTQ, usual.ApplicationVersion, cmp.Or(c.ActionCodes, usual.ActionCodes)
		if c.Flags == nil {
			c.Flags = usual.Flags
		}
	}
}

// NewApplication returns a contact application with the defaults of its scheme.
func (all Schemes) NewApplication(aid []byte) Application {
	a := Application{AID: slices.Clone(aid), ApplicationVersion: Bytes{0x00, 0x01}, ActionCodes: DefaultActionCodes(), DefaultDDOL: Bytes(plumbing.DefaultDDOL)}
	if version := all.Of(all.KernelFor(aid)).ContactVersion; version != nil {
		a.ApplicationVersion = slices.Clone(version)
	}
	return a
}

// DefaultActionCodes returns codes that leave every doubt to the issuer, and decline if the
// issuer cannot be reached.
func DefaultActionCodes() ActionCodes {
	var c ActionCodes
	c.Denial.Set(OnExceptionFile)
	c.Denial.Set(ServiceNotAllowed)
	for _, bit := range []TVRBit{
		ODANotPerformed, SDAFailed, ICCDataMissing, OnExceptionFile, DDAFailed, CDAFailed,
		SDASelected, // Its signature is the same each time, so a copy of the card passes too.
		ApplicationExpired, ApplicationNotYetEffective, ServiceNotAllowed,
		CardholderNotVerified, PINTryLimitExceeded, PINPadNotWorking, PINNotEntered, OnlinePINEntered,
		FloorLimitExceeded, UpperOfflineLimitExceeded, MerchantForcedOnline,
		RelayThresholdExceeded, RelayTimeLimitsExceeded,
	} {
		c.Default.Set(bit)
	}
	c.Online = c.Default
	c.Online.Set(LowerOfflineLimitExceeded)
	c.Online.Set(SelectedRandomly)
	return c
}

// Clone returns a copy that shares no memory with c.
func (c *Config) Clone() *Config {
	d := *c
	own := func(fields ...*Bytes) {
		for _, b := range fields {
			*b = slices.Clone(*b)
		}
	}
	own(&d.Terminal.AdditionalCapabilities)
	d.Terminal.Data = d.Terminal.Data.clone()
	d.Contactless, d.Contact = slices.Clone(c.Contactless), slices.Clone(c.Contact)
	d.Keys, d.Revoked = slices.Clone(c.Keys), slices.Clone(c.Revoked)
	for i := range d.Contactless {
		x := &d.Contactless[i]
		own(&x.AID, &x.ApplicationVersion, &x.Mastercard.CVMAboveLimit, &x.Mastercard.CVMBelowLimit)
		x.Types, x.Flags, x.Limits, x.Data = slices.Clone(x.Types), slices.Clone(x.Flags), maps.Clone(x.Limits), x.Data.clone()
	}
	for i := range d.Contact {
		x := &d.Contact[i]
		own(&x.AID, &x.ApplicationVersion, &x.DefaultDDOL, &x.DefaultTDOL)
		x.Data = x.Data.clone()
	}
	for i := range d.Keys {
		own((*Bytes)(&d.Keys[i].Modulus), (*Bytes)(&d.Keys[i].Exponent))
	}
	return &d
}

func (e Elements) clone() Elements {
	e = maps.Clone(e)
	for tag, value := range e {
		e[tag] = slices.Clone(value)
	}
	return e
}
