package dict

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/tapkern/tapkern/internal/carddata"
	"github.com/tapkern/tapkern/tlv"
)

// A Kernel chooses whose meaning a scheme's own tag has. Its value is the kernel ID.
type Kernel int

// The kernels.
const (
	AnyKernel  Kernel = 0
	Mastercard Kernel = 2
	Visa       Kernel = 3
	Amex       Kernel = 4
)

var kernels = []Kernel{Mastercard, Visa, Amex}

// KernelFor returns the kernel of an AID's scheme, or AnyKernel.
func KernelFor(aid []byte) Kernel {
	switch string(aid[:min(len(aid), 5)]) {
	case "\xA0\x00\x00\x00\x03":
		return Visa
	case "\xA0\x00\x00\x00\x04":
		return Mastercard
	case "\xA0\x00\x00\x00\x25":
		return Amex
	}
	return AnyKernel
}

// String returns the scheme's name.
func (k Kernel) String() string {
	switch k {
	case AnyKernel:
		return "any kernel"
	case Mastercard:
		return "Mastercard"
	case Visa:
		return "Visa"
	case Amex:
		return "American Express"
	}
	return fmt.Sprintf("kernel %d", int(k))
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

// An entry is a row of a table.
type entry struct {
	name    string
	format  Format
	size    int // in bytes; 0 if it varies
	explain explainer
}

// An explainer reads a value of the right size, as one phrase and a list of details.
type explainer func(value []byte, kernel Kernel) (text string, details []string)

func tableOf(k Kernel) map[tlv.Tag]entry {
	switch k {
	case Mastercard:
		return mastercard
	case Visa:
		return visa
	case Amex:
		return amex
	}
	return nil
}

// Lookup returns a tag's definition for a kernel. With AnyKernel, a tag on which
// the schemes differ has a name that lists their meanings.
func Lookup(tag tlv.Tag, kernel Kernel) (Definition, bool) {
	e, owner, ok := find(tag, kernel, -1)
	if !ok {
		return Definition{}, false
	}
	return Definition{Tag: tag, Name: e.name, Format: e.format, Kernel: owner, Sensitive: carddata.Secret(tag)}, true
}

// Definitions returns all that [Lookup] knows for a kernel, in the order of their tags.
func Definitions(kernel Kernel) []Definition {
	tags := slices.Collect(maps.Keys(common))
	for _, k := range kernels {
		tags = slices.AppendSeq(tags, maps.Keys(tableOf(k)))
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

// find looks a tag up. The value's size, unless negative, may decide between schemes.
func find(tag tlv.Tag, kernel Kernel, size int) (entry, Kernel, bool) {
	if e, ok := tableOf(kernel)[tag]; ok {
		return e, kernel, true
	}
	if e, ok := common[tag]; ok || kernel != AnyKernel {
		return e, AnyKernel, ok
	}
	var owners, fitting []Kernel
	for _, k := range kernels {
		if e, ok := tableOf(k)[tag]; ok {
			owners = append(owners, k)
			if size < 0 || e.size == 0 || e.size == size {
				fitting = append(fitting, k)
			}
		}
	}
	if len(fitting) > 0 {
		owners = fitting
	}
	switch len(owners) {
	case 0:
		return entry{}, AnyKernel, false
	case 1:
		return tableOf(owners[0])[tag], owners[0], true
	}
	names := make([]string, len(owners))
	for i, k := range owners {
		names[i] = fmt.Sprintf("%s (%v)", tableOf(k)[tag].name, k)
	}
	either := entry{name: strings.Join(names, " or "), format: Binary}
	if tag.Constructed() {
		either.format = Template
	}
	return either, AnyKernel, true
}
