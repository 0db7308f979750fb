package mpos

import (
	"slices"

	"github.com/bojanz/currency"
)

// A Currency is one that an [Amount] can have.
type Currency struct {
	Code     string `json:"code"`     // of ISO 4217, such as "EUR"
	Exponent int    `json:"exponent"` // its number of decimals
}

// Currencies lists the currencies in use, in the order of their codes.
func Currencies() (all []Currency) {
	for _, code := range slices.Sorted(slices.Values(currency.GetCurrencyCodes())) {
		if _, exponent, err := (Amount{Currency: code}).iso4217(); err == nil {
			all = append(all, Currency{code, exponent})
		}
	}
	return all
}
