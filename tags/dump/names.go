package dump

import (
	"cmp"
	"strings"

	"github.com/tapkern/tapkern/tags"
)

// The names below belong to version 1 of the Native format. They stay as they
// are, whatever package tags calls a family or a chip.

const desfireFamily = "DESFire"

// A chip that is not listed is stored under its own name.
var productNames = map[tags.Product]string{
	tags.Ultralight:     "Ultralight",
	tags.UltralightC:    "Ultralight C",
	tags.UltralightUL11: "Ultralight EV1 (MF0UL11)",
	tags.UltralightUL21: "Ultralight EV1 (MF0UL21)",
	tags.Classic1K:      "Classic 1K",
	tags.Classic2K:      "Classic 2K",
	tags.Classic4K:      "Classic 4K",
	tags.FeliCaStandard: "FeliCa",
	tags.DESFire:        "DESFire",
	tags.DESFireEV1:     "DESFire EV1",
	tags.DESFireEV2:     "DESFire EV2",
	tags.DESFireEV3:     "DESFire EV3",
}

func (m *Image) storedNames() (family, product string) {
	if !m.isDESFire() {
		return layouts[m.Family].Name, cmp.Or(productNames[m.Product], string(m.Product))
	}
	// The size with which a DESFire's name ends is in its version.
	for _, generation := range [...]tags.Product{tags.DESFireEV1, tags.DESFireEV2, tags.DESFireEV3} {
		if strings.HasPrefix(string(m.Product), string(generation)) {
			return desfireFamily, productNames[generation]
		}
	}
	return desfireFamily, productNames[tags.DESFire]
}

func (m *Image) setStoredNames(family, product string) {
	m.Product = tags.Product(product)
	for p, name := range productNames {
		if name == product {
			m.Product = p
		}
	}
	for f, layout := range layouts {
		if strings.EqualFold(layout.Name, family) {
			m.Family = f
		}
	}
	// The stored family, not the product, says how the applications are laid out.
	switch desfire := strings.EqualFold(family, desfireFamily); {
	case desfire && m.Product != tags.DESFireEV1 && m.Product != tags.DESFireEV2 && m.Product != tags.DESFireEV3:
		m.Family, m.Product = tags.FamilyISODEP, tags.DESFire
	case desfire:
		m.Family = tags.FamilyISODEP
	case m.isDESFire():
		m.Product = ""
	}
}
