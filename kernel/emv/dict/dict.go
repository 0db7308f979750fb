package dict

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/tapkern/tapkern/internal/carddata"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/element"
	"github.com/tapkern/tapkern/kernel/emv/kernels"
	"github.com/tapkern/tapkern/tlv"
)

// A Kernel chooses whose meaning a scheme's own tag has. Its value is the kernel ID.
type Kernel int

// The first kernels. Any other that package kernels has is known by its ID.
const (
	AnyKernel  Kernel = 0
	Mastercard Kernel = 2
	Visa       Kernel = 3
	Amex       Kernel = 4
)

var (
	common  = element.Common()
	schemes = emv.Schemes(slices.SortedFunc(slices.Values(kernels.Schemes()), func(a, b emv.Scheme) int { return cmp.Compare(a.Kernel, b.Kernel) }))
)

// KernelFor returns the kernel of an AID's scheme, or AnyKernel.
func KernelFor(aid []byte) Kernel { return Kernel(schemes.Of(schemes.KernelFor(aid)).Kernel) }

// String returns the scheme's name.
func (k Kernel) String() string {
	if k == AnyKernel {
		return "any kernel"
	}
	return cmp.Or(schemes.Of(emv.KernelID(k)).Name, fmt.Sprintf("kernel %d", int(k)))
}

// A Format is how a value is coded, in the notation of EMV Book 4.
type Format string

// The formats.
const (
	Binary            Format = "b"
	Numeric           Format = "n"   // BCD, padded on the left with 0
	CompressedNumeric Format = "cn"  // BCD, padded on the right with F
	Text              Format = "ans" // also a and an
	Template          Format = "template"
)

// A Definition describes a data element.
type Definition struct {
	Tag    tlv.Tag
	Name   string
	Format Format
	Kernel Kernel // AnyKernel for an element that is common to all

	// Sensitive says that the value is masked unless revealed. A tag that is
	// sensitive for one kernel is so for all, lest a wrong guess show it.
	Sensitive bool
}

func formatOf(tag tlv.Tag, d element.Definition) Format {
	switch {
	case tag.Constructed():
		return Template
	case d.IsText:
		return Text
	}
	return [...]Format{tlv.FormatOther: Binary, tlv.FormatNumeric: Numeric, tlv.FormatCompressedNumeric: CompressedNumeric}[d.Format]
}

// sizeOf returns an element's one length, or 0 if that varies.
func sizeOf(d element.Definition) int {
	if d.Min != d.Max {
		return 0
	}
	return int(d.Max)
}

// Lookup returns a tag's definition for a kernel. With AnyKernel, a tag on which
// the schemes differ has a name that lists their meanings.
func Lookup(tag tlv.Tag, kernel Kernel) (Definition, bool) {
	e, owner, ok := Options{Kernel: kernel}.find(tag, -1)
	if !ok {
		return Definition{}, false
	}
	return Definition{Tag: tag, Name: e.Name, Format: formatOf(tag, e), Kernel: owner, Sensitive: carddata.Secret(tag)}, true
}

// Definitions returns all that [Lookup] knows for a kernel, in the order of their tags.
func Definitions(kernel Kernel) []Definition {
	tags := slices.Collect(maps.Keys(common))
	for _, s := range schemes {
		tags = slices.AppendSeq(tags, maps.Keys(s.Elements))
	}
	slices.Sort(tags)
	var list []Definition
	for _, tag := range slices.Compact(tags) {
		if d, ok := Lookup(tag, kernel); ok {
			list = append(list, d)
		}
	}
	return list
}

// find looks a tag up, and says whose it is. The value's size, unless negative, may
// resolve a clash. Of schemes that give a tag the same name, the first is its owner.
func (o Options) find(tag tlv.Tag, size int) (element.Definition, Kernel, bool) {
	own := o.Elements
	if own == nil {
		own = schemes.Of(emv.KernelID(o.Kernel)).Elements
	}
	shared, isCommon := common[tag]
	switch e, ok := own[tag]; {
	case ok && isCommon:
		return e, AnyKernel, true
	case ok:
		return e, o.Kernel, true
	case isCommon, own != nil, o.Kernel != AnyKernel:
		return shared, AnyKernel, isCommon
	}
	var owners, fitting emv.Schemes
	for _, s := range schemes {
		e, ok := s.Elements[tag]
		if ok && !slices.ContainsFunc(owners, func(first emv.Scheme) bool { return first.Elements[tag].Name == e.Name }) {
			owners = append(owners, s)
			if size < 0 || sizeOf(e) == 0 || sizeOf(e) == size {
				fitting = append(fitting, s)
			}
		}
	}
	if len(fitting) > 0 {
		owners = fitting
	}
	if len(owners) == 1 {
		return owners[0].Elements[tag], Kernel(owners[0].Kernel), true
	}
	names := make([]string, len(owners))
	for i, s := range owners {
		names[i] = fmt.Sprintf("%s (%s)", s.Elements[tag].Name, s.Name)
	}
	return element.Binary(strings.Join(names, " or ")), AnyKernel, len(owners) > 0
}

func (o Options) nameOf(tag tlv.Tag, size int) string {
	e, _, _ := o.find(tag, size)
	return cmp.Or(e.Name, unknown)
}
