package desfire_test

import (
	"context"
	"fmt"
	"log"

	"github.com/tapkern/tapkern/internal/rig/cardtest"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/desfire"
)

func Example() {
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	ctx := context.Background()
	virtual, _ := tagsim.NewDESFire(tags.DESFireEV1, nil)
	card := cardtest.New(virtual) // In a program, a reader's WaitCard gives the card.

	const application, purse = 0xF51230, 1
	tag := desfire.New(card)
	keys := desfire.Keys{Settings: desfire.FactorySettings, Count: 1, Cipher: desfire.AES}
	check(tag.CreateApplication(ctx, desfire.Application{ID: application, Keys: keys}))
	check(tag.SelectApplication(ctx, application))
	check(tag.Authenticate(ctx, 0, desfire.FactoryKey(desfire.AES)))
	check(tag.CreateValueFile(ctx, desfire.Purse{Number: purse, Mode: desfire.Enciphered, Upper: 5000, Value: 1000}))

	check(tag.Debit(ctx, purse, 250, desfire.Enciphered))
	check(tag.Commit(ctx))
	fmt.Println(tag.Value(ctx, purse, desfire.Enciphered))
	// Output: 750 <nil>
}
