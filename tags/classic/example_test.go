package classic_test

import (
	"context"
	"fmt"
	"log"

	"github.com/tapkern/tapkern/internal/rig/cardtest"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/classic"
)

// tap stands in for a reader's WaitCard.
func tap() readers.Card {
	chip, err := tagsim.NewClassic(tags.Classic1K, nil)
	if err != nil {
		log.Fatal(err)
	}
	return cardtest.New(chip)
}

func Example() {
	ctx := context.Background()
	tag := classic.New(tap())
	if err := tag.FormatNDEF(ctx); err != nil {
		log.Fatal(err)
	}
	fmt.Println(tag.WriteNDEF(ctx, make([]byte, 717)))
	// Output: the message has 717 bytes, but the tag holds at most 716
}

// A purse that key A can spend from, and only key B can fill.
func ExampleTag_Decrement() {
	ctx := context.Background()
	tag := classic.New(tap())
	if err := tag.WriteTrailer(ctx, 1, classic.Trailer{
		KeyA:   readers.Key{1, 2, 3, 4, 5, 6},
		KeyB:   readers.Key{6, 5, 4, 3, 2, 1},
		Access: classic.Access{classic.DataValue, classic.DataValue, classic.DataWriteB, classic.TrailerByB},
	}); err != nil {
		log.Fatal(err)
	}
	if err := tag.StoreValue(ctx, 4, 100); err != nil {
		log.Fatal(err)
	}
	fmt.Println(tag.Decrement(ctx, 4, 30))
	// Output: 70 <nil>
}
