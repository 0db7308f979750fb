// Package facts holds what the processors share in describing a tag.
package facts

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/tapkern/tapkern/tags"
)

// Start returns a description that says whether the tag's message is protected.
func Start(ctx context.Context, tag tags.NDEF) (tags.Description, error) {
	info, err := tag.NDEFInfo(ctx)
	protected := errors.Is(err, tags.ErrAccess)
	if protected || errors.Is(err, tags.ErrNoNDEF) || errors.Is(err, tags.ErrCorrupt) {
		err = nil
	}
	return tags.Description{WriteProtected: info.ReadOnly || protected}, err
}

// Hex writes bytes as facts have them.
func Hex(b ...byte) string { return fmt.Sprintf("%X", b) }

// Ranges writes rising numbers as in "0-3, 7", or "none".
func Ranges(numbers []int) string {
	var runs []string
	for first, i := 0, 0; i < len(numbers); i++ {
		switch {
		case i+1 < len(numbers) && numbers[i+1] == numbers[i]+1:
			continue
		case i == first:
			runs = append(runs, fmt.Sprint(numbers[i]))
		default:
			runs = append(runs, fmt.Sprint(numbers[first], "-", numbers[i]))
		}
		first = i + 1
	}
	if runs == nil {
		return "none"
	}
	return strings.Join(runs, ", ")
}
