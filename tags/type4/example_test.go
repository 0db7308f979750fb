package type4_test

import (
	"context"
	"fmt"
	"log"

	"github.com/tapkern/tapkern/internal/rig/cardtest"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags/type4"
)

func Example() {
	ctx := context.Background()
	virtual, _ := tagsim.NewType4(tagsim.Type4Config{Capacity: 100})
	card := cardtest.New(virtual) // In a program, a reader's WaitCard gives the card.

	tag := type4.New(card)
	if err := tag.WriteNDEF(ctx, []byte("\xD1\x01\x0CU\x04example.com")); err != nil {
		log.Fatal(err)
	}
	message, err := tag.ReadNDEF(ctx, nil)
	fmt.Printf("%q %v\n", message[5:], err)
	fmt.Println(tag.WriteNDEF(ctx, make([]byte, 101)))
	// Output:
	// "example.com" <nil>
	// the message has 101 bytes, but the tag holds at most 100
}
