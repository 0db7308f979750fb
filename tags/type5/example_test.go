package type5_test

import (
	"context"
	"fmt"
	"log"

	"github.com/tapkern/tapkern/sim"
	"github.com/tapkern/tapkern/tags/type5"
)

func Example() {
	ctx := context.Background()
	rig, err := sim.Open(ctx, "acr1552u")
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = rig.Close() }()
	label, _ := sim.NewCard("icode-slix-blank")
	_ = rig.Place(label)
	card, _ := rig.Reader.WaitCard(ctx)

	tag := type5.New(card)
	fmt.Println(tag.Size(ctx))
	fmt.Println(tag.WriteBlocks(ctx, 20, []byte("lot 4711")), tag.LockBlock(ctx, 20))
	fmt.Println(tag.WriteBlocks(ctx, 20, []byte("LOT ")))
	// Output:
	// 28 4 <nil>
	// <nil> <nil>
	// the tag is read-only: block 20 is locked
}
