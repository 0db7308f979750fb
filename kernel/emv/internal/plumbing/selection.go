package plumbing

import (
	"bytes"
	"slices"
)

// A Rank is what orders a card's applications.
type Rank struct {
	Priority  int  // the card's, from 1, the best
	Preferred bool // by the merchant
	Issuer    []byte
}

// Order sorts a card's applications: first those that the merchant prefers, and then
// by the card's priority. A preference counts only for the account that the card
// puts first, as far as the issuer identification numbers tell.
func Order[T any](candidates []T, rank func(T) Rank) {
	if len(candidates) < 2 {
		return
	}
	slices.SortStableFunc(candidates, func(a, b T) int { return rank(a).Priority - rank(b).Priority })
	account := rank(candidates[0]).Issuer
	group := func(c T) int {
		if r := rank(c); r.Preferred && (len(account) == 0 || len(r.Issuer) == 0 || bytes.Equal(account, r.Issuer)) {
			return 0
		}
		return 1
	}
	slices.SortStableFunc(candidates, func(a, b T) int { return group(a) - group(b) })
}
