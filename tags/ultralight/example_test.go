package ultralight_test

import (
	"context"
	"fmt"
	"log"

	"github.com/tapkern/tapkern/internal/rig/cardtest"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/ultralight"
)

// tap stands in for a reader's WaitCard.
func tap() readers.Card {
	chip, err := tagsim.NewType2(tags.NTAG215, nil)
	if err != nil {
		log.Fatal(err)
	}
	return cardtest.New(chip)
}

func Example() {
	ctx := context.Background()
	tag := ultralight.New(tap())
	if err := tag.WriteNDEF(ctx, []byte("\xD1\x01\x07U\x04go.dev")); err != nil {
		log.Fatal(err)
	}
	message, err := tag.ReadNDEF(ctx, nil)
	fmt.Printf("%X %v\n", message, err)
	// Output: D101075504676F2E646576 <nil>
}

func ExampleTag_Protect() {
	ctx, card := context.Background(), tap()
	tag := ultralight.New(card)
	if err := tag.SetPassword(ctx, ultralight.Password{1, 2, 3, 4}, ultralight.PACK{5, 6}); err != nil {
		log.Fatal(err)
	}
	if err := tag.Protect(ctx, ultralight.Protection{FirstPage: 4}); err != nil {
		log.Fatal(err)
	}
	fmt.Println(ultralight.New(card).WriteNDEF(ctx, []byte("\xD0\x00\x00")))
	// Output: the tag denies access: page 4 is protected: authenticate first
}
