package cardtest

import (
	"context"

	"github.com/tapkern/tapkern/readers"
)

// WaitCard makes the Card a [readers.Slot] in which it always lies.
func (c *Card) WaitCard(context.Context) (readers.Card, error) { return c, nil }

// WaitRemoval returns at once.
func (*Card) WaitRemoval(context.Context) error { return nil }
