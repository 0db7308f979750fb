package auto

import (
	"fmt"
	"regexp"
	"slices"
	"sync"

	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/acr1251u"
	"github.com/tapkern/tapkern/readers/acr1255u"
	"github.com/tapkern/tapkern/readers/acr1281u"
	"github.com/tapkern/tapkern/readers/amr220"
	"github.com/tapkern/tapkern/readers/generic"
)

const (
	modelACR1255U = "ACR1255U-J1"
	modelAMR220   = "AMR220-C1"
)

// A Model is a product as PC/SC shows it, with its driver.
type Model struct {
	// Name is what [List] reports, and what a "pcsc:" address may name a part of.
	// It should be the Model of the driver's Info.
	Name string

	// Product matches the reader's PC/SC name, without the numbers, interface name
	// and serial number that the system adds.
	Product *regexp.Regexp

	// Slots has the kind of each slot, in the order of the slots' numbers.
	Slots []readers.SlotKind

	// New returns a driver that owns the ports. On an error, Open closes them.
	New func(readers.Ports) (readers.Reader, error)
}

// Register teaches [Open] and [List] a PC/SC model. It is tried before those that
// are known already, so it may take the place of a built-in one. Call it from the
// init function of the driver's package, or at any time before Open.
func Register(m Model) error {
	switch {
	case m.Name == "" || m.Product == nil || m.New == nil || len(m.Slots) == 0:
		return fmt.Errorf("auto: model %q needs a Name, a Product, Slots and New", m.Name)
	case slices.Max(m.Slots) > readers.SAM:
		return fmt.Errorf("auto: model %q has a slot of unknown kind %v", m.Name, slices.Max(m.Slots))
	}
	m.Slots = slices.Clone(m.Slots)
	modelsMu.Lock()
	defer modelsMu.Unlock()
	models = slices.Insert(models, 0, &m)
	return nil
}

func driver[R readers.Reader](f func(readers.Ports) (R, error)) func(readers.Ports) (readers.Reader, error) {
	return func(ports readers.Ports) (readers.Reader, error) { return asReader(f(ports)) }
}

func product(pattern string) *regexp.Regexp {
	return regexp.MustCompile(`(?i)\b(` + pattern + `)( |$)`)
}

var modelsMu sync.Mutex // guards models

// The patterns are narrow on purpose: ACS sells other products under the same
// numbers, on which the same escape command may mean something else.
var models = []*Model{
	{"ACR1251U-A1", product(`ACR1251 (1S CL|Dual) Reader`), []readers.SlotKind{readers.PICC, readers.SAM}, driver(acr1251u.New)},
	{modelACR1255U, product(`ACR1255U-J1`), []readers.SlotKind{readers.PICC}, driver(acr1255u.New)},
	{"ACR1281U-C1", product(`ACR1281 1S Dual Reader|ACR1281U`), []readers.SlotKind{readers.ICC, readers.PICC, readers.SAM}, driver(acr1281u.New)},
	{modelAMR220, product(`AMR220(-C1)?`), []readers.SlotKind{readers.PICC, readers.ICC}, driver(amr220.New)},
	{"ACR122U", product(`ACR122U?`), []readers.SlotKind{readers.PICC}, driver(generic.New)},
	{"ACR1252U", product(`ACR1252U?`), []readers.SlotKind{readers.PICC, readers.SAM}, driver(generic.New)},
	{"ACR1552U", product(`ACR1552U?`), []readers.SlotKind{readers.PICC, readers.SAM}, driver(generic.New)},
}

var otherModel = &Model{Name: "PC/SC reader", New: driver(generic.New)}

func modelOf(product string) *Model {
	modelsMu.Lock()
	defer modelsMu.Unlock()
	for _, m := range models {
		if m.Product.MatchString(product) {
			return m
		}
	}
	return otherModel
}
