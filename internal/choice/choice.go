// Package choice reads a word that must be one of a few.
package choice

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

// Of looks a word up, in any letter case. What names it in the error.
func Of[T any](what, word string, choices map[string]T) (T, error) {
	v, ok := choices[strings.ToLower(strings.TrimSpace(word))]
	if !ok {
		return v, fmt.Errorf("%s is %q, and must be one of %s", what, word, strings.Join(slices.Sorted(maps.Keys(choices)), ", "))
	}
	return v, nil
}
