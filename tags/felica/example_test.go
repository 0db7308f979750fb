package felica_test

import (
	"context"
	"fmt"
	"log"

	"github.com/tapkern/tapkern/internal/rig/cardtest"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/felica"
)

func Example() {
	ctx := context.Background()
	lite, _ := tagsim.NewFeliCa(tags.FeliCaLiteS, nil)
	card := cardtest.New(lite) // In a program, a reader's WaitCard gives the card.

	tag := felica.New(card)
	if err := tag.FormatNDEF(ctx); err != nil {
		log.Fatal(err)
	}
	if err := tag.WriteNDEF(ctx, []byte("\xD1\x01\x0CU\x04example.com")); err != nil {
		log.Fatal(err)
	}
	block, err := tag.Read(ctx, nil, felica.ReadOnlyService, 1, 1)
	fmt.Printf("%q %v\n", block[5:], err)
	// Output: "example.com" <nil>
}
