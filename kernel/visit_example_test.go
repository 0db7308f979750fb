package kernel_test

import (
	"context"
	"fmt"

	"github.com/tapkern/tapkern/kernel"
	"github.com/tapkern/tapkern/sim"
)

func ExampleTap_Open() {
	ctx := context.Background()
	rig, _ := sim.Open(ctx, "amr220") // Or a real reader, from package auto.
	defer func() { _ = rig.Close() }()
	card, _ := sim.NewCard("ntag213")
	_ = rig.Place(card)

	var keys kernel.Keyring
	_ = keys.AddText("password:1A2B3C4D") // It goes only to a tag that demands it.
	for tap, err := range kernel.Taps(ctx, rig.Reader) {
		var visit *kernel.Visit
		if err == nil {
			visit, err = tap.Open(ctx, &keys)
		}
		if err == nil {
			err = visit.Do(ctx, kernel.Task{Action: kernel.Read})
		}
		if err == nil {
			records, _ := visit.Report.Records()
			fmt.Println(visit.Report.Identity.Product, records[0])
		}
		break
	}
	// Output: NTAG213 https://example.com/tapkern
}
