// Package choice reads and writes a word that is one of a few.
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

// Name returns the name of a constant that counts from 0. A value past the names is
// written with the format other, which takes its number.
func Name[T ~uint8](value T, other string, names ...string) string {
	if int(value) < len(names) {
		return names[value]
	}
	return fmt.Sprintf(other, uint8(value))
}
